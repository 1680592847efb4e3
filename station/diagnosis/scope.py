"""Say which samples an event concerns."""

from collections.abc import Mapping

import numpy as np

from station.config import Recipe
from station.diagnosis.concerns import concerned_instruments
from station.events import Event, Kind
from station.periods import DAY
from station.samples import Ints, Mask
from station.solar.position import Sun


def concerned_samples(
    event: Event, recipe: Recipe, start: Ints, seconds: int | Ints, sun: Sun
) -> dict[str, Mask]:
    """Mark, for each instrument that an event concerns, the samples that it puts in doubt.

    Parameters
    ----------
    start, seconds
        The samples' starts in seconds since 1970, and their length.
    sun
        The sun at the middle of each sample.

    Notes
    -----
    A sample counts if it overlaps the event, and an open event has no end. An obstruction concerns
    only the samples in which the sun is behind it. A fault of the tracker or the shade changes
    nothing while the sun is down.
    """
    names = concerned_instruments(event, recipe)
    during = start + seconds > event.start
    if event.end is not None:
        during &= start < event.end
    if event.kind is Kind.OBSTRUCTION:
        during &= is_behind(event.evidence, sun, seconds)
    elif event.kind in (Kind.TRACKER_OFF, Kind.SHADE_OFF):
        during &= sun.zenith < 90 + _half_path_degrees(seconds)
    return {name: during.copy() for name in names}


def is_behind(outline: Mapping[str, float], sun: Sun, seconds: int | Ints) -> Mask:
    """Mark the samples in which the sun passes behind the obstacle that an event's evidence gives.

    The obstacle reaches clockwise from `azimuth_from` to `azimuth_to`, and from `elevation_from` up
    to `elevation_to`. A long sample counts if the sun may be there for part of it.
    """
    reach, elevation = _half_path_degrees(seconds), 90 - sun.zenith
    sideways = reach / np.cos(np.radians(elevation))
    width = (outline["azimuth_to"] - outline["azimuth_from"]) % 360
    beyond = (sun.azimuth - outline["azimuth_from"] + sideways) % 360
    return np.asarray(
        (beyond <= width + 2 * sideways)
        & (elevation >= outline["elevation_from"] - reach)
        & (elevation <= outline["elevation_to"] + reach)
    )


def _half_path_degrees(seconds: int | Ints) -> float | np.ndarray:
    """Return how far the sun moves in half a sample, at its greatest speed of 15° an hour."""
    return seconds / 2 * 360 / DAY
