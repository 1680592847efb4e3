"""Signals played from a measured file."""

import math
from collections.abc import Sequence

from station.periods import DAY
from station.samples import Samples


class MeasuredSignals:
    """Gives the mean of the sample that holds an instant, and NaN where there is none."""

    def __init__(self, samples: Sequence[Samples]) -> None:
        self._samples = samples
        self._first = min(int(each.start[0]) for each in samples)
        end = max(int(each.start[-1]) + each.seconds for each in samples)
        self._length = math.ceil((end - self._first) / DAY) * DAY

    def at(self, instant: float) -> dict[str, float]:
        signals = {}
        for each in self._samples:
            index = int(each.start.searchsorted(int(instant), side="right")) - 1
            holds = index >= 0 and instant < each.start[index] + each.seconds
            signals[each.instrument] = float(each.mean[index]) if holds else math.nan
        return signals

    def looped(self, instant: float) -> dict[str, float]:
        """The file repeated for ever, by whole days, so that its noon stays at noon."""
        return self.at(self._first + (instant - self._first) % self._length)
