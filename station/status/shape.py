"""What `station status --json` prints. Times are ISO 8601 at the site's offset."""

from typing import Literal, TypedDict

State = Literal["ok", "warning", "critical"]


class Finding(TypedDict):
    """Something wrong. It is critical if minutes are being lost, or could be."""

    severity: State
    subject: str
    since: str | None
    message: str
    remedy: str | None  # None where the message says it


class Logger(TypedDict):
    name: str
    state: Literal["ok", "failing", "not_scanned"]
    since: str | None
    message: str | None


class Reading(TypedDict):
    value: float | None
    quality: str | None
    flags: list[str]


class Minute(TypedDict):
    start: str
    end: str
    start_unix: int
    age_seconds: int  # since its end
    simulated: bool
    readings: dict[str, Reading]


class Extent(TypedDict):
    start: str
    end: str


class OpenEvent(TypedDict):
    start: str
    kind: str
    instrument: str | None  # None for the whole station
    message: str


class DueCalibration(TypedDict):
    instrument: str
    due: str


class Copy(TypedDict):
    url: str
    backlog: int | None  # records to send; None until the archive follows this server
    error: str | None  # why it cannot be reached or written
    note: str | None  # what it has refused, or cannot do


class Disk(TypedDict):
    archive_bytes: int
    free_bytes: int
    total_bytes: int


class OtherBackups(TypedDict):
    """Backups in this station's folder that another station has made."""

    station: str
    count: int


class Status(TypedDict):
    station: str
    time: str
    state: State  # the worst of the problems
    problems: list[Finding]  # the worst first
    daemon_running: bool
    loggers: list[Logger]
    raw_data: Extent | None
    newest_minute: Minute | None
    open_events: list[OpenEvent]
    calibrations_due: list[DueCalibration]
    influxdb: Copy | None
    alerts_waiting: int
    disk: Disk
    newest_backup: str | None
    other_backups: list[OtherBackups]
