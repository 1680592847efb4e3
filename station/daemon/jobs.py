"""The daemon's jobs: commit, process, publish, alert, send a heartbeat, and maintain the archive.

Each job checks what is due and does it, so a missed or repeated run does no harm. Different jobs
may run at the same time, each on its own connection, but one job never runs twice at once.
"""

import ctypes
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from threading import Event

from station.acquire.buffer import MinuteBuffer
from station.alerts.event_alerts import EventAlerter
from station.alerts.heartbeat import Heartbeat
from station.alerts.problem_alerts import ProblemAlerter
from station.archive import (
    Archive,
    alerts,
    backups,
    database,
    identity,
    locks,
    problems,
    raw,
    recipes,
    sync_state,
    views,
)
from station.archive.backups import BackupKind
from station.archive.database import ArchiveError, FormatError
from station.clock import Clock
from station.config import Config
from station.config.file import BackupConfig
from station.daemon.committer import (
    CLOCK_STATE_KEY,
    LIVE_WAIT_SECONDS,
    Batch,
    Committer,
    WriteSpool,
)
from station.daemon.connections import Connections
from station.daemon.health import Health, SeriousProblems
from station.daemon.timekeeper import Timekeeper
from station.errors import StationError
from station.flags import RawStatus
from station.influx.sync import SyncJob
from station.periods import DAY, HOUR
from station.rebuild import combine_live_steps, rebuild
from station.status import daemon_socket

log = logging.getLogger(__name__)

# Memory is managed only with the GNU C library; with another, those calls are skipped.
_LIBC = ctypes.CDLL(None)
_M_ARENA_MAX = -8


_CHECK_EVERY_SECONDS = 7 * DAY
# A backup that fails may have written much, so it is not tried again at once.
_BACKUP_RETRY_SECONDS = HOUR


class Maintenance:
    """Checks the archive for damage, and makes the scheduled backups."""

    def __init__(
        self, connections: Connections, health: Health, clock: Clock, stopping: Event
    ) -> None:
        self._connections, self._health = connections, health
        self._clock, self._stopping = clock, stopping
        self._check_after = self._retry_after = -math.inf
        self._failed_config: Config | None = None

    def check(self) -> None:
        """Check the whole archive weekly, since damage to old data would otherwise go unnoticed."""
        if self._clock.monotonic() >= self._check_after:
            with (
                self._health.watching("archive check"),
                self._connections.use("maintenance") as archive,
            ):
                database.check_integrity(archive)
                self._check_after = self._clock.monotonic() + _CHECK_EVERY_SECONDS

    def back_up(self, config: Config) -> None:
        """Make a backup if one is due."""
        if config is self._failed_config and self._clock.monotonic() < self._retry_after:
            return
        with self._health.watching(problems.BACKUP):
            if config.backup and self._is_due(config, config.backup):
                self._failed_config = config  # until it has succeeded
                self._retry_after = self._clock.monotonic() + _BACKUP_RETRY_SECONDS
                kind = BackupKind.INCREMENTAL if config.backup.compact else BackupKind.WHOLE
                with self._connections.use("maintenance") as archive:
                    path = backups.make_and_rotate(
                        archive, config, self._clock.now(), self._abort_if_stopping, kind
                    )
                log.info("backed up to %s", path)
                self._failed_config = None

    def _is_due(self, config: Config, schedule: BackupConfig) -> bool:
        with self._connections.use("maintenance") as archive:
            past = identity.history(archive)
        return backups.is_due(config, schedule, past, self._clock.now())

    def _abort_if_stopping(self) -> None:
        if self._stopping.is_set():
            raise StationError("the daemon is stopping, so the backup is left for the next start")


class Jobs:
    """The work of a running station. The caller decides when each job runs."""

    def __init__(self, config: Config, clock: Clock, simulated: bool, replaying: bool) -> None:
        self.config, self.clock = config, clock
        self.buffer = MinuteBuffer(config, clock)
        self.health = Health(clock)
        self.stopping = Event()
        self.backlog = WriteSpool(config.archive_path, config.archive.buffer_megabytes * 1e6)
        self._status = RawStatus.SIMULATED if simulated else RawStatus(0)
        self._connections = Connections(config, clock)
        self._timekeeper = None if replaying else Timekeeper(clock, config.clock)
        self._committer = Committer(self._connections, self.backlog, self.health, self._timekeeper)
        self._adopted: Config | None = None
        self._maintenance = Maintenance(self._connections, self.health, clock, self.stopping)
        self._sender = self._next_sender = SyncJob(config, clock, self.stopping)
        self._alerter = EventAlerter(config, clock, self.stopping)
        connect = partial(self._connections.use, "alert", LIVE_WAIT_SECONDS)
        self._serious_problems = SeriousProblems(self.health, clock, connect)
        self._problem_alerter = ProblemAlerter(config, clock, self.stopping, connect)
        self._heartbeat = Heartbeat(clock, self.stopping)

    @property
    def stored(self) -> raw.StoreCounts:
        return self._committer.stored

    def begin(self) -> None:
        """Prepare the archive. If it is only unavailable for now, start without it."""
        try:
            with self._connections.use("commit", LIVE_WAIT_SECONDS) as archive:
                if self._timekeeper:
                    self._timekeeper.restore_state(archive.get(CLOCK_STATE_KEY))
                self._adopt(archive)
                self._warn_of_mixing(archive)
        except FormatError:
            raise
        except (ArchiveError, OSError) as error:
            log.info("starting without the archive, which the jobs will try again: %s", error)

    def follow(self, config: Config) -> None:
        """Switch to a reloaded station file, which must name the same archive."""
        self.config = self._connections.config = config
        self._next_sender = SyncJob(config, self.clock, self.stopping)  # the old one may be running
        self._alerter = EventAlerter(config, self.clock, self.stopping)
        self._problem_alerter.follow(config)
        self.backlog.max_bytes = config.archive.buffer_megabytes * 1e6
        if self._timekeeper:
            self._timekeeper.table = config.clock

    def close(self) -> None:
        self._sender.close()
        self._connections.close()

    def commit(self) -> bool:
        """Store the finished minutes, or spool them on failure. Return whether any were stored."""
        # A logger's own rows are safest left in the logger until the archive takes rows again.
        taken = self.buffer.take(stopping=self.stopping.is_set(), stamped=not self.backlog)
        taken = [samples.marked(self._status) for samples in taken]
        batches: list[Batch] = [taken]
        if keeper := self._timekeeper:
            logger_stamped = self.buffer.timestamped_by_logger
            batches = keeper.check(
                [each for each in taken if each.instrument not in logger_stamped]
            )
            batches.append([each for each in taken if each.instrument in logger_stamped])
            doubt = keeper.doubt and f"minutes are flagged doubtful_time, because {keeper.doubt}"
            self.health.report("clock", doubt)
        return self._committer.commit(batches)

    def process(self, after_each_step: Callable[[], None] = lambda: None) -> None:
        """Bring the records and events up to date."""
        with self.health.watching(problems.PROCESSING), self._connections.use("process") as archive:
            if not self._is_adopted(archive):
                self._adopt(archive)
            # Report no outage while the clock is doubtful or minutes are waiting to be stored.
            keeper = self._timekeeper
            now = keeper.trusted_time if keeper and not self.backlog else None
            for _ in combine_live_steps(archive, rebuild(archive, now=now)):
                after_each_step()
                _release_free_memory()
                if self.stopping.is_set() or self._adopted is not self.config:
                    break

    def publish(self) -> None:
        """Send new records and events to InfluxDB."""
        if self._adopted is not self.config:
            return  # nothing was tried, so an existing problem must not be cleared
        with self.health.watching(problems.INFLUXDB), self._connections.use("publish") as archive:
            if self._is_adopted(archive):
                if self._sender is not self._next_sender:
                    self._sender.close()
                    self._sender = self._next_sender
                self._sender.run_once(archive)

    def alert(self) -> None:
        """Send the alerts about the station's own problems and about events."""
        with self.health.watching(problems.PROBLEM_ALERTS):
            self._problem_alerter.run_once(partial(self._serious_problems.find, self.config))
        if self._adopted is not self.config:
            return
        with self.health.watching(problems.ALERTS), self._connections.use("alert") as archive:
            if self._is_adopted(archive):
                keeper = self._timekeeper
                self._alerter.run_once(archive, holding=bool(keeper and keeper.is_unsettled))

    def send_heartbeat(self) -> None:
        is_stuck = self.health.snapshot().get(problems.WATCHDOG) is not None
        with self.health.watching(problems.HEARTBEAT):
            commits = self._committer.commits_of_readings
            self._heartbeat.run_once(self.config.alerts, commits, is_stuck=is_stuck)

    def run_maintenance(self) -> None:
        self._maintenance.check()
        self._maintenance.back_up(self.config)

    def _is_adopted(self, archive: Archive) -> bool:
        """Return whether the archive has the current recipe. One that was just created has none."""
        return self._adopted is self.config and archive.get("recipe") is not None

    def _adopt(self, archive: Archive) -> None:
        """Store the current recipe, and queue the records that it changes for rebuilding."""
        config = self.config
        with archive.writing():
            identity.claim(archive, config, self.clock.now())
            sync_state.set_target(archive, config.influx_target)
            is_upgrade = recipes.has_older_rules(archive)
            changed = recipes.adopt(archive, config.recipe)
            alerts.start_tracking(archive, bool(config.alerts and config.alerts.urls), changed)
        had_adopted, self._adopted = self._adopted is config, config
        cause = "an earlier release made them" if is_upgrade else "the configuration has changed"
        for span in [] if had_adopted else changed:
            start, end = map(config.site.calendar.iso, span)
            log.warning("rebuilding records from %s to %s, because %s", start, end, cause)
        for change in recipes.find_site_changes(archive, config.recipe):
            log.warning("%s", change)

    def _warn_of_mixing(self, archive: Archive) -> None:
        if raw.has_measurements(archive) if self._status else views.any_simulated(archive):
            log.warning(
                "%s will hold both measured and simulated minutes. The column `simulated` "
                "tells them apart, but both count in totals. Use a separate archive for trials",
                archive.path,
            )


@contextmanager
def open_jobs(
    config: Config, clock: Clock, *, simulated: bool = False, replaying: bool = False
) -> Iterator[Jobs]:
    """Lock the archive for this daemon, and yield its jobs.

    A replay takes its time from the file, so its clock is not checked.
    """
    _use_one_heap()
    with (
        locks.daemon_lock(config.archive_path),
        closing(Jobs(config, clock, simulated, replaying)) as jobs,
        daemon_socket.serve_problems(config.archive_path, jobs.health.snapshot),
    ):
        jobs.begin()
        yield jobs


def _use_one_heap() -> None:
    """Make all threads share one heap. Call it before any thread starts.

    Otherwise each thread keeps its own heap, which stays as large as it has ever been.
    """
    if hasattr(_LIBC, "mallopt"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def _release_free_memory() -> None:
    """Return the memory that a rebuild or a large response has freed to the operating system."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)
