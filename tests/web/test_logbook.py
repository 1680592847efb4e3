"""The logbook page: in Chromium at a phone's size beside a daemon, and its refusals."""

import re
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from urllib.request import urlopen

import pytest

from station.daemon.install import unit_for
from station.web import logbook
from tests.released.copies import RELEASES, ReleasedStation
from tests.support import Station, at, eventually, free_port, in_watts, wired
from tests.web.support import NOON, address_printed_by, client_of

PASSWORD = "correct hörse battery"
PHONE = {"width": 390, "is_mobile": True, "has_touch": True}
EVENT = "20250621-stuck-ghi"
MARKUP = '<img src=x onerror="alert(1)"> & {{ 7 * 7 }}'


def stuck_for_an_hour(folder, **web):
    station = Station(folder, **wired(in_watts("ghi", "dni")), web={"listen": "127.0.0.1:0"} | web)
    ghi = [500 + minute for minute in range(30)] + [531.25] * 60 + [*range(600, 640)]
    return station.add("2025-06-21T09:30+01:00", ghi=ghi)


def log_of(station):
    rows = station.sql("SELECT * FROM log WHERE undone_unix IS NULL ORDER BY id")
    return [(row["kind"], row["instrument"], row["author"], row["text"]) for row in rows]


def tap(page, name, status=200):
    """Tap a button, and check the status of the page that follows."""
    with page.expect_navigation() as navigation:
        page.get_by_role("button", name=name, exact=True).first.tap()
    assert navigation.value.status == status
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.errors[:] = [error for error in page.errors if f"status of {status}" not in error]


def send_from_another_site(page, action, status):
    """Send the form from another port, to which the browser gives the station's cookies too."""
    elsewhere = f"http://127.0.0.1:{free_port()}/"
    form = f"""<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
        <form method="post" action="{action}"><button name="task" value="cleaned">Win</button>"""
    page.route(elsewhere, lambda route: route.fulfill(content_type="text/html", body=form))
    page.goto(elsewhere)
    tap(page, "Win", status)


def test_a_phone_writes_the_log_while_the_daemon_runs(tmp_path, visit):
    station = stuck_for_an_hour(tmp_path, password=PASSWORD)

    def coverage():
        return station.records("hour")[1]["ghi_coverage"]

    with station.process("run", "--simulate") as daemon:
        url = address_printed_by(daemon)
        page = visit(url + "logbook", **PHONE)
        page.get_by_label("Your name").fill("Åse")
        page.get_by_label("password").fill("wrong")
        tap(page, "Log in", 403)
        assert page.locator(".outcome").inner_text() == "The password is wrong."
        page.get_by_label("password").fill(PASSWORD)
        tap(page, "Log in")

        page.goto(url + "events")
        page.get_by_role("link", name="Logbook").tap()
        page.wait_for_url("**/logbook")
        tap(page, "Cleaned")
        assert "Logged: cleaned, all instruments" in page.get_by_role("status").inner_text()
        page.get_by_text("Choose instruments").tap()
        page.get_by_label("dni").tap()
        page.get_by_label("Remark").fill(MARKUP)
        tap(page, "Aligned")
        assert MARKUP in page.locator(".entries").inner_text()
        tasks = [("cleaned", "", "Åse", ""), ("aligned", "dni", "Åse", MARKUP)]
        assert log_of(station) == tasks

        assert coverage() == 1
        with page.expect_navigation():
            page.locator(f"[id='{EVENT}']").get_by_role("button", name="Confirm").tap()
        eventually(lambda: coverage() == 0)
        tap(page, "Undo")
        eventually(lambda: coverage() == 1)

        send_from_another_site(page, url + "logbook/task", 400)
        assert "Nothing was saved" in page.locator(".outcome").inner_text()
        assert page.get_by_role("button", name="Log out").is_visible()  # the cookie was sent
        assert log_of(station) == tasks

        station.edit(web={"listen": f"127.0.0.1:{(port := free_port())}"})
        daemon.send_signal(signal.SIGHUP)  # reloads the station file
        eventually(lambda: f":{port}/" in daemon.log())
        page.goto(f"http://127.0.0.1:{port}/logbook")
        assert "switched off" in page.locator("main").inner_text()
        assert page.locator("form").count() == page.get_by_role("link", name="Logbook").count() == 0
        send_from_another_site(page, f"http://127.0.0.1:{port}/logbook/task", 404)
        assert log_of(station) == tasks
        with urlopen(f"http://127.0.0.1:{port}/api/events") as answer:
            assert answer.status == 200
    assert PASSWORD not in daemon.log() and "ERROR" not in daemon.log()


class Phone:
    """A client that sends the logbook's forms with their token."""

    def __init__(self, station, now=NOON):
        self.client = client_of(station, now)

    def send(self, route, address="127.0.0.1", **fields):
        token = re.search(r'name="csrf_token" value="([^"]+)"', self.client.get("/logbook").text)[1]
        return self.client.post(
            f"/logbook/{route}",
            data={"csrf_token": token, **fields},
            environ_base={"REMOTE_ADDR": address},
        )

    def logged_in(self):
        assert self.send("login", name="Bo", password=PASSWORD).status_code == 303
        return self


@pytest.fixture
def station(tmp_path):
    (tmp_path / "password").write_text(PASSWORD, encoding="utf-8")
    return stuck_for_an_hour(tmp_path, password={"file": "password"})


def test_nothing_is_written_without_a_login_and_reading_needs_none(station):
    phone = Phone(station)
    forms = {"task": {"task": "cleaned"}, "verdict": {"verdict": "dismissed", "event": EVENT}}
    for route, fields in (forms | {"undo": {"entry": 1}}).items():
        assert phone.send(route, **fields).status_code == 403
    assert phone.logged_in().send("logout").status_code == 303
    assert phone.send("task", task="cleaned").status_code == 403
    assert log_of(station) == []
    for route in ("/", "/events", "/api/events"):
        answer = client_of(station).get(route)
        assert (answer.status_code, answer.headers.get("Set-Cookie")) == (200, None)


def test_wrong_passwords_are_limited_by_address_and_in_all(station):
    phone = Phone(station).logged_in()

    def attempts(address, *passwords):
        return [phone.send("login", address, password=each).status_code for each in passwords]

    assert attempts("10.0.0.1", *"abcde", PASSWORD) == [403] * 5 + [429]
    assert attempts("10.0.0.2", PASSWORD) == [303]
    assert {attempts(f"10.0.1.{n}", "")[0] for n in range(25)} == {403}
    assert attempts("10.0.0.2", PASSWORD) == [429]
    assert phone.send("task", task="inspected").status_code == 303


def test_a_login_outlasts_a_restart_but_not_a_new_password(station):
    phone, restarted = Phone(station).logged_in(), Phone(station)
    name = phone.client.application.config["SESSION_COOKIE_NAME"]
    cookie = phone.client.get_cookie(name)
    assert (cookie.http_only, cookie.same_site) == (True, "Lax")
    restarted.client.set_cookie(name, cookie.value)
    assert restarted.send("task", task="inspected").status_code == 303
    assert (station.folder / "archive.sqlite-login.key").stat().st_mode & 0o777 == 0o600
    (station.folder / "password").write_text("another one")
    assert restarted.send("task", task="levelled").status_code == 403


def test_a_password_that_cannot_be_read_admits_no_one(station):
    phone = Phone(station).logged_in()
    (station.folder / "password").write_text("")
    assert Phone(station).send("login", password="").status_code == 503
    assert phone.client.get("/logbook").status_code == 503
    assert phone.client.post("/logbook/task").status_code == 503
    assert phone.client.get("/events").status_code == 200


def test_a_task_takes_its_time_and_is_stored_once_if_sent_twice(station):
    phone = Phone(station).logged_in()
    for _ in range(2):
        answer = phone.send("task", task="levelled", instrument="ghi", minutes_ago=15)
    assert answer.location == "../logbook"
    assert [row["start_unix"] for row in station.sql("SELECT * FROM log")] == [at(NOON) - 900]
    assert "No daemon is running" in phone.client.get("/logbook").text


def test_the_page_says_what_is_overdue_until_it_is_done(station):
    station.edit(maintenance={"cleaning_days": 1})
    phone = Phone(station, now="2025-06-25T12:00+01:00").logged_in()
    assert "Cleaning of ghi, dni" in phone.client.get("/logbook").text
    phone.send("task", task="cleaned")
    assert "Overdue" not in phone.client.get("/logbook").text


@pytest.mark.parametrize(
    ("route", "fields", "status", "reason"),
    [
        ("task", {"task": "other"}, 400, "needs a text"),
        ("task", {"task": "excluded"}, 400, "expected one of"),
        ("task", {"task": "cleaned", "minutes_ago": "-5"}, 400, "expected one of"),
        ("task", {"task": "cleaned", "instrument": "<b>"}, 400, "&lt;b&gt;"),
        ("task", {"task": "other", "text": "x" * 2001}, 400, "at most 2000"),
        ("task", {"task": "other", "text": "x" * 40_000}, 413, "too long"),
        ("verdict", {"verdict": "confirmed", "event": "7"}, 400, "no event"),
        ("undo", {"entry": "1"}, 400, "task or a verdict"),
    ],
)
def test_bad_input_is_refused_with_its_reason(station, route, fields, status, reason):
    station.run("annotate", "ghi", "--from=2025-06-21", "--to=2025-06-22", "--text=a", "--by=Al")
    answer = Phone(station).logged_in().send(route, **fields)
    assert (answer.status_code, reason in answer.text) == (status, True)
    assert log_of(station) == [("remark", "ghi", "Al", "a")]


def test_a_busy_archive_keeps_what_was_typed(station, monkeypatch):
    monkeypatch.setattr(logbook, "_LOCK_WAIT_SECONDS", 0.01)
    phone = Phone(station).logged_in()
    with closing(sqlite3.connect(station.archive_path)) as other:
        other.execute("BEGIN IMMEDIATE")
        answer = phone.send("task", task="other", text="new desiccant")
    assert (answer.status_code, log_of(station)) == (503, [])
    assert "archive is busy" in answer.text and "new desiccant</textarea>" in answer.text


def test_a_read_only_archive_keeps_what_was_typed(station):
    with closing(sqlite3.connect(station.archive_path)) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    # Root ignores permissions, but SQLite never writes a file whose write version is above 2.
    with station.archive_path.open("r+b") as file:
        file.seek(18)
        file.write(b"\3")
    answer = Phone(station).logged_in().send("task", task="other", text="new desiccant")
    assert (answer.status_code, log_of(station)) == (503, [])
    assert "Nothing was saved" in answer.text and "The disk is read-only" in answer.text
    assert "new desiccant</textarea>" in answer.text


def test_a_damaged_archive_is_reported(station):
    phone = Phone(station).logged_in()
    token = re.search(r'name="csrf_token" value="([^"]+)"', phone.client.get("/logbook").text)[1]
    station.archive_path.write_bytes(b"not a database" * 100)
    answer = phone.client.post("/logbook/task", data={"csrf_token": token, "task": "cleaned"})
    assert (answer.status_code, "Nothing was saved" in answer.text) == (503, True)


def test_an_earlier_release_s_archive_is_not_upgraded(tmp_path):
    station = ReleasedStation(RELEASES[0], tmp_path)
    with station.path.open("a", encoding="utf-8") as file:
        file.write(f'\n[web]\npassword = "{PASSWORD}"\n')
    before = station.archive_path.read_bytes()
    answer = Phone(station).logged_in().send("task", task="cleaned")
    assert (answer.status_code, "brought up to date" in answer.text) == (503, True)
    assert station.archive_path.read_bytes() == before


def test_the_unit_loads_the_password_s_credential(station):
    station.edit(web={"password": {"credential": "logbook"}})
    assert "LoadCredential=logbook" in unit_for(station.config, "station")


def test_without_a_password_the_login_s_libraries_are_not_loaded(tmp_path):
    program = """
import sys, pathlib, station.clock, station.config, station.web.app
config = station.config.load(pathlib.Path(sys.argv[1]))
client = station.web.app.create_app(config, station.clock.SystemClock()).test_client()
print(client.get("/logbook").status_code, client.post("/logbook").status_code)
print(*{"flask_login", "flask_wtf", "limits"} & set(sys.modules))
"""
    path = Station(tmp_path, in_watts("ghi")).path
    assert subprocess.check_output([sys.executable, "-c", program, path]).split() == [
        b"200",
        b"405",
    ]
