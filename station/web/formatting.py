"""Formatting numbers, times and instruments for the pages and the reports."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from markupsafe import Markup, escape

from station.config import InstrumentSettings, Role, Site
from station.config.tables import IRRADIANCE
from station.events import Kind
from station.periods import DAY, HOUR, MINUTE, Calendar, Period, Span, format_offset
from station.wording import compass_point

MISSING = "\N{EN DASH}"
WATTS = "W/m²"
PERIODS = {
    Period.MINUTE: "1-minute means",
    Period.QUARTER: "15-minute means",
    Period.HOUR: "Hourly means",
    Period.DAY: "Daily means",
    Period.MONTH: "Monthly means",
}


def number(value: float | None, decimals: int = 0) -> str:
    return MISSING if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def reading(record: Mapping[str, Any], name: str, decimals: int = 0) -> str:
    """Format a 1-minute value. One that is flagged bad is shown as missing."""
    return number(None if record.get(f"{name}_quality") == "bad" else record.get(name), decimals)


def percentage(part: int, whole: int) -> str:
    """Format a share, without ever rounding it to 0% or 100%."""
    percent = 100 * part / (whole or 1)
    if part in (0, whole):
        return f"{percent:.0f}%"
    return "<0.1%" if percent < 0.1 else ">99.9%" if percent > 99.9 else f"{percent:.1f}%"


def duration(seconds: float) -> str:
    if seconds < MINUTE:
        return "under a minute"
    if seconds < HOUR:
        return f"{seconds // MINUTE:.0f} min"
    if seconds < 2 * DAY:
        return f"{seconds // HOUR:.0f} h {seconds % HOUR // MINUTE:.0f} min".removesuffix(" 0 min")
    return (
        f"{seconds // DAY:,.0f} days" if seconds < 730 * DAY else f"{seconds / DAY / 365:.0f} years"
    )


def byte_size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def utc_offset(calendar: Calendar) -> str:
    return "UTC" + format_offset(calendar.offset).replace("-", "−")


def as_datetime(when: datetime | str) -> datetime:
    return datetime.fromisoformat(when) if isinstance(when, str) else when


def date(when: datetime | str) -> str:
    return f"{as_datetime(when):%-d %b %Y}"


def time(when: datetime | str) -> str:
    return f"{as_datetime(when):%-d %b %Y, %H:%M}"


def span_title(span: Span, calendar: Calendar) -> str:
    """Name a span as a day, a month, a year, or a range."""
    first, end, last = map(calendar.local, (span.start, span.end, span.end - 1))
    if span == calendar.period_at(span.start, Period.DAY):
        return f"{first:%A} {first.day} {first:%B %Y}"
    if span == calendar.period_at(span.start, Period.MONTH):
        return f"{first:%B %Y}"
    if span != calendar.widen(span, Period.DAY):
        return f"{time(first)} to {f'{end:%H:%M}' if first.date() == last.date() else time(end)}"
    if first.year != last.year:
        return f"{date(first)} to {date(last)}"
    is_year = (first.month, first.day, last.month, last.day) == (1, 1, 12, 31)
    return str(first.year) if is_year else f"{first.day} {first:%b} to {date(last)}"


def unit(name: str) -> str:
    symbols = {IRRADIANCE: WATTS, "uV": "µV", "degC": "°C", "degF": "°F", "deg": "°"}
    symbols |= {"ohm": "Ω", "kohm": "kΩ"}
    return symbols.get(name, name)


def decimals_for(symbol: str) -> int:
    """Return how many decimals a reading of longwave or weather needs in a unit."""
    by_decimals = {0: (WATTS, "°", "%", "Pa"), 2: ("1", "kPa", "inHg", "cm", "in"), 3: ("bar",)}
    return next((count for count, symbols in by_decimals.items() if symbol in symbols), 1)


def unit_of(sensor: InstrumentSettings) -> str:
    """Return the unit of an instrument's calibrated values."""
    return unit(sensor.value_unit)


def orientation(sensor: InstrumentSettings) -> str:
    """Describe what an instrument measures, or which way it faces."""
    if sensor.weather:
        return sensor.weather.label
    if sensor.tilt is None or sensor.azimuth is None:
        shade = f", shade {sensor.shade}" if sensor.role is Role.DIFFUSE else ""
        return sensor.role.spec.label + shade
    facing = f"{sensor.azimuth:g}°" if sensor.azimuth % 45 else compass_point(sensor.azimuth)
    view = "" if sensor.view == "all" else f", {sensor.view} only"
    return f"Tilted {sensor.tilt:g}°, facing {facing}{view}"


def position(site: Site) -> str:
    latitude = f"{abs(site.latitude):.3f}° {'S' if site.latitude < 0 else 'N'}"
    longitude = f"{abs(site.longitude):.3f}° {'W' if site.longitude < 0 else 'E'}"
    return f"{latitude}, {longitude}, {number(site.elevation)} m"


def sentence(message: str) -> str:
    """Add a full stop to a message, and a capital unless the first word could be a name."""
    if re.match(r"(not?|only|past|running|syncing|those|the|it|cannot) ", message):
        message = message[0].upper() + message[1:]
    return message if message.endswith((".", "?")) else f"{message}."


def fault_title(kind: str) -> str:
    return Kind(kind).spec.title


def with_code_tags(message: str) -> Markup:
    """Escape a message for HTML, and mark up the `commands` in it as code."""
    return Markup(
        re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(message.replace(IRRADIANCE, WATTS))))
    )
