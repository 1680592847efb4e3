"""Calling a driver, so that nothing it does wrong goes further than its own scan."""

import logging
import math
from typing import Any, NamedTuple

from station.config import Link
from station.driver import AnyDevice, Connection, DriverError

log = logging.getLogger(__name__)


class Scan(NamedTuple):
    values: dict[str, float]  # empty if the logger did not answer; NaN for a channel with none
    problem: str | None


class LinkReader:
    """A link's connection, opened when needed and closed after any failure."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._connection: Connection[Any, Any] | None = None

    def scan(self, device: AnyDevice) -> Scan:
        try:
            self._connection = self._connection or self._link.driver.connect(device.settings)
            readings = self._connection.read(device)
            values, refusals = {}, []
            for name in device.channels:
                reading = readings.get(name, math.nan)
                if isinstance(reading, DriverError):
                    refusals.append(str(reading))
                values[name] = math.nan if isinstance(reading, DriverError) else float(reading)
            return Scan(values, "; ".join(dict.fromkeys(refusals)) or None)
        except DriverError as error:
            problem = str(error)
        except Exception as error:
            log.debug("the driver of logger %s failed", device.name, exc_info=True)
            problem = f"its driver failed with {error!r}; --verbose shows where"
        self.close()
        return Scan({}, problem)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        try:
            if connection:
                connection.close()
        except Exception as error:  # noqa: BLE001 - a link that is already broken may raise anything
            log.debug("closing %s failed: %r", self._link.address, error)
