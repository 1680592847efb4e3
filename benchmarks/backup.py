"""Compact backups of 12 instruments measured live: their size, and what a daily one writes."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import towers
from benchmarks.measure import STATION, cost_of, show
from station.archive import Archive, backups, raw
from station.config import Config
from station.periods import DAY
from station.samples import Floats, from_scans

DAYS = 60
NOISE_MILLIVOLTS = 0.003  # 0.3 W/m² in each scan, as in the simulator
STEP_MILLIVOLTS = 15 / 32768
LOGGERS: dict[str, Callable[[Floats], Floats]] = {
    "A 16-bit module": lambda scans: np.round(scans / STEP_MILLIVOLTS) * STEP_MILLIVOLTS,
    "32-bit floats": lambda scans: scans.astype(np.float32).astype(float),
}


def measure(config: Config, digitise: Callable[[Floats], Floats], first: int, days: int) -> None:
    random = np.random.default_rng(first)
    with Archive(config.archive_path, write=True) as archive:
        for day in towers.days_of(config, days, first):
            minutes = []
            for s in day:
                start = np.repeat(s.start, 60)
                signal = np.interp(start + np.tile(np.arange(60), len(s)), s.start + 30, s.mean)
                scans = signal + random.normal(0, NOISE_MILLIVOLTS, len(start))
                minutes.append(from_scans(s.instrument, s.unit, start, digitise(scans), 60))
            with archive.writing():
                raw.store(archive, minutes)


def scheduled(config: Config, now: int) -> tuple[int, float]:
    """Make the daemon's kind of backup. Return the bytes that it adds, and its seconds."""

    def size() -> int:
        return sum(f.stat().st_size for f in backups.folder(config).rglob("*") if f.is_file())

    before, began = size(), time.perf_counter()
    with Archive(config.archive_path) as archive:
        backups.make_and_rotate(archive, config, now, kind=backups.BackupKind.INCREMENTAL)
    return size() - before, time.perf_counter() - began


def main() -> None:
    for name, digitise in LOGGERS.items():
        with tempfile.TemporaryDirectory() as scratch:
            config, end = towers.station(Path(scratch)), towers.FIRST_DAY + DAYS * DAY
            measure(config, digitise, towers.FIRST_DAY, DAYS)
            cost_of([*STATION, "reprocess", "-c", config.path], Path(scratch, "log"))
            whole, (size, seconds) = config.archive_path.stat().st_size, scheduled(config, end)
            show(f"{name}: the archive, for a year", f"{whole / DAYS * 365 / 1e6:.0f} MB")
            show("  a compact backup", f"{size / DAYS * 365 / 1e6:.0f} MB, 1/{whole / size:.1f}")
            show(f"  the first one, of {DAYS} days", f"{seconds:.1f} s")
            measure(config, digitise, end, 1)
            size, seconds = scheduled(config, end + DAY)
            show("  the next day's", f"{size / 1e3:.0f} kB, {seconds:.1f} s")


if __name__ == "__main__":
    main()
