"""The labelled faults of real stations are named. docs/events.md reports these counts."""

from dataclasses import replace

import numpy as np
import pytest

from station.diagnosis.concerns import listed
from station.events import Kind
from tests.diagnosis import measured
from tests.diagnosis.real_faults import RUNS, labels_of, score
from tests.diagnosis.trials import GAPS, events_by_commands, events_of, summaries_of
from tests.support import at, field_file, measured_file


@pytest.fixture(autouse=True)
def _needs_the_files():
    field_file("faults.csv")
    measured_file("dtu")


def diagnosed(data):
    return events_of(data.recipe, summaries_of(data, data.table))


@pytest.mark.parametrize(
    ("run", "gross", "costly_dew", "named", "wrong", "unlabelled"),
    [
        ("2015", (0, 0), (11, 11), 23, 1, 0),
        ("2017", (4, 4), (17, 18), 31, 2, 5),
        ("2024", (1, 1), (0, 0), 12, 0, 0),
        ("2025", (1, 1), (0, 0), 2, 0, 0),
        ("nine", (5, 5), (0, 0), 5, 1, 0),
        ("sonda", (0, 0), (0, 0), 5, 1, 1),
    ],
)
def test_a_real_run_keeps_its_score(run, gross, costly_dew, named, wrong, unlabelled):
    dataset, read = RUNS[run]
    data = read()
    events = diagnosed(data)
    result = score(labels_of(dataset, data), events)
    assert (result.gross, result.costly_dew, len(result.named)) == (gross, costly_dew, named)
    assert (len(result.wrong), len(result.unlabelled), result.repeated) == (wrong, unlabelled, [])
    assert all(-100 <= event.evidence.get("percent", 0) < 100 for event in events)


def test_importing_and_diagnosing_directly_give_the_same_events():
    data = measured.nine_radiometers()
    imported = [event[:6] for event in events_by_commands(data, data.table)]
    assert sorted(imported) == sorted(event[:6] for event in diagnosed(data))
    assert {Kind.DEW_FROST, Kind.OBSTRUCTION} == {event[2] for event in imported}


def test_real_dew_is_ruled_out_by_dry_air_and_called_frost_in_freezing_air():
    data = measured.lyngby("2015_09", weather=True)
    table = data.table.loc[at("2015-09-28T00:00Z") : at("2015-09-28T20:00Z")]

    def wet(**weather):
        events = diagnosed(replace(data, table=table.assign(**weather)))
        return [event for event in events if event.kind is Kind.DEW_FROST]

    assert wet()[0].message.startswith("Dew or rain is on dni")
    assert wet(air_temperature=-3.0)[0].message.startswith("Frost or snow")
    assert wet(relative_humidity=40.0) == []
    assert wet(air_temperature=np.nan, relative_humidity=np.nan)[0].instrument == "dni"


def test_a_signal_that_fails_in_cold_sunshine_is_dead_and_not_frosted():
    data = measured.lyngby("2024_03_part", weather=True)
    day = data.table.loc[at("2024-03-07T00:00Z") : at("2024-03-07T20:00Z")]
    assert [e[2:4] for e in diagnosed(replace(data, table=day))] == [(Kind.DEAD, "dni")]


def test_where_the_wet_instrument_is_unknown_the_event_says_so():
    events = [e for e in diagnosed(measured.lyngby("2017_03")) if e.kind not in GAPS]
    unknown = [event for event in events if not event.instrument]
    assert unknown
    for event in unknown:
        assert listed(event.evidence) == ["ghi", "dni"]
        assert "cannot tell" in event.message
