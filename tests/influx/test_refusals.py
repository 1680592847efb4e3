"""Refused points stay queued and block no others. Only expired points are given up."""

import json
import time

import pytest

from station.archive import sync_state
from station.influx import batches
from station.periods import DAY
from tests.influx.helpers import LATER, NOON, running_sync_job, status, stderr_of
from tests.influx.mock_servers import Influx112, invalid, outside_retention, utc
from tests.support import at

EARLIER = "2025-06-19T12:00+01:00"
CONFLICT = (
    'field type conflict: input field "ghi" on measurement "records_1min" is type float, '
    "already exists as type string"
)
TOO_OLD = {"error_message": "write timestamp 1 is older than the retention period cutoff"}


@pytest.fixture
def influx112(station, influxd):
    with Influx112(influxd) as server:
        station.edit(influxdb=influxd.table() | {"url": server.url})
        yield server


def refuse_minutes(gateway, answer):
    gateway.interpose = lambda request: answer if b"records_1min" in request.body else None


def test_a_conflict_that_names_the_retention_policy_is_not_an_expiry(station, influxd, influx112):
    influxd.query("CREATE DATABASE solar")
    influxd.write(f'records_1min,station=other ghi="text" {at(NOON)}')
    output = stderr_of(station, "sync", code=1)
    assert "field type conflict" in output
    assert "retention period" not in output
    assert "Sent 6 records to InfluxDB, but some were refused. 40 records" in output
    assert "40 records to send" in status(station)
    influxd.query("DROP MEASUREMENT records_1min")
    station.run("sync")
    influxd.assert_equals_archive(station)


def test_points_that_release_0_1_0_took_for_expired_are_sent_again(station, influxd):
    station.run("sync")
    influxd.query("DROP MEASUREMENT records_1min")
    with station.archive() as archive, archive.writing():
        known = json.loads(archive.get("influxdb receipts"))
        known |= {"retention": "older points are beyond ...", "kept 1min": at(LATER)}
        archive.set("influxdb receipts", json.dumps(known))
    output = stderr_of(station, "sync")
    assert "older points" not in output
    assert "retention period" not in output
    influxd.assert_equals_archive(station)


def test_expiry_in_the_newer_wording_is_not_a_fault(station, influxd, influx112):
    influxd.query("CREATE DATABASE solar WITH DURATION 2d")
    station.add(utc(time.time() // 60 * 60 - 600), ghi=[4] * 3)
    assert "older than the server's retention period" in stderr_of(station, "sync")
    assert len(influxd.points("records_1min", station)) == 3
    assert "Sent 0 records" in stderr_of(station, "sync")


@pytest.mark.parametrize(
    "answer",
    [
        # No server is known to send the first four; they are what a new release might say.
        invalid(f"partial write: {CONFLICT}; points beyond retention policy dropped=40", 422),
        invalid(f"{outside_retention(1, 0, DAY)}; {CONFLICT}", 422),
        invalid("no room under this retention plan"),
        invalid("the table is sealed"),
        # influxdb3_server/src/http.rs before V2WriteApiError: one line is named, and none stored.
        (400, json.dumps({"error": "parsing failed for write_lp endpoint", "data": TOO_OLD}), {}),
        # coordinator/points_writer.go of 1.12: a point that is too new.
        invalid(
            "partial write: dropped 0 points outside retention policy of duration 0s and 40 points "
            "outside write window (1h0m0s) - oldest point a at 2025-06-21T11:00:00Z dropped "
            "because it violates a Write Window Upper Bound at 2025-06-21T10:00:00Z dropped=40"
        ),
    ],
)
def test_any_other_wording_discards_nothing(station, influxd, gateway, answer):
    influxd.query("CREATE DATABASE solar")
    refuse_minutes(gateway, answer)
    assert "40 records" in stderr_of(station, "sync", code=1)
    assert len(influxd.points("records_hour", station)) == 1
    refuse_minutes(gateway, None)
    assert "Sent 40 records" in stderr_of(station, "sync")
    influxd.assert_equals_archive(station)


@pytest.mark.parametrize("server", ["cloud", "core"])
def test_expired_points_take_no_newer_ones_with_them(station, influxd, server, request):
    request.getfixturevalue(server).cutoff = at(NOON) + 600
    assert "older than the server's retention period" in stderr_of(station, "sync")
    assert len(influxd.points("records_1min", station)) == 30
    assert "Sent 0 records" in stderr_of(station, "sync")


def test_a_conflict_among_expired_points_is_a_refusal(station, influxd, core):
    core.cutoff, core.conflict = at(NOON) + 600, ("records_1min", "ghi")
    assert "invalid column type for column 'ghi'" in stderr_of(station, "sync", code=1)
    core.conflict = None
    station.run("sync")
    assert len(influxd.points("records_1min", station)) == 30


def test_points_that_vanish_with_no_reason_given_are_reported(station, influxd, gateway):
    influxd.query("CREATE DATABASE solar")
    station.run("sync")
    influxd.query("DROP MEASUREMENT records_1min")
    refuse_minutes(gateway, (204, "", {}))
    assert "records_1min are still missing after being sent twice" in stderr_of(station, "sync")


@pytest.mark.parametrize("has_write_lp", [True, False])
def test_a_refused_measurement_costs_few_requests_and_blocks_no_other(
    station, influxd, core, has_write_lp, monkeypatch
):
    # On a busy computer the batches would otherwise grow more slowly, and there would be more.
    monkeypatch.setattr(batches, "_TARGET_WRITE_SECONDS", 1000)
    station.add(EARLIER, ghi=[4] * 2880)
    core.conflict, core.has_write_lp = ("records_1min", "ghi"), has_write_lp
    output = stderr_of(station, "sync", code=1)
    assert "points of records_1min were refused" in output
    assert "2,920 records" in output
    assert len(core.writes) <= (20 if has_write_lp else 40)
    for period in ("15min", "hour", "day"):
        closed = [record for record in station.records(period) if not record["open"]]
        assert len(influxd.points(f"records_{period}", station)) >= len(closed) > 0
    core.conflict = None
    station.run("sync")
    assert len(influxd.points("records_1min", station)) == 2920


def test_the_daemon_goes_on_with_the_other_measurements(station, influxd, core):
    core.conflict, core.has_write_lp = ("records_1min", "ghi"), False
    with running_sync_job(station) as live:
        live.run(60)
        core.requests.clear()
        station.add(LATER, ghi=[4] * 20)
        live.run(5)
        assert len(core.writes) == 2
        assert len(influxd.points("records_15min", station)) == 4
        assert "60 records to send" in status(station)
        influxd.query("DROP MEASUREMENT records_15min")
        core.points["records_15min"].clear()
        live.run(120)
        assert len(influxd.points("records_15min", station)) == 4
        core.conflict = None
        live.run_once(6 * 3600)
        assert not sync_state.read_warnings(live.archive).get(sync_state.WarningKind.REFUSED)
    assert len(influxd.points("records_1min", station)) == 60
