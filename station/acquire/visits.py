"""One visit to a logger: a scan or a page of rows, and now and then a look at what it is."""

import logging
import math
from collections.abc import Callable
from threading import Event
from typing import NamedTuple

from station.acquire.about import wrong_clock, wrong_serials
from station.acquire.backlog import Backlog
from station.acquire.minutes import MinuteBuffer
from station.acquire.reader import LinkReader
from station.archive import open_archive, progress
from station.clock import Clock
from station.config import Config, Link
from station.driver import AnyDevice, DriverError
from station.errors import StationError
from station.periods import MINUTE

log = logging.getLogger(__name__)

_DESCRIBE_SECONDS = {"polled": 10 * MINUTE, "listening": 10 * MINUTE, "rows": MINUTE}

# Told a subject, and its problem or None.
Report = Callable[[str, str | None], None]


class Visit(NamedTuple):
    answered: bool
    problem: str | None
    has_more: bool = False  # so the next visit is due at once


class Visitor:
    def __init__(
        self,
        config: Config,
        link: Link,
        buffer: MinuteBuffer,
        clock: Clock,
        report: Report,
        stop: Event,
    ) -> None:
        self._config, self._kind, self._reader = config, link.driver.kind, LinkReader(link, stop)
        self._buffer, self._clock, self._report, self._stop = buffer, clock, report, stop
        self._backlogs: dict[str, Backlog] = {}
        self._described_at: dict[str, float] = {}

    def visit(self, device: AnyDevice) -> Visit:
        if self._kind != "rows":
            return self._scan(device)
        try:
            return self._fetch(device)
        except DriverError as error:
            return Visit(False, str(error))

    def close(self) -> None:
        self._reader.close()

    def _scan(self, device: AnyDevice) -> Visit:
        scan = self._reader.scan(device)
        if scan.values and not self._stop.is_set():
            self._buffer.add(scan.values)
            self._describe_if_due(device)
        return Visit(
            bool(scan.values), scan.problem, self._kind == "listening" and bool(scan.values)
        )

    def _fetch(self, device: AnyDevice) -> Visit:
        if self._buffer.is_full:
            return Visit(True, None)
        if device.name not in self._backlogs:
            self._backlogs[device.name] = Backlog(device, self._stored_until(device))
        backlog = self._backlogs[device.name]
        since = backlog.since
        page = self._reader.fetch(device, since)
        self._describe_if_due(device, backlog)
        if not self._stop.is_set():
            self._buffer.add_stamped(backlog.accept(page, self._clock.now()))
        return Visit(True, backlog.problem, backlog.since != since)

    def _stored_until(self, device: AnyDevice) -> int | None:
        try:
            with open_archive(self._config) as archive:
                ends = progress.measured_until(archive, device.channels, self._clock.now())
        except StationError as error:
            log.info("logger %s: fetching all that it holds, since %s", device.name, error)
            return None
        return min(ends.values(), default=None)

    def _describe_if_due(self, device: AnyDevice, backlog: Backlog | None = None) -> None:
        monotonic = self._clock.monotonic()
        if (
            monotonic
            < self._described_at.get(device.name, -math.inf) + _DESCRIBE_SECONDS[self._kind]
        ):
            return
        try:
            about = self._reader.describe(device)
        except DriverError as error:  # its readings matter more than what it says of itself
            log.debug("logger %s did not describe itself: %s", device.name, error)
        else:
            now = self._clock.now()
            wrong = [*wrong_serials(about, self._config.recipe, now), *about.doubts]
            self._report(f"set-up of logger {device.name}", "; ".join(wrong) or None)
            ahead = 0 if about.clock is None else about.clock - now
            self._report(f"clock of logger {device.name}", wrong_clock(ahead))
            if backlog:
                backlog.note_clock(ahead, now)
        self._described_at[device.name] = monotonic
