"""SIGKILL at seeded moments of a replay, of changes to the log, of backups and of an upgrade.

STATION_TEST_KILLS sets the number of kills. They are dealt out in short independent rounds, so the
cost grows in proportion. No recovery uses `reprocess`, which would hide a lost mark of stale work.
"""

import math
import os
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from station.archive import compact, notes, raw
from station.operator_log import Entry, EntryKind
from station.periods import DAY, HOUR, MINUTE, BestPeriod, Period, Span
from station.rebuild import rebuild
from station.simulate.faults import parse_fault
from station.simulate.tower import SimulatedTower
from tests.daemon.victim import Killer, command, daemon
from tests.released.copies import RELEASES, ReleasedStation
from tests.support import LYNGBY, Station, at, in_millivolts, plane, wired

KILLS = max(int(os.environ.get("STATION_TEST_KILLS", 0)), 30)  # fewer cannot reach every stage
MOST_KILLS_IN_A_ROUND = 50
FACTORS = {"2025-01-01": 8.0}
TABLES = wired(
    {
        "ghi": in_millivolts("global", FACTORS),
        "dni": in_millivolts("direct", FACTORS),
        "dhi": in_millivolts("diffuse", FACTORS),
        "south": plane(45, 180),
    },
    timeout_seconds=10,
)
# Under the midnight sun, a few hours hold daylight and the end of both a day and a month.
TABLES["site"] = LYNGBY | {"latitude": 78.9}
MIDNIGHT = at("2025-07-01T00:00+01:00")
REBUILD = ("records", "events", "flags", "best estimate")
DERIVED = ["events", *(f"records_{p}" for p in Period), *(f"best_{p}" for p in BestPeriod)]
SAMPLES = ["raw_rows", "raw_signals", "raw_set_aside", "raw_scans"]
LOG = ["stored_notes", "note_details"]


def rounds(first_percent, last_percent):
    """Give a test this part of all kills, as rounds with their own seeds."""
    kills = KILLS * last_percent // 100 - KILLS * first_percent // 100
    count = math.ceil(kills / MOST_KILLS_IN_A_ROUND)
    shares = [(seed, (kills + seed) // count) for seed in range(count)]
    return pytest.mark.parametrize("killer", shares, indirect=True, ids=lambda s: f"seed{s[0]}")


@pytest.fixture
def killer(request, tmp_path):
    return Killer(tmp_path, *request.param)


def report(killer, record_property):
    record_property("kills", [[*where, count] for where, count in killer.landed.items()])
    record_property("kills in transactions", killer.in_transactions)


def read(path, tables):
    """Check a database and return its rows. A reader leaves the write-ahead log as it is."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return {t: sorted(db.execute(f"SELECT * FROM {t}"), key=_first_values) for t in tables}


def _first_values(row):
    return str(row[:4])


def assert_same(found, expected):
    """Name the table and its first differing row, since a diff of whole tables takes minutes."""
    for table, rows in expected.items():
        for own, row in zip(found[table], rows, strict=False):
            assert own == row, table
        assert len(found[table]) == len(rows), table


def assert_copied(influxd, station):
    influxd.assert_equals_archive(station)
    for period in BestPeriod:
        points = influxd.points(f"best_{period}", station)
        rows = station.sql(f"SELECT * FROM best_{period} ORDER BY start_unix")
        assert len(points) == len(rows) > 0
        for point, row in zip(points, rows, strict=True):
            row["time"] = row.pop("start_unix")
            del row["start"], row["end"]
            assert point == {name: value for name, value in row.items() if value is not None}


def task(station, name, *arguments):
    return command, name, "-c", station.path, *arguments


def local(time):
    return datetime.fromtimestamp(time + HOUR, UTC).strftime("%Y-%m-%dT%H:%M")


def simulated(station, seed, start, end, faults=()):
    """The samples of a span, day by day."""
    recipe = station.config.recipe
    tower = SimulatedTower(recipe, seed, [parse_fault(fault, recipe, 0) for fault in faults])
    days = range(MIDNIGHT + (start - MIDNIGHT) // DAY * DAY, end, DAY)
    return [tower.minutes(Span(day, day + DAY).within(Span(start, end))) for day in days]


def store(station, days):
    with station.archive() as archive:
        with archive.writing():
            for samples in days:
                raw.store(archive, samples)
        list(rebuild(archive))


# Replay


def measurements(station, first, count):
    """By the start of each minute, values that a float32 carries exactly."""
    minutes = {}
    for made in simulated(station, 1, first, first + count * MINUTE):
        values = np.column_stack([each.mean for each in made]).astype(np.float32).tolist()
        for start, row in zip(made[0].start.tolist(), values, strict=True):
            minutes[start] = dict(zip([each.instrument for each in made], row, strict=True))
    return minutes


def as_file(path, minutes, first, end):
    lines = [",".join(["time", *next(iter(minutes.values()))])]
    for start, values in minutes.items():
        if first <= start < end:
            stamp = datetime.fromtimestamp(start + MINUTE, UTC).isoformat()
            lines.append(",".join([stamp, *map(repr, values.values())]))
    path.write_text("\n".join(lines) + "\n")
    return path


@rounds(0, 20)
def test_a_killed_replay_keeps_the_committed_minutes(killer, tmp_path, influxd, record_property):
    station = Station(tmp_path / "killed", **TABLES, influxdb=influxd.table())
    stages = ("scanning", "commit", "records", "events", "best estimate", "InfluxDB")
    first = resume = MIDNIGHT - (12 + killer.wanted) * MINUTE
    minutes = measurements(station, first, 20 * killer.wanted + 30)

    def replay():
        """The next minutes, after two that the archive already has."""
        span = resume - 2 * MINUTE, resume + 6 * MINUTE
        return task(station, "replay", as_file(tmp_path / "next.csv", minutes, *span))

    def check(committed):
        read(station.archive_path, [])
        held = station.sql("SELECT start_unix, instrument, mean FROM raw ORDER BY 1, 2")
        end = held[-1]["start_unix"] + MINUTE
        assert end >= max(committed, resume)
        assert [tuple(row.values()) for row in held] == [
            (start, *each)
            for start, values in minutes.items()
            for each in sorted(values.items())
            if start < end
        ]
        return end

    for _ in range(2):  # the first creates the tables, so it is unlike the others
        rehearsal = killer.run(replay())
        resume = check(resume + 6 * MINUTE)
    for attempt in killer.attempts(stages):
        if attempt == killer.wanted // 3:
            influxd.stop()
        elif attempt == killer.wanted // 2:
            influxd.start()
        diary = killer.kill("replay", replay(), min(stages, key=killer.hits), rehearsal)
        resume = check(diary[-1].committed if diary else resume + 6 * MINUTE)
    killer.run(replay())
    resume = check(resume + 6 * MINUTE)

    clean = Station(tmp_path / "clean", **TABLES)
    clean.run("import", as_file(tmp_path / "all.csv", minutes, first, resume))
    assert resume > MIDNIGHT
    assert_same(read(station.archive_path, DERIVED), read(clean.archive_path, DERIVED))
    assert_copied(influxd, station)
    report(killer, record_property)


# Corrections, verdicts and undoing

CHANGES = ("verdict", "correct clock", "correct swap", "correct scale", "undo")


def draw_change(kind, station, chance):
    """The arguments of a command that changes the log."""
    if kind == "verdict":
        event = chance.choice(station.sql("SELECT id, verdict FROM events"))
        verdicts = {"": ["confirm", "dismiss"], "confirmed": ["dismiss"], "dismissed": ["confirm"]}
        return "events", chance.choice(verdicts[event["verdict"]]), event["id"]
    if kind == "undo":
        entry = chance.choice(station.sql("SELECT id FROM log WHERE undone_unix IS NULL"))
        return "notes", "--undo", entry["id"]
    start = MIDNIGHT + chance.randrange(-60, 120) * MINUTE
    span = "--from", local(start), "--to", local(start + chance.randrange(20, 90) * MINUTE)
    details = {
        "correct clock": ["--ahead", chance.choice([-45, -7, 7, 45])],
        "correct swap": chance.sample(["ghi", "dni", "dhi"], 2),
        "correct scale": [chance.choice(["ghi", "dni", "dhi"]), "--factor", 1.25],
    }
    return *kind.split(), *details[kind], *span


@rounds(20, 60)
def test_a_killed_change_to_the_log_is_whole_or_absent(killer, tmp_path, influxd, record_property):
    station, twin = (
        Station(tmp_path / name, **TABLES, influxdb=influxd.table(name))
        for name in ("killed", "twin")
    )
    fault = "reversed:ghi@2025-07-01T02:30/2025-07-01T04:00"
    for each in (station, twin):
        store(each, simulated(each, 1, MIDNIGHT - HOUR, MIDNIGHT + 4 * HOUR, [fault]))
        each.run("sync")
    stages = ("log entry", *REBUILD, "InfluxDB")
    everything = [*SAMPLES, *LOG, *DERIVED, "event_marks"]
    before = read(twin.archive_path, everything)
    samples = {table: before[table] for table in SAMPLES}

    for attempt in killer.attempts(stages):
        kind, killer.now = CHANGES[attempt % len(CHANGES)], killer.now + 1
        arguments = draw_change(kind, twin, killer.chance)
        rehearsal = killer.run(task(twin, *arguments))
        after = read(twin.archive_path, everything)
        assert after["stored_notes"] != before["stored_notes"]
        # A short round takes few stages of each change, so that it still comes to every kind.
        busy = list(filter(rehearsal.changes_in, stages[1:]))
        busy.sort(key=lambda stage: (killer.hits(stage), stage != "flags"))  # few changes have any
        chosen = busy[: max(killer.wanted // len(CHANGES) - 1, 1)]
        unfinished = task(station, *arguments)
        for stage in sorted(["log entry", *chosen], key=stages.index):
            if killer.is_done(stages):
                break
            diary = killer.kill(kind, unfinished, stage, rehearsal)
            found = read(station.archive_path, SAMPLES + LOG)
            if found["stored_notes"] == before["stored_notes"]:
                assert diary and diary[-1].stage == "log entry"
                assert_same(read(station.archive_path, everything), before)
            else:
                assert_same(found, samples | {table: after[table] for table in LOG})
                unfinished = task(station, "sync")
            if not diary:
                break
        killer.run(unfinished)
        assert_same(read(station.archive_path, everything), after)
        before = after
    assert {kind for kind, _ in killer.landed} == set(CHANGES)
    assert_copied(influxd, station)
    report(killer, record_property)


# Backups

KEEP = 4


def saved_in(backup, scratch):
    if backup.suffix == ".zip":
        scratch.unlink(missing_ok=True)
        assert compact.expand(backup, scratch, lambda _: None) == []  # no day is lost
    return read(scratch if backup.suffix == ".zip" else backup, SAMPLES + LOG)


@rounds(60, 80)
def test_a_killed_backup_is_whole_or_absent_and_harms_no_other(killer, tmp_path, record_property):
    schedule = {"every_hours": 1, "keep": KEEP, "compact": True}
    station = Station(tmp_path / "killed", **TABLES, backup=schedule)
    folder, saved, stages = station.folder / "backups", {}, ("writing", "rotation")
    end = MIDNIGHT + HOUR + MINUTE  # a backup's days are those of UTC
    store(station, simulated(station, 1, MIDNIGHT + HOUR // 2, end))
    tasks = {
        "whole backup": task(station, "backup"),
        "compact backup": task(station, "backup", "--compact"),
        "scheduled backup": (daemon, station.path, "run_maintenance"),
    }

    def grow():
        """Make a backup due, with a minute and an entry that no earlier one has."""
        nonlocal end
        span, end, killer.now = Span(end, end + MINUTE), end + MINUTE, killer.now + 2 * HOUR
        with station.archive() as archive, archive.writing():
            raw.store(archive, *simulated(station, 1, *span))
            notes.add(archive, Entry(EntryKind.EXCLUDED, ("ghi",), span, end, "Ada", "a bird"))
        return read(station.archive_path, SAMPLES + LOG)

    def check(current):
        """Every file with a backup's name holds what the archive held then. Return the new ones."""
        assert_same(read(station.archive_path, SAMPLES + LOG), current)
        found = {path for path in folder.iterdir() if path.suffix in (".sqlite", ".zip")}
        new = found - set(saved)
        saved.update(dict.fromkeys(new, current))
        assert found >= set(sorted(saved)[-KEEP:])
        for backup in found:
            assert_same(saved_in(backup, tmp_path / "scratch.sqlite"), saved[backup])
        return new

    def finish(kind):
        current, diary = grow(), killer.run(tasks[kind])
        (backup,) = check(current)
        kept = {path for path in folder.iterdir() if path.name != "archive-days"}
        assert kept == set(sorted(saved)[-KEEP:])  # nothing is left of a killed backup
        return diary, backup

    kinds = list(tasks)
    for _ in range(KEEP):  # with a full folder, each further backup deletes one
        station.run("backup")
    check(read(station.archive_path, SAMPLES + LOG))
    rehearsals = {kind: finish(kind)[0] for kind in kinds}
    for attempt in killer.attempts(stages):
        kind = kinds[attempt % len(kinds)]
        # Most of the work is in the writing, so a long round kills that twice as often.
        for stage in ["rotation", *["writing"] * (1 if killer.wanted < 9 else 2)]:
            if not killer.is_done(stages):
                current = grow()
                diary = killer.kill(kind, tasks[kind], stage, rehearsals[kind])
                is_written = not diary or ("rotation", "return") in [line[:2] for line in diary]
                assert len(check(current)) in ([1] if is_written else [0, 1])
        rehearsals[kind], backup = finish(kind)
        restored = Station(tmp_path / f"restored{attempt}", **TABLES)
        restored.run("restore", backup)
        views = ["raw", "log"]
        assert_same(read(restored.archive_path, views), read(station.archive_path, views))
    assert {kind for kind, _ in killer.landed} == set(kinds)
    report(killer, record_property)


# The upgrade of an archive that release 0.1.0 wrote


@rounds(80, 100)
def test_a_killed_upgrade_loses_nothing(killer, tmp_path, record_property):
    def released(name):
        station = ReleasedStation(RELEASES[0], tmp_path / name)
        return station, (daemon, station.path, "process")

    stages, kept = ("migration", "new tables", *REBUILD), [*SAMPLES, "stored_notes"]
    twin, upgrade = released("twin")
    assert twin.sql("PRAGMA user_version") == [{"user_version": 1}]
    before = read(twin.archive_path, kept)
    rehearsal = killer.run(upgrade)
    after = read(twin.archive_path, [*DERIVED, "log", "format_1_states"])

    for attempt in killer.attempts(stages):
        station, upgrade = released(f"killed{attempt}")
        for stage in stages:
            if killer.is_done(stages) or not killer.kill("upgrade", upgrade, stage, rehearsal):
                break
            assert_same(read(station.archive_path, kept), before)
        killer.run(upgrade)
        assert_same(read(station.archive_path, [*before, *after]), before | after)
    report(killer, record_property)
