"""The pages in real Chromium. `visit` fails a test on a console error or an outside request."""

import csv
import re
import socket
from contextlib import ExitStack

import pytest

from station.clock import ManualClock
from station.config.examples import write_example
from station.web import serving
from tests.support import LYNGBY, Station, at, eventually, in_watts, running
from tests.web.support import NOON, PAGES, address_printed_by, set_events

MARKUP = "<img src=x onerror=alert(1)></title><script>alert(2)</script>'\"&amp;"


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(station, clock=None):
            return stack.enter_context(serving(station.config, clock or ManualClock(at(NOON)), "0"))

        yield start


def states_when_drawn(page):
    """Bring each chart into view, as a reader does, and say how it ended."""
    states = []
    for card in page.locator("[data-chart]").all():
        card.evaluate("card => card.scrollIntoView()")
        card.and_(page.locator("[data-state]")).wait_for()
        states.append(card.get_attribute("data-state"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return states


def plotted(page, chart, part):
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    page.wait_for_selector(f"#{chart}[data-state=drawn]")
    return page.evaluate(f"document.querySelector('#{chart} .plot').{part}")


def values(page, column):
    return next(t["y"] for t in plotted(page, "main-sky", "data") if t["meta"] == column)


def test_the_demo_finds_a_free_port_and_draws_every_chart(tmp_path, visit):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        file, port = write_example("tower", tmp_path), taken.getsockname()[1]
        text = re.sub(r"(?m)^\[web\].*\n(listen.*\n)?", "", file.read_text(encoding="utf-8"))
        file.write_text(f"{text}\n[web]\nlisten = {port}\n", encoding="utf-8")
        with running(tmp_path / "log", "demo", "--dir", tmp_path, "--days", 2) as demo:
            url = address_printed_by(demo)
            assert f":{port}/" not in url
            page = visit(url)
            assert page.inner_text("h1") == "The station is healthy"
            # The sky, four checks and eight planes.
            assert states_when_drawn(page) == ["drawn"] * 13
            page.set_viewport_size({"width": 390, "height": 800})
            page.emulate_media(color_scheme="dark")
            page.get_by_role("link", name="History", exact=True).click()
            page.get_by_role("link", name="Week").click()
            page.wait_for_selector("#energy-daily")
            assert states_when_drawn(page) == ["drawn"] * 14
            for name in ("Instruments", "Events"):
                page.get_by_role("navigation").get_by_role("link", name=name).click()
                page.get_by_role("heading", name=name, exact=True).wait_for()
                assert states_when_drawn(page) == []
            page.goto("about:blank")  # or it might still be loading when the demo is stopped


def test_an_empty_archive_says_so_and_fills_by_itself(tmp_path, serve, visit):
    station = Station(tmp_path, in_watts("ghi"))
    with station.archive():
        url = serve(station)
    page = visit("about:blank", width=390)
    page.clock.install()
    for name in reversed(PAGES):
        page.goto(url + name)
        assert re.search("No data yet|No events", page.inner_text("main"))
    station.add("2025-06-21T11:58+01:00", ghi=[400, 410])
    page.clock.fast_forward(15_000)
    assert values(page, "ghi") == [400, 410]


def test_one_instrument_refreshes_and_says_when_it_is_stale(tmp_path, visit):
    station = Station(tmp_path, in_watts("ghi")).add("2025-06-21T11:58+01:00", ghi=[400, 410])
    clock, page = ManualClock(at(NOON)), visit("about:blank")
    page.clock.install()
    with serving(station.config, clock, "0") as url:
        for name in reversed(PAGES):
            page.goto(url + name)
            assert set(states_when_drawn(page)) <= {"drawn"}
        station.add(NOON, ghi=[423])
        clock.time += 60
        page.clock.fast_forward(15_000)
        page.locator("#readings", has_text="423").wait_for()
        eventually(lambda: values(page, "ghi") == [400, 410, 423])
        assert page.errors == []
    page.clock.fast_forward(15_000)
    page.get_by_role("alert").get_by_text("stale: it shows 21 Jun 2025, 12:01").wait_for()
    assert all("ERR_CONNECTION_REFUSED" in error for error in page.errors)
    page.errors.clear()


def test_markup_in_names_units_notes_and_messages_stays_text(tmp_path, serve, visit):
    instruments = {"air": {"role": "auxiliary", "unit": MARKUP, "model": MARKUP}}
    station = Station(tmp_path, instruments, LYNGBY | {"name": MARKUP})
    station.add("2025-06-21T11:58+01:00", air=[18, 19])
    station.run("annotate", "air", "--from", "2025-06-21", "--to", "2025-06-22", "--text", MARKUP)
    set_events(station, ("2025-06-21T11:00+01:00", None, "stuck", "air", MARKUP))
    url, page = serve(station), visit("about:blank", width=390)
    for name in PAGES:
        page.goto(url + name)
        if states_when_drawn(page):
            assert page.text_content(".ytitle") == MARKUP
        assert page.inner_text(".site a") == MARKUP and page.title().endswith(MARKUP)
        assert MARKUP in page.text_content("main")
        assert page.locator("main img, main script").count() == 0


def test_history_draws_gaps_flags_and_events_and_keeps_its_view_in_the_address(
    tmp_path, serve, visit
):
    station = Station(tmp_path, in_watts("ghi"))
    station.add("2025-06-20T10:00+01:00", ghi=[500, 510, None, None, 520, 9000, 530, 1400])
    set_events(station, ("2025-06-20T10:02+01:00", "2025-06-20T10:40+01:00", "dead", "ghi", "Dead"))
    url = serve(station)
    page = visit(url + "events")
    page.get_by_role("link", name="See the chart").click()
    page.wait_for_url(url + "history?from=2025-06-20&to=2025-06-21#of-ghi")
    assert values(page, "ghi") == [500, 510, None, None, 520, None, 530, 1400]
    assert all(values(page, "best:ghi")[2:4]) and values(page, "best:ghi")[:2] == [None, None]
    shapes = plotted(page, "main-sky", "layout.shapes")
    begins = {shape["name"]: re.search(r"_(\d\d:\d\d)", shape["path"])[1] for shape in shapes}
    assert begins == {"event": "10:02", "gap": "10:02", "bad": "10:05", "suspect": "10:07"}

    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert (len(rows), rows[3]["ghi"], rows[3]["ghi_quality"]) == (6, "9000.0", "bad")

    page.get_by_role("button", name="Clear sky").press("Enter")
    eventually(
        lambda: {t["meta"] for t in plotted(page, "main-sky", "data")} == {"ghi", "best:ghi"}
    )

    box = page.locator("#main-sky .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.39, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.48, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_url(re.compile(r"from=2025-06-20T09%3A\d\d&to=2025-06-20T11%3A\d\d$"))

    page.get_by_label("First day").fill("2025-06-18")
    assert page.get_by_label("Last day").input_value() == "2025-06-18"
    page.get_by_label("Last day").fill("2025-07-01")
    page.get_by_role("button", name="Show").click()
    page.wait_for_url(url + "history?from=2025-06-18&to=2025-07-02")
    (heat,) = plotted(page, "energy-heatmap", "data")
    cells = [(row, day) for row, z in enumerate(heat["z"]) for day, v in enumerate(z) if v]
    assert cells == [(40, 2)]  # the quarter from 10:00, on the third day
    page.locator("#energy-heatmap .nsewdrag").scroll_into_view_if_needed()
    box = page.locator("#energy-heatmap .nsewdrag").bounding_box()
    spot = box["x"] + box["width"] * 2.5 / 14, box["y"] + box["height"] * (1 - 40.5 / 96)
    page.mouse.move(*spot)
    page.wait_for_selector("#energy-heatmap .hovertext")
    page.mouse.click(*spot)
    page.wait_for_url(url + "history?from=2025-06-20&to=2025-06-21")


def test_the_mean_of_an_unfinished_day_is_set_apart_from_the_line(tmp_path, serve, visit):
    station = Station(tmp_path, in_watts("ghi"))
    station.add("2025-06-19T00:00+01:00", 3600, ghi=[2] * 24 + [3] * 24 + [-1] * 2)
    page = visit(serve(station) + "history?from=2025-06-19&to=2025-06-22&period=day")
    line, ring = (t for t in plotted(page, "main-sky", "data") if t["meta"] == "ghi")
    assert (line["y"], ring["y"], ring["marker"]["symbol"]) == ([2, 3, None], [-1], "circle-open")
    assert page.locator("#main-sky").get_by_text("Not ended yet").is_visible()


def test_a_sample_with_no_reading_is_shaded_as_missing_in_every_chart(tmp_path, serve, visit):
    station = Station(tmp_path, in_watts("ghi", "dni", "dhi"))
    station.add("2025-06-20T10:00+01:00", ghi=[200, float("nan"), 200], dni=[0] * 3, dhi=[200] * 3)
    page = visit(serve(station) + "history?from=2025-06-20&to=2025-06-21")
    states_when_drawn(page)
    for chart in ("main-sky", "checks-diffuse"):
        assert {shape["name"] for shape in plotted(page, chart, "layout.shapes")} == {"gap"}
