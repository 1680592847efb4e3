"""The `station correct` command that would mend an event, made from the event's evidence."""

import shlex
from collections.abc import Sequence

from station.archive import entries, recipes, shifts
from station.archive.database import Archive
from station.archive.extent import newest_end
from station.diagnosis.concerns import listed
from station.events import Event, Kind
from station.periods import Calendar, Period, Span

# Each kind's condition, under which the command is the right remedy.
_CONDITIONS = {
    Kind.CLOCK_OFFSET: "If the clock was wrong",
    Kind.SWAPPED: "If the channels were exchanged",
    Kind.REVERSED: "If the leads were reversed",
    Kind.READS_LOW: "If the logger's gain or range was wrong",
    Kind.READS_HIGH: "If the logger's gain or range was wrong",
}
_LEAD = ", check the times and numbers, and then run "
# Diagnosis gives a percentage to one decimal, which says little about a factor above 50.
_LOWEST_PERCENT = -98.0


def with_commands(archive: Archive, events: Sequence[Event]) -> list[Event]:
    """Add to the message of each event that a correction would mend the command to run."""
    if not any(map(_arguments, events)) or (recipe := recipes.readable(archive)) is None:
        return list(events)
    timeline, data_end = shifts.timeline(entries.corrections(archive)), newest_end(archive) or 0

    def described(event: Event) -> Event:
        span = Span(event.start, event.end or data_end)
        if not (arguments := _arguments(event)) or not span:
            return event
        # An event has corrected times, and a correction takes stamped ones.
        stamped = shifts.stamped_spans(timeline, span) or [span]
        times = _times(Span(stamped[0].start, stamped[-1].end), recipe.site.calendar)
        command = shlex.join(["station", "correct", *arguments, *times])
        message = f"{event.message} {_CONDITIONS[event.kind]}{_LEAD}`{command}`."
        return event._replace(message=message)

    return [described(event) for event in events]


def split_command(message: str) -> tuple[str, str]:
    """Split a message into its sentences and its command, which is empty if it has none."""
    text, lead, command = message.rpartition(_LEAD)
    return (f"{text}{lead.rstrip()}:", command.strip("`.")) if lead else (message, "")


def _arguments(event: Event) -> list[str] | None:
    """Return the command's kind, instruments and amount, or None if the evidence gives none."""
    if event.kind not in _CONDITIONS or event.verdict == "dismissed":
        return None
    evidence = event.evidence
    if event.kind is Kind.CLOCK_OFFSET:
        minutes = round(evidence.get("minutes", 0))
        return ["clock", "--ahead", str(minutes)] if minutes else None
    if event.kind is Kind.SWAPPED:
        names = list(dict.fromkeys(filter(None, [event.instrument, *listed(evidence)])))
        return ["swap", *names] if len(names) == 2 else None
    if not event.instrument:
        return None
    if event.kind is Kind.REVERSED:
        return ["scale", event.instrument, "--factor", "-1"]
    if (percent := evidence.get("percent", 0)) and percent >= _LOWEST_PERCENT:
        return ["scale", event.instrument, "--factor", f"{100 / (100 + percent):.4g}"]
    return None


def _times(span: Span, calendar: Calendar) -> list[str]:
    start, end = (calendar.iso(time)[:16] for time in calendar.widen(span, Period.MINUTE))
    return ["--from", start, "--to", end]
