"""The example tower under the simulator's sky, as a station file, raw samples or a table."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from station.archive import Archive, raw
from station.config import Config, load
from station.flags import RawStatus
from station.periods import ALL_TIME, DAY, Span
from station.samples import Samples
from station.simulate.tower import SimulatedTower

EXAMPLE = Path(__file__).parents[1] / "config/tower.toml"
FIRST_DAY = 1420095600  # 2015-01-01 at the tower


def station(
    folder: Path, instruments: int = 12, gains: Mapping[str, float] = {}, **tables: Any
) -> Config:
    """Write the tower's first instruments, with the sensitivities multiplied by `gains`."""
    file = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    file.pop("web", None)
    file["instruments"] = dict(list(file["instruments"].items())[:instruments])
    for name, instrument in file["instruments"].items():
        for calibration in instrument["calibrations"]:
            calibration["sensitivity"] *= gains.get(name, 1)
    folder.mkdir(exist_ok=True)
    (folder / "station.toml").write_text(tomli_w.dumps(file | tables), encoding="utf-8")
    return load(folder / "station.toml")


def days_of(config: Config, days: int, first: int = FIRST_DAY) -> Iterator[list[Samples]]:
    tower = SimulatedTower(config.recipe, seed=0)
    for day in range(first, first + days * DAY, DAY):
        yield tower.minutes(Span(day, day + DAY))


def store_as_scanned(
    config: Config, days: int, first: int = FIRST_DAY, until: int = ALL_TIME.end
) -> None:
    """Store raw minutes with the five statistics that a live station keeps, unprocessed."""
    with Archive(config.archive_path, write=True) as archive:
        for day in days_of(config, days, first):
            with archive.writing():
                raw.store(
                    archive, [_as_scanned(s).select(s.start + s.seconds <= until) for s in day]
                )


def _as_scanned(s: Samples) -> Samples:
    spread, status = np.abs(np.gradient(s.mean)), s.status & ~int(RawStatus.SIMULATED)
    statistics = s.mean - spread, s.mean + spread, spread / 2, np.full(len(s), 60.0)
    return Samples(s.instrument, s.unit, s.seconds, s.start, s.mean, status, *statistics)


def frames(config: Config, days: int) -> Iterator[pd.DataFrame]:
    """Yield each day's signals, indexed by the end of their minute."""
    for day in days_of(config, days):
        ends = pd.to_datetime(day[0].start + day[0].seconds, unit="s", utc=True)
        yield pd.DataFrame({s.instrument: s.mean for s in day}, index=ends.rename("time"))


def write_table(config: Config, days: int, path: Path) -> Path:
    with path.open("w") as file:
        for number, frame in enumerate(frames(config, days)):
            frame.round(5).to_csv(file, header=number == 0)
    return path
