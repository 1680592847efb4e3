"""Holding scans until their minute is over."""

from collections import defaultdict
from collections.abc import Mapping
from threading import Lock

import numpy as np

from station.clock import Clock
from station.config import Config
from station.periods import MINUTE
from station.samples import Samples, from_scans


class MinuteBuffer:
    """Takes scans from every link's worker, and gives them back as 1-minute samples.

    A scan belongs to the minute in which it arrives. So a minute is complete the moment that
    it ends, however slow or stuck any driver is.
    """

    def __init__(self, config: Config, clock: Clock) -> None:
        self._clock = clock
        self._units = {name: instrument.unit for name, instrument in config.instruments.items()}
        self._scans_per_minute = {
            name: MINUTE / device.settings.scan_seconds
            for link in config.links
            for device in link.devices
            for name in device.channels
        }
        self._lock = Lock()
        self._scans: defaultdict[tuple[int, str], list[float]] = defaultdict(list)

    def add(self, readings: Mapping[str, float]) -> None:
        with self._lock:
            minute = self._minute_now()
            for name, value in readings.items():
                self._scans[minute, name].append(value)

    def take(self, *, stopping: bool = False) -> list[Samples]:
        """Remove and return the minutes that are over.

        When stopping, the minute in progress comes too if it has over half of its scans. With
        fewer it is left to a prompt restart, which would measure more of it.
        """
        taken: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)
        with self._lock:
            now = self._minute_now()
            for (minute, name), values in list(self._scans.items()):
                if minute != now or (stopping and len(values) > self._scans_per_minute[name] / 2):
                    taken[name] += [(minute, value) for value in self._scans.pop((minute, name))]
        samples = []
        for name, scans in taken.items():
            minutes, numbers = map(np.array, zip(*scans, strict=True))
            expected = self._scans_per_minute[name]
            samples.append(from_scans(name, self._units[name], minutes, numbers, expected))
        return samples

    def _minute_now(self) -> int:
        return int(self._clock.now() // MINUTE) * MINUTE
