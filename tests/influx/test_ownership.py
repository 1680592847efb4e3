"""Two stations with one name: the second never touches the first one's series."""

import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from station.archive import identity
from station.archive.pending import STALE
from station.influx import sync
from station.influx.errors import InfluxError
from station.periods import DAY, Span
from tests.influx.helpers import LATER, NOON, calibrated_from, running_sync_job, status, stderr_of
from tests.influx.mock_servers import Proxy
from tests.support import LYNGBY, Station, at, in_watts

TAKEN = 'holds the points of another station named "lyngby"'


def same_name_station(station, site=LYNGBY):
    """Make a second station with the same name, position and instruments."""
    tables = {name: station.tables[name] for name in ("influxdb", "diagnosis")}
    other = Station(station.folder.parent / "b", station.tables["instruments"], site, **tables)
    return other.add(NOON, ghi=[0] + [7.3] * 49, dni=[0] * 50)


def downgrade_to_0_1_0(station, influxd):
    """Leave the server and the archive as release 0.1.0 would have."""
    station.run("sync")
    influxd.query("DROP MEASUREMENT station_claim")
    with station.archive() as archive, archive.writing():
        marks = sorted(
            archive.rows("DELETE FROM pending WHERE queue = 'checkpoints' RETURNING start, stop"),
            key=lambda mark: mark[1],
        )
        archive.set("influxdb receipts", json.dumps({"serial": marks[-1][1], "marks": marks}))
        archive.run("DELETE FROM meta WHERE key IN ('influxdb claimed', 'influxdb columns')")


def moved(station, backup):
    """Restore the station from a backup, as if on a new computer."""
    shutil.rmtree(station.folder)
    tables = dict(station.tables)
    new = Station(station.folder.parent / "new", tables.pop("instruments"), **tables)
    new.run("restore", backup)
    return new


def backed_up(station):
    backup = station.folder.parent / "backup.sqlite"
    station.run("backup", backup)
    return backup


def changes(server):
    """The requests that write, delete or count."""
    return [
        request
        for request in server.requests
        if request.body or any(word in request.query.get("q", "") for word in ("DELETE", "count("))
    ]


@pytest.mark.parametrize("kind", ["1", "2", "core", "cloud", "victoria"])
def test_a_station_with_the_same_name_writes_counts_and_deletes_nothing(
    station, influxd, kind, request
):
    if kind == "victoria":
        server = Proxy(request.getfixturevalue("victoria"))
        station.edit(influxdb=server.victoria.table() | {"url": server.url})
    else:
        server = request.getfixturevalue("gateway" if kind.isdigit() else kind)
        influxd.query("CREATE DATABASE solar")
    if kind == "2":
        station.edit(influxdb=station.tables["influxdb"] | {"version": 2})
    with server if kind == "victoria" else nullcontext():
        station.run("sync")
        other = same_name_station(station)
        server.requests.clear()
        for arguments, code in [(["sync"], 1), (["sync", "--all"], 1), (["reprocess"], 0)]:
            output = stderr_of(other, *arguments, code=code)
            for words in (TAKEN, "[site] name", "station restore", "station sync --take-over"):
                assert words in output
        with running_sync_job(other) as live:
            assert TAKEN in live.run_once()
        assert not changes(server)
        assert TAKEN in status(other)
        assert "57 records to send" in status(other)
        assert "Sent 0 records" in stderr_of(station, "sync")
        other.edit(site=LYNGBY | {"name": "roof"})
        assert "none is waiting" in stderr_of(other, "sync")


def test_a_station_that_takes_over_displaces_the_other(station, influxd):
    with running_sync_job(station) as live:
        live.run(5)
        influxd.write(f"records_1min,station=lyngby ghi=1 {at(NOON) - 60}")
        other = same_name_station(station)
        other.run("sync", "--take-over")
        assert len(influxd.points("records_1min", other)) == 51
        # Its next check is not due, but a delete does not wait for that.
        station.edit(instruments=calibrated_from("2025-06-21T12:20"))
        station.add(LATER, ghi=[4])
        assert TAKEN in live.run_once(0)
    assert TAKEN in stderr_of(station, "sync", code=1)
    influxd.query(f"DELETE FROM records_1min WHERE time < {at(NOON)}s")
    other.run("sync", "--all")
    influxd.assert_equals_archive(other)


def test_a_station_keeps_its_series_through_renames_and_moves(station, influxd):
    station.run("sync")
    for site in ({"name": "roof"}, {"latitude": 55.791}):
        station.edit(site=LYNGBY | site)
        station.run("sync")
        influxd.assert_equals_archive(station)
    new = moved(station, backed_up(station))
    new.edit(instruments=calibrated_from("2025-01-01", 9.0))
    new.run("sync")
    influxd.assert_equals_archive(new)
    # The claim now has the new id, which is all that an archive that replaces this one knows.
    for path in new.folder.glob("archive.sqlite*"):
        path.unlink()
    assert "Sent 5 records" in stderr_of(new.add(LATER, ghi=[4]), "sync")


@pytest.mark.parametrize("arguments", [[], ["--all"]])
def test_an_upgraded_station_is_known_by_its_checkpoints(station, influxd, arguments):
    downgrade_to_0_1_0(station, influxd)
    assert TAKEN in stderr_of(same_name_station(station), "sync", code=1)
    station.edit(instruments=calibrated_from("2025-01-01", 9.0), site=LYNGBY | {"latitude": 55.8})
    station.run("sync", *arguments)
    influxd.assert_equals_archive(station)
    assert len(influxd.query("SHOW TAG VALUES FROM station_claim WITH KEY = ids")) == 1


def test_an_upgraded_station_from_an_older_backup_is_known_by_its_values(station, influxd):
    backup = backed_up(station)
    downgrade_to_0_1_0(station.add(LATER, ghi=[5] * 60), influxd)
    new = moved(station, backup)
    new.add("2025-06-24T12:00+01:00", ghi=[6] * 90).run("sync")
    assert len(influxd.points("records_1min", new)) == 190


def test_a_station_whose_records_are_not_rebuilt_yet_is_asked_to_wait(station, influxd):
    downgrade_to_0_1_0(station, influxd)
    with running_sync_job(same_name_station(station)) as live:
        with live.archive.writing():
            STALE.add(live.archive, Span(at(NOON) - DAY, at(NOON)))
        assert "until the records are rebuilt" in live.run_once()


def test_checkpoints_of_writes_whose_records_were_all_refused_take_no_name(station, cloud):
    cloud.store([f"station_sync,station=lyngby serial=1i {int(time.time()) - 60}"])
    assert "Sent 42 records" in stderr_of(station, "sync")


def test_an_unclaimed_series_on_victoria_metrics_is_known_by_its_values(station, victoria):
    with Proxy(victoria) as proxy:
        station.edit(influxdb=victoria.table() | {"url": proxy.url})
        backup = backed_up(station)
        station.run("sync")
        victoria.get("/api/v1/admin/tsdb/delete_series", {"match[]": '{ids!=""}'}, b"")
        assert TAKEN in stderr_of(same_name_station(station), "sync", code=1)
        assert "none is waiting" in stderr_of(moved(station, backup), "sync")


def test_the_same_values_at_another_place_or_time_are_no_evidence(station, influxd, tmp_path):
    downgrade_to_0_1_0(station, influxd)
    table, instruments = station.tables["influxdb"], station.tables["instruments"]
    far = Station(tmp_path / "far", instruments, LYNGBY | {"latitude": 40}, influxdb=table)
    far.add(NOON, ghi=[0] + [4.1] * 39, dni=[0] + [300.5] * 39)
    new = Station(tmp_path / "new", in_watts("ghi"), influxdb=table).add(LATER, ghi=[512.5])
    for other in (far, new):
        assert TAKEN in stderr_of(other, "sync", code=1)
    influxd.assert_equals_archive(station)


@pytest.mark.parametrize("has_claim", [True, False])
def test_a_station_that_was_silent_for_weeks_keeps_its_name(station, core, has_claim):
    then = int(time.time()) - 45 * DAY
    own = identity.station_id(station.config)
    claim = f"station_claim,ids={own},station=lyngby rank=2i {then}"
    core.store([claim if has_claim else f"records_hour,station=lyngby simulated=0i {then}"])
    core.is_busy = True
    assert TAKEN in stderr_of(same_name_station(station), "sync", code=1)
    assert len(core.requests) < 100
    station.run("sync", code=0 if has_claim else 1)


def test_a_claim_is_renewed_before_a_retention_period_drops_it(station, influxd):
    influxd.query("CREATE DATABASE solar")
    then = int(time.time()) - DAY
    influxd.write(
        f"station_claim,ids={identity.station_id(station.config)},station=lyngby rank=2i {then}"
    )
    for _ in range(2):
        station.run("sync")
    old, new = influxd.query("SELECT rank FROM station_claim")
    assert (old["time"], new["rank"]) == (then, 2)


def test_of_two_that_start_at_once_one_gets_the_name(station, influxd, gateway):
    influxd.query("CREATE DATABASE solar")
    stations, both = [station, same_name_station(station)], threading.Barrier(2, timeout=30)

    def let_both_bid_first(request):
        if b"rank=1i" in request.body:
            both.wait()
            influxd.write(request.body.decode())
            both.wait()

    def send(each):
        with each.archive() as archive:
            sync.select_target(archive, each.config)
            try:
                return sum(sync.send_pending(archive, each.config))
            except InfluxError as error:
                return str(error)

    gateway.interpose = let_both_bid_first
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(send, stations))
    (winner,) = (
        s for s, output in zip(stations, outcomes, strict=True) if TAKEN not in str(output)
    )
    influxd.assert_equals_archive(winner)


def test_a_server_that_fails_to_answer_queries_is_written_only_by_the_owner(station, core):
    station.run("sync")
    other = same_name_station(station)
    station.add(LATER, ghi=[4])
    core.on("/query", 503)
    core.requests.clear()
    assert "HTTP 503" in stderr_of(other, "sync", code=1)
    assert not core.writes
    assert "HTTP 503" in stderr_of(station, "sync", code=1)
    assert core.writes


def test_a_login_that_cannot_read_writes_on_and_claims_nothing(station, influxd, gateway):
    gateway.interpose = lambda r: (403, "", {}) if "SELECT" in r.query.get("q", "") else None
    assert "or another station with the same name" in stderr_of(station, "sync")
    influxd.assert_equals_archive(station)
    assert not influxd.query("SELECT rank FROM station_claim")
    gateway.interpose = lambda request: None
    assert TAKEN in stderr_of(same_name_station(station), "sync", code=1)
    assert "Sent 0 records" in stderr_of(station, "sync")
