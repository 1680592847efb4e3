"""The contents of the Now page: the station's health, and the newest day with sunlight."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from station.events import Event
from station.operator_log import Entry
from station.periods import ALL_TIME, DAY, HOUR, MINUTE, Period, Span
from station.status import Status, StatusProblem
from station.web import charts, formatting
from station.web.energy import energy_summary
from station.web.listings import chart_url
from station.web.snapshot import Snapshot
from station.wording import plural

# A daemon stores each minute as it ends, so readings older than this are no longer current.
STALE_SECONDS = 3 * MINUTE
_TWILIGHT_SECONDS = HOUR  # drawn on either side of the sunlit hours
_MIN_SUN_SECONDS = 30 * MINUTE  # the previous day is shown until the sun has been up this long
_RECENT_DAYS = 30
_SEVERITY_COLOURS = {"warning": "suspect", "critical": "bad"}


class ListedProblem(NamedTuple):
    title: str
    problem: StatusProblem
    link: str | None


class Headline(NamedTuple):
    colour: str  # a name in the palette
    title: str
    problems: list[ListedProblem]


def headline(status: Status, snapshot: Snapshot) -> Headline:
    """Summarise the station's status as the page's heading and its list of problems."""
    # Critical problems come first. Among the warnings, events come first, since they affect data.
    ordered = sorted(
        status["problems"],
        key=lambda problem: (
            problem["severity"] != "critical",
            not problem["subject"].startswith("event"),
        ),
    )
    problems = [_listed_problem(problem, snapshot) for problem in ordered]
    if status["state"] == "critical":
        return Headline("bad", "The station needs attention now", problems)
    if problems:
        count = plural(len(problems), "thing")
        title = f"Measuring, with {count} to check" if status["loggers"] else f"{count} to check"
        return Headline("suspect", title, problems)
    if not status["loggers"]:
        return Headline("reference", "An archive of imported data", [])
    return Headline("good", "The station is healthy", [])


def _listed_problem(problem: StatusProblem, snapshot: Snapshot) -> ListedProblem:
    topic, _, rest = problem["subject"].partition(" ")
    if topic == "event":
        kind, _, name = rest.partition(" ")
        start = snapshot.calendar.instant(formatting.as_datetime(problem["since"] or ""))
        title = formatting.fault_title(kind) + (f": {name}" if name else "")
        return ListedProblem(title, problem, chart_url(snapshot, start, None, name))
    title = "InfluxDB" if topic == "influxdb" else f"{topic.capitalize()} {rest}".strip()
    return ListedProblem(
        title, problem, f"instruments#of-{rest}" if topic == "calibration" else None
    )


def system_states(status: Status) -> Iterator[tuple[str, str, str]]:
    """Yield the name, colour and state of the daemon, each logger, InfluxDB and the disk."""
    colours = {
        problem["subject"]: _SEVERITY_COLOURS[problem["severity"]]
        for problem in reversed(status["problems"])
    }
    running = status["daemon_running"]
    state = "Running" if running else "Stopped" if status["loggers"] else "Not needed"
    yield "Daemon", colours.get("daemon", "good" if running else "reference"), state
    for logger in status["loggers"]:
        colour, state = {
            "ok": ("good", "Responding"),
            "failing": ("bad", "Failing"),
            "not_scanned": ("reference", "Not being read"),
        }[logger["state"]]
        yield f"Logger {logger['name']}", colour, state
    if (influxdb := status["influxdb"]) is None:
        yield "InfluxDB", "reference", "Not configured"
    else:
        backlog = influxdb["backlog"]
        state = f"{plural(backlog, 'record')} to send" if backlog else "Up to date"
        colour = colours.get("influxdb", "good")
        yield "InfluxDB", colour, "Not started" if backlog is None else state
    free = formatting.byte_size(status["disk"]["free_bytes"])
    yield "Disk", colours.get("disk", "good"), f"{free} free"


class Recent(NamedTuple):
    fault: Event | None
    entry: Entry | None


def recent(snapshot: Snapshot) -> Recent:
    """Return the last month's newest fault that has ended, and its newest log entry."""
    span = Span(snapshot.latest - _RECENT_DAYS * DAY, ALL_TIME.end)
    ended = [fault for fault in snapshot.faults(span) if fault.end is not None]
    return Recent(
        max(ended, key=lambda fault: fault.span.end, default=None),
        max(snapshot.log_entries(span), key=lambda entry: entry.time, default=None),
    )


class SunlitDay(NamedTuple):
    day: Span
    hours: Span  # the part of the day that the charts show


def sunlit_day(snapshot: Snapshot) -> SunlitDay:
    """Return the newest day on which the sun has been up for long enough to draw."""
    day = snapshot.calendar.period_at(snapshot.latest, Period.DAY)
    record = snapshot.record_at(day.start, Period.DAY, ["sunlit_minutes"])
    hours = _daylight(snapshot, day, record)
    is_early = snapshot.latest < hours.start + _TWILIGHT_SECONDS + _MIN_SUN_SECONDS
    if is_early and (before := snapshot.record_at(day.start - DAY, Period.DAY, ["sunlit_minutes"])):
        day = Span(day.start - DAY, day.start)
        return SunlitDay(day, _daylight(snapshot, day, before))
    only_night = is_early or (snapshot.data_span and snapshot.data_span.start >= hours.end)
    return SunlitDay(day, day if only_night else hours)


def chart_values(snapshot: Snapshot) -> dict[str, Any]:
    """Return the template's values for the day's charts and energy."""
    day, hours = sunlit_day(snapshot)
    period = next((p for p in Period if snapshot.has_records(p, hours)), Period.MINUTE)
    # At 1-minute resolution, the six lines on a plane's small chart would hide each other.
    plane_period = Period.QUARTER if period is Period.MINUTE else period
    every = charts.mean_charts(snapshot.recipe)
    planes = [chart for chart in every if chart.group == "planes"]
    weather = [chart for chart in every if chart.group == charts.WHOLE_DAY_GROUP]
    rest = [chart for chart in every if chart not in planes + weather]
    days_ago = (snapshot.now - day.start) // DAY
    return {
        "day": day,
        "day_name": {0: "Today", 1: "Yesterday"}.get(days_ago, "Last day"),
        "energy": energy_summary(snapshot, day),
        "cards": charts.make_cards(snapshot, rest, period, hours)
        + charts.make_cards(snapshot, planes, plane_period, hours)
        + charts.make_cards(snapshot, weather, period, day),
    }


def _daylight(snapshot: Snapshot, day: Span, record: dict[str, Any] | None) -> Span:
    """Return the daylight hours with a margin, or the whole day if it has no night or no sun."""
    if not record or not record["sunlit_minutes"]:
        return day
    # Mean solar noon is within 17 minutes of true noon, and needs no solar position algorithm.
    ahead = round(snapshot.recipe.site.longitude / 360 * DAY) - snapshot.calendar.offset
    noon = day.start + (DAY // 2 - ahead) % DAY
    half = record["sunlit_minutes"] * MINUTE // 2 + _TWILIGHT_SECONDS
    hours = snapshot.calendar.widen(Span(noon - half, noon + half), Period.QUARTER)
    return hours if hours.within(day) == hours else day
