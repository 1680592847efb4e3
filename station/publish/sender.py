"""Bringing InfluxDB level with the archive."""

import logging
from collections.abc import Iterator
from contextlib import closing

from station.archive import Archive, layout, locks, outbox
from station.config import Config
from station.periods import Period
from station.publish.influx import InfluxServer, NoDatabaseError, RefusedPointsError

log = logging.getLogger(__name__)

RECORDS_AT_ONCE = 1000


def follow(archive: Archive, config: Config) -> None:
    """If the configured server is not the one that the archive knows, all is due to it."""
    if config.influx_target not in (None, outbox.target(archive)):
        with archive.writing():
            outbox.set_target(archive, config.influx_target)


def send(archive: Archive, config: Config) -> Iterator[int]:
    """Send all that is due, newest first, yielding the size of each acknowledged batch.

    Raises InfluxError if the server fails; what it has not acknowledged stays due.
    """
    if config.influxdb is None:
        return
    follow(archive, config)
    with closing(InfluxServer(config.influxdb, config.site.name)) as server:
        is_level = False
        while not is_level:
            is_level = True
            # The periods take turns, so that a backlog of minutes holds up no daily record.
            for period in Period:
                with locks.only_sender(archive.path):
                    sent = _send_batch(archive, server, period)
                if sent is not None:
                    is_level = False
                    yield sent


def _send_batch(archive: Archive, server: InfluxServer, period: Period) -> int | None:
    with archive.reading():
        batch = outbox.next_batch(archive, period, RECORDS_AT_ONCE)
    if batch is None:
        return None
    try:
        if batch.erase:
            server.erase(layout.view(period), batch.span)
        server.write(layout.view(period), batch.rows)
    except NoDatabaseError:
        # Queue first: a crash after creating it would leave an empty database that looks level.
        with archive.writing():
            outbox.resend_all(archive)
        server.create_database()
        log.info("created the InfluxDB database; it will be filled from the archive")
        return 0
    except RefusedPointsError as error:
        log.warning("%s. These records stay in the archive, and are not sent again.", error)
    with archive.writing():
        outbox.acknowledge(archive, batch)
    return len(batch.rows)
