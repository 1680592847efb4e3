"""The loop that scans one link."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from threading import Event

from station.acquire.minutes import MinuteBuffer
from station.acquire.reader import LinkReader
from station.clock import Clock
from station.config import Link
from station.driver import AnyDevice

# A failure that is over sooner than this is a lost scan, which the minute's count shows.
GRACE_SECONDS = 3.0
# The longest wait before a silent logger is tried again, unless its retries would take more
# than this share of a link on which others are working.
LONGEST_PAUSE_SECONDS = 10.0
SHARE_FOR_RETRIES = 0.2

# Told a logger's name, and its problem or None.
Report = Callable[[str, str | None], None]


@dataclass
class _Turn:
    """When a logger is next scanned."""

    device: AnyDevice
    slot: int | None = None
    failing_for: float = 0  # seconds
    wasted: float = 0  # seconds that its last scan took, if it gave nothing
    paused_until: float = -math.inf  # monotonic

    def position(self, now: float) -> float:
        # Slots begin half a period after the clock's marks, which centres scans in their minute.
        return float(now / self.device.settings.scan_seconds - 0.5)


class LinkWorker:
    def __init__(self, link: Link, buffer: MinuteBuffer, clock: Clock, report: Report) -> None:
        self._reader = LinkReader(link)
        self._turns = [_Turn(device) for device in link.devices]
        self._buffer, self._clock, self._report = buffer, clock, report

    def run(self, stop: Event) -> None:
        try:
            while not stop.wait(self.scan_due()):
                pass
        finally:
            self._reader.close()

    def scan_due(self) -> float:
        """Scan each logger whose slot has come. Returns the seconds until the next slot.

        Only the slot's number is remembered, so a step of the clock cannot stall the scans.
        """
        for turn in self._turns:
            slot = math.floor(turn.position(self._clock.now()))
            if slot != turn.slot:
                turn.slot = slot
                if self._clock.monotonic() >= turn.paused_until:
                    self._scan(turn)
        now = self._clock.now()
        return min(self._seconds_to_next(turn, now) for turn in self._turns)

    def _seconds_to_next(self, turn: _Turn, now: float) -> float:
        position = turn.position(now)
        is_due = math.floor(position) != turn.slot
        return 0 if is_due else float((1 - position % 1) * turn.device.settings.scan_seconds)

    def _scan(self, turn: _Turn) -> None:
        began = self._clock.monotonic()
        scan = self._reader.scan(turn.device)
        self._buffer.add(scan.values)
        took = self._clock.monotonic() - began
        period = max(took, turn.device.settings.scan_seconds)
        turn.failing_for = turn.failing_for + period if scan.problem else 0
        turn.wasted = 0 if scan.values else took
        if scan.problem is None or turn.failing_for >= GRACE_SECONDS:
            self._report(turn.device.name, scan.problem)
        if not scan.values and turn.failing_for >= GRACE_SECONDS:
            turn.paused_until = self._clock.monotonic() + self._pause_for(turn)

    def _pause_for(self, turn: _Turn) -> float:
        pause = min(turn.failing_for - GRACE_SECONDS, LONGEST_PAUSE_SECONDS)
        if any(not other.failing_for for other in self._turns):
            # Waiting for dead loggers takes time from the working ones on their link.
            return max(pause, sum(other.wasted for other in self._turns) / SHARE_FOR_RETRIES)
        return pause
