"""The scans of minutes that an imported file holds only part of, kept for the next file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from station.archive.database import Archive
from station.periods import MINUTE
from station.samples import Floats, Ints, Mask, Samples, from_scans

_OWN = "minute BETWEEN ? AND ? AND instrument = ? AND unit = ?"
_INSERT = "INSERT OR REPLACE INTO raw_scans VALUES (?, ?, ?, ?, ?)"


@dataclass(frozen=True)
class Scans:
    """One instrument's rows that are shorter than a minute, in order and without repeats."""

    instrument: str
    unit: str
    seconds: int
    instant: Ints  # the middle of each
    value: Floats

    @property
    def minute(self) -> Ints:
        return self.instant // MINUTE * MINUTE

    def select(self, which: Mask | Ints) -> "Scans":
        return replace(self, instant=self.instant[which], value=self.value[which])

    def united(self, other: "Scans") -> "Scans":
        """These, and the other's at the instants that these lack."""
        instant, first = np.unique(np.append(self.instant, other.instant), return_index=True)
        return replace(self, instant=instant, value=np.append(self.value, other.value)[first])

    def minutes(self) -> Samples:
        return from_scans(
            self.instrument, self.unit, self.minute, self.value, MINUTE / self.seconds
        )


def read(archive: Archive, like: Scans) -> Scans:
    """The scans that are kept of the same instrument in the same minutes."""
    rows = archive.rows(
        f"SELECT instant, value FROM raw_scans WHERE {_OWN} ORDER BY instant",
        [int(like.minute[0]), int(like.minute[-1]), like.instrument, like.unit],
    )
    instant, value = np.array(rows, dtype=float).reshape(-1, 2).T
    held = replace(like, instant=instant.astype(np.int64), value=value)
    return held.select(np.isin(held.minute, like.minute))


def write(archive: Archive, scans: Scans) -> None:
    rows = zip(scans.minute.tolist(), scans.instant.tolist(), scans.value.tolist(), strict=True)
    archive.run_many(
        _INSERT,
        [(minute, scans.instrument, scans.unit, instant, value) for minute, instant, value in rows],
    )


def remove(archive: Archive, scans: Scans) -> None:
    """Forget all that is kept of these minutes."""
    archive.run_many(
        f"DELETE FROM raw_scans WHERE {_OWN}",
        [(m, m, scans.instrument, scans.unit) for m in np.unique(scans.minute).tolist()],
    )


def read_all(archive: Archive) -> list[Any]:
    return archive.rows("SELECT minute, instrument, unit, instant, value FROM raw_scans")


def merge(archive: Archive, restored: Iterable[Any]) -> None:
    """Once samples are restored, have each minute keep the scans that its sample was made from."""
    own, theirs = _by_minute(read_all(archive)), _by_minute(restored)
    sql = (
        "SELECT mean FROM raw WHERE start_unix = ? AND instrument = ? AND unit = ? AND seconds = ?"
    )
    for key in own.keys() | theirs.keys():
        if own.get(key) == theirs.get(key):
            continue
        stored = archive.value(sql, [*key, MINUTE])
        matching = [
            rows for each in (theirs, own) if (rows := each.get(key)) and _has_mean(rows, stored)
        ]
        if matching or stored is None:  # else the sample has another source, and nothing changes
            archive.run(f"DELETE FROM raw_scans WHERE {_OWN}", [key[0], *key])
            rows = max(matching, key=len, default=[])
            archive.run_many(_INSERT, rows)


def _by_minute(rows: Iterable[Any]) -> dict[tuple[Any, ...], list[Any]]:
    return {key: list(group) for key, group in groupby(rows, key=lambda row: row[:3])}


def _has_mean(rows: list[Any], mean: float | None) -> bool:
    values = [row[-1] for row in rows if row[-1] is not None]
    if mean is None or not values:
        return mean is None and not values
    return bool(np.isclose(mean, np.mean(values)))
