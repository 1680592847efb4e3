"""The work of `station report summary`: reading a period month by month, and making its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from station.analysis import Study, summary
from station.analysis.monthly_means import bsrn_monthly_mean
from station.analysis.summary import COMPONENTS, Minutes, Row
from station.archive import Archive, best, events, frames, notes, views
from station.archive.extent import sample_span
from station.cli.studies import StudyRunner
from station.config import Config, Recipe
from station.diagnosis.concerns import concerned_instruments
from station.estimate.columns import Source
from station.events import Event, FaultFamily
from station.operator_log import EntryKind
from station.periods import (
    ALL_TIME,
    DAY,
    MINUTE,
    PERIOD_SECONDS,
    BestPeriod,
    Calendar,
    Period,
    Span,
)
from station.roles import Role
from station.samples import Floats, Ints, Mask
from station.solar.position import Sun, sun_at
from station.status import maintenance

_MAX_DAYS_LISTED = 31
_BSRN_ROLES = (*COMPONENTS.values(), Role.REFLECTED, Role.LONGWAVE_DOWN, Role.LONGWAVE_UP)
_SOURCES = [*(source.name.lower() for source in Source), "missing"]
_TIMES = ("start", "end", "time", "from", "until")
# The columns of the tables that can be empty.
_COLUMNS = {
    "faults": "id kind instrument start end verdict ghi_cost_kwh dni_cost_kwh dhi_cost_kwh message",
    "bsrn": "month instrument mean",
    "calibrations": "instrument model serial from until due sensitivity uncertainty_percent",
    "maintenance": "task instrument interval_days times_done longest_gap_days days_overdue "
    "share_kept",
    "log": "id time end entry instruments author text",
}


def summary_span(given: Span, data: Span, calendar: Calendar) -> Span:
    """Return the whole days to summarise. The default is the data's only month or its newest year.

    `data` is the span of the samples within `given`, and supplies an end that is not given.
    """
    # Data that is filed by UTC days reaches some hours into the month before or after.
    core = Span(data.start + DAY // 2, data.end - DAY // 2) or data
    if given == ALL_TIME:
        month = calendar.period_at(core.end - 1, Period.MONTH)
        is_one_month = month.start <= core.start
        return month if is_one_month else BestPeriod.YEAR.containing(core.end - 1, calendar)
    months = calendar.widen(core, Period.MONTH)
    start = months.start if given.start == ALL_TIME.start else given.start
    end = months.end if given.end == ALL_TIME.end else given.end
    return calendar.widen(Span(start, end) or data, Period.DAY)


def read_summary(runner: StudyRunner, config: Config, span: Span, now: float) -> Study:
    """Summarise whole days. Time before the first sample and after the last is not counted."""
    archive, calendar = runner.archive, runner.recipe.site.calendar
    best.require(archive)
    if best.is_behind(archive, span):
        runner.add_warning(f"At present {best.BEHIND}")
    data = sample_span(archive, ALL_TIME) or span
    days, present = calendar.widen(data, Period.DAY), max(int(now) // MINUTE * MINUTE, data.end)
    # A station with a logger should be measuring now, so the time since its last sample counts.
    end = present if runner.recipe.loggers else min(days.end, present)
    elapsed = span.within(Span(days.start, end))
    if elapsed != span:
        first, last = (calendar.iso(edge)[:10] for edge in (elapsed.start, elapsed.end - 1))
        if elapsed.end != calendar.widen(elapsed, Period.DAY).end:
            last += f" at {calendar.local(elapsed.end):%H:%M}"
        runner.add_warning(f"The period is not complete. This summary covers {first} to {last}.")
    return _Summariser(archive, config, runner.recipe, span, elapsed).study()


@dataclass(frozen=True)
class _Summariser:
    """Reads the summary of `span`, of which `elapsed` is the part in which the station ran."""

    archive: Archive
    config: Config
    recipe: Recipe
    span: Span
    elapsed: Span

    def study(self) -> Study:
        calendar, found = self.recipe.site.calendar, events.read(self.archive, self.span)
        by_day = self.span.end - self.span.start <= _MAX_DAYS_LISTED * DAY
        months: list[pd.DataFrame] = []
        days: list[Row] = []
        costs: dict[str, dict[str, float]] = {event.id: {} for event in found}
        sources = pd.DataFrame(0, list(COMPONENTS), _SOURCES)
        for month in self._parts(self.span, Period.MONTH):
            minutes = self._minutes(month.within(self.elapsed))
            sources = sources.add(summary.source_counts(minutes), fill_value=0)
            for event in found:
                for x, cost in self._costs(event, minutes).items():
                    costs[event.id][x] = costs[event.id].get(x, 0) + cost
            is_whole = month == calendar.period_at(month.start, Period.MONTH)
            if by_day or not is_whole:
                days += (own := self._totals(minutes, month, Period.DAY))
            if is_whole:
                months.append(pd.DataFrame(self._totals(minutes, month, Period.MONTH)))
            else:
                months.append(summary.add_up(pd.DataFrame(own), month.start, None))

        by_month, is_year = pd.concat(months), BestPeriod.YEAR.containing(self.span.start, calendar)
        year = best.newest(self.archive, BestPeriod.YEAR, self.span) if is_year == self.span else []
        totals = summary.add_up(by_month, self.span.start, next(iter(year), None))
        sunlit = int(sources.loc["ghi"].sum())
        shares = sources.loc[list(COMPONENTS), _SOURCES] / (sunlit or np.nan)
        name, parts = ("days", pd.DataFrame(days)) if by_day else ("months", by_month)
        tables = {
            "totals": summary.with_shares(totals),
            name: summary.with_shares(parts[parts["start"] < self.elapsed.end]),
            "sources": shares.rename_axis("component").reset_index(),
            "availability": summary.availability(
                *self._coverages(), self.recipe, sunlit, self.elapsed
            ),
        }
        rows = {
            "faults": [_fault_row(event, costs[event.id]) for event in found],
            "bsrn": list(self._bsrn_means()),
            "calibrations": summary.calibrations(self.recipe, self.span),
            "maintenance": list(self._maintenance()),
            "log": list(self._log()),
        }
        tables |= {key: pd.DataFrame(rows[key], columns=_COLUMNS[key].split()) for key in rows}
        return Study({key: _with_times(table, calendar) for key, table in tables.items()})

    def _parts(self, span: Span, period: Period) -> Iterator[Span]:
        start = span.start
        while start < span.end:
            yield (part := self.recipe.site.calendar.period_at(start, period).within(span))
            start = part.end

    def _sun(self, starts: Ints) -> Sun:
        site = self.recipe.site
        return sun_at(starts + MINUTE // 2, site.latitude, site.longitude, site.elevation)

    def _minutes(self, span: Span) -> Minutes:
        starts = np.arange(span.start, span.end, MINUTE)
        is_sunlit = self._sun(starts).is_up if span else np.zeros(0, dtype=bool)
        columns = [*COMPONENTS, *(f"{x}_source" for x in COMPONENTS)]
        rows = _by_start(frames.read_best(self.archive, BestPeriod.MINUTE, span, columns), starts)
        names = summary.instruments(self.recipe)
        readings = self._readings(span, list(names.values()), starts, is_sunlit)
        return Minutes(
            starts,
            is_sunlit,
            {x: rows[x].to_numpy(float) for x in COMPONENTS},
            {
                x: rows[f"{x}_source"].astype(object).fillna("missing").to_numpy()
                for x in COMPONENTS
            },
            {x: readings.get(names.get(x, ""), np.full(len(starts), np.nan)) for x in COMPONENTS},
        )

    def _usable_minutes(self, span: Span, names: Sequence[str], starts: Ints) -> dict[str, Floats]:
        columns = [*names, *(f"{name}_quality" for name in names)]
        rows = _by_start(frames.read(self.archive, Period.MINUTE, span, columns), starts)
        return {n: rows[n].mask(rows[f"{n}_quality"] == "bad").to_numpy(float) for n in names}

    def _readings(
        self, span: Span, names: Sequence[str], starts: Ints, is_sunlit: Mask
    ) -> dict[str, Floats]:
        """Return each sunlit minute's reading, which is a longer record's if it has no minutes."""
        values = self._usable_minutes(span, names, starts)
        for period in (Period.QUARTER, Period.HOUR) if span else ():
            columns = [f"{name}_{part}" for name in names for part in ("wh", "sunlit_coverage")]
            which = (starts - span.start) // PERIOD_SECONDS[period]
            first = span.start + which * PERIOD_SECONDS[period]
            rows = _by_start(frames.read(self.archive, period, span, columns), first)
            sunlit = np.maximum(np.bincount(which, is_sunlit), 1)[which]
            for name in names:
                has_none = np.bincount(which, np.isfinite(values[name]))[which] == 0
                mean = rows[f"{name}_wh"].to_numpy(float) * 60 / sunlit
                is_whole = rows[f"{name}_sunlit_coverage"].to_numpy(float) == 1
                values[name] = np.where(has_none & is_whole, mean, values[name])
        return {name: np.where(is_sunlit, each, np.nan) for name, each in values.items()}

    def _totals(self, minutes: Minutes, span: Span, period: Period) -> list[Row]:
        names = summary.instruments(self.recipe).values()
        columns = [f"{name}_{part}" for name in names for part in ("wh", "wh_uncertainty")]
        columns.append("open")
        rows: list[Row] = []
        for part in self._parts(span, period):
            estimate = next(iter(best.newest(self.archive, BestPeriod(period), part)), None)
            stored = list(views.rows(self.archive, period, part, columns))
            record = dict(zip(columns, stored[0], strict=True)) if stored else None
            rows += summary.total_rows(minutes, part, estimate, record, self.recipe)
        return rows

    def _coverages(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Read the coverage and flags of the days, and of the shortest records that have them."""
        wanted = ("_coverage", "sunlit_minutes", "_flag_bits", "_unix")
        columns = [n for n in views.column_names(self.archive, Period.HOUR) if n.endswith(wanted)]
        days, hours, quarters = (
            frames.read(self.archive, period, self.span, columns)
            for period in (Period.DAY, Period.HOUR, Period.QUARTER)
        )
        return days, quarters if len(quarters) >= len(hours) else hours

    def _costs(self, event: Event, minutes: Minutes) -> dict[str, float]:
        """Return what an event cost in each component whose reference it concerns."""
        is_gap = event.kind.spec.family is FaultFamily.GAP
        names = concerned_instruments(event, self.recipe)
        if is_gap:
            names = [event.instrument] if event.instrument else list(self.recipe.sensors)
        if event.verdict == EntryKind.DISMISSED:
            return {}
        return {
            x: summary.fault_cost(minutes, event.span, x, is_gap)
            for x, name in summary.instruments(self.recipe).items()
            if name in names
        }

    def _bsrn_means(self) -> Iterator[Row]:
        """Yield the means of the UTC months that are named like the span's whole, ended months."""
        calendar = self.recipe.site.calendar
        roles = {name: role for role in _BSRN_ROLES if (name := self.recipe.reference(role))}
        for month in self._parts(self.elapsed, Period.MONTH):
            if month == calendar.period_at(month.start, Period.MONTH):
                utc = Span(month.start + calendar.offset, month.end + calendar.offset)
                sun = self._sun(starts := np.arange(*utc, MINUTE))
                for name, values in self._usable_minutes(utc, list(roles), starts).items():
                    mean = bsrn_monthly_mean(starts, values, sun, roles[name])
                    yield {"month": calendar.iso(month.start)[:7], "instrument": name, "mean": mean}

    def _maintenance(self) -> Iterator[Row]:
        planned, log = maintenance.schedules(self.config), notes.read(self.archive)
        calendar = self.recipe.site.calendar
        for kept in maintenance.intervals_kept(planned, log, self.elapsed, calendar):
            yield kept._asdict() | {
                "task": kept.schedule.noun,
                "interval_days": kept.schedule.days,
                "share_kept": kept.share_kept,
            }

    def _log(self) -> Iterator[Row]:
        for entry in sorted(notes.read(self.archive, self.span), key=lambda entry: entry.time):
            yield {
                "id": entry.id,
                "time": entry.time,
                "end": None if entry.is_task else entry.span.end,
                "entry": entry.summary,
                "instruments": entry.subject,
                "author": entry.author,
                "text": entry.text,
            }


def _fault_row(event: Event, costs: dict[str, float]) -> Row:
    return event._asdict() | {
        "kind": event.kind.value,
        **{f"{x}_cost_kwh": costs.get(x, np.nan) for x in COMPONENTS},
    }


def _by_start(rows: pd.DataFrame, starts: Ints) -> pd.DataFrame:
    return rows.set_axis(rows.index.as_unit("s").asi8).reindex(starts)


def _with_times(table: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Write a table's instants in ISO 8601, in the site's standard time."""
    times = {
        name: [None if pd.isna(instant) else calendar.iso(instant) for instant in table[name]]
        for name in _TIMES
        if name in table
    }
    return table.assign(**times).reset_index(drop=True)
