"""The sun for each minute of a site's days."""

from functools import lru_cache

import numpy as np

from station.config import Site
from station.periods import MINUTE, Period, Span
from station.solar.position import Sun, sun_at


def sun_by_minute(site: Site, span: Span) -> Sun:
    """The sun at the middle of each minute of `span`, which lies within one month."""
    month = site.calendar.period_at(span.start, Period.MONTH)
    sun = _whole_month(site.latitude, site.longitude, site.elevation, month)
    return sun[(span.start - month.start) // MINUTE : (span.end - month.start) // MINUTE]


# A month's record needs the sun of its days without data too, so a month is the unit.
@lru_cache(maxsize=2)
def _whole_month(latitude: float, longitude: float, elevation: float, month: Span) -> Sun:
    middles = np.arange(month.start + MINUTE // 2, month.end, MINUTE)
    return sun_at(middles, latitude, longitude, elevation)
