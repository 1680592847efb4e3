"""`station events`: listing the events, and confirming or dismissing them."""

import csv
import json
import shutil
import sys
import textwrap
from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli import options as opt
from station.cli.notes import (
    Author,
    Text,
    author_of,
    how_to_undo,
    open_for_change,
    rebuild_affected,
)
from station.cli.terminal import say, warn
from station.clock import SystemClock
from station.errors import StationError, suggest_choices
from station.events import Event, FaultFamily, Kind
from station.flags import Flag
from station.operator_log import EntryKind
from station.periods import ALL_TIME, Calendar, Period, Span, merge_spans
from station.wording import plural

if TYPE_CHECKING:
    from station.archive import Archive
    from station.config import Config

_VERDICTS = {"confirm": EntryKind.CONFIRMED, "dismiss": EntryKind.DISMISSED}

app = typer.Typer()


class EventListFormat(StrEnum):
    TEXT = "text"
    CSV = "csv"
    JSON = "json"


@app.command()
def events(
    action: Annotated[
        str | None,
        typer.Argument(
            metavar="[confirm|dismiss]",
            help="Confirming an event makes its samples bad. Dismissing it removes its flag and "
            "stops its alerts.",
        ),
    ] = None,
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID...]", help="The ids that the list shows.")
    ] = None,
    config_file: opt.ConfigFile = opt.STATION_FILE,
    start: opt.From = None,
    end: opt.To = None,
    only_open: Annotated[
        bool, typer.Option("--open", help="List only the events that are still open.")
    ] = False,
    kinds: Annotated[
        list[Kind] | None,
        typer.Option("--kind", metavar="KIND", help="List only this kind. Can be repeated."),
    ] = None,
    instrument: Annotated[
        str | None, typer.Option(metavar="NAME", help="List only this instrument's events.")
    ] = None,
    style: Annotated[
        EventListFormat, typer.Option("--format", help="The output format.")
    ] = EventListFormat.TEXT,
    author: Author = None,
    text: Text = "",
) -> None:
    """List the diagnosed faults with what to check, or confirm or dismiss one."""
    from station.archive import events as stored
    from station.archive import mending, open_archive, recipes
    from station.archive.pending import STALE
    from station.config import load

    config = load(config_file)
    if action is not None:
        if action not in _VERDICTS:
            raise StationError(f'"{action}" is not a verdict; {suggest_choices(action, _VERDICTS)}')
        if not ids or start or end or only_open or kinds or instrument:
            raise StationError(
                f"`station events {action}` needs the ids of events, and takes none of the options "
                "that narrow the list. Run `station events` to list the ids."
            )
        _judge(config, _VERDICTS[action], ids, author_of(author), text)
        return
    if author is not None or text:
        raise StationError("--by and --text apply only to `confirm` and `dismiss`.")
    calendar = config.site.calendar
    span = opt.span_of(start, end, calendar)
    if instrument is not None and instrument not in config.instruments:
        known = suggest_choices(instrument, config.instruments)
        raise StationError(f'--instrument: there is no instrument "{instrument}"; {known}')
    with open_archive(config) as archive, archive.reading():
        recipes.require_readable(archive)
        found = mending.with_commands(archive, stored.read(archive, span))
        waiting = STALE.spans(archive) + stored.UNDIAGNOSED.spans(archive)
        warn_of_confirmations_without_event(archive)
        if recipes.has_older_rules(archive):
            warn(
                "an earlier release found these events. Restart the daemon, or run "
                "`station reprocess`, to update them."
            )
        elif recipes.outdated_spans(archive, config.recipe):
            warn(
                "the station file has changed since these events were found. "
                "Run `station reprocess` to update them."
            )
        elif waiting:
            since = calendar.iso(min(waiting).start)
            warn(
                f"the data from {since} on has not been diagnosed yet, so the events may change. "
                f"The daemon or `station reprocess` will diagnose it."
            )
    found = [
        event
        for event in found
        if (event.end is None or not only_open)
        and event.kind in (kinds or Kind)
        and instrument in (None, event.instrument)
    ]
    rows = [_as_row(event, calendar) for event in found]
    if style is EventListFormat.JSON:
        print(json.dumps(rows, indent=2))
    elif style is EventListFormat.CSV:
        # No cell can start a spreadsheet formula: each begins with a letter or a digit.
        writer = csv.DictWriter(sys.stdout, Event._fields, lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"evidence": json.dumps(row["evidence"])} for row in rows)
    elif found:
        _print_text(found, calendar)
    else:
        is_narrowed = span != ALL_TIME or only_open or kinds or instrument
        say("No events match these options." if is_narrowed else "No events.")


def _judge(config: "Config", verdict: EntryKind, ids: list[str], author: str, text: str) -> None:
    """Log one verdict on each event, or on none if an id is wrong, and rebuild the records."""
    from station.archive.events import record_verdict

    now = int(SystemClock().now())
    with open_for_change(config) as archive:
        with archive.writing():
            judged = [
                record_verdict(archive, verdict, event_id, now=now, author=author, text=text)
                for event_id in dict.fromkeys(ids)
            ]
        for event, entry in judged:
            if entry is None:
                say(f"{event.id} is already {verdict}.")
            else:
                effect = _effect(verdict, event, config)
                say(f"{verdict.capitalize()} {event.id}. {effect} {how_to_undo(entry)}")
        rebuild_affected(archive, config, [entry for _, entry in judged if entry])


def _effect(verdict: EntryKind, event: Event, config: "Config") -> str:
    from station.diagnosis.concerns import concerned_instruments

    if event.kind.spec.family is FaultFamily.GAP:
        alerts = " It raises no more alerts." if verdict is EntryKind.DISMISSED else ""
        return f"It is a gap, so no sample changes.{alerts}"
    names = ", ".join(concerned_instruments(event, config.recipe))
    if verdict is EntryKind.DISMISSED:
        return f"It no longer flags the samples of {names}, and raises no more alerts."
    so_far = ", and so are new ones until it ends" if event.end is None else ""
    return f"Its samples of {names} are left out of means and totals{so_far}."


def warn_if_diagnosed(archive: "Archive", calendar: Calendar, period: Period, span: Span) -> None:
    """Print a warning if records that start in `span` include samples within an event."""
    from station.archive import marks, views

    found = marks.read(archive, calendar.widen(span, period))
    # The samples of a confirmed event are flagged too, but they are in no mean.
    suspect = [m for m in found if m._replace(excludes=True) not in found]
    parts = merge_spans(calendar.widen(mark.span, period).within(span) for mark in suspect)
    if count := sum(views.count_flagged(archive, period, part, Flag.DIAGNOSED) for part in parts):
        faults = dict.fromkeys(
            f"{mark.kind} on {mark.instrument}" if mark.instrument else mark.kind
            for mark in sorted(suspect)
        )
        warn(
            f"this span has samples within diagnosed faults ({', '.join(faults)}), in "
            f"{plural(count, f'{period} record')}. They are flagged `diagnosed`, and their values "
            "are as measured. Run `station events` to list, confirm or dismiss the faults."
        )


def warn_of_confirmations_without_event(archive: "Archive") -> None:
    """Print a warning for each verdict that still excludes the samples of a withdrawn event."""
    from station.archive.events import confirmations_without_event

    for entry in confirmations_without_event(archive):
        warn(
            f"{entry.details['event']} is no longer diagnosed, but its samples stay excluded "
            f"because it was confirmed. {how_to_undo(entry)}"
        )


def warn_if_clock_is_off(archive: "Archive", span: Span) -> None:
    """Print a warning if a wrong clock keeps the best estimate from using readings in `span`."""
    from station.archive import marks

    if any(mark.kind is Kind.CLOCK_OFFSET for mark in marks.read(archive, span)):
        warn(
            "this span has a clock_offset event, in which the best estimate uses no reading. Its "
            "values there are filled or missing. Run `station events` for the command that "
            "corrects the timestamps, or dismiss the event to use the readings as they are."
        )


def _as_row(event: Event, calendar: Calendar) -> dict[str, Any]:
    end = None if event.end is None else calendar.iso(event.end)
    return event._asdict() | {"start": calendar.iso(event.start), "end": end}


def _print_text(found: Sequence[Event], calendar: Calendar) -> None:
    from station.archive.mending import split_command

    width = min(max(shutil.get_terminal_size().columns, 40), 100)
    for event in found:
        start, end = (
            "(still open)" if time is None else f"{calendar.local(time):%Y-%m-%d %H:%M}"
            for time in (event.start, event.end)
        )
        print(f"{start} to {end:<16}  {event.kind}  {event.instrument}".rstrip())
        message, command = split_command(event.message)
        print(textwrap.indent(textwrap.fill(message, width - 4), "    "))
        if command:  # on one line, so that it can be copied
            print(f"        {command}")
        print(f"    id: {event.id}" + (f" ({event.verdict})" if event.verdict else ""))
