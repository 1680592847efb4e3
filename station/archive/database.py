"""The connection to the archive: opening, migration, transactions, checkpoints and errors.

This module also detects a damaged archive and renames it. A damaged archive is never deleted.
"""

import logging
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from station.archive import disk
from station.archive.migrations import APPLICATION_ID, MIGRATIONS, READABLE_AS_THEY_ARE
from station.errors import StationError

log = logging.getLogger(__name__)

LOCK_WAIT_SECONDS = 60
# The write-ahead log is checkpointed above this size, which is close to SQLite's default.
CHECKPOINT_BYTES = 4 * 2**20
_BULK_CACHE_KIB = 16 * 1024  # it holds all the pages that one step of a rebuild reads and changes


class ArchiveError(StationError):
    """The archive could not be opened, read or written. Its contents are unchanged."""


class BusyError(ArchiveError):
    """Another program held the write lock for longer than the timeout."""


class DamagedError(ArchiveError):
    """The file, or part of it, is corrupt."""


class FormatError(ArchiveError):
    """The file is intact, but this release or this station cannot use it as an archive."""


class OtherStationError(FormatError):
    """The archive belongs to another station."""


class ReadOnlyError(ArchiveError):
    """This connection cannot write. It must be reopened once the file is writable again."""


_REMEDIES = {
    "SQLITE_BUSY": "Another program is writing to it. Try again when that has finished.",
    "SQLITE_CANTOPEN": "Check [archive] path, and check that this user may access the folder.",
    "SQLITE_CORRUPT": (
        "The archive is damaged. `station run` sets it aside and starts a new one, and "
        "`station restore` then recovers its data."
    ),
    "SQLITE_FULL": "Free some disk space.",
    "SQLITE_IOERR": "Check that the disk is healthy, and that it is not full or read-only.",
    "SQLITE_NOTADB": (
        "Check that [archive] path names a station archive. If it does, the archive is damaged."
    ),
    "SQLITE_READONLY": "The disk is read-only, or this user may not write to the file and folder.",
}
_ERROR_CLASSES = {
    "SQLITE_BUSY": BusyError,
    "SQLITE_CORRUPT": DamagedError,
    "SQLITE_NOTADB": DamagedError,
    "SQLITE_READONLY": ReadOnlyError,
}


@contextmanager
def translate_errors(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into an `ArchiveError` that names the file and the remedy."""
    try:
        yield
    except sqlite3.Error as error:
        family = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
        message = f"{path}: {error}. {_REMEDIES.get(family, '')}"
        raise _ERROR_CLASSES.get(family, ArchiveError)(message) from error


def quoted(name: str) -> str:
    """Quote a name for use as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


class Archive:
    """A connection to an archive file, for use by one thread at a time.

    Use `open_archive` for the station's own archive. Use this class directly only for other files,
    such as backups.

    Parameters
    ----------
    path
        The SQLite file.
    write
        Open the file for writing, and migrate it to the current format.
    create
        With `write`, create the file if it does not exist.
    wait_seconds
        How long a write waits for another program to release the write lock.
    salvage
        Read as much as possible of a damaged or truncated file.
    check
        Called with an existing archive before anything is written. It raises to refuse the file.
    """

    def __init__(
        self,
        path: Path,
        *,
        write: bool = False,
        create: bool = True,
        wait_seconds: float = LOCK_WAIT_SECONDS,
        salvage: bool = False,
        check: Callable[["Archive"], None] | None = None,
    ) -> None:
        self.path, self._log_path = path, disk.beside(path, "wal")
        self._changes_seen, self._checkpoint_failed = 0, False
        self._is_combining = False
        if write and create:
            path.parent.mkdir(parents=True, exist_ok=True)
        elif not path.exists():
            raise ArchiveError(
                f"{path}: there is no archive yet. Create one with `station run` or "
                "`station import FILE`."
            )
        with translate_errors(self.path):
            self._db = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode={'rwc' if write else 'ro'}",
                uri=True,
                timeout=wait_seconds,
                isolation_level=None,
                check_same_thread=False,
            )
        try:
            self._file = path.stat()
            if salvage:  # otherwise SQLite reads nothing from a truncated file
                self.run("PRAGMA writable_schema = ON")
            self._prepare(write, check)
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def set_busy_timeout(self, seconds: float) -> None:
        """Set how long a write waits for another program to release the write lock."""
        self.run(f"PRAGMA busy_timeout = {int(seconds * 1000)}")

    def skip_fsync_on_commit(self) -> None:
        """Commit without waiting for the disk.

        A power cut may then undo this connection's latest transactions. It cannot leave one half
        done, and it does not affect what other connections have committed.
        """
        self.run("PRAGMA synchronous = NORMAL")

    @contextmanager
    def bulk_writing(self) -> Iterator[None]:
        """Write what can be rebuilt with a larger cache, and as `skip_fsync_on_commit` does."""
        before = {name: self.value(f"PRAGMA {name}") for name in ("cache_size", "synchronous")}
        self.run(f"PRAGMA cache_size = -{_BULK_CACHE_KIB}")
        self.skip_fsync_on_commit()
        try:
            yield
        finally:
            for name, value in before.items():
                self.run(f"PRAGMA {name} = {value}")

    @property
    def has_moved(self) -> bool:
        """Whether the path no longer leads to the file that was opened."""
        return not (self.path.exists() and os.path.samestat(self._file, self.path.stat()))

    def data_version(self) -> int:
        """Return a number that changes whenever another connection commits."""
        return int(self.value("PRAGMA data_version"))

    def copy_to(self, target: Path, after_each_step: Callable[[], None]) -> None:
        """Write a snapshot of the archive to a single file, without blocking writers."""
        with self.reading():
            self.get("rules")  # a transaction takes its snapshot at its first read
            with translate_errors(target), closing(sqlite3.connect(target)) as copy:
                copy.execute("PRAGMA journal_mode = OFF")
                self._db.backup(copy, pages=1024, progress=lambda *_: after_each_step())
                copy.execute("PRAGMA journal_mode = DELETE")

    def rows(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        """Run a statement and return all of its rows."""
        with translate_errors(self.path):
            rows = self._db.execute(sql, parameters).fetchall()
        if not self._db.in_transaction and self._db.total_changes != self._changes_seen:
            self._changes_seen = self._db.total_changes
            self._checkpoint_if_due()
        return rows

    def stream(self, sql: str, parameters: Sequence[object] = ()) -> Iterator[Any]:
        """Run a query and yield its rows one at a time."""
        with translate_errors(self.path):
            # `yield from` would close an abandoned cursor, which fails once the archive is closed.
            for row in self._db.execute(sql, parameters):  # noqa: UP028
                yield row

    def value(self, sql: str, parameters: Sequence[object] = ()) -> Any:
        """Run a statement and return the first column of its first row, or None."""
        rows = self.rows(sql, parameters)
        return rows[0][0] if rows else None

    def run(self, sql: str, parameters: Sequence[object] = ()) -> None:
        """Run a statement and discard any rows."""
        self.rows(sql, parameters)

    def run_many(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        """Run a statement for each row. SQLite stores NaN as NULL."""
        with translate_errors(self.path):
            self._db.executemany(sql, rows)

    def reading(self) -> AbstractContextManager[None]:
        """Begin a read transaction, which sees one snapshot and does not block writers."""
        return self._transaction("BEGIN")

    def writing(self) -> AbstractContextManager[None]:
        """Begin a write transaction, which commits at the end or rolls back on an error."""
        return self._transaction("BEGIN IMMEDIATE")

    @contextmanager
    def one_commit(self) -> Iterator[None]:
        """Hold the write lock, and commit the transactions that are made inside it together.

        A page that several of them change is then written only once. As usual, an error undoes
        only the transaction in which it happens.
        """
        with self.writing():
            self._is_combining = True
            try:
                yield
            except Exception:
                if self._db.in_transaction:  # after a disk error, SQLite may have undone them all
                    self.run("COMMIT")
                raise
            finally:
                self._is_combining = False

    def get(self, key: str) -> str | None:
        """Return a value from the `meta` table, or None if the key is absent."""
        value: str | None = self.value("SELECT value FROM meta WHERE key = ?", [key])
        return value

    def set(self, key: str, value: str | None) -> None:
        """Store a value in the `meta` table. A value of None deletes the key."""
        if value is None:
            self.run("DELETE FROM meta WHERE key = ?", [key])
        else:
            self.run("INSERT OR REPLACE INTO meta VALUES (?, ?)", [key, value])

    def _transaction(self, begin: str) -> AbstractContextManager[None]:
        return self._savepoint() if self._is_combining else self._own_commit(begin)

    @contextmanager
    def _savepoint(self) -> Iterator[None]:
        self.run("SAVEPOINT part")
        try:
            yield
        except BaseException:
            if self._db.in_transaction:
                self.run("ROLLBACK TO part")
            raise
        finally:
            if self._db.in_transaction:
                self.run("RELEASE part")

    @contextmanager
    def _own_commit(self, begin: str) -> Iterator[None]:
        self.run(begin)
        try:
            yield
            self.run("COMMIT")
        finally:
            if self._db.in_transaction:
                self.run("ROLLBACK")

    def _checkpoint_if_due(self) -> None:
        """Copy a long log into the database file, while no connection can commit.

        SQLite 3.7.0 to 3.51.2 can lose a transaction that is committed just as another
        connection begins a checkpoint (sqlite.org/wal.html, "The WAL-Reset Bug"). Its automatic
        checkpoints run without the write lock, and even a FULL one does so if the lock is busy.
        So a second connection holds that lock meanwhile, which keeps out every process.
        """
        try:
            if self.has_moved or self._log_path.stat().st_size <= CHECKPOINT_BYTES:
                return
            uri = f"{self.path.absolute().as_uri()}?mode=rw"
            with (
                translate_errors(self.path),
                closing(sqlite3.connect(uri, uri=True, timeout=0, isolation_level=None)) as guard,
            ):
                guard.execute("BEGIN IMMEDIATE")
                self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            self._checkpoint_failed = False
        except BusyError:
            return  # the connection that is writing now checkpoints after its own commit
        except (ArchiveError, OSError) as error:
            # The commit is safe in the log, so the caller must not treat it as failed.
            if not self._checkpoint_failed:
                log.warning("a checkpoint failed and will be retried after each write: %s", error)
            self._checkpoint_failed = True

    def _prepare(self, write: bool, check: Callable[["Archive"], None] | None) -> None:
        """Check the format. For a writer, also configure the connection and migrate."""
        with self.reading():
            self.format = found = self._read_format()
            if check and found:
                check(self)
        if not write:
            if found not in (len(MIGRATIONS), *READABLE_AS_THEY_ARE):
                raise FormatError(
                    f"{self.path}: archive format {found} needs upgrading to {len(MIGRATIONS)}. "
                    "Run `station run` or `station reprocess` to upgrade it."
                )
            return
        self.run("PRAGMA journal_mode = WAL")
        self.run("PRAGMA synchronous = FULL")
        self.run("PRAGMA wal_autocheckpoint = 0")
        # Debian's SQLite overwrites freed pages. Dropping years of records would then write
        # gigabytes to the log, while it holds the write lock.
        self.run("PRAGMA secure_delete = FAST")
        # SQLite truncates the log when it reuses it, so the file's size shows when to checkpoint.
        self.run(f"PRAGMA journal_size_limit = {CHECKPOINT_BYTES}")
        for step in range(found, len(MIGRATIONS)):
            with self.writing():
                if self._read_format() == step:  # otherwise another process has just applied it
                    for statement in MIGRATIONS[step]:
                        self.run(statement)
                    self.run(f"PRAGMA user_version = {step + 1}")
                    self.set("format_written_by", version("radiometer-station"))
        self.format = len(MIGRATIONS)

    def _read_format(self) -> int:
        """Return the format version, or raise FormatError if this release cannot use it."""
        found: int = self.value("PRAGMA user_version")
        is_new = found == 0 and not self.value("SELECT count(*) FROM sqlite_master")
        if not is_new and self.value("PRAGMA application_id") != APPLICATION_ID:
            raise FormatError(
                f"{self.path}: this database is not a station archive. Change [archive] path in "
                "the station file."
            )
        if found > len(MIGRATIONS):
            raise FormatError(
                f"{self.path}: archive format {found}, written by radiometer-station "
                f"{self.get('format_written_by')}, is newer than format {len(MIGRATIONS)}, the "
                f"newest that this release ({version('radiometer-station')}) reads. "
                f"Upgrade radiometer-station; the archive was not touched."
            )
        return found


def check_integrity(archive: Archive) -> None:
    """Read the whole file, and raise DamagedError if any part of it is corrupt."""
    if (result := archive.value("PRAGMA quick_check(1)")) != "ok":
        raise DamagedError(f"{archive.path} is damaged: {result.splitlines()[-1]}.")


def set_aside_damaged(archive: Path, now: float) -> Path:
    """Rename a damaged archive so that a new one can replace it, and return its new path."""
    real = archive.resolve()
    target = disk.timestamped_path(real.parent, _damaged_prefix(real), now)
    # Move the log first, because SQLite would delete a log that it found beside a new archive.
    for ending in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{real}{ending}").rename(f"{target}{ending}")
    disk.fsync(real.parent)
    return target


def damaged_archives(archive: Path) -> dict[Path, int]:
    """Return the damaged archives in this one's folder, with the time each was set aside."""
    real = archive.resolve()
    return disk.timestamped_files(real.parent, _damaged_prefix(real))


def _damaged_prefix(archive: Path) -> str:
    return f"{archive.stem}-damaged"
