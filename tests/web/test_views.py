"""What the server puts on each page."""

import html

import pytest

from station.archive import events, locks
from station.operator_log import EntryKind
from tests.support import LYNGBY, Station, at, in_millivolts, in_watts, plane, wired
from tests.web.support import NOON, PAGES, charts_of, client_of, set_events, simulate, text_of


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """Steady light from 20 June to noon on the 21st, and an hour ten years before."""
    made = Station(tmp_path_factory.mktemp("views"), **wired(in_watts("ghi")))
    made.add("2015-06-21T12:00+01:00", ghi=[100] * 60)
    made.add("2025-06-20T00:00+01:00", ghi=[0] * 600 + [300] * 120 + [0] * 1320 + [600] * 120)
    set_events(made)
    return made


def test_the_now_page_shows_the_health_and_the_remedy(station):
    with locks.daemon_lock(station.archive_path):
        well = text_of(client_of(station).get("/"))
    assert "The station is healthy" in well and "Current readings" in well
    assert "Global 600 W/m²" in well
    stopped = text_of(client_of(station, "2025-06-21T14:05+01:00").get("/"))
    assert "needs attention now" in stopped and "station run" in stopped
    assert "Last readings Stale: 2 h 5 min old" in stopped


def test_energy_so_far_adds_up_closed_records_and_reports_a_gap(station, tmp_path):
    assert "Energy so far Global 1.20 kWh/m²" in text_of(client_of(station).get("/"))
    assert "Global 0.60 kWh/m²" in text_of(
        client_of(station).get("/history?from=2025-06-20&to=2025-06-21")
    )
    week = client_of(station).get("/history?from=2025-06-14&to=2025-06-21")
    assert "Global at least 0.60 kWh/m²" in text_of(week)
    both = client_of(station).get("/history?from=2025-06-20&to=2025-06-22")
    assert "Global so far 1.80 kWh/m²" in text_of(both)
    late = Station(tmp_path, in_watts("ghi")).add("2025-06-21T11:00+01:00", ghi=[600] * 60)
    assert "Global at least 0.60 kWh/m²" in text_of(client_of(late).get("/"))


@pytest.mark.parametrize(
    ("now", "heading"),
    [("02:00", "Yesterday Friday 20 June"), ("05:00", "Today Saturday 21 June")],
)
def test_at_night_the_last_day_is_still_shown(tmp_path, now, heading):
    now = f"2025-06-21T{now}+01:00"
    station = simulate(Station(tmp_path, in_watts("ghi")), "2025-06-20T00:00+01:00", now)
    assert heading in text_of(client_of(station, now).get("/"))


def test_a_bad_reading_is_named_and_not_shown(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add("2025-06-21T11:59+01:00", ghi=[7777])
    text = text_of(client_of(station).get("/"))
    assert "Bad impossible" in text and "7,777" not in text


@pytest.mark.parametrize(
    ("start", "period", "others"),
    [
        ("2025-06-21", "1min", []),
        ("2025-06-15", "15min", ["daily"]),
        ("2025-05-01", "hour", ["daily", "monthly", "heatmap"]),
        ("2024-06-22", "day", ["daily", "monthly", "heatmap"]),
        ("2015-01-01", "month", ["monthly", "heatmap"]),
    ],
)
def test_history_chooses_its_period_and_charts_from_the_span(station, start, period, others):
    client = client_of(station)
    charts = charts_of(client.get(f"/history?from={start}&to=2025-06-22"))
    assert (list(charts), charts["sky"]["period"]) == (["sky", *others], period)
    for chart in charts.values():
        assert client.get(f"/{chart['source']}").json["rows"]


@pytest.mark.parametrize(
    ("query", "whole"),
    [
        ("", "from=2025-06-21&to=2025-06-22"),
        ("from=2025-03-01", "from=2025-03-01&to=2025-03-02"),
        ("to=2025-03-01", "from=2025-02-28&to=2025-03-01"),
        (
            "from=2025-03-01&through=2025-03-31&period=day",
            "from=2025-03-01&to=2025-04-01&period=day",
        ),
    ],
)
def test_history_redirects_to_a_url_that_describes_the_whole_view(station, query, whole):
    assert client_of(station).get(f"/history?{query}").location == f"history?{whole}"


def test_a_month_steps_to_its_neighbours(station):
    page = html.unescape(client_of(station).get("/history?from=2024-02-01&to=2024-03-01").text)
    assert 'href="history?from=2024-01-01&to=2024-02-01" aria-label="Earlier"' in page
    assert 'href="history?from=2024-03-01&to=2024-04-01" aria-label="Later"' in page
    assert "No data in this span" in page


@pytest.mark.parametrize(
    "query",
    [
        "from=0001-01-01&to=9999-01-01",
        "from=2199-12-31",
        "from=1900-01-01",
        "from=2025-06-21T11:00:10&to=2025-06-21T11:00:20",
        "from=2030-01-01&to=2035-01-01",
    ],
)
def test_an_extreme_span_still_renders(station, query):
    client = client_of(station)
    page = client.get(f"/history?{query}", follow_redirects=True)
    assert page.status_code == 200
    for chart in charts_of(page).values():
        assert client.get(f"/{chart['source']}").status_code == 200


def test_a_page_refuses_too_many_points_and_escapes_the_reason(station):
    client = client_of(station)
    refused = client.get("/history?from=2025-01-01&to=2026-01-01&period=1min")
    assert refused.status_code == 400 and "longer period" in refused.text
    refused = client.get("/history?from=<script>`</code>`")
    assert refused.status_code == 400 and "&lt;script&gt;<code>&lt;/code&gt;" in refused.text


def test_hourly_samples_are_drawn_as_hours(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add("2025-06-20T00:00+01:00", 3600, ghi=[9] * 24)
    client = client_of(station)
    for page in ("/", "/history"):
        assert charts_of(client.get(page, follow_redirects=True))["sky"]["period"] == "hour"


@pytest.mark.parametrize(
    ("instruments", "site"),
    [
        ({"air": {"role": "auxiliary", "unit": "°C"}}, {}),
        ({"süd": plane(35, 171)}, {"latitude": -33.9, "longitude": 179, "utc_offset": "-12:00"}),
        (in_watts("dni", "up") | {"second": in_watts("dni")["dni"]}, {"latitude": -89}),
        ({"ghi": in_millivolts("global", {"2030-01-01": 9})}, {"latitude": 80}),
    ],
)
def test_any_set_of_instruments_at_any_site_has_its_pages(tmp_path, instruments, site):
    station = Station(tmp_path, instruments, LYNGBY | site)
    station.add("2025-06-21T11:00+01:00", **{name: [5] * 60 for name in instruments})
    client = client_of(station)
    for page in [*PAGES, "history?from=2025-01-01&to=2026-01-01"]:
        response = client.get(f"/{page}", follow_redirects=True)
        assert response.status_code == 200
        if charts := charts_of(response).values():
            assert {name for chart in charts for name in chart["anchors"]} == set(instruments)
        for chart in charts:
            assert client.get(f"/{chart['source']}").json["rows"]


def test_the_largest_station_keeps_its_requests_within_the_limits(tmp_path):
    planes = {f"plane_on_the_upper_deck_{n}": plane(90, n) for n in range(79)}
    station = Station(tmp_path, in_watts("ghi") | planes).add(NOON, ghi=[500])
    page = client_of(station).get("/history?from=2025-06-15&to=2025-06-22&period=1min")
    for source in {chart["source"] for chart in charts_of(page).values()}:
        assert len(source) < 4000 and (source.count(",") + 1) * 7 * 1440 <= 500_000


def test_a_calibration_past_due_is_on_both_pages(tmp_path):
    ghi = in_millivolts("global", {"2020-01-01": 9.5})
    ghi["calibrations"][0] |= {"serial": "128767", "due": "2022-01-01"}
    client = client_of(Station(tmp_path, {"ghi": ghi}).add(NOON, ghi=[5]))
    assert "Calibration ghi" in text_of(client.get("/"))
    text = text_of(client.get("/instruments"))
    assert "Serial 128767" in text and "9.5 µV/(W/m²) Calibrate by 1 Jan 2022 Past due" in text


def test_events_come_a_page_at_a_time(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add(NOON, ghi=[5])
    starts = [f"2025-06-01T10:{minute:02}+01:00" for minute in range(55)]
    set_events(station, *((start, NOON, "stuck", "ghi", f"At {start[11:16]}.") for start in starts))
    first = client_of(station).get("/events?kind=stuck")
    assert "At 10:05." in first.text and "At 10:04." not in first.text
    assert 'href="events?kind=stuck&amp;offset=50"' in first.text
    assert client_of(station).get("/events?kind=stuck&offset=50").text.count("At 10:") == 5


def test_totals_say_how_much_of_them_is_under_an_event(tmp_path):
    station = Station(tmp_path, in_watts("ghi") | {"wall": plane(90, 180)})
    station.add("2025-06-20T00:00+01:00", ghi=[0] * 2160, wall=[0] * 2160)
    set_events(
        station,
        ("2025-06-20T08:00+01:00", "2025-06-20T09:00+01:00", "stuck", "wall", "In no total."),
        ("2025-06-20T22:00+01:00", "2025-06-21T01:00+01:00", "stuck", "ghi", "Overlaps."),
        ("2025-06-20T23:00+01:00", None, "dead", "", "All of them."),
    )
    client = client_of(station, "2025-06-21T15:00+01:00")
    assert "include 12 h with a diagnosed fault" in text_of(client.get("/"))
    day = "/history?from=2025-06-20&to=2025-06-21"
    assert "include 2 h with a diagnosed fault" in text_of(client.get(day))
    set_events(station)
    assert "diagnosed fault" not in text_of(client.get(day))


def give_verdict(station, verdict, event_id):
    """Store a verdict without the rebuild that would replace the made-up events."""
    with station.archive() as archive, archive.writing():
        events.record_verdict(archive, verdict, event_id, now=at(NOON), author="", text="")


def test_a_dismissed_event_is_listed_but_neither_shaded_nor_counted(tmp_path):
    station = Station(tmp_path, {"wall": plane(90, 180)})
    station.add("2025-06-20T00:00+01:00", wall=[0] * 1440)
    real = "2025-06-20T08:00+01:00", "2025-06-20T09:00+01:00"
    false_alarm = ("2025-06-20T07:00+01:00", None, "dead", "wall", "False.")
    set_events(station, (*real, "stuck", "wall", "Real."), false_alarm)
    give_verdict(station, EntryKind.DISMISSED, "20250620-dead-wall")
    client = client_of(station)
    day = client.get("/history?from=2025-06-20&to=2025-06-21")
    assert charts_of(day)["wall"]["events"] == [[*map(at, real)]]
    assert "include 1 h with a diagnosed fault" in text_of(day)
    listed = text_of(client.get("/events"))
    assert "2 events, with 1 dismissed." in listed and "Dead: wall Dismissed" in listed
    assert listed.index("Real.") < listed.index("False.")
    assert "Dead" not in text_of(client.get("/instruments")) + text_of(client.get("/"))


def test_an_event_is_shown_on_each_instrument_and_model_that_it_affects(tmp_path):
    planes = {name: plane(90, 180) for name in ("one", "other", "third")}
    station = Station(tmp_path, in_watts("ghi") | planes)
    station.add("2025-06-20T00:00+01:00", **dict.fromkeys(["ghi", *planes], [0] * 1440))
    stuck = "2025-06-20T08:00+01:00", "2025-06-20T09:00+01:00"
    swapped = ("2025-06-20T12:00+01:00", None, "swapped", "one", "Swapped.")
    set_events(station, (*stuck, "stuck", "ghi", "Stuck."), swapped)
    with station.archive() as archive, archive.writing():
        sql = "UPDATE stored_events SET evidence = ? WHERE kind = 'swapped'"
        archive.run(sql, ['{"concerns:other": 1.0}'])
    client = client_of(station)
    charts = charts_of(client.get("/history?from=2025-06-20&to=2025-06-21"))
    shaded = {name: [start for start, _ in chart["events"]] for name, chart in charts.items()}
    both = [at(stuck[0]), at(swapped[0])]
    assert shaded == {"sky": both[:1], "one": both, "other": both, "third": both[:1]}
    labels = text_of(client.get("/instruments"))
    assert all(each in labels for each in ("Swapped : one", "Swapped : other", "Events : third"))


def test_the_now_page_leads_to_the_last_fault_and_log_entry(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add("2025-06-21T11:00+01:00", ghi=[5] * 60)
    set_events(station)
    assert "Last fault" not in text_of(client_of(station).get("/"))
    station.run("log", "cleaned", "--at", "2025-06-18T09:00", "--by", "Bo")
    days = [(f"2025-06-{day}T08:00+01:00", f"2025-06-{day}T09:00+01:00") for day in (10, 12)]
    set_events(station, *((*each, "stuck", "ghi", "Over.") for each in days))
    page = client_of(station).get("/")
    assert (
        "Last fault Stuck: ghi 12 Jun 2025, 08:00 · 1 h "
        "Last log entry Cleaned: all instruments 18 Jun 2025, 09:00 · Bo"
    ) in text_of(page)
    assert 'href="history?from=2025-06-12&amp;to=2025-06-13#of-ghi"' in page.text


def test_a_day_before_its_sunrise_is_not_drawn_as_missing(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add("2025-06-20T00:00+01:00", 3600, ghi=[5] * 26)
    page = client_of(station).get("/instruments").text
    assert page.count('class="uncounted"') == 1 and "21 Jun 2025: no sunlit minutes" in page


def test_an_open_event_of_the_whole_station_is_shown_in_history_and_instruments(tmp_path):
    station = Station(tmp_path, in_watts("ghi")).add("2025-06-21T11:00+01:00", ghi=[5] * 60)
    starts = [f"2025-06-21T0{hour}:00+01:00" for hour in range(5)]
    closed = [(start, NOON, "stuck", "ghi", "Over.") for start in starts[:4]]
    set_events(station, *closed, (starts[4], None, "dead", "", "Still so."))
    client = client_of(station)
    assert "Still so." in text_of(client.get("/history", follow_redirects=True))
    assert "Dead : ghi" in text_of(client.get("/instruments"))


def test_one_missing_minute_is_neither_rounded_away_nor_exaggerated(tmp_path):
    station = Station(tmp_path, in_watts("ghi"))
    station.edit(diagnosis={"ignore": ["dead", "stuck"]})  # the made-up readings are all zero
    station.add("2025-06-19T00:00+01:00", ghi=[0] * 720 + [None] + [0] * 2159)
    text = html.unescape(text_of(client_of(station).get("/instruments")))
    assert ">99.9% good 0% suspect <0.1% missing" in text
