"""The transmission study: check a GHI instrument's calibration by its readings at clear noons."""

import numpy as np
import pandas as pd
from pvlib.solarposition import equation_of_time_spencer71

from station.analysis.study import (
    Study,
    StudyPeriod,
    TooLittleData,
    checked_period,
    checked_records,
    component_names,
    flag_columns,
    is_diagnosed,
    leaving_out,
    optional,
    require,
    require_columns,
)
from station.analysis.timeseries import linear_trend
from station.config import Recipe
from station.periods import HOUR, PERIOD_SECONDS, Period
from station.roles import Role

_MIN_NOONS = 3
BIN_DAYS = 15
_LAST_BIN = 23  # this bin also takes the last five days of the year
# The criteria for a clear noon. None is a tight limit on the irradiance itself, because that would
# reject the very days on which an instrument has drifted.
_MAX_ZENITH = 80.0
_MIN_TRANSMISSION = 0.5
_MAX_DIFFUSE_FRACTION = 0.3
_MAX_RELATIVE_RANGE = 0.05


def transmission_columns(recipe: Recipe) -> list[str]:
    """List the columns of the records that the study reads."""
    return [*_needed_columns(recipe), *flag_columns(recipe)]


def _needed_columns(recipe: Recipe) -> list[str]:
    parts = ("", "_coverage", "_min", "_max")
    names = [name + part for name in recipe.with_role(Role.GLOBAL) for part in parts]
    return ["zenith", "ghi_extra", "diffuse_fraction", *names]


def transmission_study(
    records: pd.DataFrame, recipe: Recipe, *, period: StudyPeriod = Period.QUARTER
) -> Study:
    """Track the atmospheric transmission at clear noons, to reveal drift of a GHI instrument.

    Parameters
    ----------
    records : pandas.DataFrame
        15-minute or hourly records, from ``read_records(station_file, period)``.
    recipe : Recipe
        The station's settings, from ``station.config.load(path).recipe``.
    period : {"15min", "hour"}, default "15min"
        The period of `records`.

    Returns
    -------
    Study
        Its tables are "season", "years", "trend" and "days". The trend needs two years.

    Raises
    ------
    TooLittleData
        If the station has no GHI instrument, or there are fewer than 3 clear noons.
    StationError
        If the records are not a DataFrame indexed by time, lack a column, or are of another period.

    Notes
    -----
    The transmission is GHI divided by extraterrestrial horizontal irradiance, in the record that
    contains solar noon. A noon is clear if the transmission exceeds 0.5 and the zenith angle is
    under 80°, and if in the hour around it GHI is complete, GHI varies by at most 5%, and any
    measured diffuse fraction is at most 0.3.

    Noons are averaged over 15 days. Years are compared only within the same 15 days, so that the
    seasons do not appear as a trend. The study cannot tell drift from a change in the atmosphere.

    References
    ----------
    Vignola and McDaniels, "Diffuse-Global Correlations: Seasonal Variations".
    """
    length = checked_period(period)
    records = checked_records(records, recipe, length, "records", needs_zone=True)
    if not recipe.with_role(Role.GLOBAL):
        raise TooLittleData(
            'The transmission study needs at least 1 instrument with role = "global"; found 0.'
        )
    require_columns(records, _needed_columns(recipe), "records")
    diagnosed = {name: is_diagnosed(records, [name]) for name in recipe.with_role(Role.GLOBAL)}
    doubtful_sky = is_diagnosed(records, component_names(recipe))
    records = records.assign(
        diffuse_fraction=records["diffuse_fraction"].mask(doubtful_sky),
        **{f"{n}_coverage": records[f"{n}_coverage"].mask(own, 0) for n, own in diagnosed.items()},
    )
    noons = _clear_noons(records, recipe, length)
    what = "clear noons, with an hour of steady sun around each"
    if period == Period.HOUR and records["diffuse_fraction"].isna().all():
        what += " (hourly samples also need DHI or DNI to show that the sky was clear)"
    left_out: dict[str, str] = {}
    sunlit = pd.concat(own[records["zenith"] < 90] for own in diagnosed.values())
    with leaving_out(left_out, sunlit, "sunlit value", "the global instruments"):
        require(noons["date"].nunique(), _MIN_NOONS, "The transmission study", what)
    dates = noons["date"].dt
    first_day = ((dates.day_of_year - 1) // BIN_DAYS).clip(upper=_LAST_BIN) * BIN_DAYS + 1
    keys = [noons["instrument"], first_day.rename("first_day"), dates.year.rename("year")]
    years = noons.groupby(keys)["transmission"].agg(noons="count", transmission="mean")

    by_bin = years.groupby(level=["instrument", "first_day"])
    season = by_bin.agg(
        years=("noons", "count"),
        noons=("noons", "sum"),
        transmission=("transmission", "mean"),
        std=("transmission", "std"),
    ).reset_index()
    is_last = season["first_day"] > _LAST_BIN * BIN_DAYS
    season.insert(2, "last_day", (season["first_day"] + BIN_DAYS - 1).mask(is_last, 366))
    earlier = by_bin["transmission"].transform(lambda values: values.expanding().mean().shift())
    departure = 100 * (years["transmission"] / earlier - 1)
    years = years.assign(earlier_years=earlier, departure_percent=departure).reset_index()

    tables = {"season": season, "years": years}
    with optional(left_out, "trend"):
        tables["trend"] = _trends(years)
    return Study(tables | {"days": noons}, left_out)


def _clear_noons(records: pd.DataFrame, recipe: Recipe, period: Period) -> pd.DataFrame:
    """Tabulate the transmission at solar noon for each GHI instrument and clear day."""
    middle = records.index.tz_convert("UTC") + pd.Timedelta(seconds=PERIOD_SECONDS[period] // 2)
    minutes = 60 * middle.hour + middle.minute + middle.second / 60 + 4 * recipe.site.longitude
    from_noon = (minutes + equation_of_time_spencer71(middle.day_of_year)) % 1440 - 720
    near = records.assign(off=np.abs(from_noon))[(from_noon >= -30) & (from_noon < 30)]
    near = near.sort_values("off")
    by_day = near.groupby(near.index.normalize().rename("date"))
    noon, lowest, highest = by_day.first(skipna=False), by_day.min(), by_day.max()
    is_candidate = (by_day.size() == HOUR // PERIOD_SECONDS[period]) & (
        noon["zenith"] < _MAX_ZENITH
    )
    is_candidate &= ~(highest["diffuse_fraction"] > _MAX_DIFFUSE_FRACTION)
    parts, has_diffuse = [], noon["diffuse_fraction"].notna()
    for name in recipe.with_role(Role.GLOBAL):
        value = noon[name] / noon["ghi_extra"]
        ghi_range = highest[f"{name}_max"] - lowest[f"{name}_min"]
        # A single hourly sample has no range, so then only the diffuse fraction can show cloud.
        is_steady = (ghi_range <= _MAX_RELATIVE_RANGE * noon[name]) & (
            (ghi_range > 0) | has_diffuse
        )
        is_clear = is_candidate & is_steady & (lowest[f"{name}_coverage"] == 1)
        candidates = pd.DataFrame(
            {"instrument": name, "zenith": noon["zenith"], "transmission": value}
        )
        parts.append(candidates[is_clear & (value > _MIN_TRANSMISSION)])
    return pd.concat(parts).reset_index()[["instrument", "date", "zenith", "transmission"]]


def _trends(years: pd.DataFrame) -> pd.DataFrame:
    """Fit each instrument's trend to its 15-day means.

    Weather lasts for days, so single noons would not be independent values.
    """
    shared = years[years.duplicated(["instrument", "first_day"], keep=False)]
    bins = shared.groupby("instrument")["first_day"].nunique()
    what = "periods of 15 days that have a clear noon in 2 different years"
    require(max(bins, default=0), 3, "The trend of the transmission", what)
    rows = []
    for name, means in shared[shared["instrument"].map(bins) >= 3].groupby("instrument"):
        percent = 100 * np.log(means["transmission"])
        slope, margin = linear_trend(means["year"], percent, means["first_day"])
        newest = means[means["year"] == means["year"].max()]["departure_percent"].mean()
        rows.append(
            (name, means["year"].min(), means["year"].max(), len(means), slope, margin, newest)
        )
    names = ["instrument", "first_year", "last_year", "n", "trend_percent", "trend_margin_percent"]
    return pd.DataFrame(rows, columns=[*names, "last_departure_percent"])
