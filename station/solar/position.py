"""Where the sun is, and how strong it is above the atmosphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pvlib

from station.samples import Floats, Ints, Mask

SOLAR_CONSTANT = 1361.1


@dataclass(frozen=True)
class Sun:
    """The sun for each of a series of intervals."""

    zenith: Floats  # apparent, that is with refraction
    azimuth: Floats
    declination: Floats
    dni_extra: Floats

    def __getitem__(self, which: slice) -> "Sun":
        return Sun(
            self.zenith[which], self.azimuth[which], self.declination[which], self.dni_extra[which]
        )

    @cached_property
    def is_up(self) -> Mask:
        return self.zenith < 90

    @cached_property
    def cos_zenith(self) -> Floats:
        return np.cos(np.radians(self.zenith))

    @cached_property
    def mu(self) -> Floats:
        """cos Z, held at 0 or above."""
        return np.where(self.is_up, self.cos_zenith, 0.0)

    @cached_property
    def ghi_extra(self) -> Floats:
        return self.dni_extra * self.mu

    @cached_property
    def airmass(self) -> Floats:
        """Relative air mass (Kasten and Young 1989); NaN with the sun down."""
        return np.asarray(pvlib.atmosphere.get_relative_airmass(self.zenith))

    def averaged(self, count: int) -> "Sun":
        """The sun for intervals made of `count` of these.

        cos Z is the mean across the interval, with the sun's time below the horizon as 0, so
        that direct · cos Z is right at sunrise too. The azimuth is the mean while the sun is up.
        """
        if count == 1:
            return self

        def mean(values: Floats) -> Floats:
            return np.asarray(values.reshape(-1, count).mean(axis=1))

        mu = mean(self.mu)
        weight = self.is_up | np.repeat(mu == 0, count)
        bearing = np.radians(self.azimuth)
        azimuth = np.arctan2(mean(weight * np.sin(bearing)), mean(weight * np.cos(bearing)))
        return Sun(
            np.degrees(np.arccos(np.where(mu > 0, mu, mean(self.cos_zenith)))),
            np.degrees(azimuth) % 360,
            mean(self.declination),
            mean(self.dni_extra),
        )


def day_of_year(instants: Ints) -> Ints:
    """In UTC, counting from 1."""
    moments = instants.astype("datetime64[s]")
    elapsed = moments.astype("datetime64[D]") - moments.astype("datetime64[Y]")
    return np.asarray(elapsed, dtype=np.int64) + 1


def sun_at(instants: Ints, latitude: float, longitude: float, elevation: float) -> Sun:
    """The sun at instants in seconds since 1970, by NREL's SPA (Reda and Andreas 2004).

    Refraction is for the standard pressure at the site's elevation (m), and 12 °C.
    """
    times = pd.to_datetime(instants, unit="s", utc=True)
    position = pvlib.solarposition.get_solarposition(times, latitude, longitude, elevation)
    azimuth = position["azimuth"].to_numpy()
    true_zenith, phi = np.radians(position["zenith"].to_numpy()), np.radians(latitude)
    northward = np.sin(true_zenith) * np.cos(np.radians(azimuth))
    declination = np.arcsin(np.sin(phi) * np.cos(true_zenith) + np.cos(phi) * northward)
    dni_extra = pvlib.irradiance.get_extra_radiation(day_of_year(instants), SOLAR_CONSTANT)
    return Sun(
        position["apparent_zenith"].to_numpy(),
        azimuth,
        np.degrees(declination),
        dni_extra,
    )
