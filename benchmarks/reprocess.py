"""`station reprocess` of 8 instruments after their sensitivities changed, beside plain scripts.

Usage: python -m benchmarks.reprocess [YEARS], the length of the long run; 1 leaves it out.
"""

import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks import towers
from benchmarks.measure import STATION, Cost, cost_of, show
from benchmarks.stages import show_stages
from station.config import Config

INSTRUMENTS = 8
ROUNDS = 3
PLAIN_SCRIPT = Path(__file__).parent / "peers/plain_script.py"
SCRIPTS = ("lean", "full")


def processed(folder: Path, days: int) -> Config:
    config = towers.station(folder, INSTRUMENTS)
    towers.store_as_scanned(config, days)
    reprocessing(config, 1)
    return config


def with_gains(config: Config, gain: float, **extra: float) -> Path:
    """Multiply every sensitivity by `gain`, and those that are named by a further factor."""
    gains = {name: gain * extra.get(name, 1) for name in config.instruments}
    return towers.station(config.path.parent, INSTRUMENTS, gains).path


def reprocessing(config: Config, gain: float, **extra: float) -> Cost:
    path = with_gains(config, gain, **extra)
    return cost_of([*STATION, "reprocess", "-c", path], path.with_name("log"))


def script_command(folder: Path, days: int) -> list[object]:
    config, database = towers.station(folder, INSTRUMENTS), folder / "plain.sqlite"
    with closing(sqlite3.connect(database)) as connection:
        for frame in towers.frames(config, days):
            seconds = frame.index.as_unit("s").astype(int)
            frame.set_axis(seconds).to_sql("raw", connection, if_exists="append")
    return [sys.executable, PLAIN_SCRIPT, config.path, database]


def median(costs: list[Cost]) -> Cost:
    return sorted(costs)[len(costs) // 2]


def one_year(folder: Path) -> Cost:
    """The programs take turns, because a shared machine's speed drifts."""
    config, script = processed(folder / "year", 365), script_command(folder / "peer", 365)
    own, peers = [], {name: [] for name in SCRIPTS}
    for number in range(ROUNDS):
        own.append(reprocessing(config, gain := 1.01 + number / 1000))
        for name, costs in peers.items():
            costs.append(cost_of([*script, name], folder / "log"))
    show("station reprocess, a year", year := median(own))
    for name, costs in peers.items():
        show(f"The {name} script, a year", peer := median(costs))
        ratios = sorted(b.seconds / a.seconds for a, b in zip(own, costs, strict=True))
        show("  the station's speed over the script's", ", ".join(f"{r:.2f}" for r in ratios))
        show("  the station's share of its memory", f"{year.mib / peer.mib:.2f}")
    show("Only a tilted instrument changed", reprocessing(config, gain, south=1.005))
    show_stages(with_gains(config, 1), "reprocess")
    reprocessing(config, 1, ghi=1.15)
    show("GHI corrected by 15%, which ends a year's event", mended := reprocessing(config, 1))
    show("", next(line for line in mended.output.splitlines() if "flags" in line))
    return year


def main(years: int = 10) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        year = one_year(Path(scratch))
        if years == 1:
            return
        ten = reprocessing(processed(Path(scratch, "ten"), round(365.25 * years)), 1.01)
        show(f"station reprocess, {years} years", ten)
        show("  times a year's time", f"{ten.seconds / year.seconds:.1f}")
        show("  times a year's memory", f"{ten.mib / year.mib:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
