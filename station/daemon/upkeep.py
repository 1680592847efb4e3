"""The daemon's job of checking the archive and backing it up."""

import logging
import math
from threading import Event

from station.archive import backups, damage, identity, problems
from station.clock import Clock
from station.config import Config
from station.config.upkeep import Backup
from station.daemon.connections import Connections
from station.daemon.health import Health
from station.errors import StationError
from station.periods import DAY, HOUR

log = logging.getLogger(__name__)

CHECK_EVERY_SECONDS = 7 * DAY
# A backup that fails may have written much, so it is not tried again at once.
BACKUP_RETRY_SECONDS = HOUR


class Upkeep:
    def __init__(
        self, connections: Connections, health: Health, clock: Clock, stopping: Event
    ) -> None:
        self._connections, self._health = connections, health
        self._clock, self._stopping = clock, stopping
        self._check_after = self._retry_after = -math.inf
        self._failed_by: Config | None = None

    def check(self) -> None:
        """Damage to old pages would otherwise go unseen until they were needed."""
        if self._clock.monotonic() >= self._check_after:
            with self._health.watching("archive check"), self._connections.use("upkeep") as archive:
                damage.check(archive)
                self._check_after = self._clock.monotonic() + CHECK_EVERY_SECONDS

    def back_up(self, config: Config) -> None:
        if config is self._failed_by and self._clock.monotonic() < self._retry_after:
            return
        with self._health.watching(problems.BACKUP):
            if config.backup and self._is_due(config, config.backup):
                self._failed_by = config  # until it has succeeded
                self._retry_after = self._clock.monotonic() + BACKUP_RETRY_SECONDS
                with self._connections.use("upkeep") as archive:
                    path = backups.make(archive, config, self._clock.now(), self._give_way)
                log.info("backed up to %s", path)
                self._failed_by = None

    def _is_due(self, config: Config, schedule: Backup) -> bool:
        with self._connections.use("upkeep") as archive:
            past = identity.history(archive)
        return backups.is_due(config, schedule, past, self._clock.now())

    def _give_way(self) -> None:
        if self._stopping.is_set():
            raise StationError("left for the next start")
