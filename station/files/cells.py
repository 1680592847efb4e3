"""A table's stamps and numbers, as arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from station.files.layout import Layout, folded
from station.files.numbers import parse_column
from station.files.report import Report
from station.files.rows import FileError, Row
from station.files.stamps import Stamp, parse_stamp
from station.samples import Floats, Ints, Mask

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Cells:
    line: Ints
    stamp: Floats
    offset: Floats  # NaN where the stamp names none
    values: Floats  # a column for each instrument

    def select(self, which: Mask | Ints) -> "Cells":
        return Cells(self.line[which], self.stamp[which], self.offset[which], self.values[which])


def read_cells(path: Path, layout: Layout, units: Mapping[str, str], report: Report) -> Cells:
    """Parse the columns of the instruments in `units`. A cell that is no number becomes a gap."""
    rows = _stamped_rows(path, layout, report)
    times, values = [], []
    unreadable: dict[str, tuple[int, str]] = {}  # how many, and the first
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        times.append(np.array([(r.line, s.seconds, s.offset) for r, s in batch], dtype=float))
        columns = []
        for name, unit in units.items():
            cells = [row.cells[layout.columns[name]] for row, _ in batch]
            column, bad = parse_column(cells, layout.decimal_mark, unit)
            columns.append(column)
            if bad:
                example = f'"{cells[bad[0]].strip()[:40]}" at line {batch[bad[0]][0].line}'
                count, example = unreadable.get(name, (0, example))
                unreadable[name] = (count + len(bad), example)
        values.append(np.column_stack(columns))
    if not times:
        raise FileError(f"no row can be used: {'; '.join(report.skips())}")
    line, stamp, offset = np.concatenate(times).T
    table = np.concatenate(values)
    for name, numbers in zip(units, np.isfinite(table).sum(axis=0), strict=True):
        if name in unreadable:
            count, example = unreadable[name]
            problem = f'column "{layout.header.cells[layout.columns[name]].strip()}": '
            if count > numbers:
                raise FileError(f"{problem}expected plain numbers, but found {example}")
            report.warnings.append(
                f"{problem}{count:,} cells that are no number became gaps, first {example}"
            )
    return Cells(line.astype(np.int64), stamp, offset, table)


def _stamped_rows(path: Path, layout: Layout, report: Report) -> Iterator[tuple[Row, Stamp]]:
    names = {i: folded(layout.header.cells[i]) for i in layout.columns.values()}
    last_used = max(*layout.columns.values(), *layout.stamp_columns)
    for row in layout.data_rows(path):
        stamp = parse_stamp(layout.stamp_of(row), layout.date_order)
        if stamp is None:
            _refuse_another_header(row, names)
            report.skip("with no readable time stamp", row.line)
        elif len(row.cells) < layout.width and len(row.cells) <= last_used + 1:
            # Its last cell may be a number that was cut short.
            report.skip("with fewer cells than the header", row.line)
        elif any(cell.strip() for cell in row.cells[layout.width :]):
            # Which cell is the extra one cannot be told, so any value could be another's.
            report.skip("with more cells than the header", row.line)
        else:
            yield row, stamp


def _refuse_another_header(row: Row, names: Mapping[int, str]) -> None:
    """Files that were joined repeat their header. If the columns moved, values would be swapped."""
    cells = dict(enumerate(map(folded, row.cells)))
    is_header = set(cells.values()) & set(names.values())
    if is_header and any(cells.get(i) != name for i, name in names.items()):
        raise FileError(f"line {row.line} is a header with other columns; split the file there")
