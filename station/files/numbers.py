"""Numbers as files spell them, and the marks that stand for a missing one."""

import math
import re
from collections.abc import Sequence

import numpy as np

from station.files.options import DecimalMark
from station.samples import Floats

_MISSING_WORDS = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "n/s", "none", "null", "\\n"}
_MISSING_NUMBERS = (-7999.0, -9999.0, -9999.9, -9999.99, -99999.0)
_OVER_RANGE = 7999.0  # a Campbell logger's mark, but in µV an ordinary reading
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian input types
_UNGROUPED = str.maketrans("−", "-", " \t\u00a0\u202f'’")
_MARKS = {DecimalMark.POINT: (".", ","), DecimalMark.COMMA: (",", ".")}  # decimals, thousands
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|\d*)(?:[{decimals}]\d*)?"
        rf"(?:e[+-]?\d+)?|nan|inf)",
        re.IGNORECASE,
    )
    for mark, (decimals, thousands) in _MARKS.items()
}


def parse_number(cell: str, decimal_mark: DecimalMark) -> float | None:
    """The number in a cell; NaN if it is marked as missing, and None if it is something else."""
    text = cell.strip().translate(_FULL_WIDTH)
    if text.lower() in _MISSING_WORDS:
        return math.nan
    # A space or an apostrophe may only group thousands.
    if re.search(r"\d[\s'’]+(?!\d{3}(?!\d))", text):
        return None
    text = text.translate(_UNGROUPED)
    if not _SPELLINGS[decimal_mark].fullmatch(text):
        return None
    decimals, thousands = _MARKS[decimal_mark]
    return _plain(text.replace(thousands, "").replace(decimals, "."))


def parse_column(
    cells: Sequence[str], decimal_mark: DecimalMark, unit: str
) -> tuple[Floats, list[int]]:
    """The numbers, with NaN for each missing one, and the positions of the unreadable cells."""
    values, unreadable = np.empty(len(cells)), []
    for index, cell in enumerate(cells):
        value = _plain(cell) if decimal_mark is DecimalMark.POINT else None
        value = parse_number(cell, decimal_mark) if value is None else value
        if value is None:
            unreadable.append(index)
        values[index] = math.nan if value is None else value
    marks = [*_MISSING_NUMBERS, *([] if unit == "uV" else [_OVER_RANGE])]
    values[~np.isfinite(values) | np.isin(values, marks)] = np.nan
    return values, unreadable


def _plain(cell: str) -> float | None:
    """Most cells need no more than this, which is several times faster."""
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        return None
