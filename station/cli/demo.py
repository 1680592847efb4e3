"""`station demo`: a simulated tower with history, live data and the dashboard."""

import re
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli import options as opt
from station.cli.posix_signals import stop_on_signal
from station.cli.serve import Listen
from station.cli.terminal import number, print_table, progress, say, start_logging
from station.clock import SystemClock
from station.errors import StationError
from station.periods import ALL_TIME, DAY, HOUR, MINUTE, BestPeriod, Period, Span

if TYPE_CHECKING:
    from station.archive import Archive
    from station.config import Config

_PRINTED_COLUMNS = ("ghi", "dni", "dhi", "dhi_derived", "south", "south_perez")

_CLEANED_AFTER_SECONDS = DAY + 9 * HOUR  # the second morning of the history

app = typer.Typer()


@app.command()
def demo(
    directory: Annotated[
        Path, typer.Option("--dir", help="The folder for the demo's station file and archive.")
    ] = Path("station-demo"),
    days: Annotated[int, typer.Option(min=0, max=3660, help="Days of history to generate.")] = 21,
    seed: opt.Seed = 0,
    listen: Listen = None,
) -> None:
    """Run a simulated tower of twelve instruments, with history, live data and the dashboard."""
    from station.archive import open_archive, raw, views
    from station.cli.check import print_one_scan
    from station.cli.simulate import maybe_simulated
    from station.config import load
    from station.daemon.jobs import open_jobs
    from station.daemon.service import Service

    start_logging()
    path = directory / "station.toml"
    config = load(path if path.exists() else _write_station_file(directory))
    if config.archive_path.exists():
        with open_archive(config, write=True) as archive:
            if raw.has_measurements(archive):
                raise StationError(f"{archive.path} holds measured data. Choose another --dir.")
    with (
        # The demo serves the dashboard itself, since it may need another port than the daemon's.
        maybe_simulated(replace(config, web=None), seed) as simulated_config,
        open_jobs(simulated_config, SystemClock(), simulated=True) as jobs,
        ExitStack() as stack,
        open_archive(config, write=True) as archive,
    ):
        url = _serve(stack, config, listen)
        say(f"Simulating the tower {config.site.name} in {directory}/. No hardware is used.")
        _make_history(archive, config, days, seed)
        names = [
            name for name in _PRINTED_COLUMNS if name in views.column_names(archive, Period.DAY)
        ]
        _print_days(archive, names)
        _print_faults_and_log(archive, config)
        print("\nThe instruments, read just now over Modbus:")
        print_one_scan(simulated_config)
        say(f"\nIn another terminal, try: station export -c {path} --period hour")
        print(f"\nThe dashboard is at {url}")
        print("\nEach new 1-minute record, in W/m2. Press Ctrl-C to stop.", flush=True)
        print(f"{'start':<25}" + "".join(f"{name:>13}" for name in [*names, "zenith"]))
        last_printed = 0

        def print_new_minutes() -> None:
            nonlocal last_printed
            for record in reversed(views.newest(archive, Period.MINUTE, limit=3)):
                if record["start_unix"] > last_printed:
                    last_printed = record["start_unix"]
                    values = "".join(f"{number(record[n]):>13}" for n in [*names, "zenith"])
                    print(record["start"] + values, flush=True)

        with stop_on_signal() as stop:
            Service(jobs).run(stop, each_second=print_new_minutes)


def _write_station_file(directory: Path) -> Path:
    """Write the example tower's station file, with calibrations that are due in a year or two."""
    from station.config.examples import write_example

    path = write_example("tower", directory)
    due = date(datetime.now(UTC).year + 2, 1, 1)
    text = re.sub(r"(sensitivity = [\d.]+) }", rf"\1, due = {due} }}", path.read_text("utf-8"))
    path.write_text(text, encoding="utf-8")
    return path


def _serve(stack: ExitStack, config: "Config", listen: str | None) -> str:
    """Start the dashboard. If no address was given and the default is taken, use a free port."""
    from station.web import CannotListen, serving

    try:
        return stack.enter_context(serving(config, listen=listen))
    except CannotListen:
        if listen:
            raise
        say("The dashboard's usual address is not available, so it will use a free port.")
        return stack.enter_context(serving(config, listen="127.0.0.1:0"))


def _make_history(archive: "Archive", config: "Config", days: int, seed: int) -> None:
    """Store the history directly, because reading weeks from loggers would take minutes."""
    from station.archive import notes, raw
    from station.archive.extent import newest_end
    from station.cli import processing
    from station.events import Kind
    from station.operator_log import EntryKind
    from station.simulate.faults import demo_faults
    from station.simulate.tower import SimulatedTower

    now = int(SystemClock().now()) // MINUTE * MINUTE
    first_day = config.site.calendar.period_at(now, Period.DAY).start - days * DAY
    missing = Span(max(first_day, newest_end(archive) or first_day), now)
    faults = demo_faults(config.recipe, seed, Span(first_day, now))
    tower = SimulatedTower(config.recipe, seed, faults)
    with progress("Generating history", days + 1) as advance, archive.writing():
        for day in range(first_day, now, DAY):
            if span := missing.within(Span(day, day + DAY)):
                raw.store(archive, tower.minutes(span))
            advance(1)
        if (cleaned := first_day + _CLEANED_AFTER_SECONDS) < now and not notes.read(archive):
            log = partial(notes.record_task, archive, config.recipe, now=now, author="demo")
            log(EntryKind.CLEANED, at=cleaned, text="all domes and windows")
            for fault in faults:
                if fault.kind is Kind.TRACKER_OFF:
                    text = "restarted the tracker"
                    log(EntryKind.ALIGNED, [fault.instrument], at=fault.span.end, text=text)
    processing.rebuild_stale(archive)


def _print_faults_and_log(archive: "Archive", config: "Config") -> None:
    """Show each fault with its day's energy, as measured and in the best estimate, and the log."""
    from station.archive import best, events, notes, views

    calendar, rows = config.site.calendar, []
    for event in events.read(archive, ALL_TIME):
        if event.instrument in ("ghi", "dni", "dhi") and event.verdict != "dismissed":
            day, total = calendar.period_at(event.start, Period.DAY), f"{event.instrument}_wh"
            found = (
                views.newest(archive, Period.DAY, day),
                best.newest(archive, BestPeriod.DAY, day),
            )
            totals = [number(each[0][total] if each else None, 0) for each in found]
            rows.append([calendar.iso(event.start)[:10], event.kind, event.instrument, *totals])
    if rows:
        print("\nThe faults that were found, with the instrument's total for that day in Wh/m2:")
        print_table(["day", "fault", "instrument", "measured", "best estimate"], rows, right=(3, 4))
    if entries := notes.read(archive):
        print("\nThe operator's log:")
        for entry in entries[-3:]:
            print(f"{calendar.iso(entry.time)}  {entry.kind}: {entry.text}")


def _print_days(archive: "Archive", names: list[str]) -> None:
    from station.archive import views

    def row(record: dict[str, Any]) -> list[str]:
        totals = [number(record[f"{name}_wh"], 0) for name in names]
        note = "still open" if record["open"] else ""
        return [record["start"][:10], *totals, number(record["kt"], 2), note]

    days = reversed(views.newest(archive, Period.DAY, limit=8))
    print(f"\nThe last of {views.count(archive, Period.DAY)} days, in Wh/m2:")
    print_table(["day", *names, "kt", ""], map(row, days), right=range(1, len(names) + 2))
