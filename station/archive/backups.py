"""Making, listing and rotating backups of the archive."""

import errno
import logging
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from station.archive import compact, database, disk, identity, locks
from station.archive.database import Archive, ArchiveError, DamagedError
from station.archive.extent import stamped_span
from station.archive.identity import Identity
from station.config import Config
from station.config.file import BackupConfig
from station.errors import StationError
from station.periods import ALL_TIME, HOUR
from station.wording import plural

log = logging.getLogger(__name__)

# A backup must leave this much free, so that the archive can keep growing.
SPARE_BYTES = 100e6


class BackupKind(Enum):
    WHOLE = auto()  # a copy of the archive, which can take its place
    COMPACT = auto()  # only what cannot be rebuilt, in one file
    INCREMENTAL = auto()  # compact, and it shares its days with the other backups in the folder

    @property
    def suffix(self) -> str:
        return ".sqlite" if self is BackupKind.WHOLE else compact.SUFFIX


class BackupFile(NamedTuple):
    """A backup in the station's backup folder, which may be another station's."""

    path: Path
    made: int
    maker: Identity | None  # None if the file cannot be read or names no station
    begins: int  # the start of its first sample
    is_own: bool


def folder(config: Config) -> Path:
    """Return the station's backup folder."""
    named = Path((config.backup or BackupConfig()).directory).expanduser()
    return config.path.absolute().parent / named


def list_backups(config: Config, past: Sequence[Identity]) -> list[BackupFile]:
    """List the backups in the station's folder, oldest first.

    `past` is the archive's `identity.history`, which decides which backups are this station's own.
    """
    here, found = identity.from_config(config), []
    for path, made in disk.timestamped_files(folder(config), config.archive_path.stem).items():
        try:
            file = path.stat()
            maker, begins = _read_summary(path, (file.st_ino, file.st_size, file.st_mtime_ns))
        except FileNotFoundError:  # its station has just rotated it out
            continue
        except (ArchiveError, ValueError) as error:  # `make_and_rotate` warns about it
            log.debug("a backup cannot be read: %s", error)
            maker, begins = None, ALL_TIME.end
        is_own = maker is not None and identity.is_own_backup(maker, made, here, past)
        found.append(BackupFile(path, made, maker, begins, is_own))
    return found


def count_other_stations(found: Sequence[BackupFile]) -> Counter[str]:
    """Count the backups of each other station, by its name."""
    return Counter(each.maker.name for each in found if each.maker and not each.is_own)


def describe_other_station(name: str, count: int) -> str:
    """Return the warning that another station has backups in this station's folder."""
    amount = plural(count, "backup")
    return (
        f'the backup folder holds {amount} of another station, "{name}", which this station does '
        "not count or delete. Give each station its own [backup] directory. If that was this "
        "station on another computer, run `station restore` on its newest backup"
    )


def is_due(config: Config, schedule: BackupConfig, past: Sequence[Identity], now: float) -> bool:
    """Return whether a scheduled backup is due. One dated far in the future does not delay it."""
    own = [each for each in list_backups(config, past) if each.is_own]
    return all(abs(now - each.made) >= schedule.every_hours * HOUR for each in own)


def copy(
    archive: Archive,
    config: Config,
    kind: BackupKind,
    target: Path,
    after_each_step: Callable[[], None] = lambda: None,
) -> None:
    """Write a checked copy, which gets its name only once it is complete and flushed."""
    with _lock_folder(target.parent):
        if target.exists():
            raise StationError(f"{target} already exists. Choose another name.")
        _write_checked(archive, config, kind, target, after_each_step)


def copy_into(
    archive: Archive,
    config: Config,
    kind: BackupKind,
    directory: Path,
    now: float,
    after_each_step: Callable[[], None] = lambda: None,
) -> Path:
    """Write a checked copy with a timestamped name, and return its path.

    The name is chosen under the folder's lock, so two stations never choose the same one.
    """
    with _lock_folder(directory):
        target = disk.timestamped_path(directory, config.archive_path.stem, now, kind.suffix)
        _write_checked(archive, config, kind, target, after_each_step)
    return target


def make_and_rotate(
    archive: Archive,
    config: Config,
    now: float,
    after_each_step: Callable[[], None] = lambda: None,
    kind: BackupKind = BackupKind.WHOLE,
) -> Path:
    """Add a backup to the station's folder. With a `[backup]` table, delete the oldest."""
    target = copy_into(archive, config, kind, folder(config), now, after_each_step)
    found = {each.path: each for each in list_backups(config, identity.history(archive))}
    new, older = found.pop(target), list(found.values())
    for name, count in count_other_stations(older).items():
        log.warning("%s.", describe_other_station(name, count))
    for path in (each.path for each in older if each.maker is None):
        log.warning(
            "%s was not deleted, because it cannot be read or does not name its station.", path
        )
    if config.backup:
        # After damage the archive starts empty, and its copies must not push out the history.
        replaced = [each for each in older if each.is_own and each.begins >= new.begins]
        for each in replaced[::-1][config.backup.keep - 1 :]:
            each.path.unlink()
        if (shared := _shared_days(config)).exists():
            with _lock_folder(folder(config)):  # another station may be adding days
                files = disk.timestamped_files(folder(config), config.archive_path.stem)
                compact.remove_unused_days(shared, (f for f in files if f.suffix == compact.SUFFIX))
    return target


def newest_starting_before(
    found: Sequence[BackupFile], config: Config, start: int
) -> BackupFile | None:
    """Return the newest backup that has samples from before `start`, or None.

    This includes backups of the same site from a replaced computer, whose id is not known here yet.
    """
    here = identity.from_config(config)
    for each in reversed(found):
        maker = each.maker
        is_of_site = maker and maker.is_same_site(here) and not maker.has_archive_beside(here)
        if each.begins < start and (each.is_own or is_of_site):
            return each
    return None


@lru_cache(maxsize=1024)
def _read_summary(backup: Path, version: object) -> tuple[Identity | None, int]:
    """Return a backup's station and the start of its samples.

    The result is cached for each `version` of the file, because the daemon asks twice a minute.
    """
    if backup.suffix == compact.SUFFIX:
        return compact.read_summary(backup)
    with Archive(backup, salvage=True) as archive:
        span = stamped_span(archive, ALL_TIME)
        return identity.owner(archive), span.start if span else ALL_TIME.end


@contextmanager
def _lock_folder(directory: Path) -> Iterator[None]:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if os.statvfs(directory).f_flag & os.ST_RDONLY:  # SQLite would only say that it cannot open
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
    except OSError as error:
        if error.errno != errno.EROFS:
            raise
        raise StationError(
            f"{directory} is read-only. Check that its disk is mounted and healthy. Under systemd, "
            "the service can write only to folders that are listed in its unit and exist when it "
            "starts. To update the unit, run `station init DIR --systemd` as root, where DIR is "
            "the station file's folder. Then copy the unit as that command describes, and restart "
            "the service."
        ) from None
    with locks.backup_lock(directory):
        yield


def _shared_days(config: Config) -> Path:
    return folder(config) / f"{config.archive_path.stem}-days"


def _write_checked(
    archive: Archive,
    config: Config,
    kind: BackupKind,
    target: Path,
    after_each_step: Callable[[], None],
) -> None:
    partial = target.with_name(f"{archive.path.name}.partial")
    for ending in ("", "-wal", "-shm", "-journal"):  # left by a crash
        Path(f"{partial}{ending}").unlink(missing_ok=True)

    def after_each_day() -> None:
        _require_free_space(target.parent, 0)
        after_each_step()

    try:
        if kind is BackupKind.WHOLE:
            size = archive.value("PRAGMA page_count") * archive.value("PRAGMA page_size")
            _require_free_space(target.parent, size)
            archive.copy_to(partial, after_each_step)
            with Archive(partial) as made:
                database.check_integrity(made)
        elif kind is BackupKind.COMPACT:
            compact.write(archive, config, partial, after_each_day)
        else:
            found = list_backups(config, identity.history(archive))
            own = [each.path for each in found if each.is_own and each.path.suffix == kind.suffix]
            previous = own[-1] if own else None
            compact.write(archive, config, partial, after_each_day, _shared_days(config), previous)
        disk.fsync(partial)
        partial.rename(target)
        disk.fsync(target.parent)
    except DamagedError as error:
        database.check_integrity(archive)
        raise StationError(
            f"the backup failed its integrity check ({error}). Check the disk."
        ) from None
    except ArchiveError as error:  # callers must not mistake it for an error of the archive
        raise StationError(str(error)) from None
    finally:
        partial.unlink(missing_ok=True)


def _require_free_space(directory: Path, size: int) -> None:
    needed, free = size + SPARE_BYTES, shutil.disk_usage(directory).free
    if free < needed:
        raise StationError(
            f"{directory}: a backup needs {needed / 1e6:,.0f} MB, but only {free / 1e6:,.0f} MB is "
            "free. Free some space, keep fewer backups, or choose another disk."
        )
