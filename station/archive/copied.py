"""The tables that InfluxDB has a copy of, read in one way: each period's records, and events."""

from typing import Any, Final, Literal

from station.archive import layout, views
from station.archive.database import Archive
from station.events import Event
from station.periods import ALWAYS, SECONDS, Period, Span

EVENTS: Final = "events"
Table = Period | Literal["events"]
TABLES: tuple[Table, ...] = (*Period, EVENTS)
Row = dict[str, Any]
EventKey = tuple[int, str, str]
POINTS_IN_A_STRETCH = 40_320

_EVENT_COLUMNS = ("start_unix", "end_unix", "kind", "instrument", "message", "evidence", "open")
# A withdrawn event, which has no message, is kept for servers that cannot delete its point.
# An event is open here until it is settled, since one that has ended may yet come back.
_EVENTS = """(
    SELECT start AS start_unix, stop, kind, instrument, message, evidence,
        stop IS NULL OR settled IS NULL AS open FROM stored_events
    UNION ALL
    SELECT start, NULL, kind, instrument, NULL, NULL, 0 FROM withdrawn_events
    WHERE (start, kind, instrument) NOT IN (SELECT start, kind, instrument FROM stored_events))"""
_IN_SPAN = "WHERE start_unix >= ? AND start_unix < ?"


def measurement(table: Table) -> str:
    return layout.view(table) if isinstance(table, Period) else table


def span_of(table: Table, row: Row) -> Span:
    """Starts that hold this row's and no later one. Those of consecutive records touch."""
    start = row["start_unix"]
    return Span(start, row["end_unix"] if isinstance(table, Period) else start + 1)


def stretch_before(table: Table, end: int) -> Span:
    """As many starts as are deleted or counted in one request: four weeks of minutes."""
    seconds = SECONDS.get(table) if isinstance(table, Period) else None
    return Span(end - POINTS_IN_A_STRETCH * seconds if seconds else ALWAYS.start, end)


def newest(archive: Archive, table: Table, starts: Span, limit: int) -> list[Row]:
    """The last rows, newest first. Events that start together are never parted by the limit."""
    if isinstance(table, Period):
        return views.newest(archive, table, starts, limit)
    last = f"SELECT start_unix FROM {_EVENTS} {_IN_SPAN} ORDER BY 1 DESC LIMIT ?"
    sql = f"SELECT * FROM {_EVENTS} WHERE start_unix IN ({last}) ORDER BY 1 DESC"
    rows = archive.rows(sql, [*starts, limit])
    return [dict(zip(_EVENT_COLUMNS, row, strict=True)) for row in rows]


def count(archive: Archive, table: Table, starts: Span) -> int:
    if isinstance(table, Period):
        return views.count(archive, table, starts)
    return int(archive.value(f"SELECT count(message) FROM {_EVENTS} {_IN_SPAN}", starts))


def count_final(archive: Archive, table: Table, starts: Span) -> int:
    if table is Period.MINUTE:
        return count(archive, table, starts)
    source, column = (
        (layout.view(table), "*") if isinstance(table, Period) else (_EVENTS, "message")
    )
    return int(
        archive.value(f"SELECT count({column}) FROM {source} {_IN_SPAN} AND NOT open", starts)
    )


def event_key(row: Row) -> EventKey:
    return row["start_unix"], row["kind"], row["instrument"]


def open_events(archive: Archive) -> set[EventKey]:
    return set(archive.rows(f"SELECT start_unix, kind, instrument FROM {_EVENTS} WHERE open"))


def extent(archive: Archive, table: Table) -> Span:
    """The span of the starts; it is false if there are none."""
    source = layout.table(table) if isinstance(table, Period) else _EVENTS
    first, last = (
        archive.value(f"SELECT {which}(start_unix) FROM {source}") for which in ("min", "max")
    )
    return Span(0, 0) if first is None else Span(first, last + 1)


def withdraw(archive: Archive, event: Event) -> None:
    sql = "INSERT OR IGNORE INTO withdrawn_events VALUES (?, ?, ?)"
    archive.run(sql, [event.start, event.kind, event.instrument])
