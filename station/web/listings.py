"""The lists of events and instruments, which the pages and the API share."""

from typing import Any

from station.config.recipe import DatedCalibration
from station.events import Event, Kind
from station.operator_log import EntryKind
from station.periods import DAY, MINUTE, Calendar, Period, Span
from station.web import sunlit
from station.web.query import Query, relative_url, span_parameters
from station.web.snapshot import Snapshot

EVENT_FILTERS = ("from", "to", "through", "kind", "instrument", "state")
_RECENT_DAYS = 14


def event_instruments(snapshot: Snapshot) -> list[str]:
    """Return the configured instruments, and any former one that an event names."""
    named = (event.instrument for event in snapshot.events() if event.instrument)
    return list(dict.fromkeys([*snapshot.config.instruments, *named]))


def filter_events(snapshot: Snapshot, query: Query) -> list[Event]:
    """Return the events that pass the query's filters, sorted for display."""
    kind, state = query.choice("kind", Kind), query.choice("state", ["open", "closed"])
    instrument = query.choice("instrument", event_instruments(snapshot))
    found = [
        event
        for event in snapshot.events(query.span(snapshot.calendar))
        if kind in (None, event.kind)
        and instrument in (None, event.instrument)
        and state in (None, "open" if event.end is None else "closed")
    ]
    return sort_events(found)


def sort_events(found: list[Event]) -> list[Event]:
    """Sort the open events first, unless they are dismissed, and then from newest to oldest."""
    return sorted(
        found, key=lambda e: (e.end is not None or e.verdict == EntryKind.DISMISSED, -e.start)
    )


def open_faults(snapshot: Snapshot) -> dict[str, Event]:
    """Return the oldest open fault of each instrument that has one."""
    return {
        name: event
        for event in reversed(snapshot.faults())
        for name in snapshot.config.instruments
        if event.end is None and snapshot.affects(event, [name])
    }


def describe_event(event: Event, calendar: Calendar) -> dict[str, Any]:
    """Return an event as plain data for JSON."""
    return {
        "id": event.id,
        "start": calendar.iso(event.start),
        "end": None if event.end is None else calendar.iso(event.end),
        "kind": event.kind,
        "instrument": event.instrument or None,
        "message": event.message,
        "evidence": dict(event.evidence),
        "verdict": event.verdict or None,
    }


def chart_url(snapshot: Snapshot, start: int, end: int | None, instrument: str) -> str:
    """Return the URL of an instrument's History chart, for the whole days that a span touches."""
    until = max(snapshot.latest if end is None else end, start + 1)
    days = snapshot.calendar.widen(Span(start, until), Period.DAY)
    if days.end - days.start > 2 * DAY:  # show the days before a long fault, for comparison
        days = Span(days.start - 2 * DAY, days.end)
    anchor = f"#of-{instrument}" if instrument else ""
    return relative_url("history", span_parameters(days, snapshot.calendar)) + anchor


def describe_instruments(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Return each instrument's settings, calibrations, notes and recent quality as plain data.

    The settings come from the station file, even if the records have not been rebuilt with them
    yet.
    """
    recipe, iso, notes = snapshot.config.recipe, snapshot.calendar.iso, snapshot.notes()
    recent, found = _recent_days(snapshot), []
    for name, instrument in snapshot.config.instruments.items():
        in_force = recipe.calibration_at(name, snapshot.now)
        due = in_force.due if in_force else None
        found.append(
            {
                "name": name,
                **instrument.model_dump(include={"role", "model", "unit", "logger"}),
                "is_reference": instrument.role.spec.has_reference
                and recipe.reference(instrument.role) == name,
                "tilt": instrument.tilt,
                "azimuth": instrument.azimuth,
                "serial": in_force.serial if in_force else None,
                "sensitivity": in_force.sensitivity if in_force else None,
                "due": due and due.isoformat(),
                "calibrations": [_calibration(entry, snapshot) for entry in recipe.history(name)],
                "notes": [
                    {
                        "start": iso(note.span.start),
                        "end": iso(note.span.end),
                        "excludes": note.excludes,
                        "text": note.text,
                    }
                    for note in notes
                    if note.concerns(name)
                ],
                "recent_days": recent.get(name, []),
            }
        )
    return found


def _calibration(entry: DatedCalibration, snapshot: Snapshot) -> dict[str, Any]:
    keys = entry.calibration.model_dump(mode="json", include={"serial", "sensitivity", "due"})
    return {"from": snapshot.calendar.iso(entry.since), **keys}


def _recent_days(snapshot: Snapshot) -> dict[str, list[dict[str, Any]]]:
    """Count the good, suspect, and missing or bad minutes, by instrument and day."""
    if not (data_span := snapshot.data_span):
        return {}
    names = list(snapshot.recipe.sensors)
    whole = snapshot.calendar.widen(data_span, Period.DAY)
    days = Span(max(whole.start, whole.end - _RECENT_DAYS * DAY), whole.end)
    columns = [f"{name}_{part}" for name in names for part in ("coverage", "suspect_minutes")]
    records = snapshot.records(Period.DAY, days, ["start_unix", "sunlit_minutes", *columns])
    by_start = {record["start_unix"]: record for record in records}
    found: dict[str, list[dict[str, Any]]] = {name: [] for name in names}
    shortwave = [name for name in names if snapshot.recipe.sensors[name].role.spec.is_shortwave]
    counts, day_length = sunlit.daily_counts(snapshot, days, shortwave), 0
    for start in range(days.start, days.end, DAY):
        record, so_far = by_start.get(start, {}), Span(start, start + DAY).within(data_span)
        day_length = record.get("sunlit_minutes", day_length)  # else as on the day before
        for name in names:
            own = counts[name, start]
            daylight = day_length if so_far.end - so_far.start == DAY else own["sunlit"]
            in_daylight = {
                "good": own["usable"] - own["suspect"],
                "suspect": own["suspect"],
                "missing": max(daylight - own["usable"], 0),
            }
            usable = round((record.get(f"{name}_coverage") or 0) * DAY / MINUTE)
            suspect = record.get(f"{name}_suspect_minutes") or 0
            found[name].append(
                {
                    "date": snapshot.calendar.iso(start)[:10],
                    "good": usable - suspect,
                    "suspect": suspect,
                    "missing": max((so_far.end - so_far.start) // MINUTE - usable, 0),
                    "sunlit": in_daylight if name in shortwave else None,
                }
            )
    return found
