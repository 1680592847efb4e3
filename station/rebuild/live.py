"""Store all that follows from a live minute in one commit, because each commit wears the disk."""

from collections.abc import Iterator
from itertools import islice

from station.archive import Archive, best
from station.archive.events import UNDIAGNOSED
from station.archive.extent import newest_end
from station.archive.pending import REFLAG, STALE
from station.periods import HOUR
from station.rebuild.processor import RebuildStep

# One step builds the minute's records, and the next finds the events and the best estimate.
_STEPS_OF_A_MINUTE = 2


def combine_live_steps(archive: Archive, steps: Iterator[RebuildStep]) -> Iterator[RebuildStep]:
    """Yield the steps of a rebuild, each once it is committed. A live minute's share one commit.

    That holds the write lock while they are computed, so any longer work is left as it is.
    """
    first: list[RebuildStep] = []
    if _is_only_live(archive):
        with archive.one_commit():
            if _is_only_live(archive):  # another process may have queued more in the meantime
                first = list(islice(steps, _STEPS_OF_A_MINUTE))
    yield from first
    yield from steps


def _is_only_live(archive: Archive) -> bool:
    """Return whether some records are stale, and all the waiting work lies in the newest hour."""
    if not (stale := STALE.spans(archive)) or (newest := newest_end(archive)) is None:
        return False
    others = UNDIAGNOSED.spans(archive) + REFLAG.spans(archive) + best.waiting_spans(archive)
    return all(span.start >= newest - HOUR for span in stale + others)
