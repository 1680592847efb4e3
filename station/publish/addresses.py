"""Giving each of the alert addresses its turn, so that one that fails holds up no other."""

import logging
from collections.abc import Callable
from contextlib import suppress
from threading import Event

from station.archive.alerts import Alert
from station.clock import Clock
from station.config.alerts import Alerts
from station.periods import MINUTE
from station.publish import delivery
from station.publish.delivery import AlertError, PartlyDeliveredError
from station.publish.waiting import Retry, Stopped, pause

log = logging.getLogger(__name__)

_LONGEST_RETRY_SECONDS = 2 * MINUTE


class Addresses:
    """Each is known by its place in `urls`, and has its own retries."""

    def __init__(self, settings: Alerts | None, clock: Clock, stopping: Event) -> None:
        self._settings, self._stopping = settings, stopping
        self.places = range(len(settings.urls) if settings else 0)
        self._retries = [Retry(clock, _LONGEST_RETRY_SECONDS) for _ in self.places]

    def serve(self, deliver_all: Callable[[int], None]) -> None:
        """Call it for each place that is due. While an address fails, this raises AlertError."""
        with suppress(Stopped):
            for place, retry in enumerate(self._retries):
                if retry.is_due:
                    try:
                        deliver_all(place)
                        retry.succeeded()
                    except AlertError as error:
                        retry.failed(str(error))
        if problems := [retry.problem for retry in self._retries if retry.problem]:
            raise AlertError(f"{'; '.join(problems)}. The alerts are kept, and tried again")

    def send(self, place: int, alert: Alert, under_way: Callable[[bool], None]) -> None:
        """For `deliver_all`. Unless it raises an error, the alert must not be sent again."""
        assert self._settings
        pause(0, self._stopping)
        try:
            delivery.deliver(self._settings, place, alert, self._stopping, under_way)
        except PartlyDeliveredError as error:
            log.warning('%s. The alert "%s" is not sent again', error, alert.title)
        except AlertError:
            under_way(False)
            raise
        else:
            log.info('sent the alert "%s" to alerts.urls[%d]', alert.title, place + 1)
