"""Storing and reading raw samples."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from station.archive.database import Archive
from station.archive.extent import newest_end, signals
from station.archive.pending import STALE
from station.flags import RawStatus
from station.periods import Span
from station.samples import Floats, Ints, Mask, Samples

# A signal's columns in `raw_rows`. It has a sample wherever its status is not NULL.
_FIELDS = {
    "status": "INTEGER",
    "mean": "REAL",
    "minimum": "REAL",
    "maximum": "REAL",
    "std": "REAL",
    "count": "INTEGER",
}
_ROWS_AT_ONCE = 20_000


@dataclass
class Stored:
    """What became of the samples offered."""

    new: int = 0
    same: int = 0  # held already
    differing: int = 0  # held already with another value

    def __add__(self, other: "Stored") -> "Stored":
        return Stored(
            self.new + other.new, self.same + other.same, self.differing + other.differing
        )


def store(archive: Archive, offered: Sequence[Samples], *, replace: bool = False) -> Stored:
    """Add samples and mark their span stale. Call it inside `archive.writing()`.

    A measured value is never overwritten unless `replace` is set, and never by a gap. A
    simulated one gives way to a measured one.
    """
    result = Stored()
    newest = newest_end(archive)
    for seconds in {samples.seconds for samples in offered}:
        group = [samples for samples in offered if samples.seconds == seconds]
        starts = np.unique(np.concatenate([samples.start for samples in group]))
        for first in range(0, len(starts), _ROWS_AT_ONCE):
            batch = starts[first : first + _ROWS_AT_ONCE]
            span = Span(int(batch[0]), int(batch[-1]) + seconds)
            held = read(archive, span, {samples.instrument for samples in group})
            parts = [
                s.select(slice(*s.start.searchsorted([batch[0], batch[-1] + 1]))) for s in group
            ]
            _write(archive, [p.select(_to_write(p, held, replace, result)) for p in parts], held)
    if newest is not None and newest_end(archive) != newest:
        # Data after a gap closes the periods that were open when the gap began.
        resumes = archive.value("SELECT 1 FROM raw_rows WHERE start = ?", [newest])
        if not resumes:
            STALE.add(archive, Span(newest - 1, newest))
    return result


def read(archive: Archive, span: Span, instruments: Collection[str]) -> list[Samples]:
    """The means and statuses of the instruments' samples that start within `span`."""
    wanted = [signal for signal in signals(archive) if signal.instrument in instruments]
    columns = "".join(f", status_{signal.id}, mean_{signal.id}" for signal in wanted)
    sql = f"SELECT start, seconds{columns} FROM raw_rows WHERE start >= ? AND start < ?"
    rows = archive.rows(f"{sql} ORDER BY start", span)
    table = np.array(rows, dtype=float).reshape(len(rows), 2 + 2 * len(wanted))
    found = []
    for seconds in np.unique(table[:, 1]):
        start, _, *fields = table[table[:, 1] == seconds].T
        for signal, status, mean in zip(wanted, fields[::2], fields[1::2], strict=True):
            if (has := np.isfinite(status)).any():
                when, flags = start[has].astype(np.int64), status[has].astype(np.int64)
                found.append(
                    Samples(signal.instrument, signal.unit, int(seconds), when, mean[has], flags)
                )
    return found


def holds_measurements(archive: Archive) -> bool:
    """Whether any sample is not simulated."""
    tests = [f"status_{s.id} & {int(RawStatus.SIMULATED)} = 0" for s in signals(archive)]
    return bool(
        tests and archive.rows(f"SELECT 1 FROM raw_rows WHERE {' OR '.join(tests)} LIMIT 1")
    )


def _same_place(samples: Samples, held: Sequence[Samples]) -> list[Samples]:
    place = (samples.instrument, samples.seconds)
    return [other for other in held if (other.instrument, other.seconds) == place]


def _to_write(offered: Samples, held: Sequence[Samples], replace: bool, result: Stored) -> Mask:
    has_value = np.isfinite(offered.mean)
    same, differing = np.zeros((2, len(offered)), dtype=bool)
    for old in _same_place(offered, held):
        _, here, there = np.intersect1d(offered.start, old.start, return_indices=True)
        # A value that crossed the wire as a float32 is the same as its original in a file.
        equal = np.isclose(offered.mean[here], old.mean[there], rtol=1e-6, atol=0)
        more_real = (old.status[there] & ~offered.status[here] & int(RawStatus.SIMULATED)) != 0
        same[here] = ~has_value[here] | (equal & (old.unit == offered.unit) & ~more_real)
        differing[here] = ~same[here] & np.isfinite(old.mean[there]) & ~more_real
    new = ~same & ~differing
    result.new += int(new.sum())
    result.same += int(same.sum())
    result.differing += int(differing.sum())
    return new | (differing & replace)


def _write(archive: Archive, group: Sequence[Samples], held: Sequence[Samples]) -> None:
    """Write samples of one length in place of whatever their instruments have at those times."""
    if not (group := [samples for samples in group if len(samples)]):
        return
    seconds = group[0].seconds
    starts = np.unique(np.concatenate([samples.start for samples in group]))
    columns: dict[str, Floats] = {}
    updates = []
    for samples in group:
        for old in _same_place(samples, held):
            _clear(archive, old, np.intersect1d(samples.start, old.start))
        signal, slot = _signal_id(archive, samples), starts.searchsorted(samples.start)
        for field in _FIELDS:
            if (values := getattr(samples, field)) is not None:
                column = f"{field}_{signal}"
                columns[column] = np.full(len(starts), np.nan)
                columns[column][slot] = values
                updates.append(f"{column} = coalesce(excluded.{column}, {column})")
    archive.run_many(
        f"INSERT INTO raw_rows (seconds, start, {', '.join(columns)}) "
        f"VALUES ({seconds}{', ?' * (1 + len(columns))}) "
        f"ON CONFLICT (start, seconds) DO UPDATE SET {', '.join(updates)}",
        np.column_stack([starts, *columns.values()]).tolist(),
    )
    STALE.add(archive, Span(int(starts[0]), int(starts[-1]) + seconds))


def _clear(archive: Archive, old: Samples, starts: Ints) -> None:
    signal = _signal_id(archive, old)
    nulls = ", ".join(f"{field}_{signal} = NULL" for field in _FIELDS)
    archive.run_many(
        f"UPDATE raw_rows SET {nulls} WHERE start = ? AND seconds = ?",
        [(start, old.seconds) for start in starts.tolist()],
    )


def _signal_id(archive: Archive, samples: Samples) -> int:
    """The number in the column names of this instrument and unit, adding them if need be."""
    key = [samples.instrument, samples.unit]
    signal = archive.value("SELECT id FROM raw_signals WHERE instrument = ? AND unit = ?", key)
    if signal is None:
        sql = "INSERT INTO raw_signals (instrument, unit) VALUES (?, ?) RETURNING id"
        signal = archive.value(sql, key)
        for field, affinity in _FIELDS.items():
            archive.run(f"ALTER TABLE raw_rows ADD COLUMN {field}_{signal} {affinity}")
        _create_view(archive)
    return int(signal)


def _create_view(archive: Archive) -> None:
    """`raw`: one row for each instrument and interval, for people."""
    selects = []
    for signal in signals(archive):
        fields = ", ".join(f"{field}_{signal.id} AS {field}" for field in _FIELDS)
        selects.append(
            f"SELECT start AS start_unix, seconds, instrument, unit, {fields} "
            f"FROM raw_signals, raw_rows "
            f"WHERE raw_signals.id = {signal.id} AND status_{signal.id} IS NOT NULL"
        )
    archive.run("DROP VIEW IF EXISTS raw")
    archive.run(f"CREATE VIEW raw AS {' UNION ALL '.join(selects)}")
