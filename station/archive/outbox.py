"""The durable position of the InfluxDB copy: which records and events it lacks or holds wrongly."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from station.archive import copied, receipts
from station.archive.copied import EVENTS, TABLES, EventKey, Row, Table
from station.archive.database import Archive
from station.archive.pending import Queue
from station.config.influx import ALL_COLUMNS
from station.events import Event
from station.periods import ALWAYS, Span, merge


def _queues(name: str) -> dict[Table, Queue]:
    return {table: Queue(f"{name} {table}") for table in TABLES}


# Each holds spans of starts.
_UNSENT = _queues("unsent")
_OUTDATED = _queues("outdated")  # the server may hold a value or an event that is now gone
_REFUSED = _queues("refused")  # set aside, so that they hold up nothing else


@dataclass(frozen=True)
class Batch:
    """Rows to send. The copy of `erased`, if there is such a span, must be removed first."""

    table: Table
    span: Span
    erased: Span | None
    rows: list[Row]
    unsent: dict[int, Span]
    outdated: dict[int, Span]


class Refusal(NamedTuple):
    message: str
    is_fault: bool  # else it is the way the server is, and only worth knowing


def target(archive: Archive) -> str | None:
    return archive.get("influxdb")


def set_target(archive: Archive, name: str | None) -> None:
    """Name the copy that is kept level; a new one lacks everything. With none, nothing queues."""
    if name == (former := target(archive)):
        return
    if former:
        archive.set(f"left influxdb {former}", "")
    archive.set("influxdb", name)
    set_column_patterns(archive, [])
    receipts.set_claimed(archive, False)
    for queue in (*_UNSENT.values(), *_OUTDATED.values()):
        queue.clear(archive)
    # A copy that was left for a while may hold values that have since become missing.
    start_over(archive, erase=archive.get(f"left influxdb {name}") is not None)


def column_patterns(archive: Archive) -> list[str]:
    """Those that the copy follows; none until it is first sent to. Release 0.1.0 sent all."""
    stored = archive.get("influxdb columns")
    return list(ALL_COLUMNS if stored is None else json.loads(stored))


def set_column_patterns(archive: Archive, patterns: Sequence[str]) -> None:
    archive.set("influxdb columns", json.dumps(patterns))


def start_over(archive: Archive, *, erase: bool) -> None:
    """Forget what the server has acknowledged or refused: everything is due."""
    receipts.clear(archive)
    for table in TABLES:
        _REFUSED[table].clear(archive)
        note_changed(archive, table, ALWAYS)
    if erase:
        replace_all(archive)


def replace_all(archive: Archive) -> None:
    if archive.get("recipe"):
        for table in TABLES:
            replace(archive, table)


def replace(archive: Archive, table: Table) -> None:
    """Have every point deleted and written again, but none older or newer than the archive's."""
    note_lost_values(archive, table, copied.extent(archive, table))


def note_changed(archive: Archive, table: Table, starts: Span) -> None:
    if target(archive):
        _UNSENT[table].add(archive, starts)


def note_lost_values(archive: Archive, table: Table, starts: Span) -> None:
    """Writing a point again merges its fields, so a value that became missing would live on."""
    if target(archive):
        _OUTDATED[table].add(archive, starts)


def note_events(archive: Archive, gone: Iterable[Event], stored: Iterable[Event]) -> None:
    """Queue a change of events. A revised one is in both: its old version, and its new."""
    current = {(event.start, event.kind, event.instrument): event for event in stored}
    for event in current.values():
        note_changed(archive, EVENTS, Span(event.start, event.start + 1))
    for old in gone:
        new = current.get((old.start, old.kind, old.instrument))
        if new is None:
            copied.withdraw(archive, old)
        if new is None or (new.end is None and old.end is not None):
            note_lost_values(archive, EVENTS, Span(old.start, old.start + 1))


def hold_events(archive: Archive, rows: Iterable[Row]) -> None:
    """Keep events for `release_events`. Becoming final changes no value, so it queues nothing."""
    held = receipts.held_events(archive)
    if new := set(map(copied.event_key, rows)) - held:
        receipts.set_held_events(archive, held | new)


def final_held_events(archive: Archive) -> set[EventKey]:
    return (held := receipts.held_events(archive)) and held - copied.open_events(archive)


def release_events(archive: Archive, keys: set[EventKey]) -> None:
    receipts.set_held_events(archive, receipts.held_events(archive) - keys)
    for start, *_ in keys:
        note_changed(archive, EVENTS, Span(start, start + 1))


def next_batch(
    archive: Archive, table: Table, limit: int, waiting: Sequence[Span] = ()
) -> Batch | None:
    """The newest rows that are due and not `waiting`. Call it inside `archive.reading()`."""
    unsent, outdated = _UNSENT[table].entries(archive), _OUTDATED[table].entries(archive)
    # An outdated span is erased exactly, never together with a neighbour that is merely unsent.
    erasures = _without(outdated.values(), waiting)
    if not (spans := _without([*unsent.values(), *erasures], waiting)):
        return None
    span, erased = spans[-1], None
    if erasures and erasures[-1].end == span.end:
        # Deleting is slow however little it takes, so it goes ahead of the rows.
        span = erased = erasures[-1].within(copied.stretch_before(table, span.end))
    elif erasures:
        span = Span(max(span.start, erasures[-1].end), span.end)
    rows = copied.newest(archive, table, span, limit)
    if len(rows) >= limit:
        span = Span(rows[-1]["start_unix"], span.end)
    return Batch(table, span, erased, rows, unsent, outdated)


def _without(spans: Iterable[Span], holes: Sequence[Span]) -> list[Span]:
    for hole in holes:
        sides = Span(ALWAYS.start, hole.start), Span(hole.end, ALWAYS.end)
        spans = merge(span.within(side) for span in spans for side in sides)
    return merge(spans)


def acknowledge(archive: Archive, batch: Batch) -> None:
    _UNSENT[batch.table].finish(archive, batch.unsent, batch.span)
    if batch.erased:
        _OUTDATED[batch.table].finish(archive, batch.outdated, batch.erased)
        _UNSENT[batch.table].add(archive, Span(batch.erased.start, batch.span.start))


def set_aside(archive: Archive, table: Table, rows: Iterable[Row]) -> None:
    """Keep rows that were refused for `retry_refused`."""
    for span in merge(copied.span_of(table, row) for row in rows):
        _REFUSED[table].add(archive, span)
    _REFUSED[table].compact(archive)


def set_aside_all(archive: Archive, table: Table) -> None:
    """Keep all that is unsent of a table for `retry_refused`, untried."""
    for span in _UNSENT[table].spans(archive):
        _REFUSED[table].add(archive, span)
    _UNSENT[table].clear(archive)


def retry_refused(archive: Archive) -> None:
    receipts.remark(archive, receipts.Topic.REFUSED, None)
    for table, queue in _REFUSED.items():
        for span in queue.spans(archive):
            note_changed(archive, table, span)
        queue.clear(archive)


def refusal(archive: Archive) -> Refusal | None:
    """What the server has not taken or cannot do, in an operator's words."""
    if not (remarks := receipts.remarks(archive)):
        return None
    return Refusal("; ".join(remarks.values()), receipts.Topic.REFUSED in remarks)


def compact(archive: Archive) -> None:
    """Keep the queues short, however long an outage lasts."""
    for queue in (*_UNSENT.values(), *_OUTDATED.values()):
        if len(queue.entries(archive)) > 20:
            queue.compact(archive)


def due(archive: Archive, table: Table, within: Span = ALWAYS) -> list[Span]:
    return merge(_UNSENT[table].spans(archive, within) + _OUTDATED[table].spans(archive, within))


def lacking(archive: Archive, table: Table, within: Span = ALWAYS) -> list[Span]:
    """What is due, or has been refused."""
    return merge(due(archive, table, within) + _REFUSED[table].spans(archive, within))


def backlog(archive: Archive) -> int:
    """How many records and events are waiting to be sent."""
    return sum(copied.count(archive, t, span) for t in TABLES for span in lacking(archive, t))
