"""The contents of the History page: its span, its navigation links and its charts."""

from dataclasses import dataclass, replace
from typing import Any

from werkzeug.exceptions import BadRequest

from station.config.columns import irradiance_quantities
from station.periods import ALL_TIME, DAY, BestPeriod, Calendar, Period, Span
from station.web import charts, formatting
from station.web.charts import ChartCard, make_cards, max_record_count
from station.web.energy import energy_summary
from station.web.now import sunlit_day
from station.web.query import Query, relative_url, span_parameters
from station.web.snapshot import Snapshot

MAX_POINTS = 11_000  # in one line: enough for a week of minutes, or a year of hours
_MAX_HEAT_MAP_DAYS = 366
_COARSER_PERIOD = {Period.QUARTER: Period.HOUR, Period.HOUR: Period.DAY}
_SPAN_UNITS = ("day", "week", "month", "year")

# The longest span for which each period is the default. This keeps charts to a few thousand points.
_LONGEST_SPAN = {
    Period.MINUTE: 2 * DAY,
    Period.QUARTER: 16 * DAY,
    Period.HOUR: 93 * DAY,
    Period.DAY: 1100 * DAY,
}


@dataclass(frozen=True)
class HistoryView:
    """What the page's URL asks for."""

    span: Span
    period: Period | None  # None chooses it from the span's length
    instrument: str | None  # whose energy is shown; None for the components

    def url(self, snapshot: Snapshot) -> str:
        chosen = {"period": self.period, "instrument": self.instrument}
        return relative_url("history", span_parameters(self.span, snapshot.calendar) | chosen)


def parse_view(query: Query, snapshot: Snapshot) -> HistoryView:
    """Read the view from the query.

    If only one end is given, the span is one day. If neither is, it is the newest day with
    sunlight.
    """
    span = query.span(snapshot.calendar)
    if "from" not in query.given and query.given.keys() & {"to", "through"}:
        span = Span(span.end - DAY, span.end)
    elif "from" not in query.given:
        span = sunlit_day(snapshot).day
    elif not query.given.keys() & {"to", "through"}:
        span = Span(span.start, span.start + DAY)
    span = snapshot.calendar.widen(span, Period.MINUTE)
    name = query.choice("period", Period)
    period = Period(name) if name else None
    if period and max_record_count(span, period) > MAX_POINTS:
        raise BadRequest(
            f"period: {formatting.PERIODS[period].lower()} over this span would give more than "
            f"{MAX_POINTS:,} points. Choose a longer period, or a shorter span."
        )
    return HistoryView(span, period, query.choice("instrument", energy_instruments(snapshot)))


def energy_instruments(snapshot: Snapshot) -> list[str]:
    """Return the instruments that have energy totals."""
    return [
        name for name in snapshot.recipe.sensors if name in irradiance_quantities(snapshot.recipe)
    ]


def navigation_links(view: HistoryView, snapshot: Snapshot) -> dict[str, Any]:
    """Return the links to neighbouring views. No link leads beyond the archive's data."""
    calendar, span, data_span = snapshot.calendar, view.span, snapshot.data_span or view.span

    def url_for_span(other: Span, period: Period | None = None) -> str:
        return replace(view, span=other, period=period).url(snapshot)

    inside = max(min(span.end - 1, snapshot.latest), span.start)
    by_unit = {unit: _unit_at(inside, unit, calendar) for unit in _SPAN_UNITS}
    by_unit["all"] = calendar.widen(data_span, Period.DAY)
    before, after = _neighbours(span, calendar)
    has_earlier, has_later = data_span.start < span.start, span.end < data_span.end
    return {
        "units": {unit: url_for_span(each) for unit, each in by_unit.items()},
        "unit": next((unit for unit, each in by_unit.items() if each == span), None),
        "earlier": url_for_span(before.within(ALL_TIME), view.period) if has_earlier else None,
        "later": url_for_span(after.within(ALL_TIME), view.period) if has_later else None,
    }


def chart_values(view: HistoryView, snapshot: Snapshot) -> dict[str, Any]:
    """Return the template's values for the view's charts and energy."""
    span, (main, *small) = view.span, charts.mean_charts(snapshot.recipe)
    period = view.period or _period_with_records(snapshot, span)
    is_long = _default_period(span) is not Period.MINUTE
    # Over several days, the main chart's period is too fine for small charts and dotted lines.
    small_period = _COARSER_PERIOD.get(period, period) if is_long and not view.period else period
    days = snapshot.calendar.widen(span, Period.DAY)
    return {
        "has_data": snapshot.has_records(Period.DAY, days) or _has_estimate(snapshot, days),
        "energy": energy_summary(snapshot, span),
        "cards": make_cards(snapshot, [main], period, span)
        + make_cards(snapshot, small, small_period, span),
        "starts_hidden": [charts.CLEAR_SKY] if is_long and period in _COARSER_PERIOD else [],
        "energy_cards": _energy_cards(view, snapshot),
    }


def _has_estimate(snapshot: Snapshot, days: Span) -> bool:
    rows = snapshot.best_rows(BestPeriod.DAY, days) if snapshot.has_best else []
    return any(row["ghi_wh"] is not None for row in rows)


def _period_with_records(snapshot: Snapshot, span: Span) -> Period:
    """Return the span's default period, or a longer one if the samples are too long for it."""
    default, periods = _default_period(span), list(Period)
    candidates = periods[periods.index(default) : periods.index(Period.DAY)]
    return next((period for period in candidates if snapshot.has_records(period, span)), default)


def _energy_cards(view: HistoryView, snapshot: Snapshot) -> list[ChartCard]:
    recipe, name = snapshot.recipe, view.instrument
    series = list(charts.components(recipe).values())
    if name := name or (None if series else next(iter(energy_instruments(snapshot)), None)):
        series = [charts.ChartSeries(name, name, recipe.sensors[name].role)]
    days = snapshot.calendar.widen(view.span, Period.DAY)
    count, cards = (days.end - days.start) // DAY, []
    if not series or count < 3:
        return []
    is_best = snapshot.has_best and not name
    if _default_period(days) is not Period.MONTH:
        cards += make_cards(
            snapshot, [charts.energy_chart("daily", series, is_best)], Period.DAY, days
        )
    if count > 31:
        cards += make_cards(
            snapshot, [charts.energy_chart("monthly", series, is_best)], Period.MONTH, days
        )
    if count >= 14:
        end = min(days.end, snapshot.calendar.period_at(snapshot.latest, Period.DAY).end)
        mapped = days if count <= _MAX_HEAT_MAP_DAYS else Span(end - _MAX_HEAT_MAP_DAYS * DAY, end)
        is_fine = count <= 93 and snapshot.has_records(Period.QUARTER, mapped)
        period = Period.QUARTER if is_fine else Period.HOUR
        title = formatting.span_title(mapped, snapshot.calendar)
        note = f"{formatting.PERIODS[period]} as measured, {title}"
        cards += make_cards(snapshot, [charts.heat_map(series[0], note)], period, mapped)
    return cards


def _default_period(span: Span) -> Period:
    length = span.end - span.start
    return next(
        (period for period, longest in _LONGEST_SPAN.items() if length <= longest), Period.MONTH
    )


def _unit_at(instant: int, unit: str, calendar: Calendar) -> Span:
    """Return the calendar day, month or year of an instant, or the week that ends on its day."""
    if unit == "year":
        year = calendar.local(instant).replace(month=1, day=1, hour=0, minute=0, second=0)
        return Span(calendar.instant(year), calendar.instant(year.replace(year=year.year + 1)))
    if unit == "week":
        end = calendar.period_at(instant, Period.DAY).end
        return Span(end - 7 * DAY, end)
    return calendar.period_at(instant, Period(unit))


def _unit_of(span: Span, calendar: Calendar) -> str | None:
    return next(
        (unit for unit in _SPAN_UNITS if _unit_at(span.end - 1, unit, calendar) == span), None
    )


def _neighbours(span: Span, calendar: Calendar) -> tuple[Span, Span]:
    """Return the previous and the next span of the same kind."""
    if (unit := _unit_of(span, calendar)) in ("month", "year"):
        return _unit_at(span.start - 1, unit, calendar), _unit_at(span.end, unit, calendar)
    length = span.end - span.start
    return Span(span.start - length, span.start), Span(span.end, span.end + length)
