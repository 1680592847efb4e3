"""The energy totals that the Now and History pages show for a span of whole days."""

from typing import NamedTuple

from station.config.columns import irradiance_quantities
from station.estimate.columns import COMPONENTS
from station.periods import DAY, PERIOD_SECONDS, BestPeriod, Period, Span, merge_spans
from station.roles import COMPONENT_ROLES
from station.web.charts import ChartSeries, key_series
from station.web.snapshot import Snapshot

_MAX_DAYS = 366


class EnergyTotal(NamedTuple):
    series: ChartSeries
    wh: float | None
    is_partial: bool = False  # the sum has gaps, so the true total is at least this much
    sunlit_coverage: float | None = None
    # Only the best estimate has these two.
    measured_share: float | None = None
    uncertainty_wh: float | None = None


class EnergySummary(NamedTuple):
    totals: list[EnergyTotal]
    is_open: bool
    kt: float | None
    faulty_seconds: int  # the best estimate replaces faulty readings, and records include them
    is_best: bool = False


def energy_summary(snapshot: Snapshot, span: Span) -> EnergySummary | None:
    """Return the totals of a span, or None unless it is 1 to 366 whole days with irradiance."""
    calendar = snapshot.calendar
    shown = [
        each
        for each in key_series(snapshot.recipe)
        if each.column in irradiance_quantities(snapshot.recipe)
    ]
    is_days = calendar.widen(span, Period.DAY) == span and span.end - span.start <= _MAX_DAYS * DAY
    if not (shown and is_days):
        return None
    period = next((p for p in Period if calendar.period_at(span.start, p) == span), None)
    columns = [f"{each.column}_{part}" for each in shown for part in ("wh", "sunlit_coverage")]
    record = snapshot.record_at(span.start, period, [*columns, "kt"]) if period else None
    is_open = snapshot.latest + 1 < span.end
    if best := _best_totals(snapshot, span):
        totals = best
    elif not snapshot.has_records(Period.DAY, span):
        return None
    elif record and not is_open:
        totals = [
            EnergyTotal(s, record[f"{s.column}_wh"], False, record[f"{s.column}_sunlit_coverage"])
            for s in shown
        ]
    else:  # an open record's total is for its whole period, and is missing until near its end
        totals = [_sum_of_closed(snapshot, series, span) for series in shown]
    kt = record["kt"] if record else None
    return EnergySummary(totals, is_open, kt, _faulty_seconds(snapshot, shown, span), bool(best))


def _best_totals(snapshot: Snapshot, span: Span) -> list[EnergyTotal]:
    """Return the best estimate's totals, or none if it has no total within the span.

    A day, a month or a year has its own total. Otherwise the days that have one are added up.
    """
    if not (snapshot.has_best and snapshot.data_span):
        return []
    calendar, totals = snapshot.calendar, []
    period = next((p for p in BestPeriod if p.containing(span.start, calendar) == span), None)
    whole = snapshot.best_rows(period, span) if period else []
    day_count = -((span.start - min(span.end, snapshot.latest + 1)) // DAY)
    for x, role in zip(COMPONENTS, COMPONENT_ROLES, strict=True):
        series, wh = ChartSeries(x, role.capitalize(), role), f"{x}_wh"
        rows = [row for row in whole if row[wh] is not None]
        is_partial = False
        if not rows:
            rows = [row for row in snapshot.best_rows(BestPeriod.DAY, span) if row[wh] is not None]
            is_partial = len(rows) < day_count
        if not rows:
            totals.append(EnergyTotal(series, None))
            continue
        # An open period has a total even if the station began within it.
        is_partial |= any(r["open"] and r["start_unix"] < snapshot.data_span.start for r in rows)
        total = sum(row[wh] for row in rows)
        measured = sum(row[wh] * row[f"{x}_measured_share"] for row in rows)
        share = measured / total if total else None
        margin = None if is_partial else sum(row[f"{wh}_uncertainty"] for row in rows)
        totals.append(EnergyTotal(series, total, is_partial, None, share, margin))
    return totals if any(total.wh is not None for total in totals) else []


def _faulty_seconds(snapshot: Snapshot, shown: list[ChartSeries], span: Span) -> int:
    """Return how much of the span lies within a fault of one of the shown instruments."""
    names = [series.column for series in shown]
    faults = merge_spans(
        Span(event.start, event.end or snapshot.latest + 1).within(span)
        for event in snapshot.faults(span)
        if snapshot.affects(event, names)
    )
    return sum(fault.end - fault.start for fault in faults)


def _sum_of_closed(snapshot: Snapshot, series: ChartSeries, span: Span) -> EnergyTotal:
    """Add up the finished days, and the finished 15-minute records of the current day."""
    values: list[float] = []
    start, has_gaps = span.start, False
    for period in (Period.DAY, Period.QUARTER):
        end = snapshot.calendar.period_at(snapshot.latest + 1, period).start
        closed = Span(start, end).within(span)
        totals = [wh for (wh,) in snapshot.rows(period, closed, [f"{series.column}_wh"])]
        found = [wh for wh in totals if wh is not None]
        has_gaps |= len(found) * PERIOD_SECONDS[period] < closed.end - closed.start
        values, start = values + found, end
    return EnergyTotal(series, sum(values) if values else None, has_gaps)
