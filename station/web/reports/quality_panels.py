"""The quality report's sections on time, limits, indices and the sun's position."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pvlib import solarposition

from station.analysis import Study
from station.analysis.horizon import LOWEST_VISIBLE, bsrn_pairs
from station.analysis.quality_panels import (
    COMPONENTS,
    INDEX_CELLS,
    PANEL_AXES,
    RATIO_CELLS,
    SLOT_MINUTES,
    Cells,
)
from station.config import Site
from station.solar import qc
from station.web import formatting
from station.web.reports.components import (
    ReportChart,
    ReportTable,
    Section,
    Trace,
    axis,
    colour,
    heat_map,
    json_values,
    line,
    table_from_frame,
)

# Days are merged until a chart has no more columns than this, which bounds the page's size.
_MAX_MAP_COLUMNS = 366
_MAX_RATIO_COLUMNS = 183
_MAX_DAYS_IN_FULL = 31  # a longer time series shows only its peaks
_SOLAR_CONSTANT = 1361.0  # W/m²
_RATIO_TITLES = {
    "overcast_diffuse": "DHI / GHI with no beam",
    "closure": "GHI / component sum",
    "clear_sky": "GHI / clear sky, in clear periods",
}
_HORIZON_MARKS = {
    "found": ("Horizon found", colour("bad"), 5),
    "at_most": ("Horizon no higher than this", colour("reference"), 3),
    "at_least": ("Horizon no lower than this", colour("derived"), 5),
}


def centres(cells: Cells) -> Any:
    step, low, high = cells
    return np.arange(low + step / 2, high, step).round(4)


def density(table: pd.DataFrame, axes: Mapping[str, Cells]) -> Trace:
    """Return a 2-D histogram of the two columns that `axes` names."""
    (across, x), (up, y) = ((name, centres(cells)) for name, cells in axes.items())
    grid = table.pivot(index=up, columns=across, values="minutes").reindex(index=y, columns=x)
    return _counts_map(json_values(x), json_values(y), grid)


def _counts_map(x: list[Any], y: list[Any], counts: pd.DataFrame) -> Trace:
    """Shade counts on a logarithmic scale, so that rare outliers stay visible."""
    bar = {"tickvals": list(range(7)), "ticktext": [f"{10**power:,}" for power in range(7)]}
    more = {"colorbar": bar, "zmin": 0, "reversescale": True, "hoverinfo": "x+y"}
    return heat_map(x, y, np.log10(counts.to_numpy(float)).round(2), "Minutes", **more)


def _limit(name: str, x: Any, y: Any, dash: str = "dash") -> Trace:
    return line(name, x, y, colour("bad"), dash, 1.6) | {"hoverinfo": "skip"}


def _merged_days(dates: pd.Series, most: int) -> tuple[pd.Series, pd.DatetimeIndex]:
    """Number each date's column, and give the time at the middle of every column."""
    day = (dates - dates.min()).dt.days
    width = day.max() // most + 1
    middles = (np.arange(day.max() // width + 1) + 0.5) * width
    return day // width, dates.min() + pd.to_timedelta(middles, unit="D")


def over_time(study: Study, site: Site) -> Iterator[Section]:
    if (slots := study.tables.get("time_of_day")) is None:
        return
    parts: list[ReportTable | list[ReportChart]] = []
    if (totals := study.tables.get("totals")) is not None:
        shown = totals.assign(
            component=totals["component"].str.upper(), missing=100 * totals["missing_share"]
        )
        columns = {"component": ("Component", ""), "instrument": ("Instrument", "")}
        columns |= {"kwh": ("kWh/m²", ",.1f"), "missing": ("Daytime missing, %", ".1f")}
        parts.append(table_from_frame("Measured energy, with gaps not filled", shown, columns))
    yield Section(
        "Irradiance over time",
        "On the maps, the light should begin at sunrise and end at sunset. A shift of the whole "
        "day suggests a clock error, and a dark curve that follows the seasons is a shadow. White "
        "marks missing or bad data. Over more than a year, neighbouring days are averaged.",
        [*parts, list(_time_charts(slots, site))],
    )


def _time_charts(slots: pd.DataFrame, site: Site) -> Iterator[ReportChart]:
    start, zone = slots["start"], formatting.utc_offset(site.calendar)
    column, middles = _merged_days(start.dt.normalize(), _MAX_MAP_COLUMNS)
    measured = [name for name in COMPONENTS if slots[name].notna().any()]
    if len(middles) <= _MAX_DAYS_IN_FULL:
        title, series = "15-minute means", slots.set_index("start").asfreq(f"{SLOT_MINUTES}min")
    else:
        peaks = slots[measured].groupby(column).max().reindex(range(len(middles)))
        title, series = "Highest 15-minute means", peaks.set_axis(middles)
    lines = [
        line(name.upper(), series.index, series[name].round(), colour(COMPONENTS[name]), width=1.2)
        for name in measured
    ]
    yield ReportChart(title, axis(f"Time, {zone}"), axis("W/m²"), lines, "wide", 240)

    hours = centres((SLOT_MINUTES / 60, 0, 24))
    slot = (start.dt.hour * 60 + start.dt.minute) // SLOT_MINUTES
    daylight = _sunrise_and_sunset(middles, site)
    for name in measured:
        grid = slots[name].groupby([slot, column]).mean().unstack()
        grid = grid.reindex(index=range(len(hours)), columns=range(len(middles)))
        cells = heat_map(json_values(middles), json_values(hours), [], "W/m²", zmin=0)
        # Whole numbers halve the page's largest arrays, and one spike must not set the scale.
        cells["z"] = [[None if z is None else round(z) for z in row] for row in json_values(grid)]
        cells["zmax"] = max(float(slots[name].quantile(0.999)), 1)
        x, y = axis("Day", showgrid=False), axis(f"Hour, {zone}", 0, 24, dtick=6, showgrid=False)
        yield ReportChart(f"{name.upper()} by time of day", x, y, [cells, *daylight], "wide", 240)


def _sunrise_and_sunset(days: pd.DatetimeIndex, site: Site) -> list[Trace]:
    """Draw both to within a few minutes. A polar day or night has neither."""
    day = days.day_of_year.to_numpy()
    cosine = -np.tan(np.radians(site.latitude)) * np.tan(solarposition.declination_spencer71(day))
    half_day = np.degrees(np.arccos(np.where(abs(cosine) <= 1, cosine, np.nan))) / 15
    noon = 12 + days[0].utcoffset().total_seconds() / 3600 - site.longitude / 15
    noon -= solarposition.equation_of_time_spencer71(day) / 60
    return [
        _limit(name, days, (noon + sign * half_day) % 24, "dot")
        for name, sign in (("Sunrise and sunset", -1), ("", 1))
    ]


def ratios(study: Study) -> Iterator[Section]:
    if (table := study.tables.get("ratios")) is None:
        return
    column, middles = _merged_days(table["date"], _MAX_RATIO_COLUMNS)
    charts, values = [], centres(RATIO_CELLS)
    for name, title in _RATIO_TITLES.items():
        if len(rows := table.assign(column=column)[table["ratio"] == name]):
            grid = rows.groupby(["value", "column"])["minutes"].sum().unstack()
            grid = grid.reindex(index=values, columns=range(len(middles)))
            cells = _counts_map(json_values(middles), json_values(values), grid)
            traces = [cells, _limit("", middles[[0, -1]], [1, 1])]
            y = axis("Ratio", *RATIO_CELLS[1:])
            charts.append(ReportChart(title, axis("Day"), y, traces, "wide", 220))
    yield Section(
        "Ratios over time",
        "Each ratio should stay near 1. A step or a slope suggests a change of calibration, or "
        "dirt. With no beam, which is DNI under 5 W/m², the two pyranometers see the same sky. The "
        "ratio to the clear sky also follows the haze. Only GHI above 50 W/m² counts. The top "
        "and bottom rows of the charts also count the values beyond them.",
        [charts],
    )


def limits(study: Study) -> Iterator[Section]:
    charts, extra = [], np.linspace(0, _SOLAR_CONSTANT, 70)
    for name, role in COMPONENTS.items():
        traces = []
        for title, by_role, dash in (
            ("Physically possible", qc.POSSIBLE, "dash"),
            ("Extremely rare", qc.RARE, "dot"),
        ):
            factor, exponent, constant = by_role[role]
            highest = factor * _SOLAR_CONSTANT * (extra / _SOLAR_CONSTANT) ** exponent + constant
            traces.append(_limit(title, extra, highest, dash))
        titles = f"{name.upper()} and its limits", "Extraterrestrial horizontal, W/m²"
        charts += _histogram(study, f"{name}_limits", (*titles, f"{name.upper()}, W/m²"), traces)
    yield Section(
        "Limits",
        "BSRN’s upper limits are drawn for the Earth’s mean distance from the sun, so the tests "
        "differ from the lines by up to 3.5%. Bad values are not shown; the flags count them.",
        [charts],
    )


def closure_difference(study: Study) -> list[ReportChart]:
    traces = [
        _limit(f"±{share:.0%}", [1400, 0, 1400], [1400 * share, 0, -1400 * share], dash)
        for share, dash in ((0.08, "dash"), (0.15, "dot"))
    ]
    titles = "Closure difference against GHI", "GHI, W/m²", "Component sum − GHI, W/m²"
    return _histogram(study, "closure_difference", titles, traces)


def diffuse_against_zenith(study: Study) -> list[ReportChart]:
    titles = "Diffuse fraction against zenith", "Zenith angle, °", "Diffuse fraction"
    limit = _limit("BSRN’s limit", [0, 75, 75, 90], [1.05, 1.05, 1.1, 1.1])
    return _histogram(study, "diffuse_zenith", titles, [limit])


def _histogram(
    study: Study, table: str, titles: tuple[str, str, str], lines: list[Trace]
) -> list[ReportChart]:
    if table not in study.tables:
        return []
    axes = PANEL_AXES[table]
    x, y = (axis(text, *cells[1:]) for text, cells in zip(titles[1:], axes.values(), strict=True))
    return [ReportChart(titles[0], x, y, [density(study.tables[table], axes), *lines])]


def indices(study: Study) -> Iterator[Section]:
    if (table := study.tables.get("indices")) is None:
        return
    charts, values = [], centres(INDEX_CELLS)
    for name in ("kt", "kn", "kd"):
        if len(rows := table[table["index"] == name]):
            counts = rows.pivot(index="value", columns="flagged", values="minutes")
            counts = counts.reindex(index=values, columns=[0, 1]).fillna(0)
            traces = [
                line(quality.capitalize(), values, counts[flagged], colour(quality))
                for flagged, quality in enumerate(("good", "suspect"))
            ]
            for trace in traces:
                trace["line"]["shape"] = "hvh"
            x, y = axis(name.capitalize(), *INDEX_CELLS[1:]), axis("Minutes", rangemode="tozero")
            charts.append(ReportChart(f"Distribution of {name.capitalize()}", x, y, traces))
    yield Section(
        "Distributions",
        "Kt, Kn and Kd are GHI, DNI and DHI as shares of the extraterrestrial irradiance. Only "
        "values above 5 W/m² count. The last bin also counts the values beyond it.",
        [charts],
    )


def sun_position(study: Study, site: Site) -> Iterator[Section]:
    if (cells := study.tables.get("sun_position")) is None:
        return
    horizon = study.tables.get("horizon")
    # In the south the sun passes through north, which then belongs in the middle.
    first = -180 if site.latitude < 0 else 0

    def turned(azimuth: pd.Series) -> pd.Series:
        return (azimuth - first) % 360 + first

    marks = []
    for status, (name, fill, size) in _HORIZON_MARKS.items():
        if horizon is not None and len(rows := horizon[horizon["status"] == status]):
            where = {"x": turned(rows["azimuth"]) + 0.5, "y": rows["elevation"]}
            style = {"name": name, "mode": "markers", "marker": {"color": fill, "size": size}}
            marks.append(style | {key: json_values(each) for key, each in where.items()})
    cells = cells.assign(azimuth=turned(cells["azimuth"]))
    across = np.arange(cells["azimuth"].min(), cells["azimuth"].max() + 1)
    up = np.arange(cells["elevation"].max() + 1)
    x = axis("Azimuth, ° clockwise from north", across[0], across[-1] + 1, zeroline=False)
    charts = []
    for column, name, top in (("kt", "Kt", 1.0), ("beam_index", "Kn", 0.8)):
        if cells[column].notna().any():
            grid = cells.pivot(index="elevation", columns="azimuth", values=column)
            z = grid.reindex(index=up, columns=across).round(2)
            shades = heat_map(
                json_values(across + 0.5), json_values(up + 0.5), z, name, zmin=0, zmax=top
            )
            y, title = axis("Elevation, °", -1, len(up)), f"Highest {name} by sun position"
            charts.append(ReportChart(title, x, y, [shades, *marks], "wide"))
    yield Section(
        "Sun position and horizon",
        "Each cell of 1° shows its brightest minute, including suspect and diagnosed ones. An "
        "obstacle stays dark, and so does a cell that has had only clouds. The horizon is the "
        "lowest elevation at which the pyrheliometer has seen the sun. It cannot show where the "
        f"sun never went, anything below {LOWEST_VISIBLE}°, a wire with sky beneath it, or what "
        "shades only another instrument. It needs half a year to cover the sun’s paths, and it "
        "does not replace a survey.",
        [charts, *([] if horizon is None else _for_station_file(horizon))],
    )


def _for_station_file(horizon: pd.DataFrame) -> Iterator[ReportTable]:
    if pairs := bsrn_pairs(horizon):
        header = ["# [azimuth, elevation], only where the horizon is known"]
        title = "The horizon, to paste into [bsrn] in the station file"
        yield ReportTable(title, header, [[f"horizon = {pairs}"]])
