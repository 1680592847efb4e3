"""Write records, and the daily sums from which monthly records are made."""

import zlib
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array

from station.archive import matrices, sync_state, views
from station.archive.database import Archive, quoted
from station.archive.record_schema import Packing
from station.periods import Period, Span
from station.process.records import Records
from station.samples import Floats, Ints, Mask

_BETWEEN = "WHERE start_unix BETWEEN ? AND ?"


class RecordRows(NamedTuple):
    """Records as their table holds them. Each matrix has a row for each of its columns."""

    period: Period
    keys: Ints  # the start, the end, and a digest that reveals a change without reading the row
    plain: Floats
    words: Ints
    missing: dict[str, Mask]  # where values are missing, for each column that lacks any

    @classmethod
    def of(cls, records: Records) -> "RecordRows":
        packing = Packing.of(records.columns, records.period)
        plain, words = packing.floats(records.values), packing.words(records.values)
        hashes = digests(np.vstack([records.start, plain.view(np.int64), words]))
        gaps = np.isnan(records.values)
        missing = {records.columns[i].name: gaps[i] for i in np.flatnonzero(gaps.any(axis=1))}
        keys = np.array([records.start, records.end, hashes])
        return cls(records.period, keys, plain, words, missing)

    @property
    def size(self) -> int:
        return int(self.keys.shape[1])

    @property
    def span(self) -> Span:
        return Span(int(self.keys[0, 0]), int(self.keys[1, -1]))

    @property
    def starts_between(self) -> tuple[int, int]:
        return int(self.keys[0, 0]), int(self.keys[0, -1])

    def select(self, which: Mask) -> "RecordRows":
        if which.all():
            return self
        missing = {name: gaps[which] for name, gaps in self.missing.items()}
        keys, plain, words = self.keys[:, which], self.plain[:, which], self.words[:, which]
        return RecordRows(self.period, keys, plain, words, missing)


def digests(cells: Ints) -> Ints:
    """Hash each record, as a sum of its cells with a different odd weight for each column.

    Any single change therefore changes the digest. Each cell's high bits are first folded into
    its low bits, since two changes of sign would otherwise cancel.
    """
    bits = cells.view(np.uint64)
    folded = bits >> 32
    folded ^= bits
    return np.asarray(np.einsum("c,cr->r", _weights(len(cells)), folded).view(np.int64))


@cache
def _weights(count: int) -> NDArray[np.uint64]:
    return np.asarray(hash_array(np.arange(1, count + 1)) | 1)


def changed(archive: Archive, rows: RecordRows) -> RecordRows:
    """Select the records that are new, or that differ from the stored ones."""
    if not rows.size:
        return rows
    # The digests are fetched as one text, since row by row takes several times as long.
    sql = f"SELECT group_concat(_digest) FROM {views.table_name(rows.period)} {_BETWEEN}"
    stored = np.fromstring(archive.value(sql, rows.starts_between) or "", np.int64, sep=",")
    # A digest covers the record's start, so the stored ones can be matched without theirs.
    is_aligned = len(stored) == rows.size
    return rows.select(stored != rows.keys[2] if is_aligned else ~np.isin(rows.keys[2], stored))


def write(archive: Archive, rows: RecordRows) -> None:
    """Store records, and queue them for InfluxDB."""
    if not rows.size:
        return
    if (
        rows.missing
        and sync_state.target(archive)
        and (lost := _losing_a_value(archive, rows)).size
    ):
        sync_state.queue_deletion(archive, rows.period, lost.span)
    sync_state.queue_changed(archive, rows.period, rows.span)
    statement = f"INSERT OR REPLACE INTO {views.table_name(rows.period)}"
    matrices.insert(archive, statement, [rows.keys, rows.plain, rows.words])


def _losing_a_value(archive: Archive, rows: RecordRows) -> RecordRows:
    """Select the records that lack a value which the stored ones have."""
    columns = ["start_unix", *(f"{quoted(name)} NOTNULL" for name in rows.missing)]
    sql = f"SELECT {', '.join(columns)} FROM {views.view_name(rows.period)} {_BETWEEN}"
    stored = matrices.select(archive, sql, rows.starts_between, len(columns))
    _, here, there = np.intersect1d(rows.keys[0], stored[0], return_indices=True)
    loses = np.zeros(rows.size, dtype=bool)
    for is_missing, was_there in zip(rows.missing.values(), stored[1:], strict=True):
        loses[here] |= is_missing[here] & (was_there[there] == 1)
    return rows.select(loses)


def write_day_sums(archive: Archive, sums: Mapping[int, Floats]) -> None:
    """Store each day's sums. They are compressed, since every live minute rewrites them."""
    rows = [(day, zlib.compress(values.astype("<f8").tobytes(), 1)) for day, values in sums.items()]
    archive.run_many("INSERT OR REPLACE INTO day_sums VALUES (?, ?)", rows)


def read_day_sums(archive: Archive, month: Span) -> dict[int, Floats]:
    rows = archive.rows("SELECT start, sums FROM day_sums WHERE start >= ? AND start < ?", month)
    return {day: np.frombuffer(zlib.decompress(sums), "<f8") for day, sums in rows}
