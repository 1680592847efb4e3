import sqlite3
from contextlib import closing

import pytest

from station.archive import database
from station.clock import ManualClock
from station.daemon import jobs as module
from station.daemon.jobs import open_jobs
from tests.support import Station, at, free_port, in_millivolts, wired

NOON = at("2025-06-21T12:00+01:00")


def tables(sensitivity):
    return wired({"ghi": in_millivolts("global", {"2025-01-01": sensitivity})}, scan_seconds=60)


@pytest.fixture
def station(tmp_path):
    return Station(tmp_path, **tables(8.0))


def measure(jobs, millivolts):
    jobs.buffer.add({"ghi": millivolts})
    jobs.clock.time += 60
    return jobs.commit()


def signals(station):
    return [row["mean"] for row in station.sql("SELECT mean FROM raw ORDER BY start_unix")]


def test_a_minute_is_stored_whatever_befalls_processing_and_sending(station, monkeypatch):
    station.edit(influxdb={"url": f"http://127.0.0.1:{free_port()}", "version": 1, "bucket": "b"})
    monkeypatch.setattr(module, "rebuild", lambda _: 1 / 0)
    with open_jobs(station.config, ManualClock(NOON)) as jobs:
        assert measure(jobs, 4)
        jobs.process()
        assert (signals(station), station.records("1min")) == ([4], [])
        monkeypatch.undo()
        jobs.process()
        jobs.publish()
        assert measure(jobs, 5)
        assert "FAILING     influxdb since 2025-06-21T12:01:00+01:00" in station.run("status").out
    assert (signals(station), station.records("1min")[0]["ghi"]) == ([4, 5], 500)


def test_minutes_wait_in_memory_while_another_writer_holds_the_archive(station, monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_SECONDS", 0.01)
    with open_jobs(station.config, ManualClock(NOON)) as jobs:
        with closing(sqlite3.connect(station.archive_path)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert not measure(jobs, 1)
            assert not measure(jobs, 2)
        assert jobs.uncommitted_minutes == 2
        assert measure(jobs, 3)
    assert signals(station) == [1, 2, 3]


def test_a_stored_minute_is_not_overwritten_after_the_clock_steps_back(station, caplog):
    with open_jobs(station.config, ManualClock(NOON)) as jobs:
        measure(jobs, 1)
        jobs.clock.time = NOON
        measure(jobs, 2)
    assert signals(station) == [1]
    assert "is the clock right?" in caplog.text


def test_a_running_daemon_follows_a_correction_made_by_reprocess(station):
    with open_jobs(station.config, ManualClock(NOON)) as jobs:
        measure(jobs, 4)
        jobs.process()
        station.edit(**tables(10.0))
        station.run("reprocess")
        measure(jobs, 4)
        jobs.process()
    assert [minute["ghi"] for minute in station.records("1min")] == [400, 400]
