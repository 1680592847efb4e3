"""Which of two versions of a raw sample is the newer, so that a restore can keep that one.

A sample that is replaced or taken back gets a revision: the time of that change in milliseconds,
or one more than its last revision if the clock is behind that. A sample that was only ever
written once has none, which is NaN in an array.

Format 1 kept no revisions, so each of its files is dated as a whole. All of its samples take one
negative revision, which puts them before every change that was made since. An archive remembers
the format 1 files that it was upgraded or restored from, so that it can place another among them.
"""

from typing import NamedTuple

import numpy as np

from station.archive.database import Archive
from station.periods import ALWAYS
from station.samples import Floats, Mask

# Taking this from a file's time makes its revision negative.
_FORMAT_1_OFFSET_MS = ALWAYS.end * 1000
# The room left between files that are ordered by their contents, for others to fit in between.
_SPACING_MS = 1000


class State(NamedTuple):
    """How far a format 1 file had grown. Its rows and notes were only ever added to."""

    first_start: int | None  # of the row that was written first; None if damage hides any count
    row_count: int
    note_count: int
    undone_count: int
    time_ms: int | None  # None for an archive that was upgraded
    revision: int

    @property
    def counts(self) -> tuple[int, int, int]:
        return self.row_count, self.note_count, self.undone_count

    def grew_from(self, other: "State") -> bool:
        return (
            self.first_start is not None
            and self.first_start == other.first_start
            and self.counts != other.counts
            and all(own >= their for own, their in zip(self.counts, other.counts, strict=True))
        )


def following(held: Floats, now: float) -> Floats:
    """The revisions of a change that is made now to samples with the `held` ones."""
    return np.fmax(held + 1, int(now * 1000))


def is_newer(one: Floats, other: Floats) -> Mask:
    """A change beats a first writing. Against format 1, a first writing's age is not known."""
    return (one > other) | ((one > 0) & np.isnan(other))


def by_time(made: float) -> State:
    """The state of a format 1 file of which only the time is known."""
    time_ms = int(made * 1000)
    return State(None, 0, 0, 0, time_ms, time_ms - _FORMAT_1_OFFSET_MS)


def own_state(archive: Archive, made: float) -> State | None:
    """The format 1 state of the samples that have no revision; None if it was never format 1."""
    if archive.format > 1:
        return next(iter(_states(archive, "WHERE is_own")), None)
    rows = archive.rows(
        "SELECT start, (SELECT max(rowid) FROM raw_rows), (SELECT count(*) FROM stored_notes), "
        "(SELECT count(undone) FROM stored_notes) FROM raw_rows ORDER BY rowid LIMIT 1"
    )
    return State._make((*rows[0], *by_time(made)[-2:])) if rows else None


def restored_states(archive: Archive) -> list[State]:
    return _states(archive, "WHERE NOT is_own") if archive.format > 1 else []


def remember(archive: Archive, state: State) -> int:
    """Place a restored file among those that the archive knows, and return its revision."""
    known = _states(archive)
    for each in known:
        if each._replace(revision=0) == state._replace(revision=0):
            return each.revision
    state = state._replace(revision=placed(state, known))
    archive.run("INSERT INTO format_1_states VALUES (?, ?, ?, ?, ?, ?, 0)", state)
    return state.revision


def placed(new: State, known: list[State]) -> int:
    """Its revision by its time, unless its contents disagree: copying can change a file's time."""
    earliest = -2 * _FORMAT_1_OFFSET_MS
    low = max((each.revision for each in known if new.grew_from(each)), default=earliest)
    high = min((each.revision for each in known if each.grew_from(new)), default=0)
    if new.revision <= low:
        return min(low + _SPACING_MS, (low + high) // 2)
    if new.revision >= high:
        return max(high - _SPACING_MS, (low + high) // 2)
    return new.revision


def _states(archive: Archive, condition: str = "") -> list[State]:
    sql = f"SELECT {', '.join(State._fields)} FROM format_1_states {condition}"
    return [State(*row) for row in archive.rows(sql)]
