"""Time is passed in, so that replays and tests can run faster than the day does."""

import time
from dataclasses import dataclass
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since 1970 in UTC. It can step either way."""

    def monotonic(self) -> float:
        """Seconds since an arbitrary moment. It never steps."""


class SystemClock:
    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


@dataclass
class ManualClock:
    """Stands still until `time` is set."""

    time: float

    def now(self) -> float:
        return self.time

    def monotonic(self) -> float:
        return self.time
