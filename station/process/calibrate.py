"""From the signal as measured to W/m²."""

import numpy as np

from station.config import Recipe, Role, Sensor
from station.config.tables import IRRADIANCE, MICROVOLTS_IN
from station.samples import Floats, Samples
from station.solar.bands import band_correction
from station.solar.position import Sun


def calibrate(recipe: Recipe, samples: Samples) -> Floats:
    """The samples' values, by the unit that each was measured in. NaN with no calibration."""
    sensor = recipe.sensors[samples.instrument]
    if sensor.role is Role.AUXILIARY and not sensor.needs_calibration:
        if samples.unit == sensor.unit:
            return samples.mean
    elif samples.unit == IRRADIANCE:
        return samples.mean
    elif samples.unit in MICROVOLTS_IN:
        return samples.mean * MICROVOLTS_IN[samples.unit] / _sensitivity(recipe, samples)
    return np.full(len(samples), np.nan)


def _sensitivity(recipe: Recipe, samples: Samples) -> Floats:
    history = recipe.history(samples.instrument)
    since = [entry.since for entry in history]
    factors = np.array([None, *(entry.calibration.sensitivity for entry in history)], dtype=float)
    first = factors[np.searchsorted(since, samples.start, side="right")]
    last = factors[np.searchsorted(since, samples.start + samples.seconds - 1, side="right")]
    # A long sample that spans a change mixes two sensors, and neither factor is right for it.
    return np.where(first == last, first, np.nan)


def band_factor(sensor: Sensor, latitude: float, sun: Sun) -> Floats | float:
    """What a value is multiplied by to restore the sky behind its shadow band, if it has one."""
    if not (sensor.band_width_cm and sensor.band_radius_cm) or sensor.band_correction == "none":
        return 1.0
    ratio = sensor.band_width_cm / sensor.band_radius_cm
    return band_correction(latitude, sun.declination, ratio, sensor.band_profile)
