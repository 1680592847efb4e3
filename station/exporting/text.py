"""Writing the text formats: CSV, JSON and TOA5."""

import csv
import json
from collections.abc import Iterator
from functools import lru_cache
from importlib.metadata import version
from typing import Any, TextIO

from station.config.columns import Column, ColumnType
from station.exporting.selection import PROGRAM, Selection
from station.periods import format_offset
from station.tabular.text import escape_formula

_PROCESSING = {"_wh": "Tot", "_min": "Min", "_max": "Max", "_minutes": "Tot"}


def write_csv(selection: Selection, out: TextIO) -> None:
    """Write CSV, with an empty cell for a missing value."""
    writer = csv.writer(out, lineterminator="\n")
    iso = lru_cache(maxsize=2)(selection.calendar.iso)  # neighbouring rows share their times
    writer.writerow(
        ["start", "end", *(escape_formula(column.name) for column in selection.columns)]
    )
    writer.writerows(
        [iso(start), iso(end), *cells] for start, end, cells in _escaped_rows(selection)
    )


def write_json(selection: Selection, out: TextIO) -> None:
    """Write a JSON array with one object on each line, and null for a missing value."""
    names = ["start", "end", *(column.name for column in selection.columns)]
    iso, separator = selection.calendar.iso, "\n"
    out.write("[")
    for start, end, *cells in selection.rows:
        record = dict(zip(names, [iso(start), iso(end), *cells], strict=True))
        out.write(separator + json.dumps(record, ensure_ascii=False))
        separator = ",\n"
    out.write("\n]\n")


def write_toa5(selection: Selection, out: TextIO) -> None:
    """Write Campbell Scientific's TOA5, in which a timestamp marks the end of its interval.

    The header field for the logger program's name holds the time zone instead.
    """
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\r\n")
    calendar, columns = selection.calendar, selection.columns
    site, zone = selection.recipe.site.name, f"UTC{format_offset(calendar.offset)}"
    table = f"{'best' if selection.is_best else 'records'}_{selection.period}"
    for line in (
        ["TOA5", site, PROGRAM, "0", version(PROGRAM), zone, "0", table],
        ["TIMESTAMP", "RECORD", *(column.name for column in columns)],
        ["TS", "RN", *(column.unit for column in columns)],
        ["", "", *map(_processing, columns)],
    ):
        writer.writerow(map(escape_formula, line))
    missing = ["" if column.kind is ColumnType.TEXT else "NAN" for column in columns]
    for number, (_, end, cells) in enumerate(_escaped_rows(selection)):
        values = (mark if cell is None else cell for cell, mark in zip(cells, missing, strict=True))
        writer.writerow([f"{calendar.local(end):%Y-%m-%d %H:%M:%S}", number, *values])


def _processing(column: Column) -> str:
    """Return a column's entry in the processing row of a TOA5 header."""
    suffix = column.suffix if column.quantity else column.name
    default = "Avg" if column.kind is ColumnType.REAL else "Smp"
    return next((mark for ending, mark in _PROCESSING.items() if suffix.endswith(ending)), default)


def _escaped_rows(selection: Selection) -> Iterator[tuple[int, int, list[Any]]]:
    """Yield the rows, with text escaped so that a spreadsheet does not run it as a formula."""
    texts = [i for i, column in enumerate(selection.columns) if column.kind is ColumnType.TEXT]
    for start, end, *cells in selection.rows:
        for i in texts:
            cells[i] = cells[i] and escape_formula(cells[i])
        yield start, end, cells
