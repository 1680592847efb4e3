"""Builders and runners that the tests share."""

import csv
import io
import json
import os
import random
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from typer.main import get_command

from station.archive import open_archive, raw, recipes
from station.cli import app_for, main
from station.config import load
from station.periods import DAY, Period, Span
from station.rebuild import rebuild
from station.samples import from_means
from station.simulate.tower import SimulatedTower

ROOT = Path(__file__).parents[1]
LYNGBY = {
    "name": "lyngby",
    "latitude": 55.79064,
    "longitude": 12.52505,
    "elevation": 50,
    "utc_offset": "+01:00",
}
ROLES = {"ghi": "global", "dni": "direct", "dhi": "diffuse", "up": "reflected"}


def need(present, what):
    """Skip a test that cannot get what it needs, except under CI, where that is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def measured_folder():
    return Path(os.environ.get("STATION_TEST_DATA", ROOT.parent / "shared" / "data"))


def measured_file(name):
    path = measured_folder() / name
    need(path.exists(), f"the measured file {name}; set STATION_TEST_DATA to its folder")
    return path


def field_file(name):
    """A file of the folder `field`, which lies beside that of the measured files."""
    return measured_file(f"../field/{name}")


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def in_watts(*names):
    return {name: {"role": ROLES[name], "unit": "W/m2"} for name in names}


def plane(tilt, azimuth, **more):
    return {"role": "tilted", "unit": "W/m2", "tilt": tilt, "azimuth": azimuth, **more}


def in_millivolts(role, calibrations, **more):
    entries = [{"from": since, "sensitivity": value} for since, value in calibrations.items()]
    return {"role": role, "unit": "mV", "calibrations": entries, **more}


def wired(instruments, link="tcp://127.0.0.1:5020", **settings):
    """The tables of a station whose instruments are all on one Modbus logger."""
    on_logger = {
        name: {**keys, "logger": "tower", "channel": {"register": 2 * i, "word_order": "CDAB"}}
        for i, (name, keys) in enumerate(instruments.items())
    }
    loggers = {"tower": {"driver": "modbus", "link": link, **settings}}
    return {"instruments": on_logger, "loggers": loggers}


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_toml(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


@dataclass
class Result:
    code: int
    out: str
    err: str


@cache
def _program(name):
    """Typer takes longer to build a command's parser than most commands take to run."""
    return get_command(app_for(name))


def command(*arguments):
    """Run `station` in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["station", *map(str, arguments)]),
        patch("station.cli.app_for", _program),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return Result(ended.value.code, out.getvalue(), err.getvalue())


class Station:
    """A station file and its archive, in a folder."""

    def __init__(self, folder, instruments, site=LYNGBY, **tables):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.path = folder, folder / "station.toml"
        self.archive_path = folder / "archive.sqlite"
        self.tables = {"site": site, "instruments": instruments, **tables}
        self.edit()

    def edit(self, **tables):
        self.tables |= tables
        lines = [f"{key} = {as_toml(value)}\n" for key, value in self.tables.items() if value]
        self.path.write_text("".join(lines), encoding="utf-8")

    @property
    def config(self):
        return load(self.path)

    def run(self, name, *arguments, code=0):
        result = command(name, "-c", self.path, *arguments)
        assert code is None or result.code == code, result.err
        return result

    def export(self, period, *arguments):
        return list(
            csv.DictReader(io.StringIO(self.run("export", "--period", period, *arguments).out))
        )

    @contextmanager
    def archive(self):
        with open_archive(self.config, write=True) as archive:
            with archive.writing():
                recipes.adopt(archive, self.config.recipe)
            yield archive

    def samples(self, start, seconds=60, **values):
        """Consecutive samples from an ISO time. None is a gap, and NaN a flagged one."""
        instruments, made = self.config.instruments, []
        for name, series in values.items():
            starts = at(start) + seconds * np.arange(len(series))
            present = np.array([value is not None for value in series])
            means = np.array(series, dtype=float)
            made.append(
                from_means(name, instruments[name].unit, seconds, starts, means).select(present)
            )
        return made

    def add(self, start, seconds=60, **values):
        """Store samples and process them."""
        with self.archive() as archive:
            with archive.writing():
                raw.store(archive, self.samples(start, seconds, **values))
            list(rebuild(archive))
        return self

    def simulate(self, first_day, days, faults=()):
        """Store whole days of the simulated sky, and process them."""
        tower = SimulatedTower(self.config.recipe, 0, faults)
        first = at(f"{first_day}T00:00{self.config.site.utc_offset}")
        with self.archive() as archive:
            with archive.writing():
                for day in range(first, first + days * DAY, DAY):
                    raw.store(archive, tower.minutes(Span(day, day + DAY)))
            list(rebuild(archive))
        return self

    def sql(self, query, *parameters):
        """Query the archive as an operator does: plain SQLite, with none of the station's code."""
        with closing(sqlite3.connect(f"{self.archive_path.as_uri()}?mode=ro", uri=True)) as db:
            rows = db.execute(query, parameters)
            # sqlite3.Row would search the hundreds of names for every cell.
            names = [name for name, *_ in rows.description or ()]
            return [dict(zip(names, row, strict=True)) for row in rows]

    def records(self, period):
        return self.sql(f"SELECT * FROM records_{period} ORDER BY start_unix")

    def all_records(self):
        return {period: self.records(period) for period in Period}

    @contextmanager
    def process(self, name, *arguments):
        with running(self.folder / f"{name}.log", name, "-c", self.path, *arguments) as process:
            yield process


@contextmanager
def running(log, *arguments):
    """`station` as a process, with `.log()` giving what it has printed."""
    with log.open("w") as output:
        line = [sys.executable, "-m", "station", *map(str, arguments)]
        process = subprocess.Popen(line, stdout=output, stderr=output, cwd=log.parent)
    process.log = log.read_text
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        print(process.log())


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return result


_ports = random.SystemRandom()  # forked processes must not draw the same ports


def free_port():
    """A port below those that the kernel hands out, so that no connection takes it meanwhile."""
    while True:
        with (
            suppress(OSError),
            socket.create_server(("127.0.0.1", _ports.randrange(10000, 32000))) as server,
        ):
            return server.getsockname()[1]
