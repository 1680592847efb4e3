"""Bringing InfluxDB level with the archive."""

import logging
from collections.abc import Iterator
from contextlib import closing

from station.archive import Archive, layout, locks, outbox
from station.config import Config
from station.periods import Period
from station.publish.influx import InfluxError, InfluxServer, NoDatabaseError, RefusedPointsError

log = logging.getLogger(__name__)

RECORDS_AT_ONCE = 1000


def follow(archive: Archive, config: Config) -> None:
    """For a command: if the archive's copy is not the configured one, all is due to the new one."""
    with archive.writing():
        # A running daemon is draining the queue into its own copy, and must keep it.
        is_taken = outbox.target(archive) and locks.daemon_is_running(archive.path)
        if config.influx_target and not is_taken:
            outbox.set_target(archive, config.influx_target)


def send(archive: Archive, config: Config) -> Iterator[int]:
    """Send all that is due, newest first, yielding the size of each acknowledged batch.

    Raises InfluxError if the server fails; what it has not acknowledged stays due.
    """
    if config.influxdb is None:
        return
    with closing(InfluxServer(config.influxdb, config.site.name)) as server:
        is_level = False
        while not is_level:
            is_level = True
            # The periods take turns, so that a backlog of minutes holds up no daily record.
            for period in Period:
                with locks.only_sender(archive.path):
                    sent = _send_batch(archive, config, server, period)
                if sent is not None:
                    is_level = False
                    yield sent


def _send_batch(
    archive: Archive, config: Config, server: InfluxServer, period: Period
) -> int | None:
    with archive.reading():
        _require_target(archive, config)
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
        _require_target(archive, config)
        outbox.acknowledge(archive, batch)
    return len(batch.rows)


def _require_target(archive: Archive, config: Config) -> None:
    if outbox.target(archive) != config.influx_target:
        raise InfluxError(
            f"the archive is being copied to another InfluxDB than that of {config.path}; "
            f"restart the daemon to change over"
        )
