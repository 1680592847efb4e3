"""`station import` and `station replay`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli import options as opt
from station.cli.file_summary import describe_file, describe_stored
from station.cli.table_options import with_table_options
from station.cli.terminal import complain, progress, say, start_logging, warn
from station.clock import SystemClock
from station.errors import StationError
from station.files.options import TableOptions
from station.periods import MINUTE
from station.wording import plural

if TYPE_CHECKING:
    from station.config import Config
    from station.files.reading import Contents
    from station.files.sampling import Batch
    from station.samples import Samples

app = typer.Typer()


@app.command("import")
@with_table_options
def import_(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="TOA5, SURFRAD, SOLRAD, MIDC, SRML, BSRN, CSV or xlsx; text may be gzipped."
        ),
    ],
    config_file: opt.ConfigFile = opt.STATION_FILE,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite stored samples that differ.")
    ] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Take back what the same command stored.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what the files hold, and store nothing.")
    ] = False,
    *,
    table: TableOptions,
) -> None:
    """Store and process files. Each is stored whole or not at all."""
    from station.config import load

    if undo and (replace or dry_run):
        raise StationError("--undo goes with neither --replace nor --dry-run.")
    start_logging()
    config = load(config_file)
    refused = 0
    for path in files:
        with ExitStack() as stack:
            try:
                contents = stack.enter_context(_described(path, config, table))
            except StationError as error:
                complain(str(error))
                refused += 1
                continue
            if not contents.report.rows:
                continue
            if dry_run:
                _compare(contents, config, replace)
            elif undo:
                _undo(contents, config)
            else:
                _store(contents, config, replace)
    if dry_run:
        say("Nothing was stored: this was a dry run.")
    elif refused < len(files):
        _finish(config)
    if refused:
        raise typer.Exit(1)


@app.command()
@with_table_options
def replay(
    file: Annotated[Path, typer.Argument(help="A file of 1-minute rows.")],
    config_file: opt.ConfigFile = opt.STATION_FILE,
    scans_per_minute: Annotated[
        int, typer.Option(min=1, max=60, help="More takes longer, and gives the same means.")
    ] = 1,
    *,
    table: TableOptions,
) -> None:
    """Play a file through simulated loggers, the real drivers and the daemon's jobs, fast."""
    from station.config import load
    from station.daemon import replay as player

    start_logging()
    config = load(config_file)
    samples = read_for_loggers(file, config, table)
    if longer := [each.seconds for each in samples if each.seconds != MINUTE]:
        raise StationError(
            f"{file}: its rows cover {longer[0]} s, and a replay would invent minutes; "
            f"use `station import`."
        )
    with progress("Replaying", len(samples[0])) as advance:
        stored = player.replay(config, samples, scans_per_minute, lambda: advance(1))
    describe_stored(stored)
    _finish(config)


def read_for_loggers(path: Path, config: "Config", options: TableOptions) -> "Sequence[Samples]":
    """All the file's samples of those instruments that a logger can serve."""
    with _described(path, config, options) as contents:
        samples = contents.whole()
    unwired = [s.instrument for s in samples if not config.instruments[s.instrument].logger]
    if len(unwired) == len(samples):
        raise StationError(
            f"{path}: nothing to play. It needs rows, and an instrument with a logger and channel."
        )
    if unwired:
        warn(f"not played, having no logger: {', '.join(unwired)}. `station import` stores them.")
    played = [each for each in samples if each.instrument not in unwired]
    for each in played:
        if each.unit != (unit := config.instruments[each.instrument].unit):
            raise StationError(
                f"{path}: it has {each.instrument} in {each.unit}, and the logger would give "
                f"{unit}; use `station import`."
            )
    return played


@contextmanager
def _described(path: Path, config: "Config", options: TableOptions) -> "Iterator[Contents]":
    from station.files.reading import read_file

    with ExitStack() as stack:
        with progress("Reading", 1) as advance:
            reading = read_file(path, config, options, SystemClock().now(), advance)
            contents = stack.enter_context(reading)
        describe_file(path, contents.report, config)
        yield contents


def _counted(contents: "Contents", advance: Callable[[float], None]) -> "Iterator[Batch]":
    for batch in contents.batches():
        yield batch
        advance(batch.rows)


def _store(contents: "Contents", config: "Config", replace: bool) -> None:
    from station.archive import alerts, open_archive
    from station.cli import catch_up
    from station.files import storing

    with open_archive(config, write=True) as archive, archive.writing():
        catch_up.adopt(archive, config)
        with progress("Storing", contents.report.rows) as advance:
            stored = storing.store(archive, _counted(contents, advance), replace=replace)
        alerts.note_history(archive)
    describe_stored(stored, replace=replace)


def _compare(contents: "Contents", config: "Config", replace: bool) -> None:
    from station.archive import open_archive
    from station.archive.raw import Stored
    from station.files import storing

    with progress("Comparing", contents.report.rows) as advance:
        batches = _counted(contents, advance)
        if config.archive_path.exists():
            with open_archive(config) as archive, archive.reading():
                found = storing.compare(archive, batches)
        else:
            found = Stored(new=sum(len(each) for batch in batches for each in batch.reduced()))
    describe_stored(found, replace=replace, dry_run=True)


def _undo(contents: "Contents", config: "Config") -> None:
    from station.archive import alerts, open_archive
    from station.files import storing

    with (
        open_archive(config, write=True, create=False) as archive,
        archive.writing(),
        progress("Taking back", contents.report.rows) as advance,
    ):
        count = storing.undo(archive, _counted(contents, advance))
        alerts.note_history(archive)
    say(f"  taken back: {plural(count, 'sample')}")


def _finish(config: "Config") -> None:
    from station.archive import open_archive
    from station.cli import catch_up

    with open_archive(config, write=True) as archive:
        with archive.writing():
            catch_up.adopt(archive, config)
        catch_up.warn_of_doubts(config)
        catch_up.warn_of_site_changes(archive, config)
        catch_up.process(archive)
        say(f"The records in {archive.path} are up to date.")
        catch_up.try_to_send(archive, config)
