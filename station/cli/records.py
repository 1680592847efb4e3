"""`station reprocess`, `station export` and `station sync`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from station.cli import options as opt
from station.cli.terminal import plural, say, start_logging, warn
from station.errors import StationError
from station.periods import ALWAYS, Period


class Format(StrEnum):
    CSV = "csv"


def reprocess(
    config_file: opt.ConfigFile = opt.STATION_FILE,
    start: opt.From = None,
    end: opt.To = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the records that would change.")
    ] = False,
) -> None:
    """Rebuild records from the raw samples, by the station file as it is now."""
    from station.archive import Archive, recipes
    from station.archive.extent import held_within
    from station.archive.pending import STALE
    from station.cli import catch_up
    from station.cli.status import warn_if_outdated
    from station.config import load
    from station.rebuild import preview

    start_logging()
    config = load(config_file)
    span = opt.span_of(start, end, config.site.calendar)
    catch_up.warn_of_doubts(config)
    with Archive(config.archive_path, write=not dry_run, create=False) as archive:
        if recipes.starts_afresh(archive, config.recipe):
            say("The records' columns or periods change, so all of them are made anew.")
            span = ALWAYS
            if dry_run:
                return
        if not (held := held_within(archive, span)):
            warn("the archive has no raw samples in that span.")
        if dry_run and held:
            with archive.reading():
                steps = preview(archive, config.recipe, held)
                changed = catch_up.count_changes(steps, held.end - held.start)
            say(f"Records that would change: {catch_up.describe(changed)}.")
        elif not dry_run:
            with archive.writing():
                catch_up.adopt(archive, config)
                if held:
                    STALE.add(archive, held)
            say(f"Records changed: {catch_up.describe(catch_up.process(archive, span))}.")
            catch_up.try_to_send(archive, config)
            warn_if_outdated(archive, config, ALWAYS)


def export(
    config_file: opt.ConfigFile = opt.STATION_FILE,
    period: Annotated[Period, typer.Option(help="Which records.")] = Period.MINUTE,
    start: opt.From = None,
    end: opt.To = None,
    _: Annotated[Format, typer.Option("--format", help="How to write them.")] = Format.CSV,
) -> None:
    """Write the records that start between --from and --to, by default all, to standard output."""
    from station.archive import Archive, recipes
    from station.cli.status import warn_if_outdated
    from station.config import load
    from station.files.export import write_csv

    config = load(config_file)
    calendar = config.site.calendar
    span = opt.span_of(start, end, calendar)
    with Archive(config.archive_path) as archive:
        recipes.in_force(archive)
        warn_if_outdated(archive, config, calendar.widen(span, period))
        if not write_csv(archive, period, span, sys.stdout):
            where = "in the archive" if span == ALWAYS else "that starts in that span"
            warn(f"there is no {period} record {where}; try a longer --period.")


def sync(
    config_file: opt.ConfigFile = opt.STATION_FILE,
    everything: Annotated[
        bool, typer.Option("--all", help="Replace the whole copy, not only what is due.")
    ] = False,
) -> None:
    """Bring InfluxDB level with the archive, then exit."""
    from station.archive import Archive, outbox
    from station.cli import catch_up
    from station.config import load

    start_logging()
    config = load(config_file)
    if config.influxdb is None:
        raise StationError(f"{config_file}: there is no [influxdb] table, so nowhere to send to.")
    with Archive(config.archive_path, write=True, create=False) as archive:
        with archive.writing():
            catch_up.adopt(archive, config)
            if everything:
                outbox.replace_all(archive)
        catch_up.process(archive)
        say(
            f"Sent {plural(catch_up.send(archive, config), 'record')} to InfluxDB; none is waiting."
        )
