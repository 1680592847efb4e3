"""What can go wrong with the archive, in an operator's words."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from station.errors import StationError

_REMEDIES = {
    "SQLITE_BUSY": "Another program is writing to it; try again when that is done.",
    "SQLITE_CANTOPEN": "Check [archive] path, and this user's rights to the folder.",
    "SQLITE_CORRUPT": "It is damaged: `station run` sets it aside, for `station restore` to read.",
    "SQLITE_FULL": "Free some disk space.",
    "SQLITE_IOERR": "Check that the disk is sound, and neither full nor read-only.",
    "SQLITE_NOTADB": "Check that [archive] path names a station archive; if so, it is damaged.",
    "SQLITE_READONLY": "The disk is read-only, or this user may not write to the file and folder.",
}


class ArchiveError(StationError):
    """The archive could not be opened, read or written. What it held is unchanged."""


class BusyError(ArchiveError):
    """Another program kept the write lock for longer than we would wait."""


class DamagedError(ArchiveError):
    """The file, or part of it, is no longer a sound database."""


class FormatError(ArchiveError):
    """The file is sound, but is not an archive that this release or this station can use."""


class OtherStationError(FormatError):
    """The archive belongs to another station."""


class ReadOnlyError(ArchiveError):
    """This connection cannot write, and will not however the file's rights change."""


_ERRORS = {
    "SQLITE_BUSY": BusyError,
    "SQLITE_CORRUPT": DamagedError,
    "SQLITE_NOTADB": DamagedError,
    "SQLITE_READONLY": ReadOnlyError,
}


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        family = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
        message = f"{path}: {error}. {_REMEDIES.get(family, '')}"
        raise _ERRORS.get(family, ArchiveError)(message) from error
