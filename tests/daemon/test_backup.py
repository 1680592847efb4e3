"""`station backup`, its schedule, and the restores that docs/operating.md shows."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from station.archive import Archive, backups, notes, raw
from station.daemon.jobs import open_jobs
from station.operator_log import Entry, EntryKind
from station.periods import DAY, HOUR, Span
from station.status import read_status
from tests.daemon.rig import NOON, SteppingClock, full_disk, measure, signals, spoil, tables
from tests.support import Station

YESTERDAY = "2025-06-20T06:00+01:00"
RAW = "SELECT * FROM raw ORDER BY start_unix"


def back_up(station, *arguments):
    return Path(station.run("backup", *arguments).out.strip())


def names(station):
    return sorted(path.name for path in (station.folder / "backups").iterdir())


def test_a_backup_of_a_running_station_works_as_its_archive(station, tmp_path):
    with open_jobs(station.config, SteppingClock()) as jobs:
        measure(jobs, 1, 2, 3)
        jobs.process()
        copy, then = back_up(station), (station.sql(RAW), station.all_records())
        measure(jobs, 4)
    assert names(station) == [copy.name]
    other = Station(tmp_path / "new computer", **tables())
    shutil.copy(copy, other.archive_path)
    assert other.sql("PRAGMA integrity_check") == [{"integrity_check": "ok"}]
    assert (other.sql(RAW), other.all_records()) == then
    with open_jobs(other.config, SteppingClock(NOON + HOUR)) as jobs:
        measure(jobs, 5)
    assert signals(other) == [1, 2, 3, 5]


def test_a_backup_is_a_snapshot_and_blocks_no_write(station, tmp_path):
    station.add(YESTERDAY, ghi=[1])
    with station.archive() as writer, Archive(station.archive_path) as source:
        writer.run("CREATE TABLE ballast AS SELECT zeroblob(10000000)")

        def write():
            with writer.writing():
                raw.store(writer, station.samples("2025-06-21", ghi=[2] * len(signals(station))))

        target = tmp_path / "copy" / "archive.sqlite"
        backups.copy(source, station.config, backups.BackupKind.WHOLE, target, write)
    assert len(signals(station)) > 3
    assert signals(Station(tmp_path / "copy", **tables())) == [1]


def test_after_damage_a_backup_and_the_damaged_file_give_back_everything(station):
    station.add(YESTERDAY, ghi=[1 + n / 64 for n in range(800)])
    leaves = "SELECT pgoffset FROM dbstat WHERE name = 'raw_rows' AND pagetype = 'leaf'"
    old_page, copy = station.sql(leaves)[1]["pgoffset"], back_up(station)
    clock = SteppingClock()
    with open_jobs(station.config, clock) as jobs:
        measure(jobs, 1, 2)
    with station.archive() as archive, archive.writing():
        notes.add(archive, Entry(EntryKind.EXCLUDED, ("ghi",), Span(NOON, NOON + 60), NOON))
    before = station.sql(RAW)
    spoil(station.archive_path, old_page)

    with open_jobs(station.config, clock) as jobs:
        jobs.run_maintenance()
        measure(jobs, 3)
        (damaged,) = station.folder.glob("archive-damaged-*.sqlite")
        assert "some raw samples" in station.run("restore", damaged).err
        salvaged = station.sql(RAW)[:-1]
        assert 802 - 4096 / 15 < len(salvaged) < 802  # all but one page of rows
        assert all(row in before for row in salvaged)
        assert f"restored {802 - len(salvaged)} samples" in station.run("restore", copy).err
        assert "restored 0 samples and 0 log entries" in station.run("restore", damaged).err
        measure(jobs, 4)
        jobs.process()
    assert station.sql(RAW)[:-2] == before
    assert [minute["ghi_quality"] == "bad" for minute in station.records("1min")[-4:-2]] == [1, 0]
    restored = station.all_records()
    station.run("reprocess")
    assert station.all_records() == restored


def test_a_truncated_file_is_restored(station, tmp_path):
    copy = back_up(station.add(YESTERDAY, ghi=[1] * 800))
    os.truncate(copy, copy.stat().st_size - 3 * 4096)
    other = Station(tmp_path / "other", **tables())
    other.run("restore", copy)
    assert signals(other) == [1] * 800


def test_a_compact_backup_removes_what_a_killed_whole_one_left(station):
    with open_jobs(station.config, SteppingClock()) as jobs:
        measure(jobs, 1)
    (station.folder / "backups").mkdir()
    for ending in ("", "-wal", "-shm", "-journal"):
        (station.folder / "backups" / f"archive.sqlite.partial{ending}").write_text("?")
    station.run("backup", "--compact")
    assert [path.suffix for path in (station.folder / "backups").iterdir()] == [".zip"]


def test_scheduled_backups_rotate_and_touch_no_other_file(station):
    station.edit(backup={"every_hours": 24, "keep": 2})
    (station.folder / "backups").mkdir()
    for name in ("archive-mine.sqlite", "archive.sqlite.partial"):
        (station.folder / "backups" / name).write_text("?")
    clock = SteppingClock()
    for _ in range(7):  # a restart makes none that is not due
        with open_jobs(station.config, clock) as jobs:
            measure(jobs, 1)
            jobs.run_maintenance()
        clock.passes(DAY / 2 - 60)
    assert names(station) == [
        "archive-20250623T110100Z.sqlite",
        "archive-20250624T110100Z.sqlite",
        "archive-mine.sqlite",
    ]
    assert "Backup      2025-06-24T12:01:00+01:00" in station.run("status", code=None).out


def test_rotation_keeps_a_backup_with_older_samples(station):
    station.edit(backup={"keep": 1})
    history = back_up(station.add(YESTERDAY, ghi=[1]))
    station.archive_path.unlink()
    station.add("2025-06-21T12:00+01:00", ghi=[2])
    back_up(station)
    newest = back_up(station)
    assert names(station) == [history.name, newest.name]


def test_a_backup_that_fails_is_reported_leaves_nothing_and_is_tried_again(station):
    station.edit(backup={"keep": 1})
    with open_jobs(station.config, SteppingClock()) as jobs:
        measure(jobs, 1)
        with full_disk():
            jobs.run_maintenance()
        jobs.run_maintenance()
        assert names(station) == []
        assert "WARNING     backup since" in station.run("status", code=1).out
        jobs.clock.passes(HOUR)
        jobs.run_maintenance()
    assert len(names(station)) == 1


def test_a_read_only_folder_is_named_with_the_remedy_for_systemd(station, monkeypatch):
    station.add(YESTERDAY, ghi=[1])
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_RDONLY))
    error = station.run("backup", code=1).err
    assert f"{station.folder / 'backups'} is read-only" in error
    assert "--systemd" in error


def test_a_backup_never_fills_the_disk_overwrites_a_file_or_hides_damage(station, monkeypatch):
    station.add(YESTERDAY, ghi=[1] * 800)
    assert "already exists" in station.run("backup", station.archive_path, code=1).err
    assert back_up(station, f"{station.folder}/usb/").parent.name == "usb"
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50e6))
        assert "50 MB is free" in station.run("backup", code=1).err
    spoil(station.archive_path, station.archive_path.stat().st_size - 4096)
    error = " ".join(station.run("backup", code=1).err.split())
    assert f"{station.archive_path}" in error
    assert "or restart the daemon" in error
    assert names(station) == []


@pytest.mark.parametrize(
    ("name", "message"),
    [("none", "no such file"), ("archive.sqlite", "itself"), ("station.toml", "not an archive")],
)
def test_restore_refuses_a_file_that_is_not_a_backup(station, name, message):
    station.add(YESTERDAY, ghi=[1])
    assert message in station.run("restore", station.folder / name, code=1).err


@pytest.mark.parametrize(("table", "key"), [("backup", "directory"), ("archive", "path")])
def test_a_path_in_the_home_of_an_unknown_user_is_an_error(station, table, key):
    station.edit(**{table: {key: "~nobody-at-all/station"}})
    assert f"{table}.{key}: no such user" in station.run("backup", code=1).err


def test_another_stations_backup_is_restored_only_when_it_is_named(station, tmp_path):
    other = Station(tmp_path / "other", **tables())
    other.edit(site=other.tables["site"] | {"name": "risø"})
    copy = back_up(other.add(YESTERDAY, ghi=[1]))
    station.add("2025-06-21T12:00+01:00", ghi=[2])
    for arguments in ([], ["--from-station", "lyngby"]):
        error = station.run("restore", copy, *arguments, code=1).err
        assert 'is from the station "risø"' in " ".join(error.split())
    assert signals(station) == [2]
    station.run("restore", copy, "--from-station", "risø")
    assert signals(station) == [1, 2]


def test_history_that_only_a_backup_holds_is_a_warning_until_it_is_restored(station):
    def warnings():
        found = read_status(station.config, NOON + 2 * DAY)["problems"]
        return [each["message"] for each in found if each["subject"] == "history"]

    station.edit(backup={"keep": 7})
    clock = SteppingClock()
    with open_jobs(station.config, clock) as jobs:
        jobs.run_maintenance()  # a backup of nothing
        clock.passes(DAY)
        measure(jobs, 1)
        jobs.run_maintenance()
    assert warnings() == []
    station.archive_path.write_bytes(b"")  # as a repair of the file system may leave it
    clock.passes(HOUR)
    with open_jobs(station.config, clock) as jobs:
        assert len(warnings()) == 1
        measure(jobs, 2)
    copy = station.folder / "backups" / names(station)[-1]
    expected = f"{copy} has samples from 2025-06-22T12:00:00+01:00, which the archive lacks"
    assert warnings() == [expected]
    station.run("restore", copy)
    assert warnings() == []
