"""Spans of time and the site's calendar. An instant is a whole number of seconds since 1970 UTC."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from station.errors import StationError

MINUTE = 60
HOUR = 3600
DAY = 86400


class Span(NamedTuple):
    """The half-open interval [start, end). An empty span is false."""

    start: int
    end: int

    def __bool__(self) -> bool:
        return self.start < self.end

    def within(self, other: "Span") -> "Span":
        """Return the overlap with `other`, which is an empty span if there is none."""
        return Span(max(self.start, other.start), min(self.end, other.end))


# The years 1900 to 2200: wide enough for any record, and valid as InfluxDB times.
ALL_TIME = Span(-2208988800, 7258118400)


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Merge spans that overlap or touch, and return them oldest first."""
    merged: list[Span] = []
    for span in sorted(filter(None, spans)):
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged


class Period(StrEnum):
    """The length of a record."""

    MINUTE = "1min"
    QUARTER = "15min"
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"


class BestPeriod(StrEnum):
    """The periods of the best estimate: those of the records, and the year."""

    MINUTE = "1min"
    QUARTER = "15min"
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"
    YEAR = "year"

    def containing(self, instant: int, calendar: "Calendar") -> Span:
        """Return the period of this length that contains `instant`."""
        if self is not BestPeriod.YEAR:
            return calendar.period_at(instant, Period(self))
        first = calendar.local(instant).replace(month=1, day=1, hour=0, minute=0, second=0)
        return Span(calendar.instant(first), calendar.instant(first.replace(year=first.year + 1)))

    def widen(self, span: Span, calendar: "Calendar") -> Span:
        """Extend a span at both ends to whole periods."""
        first, last = self.containing(span.start, calendar), self.containing(span.end - 1, calendar)
        return Span(first.start, last.end)


# A month is the one period with no fixed length.
PERIOD_SECONDS = {
    Period.MINUTE: MINUTE,
    Period.QUARTER: 15 * MINUTE,
    Period.HOUR: HOUR,
    Period.DAY: DAY,
}


def parse_offset(text: str) -> int:
    """Parse an offset from UTC.

    Parameters
    ----------
    text : str
        An offset from -12:00 to +14:00 in whole quarter hours, written as "+05:45", "-0700", "+1",
        "UTC-7" or "Z".

    Returns
    -------
    int
        The offset in seconds, positive east of Greenwich.

    Raises
    ------
    ValueError
        If the text is not such an offset.
    """
    normalised = text.strip().upper().replace("−", "-")
    if normalised in ("Z", "UTC", "GMT"):
        return 0
    match = re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(00|15|30|45))?", normalised)
    if match:
        seconds = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        seconds = -seconds if match[1] == "-" else seconds
        if -12 * HOUR <= seconds <= 14 * HOUR:
            return seconds
    raise ValueError(
        f'expected an offset from "-12:00" to "+14:00" in quarter hours, such as "+01:00"; '
        f'found "{text}"'
    )


def format_offset(seconds: int) -> str:
    """Format seconds east of UTC as "+05:45"."""
    hours, minutes = divmod(abs(seconds) // MINUTE, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


@dataclass(frozen=True)
class Calendar:
    """Hours, days and months at a fixed offset from UTC, without daylight saving time."""

    offset: int

    @cached_property
    def zone(self) -> timezone:
        return timezone(timedelta(seconds=self.offset))

    def local(self, instant: float) -> datetime:
        return datetime.fromtimestamp(instant, self.zone)

    def iso(self, instant: float) -> str:
        return self.local(instant).isoformat(timespec="seconds")

    def instant(self, moment: datetime) -> int:
        """Convert a datetime to an instant. One with no zone is in local standard time."""
        return int((moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).timestamp())

    def period_at(self, instant: int, period: Period) -> Span:
        """Return the minute, quarter hour, hour, day or month that contains `instant`."""
        if period is Period.MONTH:
            first = self.local(instant).replace(day=1, hour=0, minute=0, second=0)
            following = (first + timedelta(days=32)).replace(day=1)
            return Span(self.instant(first), self.instant(following))
        start = instant - (instant + self.offset) % PERIOD_SECONDS[period]
        return Span(start, start + PERIOD_SECONDS[period])

    def widen(self, span: Span, period: Period) -> Span:
        """Extend a span at both ends to whole periods."""
        first, last = self.period_at(span.start, period), self.period_at(span.end - 1, period)
        return Span(first.start, last.end)


def parse_span(
    start: str | None, end: str | None, calendar: Calendar, names: tuple[str, str]
) -> Span:
    """Parse the start and end that a user gave. A date alone means local midnight.

    `names` are the two options' names, for error messages.
    """

    def instant(name: str, text: str | None, default: int) -> int:
        try:
            moment = calendar.instant(datetime.fromisoformat(text)) if text else default
        except ValueError:
            raise StationError(
                f"{name}: expected a date such as 2025-08-27, or a time such as "
                f'2025-08-27T12:00; found "{text}"'
            ) from None
        return min(max(moment, ALL_TIME.start), ALL_TIME.end)

    span = Span(instant(names[0], start, ALL_TIME.start), instant(names[1], end, ALL_TIME.end))
    if not span:
        raise StationError(
            f"{names[1]} must be later than {names[0]}, because the span ends just before it."
        )
    return span
