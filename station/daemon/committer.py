"""Getting measured samples onto the disk, whatever state it is in."""

import logging
from collections.abc import Sequence

import numpy as np

from station.archive import diagnosis, measured, problems, raw
from station.archive.database import LOCK_WAIT_SECONDS
from station.archive.errors import BusyError
from station.archive.problems import Problem
from station.daemon.backlog import Backlog, Batch
from station.daemon.connections import Connections
from station.daemon.health import Health, in_words
from station.daemon.timekeeper import Timekeeper

log = logging.getLogger(__name__)

CLOCK_MEMORY = "clock"
# Rather than wait longer for the write lock, a live minute goes to the backlog's file.
LIVE_WAIT_SECONDS = 1.0
# An import holds the lock for a few looks, and that is no fault.
_QUIET_LOOKS = 12
_CLASH = (
    "already stored with other values, which are kept; is the clock right? "
    "The new values are in the table raw_set_aside"
)


class Committer:
    def __init__(
        self,
        connections: Connections,
        backlog: Backlog,
        health: Health,
        timekeeper: Timekeeper | None,  # None in a replay
    ) -> None:
        self._connections, self._backlog = connections, backlog
        self._health, self._timekeeper = health, timekeeper
        self.stored = raw.Stored()
        self.commits_of_readings = 0  # that stored something new, and not only gaps
        self._has_stored = False
        self._busy_looks = self._dropped = 0
        self._written: dict[str, Problem | None] | None = None

    def commit(self, batches: Sequence[Batch]) -> bool:
        """Store the batches and some of the backlog, and say if anything reached the archive."""
        new, failure = [batch for batch in batches if batch], None
        self._has_stored = False
        try:
            has_jumped = self._timekeeper and self._timekeeper.jumps
            if new or has_jumped or self._health.snapshot() != self._written:
                self._store(new)
            new = []
            self._backlog.drain(self._store)
        except Exception as error:  # noqa: BLE001 - reported below; the samples must be kept first
            failure = error
        for batch in new:
            self._backlog.add(batch)
        try:
            self._backlog.save()
        except OSError as error:  # it matters only if the archive has not said what is wrong
            failure = error if isinstance(failure, BusyError) else failure
        self._report(failure)
        return self._has_stored

    def _store(self, batches: Sequence[Batch]) -> None:
        keeper, health = self._timekeeper, self._health.snapshot()
        wait = LIVE_WAIT_SECONDS if keeper else LOCK_WAIT_SECONDS
        with self._connections.use("commit", wait) as archive, archive.writing():
            for jump in keeper.jumps if keeper else []:
                diagnosis.note_jump(archive, *jump)
            results = [measured.store(archive, batch) for batch in batches]
            problems.update(archive, dict.fromkeys(problems.read(archive)) | health)
            if keeper:
                diagnosis.note_time(archive, keeper.time, is_trusted=keeper.doubt is None)
                if keeper.doubt is None and keeper.memory != archive.get(CLOCK_MEMORY):
                    archive.set(CLOCK_MEMORY, keeper.memory)
        if keeper:
            keeper.jumps.clear()
        self._written = health
        if batches:
            result = sum(results, raw.Stored())
            self.commits_of_readings += any(map(_has_new_readings, batches, results))
            # After a prompt restart, the last run has already stored part of the first minute.
            if self.stored != raw.Stored():
                self._health.report("new minutes", _CLASH if result.differing else None)
            self.stored += result
            self._has_stored = True

    def _report(self, failure: Exception | None) -> None:
        backlog, is_busy = self._backlog, isinstance(failure, BusyError)
        self._busy_looks = self._busy_looks + 1 if is_busy else 0
        self._health.report(
            problems.WRITE_LOCK,
            f"another program holds it. New minutes wait safely in {backlog.path}"
            if self._busy_looks > _QUIET_LOOKS
            else None,
        )
        cause = in_words(failure).rstrip(".") if failure and not is_busy else None
        self._health.report(
            problems.ARCHIVE,
            cause
            and f"cannot be written: {cause}. Measuring goes on; minutes wait {self._waiting()}",
        )
        if self._dropped > backlog.dropped:
            log.error("%d minutes were lost while the archive could not be written", self._dropped)
        self._dropped = backlog.dropped
        self._health.report(
            problems.LOST,
            f"{backlog.dropped:,} so far, since [archive] buffer_megabytes is used up"
            if backlog.dropped
            else None,
        )

    def _waiting(self) -> str:
        if self._backlog.in_memory:
            return "IN MEMORY, and are lost if the daemon stops"
        return f"in {self._backlog.path}" if self._backlog else "for it"


def _has_new_readings(batch: Batch, result: raw.Stored) -> bool:
    return result.new > 0 and any(np.isfinite(samples.mean).any() for samples in batch)
