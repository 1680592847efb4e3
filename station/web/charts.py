"""The dashboard's charts: which ones a station has, and which records each one fetches.

A `Chart` says what to draw. A `ChartCard` ties it to a span and a period. In the browser,
static/charts.js fetches the card's records from the API, and static/figures.js draws them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from station.config import Recipe
from station.config.columns import (
    DERIVED_DIFFUSE,
    GUST,
    NET_RADIATION,
    Subject,
    net_radiation_parts,
    plane_models,
)
from station.estimate.columns import COMPONENTS
from station.periods import PERIOD_SECONDS, Period, Span, merge_spans
from station.roles import COMPONENT_ROLES, WEATHER, Averaging, Role
from station.web import sunlit
from station.web.api import MAX_VALUES
from station.web.formatting import WATTS, orientation, unit_of
from station.web.palette import MODELS, SCALE
from station.web.query import relative_url, span_parameters
from station.web.snapshot import Snapshot

# The longest list of columns in one request. Proxies refuse URLs that are much longer.
_MAX_COLUMNS_LENGTH = 3000
CLEAR_SKY = "Clear sky"
WHOLE_DAY_GROUP = "weather"  # its charts matter at night too


@dataclass(frozen=True)
class ChartSeries:
    """One line or set of bars, drawn from one record column."""

    column: str
    label: str  # series with one label share an entry in the legend
    colour: str  # a name in the palette
    dash: str = "solid"
    is_model: bool = False
    scale: float = 1
    unit: str = WATTS
    clear_sky: str | None = None  # the column with the corresponding clear-sky value
    marks: Literal["line", "points", "bars"] = "line"  # in a chart of the kind "lines"
    best: str | None = None  # the component whose best estimate stands in for it


@dataclass(frozen=True)
class Chart:
    """What a chart shows, whatever the span and the period."""

    group: str  # the section of the page that shows it
    name: str
    title: str
    note: str
    series: list[ChartSeries]
    shaded_for: list[str]  # the quantities whose flags and events are shaded
    anchors: list[str] = field(default_factory=list)  # links to these instruments lead here
    unit: str = WATTS
    kind: Literal["lines", "bars", "heatmap"] = "lines"
    decimals: int = 1
    min_range: tuple[float, float] | None = (0, 20)  # the y axis covers at least this
    max_range: tuple[float, float] | None = None  # and at most this
    ghi_column: str | None = None  # a ratio is drawn only where this column shows enough light
    line_at_one: bool = False  # for a ratio that should be 1
    model_inputs: list[str] = field(default_factory=list)  # their events are shaded too


def components(recipe: Recipe) -> dict[Role, ChartSeries]:
    """Return the reference GHI, DNI and DHI. Derived DHI replaces a missing DHI."""
    found = {
        role: ChartSeries(
            name, role.capitalize(), role, clear_sky=role.spec.clear_sky_column, best=x
        )
        for role, x in zip(COMPONENT_ROLES, COMPONENTS, strict=True)
        if (name := recipe.reference(role))
    }
    if derived := _derived_diffuse(recipe):
        found.setdefault(Role.DIFFUSE, derived)
    return found


def key_series(recipe: Recipe) -> list[ChartSeries]:
    """Return the series that a page shows as numbers: the components, or the first instruments."""
    shown = list(components(recipe).values())
    if (derived := _derived_diffuse(recipe)) and derived not in shown:
        shown.append(derived)
    first_four = list(recipe.sensors.items())[:4]
    return shown or [
        ChartSeries(name, name, each.role, unit=unit_of(each)) for name, each in first_four
    ]


def weather_series(recipe: Recipe) -> list[ChartSeries]:
    """Return the longwave and the weather that a page shows as numbers: each reference."""
    roles = [role for role in Role if role.spec.is_longwave]
    labelled = [(recipe.reference(role), role.spec.label, role) for role in roles] + [
        (name, spec.label, Role.AUXILIARY)
        for quantity, spec in WEATHER.items()
        for name in recipe.measuring(quantity)[:1]
    ]
    shown = {series.column for series in key_series(recipe)}
    return [
        ChartSeries(name, label, role, unit=unit_of(recipe.sensors[name]))
        for name, label, role in labelled
        if name and name not in shown
    ]


def mean_charts(recipe: Recipe) -> list[Chart]:
    """Return the charts of mean values. The first is the page's main chart."""
    charts = [
        *_main_chart(recipe),
        *_consistency_charts(recipe),
        *_albedo_charts(recipe),
        *_plane_charts(recipe),
        *_longwave_charts(recipe),
        *_weather_charts(recipe),
    ]
    shown = {name for chart in charts for name in chart.anchors}
    first, *rest = charts + [
        _instrument_chart(recipe, name) for name in recipe.sensors if name not in shown
    ]
    return [replace(first, group="main"), *rest]


def energy_chart(name: str, plotted: list[ChartSeries], is_best: bool) -> Chart:
    """Return a bar chart of daily or monthly energy."""
    bars = [
        ChartSeries(
            f"{each.column}_wh",
            each.label,
            each.colour,
            scale=0.001,
            best=each.best if is_best else None,
        )
        for each in plotted
    ]
    note = plotted[0].label if len(plotted) == 1 else "Direct is measured normal to the sun (DNI)"
    if is_best:
        note = f"Best estimate. {note}"
    return Chart(
        group="energy",
        name=name,
        title=f"{name.capitalize()} energy",
        note=note,
        series=bars,
        shaded_for=[each.column for each in plotted],
        unit="kWh/m²",
        kind="bars",
        decimals=2,
        min_range=None,
    )


def heat_map(plotted: ChartSeries, note: str) -> Chart:
    title = f"{plotted.label}, by date and time of day"
    return Chart("energy", "heatmap", title, note, [plotted], shaded_for=[], kind="heatmap")


def _derived_diffuse(recipe: Recipe) -> ChartSeries | None:
    has_inputs = recipe.reference(Role.GLOBAL) and recipe.reference(Role.DIRECT)
    return ChartSeries(DERIVED_DIFFUSE, "Derived diffuse", "derived") if has_inputs else None


def _main_chart(recipe: Recipe) -> Iterator[Chart]:
    if measured := components(recipe):
        clear = [
            ChartSeries(column, CLEAR_SKY, series.colour, "dot", is_model=True)
            for role, series in measured.items()
            if (column := role.spec.clear_sky_column)
        ]
        *first, last = measured
        title = (f"{', '.join(first)} and {last}" if first else last).capitalize()
        names, series = [each.column for each in measured.values()], [*measured.values(), *clear]
        note = "The clear-sky values are from Ineichen’s model"
        yield Chart("main", "sky", title, note, series, shaded_for=names, anchors=names)


def _consistency_charts(recipe: Recipe) -> Iterator[Chart]:
    ghi, dni, dhi = map(recipe.reference, COMPONENT_ROLES)
    if ghi and dni and dhi and (derived := _derived_diffuse(recipe)):
        both = [
            ChartSeries(dhi, "Measured", "diffuse"),
            replace(derived, label="Derived", dash="dot"),
        ]
        note = "Derived DHI is GHI − DNI · cos Z"
        yield Chart(
            "checks", "diffuse", "Measured and derived diffuse", note, both, [ghi, dni, dhi]
        )
        closure = _ratio_chart("closure", "GHI / (DNI · cos Z + DHI)", ghi, dni, dhi)
        yield replace(closure, min_range=(0.9, 1.1), max_range=(0.5, 1.5), line_at_one=True)


def _albedo_charts(recipe: Recipe) -> Iterator[Chart]:
    ghi, reflected = recipe.reference(Role.GLOBAL), recipe.reference(Role.REFLECTED)
    if ghi and reflected:
        albedo = _ratio_chart("albedo", "Reflected irradiance divided by GHI", ghi, reflected)
        yield replace(albedo, min_range=(0, 0.5), max_range=(0, 1.2))
        own = _instrument_chart(recipe, reflected)
        yield replace(
            own,
            group="checks",
            name="ground",
            title="Reflected",
            note="Irradiance reflected by the ground",
        )


def _ratio_chart(column: str, note: str, ghi: str, *others: str) -> Chart:
    title = column.capitalize()
    series = [ChartSeries(column, title, "reflected" if column == "albedo" else "ratio")]
    shaded_for = [ghi, *others]
    return Chart(
        "checks", column, title, note, series, shaded_for, [], "ratio", decimals=3, ghi_column=ghi
    )


def _plane_charts(recipe: Recipe) -> Iterator[Chart]:
    inputs = [
        name for role in (*COMPONENT_ROLES, Role.REFLECTED) if (name := recipe.reference(role))
    ]
    for name in recipe.with_role(Role.TILTED):
        series = [ChartSeries(name, "Measured", "tilted")]
        series += [
            ChartSeries(f"{name}_{m}", *MODELS[m], is_model=True) for m in plane_models(recipe)
        ]
        note = orientation(recipe.sensors[name])
        yield Chart("planes", name, name, note, series, [name], [name], model_inputs=inputs)


def _longwave_charts(recipe: Recipe) -> Iterator[Chart]:
    for name, sensor in recipe.sensors.items():
        if sensor.role.spec.is_longwave:
            chart = _instrument_chart(recipe, name)
            yield replace(chart, group=WHOLE_DAY_GROUP, title=chart.note, note=name, decimals=1)
    if parts := net_radiation_parts(recipe):
        series = [ChartSeries(NET_RADIATION.name, "Net radiation", "derived")]
        note = "Downward less upward, shortwave and longwave"
        yield Chart(WHOLE_DAY_GROUP, "net__radiation", "Net radiation", note, series, parts)


def _weather_charts(recipe: Recipe) -> Iterator[Chart]:
    for quantity, spec in WEATHER.items():
        for name in recipe.measuring(quantity):
            chart = _instrument_chart(recipe, name)
            chart, (own,) = replace(chart, group=WHOLE_DAY_GROUP, title=spec.label), chart.series
            if spec.averaging is Averaging.VECTOR:  # a line would cross the chart at north
                note, series = f"{name}: vector mean", [replace(own, marks="points")]
                yield replace(chart, note=note, series=series, decimals=1, min_range=(0, 360))
            elif spec.averaging is Averaging.SUM:
                note, series = f"{name}: total of each period", [replace(own, marks="bars")]
                yield replace(chart, note=note, series=series, min_range=(0, 0.1))
            elif quantity == "wind_speed":
                gust = ChartSeries(GUST.name_for(Subject(name)), "Gust", "derived", is_model=True)
                yield replace(
                    chart, note=name, series=[replace(own, label="Mean"), gust], min_range=(0, 2)
                )
            else:
                yield replace(chart, note=name)


def _instrument_chart(recipe: Recipe, name: str) -> Chart:
    """Return the chart of one instrument. A spare is drawn with the reference of its role."""
    sensor = recipe.sensors[name]
    series = [ChartSeries(name, name, sensor.role)]
    reference = recipe.reference(sensor.role) if sensor.role.spec.has_reference else None
    if reference and reference != name:
        label = f"{reference} (reference)"
        series.append(ChartSeries(reference, label, "reference", "dot", is_model=True))
    note = orientation(sensor)
    chart = Chart("others", name, name, note, series, shaded_for=[name], anchors=[name])
    if not sensor.role.spec.is_shortwave:  # its y axis need not start at a night-time zero
        return replace(chart, unit=unit_of(sensor), decimals=2, min_range=None)
    return chart


@dataclass(frozen=True)
class ChartCard:
    """A chart for one span and period, ready for the template."""

    chart: Chart
    csv_url: str  # downloads the chart's records
    spec: dict[str, Any]  # embedded in the page as JSON, for the scripts


def make_cards(
    snapshot: Snapshot, charts: list[Chart], period: Period, span: Span
) -> list[ChartCard]:
    """Tie the charts to a span and a period.

    Consecutive charts share one API request, as long as it stays within the limits on the number of
    values and the length of the URL.
    """
    valid = set(snapshot.column_names(period))
    records = snapshot.calendar.widen(span, period)
    parameters = {"period": period, **span_parameters(records, snapshot.calendar)}
    max_columns = MAX_VALUES // max_record_count(records, period)
    requests: list[list[str]] = [[]]
    assigned = []
    for chart in charts:
        own = [name for name in _columns(chart, period) if name in valid]
        combined = list(dict.fromkeys(["start_unix", "end_unix", *requests[-1], *own]))
        if requests[-1] and (
            len(combined) > max_columns or len(",".join(combined)) > _MAX_COLUMNS_LENGTH
        ):
            requests.append(["start_unix", "end_unix", *own])
        else:
            requests[-1] = combined
        assigned.append((chart, own, len(requests) - 1))

    events, entries, cards = snapshot.faults(span), snapshot.log_entries(span), []
    present = snapshot.calendar.period_at(max(snapshot.now, snapshot.latest), Period.MINUTE).end
    sources = [
        relative_url("api/records", {**parameters, "columns": ",".join(columns), "decimals": 3})
        for columns in requests
    ]
    shortwave = [
        name
        for name in snapshot.recipe.sensors
        if snapshot.recipe.sensors[name].role.spec.is_shortwave
    ]
    shortwave.append(DERIVED_DIFFUSE)
    # The record of a day or a month does not say how much of its suspect time was at night.
    judged = {name for chart in charts if chart.kind == "lines" for name in chart.shaded_for}
    names = [name for name in shortwave if name in judged]
    is_long = period in (Period.DAY, Period.MONTH)
    suspect = sunlit.suspect_spans(snapshot, records, period, names) if is_long and names else {}
    for chart, own, index in assigned:
        in_daylight = [name for name in chart.shaded_for if name in shortwave]
        best_columns = _best_columns(chart, period) if snapshot.has_best else ""
        best_parameters = {**parameters, "best": 1, "columns": best_columns, "decimals": 3}
        spec = vars(chart) | {
            "best_source": relative_url("api/records", best_parameters) if best_columns else None,
            "judged_in_daylight": in_daylight,
            "suspect": merge_spans(s for name in in_daylight for s in suspect.get(name, [])),
            "series": [vars(series) for series in chart.series],
            "source": sources[index],
            "period": period,
            "start": records.start,
            "end": records.end,
            "offset": snapshot.calendar.offset,
            "colour_scale": SCALE,
            "events": [
                Span(e.start, e.end or present).within(records)
                for e in events
                if chart.kind != "heatmap"
                and snapshot.affects(e, chart.shaded_for + chart.model_inputs)
            ],
            "log": [
                entry.span.within(records)
                for entry in entries
                if chart.kind != "heatmap" and any(map(entry.concerns, chart.shaded_for))
            ],
        }
        csv_parameters = {
            **parameters,
            "columns": ",".join(["start", "end", *own]),
            "format": "csv",
        }
        if chart.kind == "bars" and best_columns:
            csv_parameters = {**parameters, "best": "1", "format": "csv"}
        cards.append(ChartCard(chart, relative_url("api/records", csv_parameters), spec))
    return cards


def max_record_count(span: Span, period: Period) -> int:
    """Return an upper bound on the number of records of `period` in a span."""
    return -((span.start - span.end) // PERIOD_SECONDS.get(period, 28 * PERIOD_SECONDS[Period.DAY]))


def _columns(chart: Chart, period: Period) -> list[str]:
    """Return the columns that a chart draws, and those that give their quality."""
    if chart.kind == "bars":
        quality_suffixes = ["sunlit_coverage"]
    else:
        quality_suffixes = (
            ["quality"]
            if period is Period.MINUTE
            else ["coverage", "sunlit_coverage", "suspect_minutes"]
        )
    drawn = [series.column for series in chart.series]
    quality = [
        f"{name}_{suffix}" for name in [*chart.shaded_for, *drawn] for suffix in quality_suffixes
    ]
    wanted = [*drawn, *filter(None, [chart.ghi_column]), *quality, "open"]
    if chart.kind == "lines":
        # A minute's value tells a missing reading from a bad one.
        wanted += ["zenith", *chart.shaded_for] if period is Period.MINUTE else ["sunlit_minutes"]
    return drawn if chart.kind == "heatmap" else list(dict.fromkeys(wanted))


def _best_columns(chart: Chart, period: Period) -> str:
    """List the columns of the best estimate that a chart draws, if it draws any."""
    drawn = [series.best for series in chart.series if series.best and chart.kind != "heatmap"]
    value = "_wh" if chart.kind == "bars" else ""
    basis = "_source" if period is Period.MINUTE else "_measured_share"
    columns = [x + suffix for x in drawn for suffix in (value, basis)]
    return ",".join(["start_unix", "end_unix", *columns]) if drawn else ""
