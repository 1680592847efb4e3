"""Finding the station's own problems that are worth an alert."""

import logging
import shutil

from station.archive import Archive, alerts, backups, damage, identity, outbox, problems
from station.archive.alerts import Reach
from station.archive.extent import held_within
from station.clock import Clock
from station.config import Config
from station.daemon.health import Health
from station.errors import StationError
from station.periods import ALWAYS, HOUR
from station.publish.incidents import DELAYS, Findings
from station.publish.problem_alerter import Connect
from station.status.judge import LOW_DISK_BYTES

log = logging.getLogger(__name__)

# These fail whenever the archive does, and one cause should give one alert.
_NEEDING_THE_ARCHIVE = (problems.BACKUP, problems.INFLUXDB, problems.PROCESSING)


class SeriousProblems:
    def __init__(self, health: Health, clock: Clock, connect: Connect) -> None:
        self._health, self._clock, self._connect = health, clock, connect
        self._reach: Reach | None = None
        self._refusal: outbox.Refusal | None = None

    def find(self, config: Config) -> Findings:
        """Where the archive cannot be read, what it last showed still holds."""
        try:
            with self._connect() as archive:
                self._refusal = outbox.refusal(archive) if config.influxdb else None
                self._follow_history(archive, config)
        except (StationError, OSError) as error:  # the job that stores minutes reports it
            log.debug("the archive was not searched for problems: %s", error)
        found = _on_the_disk(config)
        for start in self._reach.missing if self._reach else []:
            found[f"{problems.HISTORY}:{start}"] = (
                f"{config.archive_path} has been deleted, moved or replaced, and no longer goes "
                f"back to {config.site.calendar.iso(start)}. Measuring goes on. Run `station "
                f"restore` on the newest backup, or on the moved file"
            )
        if self._refusal and self._refusal.is_fault:
            found[problems.INFLUXDB] = self._refusal.message
        for subject, problem in self._health.snapshot().items():
            if problem and subject in DELAYS:
                found[subject] = problem.message
        return Findings(found, _NEEDING_THE_ARCHIVE if problems.ARCHIVE in found else ())

    def _follow_history(self, archive: Archive, config: Config) -> None:
        """An archive that has vanished shows in a new one that begins later."""
        held = held_within(archive, ALWAYS)
        start, stored = held.start if held else ALWAYS.end, alerts.reach(archive)
        earlier = self._reach or stored or Reach(_start_of_backups(archive, config, start), [])
        missing = [each for each in earlier.missing if each < start]
        if earlier.start < start and not self._is_just_damaged(config):
            missing.append(earlier.start)
        self._reach = Reach(start, missing)
        if self._reach != stored:
            alerts.set_reach(archive, self._reach)

    def _is_just_damaged(self, config: Config) -> bool:
        """That has an alert of its own."""
        times = damage.set_aside_before(config.archive_path).values()
        return any(abs(self._clock.now() - time) < HOUR for time in times)


def _start_of_backups(archive: Archive, config: Config, start: int) -> int:
    """Only they can tell of an archive that vanished while the daemon was stopped."""
    copies = backups.existing(config, identity.history(archive))
    found = backups.reaching_before(copies, config, start)
    return found.begins if found else start


def _on_the_disk(config: Config) -> dict[str, str]:
    found = {}
    try:
        for path in damage.set_aside_before(config.archive_path):
            found[f"{problems.DAMAGED}:{path.name}"] = (
                f"set aside as {path}. Measuring goes on in a new archive. Run `station restore` "
                f"on the newest backup and on this file, then move it elsewhere"
            )
        folder = config.archive_path.resolve().parent
        if (free := shutil.disk_usage(folder).free) < LOW_DISK_BYTES:
            found[problems.DISK] = (
                f"only {free / 1e6:,.0f} MB free in {folder}. Free some space, or move the "
                f"archive to a larger disk"
            )
    except OSError as error:
        found[problems.DISK] = f"it cannot be read ({error}). Check that it is mounted and sound"
    return found
