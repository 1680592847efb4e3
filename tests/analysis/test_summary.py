"""The summary of a month or a year."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

from station.analysis.monthly_means import bsrn_monthly_mean
from station.periods import DAY, Span
from station.roles import Role
from station.simulate.faults import parse_fault
from station.simulate.tower import SimulatedTower
from station.solar.position import sun_at
from tests.support import Station, at, in_watts, measured_file

START = "2025-06-10T00:00+01:00"
REMARK = "=1+1 <b>bird</b>"


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """Three days, on the second of which GHI is missing from 10:00 to 14:00."""
    instruments = in_watts("ghi", "dni", "dhi")
    made = Station(tmp_path_factory.mktemp("sum"), instruments, maintenance={"cleaning_days": 1})
    tower, first = SimulatedTower(made.config.recipe, 0), at(START)
    days = [tower.minutes(Span(day, day + DAY)) for day in range(first, first + 3 * DAY, DAY)]
    values = {
        name: [v for day in days for each in day if each.instrument == name for v in each.mean]
        for name in instruments
    }
    made.hidden_kwh = sum(values["ghi"][2040:2280]) / 60_000
    values["ghi"][2040:2280] = [None] * 240
    made.add(START, **values)
    made.run("log", "cleaned", "--at", "2025-06-10T00:30", "--text", REMARK)
    return made


def summary(station, *options):
    return json.loads(station.run("report", "summary", "--format", "json", *options).out)


def test_totals_costs_and_availability_agree_with_what_was_hidden(station):
    tables = summary(station, "--from", "2025-06-10", "--to", "2025-06-13")
    ghi, days = tables["totals"][0], station.sql("SELECT ghi_wh FROM best_day")
    assert ghi["best_kwh"] == pytest.approx(sum(day["ghi_wh"] for day in days) / 1000)
    (gap,) = (fault for fault in tables["faults"] if fault["kind"] == "no_data")
    assert gap["ghi_cost_kwh"] == pytest.approx(station.hidden_kwh, rel=0.03)
    assert gap["dni_cost_kwh"] is None
    assert ghi["measured_share"] == pytest.approx(
        1 - gap["ghi_cost_kwh"] / ghi["best_kwh"], abs=0.01
    )
    assert [row["minutes"] - row["usable_minutes"] for row in tables["availability"]] == [240, 0, 0]
    kept = tables["maintenance"][0]
    assert (kept["times_done"], kept["days_overdue"]) == (1, 1)


def test_a_stopped_tracker_is_available_but_not_free_of_faults(tmp_path):
    station = Station(tmp_path, in_watts("ghi", "dni", "dhi"))
    fault = parse_fault("tracker_off@2025-06-18T10:00/2025-06-18T13:00", station.config.recipe, 0)
    station.simulate("2025-06-18", 1, [fault])
    ghi, dni, _ = summary(station, "--from", "2025-06-18", "--to", "2025-06-19")["availability"]
    assert (ghi["fault_free"], dni["availability"]) == (1, 1)
    assert (1 - dni["fault_free"]) * dni["minutes"] == pytest.approx(180, abs=15)


def test_a_part_of_a_month_has_no_total_and_says_what_is_known(station):
    ghi = summary(station)["totals"][0]
    assert ghi["start"].startswith("2025-06-01") and ghi["best_kwh"] is None
    assert ghi["best_at_least_kwh"] > 5
    page = station.run("report", "summary", "--year", "2025").out
    assert "Summary of 2025" in page and "covers 2025-06-10 to 2025-06-12" in page
    assert "&lt;b&gt;bird" in page and "does not certify compliance" in page
    assert '<td class="label"><time>2025-06-' in page and "&lt;time" not in page


def test_the_logs_text_is_no_formula_in_csv(station):
    text = station.run("report", "summary", "--format", "csv", "--table", "log").out
    assert [row["text"] for row in csv.DictReader(io.StringIO(text))] == [f"'{REMARK}"]


def test_hourly_samples_have_measured_totals(tmp_path):
    station = Station(tmp_path, in_watts("ghi"))
    station.add(START, 3600, ghi=[0] * 4 + [20, 90, 200, 300, 400, 500, 550, 600] + [None] * 12)
    ghi = summary(station)["totals"][0]
    assert ghi["measured_at_least_kwh"] == pytest.approx(2.66)


def test_bsrns_monthly_mean_is_hardly_moved_by_a_gap_at_noon():
    """The expected values were computed separately with pandas, from Lyngby's June 2024."""
    ghi = pd.read_csv(measured_file("dtu/dtu_2024_06.csv.gz"), index_col=0, parse_dates=True)["GHI"]
    starts = ghi.index.as_unit("s").asi8
    sun = sun_at(starts + 30, 55.79064, 12.52505, 50)

    def mean_without(hidden):
        return bsrn_monthly_mean(starts, np.where(hidden, np.nan, ghi), sun, Role.GLOBAL)

    noon = (ghi.index.hour >= 9) & (ghi.index.hour < 13)
    assert mean_without(False) == pytest.approx(235.34, abs=0.02)
    assert mean_without(noon & (ghi.index.day <= 10)) == pytest.approx(233.25, abs=0.02)
    assert np.isnan(mean_without(noon))
