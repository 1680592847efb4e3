"""What a release stored opens whole. The CSV files beside its archive say what that holds."""

import csv
import io
import json
import shutil

import pytest

import station as api
from station.config import load
from station.periods import BestPeriod, Period
from tests.released.copies import RELEASES, ReleasedStation
from tests.support import at

# The log, the best estimate and compact backups came with the second release.
LATER = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def station(release, tmp_path):
    return ReleasedStation(release, tmp_path)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def held(release, name):
    rows = table((release / f"{name}.csv").read_text(encoding="utf-8"))
    assert rows
    return rows


def as_text(rows, columns):
    """A float's text has every digit, so equal text is an equal number."""
    return sorted(["" if row[name] is None else str(row[name]) for name in columns] for row in rows)


def assert_same(found, expected):
    assert as_text(found, expected[0]) == as_text(expected, expected[0])


def assert_records(station, release):
    for period in Period:
        expected, found = held(release, f"records_{period}"), station.export(period)
        assert [row["start"] for row in found] == [row["start"] for row in expected]
        for name in expected[0].keys() - {"start"}:
            now, then = ([float(row[name] or "nan") for row in rows] for rows in (found, expected))
            assert now == pytest.approx(then, rel=1e-9, nan_ok=True), f"{name} of {period}"


def assert_whole(station, release):
    assert_records(station, release)
    for view in ("raw", "raw_set_aside", "notes", "events"):
        assert_same(station.sql(f"SELECT * FROM {view}"), held(release, view))
    (undone,) = (
        line for line in station.run("notes", "--all").out.splitlines() if "undone" in line
    )
    assert "the wrong plane" in undone
    if release != RELEASES[0]:
        assert_same(station.sql("SELECT * FROM log"), held(release, "log"))
        assert_best(station, release)


def assert_best(station, release):
    """A later release may fill gaps in a better way, but must keep what was measured."""
    found = {row["start"]: row for row in station.sql("SELECT * FROM best_1min")}
    sources = set()
    for row in held(release, "best_1min"):
        for name in ("ghi", "dni", "dhi"):
            now, source = found[row["start"]], row[f"{name}_source"]
            sources.add(source)
            assert (now[name] is None) == (row[name] == "")
            if source == "measured":
                assert now[f"{name}_source"] == source
                assert now[name] == pytest.approx(float(row[name]), abs=0.1)
    assert {"measured", "components"} <= sources


def test_there_is_a_release():
    assert RELEASES


def test_it_is_read_as_it_is(station, release):
    status = json.loads(station.run("status", "--json", code=2).out)  # no daemon runs
    assert status["newest_minute"]["start"] == held(release, "records_1min")[-1]["start"]
    exported = table(station.run("export", "--raw").out)
    for row in exported:
        row |= {"start_unix": at(row["start"]), "seconds": at(row["end"]) - at(row["start"])}
    renamed = [
        row | {"instrument": "south"} if row["instrument"] == "roof" else row
        for row in held(release, "raw")
    ]
    assert_same(exported, renamed)  # an export has the present names, so that it can be imported
    assert_same(table(station.run("events", "--format", "csv").out), held(release, "events"))
    assert len(api.read_records(station.path, "hour")) == len(held(release, "records_hour"))
    assert_whole(station, release)


def test_it_is_reprocessed_with_its_calibrations_and_exclusions(station, release):
    station.run("reprocess")
    assert_whole(station, release)
    millivolts = {
        int(row["start_unix"]): float(row["mean"])
        for row in held(release, "raw")
        if row["instrument"] == "ghi"
    }
    minutes = {row["start"][11:16]: row for row in station.export("1min")}
    for clock, sensitivity, is_excluded in (("10:59", 8, False), ("11:00", 10, True)):
        minute = minutes[clock]
        signal = millivolts[at(minute["start"])]
        assert float(minute["ghi"]) == pytest.approx(1000 * signal / sensitivity)
        assert ("excluded" in minute["ghi_flags"]) == is_excluded
        assert "excluded" not in minute["south_flags"]


def test_its_backup_is_whole(station, release):
    station.run("backup", station.folder / "copy.sqlite")
    for path in station.folder.glob("archive.sqlite*"):
        path.unlink()
    (station.folder / "copy.sqlite").rename(station.archive_path)
    assert_whole(station, release)


def test_it_is_restored_into_a_new_archive(station, release):
    station.archive_path.rename(station.folder / "old.sqlite")
    station.run("restore", station.folder / "old.sqlite")
    assert_whole(station, release)


def test_a_later_file_completes_its_last_minute(station, release):
    last = [row for row in held(release, "raw") if row["instrument"] == "air"][-1]
    rest = station.folder / "rest.csv"
    stamps = ("11:30:40", "11:30:50", "11:31:00")
    rest.write_text("time,air\n" + "".join(f"2025-06-02 {stamp},20\n" for stamp in stamps))
    station.run("import", rest)
    minute = station.sql("SELECT * FROM raw WHERE instrument = 'air' ORDER BY start_unix DESC")[0]
    assert (last["count"], minute["count"]) == ("3", 6)
    assert minute["mean"] == pytest.approx((float(last["mean"]) + 20) / 2)


@LATER
def test_its_best_estimate_is_read_as_it_is(station, release):
    for period in BestPeriod:
        expected = held(release, f"best_{period}")
        span = expected[0]["start"], expected[-1]["start"]
        query = f"SELECT * FROM best_{period} WHERE start BETWEEN ? AND ?"
        assert_same(station.sql(query, *span), expected)


@LATER
def test_its_corrections_and_its_former_name_still_apply(station, release):
    station.run("reprocess")
    minutes = {row["start"][11:16]: row for row in station.export("1min")}
    stored = {(row["instrument"], int(row["start_unix"])): row for row in held(release, "raw")}
    for name, clock, stored_as, stamped, factor in (
        ("south", "09:40", "roof", "09:50", 1),
        ("dni", "10:05", "dni", "10:05", 1000 / 7.5),
        ("south", "11:10", "south", "11:10", 2),
        ("south", "11:15", "dhi", "11:15", 1),
    ):
        signal = float(stored[stored_as, at(f"2025-06-02T{stamped}+05:45")]["mean"])
        assert float(minutes[clock][name]) == pytest.approx(factor * signal)
    assert "excluded" in minutes["10:30"]["dni_flags"]  # a confirmed event
    assert "diagnosed" not in minutes["11:05"]["south_flags"]  # a dismissed one


@LATER
@pytest.mark.parametrize("is_scheduled", [False, True])
def test_its_compact_backup_becomes_the_station_again(station, release, is_scheduled):
    shutil.rmtree(station.folder)
    copy = shutil.copytree(release, station.folder / "elsewhere")
    newest = max(copy.glob("backups/*.zip")) if is_scheduled else copy / "compact.zip"
    station.run("restore", newest)
    assert_whole(station, release)
    assert station.config.recipe == load(release / "station.toml").recipe
    assert station.sql("SELECT * FROM raw_scans")


@LATER
def test_an_earlier_backup_takes_back_no_revision(station, release, tmp_path):
    station.archive_path.unlink()
    earlier, later = sorted(shutil.copytree(release / "backups", tmp_path / "old").glob("*.zip"))
    station.run("restore", later)
    assert "keeps its later corrections of 4 samples" in station.run("restore", earlier).err
    for view in ("raw", "log"):
        assert_same(station.sql(f"SELECT * FROM {view}"), held(release, view))
