"""Reading the station's health from the archive, the disk and the daemon."""

import shutil
from collections.abc import Mapping
from contextlib import suppress

from station.archive import (
    Archive,
    ArchiveError,
    alerts,
    backups,
    disk,
    events,
    identity,
    locks,
    open_archive,
    outbox,
    problems,
    recipes,
    site_changes,
    views,
)
from station.archive.errors import OtherStationError
from station.archive.extent import held_within, newest_end
from station.archive.problems import Problem
from station.config import Config
from station.config.columns import measured
from station.periods import ALWAYS, Period, Span
from station.status import judge, live
from station.status.records import outdated
from station.status.shape import Copy, Disk, Logger, Minute, Reading, Status


def read_status(config: Config, now: float) -> Status:
    """It changes nothing. An archive that cannot be read is a problem in the result."""
    path, iso = config.archive_path, config.site.calendar.iso
    running = locks.daemon_is_running(path)
    status = Status(
        station=config.site.name,
        time=iso(now),
        state="ok",
        problems=[],
        daemon_running=running,
        loggers=[],
        raw_data=None,
        newest_minute=None,
        open_events=[],
        calibrations_due=[
            {"instrument": name, "due": due.isoformat()}
            for name, due in config.recipe.overdue(now).items()
        ],
        influxdb=None,
        alerts_waiting=0,
        disk=_disk(config),
        newest_backup=None,
        other_backups=[],
    )
    if config.influxdb:
        status["influxdb"] = Copy(url=config.influxdb.url, backlog=None, error=None, note=None)
    reported: dict[str, Problem | None] = {}
    past: list[identity.Identity] = []
    if path.exists():
        try:
            with open_archive(config) as archive, archive.reading():
                past = identity.history(archive)
                reported |= problems.read(archive)
                _read_archive(status, archive, config, now)
        except OtherStationError as error:  # so is its daemon, and all else that lies beside it
            found = judge.finding("critical", problems.ARCHIVE, str(error))
            status["disk"]["archive_bytes"] = 0
            status["loggers"] = _loggers(config, {}, running=False)
            return {**status, "state": "critical", "problems": [found], "daemon_running": False}
        except ArchiveError as error:
            status["problems"].append(judge.finding("critical", problems.ARCHIVE, str(error)))
    if running:
        reported |= live.ask(path)
    else:  # what a daemon last saw says nothing about the present, but a refusal by InfluxDB may
        reported = {problems.INFLUXDB: reported.get(problems.INFLUXDB)}
    if status["influxdb"] is None:
        reported.pop(problems.INFLUXDB, None)
    elif refusal := reported.get(problems.INFLUXDB):
        status["influxdb"]["error"] = refusal.message
    status["loggers"] = _loggers(config, reported, running)
    copies = backups.existing(config, past)
    if own := [each.made for each in copies if each.is_own]:
        status["newest_backup"] = iso(max(own))
    for name, count in backups.of_others(copies).items():
        status["other_backups"].append({"station": name, "count": count})
    return judge.judged(status, config, reported, copies, now)


def _read_archive(status: Status, archive: Archive, config: Config, now: float) -> None:
    iso = config.site.calendar.iso
    so_far = Span(ALWAYS.start, newest_end(archive) or ALWAYS.end)
    if held := held_within(archive, so_far):
        status["raw_data"] = {"start": iso(held.start), "end": iso(held.end)}
    status["newest_minute"] = _newest_minute(archive, so_far, now)
    status["open_events"] = [
        {
            "start": iso(e.start),
            "kind": e.kind.value,
            "instrument": e.instrument or None,
            "message": e.message,
        }
        for e in events.still_open(archive)
    ]
    if status["influxdb"] and outbox.target(archive) == config.influx_target:
        status["influxdb"]["backlog"] = outbox.backlog(archive)
        if refusal := outbox.refusal(archive):
            status["influxdb"]["note"] = refusal.message
            if refusal.is_fault:
                status["problems"].append(judge.finding("warning", "influxdb", refusal.message))
    status["alerts_waiting"] = alerts.backlog(archive)
    if message := outdated(archive, config, ALWAYS):
        status["problems"].append(judge.finding("warning", "records", f"those {message}"))
    for change in site_changes.find(archive, config.recipe):
        status["problems"].append(judge.finding("warning", *change))


def _newest_minute(archive: Archive, within: Span, now: float) -> Minute | None:
    if (recipe := recipes.current(archive)) is None:
        return None
    for record in views.newest(archive, Period.MINUTE, within):
        readings = {
            name: Reading(
                value=record[name],
                quality=record[f"{name}_quality"],
                flags=(record[f"{name}_flags"] or "").split(),
            )
            for name in measured(recipe)
        }
        return Minute(
            start=record["start"],
            end=record["end"],
            start_unix=record["start_unix"],
            age_seconds=int(now) - record["end_unix"],
            simulated=bool(record["simulated"]),
            readings=readings,
        )
    return None


def _loggers(config: Config, reported: Mapping[str, Problem | None], running: bool) -> list[Logger]:
    loggers = []
    for name in dict.fromkeys(config.recipe.loggers.values()):
        logger = Logger(
            name=name, state="ok" if running else "not_scanned", since=None, message=None
        )
        if problem := reported.get(problems.of_logger(name)):
            logger["state"], logger["message"] = "failing", problem.message
            logger["since"] = config.site.calendar.iso(problem.since)
        loggers.append(logger)
    return loggers


def _disk(config: Config) -> Disk:
    path = config.archive_path
    usage = shutil.disk_usage(next(place for place in (path, *path.parents) if place.exists()))
    size = 0
    for file in (path, disk.beside(path, "wal")):
        with suppress(FileNotFoundError):  # the log comes and goes with its last reader
            size += file.stat().st_size
    return Disk(archive_bytes=size, free_bytes=usage.free, total_bytes=usage.total)
