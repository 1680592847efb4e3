"""An event's size becomes the factor of a correction, so it must be the fault's own."""

from functools import cache

import pytest

from station.config import load
from station.diagnosis.daily_summary import summarize
from station.periods import DAY, Span
from station.process.pipeline import process_days
from station.simulate.faults import parse_fault
from station.simulate.tower import SimulatedTower
from tests.diagnosis.test_detectors import SEED
from tests.diagnosis.trials import events_of
from tests.support import ROOT, at

# The example has a shadow band and tilted planes, whose models depend on GHI in no simple way.
RECIPE = load(ROOT / "config/tower.toml").recipe
FIRST = at(f"2025-06-01T00:00{RECIPE.site.utc_offset}")


@cache
def summary(number, fault=None):
    tower = SimulatedTower(RECIPE, SEED, [parse_fault(fault, RECIPE, 0)] if fault else [])
    day = Span(FIRST + number * DAY, FIRST + (number + 1) * DAY)
    return summarize(RECIPE, day, process_days(RECIPE, day, tower.minutes(day)))[0]


@pytest.mark.parametrize("name", ["ghi", "dni"])
@pytest.mark.parametrize("percent", [-9, -25, -50, 10, 30])
def test_a_gain_error_gives_one_event_with_its_size(name, percent):
    kind = "reads_low" if percent < 0 else "reads_high"
    days = [*map(summary, range(4)), summary(4, f"{kind}:{name}={abs(percent)}@2025-06-05")]
    (event,) = events_of(RECIPE, {day.start: day for day in days})
    assert (event.kind, event.instrument) == (kind, name)
    assert event.evidence["percent"] == pytest.approx(percent, abs=0.5)
