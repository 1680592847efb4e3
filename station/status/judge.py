"""Deciding what in a station's state is a problem, and how grave."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

from station.archive import backups, damage, locks, problems
from station.archive.problems import Problem
from station.config import Config, load
from station.periods import ALWAYS, MINUTE
from station.status.shape import Finding, State, Status

LATE_SECONDS = 5 * MINUTE
# A year of a large tower, and a month.
LOW_DISK_BYTES, FULL_DISK_BYTES = 500e6, 50e6


def finding(
    severity: State, subject: str, message: str, remedy: str | None = None, since: str | None = None
) -> Finding:
    return Finding(severity=severity, subject=subject, since=since, message=message, remedy=remedy)


def judged(
    status: Status,
    config: Config,
    reported: Mapping[str, Problem | None],
    copies: Sequence[backups.BackupFile],
    now: float,
) -> Status:
    """`status` with all of its problems, and its state."""
    found = [*status["problems"], *_reported(config, reported)]
    found += _measuring(status, config, now, explained=any(map(_is_critical, found)))
    found += list(_damage(config)) or _lost_history(status, config, copies)
    found += _upkeep(status)
    found.sort(key=lambda each: not _is_critical(each))
    return {**status, "problems": found, "state": found[0]["severity"] if found else "ok"}


def _is_critical(found: Finding) -> bool:
    return found["severity"] == "critical"


def _reported(config: Config, reported: Mapping[str, Problem | None]) -> Iterator[Finding]:
    for subject, problem in reported.items():
        if problem:
            is_logger = subject.startswith(problems.of_logger(""))
            yield finding(
                "critical" if problems.loses_minutes(subject) else "warning",
                subject,
                problem.message,
                "Check its power and cable; `station check` tries it." if is_logger else None,
                config.site.calendar.iso(problem.since),
            )


def _measuring(status: Status, config: Config, now: float, explained: bool) -> Iterator[Finding]:
    """A station that only imports files needs no daemon, and its data may be of any age."""
    if not config.recipe.loggers:
        return
    if not status["daemon_running"]:
        remedy = "Start it: `systemctl start radiometer-station`, or `station run`."
        yield finding("critical", "daemon", "not running, so nothing is measured", remedy)
        return
    newest = locks.daemon_started(config.archive_path)
    if status["raw_data"]:
        newest = max(newest, datetime.fromisoformat(status["raw_data"]["end"]).timestamp())
    if now - newest > LATE_SECONDS and not explained and _is_scanned(config):
        yield finding(
            "critical",
            "daemon",
            f"running, but it has stored nothing for {timedelta(seconds=int(now - newest))}",
            "Read its log: `journalctl -u radiometer-station`.",
        )


def _is_scanned(config: Config) -> bool:
    """A logger's own rows may come hourly or daily, and a silence of theirs becomes an event."""
    links = config.links or load(config.path).links  # `station status` starts without them
    return any(link.driver.kind != "rows" for link in links)


def _damage(config: Config) -> Iterator[Finding]:
    for path, when in damage.set_aside_before(config.archive_path).items():
        yield finding(
            "warning",
            problems.DAMAGED,
            f"set aside as {path}",
            "Run `station restore` on the newest backup and on this file, then move it elsewhere.",
            config.site.calendar.iso(when),
        )


def _lost_history(
    status: Status, config: Config, copies: Sequence[backups.BackupFile]
) -> Iterator[Finding]:
    """An archive that was deleted or emptied starts again, and would look well."""
    if any(each["subject"] == problems.ARCHIVE for each in status["problems"]):
        return  # what it holds is not known
    held = status["raw_data"]
    start = int(datetime.fromisoformat(held["start"]).timestamp()) if held else ALWAYS.end
    if found := backups.reaching_before(copies, config, start):
        path, begins = found.path, found.begins
        yield finding(
            "warning",
            problems.HISTORY,
            f"{path} goes back to {config.site.calendar.iso(begins)}; the archive does not",
            "Run `station restore` on it, or move it elsewhere if its samples are not wanted.",
        )


def _upkeep(status: Status) -> Iterator[Finding]:
    if (free := status["disk"]["free_bytes"]) < LOW_DISK_BYTES:
        yield finding(
            "critical" if free < FULL_DISK_BYTES else "warning",
            problems.DISK,
            f"only {free / 1e6:,.0f} MB free",
            "Free some space, or move the archive to a larger disk.",
        )
    if (copy := status["influxdb"]) and copy["backlog"] is None and status["raw_data"]:
        remedy = "Reload the daemon." if status["daemon_running"] else "Run `station sync`."
        yield finding("warning", problems.INFLUXDB, "not being kept level yet", remedy)
    for event in status["open_events"]:
        subject = f"event {event['kind']} {event['instrument'] or ''}".rstrip()
        yield finding("warning", subject, event["message"], since=event["start"])
    for each in status["calibrations_due"]:
        yield finding(
            "warning",
            f"calibration {each['instrument']}",
            "past due",
            "Have it calibrated, and add the new entry to the station file.",
            each["due"],
        )
