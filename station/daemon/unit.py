"""The shipped systemd unit, with one station's paths in it."""

import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from station.archive import backups
from station.config import Config
from station.config.examples import shipped
from station.daemon.folders import mount_points_for
from station.errors import StationError
from station.secrets import Secret

UNIT = "radiometer-station.service"
_STATE = Path("/var/lib/radiometer-station")
# Given a folder, its owner and mount points, it makes the folder if one of those is mounted. It
# runs as root, so it takes nothing from the station file and changes nothing that exists.
_MAKE_FOLDER = (
    "folder=$1 owner=$2; shift 2; umask 022; for disk; do "
    'if mountpoint -q "$disk" && ! test -e "$folder"; then '
    'mkdir -p -m 750 "$folder" && chown -h "$owner:" "$folder"; fi; done'
)


def folders_to_provide(config: Config) -> list[Path]:
    """Those that must exist before the service starts. systemd itself makes its state folder."""
    return [folder for folder in _writable(config) if folder != _STATE]


def _writable(config: Config) -> list[Path]:
    """The archive's folder, and that of the backups if it is elsewhere."""
    data, copies = config.archive_path.resolve().parent, backups.folder(config).resolve()
    return [data, copies] if config.backup and not copies.is_relative_to(data) else [data]


def unit_for(config: Config, user: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]{0,30}", user):
        raise StationError(f'--user: expected a name such as "station"; found "{user}"')
    file, (data, *copies) = config.path.absolute(), _writable(config)
    script = Path(sys.executable).with_name("station")
    program = [str(script)] if script.exists() else [sys.executable, "-m", "station"]
    arguments = [*program, "run", "-c", str(file).replace("$", "$$")]
    # A backup disk that is missing must not keep the station from starting.
    elsewhere = [f"-{folder}" for folder in copies]
    devices = [device for link in config.links for device in link.devices]
    tables = [config.influxdb, config.alerts, *(device.settings for device in devices)]
    credentials = sorted(set(_credentials(tables)))
    settings = {
        "Environment": [],
        "ExecStart": [_words(arguments)],
        "RequiresMountsFor": [_words([str(data)])],
        "ReadWritePaths": [_words([str(data), *elsewhere])],
        "User": [user],
        "LoadCredential": credentials or ["influxdb"],
    }
    if not data.is_relative_to(_STATE):
        settings |= {"StateDirectory": [], "StateDirectoryMode": []}
    used = [file, data, *copies, script, Path(sys.base_prefix), Path(__file__)]
    used += [Path(link.address) for link in config.links]
    if _any_within(used, "/home", "/root", "/run/user"):
        settings["ProtectHome"] = ["read-only"]
    if _any_within(used, "/tmp", "/var/tmp"):
        settings["PrivateTmp"] = ["no"]

    lines = ["# Written by `station init --systemd`. Keep changes of your own in `systemctl edit`."]
    for line in shipped("systemd", UNIT).decode().splitlines()[1:]:
        key = line.partition("=")[0]
        if key == "ExecStart":
            lines += [line for folder in copies for line in _making(folder, user)]
        lines += [f"{key}={value}" for value in settings[key]] if key in settings else [line]
    return "\n".join(lines) + "\n"


def _making(folder: Path, user: str) -> list[str]:
    """With "+" the command runs outside the sandbox, and with "-" its failure stops nothing."""
    words = _words(["sh", str(folder), user, *map(str, mount_points_for(folder))])
    command = f"/bin/sh -c '{_MAKE_FOLDER}' {words}".replace("$", "$$")
    return [
        "# ReadWritePaths= opens the backup folder only if it exists, so this makes it first.",
        f"ExecStartPre=-+{command}",
    ]


def _any_within(paths: Iterable[Path], *folders: str) -> bool:
    real = [form for path in paths if path.is_absolute() for form in (path, path.resolve())]
    return any(path.is_relative_to(folder) for path in real for folder in folders)


def _words(words: Iterable[str]) -> str:
    """Quoted as systemd.syntax(7) asks."""

    def quoted(word: str) -> str:
        if re.search(r'[\x00-\x1f\x7f"\\]', word):
            raise StationError(f"a unit cannot name {word!r}; choose a plainer path.")
        return (f'"{word}"' if re.search(r"[\s';]", word) else word).replace("%", "%%")

    return " ".join(map(quoted, words))


def _credentials(value: object) -> Iterator[str]:
    if isinstance(value, Secret) and (name := value.credential):
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
            raise StationError(f"credential {name!r}: expected only letters, digits, _, . and -")
        yield name
    elif isinstance(value, BaseModel):
        yield from _credentials(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _credentials(each)
