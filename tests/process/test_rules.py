"""The rules of the data in docs/method.md, each against a calculation of its own."""

from itertools import combinations

import numpy as np
import pandas as pd
import pvlib
import pytest

from tests.support import LYNGBY, Station, in_millivolts, in_watts, plane

DAY, NOON, NIGHT = (f"2025-06-21T{time}+01:00" for time in ("00:00", "12:00", "00:30"))
approx = pytest.approx


def sun(start, count, site=LYNGBY):
    """Zenith, max(cos Z, 0) and extraterrestrial horizontal at the minutes' middles."""
    middles = pd.date_range(pd.Timestamp(start) + pd.Timedelta("30s"), periods=count, freq="min")
    place = (site["latitude"], site["longitude"], site.get("elevation", 0))
    zenith = pvlib.solarposition.get_solarposition(middles, *place).apparent_zenith.to_numpy()
    mu = np.maximum(np.cos(np.radians(zenith)), 0)
    extra = pvlib.irradiance.get_extra_radiation(
        middles.tz_convert("UTC").day_of_year.to_numpy(), 1361.1
    )
    return zenith, mu, extra * mu


def test_calibration_is_by_the_entry_in_force_and_missing_before_the_first(tmp_path):
    factors = {"2025-06-21T12:01": 8.0, "2025-06-22": 10.0}
    station = Station(tmp_path, {"ghi": in_millivolts("global", factors)})
    station.add(NOON, ghi=[4, 4]).add("2025-06-21T23:59+01:00", ghi=[0.04, 0.04])
    minutes = station.records("1min")
    assert [m["ghi"] for m in minutes] == [None, 500, 5, 4]
    assert (minutes[0]["ghi_quality"], minutes[0]["ghi_flags"]) == ("bad", "uncalibrated")
    assert station.sql("SELECT mean, unit FROM raw")[0] == {"mean": 4, "unit": "mV"}


def test_a_later_change_of_unit_does_not_reinterpret_stored_samples(tmp_path):
    station = Station(tmp_path, {"ghi": in_millivolts("global", {"2025-01-01": 8.0})})
    for minute, (unit, signal) in enumerate([("mV", 4), ("V", 0.004), ("uV", 4000), ("W/m2", 500)]):
        station.edit(instruments={"ghi": station.tables["instruments"]["ghi"] | {"unit": unit}})
        station.add(f"2025-06-21T12:0{minute}+01:00", ghi=[signal])
    station.run("reprocess")
    assert [m["ghi"] for m in station.records("1min")] == approx([500] * 4)


def test_a_long_sample_that_spans_a_change_of_sensor_has_no_value(tmp_path):
    factors = {"2025-01-01": 8.0, "2025-06-21T13:30": 10.0}
    station = Station(tmp_path, {"ghi": in_millivolts("global", factors)})
    station.add(NOON, 3600, ghi=[4, 4, 4])
    assert [hour["ghi"] for hour in station.records("hour")] == [500, None, 400]


def test_an_auxiliary_signal_is_kept_as_it_is_and_has_no_energy(tmp_path):
    station = Station(tmp_path, {"battery": {"role": "auxiliary", "unit": "V"}})
    (hour,) = station.add(NOON, battery=[12, 13]).records("hour")
    assert (hour["battery"], hour["battery_max"]) == (12.5, 13)
    assert "battery_wh" not in hour


def test_diffuse_is_derived_for_each_minute_and_only_then_averaged(tmp_path):
    zenith, mu, _ = sun(DAY, 1440)
    dni = np.where(zenith < 50, 800.0, 0)
    station = Station(tmp_path, in_watts("ghi", "dni")).add(DAY, ghi=dni * mu + 20, dni=dni)
    minutes, (day,) = station.records("1min"), station.records("day")
    assert [m["zenith"] for m in minutes] == approx(zenith, abs=1e-6)
    assert [m["dhi_derived"] for m in minutes] == approx([20] * 1440)
    assert day["dhi_derived"] == approx(20)
    assert day["dhi_derived_wh"] == approx(20 * (zenith < 90).sum() / 60)
    assert day["ghi"] - day["dni"] * mu.mean() > 100  # what averaging first would give


def test_ratios_are_of_sums_over_the_minutes_where_both_parts_are_usable(tmp_path):
    _, _, extra = sun(NOON, 4)
    station = Station(tmp_path, in_watts("ghi", "dhi", "up"))
    station.add(NOON, ghi=[100, 900, 500, 5000], dhi=[90, None, 100, 80], up=[50, 90, None, 70])
    (hour,) = station.records("hour")
    assert hour["albedo"] == approx(140 / 1000)
    assert hour["diffuse_fraction"] == approx(190 / 600)
    assert hour["kt"] == approx(1500 / extra[:3].sum())
    assert (hour["ghi"], hour["ghi_min"], hour["ghi_max"]) == (500, 100, 900)
    assert (hour["ghi_coverage"], hour["up_coverage"]) == (3 / 60, 3 / 60)


def test_there_is_no_ratio_at_night(tmp_path):
    station = Station(tmp_path, in_watts("ghi", "dhi", "up")).add(NIGHT, ghi=[3], dhi=[2], up=[1])
    for records in station.all_records().values():
        assert [records[0][ratio] for ratio in ("kt", "diffuse_fraction", "albedo")] == [None] * 3


@pytest.mark.parametrize(
    ("name", "when", "value", "quality", "flags"),
    [
        ("ghi", NIGHT, -2, "good", ""),
        ("ghi", NIGHT, -3, "suspect", "bsrn_rare"),
        ("ghi", NIGHT, -30, "suspect", "bsrn_possible bsrn_rare"),
        ("ghi", NIGHT, -30.1, "bad", "impossible bsrn_possible bsrn_rare"),
        ("ghi", NIGHT, 101, "bad", "impossible bsrn_possible bsrn_rare"),
        ("ghi", NOON, -10, "bad", "impossible bsrn_possible bsrn_rare"),
        ("ghi", NOON, 1400, "suspect", "bsrn_rare"),
        ("ghi", NOON, np.nan, "bad", "no_reading"),
        ("dni", NOON, -5, "suspect", "bsrn_possible bsrn_rare"),
        ("dni", NOON, -648, "bad", "impossible bsrn_possible bsrn_rare"),
        ("dni", NOON, 1330, "bad", "impossible bsrn_possible bsrn_rare"),
        ("wall", NOON, 1100, "good", ""),
        ("wall", NIGHT, 500, "bad", "impossible bsrn_possible"),
    ],
)
def test_a_flag_leaves_the_value_and_only_bad_values_leave_the_mean(
    tmp_path, name, when, value, quality, flags
):
    station = Station(tmp_path, in_watts("ghi", "dni") | {"wall": plane(90, 180)})
    station.add(when, **{name: [value]})
    (minute,), (hour,) = station.records("1min"), station.records("hour")
    assert minute[name] == (None if np.isnan(value) else value)
    assert (minute[f"{name}_quality"], minute[f"{name}_flags"]) == (quality, flags)
    assert hour[name] == (None if quality == "bad" else value)
    assert hour[f"{name}_suspect_minutes"] == (quality == "suspect")


def test_closure_passes_fails_or_is_not_testable(tmp_path):
    closure = 64
    station = Station(tmp_path, in_watts("ghi", "dni", "dhi"))
    station.add(
        NOON, ghi=[107, 109, 30, 0, 300], dni=[0, 0, 0, 0, None], dhi=[100, 100, 20, 99, 99]
    )
    minutes = station.records("1min")
    for name in ("ghi", "dhi"):
        results = [
            ("failed" if m[f"{name}_flag_bits"] & closure else "passed")
            if m[f"{name}_test_bits"] & closure
            else "not testable"
            for m in minutes
        ]
        assert results == ["passed", "failed", "not testable", "failed", "not testable"]
    assert [m["dhi_derived_flags"] for m in minutes[:2]] == ["", "suspect_input"]
    assert minutes[1]["closure"] == approx(1.09)


def test_the_reference_is_the_first_of_its_role_unless_another_is_primary(tmp_path):
    instruments = in_watts("ghi", "dni", "dhi") | {"spare": {"role": "global", "unit": "W/m2"}}
    station = Station(tmp_path, instruments).add(NOON, ghi=[100], spare=[200], dni=[0], dhi=[100])
    (minute,) = station.records("1min")
    assert (minute["dhi_derived"], minute["spare_flags"], minute["dni_flags"]) == (
        100,
        "closure",
        "",
    )
    station.edit(instruments=instruments | {"spare": instruments["spare"] | {"primary": True}})
    station.run("reprocess")
    (minute,) = station.records("1min")
    assert (minute["dhi_derived"], minute["ghi_flags"], minute["dni_flags"]) == (200, "", "closure")


@pytest.mark.parametrize(("gap", "has_total"), [(0, True), (100, True), (110, False)])
def test_a_small_gap_is_filled_and_a_large_one_leaves_no_total(tmp_path, gap, has_total):
    zenith, _, extra = sun(DAY, 1440)
    sunlit = (zenith < 90).sum()
    assert 100 / sunlit < 0.1 < 110 / sunlit
    ghi = list(np.where(zenith < 90, 0.6 * extra, -3))
    ghi[700 : 700 + gap] = [None] * gap
    station = Station(tmp_path, in_watts("ghi")).add(DAY, ghi=ghi)
    (day,) = station.records("day")
    assert day["ghi_wh"] == (approx(0.6 * extra.sum() / 60) if has_total else None)
    assert day["ghi_coverage"] == approx(1 - gap / 1440)
    assert day["ghi_sunlit_coverage"] == approx(1 - gap / sunlit)
    assert day["kt"] == approx(0.6)
    assert station.records("month")[0]["ghi_wh"] is None

    station.edit(processing={"min_sunlit_coverage": 0.8})
    station.run("reprocess")
    assert station.records("day")[0]["ghi_wh"] == approx(0.6 * extra.sum() / 60)


def test_a_gap_in_a_clear_beam_is_filled_closely(tmp_path):
    zenith, _, _ = sun(DAY, 1440)
    airmass = pvlib.atmosphere.get_relative_airmass(zenith)
    dni = np.nan_to_num(pvlib.clearsky.ineichen(np.minimum(zenith, 89.9), airmass, 3)["dni"])
    with_gap = [None if 680 <= minute < 780 else value for minute, value in enumerate(dni)]
    (day,) = Station(tmp_path, in_watts("dni")).add(DAY, dni=with_gap).records("day")
    assert day["dni_wh"] == approx(dni[zenith < 90].sum() / 60, rel=0.01)


def test_a_month_counts_its_days_without_data(tmp_path):
    start = "2025-06-01T00:00+01:00"
    _, _, extra = sun(start, 30 * 1440)
    station = Station(tmp_path, in_watts("ghi")).add(start, ghi=0.5 * extra[: 28 * 1440])
    (month,) = station.records("month")
    assert (month["start"], month["end"]) == (
        "2025-06-01T00:00:00+01:00",
        "2025-07-01T00:00:00+01:00",
    )
    assert month["ghi_coverage"] == approx(28 / 30)
    assert month["ghi"] == approx(0.5 * extra[: 28 * 1440].mean())
    assert month["ghi_wh"] == approx(0.5 * extra.sum() / 60)


def test_a_period_is_open_until_there_is_data_up_to_its_end(tmp_path):
    def marks():
        return [station.records(period)[0]["open"] for period in ("15min", "hour", "day", "month")]

    station = Station(tmp_path, in_watts("ghi")).add(NOON, ghi=[1] * 14)
    assert marks() == [1, 1, 1, 1]
    station.add("2025-06-21T12:14+01:00", ghi=[1])
    assert marks() == [0, 1, 1, 1]
    station.add("2025-09-09T12:00+01:00", ghi=[1])
    assert marks() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("seconds", "fed"),
    [(120, "hour day month"), (300, "15min hour day month"), (600, "hour day month")],
)
def test_a_coarse_source_feeds_only_the_periods_that_it_tiles(tmp_path, seconds, fed):
    station = Station(tmp_path, in_watts("ghi")).add(NOON, seconds, ghi=[600] * (3600 // seconds))
    assert [period for period, records in station.all_records().items() if records] == fed.split()
    (hour,) = station.records("hour")
    assert (hour["ghi"], hour["ghi_coverage"], hour["ghi_wh"]) == (600, 1, 600)


def test_an_hour_across_sunrise_uses_the_mean_cosine_and_keeps_all_its_energy(tmp_path):
    start = "2025-06-21T03:00+01:00"
    zenith, mu, _ = sun(start, 60)
    assert 10 < (zenith < 90).sum() < 50
    station = Station(tmp_path, in_watts("ghi", "dni")).add(start, 3600, ghi=[12], dni=[90])
    (hour,) = station.records("hour")
    assert hour["dhi_derived"] == approx(12 - 90 * mu.mean())
    assert hour["dni_wh"] == approx(90)


def test_of_two_sources_the_finer_counts_where_it_is_whole_and_nothing_counts_twice(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add(NOON, 600, ghi=[300] * 6)
    (hour,) = station.add(NOON, ghi=[600] * 12).records("hour")
    assert (hour["ghi"], hour["ghi_coverage"], hour["ghi_wh"]) == (350, 1, 350)
    assert [(q["ghi"], q["ghi_coverage"]) for q in station.records("15min")] == [(600, 12 / 15)]


@pytest.mark.parametrize(
    ("latitude", "longitude", "offset", "date", "sunlit"),
    [
        (27.7, 85.3, "+05:45", "2025-03-31", None),
        (-33.9, 18.9, "+02:00", "2025-12-31", None),
        (1.87, -157.4, "+14:00", "2025-01-01", None),
        (-14.3, -170.7, "-11:00", "2024-02-29", None),
        (-16.8, 180, "+12:00", "2025-07-01", None),
        (79.9, -24.1, "+00:00", "2025-06-21", 1440),
        (79.9, -24.1, "+00:00", "2025-12-21", 0),
        (-90, 0, "+12:00", "2025-12-21", 1440),
    ],
)
def test_a_day_anywhere_on_earth(tmp_path, latitude, longitude, offset, date, sunlit):
    site = {"name": "far", "latitude": latitude, "longitude": longitude, "utc_offset": offset}
    start = f"{date}T00:00:00{offset}"
    zenith, mu, extra = sun(start, 1440, site)
    dni, dhi = 300.0 * (zenith < 90), 0.2 * extra - 1
    station = Station(tmp_path, in_watts("ghi", "dni", "dhi") | {"flat": plane(0, 0)}, site)
    station.add(start, ghi=dni * mu + dhi, dni=dni, dhi=dhi)

    (day,), hours = station.records("day"), station.records("hour")
    assert (day["start"], day["open"], day["ghi_coverage"]) == (start, 0, 1)
    assert [hour["start"][11:] for hour in hours] == [f"{h:02}:00:00{offset}" for h in range(24)]
    assert day["sunlit_minutes"] == ((zenith < 90).sum() if sunlit is None else sunlit)
    assert day["ghi_wh"] == approx((dni * mu + dhi)[zenith < 90].sum() / 60)
    assert day["ghi_wh"] == approx(sum(hour["ghi_wh"] for hour in hours))
    assert day["dhi_derived"] == approx(dhi.mean())
    assert day["flat_isotropic_wh"] == approx(day["ghi_wh"], rel=1e-4)
    assert day["flat_model_coverage"] == 1
    assert (day["kt"] is None) == (sunlit == 0)


def test_an_instrument_that_gave_nothing_has_no_total_even_at_night(tmp_path):
    (hour,) = Station(tmp_path, in_watts("ghi", "dni")).add(NIGHT, ghi=[-1]).records("hour")
    assert (hour["ghi_wh"], hour["dni_wh"], hour["dni"], hour["dni_coverage"]) == (0, None, None, 0)


SUBSETS = [names for n in range(5) for names in combinations(("ghi", "dni", "dhi", "up"), n)]


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_any_subset_of_instruments_gives_what_can_be_had_and_no_more(tmp_path, names):
    (zenith,), (mu,), _ = sun(NOON, 1)
    truth = {"ghi": 700 * mu + 150, "dni": 700, "dhi": 150, "up": 0.3 * (700 * mu + 150)}
    station = Station(tmp_path, in_watts(*names) | {"wall": plane(90, 180)})
    (minute,) = station.add(NOON, wall=[500], **{n: [truth[n]] for n in names}).records("1min")

    has = set(names).issuperset
    assert minute["dhi_derived"] == (approx(150) if has({"ghi", "dni"}) else None)
    assert minute["albedo"] == (approx(0.3) if has({"ghi", "up"}) else None)
    components = len({"ghi", "dni", "dhi"} & set(names))
    if components >= 2:
        beam = 700 * np.sin(np.radians(zenith)) * np.cos(np.radians(minute["azimuth"] - 180))
        ground = truth["ghi"] * (0.3 if "up" in names else 0.2) / 2
        assert minute["wall_isotropic"] == approx(beam + 150 / 2 + ground)
        assert minute["diffuse_source"] == ("ball" if "dhi" in names else "derived")
    elif "ghi" in names:
        assert minute["diffuse_source"] == "erbs"
        assert 400 < minute["wall_perez"] < 650
    else:
        assert (minute["diffuse_source"], minute["wall_perez"]) == (None, None)


def test_a_band_is_corrected_and_feeds_the_models_only_when_nothing_better_can(tmp_path):
    band = {"shade": "band", "band_width_cm": 7.6, "band_radius_cm": 31.7}
    instruments = in_watts("ghi", "dni") | {"dhi": in_watts("dhi")["dhi"] | band}
    station = Station(tmp_path, instruments, LYNGBY | {"latitude": 60})
    minutes = station.add(NOON, ghi=[115, 115], dni=[0, None], dhi=[100, 100]).records("1min")
    assert minutes[0]["dhi"] == approx(115.47, abs=0.01)
    assert [minute["diffuse_source"] for minute in minutes] == ["derived", "band"]
