"""The daemon's three jobs: commit, process, publish.

Each only looks at what is due and does it, so one that is missed or doubled does no harm. They
may run at the same time, each on its own connection, but not twice at once.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Event

from station.acquire.minutes import MinuteBuffer
from station.archive import Archive, locks, outbox, problems, raw, recipes, views
from station.clock import Clock
from station.config import Config
from station.daemon.health import Health
from station.errors import StationError
from station.flags import RawStatus
from station.publish import sender
from station.rebuild import rebuild
from station.samples import Samples

log = logging.getLogger(__name__)

# Preparing a batch is costly, so a server that has failed is not tried at every look.
RETRY_SECONDS = 15


class Jobs:
    def __init__(
        self, config: Config, clock: Clock, connect: Callable[[], Archive], simulated: bool
    ) -> None:
        self.config, self.clock = config, clock
        self.buffer = MinuteBuffer(config, clock)
        self.health = Health(clock)
        self.stopping = Event()
        self.stored = raw.Stored()
        self._status = RawStatus.SIMULATED if simulated else RawStatus(0)
        self._to_commit, self._to_process, self._to_publish = connect(), connect(), connect()
        self._publish_after = -math.inf
        self._uncommitted: list[list[Samples]] = []

    def commit(self) -> bool:
        """Store the minutes that are over, and say if there were any. On failure they are kept."""
        if taken := self.buffer.take(stopping=self.stopping.is_set()):
            self._uncommitted.append([samples.marked(self._status) for samples in taken])
        with self._reported("archive"):
            archive, health = self._to_commit, self.health.snapshot()
            with archive.writing():
                results = [raw.store(archive, minute) for minute in self._uncommitted]
                problems.update(archive, health)
            self._uncommitted.clear()
            # After a prompt restart, the last run has already stored part of the first minute.
            if results and self.stored != raw.Stored():
                message = "already stored with other values, which are kept; is the clock right?"
                differing = any(result.differing for result in results)
                self.health.report("new minutes", message if differing else None)
            self.stored = sum(results, self.stored)
            return bool(results)
        return False

    @property
    def uncommitted_minutes(self) -> int:
        return len({int(t) for minute in self._uncommitted for s in minute for t in s.start})

    def process(self, after_each_step: Callable[[], None] = lambda: None) -> None:
        with self._reported(problems.PROCESSING):
            for _ in rebuild(self._to_process):
                after_each_step()
                if self.stopping.is_set():
                    break

    def publish(self) -> None:
        if self.clock.monotonic() < self._publish_after:
            return
        self._publish_after = self.clock.monotonic() + RETRY_SECONDS
        with self._reported(problems.INFLUXDB):
            for _ in sender.send(self._to_publish, self.config):
                if self.stopping.is_set():
                    break
            self._publish_after = -math.inf

    @contextmanager
    def _reported(self, subject: str) -> Iterator[None]:
        """A job that fails is reported and tried again; it never stops the measuring."""
        try:
            yield
        except (StationError, OSError) as error:
            self.health.report(subject, str(error))
        except Exception as error:
            log.debug("%s failed", subject, exc_info=True)
            self.health.report(subject, f"failed with {error!r}; --verbose shows where")
        else:
            self.health.report(subject, None)


@contextmanager
def open_jobs(config: Config, clock: Clock, *, simulated: bool = False) -> Iterator[Jobs]:
    """Become the archive's daemon, and queue the records that disagree with the configuration."""
    with ExitStack() as stack:
        stack.enter_context(locks.only_daemon(config.archive_path))

        def connect() -> Archive:
            return stack.enter_context(Archive(config.archive_path, write=True))

        with Archive(config.archive_path, write=True) as archive, archive.writing():
            outbox.set_target(archive, config.influx_target)
            changed = recipes.adopt(archive, config.recipe)
            problems.update(archive, dict.fromkeys(problems.read(archive)))
            if raw.holds_measurements(archive) if simulated else views.any_simulated(archive):
                log.warning(
                    "%s will hold both measured and simulated minutes. The column `simulated` "
                    "tells them apart, but both count in totals; give trials their own archive",
                    archive.path,
                )
        for span in changed:
            start, end = map(config.site.calendar.iso, span)
            log.warning(
                "the configuration has changed: rebuilding records from %s to %s", start, end
            )
        yield Jobs(config, clock, connect, simulated)
