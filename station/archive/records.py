"""Writing records, and the daily sums from which months are made."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from station.archive import layout, outbox
from station.archive.database import Archive
from station.periods import Span
from station.process.records import Records
from station.samples import Floats, Mask


class Changes(NamedTuple):
    """The records that are new or differ from those stored."""

    records: Records
    lost_a_value: Mask


def compare(archive: Archive, records: Records) -> Changes:
    old = np.full_like(records.values, np.nan)
    if len(records.start):
        rows = archive.rows(
            f"SELECT * FROM {layout.table(records.period)} WHERE start_unix BETWEEN ? AND ?",
            records.start[[0, -1]].tolist(),
        )
        stored = np.array(rows, dtype=float).reshape(len(rows), 2 + old.shape[1])
        _, here, there = np.intersect1d(records.start, stored[:, 0], return_indices=True)
        old[here] = stored[there, 2:]
    was_missing, is_missing = np.isnan(old), np.isnan(records.values)
    differs = ((old != records.values) & ~(was_missing & is_missing)).any(axis=1)
    return Changes(records.select(differs), np.any((is_missing & ~was_missing)[differs], axis=1))


def write(archive: Archive, changes: Changes) -> None:
    """Store changed records, and queue them for InfluxDB."""
    records, period = changes.records, changes.records.period
    if not len(records.start):
        return
    rows = np.column_stack([records.start, records.end, records.values])
    marks = ", ".join("?" * rows.shape[1])
    archive.run_many(
        f"INSERT OR REPLACE INTO {layout.table(period)} VALUES ({marks})", rows.tolist()
    )
    outbox.note_changed(archive, period, _bounds(records))
    if changes.lost_a_value.any():
        outbox.note_lost_values(archive, period, _bounds(records.select(changes.lost_a_value)))


def _bounds(records: Records) -> Span:
    return Span(int(records.start[0]), int(records.end[-1]))


def write_day_sums(archive: Archive, sums: Mapping[int, Floats]) -> None:
    rows = [(day, values.astype("<f8").tobytes()) for day, values in sums.items()]
    archive.run_many("INSERT OR REPLACE INTO day_sums VALUES (?, ?)", rows)


def read_day_sums(archive: Archive, month: Span) -> dict[int, Floats]:
    rows = archive.rows("SELECT start, sums FROM day_sums WHERE start >= ? AND start < ?", month)
    return {day: np.frombuffer(sums, "<f8") for day, sums in rows}
