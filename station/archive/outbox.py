"""The durable position of the InfluxDB copy: which records it lacks or holds wrongly."""

from dataclasses import dataclass
from typing import Any

from station.archive import layout, views
from station.archive.database import Archive
from station.archive.pending import OUTDATED, UNSENT
from station.periods import ALWAYS, Period, Span, merge


@dataclass(frozen=True)
class Batch:
    """Records to send. If `erase` is set, the copy of `span` must be removed first."""

    period: Period
    span: Span
    erase: bool
    rows: list[dict[str, Any]]
    unsent: dict[int, Span]
    outdated: dict[int, Span]


def target(archive: Archive) -> str | None:
    return archive.get("influxdb")


def set_target(archive: Archive, name: str | None) -> None:
    """Name the copy that is kept level; a new one lacks everything. With none, nothing queues."""
    if name == (former := target(archive)):
        return
    if former:
        archive.set(f"left influxdb {former}", "")
    archive.set("influxdb", name)
    for period in Period:
        OUTDATED[period].clear(archive)
        UNSENT[period].clear(archive)
    # A copy that was left for a while may hold values that have since become missing.
    is_new = archive.get(f"left influxdb {name}") is None
    (resend_all if is_new else replace_all)(archive)


def replace_all(archive: Archive) -> None:
    """Have every record's point deleted and written again, but no older or newer point."""
    if not archive.get("recipe"):
        return
    for period in Period:
        sql = f"SELECT min(start_unix), max(start_unix) + 1 FROM {layout.table(period)}"
        ((first, end),) = archive.rows(sql)
        if first is not None:
            note_lost_values(archive, period, Span(first, end))


def resend_all(archive: Archive) -> None:
    for period in Period:
        note_changed(archive, period, ALWAYS)


def note_changed(archive: Archive, period: Period, starts: Span) -> None:
    if target(archive):
        UNSENT[period].add(archive, starts)


def note_lost_values(archive: Archive, period: Period, starts: Span) -> None:
    """Writing a point again merges its fields, so a value that became missing would live on."""
    if target(archive):
        OUTDATED[period].add(archive, starts)


def next_batch(archive: Archive, period: Period, limit: int) -> Batch | None:
    """The newest records that are due. Call it inside `archive.reading()`."""
    unsent, outdated = UNSENT[period].entries(archive), OUTDATED[period].entries(archive)
    # An outdated span is erased exactly, never together with a neighbour that is merely unsent.
    due = [(span, False) for span in merge(unsent.values())]
    due += [(span, True) for span in merge(outdated.values())]
    if not due:
        return None
    span, erase = max(due, key=lambda entry: (entry[0].end, entry[1]))
    rows = views.newest(archive, period, span, limit)
    if len(rows) == limit:
        span = Span(rows[-1]["start_unix"], span.end)
    return Batch(period, span, erase, rows, unsent, outdated if erase else {})


def acknowledge(archive: Archive, batch: Batch) -> None:
    UNSENT[batch.period].finish(archive, batch.unsent, batch.span)
    OUTDATED[batch.period].finish(archive, batch.outdated, batch.span)


def backlog(archive: Archive) -> int:
    """How many records are waiting to be sent."""
    return sum(
        views.count(archive, period, span)
        for period in Period
        for span in merge(UNSENT[period].spans(archive) + OUTDATED[period].spans(archive))
    )
