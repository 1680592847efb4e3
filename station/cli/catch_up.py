"""What a command does after changing the archive: rebuild the records, then send them."""

from collections import Counter
from collections.abc import Iterable

from station.archive import (
    Archive,
    alerts,
    identity,
    locks,
    outbox,
    problems,
    recipes,
    site_changes,
)
from station.archive.extent import held_within
from station.archive.pending import STALE
from station.cli.terminal import progress, say, warn
from station.clock import SystemClock
from station.config import Config, doubts
from station.periods import ALWAYS, Period, Span
from station.publish import sender
from station.publish.answers import InfluxError
from station.rebuild import Step, helper, rebuild
from station.wording import plural


def adopt(archive: Archive, config: Config) -> None:
    """Have the records follow the station file. Call it inside `archive.writing()`."""
    changed, owner = recipes.adopt(archive, config.recipe), identity.owner(archive)
    if changed and owner and owner.station_file not in ("", str(config.path.resolve())):
        warn(
            f"{archive.path} belongs to {owner.station_file}, and its records are now rebuilt by "
            f"{config.path}. If that describes another station, give it a [site] name and an "
            f"[archive] path of its own, and run `station reprocess` with the first file."
        )
    for span in changed:
        start, end = map(config.site.calendar.iso, span)
        say(f"The configuration has changed for the records from {start} to {end}.")


def warn_of_doubts(config: Config) -> None:
    for doubt in doubts.about_records(config):
        warn(doubt)


def warn_of_site_changes(archive: Archive, config: Config) -> None:
    for change in site_changes.find(archive, config.recipe):
        warn(str(change))


def count_changes(steps: Iterable[Step], seconds: int) -> Counter[Period]:
    """Take the steps, which cover about `seconds`, behind a progress bar."""
    changed: Counter[Period] = Counter()
    months = set()
    with progress("Processing", seconds) as advance:
        for step in steps:
            changed.update(step.changed)
            if step.changed.get(Period.MONTH):
                months.add(step.month)
            advance(step.span.end - step.span.start)
    changed[Period.MONTH] = len(months)
    return changed


def describe(changed: Counter[Period]) -> str:
    return ", ".join(f"{changed[period]:,} {period}" for period in Period)


def process(archive: Archive, within: Span = ALWAYS) -> Counter[Period]:
    with archive.writing():
        alerts.note_history(archive)
    held = filter(None, (held_within(archive, span) for span in STALE.spans(archive, within)))
    seconds = sum(span.end - span.start for span in held)
    try:
        with helper.for_long_work(seconds) as second:
            return count_changes(rebuild(archive, within, helper=second), seconds)
    except KeyboardInterrupt:
        say("Interrupted. Nothing is lost: `station reprocess` or the daemon does the rest.")
        raise


def send(archive: Archive, config: Config, *, thorough: bool = False) -> int:
    """Send what is due, and leave the outcome for `station status`."""
    if config.influxdb is None:
        return 0
    sender.follow(archive, config)
    total = 0
    try:
        with progress("Sending to InfluxDB", outbox.backlog(archive)) as advance:
            for count in sender.send(archive, config, thorough=thorough):
                advance(count)
                total += count
    except InfluxError as error:
        _report(archive, problems.Problem(int(SystemClock().now()), str(error)))
        raise
    _report(archive, None)
    return total


def _report(archive: Archive, problem: problems.Problem | None) -> None:
    with archive.writing():
        if not locks.daemon_is_running(archive.path):  # else it speaks for itself
            problems.update(archive, {problems.INFLUXDB: problem})


def try_to_send(archive: Archive, config: Config) -> None:
    """The archive is the record, so a server that is down does not fail the command."""
    try:
        if total := send(archive, config):
            say(f"Sent {plural(total, 'record')} to InfluxDB.")
    except InfluxError as error:
        warn(
            f"{error}. The records are in the archive; `station run` or `station sync` sends them."
        )
