"""The station file and the history that `station demo` writes."""

import time

from station.archive import events, notes, open_archive
from station.cli import demo, processing
from station.cli.demo import _make_history, _write_station_file
from station.clock import ManualClock
from station.config import load
from station.periods import DAY
from tests.support import at


def test_each_calibration_falls_due_after_a_year_or_two(tmp_path):
    recipe = load(_write_station_file(tmp_path)).recipe
    assert recipe.overdue(time.time() + 360 * DAY) == {}
    assert len(recipe.overdue(time.time() + 740 * DAY)) == 12


def test_the_day_of_the_stopped_tracker_also_has_its_log_entry(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "SystemClock", lambda: ManualClock(at("2026-12-20T01:00-07:00")))
    config = load(_write_station_file(tmp_path))
    with open_archive(config, write=True) as archive:
        processing.adopt_config(archive, config)
        _make_history(archive, config, days=4, seed=0)
        (fault,), (_, entry) = events.read(archive), notes.read(archive)
    assert (fault.kind, fault.instrument) == ("tracker_off", "dni")
    assert (entry.kind, entry.instruments) == ("aligned", ("dni",))
    assert entry.time == at("2026-12-17T13:15-07:00") and abs(fault.end - entry.time) <= 600
