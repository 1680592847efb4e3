"""Storing what was measured live, so that none of it is lost and none takes a wrong place.

A sample that has no place in `raw` goes to `raw_set_aside`, from which no record is made.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from station.archive import raw
from station.archive.database import Archive
from station.flags import RawStatus
from station.periods import DAY, Span
from station.samples import Samples

# The years 2001 to 2099. A clock that has lost its time starts in 1970, 1980 or 2000.
DATES = Span(978307200, 4102444800)

_SET_ASIDE = "INSERT OR IGNORE INTO raw_set_aside"
_COLUMNS = ", ".join(["start_unix", "seconds", "instrument", "unit", *raw.FIELDS])
_DOUBTFUL = int(RawStatus.DOUBTFUL_TIME)


def store(archive: Archive, offered: Sequence[Samples]) -> raw.Stored:
    """Like `raw.store`. Of two samples for one time the first stays, unless only it is doubtful."""
    # A day at a time, or a step of the clock would have all that lies between them read.
    by_day: defaultdict[int, list[Samples]] = defaultdict(list)
    for samples in offered:
        has_no_date = (samples.start < DATES.start) | (samples.start >= DATES.end)
        undated = has_no_date & (samples.status & _DOUBTFUL != 0)
        set_aside(archive, samples.select(undated))
        day = samples.start // DAY
        for each in np.unique(day[~undated]):
            by_day[each].append(samples.select(~undated & (day == each)))
    total = raw.Stored()
    for group in by_day.values():
        result = raw.store(archive, group)
        for pairs in raw.beside_held(archive, group) if result.differing else []:
            replaced = sum(_settle(archive, samples, held) for samples, held in pairs)
            result += raw.Stored(new=replaced, differing=-replaced)
        total += result
    return total


def read_set_aside(archive: Archive) -> list[Any]:
    return archive.rows(f"SELECT {_COLUMNS} FROM raw_set_aside")


def add_set_aside(archive: Archive, rows: Iterable[Sequence[object]]) -> None:
    archive.run_many(f"{_SET_ASIDE} VALUES ({', '.join('?' * 10)})", rows)


def set_stored_aside(archive: Archive, offered: Samples) -> None:
    """Keep what the instrument has at the times of samples that are about to replace it."""
    if not len(offered):  # a new archive has no view `raw` yet
        return
    archive.run_many(
        f"{_SET_ASIDE} SELECT {_COLUMNS} FROM raw "
        f"WHERE start_unix = ? AND seconds = ? AND instrument = ?",
        [(start, offered.seconds, offered.instrument) for start in offered.start.tolist()],
    )


def _settle(archive: Archive, offered: Samples, held: raw.Held) -> int:
    """Set aside the loser of each clash. Returns how many stored samples gave way."""
    clashes = held.exists & np.isfinite(offered.mean) & ~raw.is_equal(offered, held)
    wins = clashes & (held.status & ~offered.status & _DOUBTFUL != 0)
    wins &= offered.status & int(RawStatus.SIMULATED) == 0
    set_aside(archive, offered.select(clashes & ~wins))
    winners = raw.revised(offered, held, is_correction=False).select(wins)
    replaced = raw.compare(archive, [winners]).differing
    set_stored_aside(archive, winners)
    raw.overwrite(archive, [winners])
    return replaced


def set_aside(archive: Archive, samples: Samples) -> None:
    numbers = [
        [None] * len(samples) if values is None else values.tolist()
        for values in (getattr(samples, name) for name in raw.FIELDS)
    ]
    # A sample with no reading breaks the table's NOT NULL, and so is ignored.
    add_set_aside(
        archive,
        [
            (start, samples.seconds, samples.instrument, samples.unit, *rest)
            for start, *rest in zip(samples.start.tolist(), *numbers, strict=True)
        ],
    )
