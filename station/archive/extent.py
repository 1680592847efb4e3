"""Which raw samples the archive has, without reading them."""

from typing import NamedTuple

from station.archive.database import Archive
from station.periods import HOUR, Span


class Signal(NamedTuple):
    """An instrument in one unit. A later change of unit is another signal."""

    id: int
    instrument: str
    unit: str


def signals(archive: Archive) -> list[Signal]:
    return [Signal(*row) for row in archive.rows("SELECT id, instrument, unit FROM raw_signals")]


def newest_end(archive: Archive) -> int | None:
    """The end of the newest sample. No sample is longer than an hour."""
    end: int | None = archive.value(
        "SELECT max(start + seconds) FROM raw_rows "
        "WHERE start > (SELECT max(start) FROM raw_rows) - ?",
        [HOUR],
    )
    return end


def held_within(archive: Archive, span: Span) -> Span | None:
    """`span` less the ends that no sample touches; None if none touches it at all."""
    sql = (
        "SELECT start, start + seconds FROM raw_rows "
        "WHERE start > ? AND start + seconds > ? AND start < ? ORDER BY start {} LIMIT 1"
    )
    bounds = [span.start - HOUR, *span]
    if not (first := archive.rows(sql.format("ASC"), bounds)):
        return None
    last_start = archive.value(sql.format("DESC"), bounds)
    end = archive.value(
        "SELECT max(start + seconds) FROM raw_rows WHERE start > ? AND start <= ?",
        [last_start - HOUR, last_start],
    )
    return Span(first[0][0], end).within(span)
