"""Move numbers between SQLite and matrices, which have a row for each column of the table."""

import struct
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from station.archive.database import Archive
from station.samples import Floats, Ints

# A statement that inserts several rows shares out its own cost. Beyond this size, little is gained.
_VALUES_PER_STATEMENT = 700


def select(archive: Archive, sql: str, parameters: Sequence[object], columns: int) -> Floats:
    """Run a query of so many numeric columns. NULL becomes NaN."""
    rows = archive.rows(sql, parameters)
    cells = np.fromiter(chain.from_iterable(rows), float, len(rows) * columns)
    return cells.reshape(len(rows), columns).T


def insert(
    archive: Archive,
    statement: str,
    parts: Sequence[Ints | Floats],
    *,
    row: str = "",
    on_conflict: str = "",
) -> None:
    """Insert matrices that are stacked in order. NaN becomes NULL.

    `statement` is the SQL before VALUES. `row` lists one row's expressions, if they are not all ?.
    """
    width, count = sum(map(len, parts)), parts[0].shape[1]
    values, batch = f"({row or ', '.join('?' * width)})", max(_VALUES_PER_STATEMENT // width, 1)
    whole = count - count % batch
    for size, which in ((batch, slice(0, whole)), (1, slice(whole, count))):
        if which.stop > which.start:
            sql = f"{statement} VALUES {', '.join([values] * size)} {on_conflict}"
            archive.run_many(sql, to_rows([part[:, which] for part in parts], size))


def to_rows(parts: Sequence[Ints | Floats], joined: int = 1) -> Iterator[tuple[Any, ...]]:
    """Convert stacked matrices to tuples, each of which holds so many of the table's rows.

    The Python numbers are created on demand, while the memory of the previous ones is still in the
    processor's cache. This writes a table nearly twice as fast as `tolist` does.
    """
    kinds = "".join(f"{len(part)}{'d' if part.dtype.kind == 'f' else 'q'}" for part in parts)
    cells = np.empty((parts[0].shape[1], sum(map(len, parts))), dtype=np.int64)
    np.concatenate([part.view(np.int64).T for part in parts], axis=1, out=cells)
    # Not `cells.data`: Python 3.11 crashes if it collects a memoryview that is still being read.
    return struct.iter_unpack(kinds * joined, cells)  # type: ignore[arg-type]
