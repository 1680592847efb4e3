"""The command `station reprocess`."""

from contextlib import ExitStack
from typing import Annotated

import typer

from station.cli import options as opt
from station.cli.terminal import say, start_logging, warn
from station.periods import ALL_TIME, Span

app = typer.Typer()


@app.command()
def reprocess(
    config_file: opt.ConfigFile = opt.STATION_FILE,
    start: opt.From = None,
    end: opt.To = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count the records that would change.")
    ] = False,
) -> None:
    """Rebuild the records from the raw samples, using the current station file."""
    from station.archive import locks, open_archive, recipes
    from station.archive.extent import sample_span
    from station.archive.pending import STALE
    from station.config import load
    from station.worker import start_if_worthwhile

    start_logging()
    config = load(config_file)
    span = opt.span_of(start, end, config.site.calendar)
    with open_archive(config, write=not dry_run, create=False) as archive, ExitStack() as stack:
        sampled = (not dry_run and sample_span(archive, span)) or Span(0, 0)
        # It starts first, so that it loads its libraries while this process does.
        worker = stack.enter_context(start_if_worthwhile(sampled.end - sampled.start))
        from station.cli import processing
        from station.cli.status import warn_if_outdated
        from station.rebuild import preview

        processing.warn_of_config(config)
        processing.warn_of_site_changes(archive, config)
        if recipes.has_older_rules(archive) or recipes.needs_new_tables(archive, config.recipe):
            say(
                "The rules, columns or periods of the records have changed, so all records must "
                "be rebuilt."
            )
            span = ALL_TIME
            if dry_run:
                return
        if not (covered := sample_span(archive, span)):
            warn("the archive has no raw samples in that span.")
        if dry_run and covered:
            with archive.reading():
                steps = preview(archive, config.recipe, covered)
                changed = processing.count_changes(steps, covered.end - covered.start)
            say(f"Records that would change: {processing.describe_changes(changed)}.")
        elif not dry_run:
            with archive.writing():
                processing.adopt_config(archive, config)
                if covered:
                    STALE.add(archive, covered)
            changed = processing.rebuild_stale(archive, span, worker)
            stack.close()
            say(f"Records changed: {processing.describe_changes(changed)}.")
            if locks.daemon_is_running(archive.path):
                say(
                    "The running daemon may have rebuilt some records too, which are not counted "
                    "here."
                )
            processing.try_sync_influx(archive, config)
            warn_if_outdated(archive, config, ALL_TIME)
