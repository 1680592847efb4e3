"""The steps that commands share after changing the archive: rebuild the records, then sync them."""

from collections import Counter
from collections.abc import Iterable
from contextlib import nullcontext

from station.archive import Archive, alerts, identity, locks, problems, recipes, sync_state
from station.archive.extent import sample_span
from station.archive.pending import STALE
from station.cli.terminal import progress, say, warn
from station.clock import SystemClock
from station.config import Config, warnings
from station.influx import sync
from station.influx.errors import InfluxError
from station.periods import ALL_TIME, Period, Span
from station.rebuild import RebuildStep, rebuild
from station.wording import plural
from station.worker import WorkerProcess, start_if_worthwhile


def adopt_config(archive: Archive, config: Config) -> None:
    """Store the station file's recipe and say what changes. Call it inside `archive.writing()`."""
    if is_upgrade := recipes.has_older_rules(archive):
        say("An earlier release made the records, so they are all rebuilt.")
    changed, owner = recipes.adopt(archive, config.recipe), identity.owner(archive)
    if changed and owner and owner.station_file not in ("", str(config.path.resolve())):
        warn(
            f"{archive.path} belongs to {owner.station_file}, but its records are now being "
            f"rebuilt with {config.path}. If that file describes another station, give it its own "
            "[site] name and [archive] path, and then run `station reprocess` with the first file."
        )
    for span in [] if is_upgrade else changed:
        start, end = map(config.site.calendar.iso, span)
        say(f"The configuration has changed for the records from {start} to {end}.")


def warn_of_config(config: Config) -> None:
    """Print warnings about settings that are valid but may give poor records."""
    for warning in warnings.record_warnings(config):
        warn(warning)


def warn_of_site_changes(archive: Archive, config: Config) -> None:
    """Print a warning for each unaccepted change that rewrites or hides history."""
    for change in recipes.find_site_changes(archive, config.recipe):
        warn(str(change))


def count_changes(steps: Iterable[RebuildStep], seconds: int) -> Counter[Period]:
    """Run the steps, which cover about `seconds`, with a progress bar, and count changes."""
    changed: Counter[Period] = Counter()
    months, reflagged = set(), 0
    with progress("Processing", seconds) as advance:
        for step in steps:
            if step.is_reflag:  # counted apart, because it may change a record a second time
                reflagged += sum(step.changed.values()) - step.changed.get(Period.MONTH, 0)
                continue
            changed.update(step.changed)
            if step.changed.get(Period.MONTH):
                months.add(step.month)
            advance(step.span.end - step.span.start)
    if reflagged:
        say(f"The flags of {plural(reflagged, 'record')} were updated to match the events.")
    changed[Period.MONTH] = len(months)
    return changed


def describe_changes(changed: Counter[Period]) -> str:
    """Format the numbers of changed records, such as "60 1min, 4 15min, 1 hour"."""
    return ", ".join(f"{changed[period]:,} {period}" for period in Period)


def rebuild_stale(
    archive: Archive, within: Span = ALL_TIME, worker: WorkerProcess | None = None
) -> Counter[Period]:
    """Rebuild the stale records without raising alerts, and count those that changed.

    Unless it is given a `worker`, it starts one if that is worthwhile.
    """
    with archive.writing():
        alerts.mark_stale_as_history(archive)
    spans = filter(None, (sample_span(archive, span) for span in STALE.spans(archive, within)))
    seconds = sum(span.end - span.start for span in spans)
    try:
        started = nullcontext(worker) if worker else start_if_worthwhile(seconds)
        with archive.bulk_writing(), started as process:
            return count_changes(rebuild(archive, within, worker=process), seconds)
    except KeyboardInterrupt:
        say(
            "Interrupted. Nothing is lost, and `station reprocess` or the daemon will finish the "
            "work."
        )
        raise


def sync_influx(archive: Archive, config: Config, *, thorough: bool = False) -> int:
    """Send what is due, store the outcome for `station status`, and return the count."""
    if config.influxdb is None:
        return 0
    sync.select_target(archive, config)
    total = 0
    try:
        with progress("Sending to InfluxDB", sync_state.backlog(archive)) as advance:
            for count in sync.send_pending(archive, config, thorough=thorough):
                advance(count)
                total += count
    except InfluxError as error:
        _store_influx_problem(archive, problems.Problem(int(SystemClock().now()), str(error)))
        raise
    _store_influx_problem(archive, None)
    return total


def _store_influx_problem(archive: Archive, problem: problems.Problem | None) -> None:
    with archive.writing():
        if not locks.daemon_is_running(archive.path):  # a running daemon reports its own errors
            problems.update(archive, {problems.INFLUXDB: problem})


def try_sync_influx(archive: Archive, config: Config) -> None:
    """Call `sync_influx`, but only warn if it fails, since the archive has the data."""
    try:
        if total := sync_influx(archive, config):
            say(f"Sent {plural(total, 'record')} to InfluxDB.")
    except InfluxError as error:
        warn(
            f"{error}. The records are safe in the archive, and `station run` or `station sync` "
            "will send them."
        )
