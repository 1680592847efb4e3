"""Upgrading a released archive: it is quick, survives a kill, and does not stop the measuring."""

import lzma
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count

import pytest

from station.archive import Archive
from station.archive.disk import beside
from station.archive.migrations import MIGRATIONS
from station.archive.pending import STALE
from station.daemon.jobs import open_jobs
from tests.daemon.rig import SteppingClock
from tests.released.copies import RELEASES, ReleasedStation

# It opens the archive as any command does, and is killed as its Nth SQL statement begins.
KILLED = """
import itertools, os, signal, sqlite3, sys
from pathlib import Path
from station.archive import open_archive
from station.config.load import load_without_drivers

connect, statements = sqlite3.connect, itertools.count(1)

def traced(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.execute("PRAGMA cache_size = 1")  # so that unfinished work reaches the disk
    connection.set_trace_callback(
        lambda _: next(statements) == int(sys.argv[2]) and os.kill(os.getpid(), signal.SIGKILL)
    )
    return connection

sqlite3.connect = traced
open_archive(load_without_drivers(Path(sys.argv[1])), write=True).close()
"""
VIEWS = ("raw", "raw_set_aside", "raw_scans", "stored_notes", "events", "records_1min")


def is_of_older_format(release):
    with lzma.open(release / "archive.sqlite.xz") as file:
        return int.from_bytes(file.read(64)[60:]) < len(MIGRATIONS)  # SQLite's user_version


@pytest.fixture(params=list(filter(is_of_older_format, RELEASES)), ids=lambda folder: folder.name)
def release(request):
    return request.param


def contents(station):
    return {view: station.sql(f"SELECT * FROM {view}") for view in VIEWS}


def format_of(station):
    return station.sql("PRAGMA user_version")[0]["user_version"]


def test_a_kill_at_any_statement_of_the_upgrade_loses_nothing(release, tmp_path):
    station = ReleasedStation(release, tmp_path / "whole")
    before, old_format, formats = contents(station), format_of(station), set()
    for statement in count(1):
        station = ReleasedStation(release, tmp_path / str(statement))
        code = subprocess.call([sys.executable, "-c", KILLED, station.path, str(statement)])
        if code == 0:
            break
        assert code == -signal.SIGKILL
        with closing(sqlite3.connect(station.archive_path)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        formats.add(format_of(station))
        with station.archive():
            assert (format_of(station), contents(station)) == (len(MIGRATIONS), before)
            assert len(station.sql("SELECT * FROM format_1_states")) == (old_format == 1)
    assert formats == set(range(old_format, len(MIGRATIONS) + 1))


def test_the_upgrade_does_no_more_work_on_a_larger_archive(release, tmp_path, monkeypatch):
    def cost(more_rows):
        """The steps of SQLite's virtual machine, and the bytes written."""
        station, steps = ReleasedStation(release, tmp_path / str(more_rows)), count()
        with closing(sqlite3.connect(station.archive_path)) as db, db:
            rows = [(60 * n,) for n in range(more_rows)]
            db.executemany("INSERT INTO raw_rows (start, seconds) VALUES (?, 60)", rows)

        def counted(*arguments, connect=sqlite3.connect, **options):
            connection = connect(*arguments, **options)
            connection.set_progress_handler(lambda: next(steps) < 0, 1)
            return connection

        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counted)
            with Archive(station.archive_path, write=True):
                return next(steps), beside(station.archive_path, "wal").stat().st_size

    small = cost(0)
    assert min(small) > 0
    assert cost(100_000) == small


def test_a_daemon_keeps_the_minutes_that_end_while_the_upgrade_has_to_wait(release, tmp_path):
    station, clock = ReleasedStation(release, tmp_path), SteppingClock()
    before, old_format = station.sql("SELECT * FROM raw"), format_of(station)

    def measure(jobs, value):
        jobs.buffer.add({"ghi": value})
        clock.passes(60)
        jobs.commit()

    with closing(sqlite3.connect(station.archive_path, isolation_level=None)) as other:
        other.execute("PRAGMA journal_mode = WAL")
        other.execute("BEGIN IMMEDIATE")
        with open_jobs(station.config, clock) as jobs:
            measure(jobs, 1.5)
            assert format_of(station) == old_format
            other.execute("ROLLBACK")
            measure(jobs, 2.5)
    after = station.sql("SELECT * FROM raw")
    assert sorted(row["mean"] for row in after if row not in before) == [1.5, 2.5]
    assert (len(after), format_of(station)) == (len(before) + 2, len(MIGRATIONS))


def test_the_daemon_says_why_it_rebuilds_the_records(tmp_path, caplog):
    station, clock = ReleasedStation(RELEASES[0], tmp_path), SteppingClock()
    with open_jobs(station.config, clock) as jobs:
        jobs.buffer.add({"ghi": 1.5})
        clock.passes(60)
        jobs.commit()
    assert "because an earlier release made them" in caplog.text


def test_the_upgrade_leaves_no_record_to_be_rebuilt(release, tmp_path):
    with ReleasedStation(release, tmp_path).archive() as archive:
        assert STALE.spans(archive) == []
