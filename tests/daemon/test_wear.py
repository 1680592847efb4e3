"""What a live minute writes to the disk, counted in pages of the write-ahead log."""

import sqlite3
import struct
from contextlib import closing

import pytest

from benchmarks import towers
from station.archive import Archive, diagnosis, raw
from station.archive.disk import beside
from station.archive.pending import STALE
from station.daemon.jobs import open_jobs
from station.periods import DAY, HOUR, MINUTE, Span
from tests.daemon.rig import NOON, SteppingClock, measure
from tests.support import at


class Log:
    """Reads the write-ahead log, whose format is given in sqlite.org/fileformat.html."""

    def __init__(self, archive):
        self._path = beside(archive, "wal")
        with closing(sqlite3.connect(archive)) as db:
            assert db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall() == [(0, 0, 0)]

    def pages_and_commits(self):
        data = self._path.read_bytes()
        frames = [struct.unpack_from(">II", data, at) for at in range(32, len(data), 24 + 4096)]
        return len(frames), sum(size_after_commit > 0 for _, size_after_commit in frames)


@pytest.mark.parametrize("hour", [2, 14])
def test_a_minute_of_twelve_instruments_takes_three_commits_and_16_pages(tmp_path, influxd, hour):
    """16 pages are 66 kB. The log's index and its checkpoints take about 30 kB of the 100 kB."""
    config, minutes = towers.station(tmp_path, influxdb=influxd.table()), 10
    day = at("2025-06-21T00:00-07:00")
    clock = SteppingClock(day + hour * HOUR + 10 * MINUTE + 10)
    towers.store_as_scanned(config, 1, day, until=int(clock.time))
    (samples,) = towers.days_of(config, 1, day)
    with open_jobs(config, clock) as jobs:

        def live_minute():
            start = clock.time // MINUTE * MINUTE
            for scale in (0.99, 1.01):
                jobs.buffer.add(
                    {s.instrument: scale * s.mean[s.start == start][0] for s in samples}
                )
            clock.passes(MINUTE)
            assert jobs.commit()
            jobs.process(after_each_step=jobs.publish)
            jobs.alert()

        for _ in range(2):
            live_minute()
        log = Log(config.archive_path)
        for _ in range(minutes):
            live_minute()
        pages, commits = log.pages_and_commits()
    assert commits == 3 * minutes
    assert pages <= 16 * minutes
    for table in ("records_1min", "best_1min"):
        newest = influxd.query(f"SELECT * FROM {table} ORDER BY time DESC LIMIT 1")
        assert newest[0]["time"] == clock.time // MINUTE * MINUTE - MINUTE


def test_a_minutes_records_are_kept_if_diagnosis_fails(station, monkeypatch):
    with open_jobs(station.config, SteppingClock()) as jobs:
        measure(jobs, 4)
        with monkeypatch.context() as patch:
            patch.setattr(diagnosis, "replace_states", lambda *_: 1 / 0)
            jobs.process()
        assert [record["ghi"] for record in station.records("1min")] == [500]
        assert station.sql("SELECT * FROM best_1min") == []
        jobs.process()
    assert station.sql("SELECT ghi FROM best_1min") == [{"ghi": 500}]


def test_older_work_is_diagnosed_without_the_write_lock(station, monkeypatch):
    real, could_write = diagnosis.state_before, []

    def state_before(*arguments):
        with closing(sqlite3.connect(station.archive_path, timeout=0)) as other:
            could_write.append(other.execute("BEGIN IMMEDIATE") is not None)
        return real(*arguments)

    with open_jobs(station.config, SteppingClock()) as jobs:
        measure(jobs, 4)
        with station.archive() as archive, archive.writing():
            raw.store(archive, station.samples("2025-06-20T12:00+01:00", ghi=[4]))
        monkeypatch.setattr(diagnosis, "state_before", state_before)
        jobs.process()
    assert could_write == [True]


def test_an_error_in_a_shared_commit_undoes_only_its_own_transaction(tmp_path):
    kept, undone = Span(NOON, NOON + MINUTE), Span(NOON + DAY, NOON + 2 * DAY)
    path = tmp_path / "archive.sqlite"
    with Archive(path, write=True) as archive, Archive(path) as reader:
        with pytest.raises(ZeroDivisionError), archive.one_commit():
            with archive.writing():
                STALE.add(archive, kept)
            assert STALE.spans(reader) == []
            with archive.writing():
                STALE.add(archive, undone)
                raise ZeroDivisionError
        assert STALE.spans(reader) == [kept]
