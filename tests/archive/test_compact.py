"""Compact backups lose nothing, keep no secret, and on a schedule write only what is new."""

import base64
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.archive import backups, compact, raw, raw_codec
from station.config import load
from station.daemon.jobs import open_jobs
from station.periods import DAY, HOUR
from station.samples import from_scans
from tests.daemon.rig import SteppingClock, measure, tables
from tests.released.copies import RELEASES, ReleasedStation
from tests.released.test_archives import assert_whole
from tests.support import Station, at, command, in_watts, measured_file

FIRST = at("2025-06-18T00:00Z")
RAW = "SELECT * FROM raw ORDER BY start_unix, instrument"
SCHEDULE = {"compact": True, "keep": 2}
# The tables that are rebuilt from the saved ones, or that only queue work and report problems.
NOT_SAVED = (
    r"stored_(1min|15min|hour|day|month|events)|\w*best\w*|day_sums|day_summaries|estimate_\w+"
    r"|diagnosis_memories|event_verdicts|event_marks|withdrawn_events|alerted_faults"
    r"|unsent_alerts|pending|problems|sqlite_sequence"
)


def scanned(minutes, kind="steps", first=FIRST):
    """Minutes of 60 noisy scans, as a 16-bit module on its 15 mV range or a float32 gives them."""
    minute = first + 60 * np.repeat(np.arange(minutes), 60)
    sunny = 8 * np.maximum(np.sin(2 * np.pi * (minute / DAY - 0.25)), 0)
    value = sunny + np.random.default_rng(first).normal(0, 0.003, len(minute))
    value = {
        "steps": np.round(value * 32768 / 15) * (15 / 32768),
        "decimals": value.round(3),
        "float32": value.astype(np.float32).astype(float),
    }[kind]
    return from_scans("ghi", "mV", minute, value, 60)


def store(station, samples, **options):
    with station.archive() as archive, archive.writing():
        raw.store(archive, [samples], **options)


def back_up(station, *arguments):
    return Path(station.run("backup", "--compact", *arguments).out.strip())


def scheduled(station, day):
    with station.archive() as archive:
        kind = backups.BackupKind.INCREMENTAL
        return backups.make_and_rotate(archive, station.config, FIRST + day * DAY, kind=kind)


def restored(folder, backup):
    station = Station(folder, **tables())
    station.run("restore", backup)
    return station


@pytest.fixture
def station(tmp_path):
    station = Station(tmp_path / "tower", **tables(), backup=SCHEDULE)
    store(station, scanned(3 * 1440))
    return station


def shared_days(station):
    return {file: file.stat().st_mtime_ns for file in station.folder.glob("backups/*-days/*")}


@given(st.data(), st.integers(1, 40))
def test_any_numbers_come_back_to_the_last_bit(data, rows):
    numbers = st.floats() | st.floats(width=32) | st.integers(-99, 99).map(lambda n: n / 10)
    columns = {
        f"{field}_1": np.array(data.draw(st.lists(numbers, min_size=rows, max_size=rows)))
        for field in data.draw(st.sets(st.sampled_from(raw.FIELDS), min_size=1).map(sorted))
    }
    back = raw_codec.decode(raw_codec.encode(columns))
    assert list(back) == list(columns)
    for name, values in columns.items():
        assert list(map(repr, back[name])) == list(map(repr, values))


@pytest.mark.parametrize(("kind", "most_bytes"), [("steps", 6), ("decimals", 6), ("float32", 11)])
def test_a_minutes_statistics_take_about_the_bits_that_its_scans_had(kind, most_bytes):
    """Four floats take 32 bytes, and an eighth of an instrument's minute in the archive is 11."""
    samples = scanned(1440, kind)
    columns = {f"{field}_1": getattr(samples, field).astype(float) for field in raw.FIELDS}
    data = raw_codec.encode(columns)
    assert len(data) / 1440 < most_bytes
    for name, values in raw_codec.decode(data).items():
        assert values.tobytes() == columns[name].tobytes()


def varied_columns():
    """Return four minutes of signals that the codec stores in different ways."""
    single = np.float32([4.0001234, 9.1234567, 0.5123456, -0.0071234]).astype(float)
    return {
        "count_1": np.full(4, 60.0),
        "mean_1": (single * 60 + 2.0**-20) / 60,
        "std_1": np.array([0.003001, 0.002872, 0.003141, 0.002999]),
        "minimum_1": np.float32(single - 0.007).astype(float),
        "maximum_1": np.float32(single + 0.007).astype(float),
        "count_2": np.full(4, 60.0),
        "mean_2": np.array([240007, 540011, 30001, -421]) / 1000 / 60,
        "std_2": np.sqrt([32401, 29999, 35111, 31013]) / 1000 / 60,
        "minimum_2": np.array([3.993, 8.994, 0.493, -0.014]),
        "maximum_2": np.array([4.007, 9.006, 0.508, 0.0]),
        "mean_3": np.array([np.pi, np.nan, np.e, 1e300]),
    }


def test_a_day_that_release_0_2_0_compressed_can_still_be_read():
    stored = base64.b64decode(
        "eAEEwTFuw0AMRcE+x2D9sPikbOcwBLEQbBcquC4sATl+ZvJGpj0/1zqnG4EP4Tgq0vq9r+nGHQ3h/KIi7Xu+phsP"
        "NISzoSKtj3X01dMNR0MEGyrSev87+urphqMhghsq0p6fa50zjMCHcBwVaf3e1wxjwyUNITZUpH3P1wzjhksawglU"
        "pPWxjr56hhG4pCECoSKt97+jr55hBC5piMBRkdbvfc3NuKMhnAdRVT//+gBQBQMDA0AfAGJg+P8foJzYC9EAVXI7"
        "yQLEYLb7GEB31FqOAdTAwMAAEBAwAvQBoCJGKWmAahiZGAFiYWBgAOgDQLLpFzQA4mDhcAGIgYGBA6APAPFlnF8M"
        "EAsLhzhADAwM7QAxMDAwAvQBoAoGBgaAPgDEdy3JE6DgqlfMALELMDAA9AEgpcMfmAH6K6SuANAHgD4AxMDIxADQ"
        "BoA64m8AtGLST4C+PUwGyPmoF0BCbCkANTDUAGRwyQKgqHWvAQMABuNzbQ=="
    )
    back = raw_codec.decode(stored)
    for name, values in varied_columns().items():
        np.testing.assert_array_equal(back[name], values)


@pytest.mark.parametrize("spread", [0, 1.23456e-9, 0.00299996, 0.999951, 1, 31.4159, 8.76543e12])
def test_a_deviation_is_kept_to_four_significant_digits(spread):
    samples = from_scans("ghi", "mV", np.full(2, FIRST), np.array([-spread, spread]), 2)
    assert samples.std.tolist() == [float(f"{spread:.4g}")]


def test_a_measured_month_takes_under_an_eighth_and_restores_to_the_same_records(tmp_path):
    station = Station(tmp_path / "a", in_watts("ghi", "dni", "dhi"))
    station.run("import", measured_file("dtu/dtu_2024_07.csv.gz"))
    whole = Path(station.run("backup").out.strip())
    backup = back_up(station)
    assert backup.stat().st_size < whole.stat().st_size / 8
    other = Station(tmp_path / "b", in_watts("ghi", "dni", "dhi"))
    other.run("restore", backup)
    assert other.run("export", "--raw").out == station.run("export", "--raw").out
    assert other.records("hour") == station.records("hour")


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("is_upgraded", [False, True])
def test_an_empty_folder_becomes_the_station_again(release, tmp_path, is_upgraded):
    old = ReleasedStation(release, tmp_path / "old")
    if is_upgraded:
        old.archive().close()
    backup, scans = back_up(old, tmp_path / "copy"), old.sql("SELECT * FROM raw_scans")
    shutil.rmtree(old.folder)
    assert "from the backup" in old.run("restore", backup).err
    assert_whole(old, release)
    assert old.sql("SELECT * FROM raw_scans") == scans != []
    assert load(old.path).recipe == load(release / "station.toml").recipe
    assert not list(old.folder.glob("restoring-*"))


def test_every_table_is_saved_or_can_be_rebuilt(station):
    station.run("reprocess")
    names = {
        row["name"] for row in station.sql("SELECT name FROM sqlite_master WHERE type='table'")
    }
    others = names - {"raw_rows", *compact.SAVED_TABLES}
    assert [name for name in others if not re.fullmatch(NOT_SAVED, name)] == []


def test_it_holds_no_secret(tmp_path):
    logger = {"driver": "campbell", "link": "http://127.0.0.1:1", "username": "u", "table": "Min1"}
    channel = {"field": "ghi"}
    station = Station(
        tmp_path,
        {"ghi": {"role": "global", "unit": "W/m2", "logger": "cr", "channel": channel}},
        loggers={"cr": logger | {"password": "hush1"}},
        influxdb={
            "url": "http://127.0.0.1:1",
            "version": 2,
            "bucket": "b",
            "org": "o",
            "token": "hush2",
        },
        alerts={
            "urls": ["json://me:hush3@127.0.0.1:1", {"file": "chat.url"}],
            "heartbeat_url": "http://127.0.0.1:1/hush4",
        },
    )
    station.path.write_text(station.path.read_text() + '\n# token = "hush5"\n')
    store(station, scanned(5))
    with zipfile.ZipFile(back_up(station)) as zipped:
        assert not [name for name in zipped.namelist() if b"hush" in zipped.read(name)]
        config = load(zipped.extract("station.toml", tmp_path / "copy"))
    assert repr(config.influxdb.token) == "the environment variable STATION_INFLUXDB_TOKEN"
    assert repr(config.alerts.urls[1]).endswith("chat.url")


def test_a_scheduled_backup_compresses_and_writes_only_the_days_that_changed(station, monkeypatch):
    first = scheduled(station, 3)
    before, then, encode, encoded = shared_days(station), station.sql(RAW), raw_codec.encode, []
    monkeypatch.setattr(raw_codec, "encode", lambda day: encoded.append(day) or encode(day))
    store(station, scanned(10, first=FIRST + 3 * DAY))
    store(station, scanned(1, first=FIRST + 12 * HOUR), replace=True)
    second = scheduled(station, 4)
    assert [day["start"][0] for day in encoded] == [FIRST, FIRST + 3 * DAY]
    assert (len(before), len(shared_days(station))) == (3, 5)
    assert before.items() < shared_days(station).items()
    assert restored(station.folder / "a", first).sql(RAW) == then
    assert restored(station.folder / "b", second).sql(RAW) == station.sql(RAW)

    scheduled(station, 5)  # the first backup goes, and with it the day that was corrected since
    assert (first.exists(), len(shared_days(station))) == (False, 4)
    assert restored(station.folder / "c", second).sql(RAW) == station.sql(RAW)


def test_a_damaged_day_is_reported_by_restore_and_mended_by_the_next_backup(station):
    backup = scheduled(station, 3)
    next(iter(shared_days(station))).write_bytes(b"rot")
    other = Station(station.folder / "a", **tables())
    assert "the samples of 1 day" in other.run("restore", backup).err
    assert len(other.sql(RAW)) == 2 * 1440
    scheduled(station, 4)
    other.run("restore", backup)
    assert other.sql(RAW) == station.sql(RAW)


def test_a_scheduled_backup_without_its_days_names_the_folder(station, tmp_path):
    alone = shutil.copy(scheduled(station, 3), tmp_path)
    assert "Copy that folder" in station.run("restore", alone, code=1).err


def test_a_truncated_backup_and_another_stations_are_refused(station, tmp_path):
    backup = back_up(station)
    other = Station(tmp_path / "other", **tables(), site=station.tables["site"] | {"name": "x"})
    assert f"{backup} is from the station" in other.run("restore", backup, code=1).err
    backup.write_bytes(backup.read_bytes()[:-100])
    assert "is damaged" in station.run("restore", backup, code=1).err


def test_the_daemon_makes_them_and_status_counts_them(tmp_path):
    station = Station(tmp_path, **tables(), backup=SCHEDULE)
    with open_jobs(station.config, SteppingClock()) as jobs:
        measure(jobs, 1, 2)
        jobs.run_maintenance()
        jobs.run_maintenance()
    (backup,) = tmp_path.glob("backups/*.zip")
    assert "none yet" not in station.run("status", code=2).out
    assert restored(tmp_path / "a", backup).sql(RAW) == station.sql(RAW)


@pytest.mark.parametrize("example", ["tower", "minimal", "bsrn"])
def test_a_new_station_has_them(tmp_path, example):
    assert command("init", tmp_path, "--example", example).code == 0
    assert load(tmp_path / "station.toml").backup.compact
