"""Compact backups, which hold only what cannot be rebuilt.

A compact backup is a zip file with these members:

- `about.json`: the archive's format, its station, and the start of its samples.
- `tables.json`: the rows of every table that cannot be rebuilt, apart from `raw_rows`.
- `days.json`: the columns of `raw_rows`, and a fingerprint and a SHA-256 digest for each UTC day.
- `station.toml` without its secrets, and `station.fits.toml` if there is one.
- `days/DIGEST`: each day's raw rows, compressed by `raw_codec`.

Scheduled backups keep the days in a folder beside the zip files instead, which they all share. Each
backup therefore writes only the days that have changed.
"""

import hashlib
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import tomli_w

from station.archive import disk, identity
from station.archive.database import Archive, ArchiveError, FormatError, quoted, translate_errors
from station.archive.extent import stamped_span
from station.archive.identity import Identity
from station.archive.migrations import MIGRATIONS
from station.config import Config
from station.config.fits import saved_fits_path
from station.errors import StationError
from station.periods import ALL_TIME, DAY, Span

SUFFIX = ".zip"
# The tables that `restore` reads, apart from `raw_rows`. A test checks that all others are rebuilt.
SAVED_TABLES = (
    "meta",
    "identities",
    "format_1_states",
    "raw_signals",
    "raw_set_aside",
    "raw_scans",
    "stored_notes",
    "note_details",
)
_STATION_FILE, _FITS_FILE = "station.toml", "station.fits.toml"
_STATION_FILE_HEADER = (
    "# This copy comes from a compact backup, and has no comments. Each secret that was written\n"
    "# in the file has been replaced by the name of an environment variable.\n\n"
)
_DAMAGE = (BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, NotImplementedError)


class _Day(NamedTuple):
    start: int
    fingerprint: str  # of the rows in the archive, which tells cheaply whether they have changed
    digest: str  # of the compressed rows


def is_compact(file: Path) -> bool:
    """Return whether a file is a compact backup, whatever its name."""
    with file.open("rb") as opened:
        return opened.read(4) == b"PK\x03\x04"


def read_summary(backup: Path) -> tuple[Identity | None, int]:
    """Return a backup's station and the start of its samples."""
    with _reading(backup) as zipped:
        about = json.loads(zipped.read("about.json"))
        return Identity(**about["station"]) if about["station"] else None, about["begins"]


# Writing


def write(
    archive: Archive,
    config: Config,
    target: Path,
    after_each_day: Callable[[], None],
    shared: Path | None = None,
    previous: Path | None = None,
) -> None:
    """Write a backup and check it. With a `shared` folder, the days of `previous` are reused."""
    known = {}
    if shared and previous:
        with suppress(ArchiveError), _reading(previous) as zipped:  # else every day is compressed
            known = {day[:2]: day for day in _read_days(zipped)}
    with archive.reading(), ZipFile(target, "w", ZIP_DEFLATED) as zipped:
        columns = archive.rows("SELECT name, type FROM pragma_table_info('raw_rows')")
        names, days = [name for name, _ in columns], []
        for start in _days_with_rows(archive):
            span = Span(start, start + DAY)
            key = start, _fingerprint(archive, names, span)
            day = known.get(key)
            if not (day and shared and _read_shared(shared, day.digest)):
                data = _compress(archive, names, span)
                day = _Day(*key, hashlib.sha256(data).hexdigest())
                if shared:
                    _write_shared(shared, day.digest, data)
                else:
                    zipped.writestr(f"days/{day.digest}", data, ZIP_STORED)
            days.append(day)
            after_each_day()
        index = {"columns": columns, "folder": shared and shared.name, "days": days}
        zipped.writestr("days.json", json.dumps(index))
        _write_the_rest(archive, config, zipped)
    if shared and shared.exists():
        disk.fsync(shared)
    with _reading(target) as zipped:
        if damaged := zipped.testzip():
            raise BadZipFile(f"{damaged} has a wrong checksum")


def remove_unused_days(shared: Path, backups: Iterable[Path]) -> None:
    """Delete the shared days that none of these backups needs. If one is unreadable, keep all."""
    needed = set()
    try:
        for backup in backups:
            with _reading(backup) as zipped:
                needed |= {day.digest for day in _read_days(zipped)}
    except ArchiveError:  # `make_and_rotate` warns about that file
        return
    for file in shared.glob("[0-9a-f]" * 64 + "*"):
        if file.name not in needed:
            file.unlink()


def _days_with_rows(archive: Archive) -> Iterator[int]:
    after = -(2**62)
    sql = "SELECT min(start) FROM raw_rows WHERE start >= ?"
    while (first := archive.value(sql, [after])) is not None:
        yield first // DAY * DAY
        after = (first // DAY + 1) * DAY


def _fingerprint(archive: Archive, names: list[str], span: Span) -> str:
    """Summarise a day's rows in SQL, which is many times faster than reading them.

    Any change of a stored sample changes its status, its mean or its revision.
    """
    summed = [name for name in names if name.startswith(("status_", "mean_", "revision_"))]
    terms = [f"total({name})" for name in summed]
    terms += [f"count({name})" for name in summed if not name.startswith("revision_")]
    sql = f"SELECT {', '.join(['count(*)', *terms])} FROM raw_rows WHERE start >= ? AND start < ?"
    (totals,) = archive.rows(sql, span)
    # An instrument that is added later must not change the fingerprints of earlier days.
    used = sorted(pair for pair in zip(["rows", *terms], totals, strict=True) if pair[1])
    return hashlib.sha256(repr(used).encode()).hexdigest()[:16]


def _compress(archive: Archive, names: list[str], span: Span) -> bytes:
    """Compress a day's rows, and check that they come back unchanged."""
    # These imports load numpy, which `station status` avoids.
    import numpy as np

    from station.archive import matrices, raw_codec

    sql = f"SELECT {', '.join(names)} FROM raw_rows WHERE start >= ? AND start < ?"
    table = matrices.select(archive, f"{sql} ORDER BY start, seconds", span, len(names))
    columns = {
        name: np.ascontiguousarray(values)
        for name, values in zip(names, table, strict=True)
        if not np.isnan(values).all()
    }
    data = raw_codec.encode(columns)
    back = raw_codec.decode(data)
    if not all(np.array_equal(back[name], columns[name], equal_nan=True) for name in columns):
        raise StationError(
            f"the samples of {_date(span.start)} failed the backup's check. Test the computer's "
            "memory, and make a whole backup meanwhile."
        )
    return data


def _write_shared(shared: Path, digest: str, data: bytes) -> None:
    if _read_shared(shared, digest):
        return
    shared.mkdir(exist_ok=True)
    partial = shared / f"{digest}.partial"
    partial.write_bytes(data)
    disk.fsync(partial)
    partial.replace(shared / digest)
    if not _read_shared(shared, digest):
        raise StationError(f"{shared / digest} does not hold what was written. Check the disk.")


def _write_the_rest(archive: Archive, config: Config, zipped: ZipFile) -> None:
    tables = {}
    for table in SAVED_TABLES:
        names = [name for (name,) in archive.rows("SELECT name FROM pragma_table_info(?)", [table])]
        if names:  # an older format may lack the table
            tables[table] = {"columns": names, "rows": archive.rows(f"SELECT * FROM {table}")}
    zipped.writestr("tables.json", json.dumps(tables))
    owner, span = identity.owner(archive), stamped_span(archive, ALL_TIME)
    about = {
        "format": archive.format,
        "station": owner and owner._asdict(),
        "begins": span.start if span else ALL_TIME.end,
    }
    zipped.writestr("about.json", json.dumps(about))
    assert config.without_secrets is not None, "only the drivers know which keys are secret"
    zipped.writestr(_STATION_FILE, _STATION_FILE_HEADER + tomli_w.dumps(config.without_secrets))
    if (fits := saved_fits_path(config.path)).exists():
        zipped.writestr(_FITS_FILE, fits.read_bytes())


# Reading


def extract_station_file(backup: Path, station_file: Path) -> None:
    """Write the backup's station file, and its saved fits unless there are some already."""
    with _reading(backup) as zipped:
        text = zipped.read(_STATION_FILE)
        fits = zipped.read(_FITS_FILE) if _FITS_FILE in zipped.namelist() else None
    station_file.parent.mkdir(parents=True, exist_ok=True)
    if fits and not saved_fits_path(station_file).exists():
        saved_fits_path(station_file).write_bytes(fits)
    station_file.write_bytes(text)


def expand(backup: Path, target: Path, after_each_day: Callable[[int], None]) -> list[str]:
    """Write the backup's content as an archive with no records, and return the unreadable days."""
    from station.archive import matrices, raw_codec

    lost = []
    with (
        _reading(backup) as zipped,
        translate_errors(target),
        closing(sqlite3.connect(target)) as db,
    ):
        about, index = (json.loads(zipped.read(name)) for name in ("about.json", "days.json"))
        if about["format"] > len(MIGRATIONS):
            raise FormatError(
                f"{backup}: a later release wrote this backup. Upgrade radiometer-station."
            )
        shared = index["folder"] and backup.resolve().parent / Path(index["folder"]).name
        if shared and index["days"] and not shared.is_dir():
            raise StationError(
                f"{backup} is a scheduled backup, whose samples are in the folder {shared.name}. "
                "Copy that folder from the station's backup folder, and put it beside this file."
            )
        _create_tables(
            db, about["format"], index["columns"], json.loads(zipped.read("tables.json"))
        )
        for day in _read_days(zipped):
            data = _read_shared(shared, day.digest) if shared else _read_member(zipped, day.digest)
            if data is None:
                lost.append(_date(day.start))
                continue
            columns = raw_codec.decode(data)
            rows = matrices.to_rows([values[None] for values in columns.values()])
            _insert(db, "raw_rows", list(columns), rows)
            after_each_day(len(columns["start"]))
        db.commit()
    return lost


def _create_tables(
    db: sqlite3.Connection, archive_format: int, raw_columns: list[Any], tables: dict[str, Any]
) -> None:
    db.execute("PRAGMA journal_mode = OFF")
    db.execute("PRAGMA synchronous = OFF")
    for step in MIGRATIONS[:archive_format]:
        for statement in step:
            db.execute(statement)
    db.execute(f"PRAGMA user_version = {int(archive_format)}")
    for name, affinity in raw_columns[2:]:
        kind = "REAL" if affinity == "REAL" else "INTEGER"
        db.execute(f"ALTER TABLE raw_rows ADD COLUMN {quoted(name)} {kind}")
    for name, table in tables.items():
        _insert(db, name, table["columns"], table["rows"])


def _insert(db: sqlite3.Connection, table: str, names: list[str], rows: Iterable[Any]) -> None:
    columns, marks = ", ".join(map(quoted, names)), ", ".join("?" * len(names))
    db.executemany(f"INSERT INTO {quoted(table)} ({columns}) VALUES ({marks})", rows)


def _read_days(zipped: ZipFile) -> list[_Day]:
    return [_Day(*day) for day in json.loads(zipped.read("days.json"))["days"]]


def _read_shared(shared: Path, digest: str) -> bytes | None:
    """Return a shared day, or None if it is missing or damaged."""
    with suppress(OSError):
        data = (shared / Path(digest).name).read_bytes()
        if hashlib.sha256(data).hexdigest() == digest:
            return data
    return None


def _read_member(zipped: ZipFile, digest: str) -> bytes | None:
    """Return a day from the backup itself, or None if it is missing or damaged."""
    with suppress(*_DAMAGE):
        return zipped.read(f"days/{digest}")
    return None


@contextmanager
def _reading(backup: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(backup) as zipped:
            yield zipped
    except _DAMAGE as error:
        raise ArchiveError(
            f"{backup} is not a compact backup, or is damaged ({error}). Use another backup."
        ) from None


def _date(start: int) -> str:
    return f"{datetime.fromtimestamp(start, UTC):%Y-%m-%d}"
