"""Finding out how a plain table is laid out. What the file does not tell is never guessed."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import TypeVar

from station.errors import choices
from station.files.numbers import parse_number
from station.files.options import DateOrder, DecimalMark, TableOptions
from station.files.rows import DELIMITERS, FileError, Row, read_rows
from station.files.stamps import parse_stamp, parse_time
from station.text import UNDECODED

T = TypeVar("T")

# The header, and the first data after it, must each come within this many rows.
SEARCHED_ROWS = 100


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: Row
    columns: dict[str, int]  # by instrument
    first_line: int | None = None  # of the data; None if there is none
    stamp_columns: tuple[int, ...] = ()  # one, or a date and a time
    date_order: DateOrder = DateOrder.DAY_FIRST
    decimal_mark: DecimalMark = DecimalMark.POINT

    @cached_property
    def width(self) -> int:
        """How many columns the header names, not counting delimiters that trail it."""
        return max(i for i, cell in enumerate(self.header.cells) if cell.strip()) + 1

    def stamp_of(self, row: Row) -> str:
        return " ".join(row.cells[i] for i in self.stamp_columns if i < len(row.cells))

    def data_rows(self, path: Path) -> Iterator[Row]:
        first = self.first_line
        return (row for row in read_rows(path, self.delimiter) if first and row.line >= first)


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def find_layout(path: Path, wanted: Mapping[str, str], options: TableOptions) -> Layout:
    """`wanted` gives each instrument's column name."""
    layout = _find_header(path, wanted)
    below = (row for row in read_rows(path, layout.delimiter) if row.line > layout.header.line)
    layout = _find_stamps(layout, list(islice(below, SEARCHED_ROWS)), options.time_column)
    return replace(
        layout,
        date_order=options.date_order or _find_date_order(path, layout),
        decimal_mark=options.decimal_mark or _find_decimal_mark(path, layout),
    )


def _find_header(path: Path, wanted: Mapping[str, str]) -> Layout:
    """The first of the rows that name the most instruments' columns."""
    names = {folded(column) for column in wanted.values()}
    rows = [(d, row) for d in DELIMITERS for row in islice(read_rows(path, d), SEARCHED_ROWS)]
    if not rows:
        raise FileError("is empty")

    def merit(candidate: tuple[str, Row]) -> tuple[bool, bool, int]:
        delimiter, row = candidate
        found = len(names & set(map(folded, row.cells))) if len(row.cells) > 1 else 0
        # Split at its spaces, a title that mentions the instruments would pass for a header.
        return found > 0, delimiter != " ", found

    delimiter, header = max(rows, key=merit)
    if not merit((delimiter, header))[0]:
        raise FileError(_no_columns_message(wanted, rows))
    columns = {name: _position(header, column) for name, column in wanted.items()}
    return Layout(delimiter, header, {name: i for name, i in columns.items() if i is not None})


def _no_columns_message(wanted: Mapping[str, str], rows: Sequence[tuple[str, Row]]) -> str:
    header = max((row for _, row in rows), key=lambda row: len(row.cells) * bool(_words(row)))
    shown = ", ".join(cell.strip()[:40] for cell in header.cells[:12] if cell.isprintable())
    remedy = "Set each instrument's `column` in the station file to its name in the header"
    if UNDECODED in shown:
        remedy += ", or save the file as UTF-8"
    return (
        f"has none of the instruments' columns ({', '.join(wanted.values())}). "
        f"Line {header.line} holds: {shown}. {remedy}."
    )


def _words(row: Row) -> bool:
    return sum(bool(re.search("[A-Za-z]", cell)) for cell in row.cells) > len(row.cells) / 2


def _position(header: Row, column: str) -> int | None:
    for same in (lambda cell: cell.strip() == column, lambda cell: folded(cell) == folded(column)):
        found = [i for i, cell in enumerate(header.cells) if same(cell)]
        if len(found) > 1:
            raise FileError(f'line {header.line} has two columns "{column}"; rename one')
        if found:
            return found[0]
    return None


def _find_stamps(layout: Layout, rows: Sequence[Row], time_column: str | None) -> Layout:
    """The first row with a stamp is the first of the data; rows of units may come before it."""
    names = [cell.strip() for cell in layout.header.cells]
    candidates = [i for i in range(len(names)) if i not in layout.columns.values()]
    if time_column is not None:
        if (chosen := _position(layout.header, time_column)) is None:
            raise FileError(f'has no column "{time_column}"; {choices(time_column, names)}')
        candidates = [chosen]
    for row in rows:
        found = [columns for i in candidates if (columns := _stamp_columns_at(row, i))]
        # A counter can look like Unix time or a compact date, so a spelled date comes first.
        found = [c for c in found if not row.cells[c[0]].strip().isdigit()] or found
        if len(found) > 1:
            listed = " and ".join(f'"{names[columns[0]]}"' for columns in found)
            raise FileError(f"{listed} each hold a time; choose one with --time-column")
        if found:
            # A damaged row before it is data too, to be reported as skipped.
            first = next((r for r in rows if r.line < row.line and _has_numbers(layout, r)), row)
            return replace(layout, first_line=first.line, stamp_columns=found[0])
    if numeric := [row for row in rows if _has_numbers(layout, row)]:
        begins = layout.delimiter.join(numeric[0].cells)[:40]
        raise FileError(
            f'line {numeric[0].line}: found no time stamp in "{begins}". '
            f"Save the stamps as 2025-08-26 12:00:00, with an offset such as +01:00 or with none; "
            f"a spreadsheet's count of days, or a zone's name, is not enough."
        )
    return layout


def _stamp_columns_at(row: Row, index: int) -> tuple[int, ...]:
    cell, following = (row.cells[i] if i < len(row.cells) else "" for i in (index, index + 1))
    stamp = next(filter(None, (parse_stamp(cell, order) for order in DateOrder)), None)
    if stamp and not stamp.has_time and ":" in following and parse_time(following):
        return index, index + 1
    return (index,) if stamp else ()


def _has_numbers(layout: Layout, row: Row) -> bool:
    cells = [row.cells[i] for i in layout.columns.values() if i < len(row.cells)]
    return any(re.match(r"\s*[-+−]?[.,]?\d", cell) for cell in cells)


def _find_date_order(path: Path, layout: Layout) -> DateOrder:
    stamps = ((row.line, layout.stamp_of(row)) for row in layout.data_rows(path))
    # With the year first, or with dots, there is nothing to settle, nor to read on for.
    numeric = takewhile(lambda stamp: not re.match(r"\s*(\d{4}|\d\d?\.)", stamp[1]), stamps)
    advice = "could have the day or the month first; give --date-order dmy or --date-order mdy"
    return _settle(numeric, tuple(DateOrder), parse_stamp, advice)


def _find_decimal_mark(path: Path, layout: Layout) -> DecimalMark:
    cells: Iterator[tuple[int, str]] = (
        (row.line, row.cells[i])
        for row in layout.data_rows(path)
        for i in layout.columns.values()
        if i < len(row.cells) and re.search("[.,]", row.cells[i])
    )
    if layout.delimiter != ";":
        # 1.234 means a thousand and more only where decimal commas are the custom.
        first = next(cells, None)
        if first is None or "," not in first[1]:
            return DecimalMark.POINT
        cells = chain([first], cells)
    advice = "could have decimals or thousands; give --decimal point or --decimal comma"
    return _settle(cells, tuple(DecimalMark), parse_number, advice)


def _settle(
    cells: Iterable[tuple[int, str]],
    options: tuple[T, ...],
    parse: Callable[[str, T], object],
    advice: str,
) -> T:
    """The one of two readings that some cell requires. Refuse if none does and it matters."""
    ambiguous = None
    for line, cell in cells:
        one, other = (parse(cell, option) for option in options)
        if (one is None) != (other is None):
            return options[one is None]
        if one != other and not ambiguous:
            ambiguous = f'line {line}: "{cell.strip()}" {advice}'
    if ambiguous:
        raise FileError(ambiguous)
    return options[0]
