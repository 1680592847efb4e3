"""Keeping track of what is wrong, and logging it without flooding the log."""

import logging
from datetime import timedelta
from threading import Lock

from station.archive.problems import Problem
from station.clock import Clock
from station.periods import HOUR

log = logging.getLogger(__name__)


class Health:
    """Logs a problem when it begins, hourly while it lasts, and when it ends."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = Lock()
        self._problems: dict[str, Problem | None] = {}
        self._logged_at: dict[str, float] = {}

    def report(self, subject: str, message: str | None) -> None:
        """Say what is wrong with `subject` now, or None if nothing is."""
        now, monotonic = int(self._clock.now()), self._clock.monotonic()
        with self._lock:
            before = self._problems.get(subject)
            if message is None:
                self._problems[subject] = None
                if before:
                    lasted = timedelta(seconds=max(now - before.since, 0))
                    log.info("%s: working again after %s", subject, lasted)
                return
            self._problems[subject] = Problem(before.since if before else now, message)
            if not before or monotonic - self._logged_at[subject] >= HOUR:
                self._logged_at[subject] = monotonic
                log.warning("%s: %s", subject, message)

    def snapshot(self) -> dict[str, Problem | None]:
        with self._lock:
            return dict(self._problems)
