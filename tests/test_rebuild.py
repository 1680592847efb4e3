"""Records are a pure function of the raw samples and the configuration, to the last bit."""

import random
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from station.archive import Archive, raw, recipes
from station.events import Kind
from station.periods import Period, Span
from station.rebuild import rebuild, step
from station.samples import from_means
from station.worker import WorkerProcess, log
from tests.support import LYNGBY, Station, at, in_millivolts, in_watts, plane

INSTRUMENTS = {
    "ghi": in_millivolts("global", {"2025-06-30T20:00": 8.0, "2025-07-01T00:07": 9.0}),
    **in_watts("dni", "dhi", "up"),
    "east": plane(90, 90, thermal_offset="night_zero"),
}
INSTRUMENTS["dhi"] |= {"shade": "band", "band_width_cm": 7.6, "band_radius_cm": 31.7}
INSTRUMENTS["dhi"] |= {"band_correction": "lebaron"}
# Each has the sun up at some of the times below; two have it up across the month's end.
SITES = [
    LYNGBY,
    {"name": "arctic", "latitude": 79.9, "longitude": 86.0, "utc_offset": "+05:45"},
    {"name": "south", "latitude": -13.8, "longitude": -172.0, "utc_offset": "+01:00"},
]
ANCHORS = [
    "2025-06-24T11:00",
    "2025-06-30T00:00",
    "2025-06-30T12:00",
    "2025-06-30T23:00",
    "2025-07-01T04:00",
]


def make_samples(rng, offset):
    """Runs of samples of several lengths, overlapping, with gaps and values of every quality."""
    made = {}
    for _ in range(rng.randint(2, 9)):
        seconds = rng.choice([60, 60, 60, 300, 600, 3600])
        first = at(rng.choice(ANCHORS) + offset) + rng.randrange(3600 // seconds) * seconds
        is_dark = rng.random() < 0.3
        count = rng.randint(1, 70 if seconds == 60 else 8)
        for name in rng.sample(sorted(INSTRUMENTS), rng.randint(1, 5)):
            for start in range(first, first + count * seconds, seconds):
                typical = rng.uniform(-9, 0) if is_dark else rng.uniform(0, 400)
                value = rng.choices([typical, -8, 5000, np.nan], [30, 1, 1, 1])[0]
                if rng.random() < 0.95:
                    made[name, seconds, start] = value / 120 if name == "ghi" else value
    return list(made.items())


def store(archive, cells):
    groups = {}
    for (name, seconds, start), value in cells:
        groups.setdefault((name, seconds), {})[start] = value
    samples = []
    for (name, seconds), values in groups.items():
        starts, means = map(np.array, zip(*sorted(values.items()), strict=True))
        samples.append(from_means(name, INSTRUMENTS[name]["unit"], seconds, starts, means * 1.0))
    with archive.writing():
        raw.store(archive, samples)


def records_after(site, batches, process_after=lambda: True):
    with tempfile.TemporaryDirectory() as folder:
        station = Station(Path(folder), INSTRUMENTS, site)
        with station.archive() as archive:
            for batch in batches:
                store(archive, batch)
                if process_after():
                    list(rebuild(archive))
            list(rebuild(archive))
        records = station.all_records()
        assert (
            "Records changed: 0 1min, 0 15min, 0 hour, 0 day, 0 month"
            in station.run("reprocess").err
        )
        assert records[Period.MONTH]
        return records


@pytest.mark.parametrize("site", SITES, ids=lambda site: site["name"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_records_do_not_depend_on_order_chunking_or_repetition(site, seed):
    rng = random.Random(seed)
    cells = make_samples(rng, site["utc_offset"])
    arrivals = cells + rng.choices(cells, k=len(cells) // 3)
    if rng.random() < 0.5:
        rng.shuffle(arrivals)
    else:
        arrivals.sort(key=lambda cell: cell[0][2])
    cuts = sorted(rng.randrange(len(arrivals)) for _ in range(rng.randint(1, 6)))
    batches = [arrivals[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    rng.shuffle(batches)
    assert records_after(site, batches, lambda: rng.random() < 0.7) == records_after(site, [cells])


@pytest.mark.parametrize("site", SITES[1:], ids=lambda site: site["name"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_processing_each_minute_live_equals_processing_them_all_at_once(site, seed):
    rng = random.Random(seed)
    midnight = at("2025-07-01T00:00" + site["utc_offset"])
    starts = [t for t in range(midnight - 17 * 60, midnight + 17 * 60, 60) if rng.random() < 0.8]
    starts.append(midnight + rng.randrange(20, 3000) * 60)  # after an outage
    minutes = [
        [((name, 60, t), rng.uniform(0, 3 if name == "ghi" else 300)) for name in INSTRUMENTS]
        for t in starts
    ]
    assert records_after(site, minutes) == records_after(site, [sum(minutes, [])])  # noqa: RUF017


def three_calibrations(middle):
    factors = {"2025-01-01": 8.0, "2025-06-30": middle, "2025-07-01T12:20": 8.0}
    return {"ghi": in_millivolts("global", factors), **in_watts("dni")}


@pytest.fixture
def station(tmp_path):
    # The made-up readings are constant, and do not follow the sun.
    station = Station(tmp_path, three_calibrations(8.0), diagnosis={"ignore": list(Kind)})
    station.add("2025-05-31T12:00+01:00", ghi=[0.4] * 60, dni=[5] * 60)
    station.add("2025-06-29T00:00+01:00", ghi=[0.4] * 4 * 1440, dni=[5] * 4 * 1440)
    return station.add("2025-08-01T12:00+01:00", ghi=[0.4] * 60, dni=[5] * 60)


def test_a_corrected_sensitivity_changes_exactly_its_span_at_every_period(station):
    before, raw_before = station.all_records(), station.sql("SELECT * FROM raw")
    station.edit(instruments=three_calibrations(10.0))
    expected = "2,180 1min, 146 15min, 37 hour, 2 day, 2 month"
    assert expected in station.run("reprocess", "--dry-run").err
    assert station.all_records() == before
    assert expected in station.run("reprocess").err

    since, until = at("2025-06-30T00:00+01:00"), at("2025-07-01T12:20+01:00")
    for period, records in station.all_records().items():
        for old, new in zip(before[period], records, strict=True):
            governed = max(0, min(new["end_unix"], until) - max(new["start_unix"], since)) / 60
            if not governed:
                assert new == old
                continue
            minutes = (new["end_unix"] - new["start_unix"]) / 60 * new.get("ghi_coverage", 1)
            assert new["ghi"] == pytest.approx(50 - 10 * governed / minutes), period
            assert new["dhi_derived"] == pytest.approx(old["dhi_derived"] + new["ghi"] - 50)
            assert new["dni"] == old["dni"]
    assert station.sql("SELECT * FROM raw") == raw_before


def test_a_month_that_takes_several_steps_is_counted_once(station):
    station.add("2025-06-02T12:00+01:00", ghi=[0.4])
    station.edit(site=LYNGBY | {"latitude": 50})
    for options in (["--dry-run"], []):
        assert "7 day, 4 month" in station.run("reprocess", *options).err


def test_commands_warn_of_records_that_do_not_match_the_station_file(station):
    station.edit(instruments=three_calibrations(10.0))
    message = "from 2025-06-30T00:00:00+01:00 to 2025-07-01T12:20:00+01:00 do not match"
    assert message in station.run("export", "--period", "day").err
    assert message in station.run("status", code=1).out
    assert station.run("export", "--from", "2025-08-01").err == ""

    partly = station.run("reprocess", "--from", "2025-06-30", "--to", "2025-07-01").err
    assert "1,440 1min" in partly
    assert "from 2025-07-01T00:00:00+01:00 to 2025-07-01T12:20:00+01:00 are out of date" in partly
    station.run("reprocess")
    assert station.run("export").err == ""


def test_a_new_instrument_or_offset_rebuilds_all_and_keeps_the_raw_of_a_removed_one(station):
    before = station.all_records()
    original = dict(station.tables)
    station.edit(instruments=in_watts("dni", "dhi"), site=LYNGBY | {"utc_offset": "+02:00"})
    station.run("reprocess", "--from", "2025-08-01")
    days = station.records("day")
    assert days[0]["start"] == "2025-05-31T00:00:00+02:00"
    assert "ghi" not in days[0]
    station.edit(**original)
    station.run("reprocess")
    assert station.all_records() == before


@pytest.mark.parametrize("meanwhile", ["sample", "calibration"])
def test_a_step_does_not_overwrite_a_concurrent_change(tmp_path, monkeypatch, meanwhile):
    station = Station(tmp_path, three_calibrations(8.0))
    compute = step.day_records

    def compute_while_another_writes(*arguments):
        monkeypatch.undo()
        if meanwhile == "sample":
            station.add("2025-06-30T12:01+01:00", ghi=[0.24])
        else:
            station.edit(instruments=three_calibrations(10.0))
            station.run("reprocess")
        return compute(*arguments)

    with station.archive() as archive:
        with archive.writing():
            raw.store(archive, station.samples("2025-06-30T12:00+01:00", ghi=[0.4]))
        monkeypatch.setattr(step, "day_records", compute_while_another_writes)
        list(rebuild(archive))
    for period in ("hour", "month"):
        assert station.records(period)[0]["ghi"] == pytest.approx(40)


def test_a_step_is_discarded_if_the_columns_are_reordered_meanwhile(tmp_path, monkeypatch):
    station, compute = Station(tmp_path, in_watts("ghi", "dni")), step.day_records

    def compute_while_another_reorders(*arguments):
        monkeypatch.undo()
        station.edit(instruments=in_watts("dni", "ghi"))
        station.run("reprocess")
        return compute(*arguments)

    with station.archive() as archive:
        with archive.writing():
            raw.store(archive, station.samples("2025-06-30T12:00+01:00", ghi=[300], dni=[100]))
        monkeypatch.setattr(step, "day_records", compute_while_another_reorders)
        list(rebuild(archive))
    (minute,) = station.records("1min")
    assert (minute["ghi"], minute["dni"]) == (300, 100)


def test_a_step_does_not_overwrite_a_concurrent_change_to_the_same_day(tmp_path, monkeypatch):
    """The other process finishes only its own minute, and leaves the queue as it was."""
    station = Station(tmp_path, three_calibrations(8.0))
    compute, later = step.day_records, at("2025-06-30T15:00+01:00")

    def compute_while_another_writes(*arguments):
        monkeypatch.undo()
        with station.archive() as other:
            with other.writing():
                raw.store(other, station.samples("2025-06-30T15:00+01:00", ghi=[0.24]))
            list(rebuild(other, Span(later, later + 60)))
        return compute(*arguments)

    station.add("2025-07-01T12:00+01:00", ghi=[0.4])
    with station.archive() as archive:
        with archive.writing():
            raw.store(archive, station.samples("2025-06-30T12:00+01:00", ghi=[0.4]))
        monkeypatch.setattr(step, "day_records", compute_while_another_writes)
        list(rebuild(archive))
    assert station.records("day")[0]["ghi"] == pytest.approx(40)


@pytest.mark.parametrize("is_killed", [False, True])
def test_the_worker_process_gives_the_same_records(station, is_killed):
    with closing(WorkerProcess()) as child:
        before = station.all_records()
        station.edit(site=LYNGBY | {"latitude": 50})
        station.run("reprocess")
        station.edit(site=LYNGBY)
        with Archive(station.archive_path, write=True) as archive, patch.object(log, "warning"):
            with archive.writing():
                recipes.adopt(archive, station.config.recipe)
            if is_killed:
                child.process.kill()
            list(rebuild(archive, worker=child))
            assert log.warning.call_count == is_killed
    assert station.all_records() == before


def test_the_worker_process_ends_when_its_pipe_closes():
    with closing(WorkerProcess()) as child:
        child.process.stdin.close()
        assert child.process.wait(timeout=120) == 0


def test_replacing_the_tables_does_not_write_their_size_to_the_log(station):
    station.edit(instruments=three_calibrations(8.0) | in_watts("up"))
    with Archive(station.archive_path, write=True) as archive:
        with archive.writing():
            recipes.adopt(archive, station.config.recipe)
        assert not archive.value("SELECT count(*) FROM records_1min")
        (free,) = archive.rows("SELECT * FROM pragma_freelist_count")[0]
        _, logged, _ = archive.rows("PRAGMA wal_checkpoint")[0]
    assert logged < free / 2


def test_stopping_between_steps_loses_no_work(station):
    before = station.all_records()
    station.edit(site=LYNGBY | {"latitude": 50})
    station.run("reprocess")
    station.edit(site=LYNGBY)
    with Archive(station.archive_path, write=True) as archive:
        with archive.writing():
            recipes.adopt(archive, station.config.recipe)
        next(rebuild(archive))
    assert station.all_records() != before
    with Archive(station.archive_path, write=True) as archive:
        list(rebuild(archive))
    assert station.all_records() == before
