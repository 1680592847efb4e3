"""Faults as they come on a tower: uneven, recurring, several at once, and repaired."""

from dataclasses import replace

import numpy as np
import pytest

from station.config import Recipe
from station.diagnosis.concerns import concerned_instruments
from station.diagnosis.engine import DiagnosisState, Service
from station.diagnosis.scope import concerned_samples
from station.events import Event, Kind
from station.periods import MINUTE
from tests.diagnosis.measured import MeasuredData
from tests.diagnosis.test_detectors import ALL_DAY, MIDDAY, THREE, diagnosed, june, named, sky
from tests.diagnosis.trials import summaries_of
from tests.support import LYNGBY

SPARES = (*THREE, "ghi2", "ghi22")


def between(table, first, last):
    return (table.index >= june(first)) & (table.index < june(last))


def month():
    return sky(days=30).averaged(10 * MINUTE)


def stepped(data, name, before, after):
    factor = np.where(data.table.index < june("16T00:00"), before, after)
    return data.table.assign(**{name: data.table[name] * factor})


def test_one_drift_does_not_hide_another():
    faults = "drift:ghi22=-9@2025-06-01", "drift:dni=-9@2025-06-12"
    data = sky(*faults, names=SPARES, days=36).averaged(10 * MINUTE)
    events = diagnosed(data)
    assert named(events) == [(Kind.DRIFT, "ghi22"), (Kind.DRIFT, "dni")]
    # 36 days at 9% in 30 days.
    assert events[0].evidence["gain"] == pytest.approx(0.91 ** (36 / 30), abs=0.02)


def test_every_error_from_the_first_day_is_reported():
    data = sky(names=SPARES)
    events = diagnosed(data, data.table * [1, 1, 1, 0.88, 1.1])
    assert set(named(events)) == {(Kind.READS_LOW, "ghi2"), (Kind.READS_HIGH, "ghi22")}


@pytest.mark.parametrize("name", ["ghi", "dni"])
def test_a_lasting_step_of_three_percent_is_found_unless_gain_percent_is_raised(name):
    data = month()
    table = stepped(data, name, 1, 0.97)
    (event,) = diagnosed(data, table)
    assert event[1:4] == (None, Kind.READS_LOW, name)
    assert june("15T00:00") <= event.start <= june("18T00:00")
    assert event.evidence["gain"] == pytest.approx(0.97, abs=0.007)
    assert diagnosed(data, table, gain_percent=6) == []


def test_a_step_toward_closure_is_a_repair_and_shows_the_error_before_it():
    data = month()
    assert diagnosed(data, stepped(data, "ghi", 0.952, 1.005)) == []
    (event,) = diagnosed(data, stepped(data, "ghi", 1.03, 1))
    assert (event.kind, event.instrument) == (Kind.READS_HIGH, "ghi")
    assert event.start < june("03T00:00") < june("14T00:00") < event.end <= june("16T00:00")


@pytest.mark.parametrize(("task", "is_fault"), [("cleaned", False), ("inspected", True)])
def test_a_rise_at_a_logged_cleaning_is_no_fault(task, is_fault):
    data = month()
    days = list(summaries_of(data, stepped(data, "ghi", 1, 1.07)).values())
    state, log = DiagnosisState.first(data.recipe, days), [Service("ghi", june("16T04:00"), task)]
    events = [event for day in days for event in state.advance(data.recipe, day, (), log)]
    events += state.provisional_events(data.recipe, days[-1].until)
    assert named(events) == [(Kind.READS_HIGH, "ghi")] * is_fault


def test_a_tilt_on_one_day_only_is_not_named():
    assert diagnosed(sky("out_of_level:ghi=4" + ALL_DAY)) == []


def test_a_loose_contact_is_one_event_that_blames_no_other_instrument():
    faults = "dead:dhi@2025-06-02T09:00/2025-06-02T10:00", "erratic:dhi" + MIDDAY
    data = sky(*faults, "reversed:dhi@2025-06-05T09:00/2025-06-05T10:00")
    (event,) = diagnosed(data)
    assert (event.start, event.kind, event.instrument) == (june("02T09:00"), Kind.ERRATIC, "dhi")


@pytest.mark.parametrize("name", THREE)
@pytest.mark.parametrize("shape", ["frozen", "spikes", "noise"])
def test_each_shape_of_an_erratic_signal_is_found(name, shape):
    data, random = sky(), np.random.default_rng(0)
    table = data.table.copy()
    during = between(table, "03T06:00", "03T10:00")
    own, count = table[name][during].to_numpy(), during.sum()
    table.loc[during, name] = {
        "frozen": own[0] + random.normal(0, 1, count),
        "spikes": own + 400 * (random.random(count) < 0.05),
        "noise": own * random.normal(1, 0.3, count),
    }[shape]
    assert named(diagnosed(data, table)) == [(Kind.ERRATIC, name)]


def test_shading_an_instrument_a_few_times_while_cleaning_it_is_no_fault():
    data = sky()
    table = data.table.copy()
    table.loc[[june("03T09:00") + 3 * MINUTE * i for i in range(5)], "dni"] = 0
    assert diagnosed(data, table) == []


@pytest.mark.parametrize("pair", [("ghi", "dhi"), ("ghi", "dni"), ("dni", "dhi")])
def test_exchanged_channels_are_one_event_that_concerns_both(pair):
    data = sky()
    table = data.table.copy()
    during = between(table, "02T09:00", "05T12:00")
    table.loc[during, list(pair)] = table.loc[during, list(pair[::-1])].to_numpy()
    (event,) = diagnosed(data, table)
    assert event[:3] == (june("02T09:00"), june("05T12:00"), Kind.SWAPPED)
    assert concerned_instruments(event, data.recipe) == list(pair)


def test_a_lost_beam_is_no_exchange_although_reflected_then_equals_diffuse():
    data = sky(names=(*THREE, "up"))
    table = data.table.copy()
    during = between(table, "02T09:00", "02T13:00")
    table.loc[during, "dni"], table.loc[during, "up"] = 0.5, table.loc[during, "dhi"]
    # The tracker's ball still shades DHI, so it is the pyrheliometer that has failed.
    assert named(diagnosed(data, table)) == [(Kind.DEAD, "dni")]


@pytest.mark.parametrize(("name", "names"), [("ghi", THREE), ("dni", THREE), ("ghi", ("ghi",))])
def test_each_mast_is_one_event_that_concerns_only_its_shadow(name, names):
    masts = [f"obstruction:{name}={azimuth}@2025-06-01" for azimuth in (110, 240)]
    data = sky(*masts, names=names)
    events = diagnosed(data)
    assert named(events) == [(Kind.OBSTRUCTION, name)] * 2
    events.sort(key=lambda event: event.evidence["azimuth"])
    for event, azimuth in zip(events, (110, 240), strict=True):
        start = data.table.index.to_numpy()
        (mask,) = concerned_samples(event, data.recipe, start, MINUTE, data.sun).values()
        away = abs(data.sun.azimuth - azimuth)  # the staged mast is 6° wide
        assert mask[(away < 2.5) & between(data.table, "03T00:00", "04T00:00")].all()
        assert not mask[away > 4.5].any()


@pytest.mark.parametrize(
    ("kind", "name", "evidence", "expected"),
    [
        (Kind.TRACKER_OFF, "dni", {}, ["dni", "dhi"]),
        (Kind.TRACKER_OFF, "dni", {"ball_shades": 1}, ["dni"]),
        (Kind.DEW_FROST, "", {"concerns:ghi": 1, "concerns:dni": 1}, ["ghi", "dni"]),
        (Kind.CLOCK_OFFSET, "", {}, [*THREE, "band"]),
        (Kind.NO_DATA, "ghi", {}, []),
    ],
)
def test_which_instruments_an_event_concerns(kind, name, evidence, expected):
    data = sky()
    recipe = replace(data, table=data.table.assign(band=0)).recipe
    assert concerned_instruments(Event(0, None, kind, name, "", evidence), recipe) == expected


@pytest.mark.parametrize("kind", [None, Kind.DEAD, Kind.STUCK, Kind.ERRATIC])
def test_a_pyrgeometers_signal_is_diagnosed_by_night_too(kind):
    table = sky().table.copy()
    table["lw"] = 330 + np.random.default_rng(0).normal(0, 0.5, len(table)).cumsum() / 5
    during = between(table, "03T00:30", "03T02:30")
    if kind:
        chopped = table.lw[during] * np.tile([1, 1, 1, 0.5], 30)
        table.loc[during, "lw"] = {Kind.DEAD: 0, Kind.STUCK: 321.5, Kind.ERRATIC: chopped}[kind]
    data = MeasuredData("test", LYNGBY, MINUTE, table)
    sensors = sky().instruments | {"lw": {"role": "longwave_down", "unit": "W/m2"}}
    vars(data)["recipe"] = Recipe(site=LYNGBY, processing={}, sensors=sensors)
    assert named(diagnosed(data)) == ([(kind, "lw")] if kind else [])


def test_a_stuck_signal_under_broken_cloud_makes_no_other_instrument_erratic():
    data = sky("stuck:ghi@2025-06-01T08:00/2025-06-01T16:00", days=2)
    assert named(diagnosed(data)) == [(Kind.STUCK, "ghi")]
