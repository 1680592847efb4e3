"""A rebuild with a worker takes another route to the same records, events and best estimate."""

from contextlib import closing

import numpy as np
import pytest

from station.archive import Archive, raw, recipes
from station.archive.pending import STALE
from station.periods import DAY, BestPeriod, Period, Span
from station.rebuild import diagnosing, estimates, rebuild
from station.simulate.faults import parse_fault
from station.simulate.tower import SimulatedTower
from station.worker import WorkerProcess
from tests.support import Station, at, in_millivolts, in_watts, plane

FIRST = at("2025-05-20T00:00+01:00")
# Enough steps that the worker's queue is full, with a month's end and two days without samples.
DAYS = [day for day in range(44) if day not in (19, 20)]
MINUTES_KEPT = slice(600, 780)
FAULT = "tracker_off@2025-06-03T10:30/2025-06-03T12:30"
# Late samples of two days. The first is overcast, and the second has a stopped tracker.
LATE = {"start": "2025-05-21T13:00+01:00"} | {
    name: [*np.linspace(first, 1.1 * first, 40), *[None] * 1400, *np.linspace(then, 1.1 * then, 40)]
    for name, (first, then) in {"ghi": (1, 5), "dni": (0, 0), "dhi": (125, 625)}.items()
}


def instruments(ghi=8.0, south=9.0, **ghi_keys):
    return {
        "ghi": in_millivolts("global", {"2025-01-01": ghi}) | ghi_keys,
        **in_watts("dni", "dhi"),
        "south": plane(45, 180) | in_millivolts("tilted", {"2025-01-01": south}),
    }


def stored(folder, days=DAYS):
    """Return a station with three hours of each day, not yet processed."""
    station = Station(folder, instruments())
    recipe = station.config.recipe
    tower = SimulatedTower(recipe, 3, [parse_fault(FAULT, recipe, 0)])
    with station.archive() as archive, archive.writing():
        for start in (FIRST + day * DAY for day in days):
            minutes = tower.minutes(Span(start, start + DAY))
            raw.store(archive, [each.select(MINUTES_KEPT) for each in minutes])
    return station


def results(station):
    views = [f"records_{p}" for p in Period if p is not Period.MINUTE]
    views += ["stored_1min", *(f"best_{p}" for p in BestPeriod)]
    found = {view: station.sql(f"SELECT * FROM {view} ORDER BY start_unix") for view in views}
    return found | {"events": station.sql("SELECT * FROM events ORDER BY start_unix, kind")}


@pytest.fixture(scope="module")
def worker():
    with closing(WorkerProcess()) as process:
        yield process


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The results of one process that works from the newest day back, with the late samples."""
    found = results(stored(tmp_path_factory.mktemp("alone")).add(**LATE))
    assert "tracker_off" in {event["kind"] for event in found["events"]}
    assert {"measured", "model", "other_days"} <= {row["dni_source"] for row in found["best_1min"]}
    return found


def test_diagnosis_follows_the_records_and_the_spool_replaces_reading(
    tmp_path, worker, expected, monkeypatch
):
    station, diagnosed_early = stored(tmp_path), []
    advance, read_layers = diagnosing.DiagnosisState.advance, estimates.best_writing.read_layers
    read_back = set()
    with station.archive() as archive:
        with archive.writing():
            raw.store(archive, station.samples(**LATE))

        def watched_advance(*arguments):
            diagnosed_early.append(bool(STALE.entries(archive)))
            return advance(*arguments)

        def watched_read(archive, recipe, day):
            read_back.add((day - FIRST) // DAY)
            return read_layers(archive, recipe, day)

        monkeypatch.setattr(diagnosing.DiagnosisState, "advance", watched_advance)
        monkeypatch.setattr(estimates.best_writing, "read_layers", watched_read)
        list(rebuild(archive, worker=worker))
    assert len(diagnosed_early) == len(DAYS)
    assert any(diagnosed_early)
    assert read_back == {19, 20}
    assert results(station) == expected


@pytest.mark.parametrize(
    ("stage", "other_rebuilds"), [("records", False), ("records", True), ("estimate", True)]
)
def test_another_process_may_change_a_day_that_is_done(
    tmp_path, worker, expected, stage, other_rebuilds
):
    station = stored(tmp_path)
    with station.archive() as archive:
        steps = rebuild(archive, worker=worker)
        for step in steps:
            is_diagnosed = STALE.spans(archive)[:1] > [Span(FIRST + 24 * DAY, 0)]
            if is_diagnosed if stage == "records" else not step.span:
                break
        else:
            pytest.fail(f"the rebuild never reached the {stage}")
        with station.archive() as other:
            with other.writing():
                raw.store(other, station.samples(**LATE))
            if other_rebuilds:  # only those days, so the rest is left to the first process
                next(rebuild(other, Span(FIRST, FIRST + 3 * DAY)))
        list(steps)
        list(rebuild(archive))
    assert results(station) == expected


@pytest.mark.parametrize(
    ("change", "estimated"),
    [
        ({"south": 9.05}, {0, 4}),  # the first day and the unfinished one are always estimated
        ({"ghi": 8.05}, {0, 1, 2, 3, 4}),
        ({"uncertainty": {"offset_w_m2": 20}}, {0, 1, 2, 3, 4}),
    ],
)
def test_only_days_whose_input_changed_are_estimated_again(
    tmp_path, monkeypatch, change, estimated
):
    station, fresh = (stored(tmp_path / name, range(5)) for name in ("changed", "fresh"))
    station.run("reprocess")
    estimate_day, days = estimates.estimate_day, set()

    def watched(day, *arguments):
        days.add((day.start - FIRST) // DAY)
        return estimate_day(day, *arguments)

    for each in (fresh, station):
        each.edit(instruments=instruments(**change))
    fresh.run("reprocess")
    monkeypatch.setattr(estimates, "estimate_day", watched)
    with Archive(station.archive_path, write=True) as archive:
        with archive.writing():
            recipes.adopt(archive, station.config.recipe)
        list(rebuild(archive))
    assert days == estimated
    assert results(station) == results(fresh)
