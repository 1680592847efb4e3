"""Time stamps as files spell them."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from station.files.options import DateOrder
from station.periods import DAY, HOUR, MINUTE, parse_offset

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = date(1970, 1, 1).toordinal()
_STAMP = re.compile(
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}"
    r"|(?:\d\d?|[a-z]{3,9})[-/. ]+(?:\d\d?|[a-z]{3,9})[-/., ]+(?:\d{4}|\d\d))"
    r"(?:(?:,? +|t)(?P<time>\d.*))?",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?P<h>\d\d?):?(?P<m>\d\d)(?::?(?P<s>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?(?P<zone>.*)",
    re.IGNORECASE,
)


class Stamp(NamedTuple):
    seconds: float  # since 1970, as the clock in the file reads
    offset: int | None  # of that clock from UTC, if the stamp says
    has_time: bool


def parse_stamp(text: str, order: DateOrder) -> Stamp | None:
    """None unless `text` is a date, with or without a time. `order` settles 01/02/2025."""
    text = " ".join(text.split())
    if match := _STAMP.fullmatch(text):
        day = _midnight(match["date"], order)
        time = parse_time(match["time"]) if match["time"] else (0, None)
        if day is not None and time is not None:
            return Stamp(day + time[0], time[1], bool(match["time"]))
    elif re.fullmatch(r"1\d{9}(\.\d+)?", text):  # Unix time, from 2001 to 2033
        return Stamp(float(text), 0, True)
    return None


@lru_cache(maxsize=4096)
def parse_time(text: str) -> tuple[float, int | None] | None:
    """Seconds since midnight, up to 24:00, and the offset if one is named."""
    if not (match := _TIME.fullmatch(text.strip())):
        return None
    hours, minutes = int(match["h"]), int(match["m"])
    seconds = float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + (12 if match["half"].lower() == "pm" else 0)
    total = hours * HOUR + minutes * MINUTE + seconds
    if minutes > 59 or seconds >= 60 or total > DAY:
        return None
    try:
        return total, parse_offset(match["zone"]) if match["zone"] else None
    except ValueError:
        return None  # an abbreviation such as CST names several zones


@lru_cache(maxsize=4096)
def _midnight(text: str, order: DateOrder) -> int | None:
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.split(r"[-/., ]+", text)
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (
        order is DateOrder.MONTH_FIRST and second.isdigit() and "." not in text
    ):
        month, day, year = first, second, third
    else:  # with dots the day always comes first
        day, month, year = first, second, third
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
        return (date(century + int(year), number, int(day)).toordinal() - _EPOCH) * DAY
    except ValueError:
        return None
