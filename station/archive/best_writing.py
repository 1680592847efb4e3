"""Read the inputs of the best estimate, and store its results. Only what differs is written."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from station.archive import best, raw, records, sync_state, views
from station.archive.best import IDS_PER_SECOND, PERIOD_CODES
from station.archive.database import Archive, quoted
from station.config import Recipe
from station.config.columns import FLAG_BITS, Subject
from station.estimate import totals
from station.estimate.readings import MINUTES, DayReadings, Layer, instruments
from station.estimate.replacing import DayEstimate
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
    """Replace the samples of some days that are longer than a minute."""
    archive.run("DELETE FROM best_long_samples WHERE start >= ? AND start < ?", days)
    rows = [
        (day, seconds, zlib.compress(np.array([value, failed], dtype="<f8").tobytes(), 1))
        for day, layers in by_day.items()
        for seconds, value, failed in layers
    ]
    archive.run_many("INSERT INTO best_long_samples VALUES (?, ?, ?)", rows)


def read_layers(archive: Archive, recipe: Recipe, day: int) -> list[Layer]:
    """Read a day's samples of the GHI, DNI and DHI instruments, the shortest first."""
    names = instruments(recipe)
    flags = [f"ifnull({quoted(FLAG_BITS.name_for(Subject(name)))}, 0)" for name in names]
    columns = ["start_unix", *map(quoted, names), *flags]
    sql = f"SELECT {', '.join(columns)} FROM {views.view_name(Period.MINUTE)} WHERE {_IN_SPAN}"
    stored = raw.rows_to_matrix(archive.rows(sql, [day, day + DAY]), len(columns))
    slots = (stored[0].astype(np.int64) - day) // MINUTE
    value, failed = (
        np.full((len(names), MINUTES), np.nan),
        np.zeros((len(names), MINUTES), np.int64),
    )
    value[:, slots], failed[:, slots] = np.split(stored[1:], 2)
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


def write_day(archive: Archive, day: DayReadings, estimate: DayEstimate, extent: Span) -> None:
    """Store a day's minutes, quarter-hours and hours, and its own total."""
    span = Span(day.start, day.start + DAY)
    words, quarters = _packed(estimate), totals.quarter_sums(day, estimate, extent)
    cells = np.vstack([np.nan_to_num(estimate.value).view(np.int64), words]).T.copy()
    contents = cells.reshape(len(quarters), -1)
    changed = _write_totals(archive, BestPeriod.QUARTER, span, quarters, extent, contents)
    _write_totals(archive, BestPeriod.HOUR, span, totals.combine(quarters, 4), extent)
    _write_totals(archive, BestPeriod.DAY, span, totals.day_sums(quarters), extent)

    starts = day.minute_starts
    due = changed.repeat(QUARTER_MINUTES)
    due &= (starts >= extent.start) & (starts < extent.end)
    for outside in (Span(span.start, extent.start), Span(extent.end, span.end)):
        _delete(archive, BestPeriod.MINUTE, outside.within(span))
    if due.any():
        changed_span = Span(int(starts[due][0]), int(starts[due][-1]) + MINUTE)
        lacking = starts[due & np.isnan(estimate.value[0])]
        _queue(archive, BestPeriod.MINUTE, changed_span, lacking)
        archive.run_many(
            "INSERT OR REPLACE INTO best_minutes VALUES (?, ?, ?, ?, ?)",
            raw.matrices_to_rows(starts[None, due], estimate.value[:, due], words[None, due]),
        )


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
            _write_totals(archive, period, span, sums, extent)
        else:
            _delete(archive, period, span)


def _packed(estimate: DayEstimate) -> Ints:
    steps = np.rint(totals.minute_uncertainty(estimate) * best.UNCERTAINTY_STEPS)
    steps = np.minimum(steps, 2**best.UNCERTAINTY_BITS - 1).astype(np.int64)
    index = np.arange(3)[:, None]
    fields = estimate.source << index * best.SOURCE_BITS
    fields |= steps << 3 * best.SOURCE_BITS + index * best.UNCERTAINTY_BITS
    return np.asarray(np.bitwise_or.reduce(fields))


def _write_totals(
    archive: Archive,
    period: BestPeriod,
    span: Span,
    sums: Floats,
    extent: Span,
    contents: Ints | None = None,
) -> Mask:
    """Store the equal periods that fill `span`, and mark those that changed.

    `contents` has a row for each period, with anything else that its digest must cover.
    """
    seconds, code = (span.end - span.start) // len(sums), PERIOD_CODES[period]
    starts = np.arange(span.start, span.end, seconds)
    is_open = (starts + seconds > extent.end).astype(float)
    found = totals.totals(sums, is_open)
    cells = np.vstack([is_open, *found])
    cells[np.isnan(cells)] = np.nan  # one bit pattern for every NaN
    covered = sums.reshape(len(sums), -1).view(np.int64) if contents is None else contents
    # A digest of six bytes is the most that SQLite stores in less than eight.
    digests = records.digests(np.vstack([starts, cells.view(np.int64), covered.T])) >> 16
    sql = f"SELECT start_unix, digest FROM best_totals WHERE period = ? AND {_IN_SPAN}"
    stored = dict(archive.rows(sql, [code, *span]))
    for start in stored.keys() & starts[found.minutes == 0].tolist():
        _delete(archive, period, Span(start, start + seconds))
    differs = digests != [stored.get(start, 0) for start in starts.tolist()]
    if (due := differs & (found.minutes > 0)).any():
        first, last = starts[due][[0, -1]].tolist()
        _queue(archive, period, Span(first, last + seconds), starts[np.isnan(found.energy[0])])
        ids = (starts + seconds) * IDS_PER_SECOND + code
        keys = np.array([ids, np.full(len(ids), code), starts, digests])
        is_added_up = period in (BestPeriod.DAY, BestPeriod.MONTH)
        kept = sums.astype("<f8").tobytes() if is_added_up else None  # such a period comes alone
        rows = raw.matrices_to_rows(keys[:, due], cells[:, due])
        archive.run_many(_UPSERT_TOTALS, [(*row, kept) for row in rows])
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


def _queue(archive: Archive, period: BestPeriod, span: Span, lacking: Ints) -> None:
    """Queue rows for InfluxDB, before they are stored. `lacking` are those that have no value.

    The three components have values together or not at all, so GHI stands for them.
    """
    table = sync_state.BestTable(period)
    sync_state.queue_changed(archive, table, span)
    if lacking.size and sync_state.target(archive):
        sql = f"SELECT start_unix FROM {table} WHERE ghi NOTNULL AND {_IN_SPAN}"
        if lost := {start for (start,) in archive.rows(sql, span)}.intersection(lacking.tolist()):
            sync_state.queue_deletion(archive, table, Span(min(lost), max(lost) + 1))
