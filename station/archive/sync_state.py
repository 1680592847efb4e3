"""The stored state of the synchronisation with InfluxDB.

There are three parts. The first reads the synchronised tables, which are the records and best
estimates of each period and the events, in one uniform way. The second stores what is known about
the server. The third keeps durable queues of the rows that it lacks or holds in an outdated form.

Every span in this module is a span of the rows' start times.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Final, Literal, NamedTuple

from station.archive import best, event_schema, views
from station.archive.database import Archive
from station.archive.pending import SpanQueue
from station.config.file import ALL_COLUMNS
from station.events import Event
from station.periods import ALL_TIME, PERIOD_SECONDS, BestPeriod, Period, Span, merge_spans


@dataclass(frozen=True)
class BestTable:
    """The best estimate of one period. A `BestPeriod` alone would equal the records' `Period`."""

    period: BestPeriod

    def __str__(self) -> str:
        return best.view_name(self.period)


EVENTS: Final = "events"
SyncTable = Period | BestTable | Literal["events"]
_RECORDS_AND_EVENTS: tuple[SyncTable, ...] = (*Period, EVENTS)
BEST_TABLES = tuple(map(BestTable, BestPeriod))
TABLES: tuple[SyncTable, ...] = (*_RECORDS_AND_EVENTS, *BEST_TABLES)
# Their rows have no field `open`, because each is final as soon as it exists.
MINUTE_TABLES = (Period.MINUTE, BestTable(BestPeriod.MINUTE))
SyncRow = dict[str, Any]
EventKey = tuple[int, str, str]
POINTS_PER_CHUNK = 40_320  # four weeks of minutes

_EVENT_COLUMNS = ("start_unix", "end_unix", "kind", "instrument", "message", "evidence", "open")
# A withdrawn event has no message. It is kept for servers that cannot delete its point. An event
# counts as open until it is final, because one that has ended may still reopen.
_EVENTS_SQL = """(
    SELECT start AS start_unix, stop, kind, instrument, message, evidence,
        stop IS NULL OR settled IS NULL AS open FROM stored_events
    UNION ALL
    SELECT start, NULL, kind, instrument, NULL, NULL, 0 FROM withdrawn_events
    WHERE (start, kind, instrument) NOT IN (SELECT start, kind, instrument FROM stored_events))"""
_IN_SPAN = "WHERE start_unix >= ? AND start_unix < ?"
_SERVER_STATE_KEY, _CLAIMED_KEY = "influxdb receipts", "influxdb claimed"
_MAX_CHECKPOINTS = 200
# Checkpoints are kept in the table `pending`, as their time and serial. Acknowledging a write
# changes that table anyway, so it then writes one page and not two.
_CHECKPOINT_QUEUE = "checkpoints"


def _queues(name: str) -> dict[SyncTable, SpanQueue]:
    return {table: SpanQueue(f"{name} {table}") for table in TABLES}


# The queues, one of each kind for each table.
_UNSENT = _queues("unsent")
_OUTDATED = _queues("outdated")  # the server may hold a value or an event that is now gone
_REFUSED = _queues("refused")  # kept apart, so that they do not block other rows


class Checkpoint(NamedTuple):
    """A point that is sent with each write. If the server lacks it, that write was lost."""

    time: int
    serial: int


class WarningKind(StrEnum):
    """The subject of a warning about the server. The values are stored."""

    REFUSED = "refused"
    # Not "retention", under which release 0.1.0 also stored refusals that it had misread.
    EXPIRED = "expired"
    VANISHED = "vanished"
    FINAL = "final"
    COLUMNS = "columns"
    DELETING = "deleting"
    READING = "reading"
    COUNTING = "counting"


@dataclass(frozen=True)
class SyncBatch:
    """Rows to send. If there is an `erased` span, its points must be deleted first."""

    table: SyncTable
    span: Span
    erased: Span | None
    rows: list[SyncRow]
    unsent: dict[int, Span]
    outdated: dict[int, Span]


class SyncWarning(NamedTuple):
    """What the server has refused or cannot do, as a message for the operator."""

    message: str
    is_fault: bool  # False for a mere limitation of the server


# Reading the synchronised tables


def measurement(table: SyncTable) -> str:
    """Return the name of a table's measurement in InfluxDB."""
    return views.view_name(table) if isinstance(table, Period) else str(table)


def row_span(table: SyncTable, row: SyncRow) -> Span:
    """Return a span that holds this row's start and no later one. Consecutive records touch."""
    start = row["start_unix"]
    return Span(start, start + 1 if table == EVENTS else row["end_unix"])


def chunk_before(table: SyncTable, end: int) -> Span:
    """Return the largest span before `end` that one request deletes or counts."""
    period = table.period if isinstance(table, BestTable) else table
    seconds = next((length for each, length in PERIOD_SECONDS.items() if each == period), None)
    return Span(end - POINTS_PER_CHUNK * seconds if seconds else ALL_TIME.start, end)


def newest_rows(archive: Archive, table: SyncTable, starts: Span, limit: int) -> list[SyncRow]:
    """Return the last rows, newest first. The limit never splits events with the same start."""
    if isinstance(table, Period):
        return views.newest(archive, table, starts, limit)
    if isinstance(table, BestTable):
        return best.newest(archive, table.period, starts, limit)
    last = f"SELECT start_unix FROM {_EVENTS_SQL} {_IN_SPAN} ORDER BY 1 DESC LIMIT ?"
    sql = f"SELECT * FROM {_EVENTS_SQL} WHERE start_unix IN ({last}) ORDER BY 1 DESC"
    rows = archive.rows(sql, [*starts, limit])
    return [_labelled(archive, dict(zip(_EVENT_COLUMNS, row, strict=True))) for row in rows]


def _labelled(archive: Archive, event: SyncRow) -> SyncRow:
    """Add an event's id and verdict. A withdrawn event has neither."""
    events = event_schema.labelled_events(archive)
    sql = f"SELECT id, verdict FROM {events} WHERE (start, kind, instrument) = (?, ?, ?)"
    (labels,) = archive.rows(sql, event_key(event)) or [(None, None)]
    return event | dict(zip(("id", "verdict"), labels, strict=True))


def count_rows(archive: Archive, table: SyncTable, starts: Span) -> int:
    """Count the rows in a span, without withdrawn events."""
    if isinstance(table, Period):
        return views.count(archive, table, starts)
    if isinstance(table, BestTable):
        return int(archive.value(f"SELECT count(*) FROM {table} {_IN_SPAN}", starts))
    return int(archive.value(f"SELECT count(message) FROM {_EVENTS_SQL} {_IN_SPAN}", starts))


def count_final_rows(archive: Archive, table: SyncTable, starts: Span) -> int:
    """Count the rows in a span that are no longer open."""
    if table in MINUTE_TABLES:
        return count_rows(archive, table, starts)
    source, column = (_EVENTS_SQL, "message") if table == EVENTS else (measurement(table), "*")
    return int(
        archive.value(f"SELECT count({column}) FROM {source} {_IN_SPAN} AND NOT open", starts)
    )


def event_key(row: SyncRow) -> EventKey:
    return row["start_unix"], row["kind"], row["instrument"]


def open_events(archive: Archive) -> set[EventKey]:
    """Return the keys of the events that can still change."""
    return set(archive.rows(f"SELECT start_unix, kind, instrument FROM {_EVENTS_SQL} WHERE open"))


def table_span(archive: Archive, table: SyncTable) -> Span:
    """Return the span of a table's rows, which is empty if it has none."""
    source = views.table_name(table) if isinstance(table, Period) else _EVENTS_SQL
    if isinstance(table, BestTable):
        if not best.exists(archive):
            return Span(0, 0)
        source = str(table)
    first, last = (
        archive.value(f"SELECT {which}(start_unix) FROM {source}") for which in ("min", "max")
    )
    return Span(0, 0) if first is None else Span(first, last + 1)


# What is known about the server


def is_claimed(archive: Archive) -> bool:
    """Return whether the series on the server were this station's at the last check."""
    return archive.get(_CLAIMED_KEY) is not None


def set_claimed(archive: Archive, is_ours: bool) -> None:
    archive.set(_CLAIMED_KEY, "" if is_ours else None)


def last_serial(archive: Archive) -> int:
    earlier = int(_load_server_state(archive).get("serial", 0))
    return max([earlier, *(checkpoint.serial for checkpoint in checkpoints(archive))])


def checkpoints(archive: Archive) -> list[Checkpoint]:
    """Return the checkpoints that the server has acknowledged, oldest first."""
    sql = "SELECT start, stop FROM pending WHERE queue = ? ORDER BY stop"
    from_release_0_1_0 = _load_server_state(archive).get("marks", [])
    return [
        Checkpoint(*each) for each in from_release_0_1_0 + archive.rows(sql, [_CHECKPOINT_QUEUE])
    ]


def last_checkpoints(archive: Archive) -> list[Checkpoint]:
    """Return checkpoints that identify our series, even while they are being rewritten."""
    return checkpoints(archive) or [
        Checkpoint(*checkpoint)
        for checkpoint in _load_server_state(archive).get("earlier marks", [])
    ]


def add_checkpoint(archive: Archive, checkpoint: Checkpoint, seen_serial: int) -> None:
    """Record an acknowledged checkpoint, and drop those before one seen on the server."""
    kept = [m for m in checkpoints(archive) if m.serial >= seen_serial]
    kept = kept[:1] + kept[1:][-_MAX_CHECKPOINTS:]
    _set_checkpoints(archive, [*kept, checkpoint])
    if (known := _load_server_state(archive)).pop("marks", None):
        _save_server_state(archive, known)


def _set_checkpoints(archive: Archive, kept: Iterable[Checkpoint]) -> None:
    archive.run("DELETE FROM pending WHERE queue = ?", [_CHECKPOINT_QUEUE])
    rows = [(_CHECKPOINT_QUEUE, *checkpoint) for checkpoint in kept]
    archive.run_many("INSERT INTO pending VALUES (random(), ?, ?, ?)", rows)


def retention_start(archive: Archive, table: SyncTable) -> int:
    """Return the time before which the server was found to discard points.

    The key "kept TABLE" of release 0.1.0 is ignored, because it may refer to refused points.
    """
    return int(_load_server_state(archive).get(f"kept from {table}", ALL_TIME.start))


def set_retention_start(archive: Archive, table: SyncTable, start: int) -> None:
    _save_server_state(archive, _load_server_state(archive) | {f"kept from {table}": start})


def held_events(archive: Archive) -> set[EventKey]:
    """Return the events that were not sent because they could still change."""
    return {tuple(key) for key in _load_server_state(archive).get("held events", [])}


def set_held_events(archive: Archive, keys: set[EventKey]) -> None:
    _save_server_state(archive, _load_server_state(archive) | {"held events": sorted(keys)})


def read_warnings(archive: Archive) -> dict[WarningKind, str]:
    """Return the current warnings about the server."""
    known = _load_server_state(archive)
    return {kind: known[kind] for kind in WarningKind if known.get(kind)}


def set_warning(archive: Archive, kind: WarningKind, text: str | None) -> None:
    """Set the warning of one kind, or clear it if `text` is None."""
    if read_warnings(archive).get(kind) != text:
        _save_server_state(archive, _load_server_state(archive) | {kind: text})


def combined_warning(archive: Archive) -> SyncWarning | None:
    """Return all warnings about the server as one message, or None if there are none."""
    if not (remarks := read_warnings(archive)):
        return None
    return SyncWarning("; ".join(remarks.values()), WarningKind.REFUSED in remarks)


def _clear_server_state(archive: Archive) -> None:
    """Forget what is known about the server, except what identifies our writes."""
    _save_server_state(
        archive, {"serial": last_serial(archive), "earlier marks": last_checkpoints(archive)}
    )
    _set_checkpoints(archive, [])


def _load_server_state(archive: Archive) -> dict[str, Any]:
    return dict(json.loads(archive.get(_SERVER_STATE_KEY) or "{}"))


def _save_server_state(archive: Archive, known: dict[str, Any]) -> None:
    archive.set(_SERVER_STATE_KEY, json.dumps(known))


# The queues of rows to send


def target(archive: Archive) -> str | None:
    """Return the name of the server and database being synchronised, or None."""
    return archive.get("influxdb")


def set_target(archive: Archive, name: str | None) -> None:
    """Select the server and database to synchronise, and queue everything if they are new.

    With a name of None, changes are no longer queued.
    """
    if name == (former := target(archive)):
        return
    if former:
        archive.set(f"left influxdb {former}", "")
    archive.set("influxdb", name)
    set_column_patterns(archive, [])
    set_claimed(archive, False)
    for queue in (*_UNSENT.values(), *_OUTDATED.values()):
        queue.clear(archive)
    # A server that was used before may hold values that have since become missing.
    start_over(archive, erase=archive.get(f"left influxdb {name}") is not None)


def column_patterns(archive: Archive) -> list[str]:
    """Return the patterns of the columns being sent, which are empty before the first write.

    Release 0.1.0 stored no patterns, and sent all columns.
    """
    stored = archive.get("influxdb columns")
    return list(ALL_COLUMNS if stored is None else json.loads(stored))


def set_column_patterns(archive: Archive, patterns: Sequence[str]) -> None:
    archive.set("influxdb columns", json.dumps(patterns))


def start_over(archive: Archive, *, erase: bool) -> None:
    """Forget what the server has acknowledged or refused, and queue everything."""
    _clear_server_state(archive)
    for table in TABLES:
        _REFUSED[table].clear(archive)
        queue_changed(archive, table, ALL_TIME)
    if erase:
        queue_rewrite_all(archive)


def queue_rewrite_all(archive: Archive) -> None:
    """Call `queue_rewrite` for every table."""
    if archive.get("recipe"):
        for table in TABLES:
            queue_rewrite(archive, table)


def queue_rewrite(archive: Archive, table: SyncTable) -> None:
    """Queue a table's points to be deleted and rewritten, within the archive's span only."""
    queue_deletion(archive, table, table_span(archive, table))


def queue_changed(archive: Archive, table: SyncTable, starts: Span) -> None:
    """Queue new or changed rows to be sent."""
    if target(archive):
        _UNSENT[table].add(archive, starts)


def queue_deletion(archive: Archive, table: SyncTable, starts: Span) -> None:
    """Queue a span's points to be deleted and rewritten.

    Rewriting a point only merges its fields, so a value that is now missing would otherwise remain.
    """
    if target(archive):
        _OUTDATED[table].add(archive, starts)


def queue_event_changes(archive: Archive, gone: Iterable[Event], stored: Iterable[Event]) -> None:
    """Queue changed events. A revised one is in `gone` as it was and in `stored` as it is."""
    current = {(event.start, event.kind, event.instrument): event for event in stored}
    for event in current.values():
        queue_changed(archive, EVENTS, Span(event.start, event.start + 1))
    for old in gone:
        new = current.get((old.start, old.kind, old.instrument))
        if new is None:
            _withdraw_event(archive, old)
        if new is None or (new.end is None and old.end is not None):
            queue_deletion(archive, EVENTS, Span(old.start, old.start + 1))


def _withdraw_event(archive: Archive, event: Event) -> None:
    sql = "INSERT OR IGNORE INTO withdrawn_events VALUES (?, ?, ?)"
    archive.run(sql, [event.start, event.kind, event.instrument])


def hold_events(archive: Archive, rows: Iterable[SyncRow]) -> None:
    """Hold back events until `release_events` queues them.

    They must be tracked here, because becoming final changes no value and so queues nothing.
    """
    held = held_events(archive)
    if new := set(map(event_key, rows)) - held:
        set_held_events(archive, held | new)


def final_held_events(archive: Archive) -> set[EventKey]:
    """Return the held events that have become final."""
    return (held := held_events(archive)) and held - open_events(archive)


def release_events(archive: Archive, keys: set[EventKey]) -> None:
    """Queue held events to be sent."""
    set_held_events(archive, held_events(archive) - keys)
    for start, *_ in keys:
        queue_changed(archive, EVENTS, Span(start, start + 1))


def next_batch(
    archive: Archive, table: SyncTable, limit: int, waiting: Sequence[Span] = ()
) -> SyncBatch | None:
    """Return the newest rows that are due and not `waiting`, or None.

    Call it inside `archive.reading()`.
    """
    unsent, outdated = _UNSENT[table].entries(archive), _OUTDATED[table].entries(archive)
    # Delete only the outdated span, never a neighbour that is merely unsent.
    erasures = _without(outdated.values(), waiting)
    if not (spans := _without([*unsent.values(), *erasures], waiting)):
        return None
    span, erased = spans[-1], None
    if erasures and erasures[-1].end == span.end:
        # Even a small deletion is slow, so delete a whole chunk ahead of the rows.
        span = erased = erasures[-1].within(chunk_before(table, span.end))
    elif erasures:
        span = Span(max(span.start, erasures[-1].end), span.end)
    rows = newest_rows(archive, table, span, limit)
    if len(rows) >= limit:
        span = Span(rows[-1]["start_unix"], span.end)
    return SyncBatch(table, span, erased, rows, unsent, outdated)


def _without(spans: Iterable[Span], holes: Sequence[Span]) -> list[Span]:
    for hole in holes:
        sides = Span(ALL_TIME.start, hole.start), Span(hole.end, ALL_TIME.end)
        spans = merge_spans(span.within(side) for span in spans for side in sides)
    return merge_spans(spans)


def acknowledge(archive: Archive, batch: SyncBatch) -> None:
    """Remove a batch from the queues once the server has accepted it."""
    _UNSENT[batch.table].finish(archive, batch.unsent, batch.span)
    if batch.erased:
        _OUTDATED[batch.table].finish(archive, batch.outdated, batch.erased)
        _UNSENT[batch.table].add(archive, Span(batch.erased.start, batch.span.start))


def set_aside_refused(archive: Archive, table: SyncTable, rows: Iterable[SyncRow]) -> None:
    """Keep rows that the server refused until `retry_refused` is called."""
    for span in merge_spans(row_span(table, row) for row in rows):
        _REFUSED[table].add(archive, span)
    _REFUSED[table].compact(archive)


def set_aside_unsent(archive: Archive, table: SyncTable) -> None:
    """Keep all of a table's unsent rows, untried, until `retry_refused` is called."""
    for span in _UNSENT[table].spans(archive):
        _REFUSED[table].add(archive, span)
    _UNSENT[table].clear(archive)


def retry_refused(archive: Archive) -> None:
    """Queue the refused rows again, and clear the warning about them."""
    set_warning(archive, WarningKind.REFUSED, None)
    for table, queue in _REFUSED.items():
        for span in queue.spans(archive):
            queue_changed(archive, table, span)
        queue.clear(archive)


def compact_queues(archive: Archive) -> None:
    """Keep the queues short, however long an outage lasts."""
    for queue in (*_UNSENT.values(), *_OUTDATED.values()):
        if len(queue.entries(archive)) > 20:
            queue.compact(archive)


def due_spans(archive: Archive, table: SyncTable, within: Span = ALL_TIME) -> list[Span]:
    """Return the spans that are waiting to be sent or rewritten."""
    return merge_spans(
        _UNSENT[table].spans(archive, within) + _OUTDATED[table].spans(archive, within)
    )


def missing_spans(archive: Archive, table: SyncTable, within: Span = ALL_TIME) -> list[Span]:
    """Return the spans that are due or have been refused."""
    return merge_spans(due_spans(archive, table, within) + _REFUSED[table].spans(archive, within))


def backlog(archive: Archive) -> int:
    """Return how many records and events are waiting to be sent."""
    return sum(
        count_rows(archive, table, span)
        for table in _RECORDS_AND_EVENTS
        for span in missing_spans(archive, table)
    )
