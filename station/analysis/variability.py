"""The variability study: how clouds change DNI and DHI by hour, week and year.

The alternating beam is Hottel's clear-sky DNI minus the measured DNI. The alternating diffuse is
the measured DHI minus the clear-sky DHI. A season is the summer half-year, between the equinoxes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from station.analysis import timeseries
from station.analysis.study import (
    Study,
    TooLittleData,
    checked_records,
    component_names,
    flag_columns,
    is_diagnosed,
    leaving_out,
    max_over_sources,
    optional,
    require,
    require_columns,
)
from station.config import Recipe
from station.config.columns import measured_quantities
from station.config.fits import Fits, HottelFit
from station.periods import Period
from station.process.almanac import hottel_constants
from station.roles import Role
from station.samples import Floats, Ints
from station.solar.clear_sky import Hottel, hottel

ALTERNATING = ("beam_alternating", "diffuse_alternating")
_DAYTIME_HOURS = range(6, 18)
_MARCH_EQUINOX, _SEPTEMBER_EQUINOX = (3, 21), (9, 23)

_YEARLY_TOTALS = ("global", "beam", "diffuse", "beam_alternating", "diffuse_alternating")
_MIN_MONTH_COVERAGE = 0.5

_HOTTEL_MIN_HOURS = 50
_HOTTEL_MAX_ZENITH = 75.0
_SHARE_ABOVE_ENVELOPE = 0.05

_MIN_AUTOCORRELATION_VALUES = {"hour": 14 * len(_DAYTIME_HOURS), "week": 12, "year": 10}
_MIN_TREND_YEARS = 3
_SLIDING_DAYS = 30
_SUMMARY_COLUMNS = [
    *("scale", "quantity", "unit", "n", "clear_mean", "measured_mean", "mean", "variance", "std"),
    *("correlation_interval", "periodic_share", "amplitude"),
    *("sliding_mean_slope", "sliding_variance_slope", "trend_percent", "trend_margin_percent"),
]

_HOUR_COLUMNS = [
    "zenith",
    "dni_alternating",
    "dni_clear_hottel",
    "dhi_alternating",
    "dhi_clear_hottel",
]
_RATIO_COLUMNS = [
    "kt",
    "beam_index",
    "diffuse_fraction",
    "ghi_extra",
    "dni_extra",
    "sunlit_minutes",
]
_MONTH_COLUMNS = [
    *("open", "kt", "diffuse_fraction", "beam_index", "ghi_extra", "dni_extra", "sunlit_minutes"),
    *("dni_clear_hottel_wh", "dhi_clear_hottel_wh"),
]

_Row = dict[str, Any]


def hour_columns(recipe: Recipe) -> list[str]:
    """List the columns of the hourly records that the study reads."""
    coverages = [f"{name}_coverage" for name in measured_quantities(recipe)]
    return [*_HOUR_COLUMNS, *_RATIO_COLUMNS, *coverages, *flag_columns(recipe)]


def month_columns(recipe: Recipe) -> list[str]:
    """List the columns of the monthly records that the study reads."""
    names = [
        f"{name}_{part}"
        for name in measured_quantities(recipe)
        for part in ("wh", "sunlit_coverage")
    ]
    return [*_MONTH_COLUMNS, *names]


def variability_study(
    hours: pd.DataFrame, months: pd.DataFrame, recipe: Recipe, *, all_year: bool = False
) -> Study:
    """Describe how clouds change DNI and DHI by hour, week and year, and fit Hottel's k.

    Parameters
    ----------
    hours : pandas.DataFrame
        Hourly records, from ``read_records(station_file, "hour")``.
    months : pandas.DataFrame
        Monthly records, from ``read_records(station_file, "month")``.
    recipe : Recipe
        The station's settings, from ``station.config.load(path).recipe``.
    all_year : bool, default False
        Whether to use every day of the year, and not only the summer half-year.

    Returns
    -------
    Study
        Its tables are "summary", "autocorrelation", "profile", "sliding", "hours", "weeks",
        "years" and "hottel", and it has the fit `hottel`.

    Raises
    ------
    TooLittleData
        If there are fewer than 168 daytime hours (14 days) of DNI or DHI, or if the site is above
        2,500 m and ``[fits.hottel]`` does not give all three constants.
    StationError
        If the records are not a DataFrame indexed by time, lack a column, or are of another period.

    Notes
    -----
    The study uses the hours from 06:00 to 18:00 standard time. Its quantities are Hottel's
    clear-sky DNI minus the measured DNI, and the measured DHI minus the clear-sky DHI. Their
    autocorrelation is fitted by::

        (1 − a)·exp(−lag/τ) + a·cos(2π·lag/T)

    Here T is one day or one season, and a is the periodic share of the variance.

    References
    ----------
    T. Tomson, E. Mellikov, V. Russak and A. Kallis (2005), "Variability of Solar Irradiance".
    """
    hours = checked_records(hours, recipe, Period.HOUR, "hours")
    months = checked_records(months, recipe, Period.MONTH, "months")
    require_columns(hours, _HOUR_COLUMNS, "hours")
    left_out: dict[str, str] = {}
    diagnosed = is_diagnosed(hours, component_names(recipe))
    with leaving_out(left_out, diagnosed[hours["zenith"] < 90], "sunlit hour"):
        alternating = {c: hours[c].mask(diagnosed) for c in ("dni_alternating", "dhi_alternating")}
        by_hour = _usable_hours(hours.assign(**alternating), recipe, all_year)
    months = _months_without(months, hours, diagnosed)
    by_week = _season_weeks(by_hour)
    tables = {"profile": by_hour.groupby("hour")[list(ALTERNATING)].mean()}
    with optional(left_out, "sliding"):
        tables["sliding"] = _sliding(by_hour)
    tables |= {"hours": _trim_empty_ends(by_hour), "weeks": _trim_empty_ends(by_week)}
    scales = [("hour", by_hour, ALTERNATING), ("week", by_week, ALTERNATING)]
    with optional(left_out, "years"):
        tables["years"] = _yearly_totals(months, recipe)
        scales.append(("year", tables["years"], _YEARLY_TOTALS))  # type: ignore[arg-type]

    rows, curves = [], []
    for scale, frame, quantity in _each_series(scales):
        row = _moments(scale, frame, quantity)
        with optional(left_out, f"autocorrelation/{scale}"):
            curve, found = _persistence(scale, frame, quantity)
            curves.append(curve.assign(scale=scale, quantity=quantity))
            row |= found
        if scale == "hour" and "sliding" in tables:
            row |= _stationarity(tables["sliding"], quantity)
        if scale == "year":
            with optional(left_out, "trend"):
                row |= _trend(frame[quantity].dropna())
        rows.append(row)

    fits = Fits()
    with optional(left_out, "hottel"):
        tables["hottel"], fits = _hottel_table(by_hour, recipe)
    order = ["scale", "quantity", "lag", "correlation", "periodic"]
    main = {
        "summary": pd.DataFrame(rows).reindex(columns=_SUMMARY_COLUMNS),
        "autocorrelation": pd.concat(curves, ignore_index=True)[order],
    }
    return Study(main | {name: t.reset_index() for name, t in tables.items()}, left_out, fits)


def _usable_hours(hours: pd.DataFrame, recipe: Recipe, all_year: bool) -> pd.DataFrame:
    if np.isnan(hottel_constants(recipe.site, recipe.fits.hottel)).any():
        raise TooLittleData(
            "The variability study needs Hottel's clear sky, whose standard constants hold only up "
            "to 2,500 m. Set `a0`, `a1` and `k` under [fits.hottel] for this site."
        )
    what = "hours (14 days) of DNI or DHI from 06:00 to 18:00"
    if not all_year:
        what += " in the summer half-year"
    by_hour = _season_hours(hours, recipe, all_year=all_year) if len(hours) else hours
    found = by_hour.reindex(columns=list(ALTERNATING)).count().max()
    require(int(found), _MIN_AUTOCORRELATION_VALUES["hour"], "The variability study", what)
    return by_hour


def _season_days(years: range, latitude: float, *, all_year: bool = False) -> pd.DataFrame:
    """List each date of the seasons that begin in `years`, with its `season` and `day` from 0.

    A season runs from 21 March to 23 September, both included, or the reverse in the south.
    """
    parts = []
    for year in years:
        if all_year:
            first, last = (year, 1, 1), (year, 12, 31)
        elif latitude >= 0:
            first, last = (year, *_MARCH_EQUINOX), (year, *_SEPTEMBER_EQUINOX)
        else:
            first, last = (year, *_SEPTEMBER_EQUINOX), (year + 1, *_MARCH_EQUINOX)
        dates = pd.date_range(pd.Timestamp(*first), pd.Timestamp(*last))
        parts.append(pd.DataFrame({"season": year, "day": np.arange(len(dates))}, dates))
    return pd.concat(parts)


def _season_hours(hours: pd.DataFrame, recipe: Recipe, *, all_year: bool = False) -> pd.DataFrame:
    """Put the twelve daytime hours of every day end to end, for each season that has records.

    An hour is NaN unless its instrument covers `min_sunlit_coverage` of it.
    """
    years = range(hours.index[0].year - 1, hours.index[-1].year + 1)
    days = _season_days(years, recipe.site.latitude, all_year=all_year).tz_localize(hours.index.tz)
    with_data = days["season"][days.index.isin(hours.index.normalize())]
    days = days[days["season"].between(with_data.min(), with_data.max())]
    grid = days.loc[days.index.repeat(len(_DAYTIME_HOURS))].assign(
        hour=np.tile(_DAYTIME_HOURS, len(days))
    )
    grid.index = (grid.index + pd.to_timedelta(grid["hour"].to_numpy(), "h")).rename("start")
    hours = hours.reindex(grid.index)

    def covered(component: str, role: Role) -> pd.Series:
        enough = (
            max_over_sources(hours, recipe, role, "coverage")
            >= recipe.processing.min_sunlit_coverage
        )
        return hours[f"{component}_alternating"].where(enough)

    beam, diffuse = covered("dni", Role.DIRECT), covered("dhi", Role.DIFFUSE)
    return grid.assign(
        zenith=hours["zenith"],
        beam=hours["dni_clear_hottel"] - beam,
        beam_clear=hours["dni_clear_hottel"].where(beam.notna()),
        beam_alternating=beam,
        diffuse=hours["dhi_clear_hottel"] + diffuse,
        diffuse_clear=hours["dhi_clear_hottel"].where(diffuse.notna()),
        diffuse_alternating=diffuse,
    )


def _season_weeks(hours: pd.DataFrame) -> pd.DataFrame:
    """Average the daytime hours by week of each season. A week needs 80% of its hours.

    Every season has the same number of weeks. A last week of under four days is left out.
    """
    weeks = round((hours["day"].max() + 1) / 7)
    hours = hours[hours["day"] < 7 * weeks]
    values = hours.loc[:, "beam":"diffuse_alternating"]
    keys = [hours["season"], (hours["day"] // 7 + 1).rename("week")]
    means = values.groupby(keys).mean().where(values.notna().groupby(keys).mean() >= 0.8)
    return means.set_axis(hours.index.to_series().groupby(keys).first().dt.normalize()).assign(
        season=means.index.get_level_values("season"), week=means.index.get_level_values("week")
    )[["season", "week", *values]]


def _months_without(months: pd.DataFrame, hours: pd.DataFrame, dropped: pd.Series) -> pd.DataFrame:
    """Turn the dropped hours into gaps: their months lose their totals, and get new ratios."""
    if not dropped.any():
        return months
    require_columns(months, _MONTH_COLUMNS, "months")
    hours = hours.reindex(columns=_RATIO_COLUMNS)
    month = hours.index.normalize() - pd.to_timedelta(hours.index.day - 1, "D")

    def monthly(values: pd.Series) -> pd.Series:
        return values.groupby(month).sum().reindex(months.index)

    lost = (monthly(hours["sunlit_minutes"].where(dropped)) / months["sunlit_minutes"]).fillna(0)
    weights = {
        "kt": hours["ghi_extra"],
        "beam_index": hours["dni_extra"] * hours["sunlit_minutes"],
        "diffuse_fraction": hours["kt"] * hours["ghi_extra"],
    }
    changed = {}
    for name, weight in weights.items():
        kept = weight.where(hours[name].notna() & ~dropped)
        changed[name] = months[name].mask(lost > 0, monthly(hours[name] * kept) / monthly(kept))
    for name in months.columns.difference(_MONTH_COLUMNS):
        if name.endswith("_wh"):
            changed[name] = months[name].mask(lost > 0)
        elif name.endswith("_sunlit_coverage"):
            changed[name] = months[name] - lost
    return months.assign(**changed)


def _yearly_totals(months: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Total each calendar year in kWh/m², and add its diffuse fraction.

    A year needs `min_sunlit_coverage` overall and 50% coverage in every month, or else it is NaN.
    A month with too little data for its own total is assumed to be as clear throughout as in the
    part that was measured.
    """
    require_columns(months, _MONTH_COLUMNS, "months")
    months = months[months["open"] == 0]
    year, sunlit = months.index.year, months["sunlit_minutes"]

    def monthly(role: Role, by_ratio: pd.Series) -> pd.Series:
        coverage = max_over_sources(months, recipe, role, "sunlit_coverage")
        energy = max_over_sources(months, recipe, role, "wh")
        filled = by_ratio.where(coverage >= _MIN_MONTH_COVERAGE)
        # The diffuse fraction uses the best DHI of each minute, so it beats any one source.
        energy = filled.fillna(energy) if role is Role.DIFFUSE else energy.fillna(filled)
        covered, whole = (
            each.groupby(year).transform("sum") for each in (coverage * sunlit, sunlit)
        )
        return energy.where(covered >= recipe.processing.min_sunlit_coverage * whole)

    ghi = monthly(Role.GLOBAL, months["kt"] * months["ghi_extra"] * 24 * months.index.days_in_month)
    beam = monthly(Role.DIRECT, months["beam_index"] * months["dni_extra"] * sunlit / 60)
    diffuse = monthly(Role.DIFFUSE, months["diffuse_fraction"] * ghi)
    alternating = (months["dni_clear_hottel_wh"] - beam, diffuse - months["dhi_clear_hottel_wh"])
    by_month = pd.concat([ghi, beam, diffuse, *alternating], axis=1, keys=_YEARLY_TOTALS)
    years = by_month.groupby(year).sum(min_count=12).dropna(how="all") / 1000
    share = recipe.processing.min_sunlit_coverage
    what = f"calendar year with {share:.0%} of its sunlit time measured, and 50% in every month"
    require(len(years), 1, "A yearly total", what)
    years = years.reindex(range(years.index[0], years.index[-1] + 1)).rename_axis("year")
    return years.assign(diffuse_fraction=years["diffuse"] / years["global"])


def transmittance(dni: Floats, zenith: Floats, day_of_year: Ints) -> Floats:
    """Divide DNI by the extraterrestrial irradiance of Hottel's model; NaN at night."""
    extra = hottel(zenith, day_of_year, Hottel(1, 0, 0)).dni
    return dni / np.where(extra > 0, extra, np.nan)


def fit_hottel(dni: Floats, zenith: Floats, day_of_year: Ints, constants: Hottel) -> Hottel:
    """Return `constants` with k fitted to the upper envelope of the measured DNI.

    Each sunny value lies on the clear-sky curve of one k. We take the 5th percentile of those, so
    that a few wild readings cannot move the fit. A value is sunny if its transmittance exceeds a0
    and the zenith angle is under 75°.
    """
    excess = (transmittance(dni, zenith, day_of_year) - constants.a0) / constants.a1
    sunny = (zenith < _HOTTEL_MAX_ZENITH) & (excess > 0)
    what = "sunny hours of DNI with the sun more than 15° above the horizon"
    require(int(sunny.sum()), _HOTTEL_MIN_HOURS, "Fitting Hottel's k", what)
    k_values = -np.cos(np.radians(zenith[sunny])) * np.log(excess[sunny])
    k = float(np.quantile(k_values, _SHARE_ABOVE_ENVELOPE))
    if k < 0.01:
        raise TooLittleData(
            "Hottel's k cannot be fitted, because the measured DNI is higher than any atmosphere "
            "would allow. Check the pyrheliometer's calibration and the site's elevation."
        )
    return constants._replace(k=k)


def _trim_empty_ends(frame: pd.DataFrame) -> pd.DataFrame:
    with_data = frame.index[frame[list(ALTERNATING)].notna().any(axis=1)]
    return frame[(frame.index >= with_data.min()) & (frame.index <= with_data.max())]


def _each_series(scales: list[Any]) -> Iterator[tuple[str, pd.DataFrame, str]]:
    for scale, frame, quantities in scales:
        yield from ((scale, frame, name) for name in quantities if frame[name].count())


def _moments(scale: str, frame: pd.DataFrame, quantity: str) -> _Row:
    values, component = frame[quantity], quantity.removesuffix("_alternating")
    row = {"scale": scale, "quantity": quantity, "n": values.count(), "mean": values.mean()}
    row |= {"variance": values.var(), "std": values.std()}
    if scale == "year":
        return row | {"unit": "kWh/m2"}
    means = {"clear_mean": f"{component}_clear", "measured_mean": component}
    return row | {"unit": "W/m2"} | {key: frame[column].mean() for key, column in means.items()}


def _persistence(scale: str, frame: pd.DataFrame, quantity: str) -> tuple[pd.DataFrame, _Row]:
    values = frame[quantity]
    require(
        values.count(),
        _MIN_AUTOCORRELATION_VALUES[scale],
        f"The autocorrelation by {scale}",
        f"whole {scale}s",
    )
    # Lags beyond half of the series have too few pairs, so it must span two periods to show one.
    period = {"hour": len(_DAYTIME_HOURS), "week": frame.get("week", values).max()}.get(scale)
    last_lag = int(min(values.count() // 2, 5 * period if period else np.inf))
    correlation = timeseries.autocorrelation(values, last_lag)
    found = timeseries.persistence(correlation, period)
    lags = np.arange(last_lag + 1.0)
    periodic = timeseries.periodic_part(lags, found.periodic_share, period or np.nan)
    curve = {"lag": lags.astype(int), "correlation": correlation, "periodic": periodic}
    amplitude = timeseries.periodic_amplitude(found.periodic_share, values.var())
    return pd.DataFrame(curve), found._asdict() | {"amplitude": amplitude}


def _sliding(hours: pd.DataFrame) -> pd.DataFrame:
    """Compute the mean and variance of the 30 days around each midnight, within a season."""
    length, parts = _SLIDING_DAYS * len(_DAYTIME_HOURS), []
    for _, season in hours.groupby("season"):
        windows = season[list(ALTERNATING)].rolling(length, int(0.8 * length), center=True)
        both = windows.mean().add_suffix("_mean").join(windows.var().add_suffix("_variance"))
        inside = season["day"].between(
            _SLIDING_DAYS / 2, season["day"].max() + 1 - _SLIDING_DAYS / 2
        )
        parts.append(
            season[["season", "day"]].join(both)[inside & (season["hour"] == _DAYTIME_HOURS[0])]
        )
    sliding = pd.concat(parts)
    with_data = sliding.index[sliding.iloc[:, 2:].notna().any(axis=1)]
    what = "windows of 30 days with data in 80% of their hours (about 40 days in a row)"
    require(len(with_data), 15, "The check of stationarity", what)
    sliding = sliding.loc[with_data[0] : with_data[-1]]
    return sliding.set_axis(sliding.index.normalize().rename("middle"))


def _stationarity(sliding: pd.DataFrame, quantity: str) -> _Row:
    slopes = {}
    for statistic in ("mean", "variance"):
        points = sliding[["day", f"{quantity}_{statistic}", "season"]].dropna()
        slopes[f"sliding_{statistic}_slope"] = timeseries.linear_trend(*points.to_numpy().T).slope
    return slopes


def _trend(totals: pd.Series) -> _Row:
    require(len(totals), _MIN_TREND_YEARS, "The trend of the yearly totals", "whole years")
    slope, margin = timeseries.linear_trend(totals.index, 100 * totals / abs(totals.mean()))
    return {"trend_percent": slope, "trend_margin_percent": margin}


def _hottel_table(hours: pd.DataFrame, recipe: Recipe) -> tuple[pd.DataFrame, Fits]:
    in_use = hottel_constants(recipe.site, recipe.fits.hottel)
    beam, zenith = hours[["beam", "zenith"]].to_numpy(float).T
    fitted = fit_hottel(beam, zenith, hours.index.day_of_year.to_numpy(), in_use)
    table = pd.DataFrame([in_use, fitted], pd.Index(["in_use", "fitted"], name="constants"))
    given = recipe.fits.hottel.model_dump(exclude_none=True) if recipe.fits.hottel else {}
    return table, Fits(hottel=HottelFit(**given | {"k": round(fitted.k, 4)}))
