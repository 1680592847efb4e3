"""The daemon's jobs: commit, process, publish, alert, heartbeat, and look after the archive.

Each only looks at what is due and does it, so one that is missed or doubled does no harm. They
may run at the same time, each on its own connection, but not twice at once.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from threading import Event

from station.acquire.minutes import MinuteBuffer
from station.archive import (
    Archive,
    alerts,
    identity,
    locks,
    outbox,
    problems,
    raw,
    recipes,
    site_changes,
    views,
)
from station.archive.errors import ArchiveError, FormatError
from station.clock import Clock
from station.config import Config
from station.daemon import memory
from station.daemon.backlog import Backlog, Batch
from station.daemon.committer import CLOCK_MEMORY, LIVE_WAIT_SECONDS, Committer
from station.daemon.connections import Connections
from station.daemon.health import Health
from station.daemon.serious_problems import SeriousProblems
from station.daemon.timekeeper import Timekeeper
from station.daemon.upkeep import Upkeep
from station.flags import RawStatus
from station.publish.alerter import Alerter
from station.publish.heartbeat import Heartbeat
from station.publish.problem_alerter import ProblemAlerter
from station.publish.sender import Sender
from station.rebuild import rebuild
from station.status import live

log = logging.getLogger(__name__)


class Jobs:
    def __init__(self, config: Config, clock: Clock, simulated: bool, replaying: bool) -> None:
        self.config, self.clock = config, clock
        self.buffer = MinuteBuffer(config, clock)
        self.health = Health(clock)
        self.stopping = Event()
        self.backlog = Backlog(config.archive_path, config.archive.buffer_megabytes * 1e6)
        self._status = RawStatus.SIMULATED if simulated else RawStatus(0)
        self._connections = Connections(config, clock)
        self._timekeeper = None if replaying else Timekeeper(clock, config.clock)
        self._committer = Committer(self._connections, self.backlog, self.health, self._timekeeper)
        self._adopted: Config | None = None
        self._upkeep = Upkeep(self._connections, self.health, clock, self.stopping)
        self._sender = self._next_sender = Sender(config, clock, self.stopping)
        self._alerter = Alerter(config, clock, self.stopping)
        connect = partial(self._connections.use, "alert", LIVE_WAIT_SECONDS)
        self._serious_problems = SeriousProblems(self.health, clock, connect)
        self._problem_alerter = ProblemAlerter(config, clock, self.stopping, connect)
        self._heartbeat = Heartbeat(clock, self.stopping)

    @property
    def stored(self) -> raw.Stored:
        return self._committer.stored

    def begin(self) -> None:
        """Only an archive that is not ours to use stops the daemon from starting."""
        try:
            with self._connections.use("commit", LIVE_WAIT_SECONDS) as archive:
                if self._timekeeper:
                    self._timekeeper.recall(archive.get(CLOCK_MEMORY))
                self._adopt(archive)
                self._warn_of_mixing(archive)
        except FormatError:
            raise
        except (ArchiveError, OSError) as error:
            log.info("starting without the archive, which the jobs will try again: %s", error)

    def follow(self, config: Config) -> None:
        """Work by another station file, for the same archive."""
        self.config = self._connections.config = config
        self._next_sender = Sender(config, self.clock, self.stopping)  # the old may be at work
        self._alerter = Alerter(config, self.clock, self.stopping)
        self._problem_alerter.follow(config)
        self.backlog.most_bytes = config.archive.buffer_megabytes * 1e6
        if self._timekeeper:
            self._timekeeper.table = config.clock

    def close(self) -> None:
        self._sender.close()
        self._connections.close()

    def commit(self) -> bool:
        """Store the minutes that are over, and say if there were any. On failure they are kept."""
        # A logger's own rows are safest left in the logger until the archive takes rows again.
        taken = self.buffer.take(stopping=self.stopping.is_set(), stamped=not self.backlog)
        taken = [samples.marked(self._status) for samples in taken]
        batches: list[Batch] = [taken]
        if keeper := self._timekeeper:
            theirs = self.buffer.self_stamped
            batches = keeper.look([each for each in taken if each.instrument not in theirs])
            batches.append([each for each in taken if each.instrument in theirs])
            doubt = keeper.doubt and f"minutes are flagged doubtful_time, since {keeper.doubt}"
            self.health.report("clock", doubt)
        return self._committer.commit(batches)

    def process(self, after_each_step: Callable[[], None] = lambda: None) -> None:
        with self.health.watching(problems.PROCESSING), self._connections.use("process") as archive:
            if not self._is_adopted(archive):
                self._adopt(archive)
            # Silence is not diagnosed by a doubtful clock, nor while minutes wait to be stored.
            keeper = self._timekeeper
            now = keeper.trusted_time if keeper and not self.backlog else None
            for _ in rebuild(archive, now=now):
                after_each_step()
                memory.give_back()
                if self.stopping.is_set() or self._adopted is not self.config:
                    break

    def publish(self) -> None:
        if self._adopted is not self.config:
            return  # having tried nothing, it must not report that all is well
        with self.health.watching(problems.INFLUXDB), self._connections.use("publish") as archive:
            if self._is_adopted(archive):
                if self._sender is not self._next_sender:
                    self._sender.close()
                    self._sender = self._next_sender
                self._sender.look(archive)

    def alert(self) -> None:
        with self.health.watching(problems.PROBLEM_ALERTS):
            self._problem_alerter.look(partial(self._serious_problems.find, self.config))
        if self._adopted is not self.config:
            return
        with self.health.watching(problems.ALERTS), self._connections.use("alert") as archive:
            if self._is_adopted(archive):
                keeper = self._timekeeper
                self._alerter.look(archive, holding=bool(keeper and keeper.is_unsettled))

    def send_heartbeat(self) -> None:
        is_stuck = self.health.snapshot().get(problems.WATCHDOG) is not None
        with self.health.watching(problems.HEARTBEAT):
            commits = self._committer.commits_of_readings
            self._heartbeat.look(self.config.alerts, commits, is_stuck=is_stuck)

    def keep_up(self) -> None:
        self._upkeep.check()
        self._upkeep.back_up(self.config)

    def _is_adopted(self, archive: Archive) -> bool:
        """An archive that has taken the place of a damaged one has no recipe yet."""
        return self._adopted is self.config and archive.get("recipe") is not None

    def _adopt(self, archive: Archive) -> None:
        """Queue the records that disagree with the station file."""
        config = self.config
        with archive.writing():
            identity.claim(archive, config, self.clock.now())
            outbox.set_target(archive, config.influx_target)
            changed = recipes.adopt(archive, config.recipe)
            alerts.watch(archive, bool(config.alerts and config.alerts.urls), changed)
        had_adopted, self._adopted = self._adopted is config, config
        for span in [] if had_adopted else changed:
            start, end = map(config.site.calendar.iso, span)
            log.warning(
                "the configuration has changed: rebuilding records from %s to %s", start, end
            )
        for change in site_changes.find(archive, config.recipe):
            log.warning("%s", change)

    def _warn_of_mixing(self, archive: Archive) -> None:
        if raw.holds_measurements(archive) if self._status else views.any_simulated(archive):
            log.warning(
                "%s will hold both measured and simulated minutes. The column `simulated` "
                "tells them apart, but both count in totals; give trials their own archive",
                archive.path,
            )


@contextmanager
def open_jobs(
    config: Config, clock: Clock, *, simulated: bool = False, replaying: bool = False
) -> Iterator[Jobs]:
    """Become the archive's daemon. A replay's clock is its file's, and so is not judged."""
    memory.share_one_heap()
    with (
        locks.only_daemon(config.archive_path),
        closing(Jobs(config, clock, simulated, replaying)) as jobs,
        live.answering(config.archive_path, jobs.health.snapshot),
    ):
        jobs.begin()
        yield jobs
