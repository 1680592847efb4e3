"""Read the inputs of the best estimate, and store its results. Only what differs is written."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from station.archive import best, matrices, sync_state, views
from station.archive.best import IDS_PER_SECOND, PERIOD_CODES
from station.archive.best_rows import EstimateRows, TotalRows
from station.archive.database import Archive, quoted
from station.config import Recipe
from station.config.columns import FLAG_BITS, Subject
from station.estimate import totals
from station.estimate.readings import MINUTES, UNSOUND, Layer, instruments
from station.estimate.summary import DaySummary
from station.estimate.totals import QUARTER_MINUTES, SUM_COUNT
from station.periods import DAY, MINUTE, BestPeriod, Period, Span
from station.samples import Floats, Ints, Mask

_IN_SPAN = "start_unix >= ? AND start_unix < ?"
_UPDATED = ["digest", "open", "minutes", *best.TOTAL_COLUMNS, "sums"]
# An update in place leaves the page of the index unwritten, which a replacement would not.
_UPSERT_TOTALS = (
    f"INSERT INTO best_totals VALUES ({', '.join('?' * (3 + len(_UPDATED)))}) "
    f"ON CONFLICT (id) DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _UPDATED)}"
)


# Inputs


def write_long_samples(archive: Archive, days: Span, by_day: Mapping[int, Sequence[Layer]]) -> None:
    """Replace the stored layers of some days. The records hold those of a minute."""
    archive.run("DELETE FROM best_long_samples WHERE start >= ? AND start < ?", days)
    rows = [
        (day, seconds, zlib.compress(np.array([value, failed], dtype="<f8").tobytes(), 1))
        for day, layers in by_day.items()
        for seconds, value, failed in layers
        if seconds > MINUTE
    ]
    archive.run_many("INSERT INTO best_long_samples VALUES (?, ?, ?)", rows)


def read_layers(archive: Archive, recipe: Recipe, day: int) -> list[Layer]:
    """Read a day's samples of the GHI, DNI and DHI instruments, the shortest first."""
    names = instruments(recipe)

    def by_minute(columns: list[str], condition: str, default: float) -> Floats:
        sql = f"SELECT {', '.join(['start_unix', *columns])} FROM {views.view_name(Period.MINUTE)}"
        sql += f" WHERE {_IN_SPAN} AND {condition}"
        stored = matrices.select(archive, sql, [day, day + DAY], 1 + len(columns))
        matrix = np.full((len(columns), MINUTES), float(default))
        matrix[:, (stored[0].astype(np.int64) - day) // MINUTE] = stored[1:]
        return matrix

    value = by_minute([*map(quoted, names)], "1", np.nan)
    flags = [f"ifnull({quoted(FLAG_BITS.name_for(Subject(name)))}, 0)" for name in names]
    # Fetching is slower than testing, and the estimate reads no other flags than these.
    is_unsound = f"({' | '.join(['0', *flags])}) & {int(UNSOUND)}"
    failed = by_minute(flags, is_unsound, 0).astype(np.int64)
    layers = [Layer(MINUTE, value, failed)]
    sql = "SELECT seconds, samples FROM best_long_samples WHERE start = ? ORDER BY seconds"
    for seconds, blob in archive.rows(sql, [day]):
        means, bits = np.frombuffer(zlib.decompress(blob), "<f8").reshape(2, -1, DAY // seconds)
        layers.append(Layer(seconds, means, bits.astype(np.int64)))
    return layers


def recorded_days(archive: Archive, span: Span) -> set[int]:
    """Return the starts of the days in `span` that have records."""
    sql = f"SELECT start_unix FROM {views.table_name(Period.DAY)} WHERE {_IN_SPAN}"
    return {start for (start,) in archive.rows(sql, span)}


# Summaries


def read_summaries(archive: Archive, span: Span) -> dict[int, DaySummary]:
    sql = "SELECT start, summary FROM best_summaries WHERE start >= ? AND start < ?"
    return {start: DaySummary.from_bytes(stored) for start, stored in archive.rows(sql, span)}


def summarised_days(archive: Archive, span: Span) -> set[int]:
    sql = "SELECT start FROM best_summaries WHERE start >= ? AND start < ?"
    return {start for (start,) in archive.rows(sql, span)}


def neighbouring_days(archive: Archive, day: int) -> list[int]:
    """Return the nearest day with a summary on each side, however far away it is."""
    sql = "SELECT max(start) FROM best_summaries WHERE start < ?1 UNION ALL "
    sql += "SELECT min(start) FROM best_summaries WHERE start > ?1"
    return [start for (start,) in archive.rows(sql, [day]) if start is not None]


def write_summary(archive: Archive, day: int, summary: DaySummary | None) -> bool:
    """Store a day's summary, or delete it. Return whether that changed anything."""
    new = summary and summary.to_bytes()
    if new == archive.value("SELECT summary FROM best_summaries WHERE start = ?", [day]):
        return False
    archive.run("DELETE FROM best_summaries WHERE start = ?", [day])
    if new:
        archive.run("INSERT INTO best_summaries VALUES (?, ?)", [day, new])
    return True


# Estimates


def first_day_of_interest(archive: Archive, span: Span, reach: int, sampled: Span) -> int | None:
    """Return the first day in `span` that has an estimate, or may be due one.

    Such a day is within reach of a summary, and among the days `sampled`.
    """
    summarised = archive.value(
        "SELECT min(start) FROM best_summaries WHERE start >= ?", [span.start - reach]
    )
    estimated = archive.value(
        "SELECT min(start_unix) FROM best_totals WHERE period = ? AND start_unix >= ?",
        [PERIOD_CODES[BestPeriod.DAY], span.start],
    )
    days = [estimated]
    if summarised is not None:
        due = max(summarised - reach, span.start, sampled.start)
        days += [due] if due < sampled.end else []
    return min((day for day in days if day is not None and day < span.end), default=None)


def write_days(archive: Archive, rows: EstimateRows, extent: Span) -> None:
    """Store the days' minutes, quarter-hours and hours, and their own totals."""
    changed = _write_totals(archive, rows.quarters)
    _write_totals(archive, rows.hours)
    _write_totals(archive, rows.days)

    starts, span = rows.starts, rows.days.span
    due = changed.repeat(QUARTER_MINUTES) & (starts >= extent.start) & (starts < extent.end)
    for outside in (Span(span.start, extent.start), Span(extent.end, span.end)):
        _delete(archive, BestPeriod.MINUTE, outside.within(span))
    if due.any():
        _queue(archive, BestPeriod.MINUTE, starts[due], MINUTE, np.isnan(rows.value[0, due]))
        parts = starts[None, due], rows.value[:, due], rows.words[None, due]
        matrices.insert(archive, "INSERT OR REPLACE INTO best_minutes", parts)


def delete_day(archive: Archive, day: int) -> None:
    for period in (BestPeriod.MINUTE, BestPeriod.QUARTER, BestPeriod.HOUR, BestPeriod.DAY):
        _delete(archive, period, Span(day, day + DAY))


def write_month_and_year(archive: Archive, recipe: Recipe, instant: int, extent: Span) -> None:
    """Add up the month that contains `instant` from its days, and the year from its months."""
    calendar = recipe.site.calendar
    first_day = calendar.period_at(extent.start, Period.DAY).start
    for period, part in ((BestPeriod.MONTH, BestPeriod.DAY), (BestPeriod.YEAR, BestPeriod.MONTH)):
        span = period.containing(instant, calendar)
        sql = f"SELECT sums FROM best_totals WHERE period = ? AND {_IN_SPAN} ORDER BY start_unix"
        if stored := b"".join(sums for (sums,) in archive.rows(sql, [PERIOD_CODES[part], *span])):
            parts = np.frombuffer(stored, "<f8").reshape(-1, SUM_COUNT, 3)
            sums = totals.long_period_sums(parts, span, extent, first_day)
            starts, seconds = np.array([span.start]), span.end - span.start
            _write_totals(archive, TotalRows.of(period, seconds, starts, sums, extent))
        else:
            _delete(archive, period, span)


def _write_totals(archive: Archive, rows: TotalRows) -> Mask:
    """Store the totals that differ from the stored ones, and mark those."""
    period, seconds, starts, digests, cells, sums = rows
    code, is_empty = PERIOD_CODES[period], cells[1] == 0
    sql = f"SELECT start_unix, digest FROM best_totals WHERE period = ? AND {_IN_SPAN}"
    stored = dict(archive.rows(sql, [code, *rows.span]))
    for start in stored.keys() & starts[is_empty].tolist():
        _delete(archive, period, Span(start, start + seconds))
    differs = digests != [stored.get(start, 0) for start in starts.tolist()]
    if (due := differs & ~is_empty).any():
        _queue(archive, period, starts[due], seconds, np.isnan(cells[2, due]))
        ids = (starts + seconds) * IDS_PER_SECOND + code
        keys = np.array([ids, np.full(len(ids), code), starts, digests])
        numbers = matrices.to_rows([keys[:, due], cells[:, due]])
        kept = (None if sums is None else sums[i].tobytes() for i in np.flatnonzero(due))
        archive.run_many(_UPSERT_TOTALS, [(*a, b) for a, b in zip(numbers, kept, strict=True)])
    return np.asarray(due)


def _delete(archive: Archive, period: BestPeriod, span: Span) -> None:
    if span:
        source = "best_minutes WHERE"
        if period is not BestPeriod.MINUTE:
            source = f"best_totals WHERE period = {PERIOD_CODES[period]} AND"
        sql = f"DELETE FROM {source} {_IN_SPAN} RETURNING start_unix"
        if starts := [start for (start,) in archive.rows(sql, span)]:
            deleted = Span(min(starts), max(starts) + 1)
            sync_state.queue_deletion(archive, sync_state.BestTable(period), deleted)


def _queue(archive: Archive, period: BestPeriod, starts: Ints, seconds: int, lacks: Mask) -> None:
    """Queue rows for InfluxDB, before they are stored. `lacks` marks those that have no value.

    The three components have values together or not at all, so GHI stands for them.
    """
    if not sync_state.target(archive):
        return
    table = sync_state.BestTable(period)
    # Rows more than a day apart are queued separately, so that the days between are not sent.
    for part in np.split(np.arange(len(starts)), np.flatnonzero(np.diff(starts) > DAY) + 1):
        span = Span(int(starts[part[0]]), int(starts[part[-1]]) + seconds)
        sync_state.queue_changed(archive, table, span)
        if lacking := starts[part][lacks[part]].tolist():
            sql = f"SELECT start_unix FROM {table} WHERE ghi NOTNULL AND {_IN_SPAN}"
            if lost := {start for (start,) in archive.rows(sql, span)}.intersection(lacking):
                sync_state.queue_deletion(archive, table, Span(min(lost), max(lost) + 1))
