"""The position of the sun, extraterrestrial irradiance, day length and seasons."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pvlib
from numpy.typing import ArrayLike
from pvlib import spa
from pvlib.solarposition import declination_spencer71

from station.periods import DAY, HOUR
from station.samples import Floats, Ints, Mask
from station.solar.inputs import Times, check_latitude, epoch_seconds

__all__ = ["Sun", "sun_at"]

SOLAR_CONSTANT = 1361.1  # W/m²
_DELTA_T = 67.0  # terrestrial time minus universal time, in seconds; pvlib's default
_HORIZON_REFRACTION = 0.5667  # degrees; pvlib's default
_GRID_SECONDS = 6 * HOUR

SEASONS = ("winter", "spring", "summer", "fall")
# The days of the year of the equinoxes and solstices: 20 March, 21 June, 23 September, 21 December.
_SEASON_START_DAYS = (79, 172, 266, 355)


@dataclass(frozen=True)
class Sun:
    """The sun's position and extraterrestrial irradiance at a series of times.

    `sun_at` makes it, and the other models take it as an argument. Each attribute is an array with
    one value for each time.

    Attributes
    ----------
    zenith : numpy.ndarray
        Apparent zenith angle, which includes refraction, from 0 to 180 degrees.
    azimuth : numpy.ndarray
        Azimuth clockwise from north, from 0 to 360 degrees.
    declination : numpy.ndarray
        Declination as seen from the site, from about -23.45 to 23.45 degrees.
    dni_extra : numpy.ndarray
        Extraterrestrial normal irradiance, in W/m².
    ghi_extra : numpy.ndarray
        Extraterrestrial horizontal irradiance, in W/m². It is 0 while the sun is down.
    """

    zenith: Floats
    azimuth: Floats
    declination: Floats
    dni_extra: Floats

    def __getitem__(self, which: slice | Mask) -> "Sun":
        part = Sun(
            self.zenith[which], self.azimuth[which], self.declination[which], self.dni_extra[which]
        )
        # Selecting from what is already cached is cheaper than computing it again.
        cached = vars(self)
        for name in cached.keys() & {"is_up", "cos_zenith", "mu", "ghi_extra", "airmass"}:
            vars(part)[name] = cached[name][which]
        if "direction" in cached:
            vars(part)["direction"] = tuple(each[which] for each in self.direction)
        return part

    @cached_property
    def is_up(self) -> Mask:
        return self.zenith < 90

    @cached_property
    def cos_zenith(self) -> Floats:
        return np.cos(np.radians(self.zenith))

    @cached_property
    def mu(self) -> Floats:
        """The cosine of the zenith angle, or 0 while the sun is down."""
        return np.where(self.is_up, self.cos_zenith, 0.0)

    @cached_property
    def direction(self) -> tuple[Floats, Floats, Floats]:
        """The east, north and up components of the unit vector towards the sun."""
        horizontal, bearing = np.sin(np.radians(self.zenith)), np.radians(self.azimuth)
        return horizontal * np.sin(bearing), horizontal * np.cos(bearing), self.cos_zenith

    @cached_property
    def by_day(self) -> "Sun":
        """The same series without the times at which the sun is down."""
        return self[self.is_up]

    @cached_property
    def ghi_extra(self) -> Floats:
        return self.dni_extra * self.mu

    @cached_property
    def airmass(self) -> Floats:
        """The relative air mass (Kasten and Young 1989), or NaN while the sun is down."""
        return np.asarray(pvlib.atmosphere.get_relative_airmass(self.zenith))

    def broadcast_to(self, shape: tuple[int, ...]) -> "Sun":
        """Repeat the values as numpy would, for example to pair one time with many skies."""
        parts = (self.zenith, self.azimuth, self.declination, self.dni_extra)
        return Sun(*(np.broadcast_to(part, shape) for part in parts))

    def averaged(self, count: int) -> "Sun":
        """Average each run of `count` consecutive values into one longer interval.

        The zenith angle is the one whose cosine is the mean over the interval, with any time below
        the horizon counted as 0. DNI · cos Z is then also right at sunrise and sunset. The azimuth
        is the mean over the time that the sun is up.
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


def sun_at(instants: Times, latitude: float, longitude: float, elevation: float) -> Sun:
    """Compute the sun's position and the extraterrestrial irradiance at the given times.

    Parameters
    ----------
    instants : DatetimeIndex, Series, Timestamp, datetime, number, or a list or array of these
        Datetimes must have a time zone. Numbers are seconds since 1970-01-01 UTC. For a value
        that is a mean over an interval, pass the middle of the interval.
    latitude : float
        Degrees north of the equator, from -90 to 90.
    longitude : float
        Degrees east of Greenwich, from -180 to 180.
    elevation : float
        Height above sea level, in metres.

    Returns
    -------
    Sun
        Its attributes have the shape of `instants`, so a single time gives scalars.

    Raises
    ------
    ValueError
        If a time is missing, is text or has no time zone; if a number is too large to be seconds,
        as milliseconds and nanoseconds are; or if the latitude is out of range.

    Notes
    -----
    The position is that of NREL's Solar Position Algorithm (SPA), which holds for the years -2000
    to 6000. Refraction is computed for 12 °C and the standard pressure at `elevation`. The
    extraterrestrial irradiance is a solar constant of 1361.1 W/m² times Spencer's (1971) series.

    The slowly changing terms of SPA are computed every six hours and interpolated. The zenith
    angle stays within 10⁻⁶ degrees of ``pvlib.solarposition.spa_python``, at about a tenth of
    the cost: the 525,600 minutes of a year take 0.31 s of CPU time here and 2.9 s there (best of
    three runs on one AMD EPYC core, pvlib 0.16.1 without numba). That saving is the reason for
    calling the low-level functions of ``pvlib.spa``.

    References
    ----------
    I. Reda and A. Andreas (2004), "Solar position algorithm for solar radiation applications",
    Solar Energy 76(5), 577-589.
    """
    check_latitude(latitude)
    seconds = epoch_seconds(instants)
    greenwich_angle, declination, distance = _geocentric_position(seconds)
    hour_angle, parallax = greenwich_angle + longitude, spa.equatorial_horizontal_parallax(distance)
    u = spa.uterm(latitude)
    x, y = spa.xterm(u, latitude, elevation), spa.yterm(u, latitude, elevation)
    shift = spa.parallax_sun_right_ascension(x, parallax, hour_angle, declination)
    declination = spa.topocentric_sun_declination(declination, x, y, parallax, shift, hour_angle)
    hour_angle -= shift
    altitude = spa.topocentric_elevation_angle_without_atmosphere(latitude, declination, hour_angle)
    millibars = pvlib.atmosphere.alt2pres(elevation) / 100
    altitude += spa.atmospheric_refraction_correction(millibars, 12, altitude, _HORIZON_REFRACTION)
    bearing = spa.topocentric_astronomers_azimuth(hour_angle, declination, latitude)
    dni_extra = _extra_radiation_by_day()[day_of_year(seconds) - 1]
    return Sun(90 - altitude, spa.topocentric_azimuth_angle(bearing), declination, dni_extra)


@cache
def _extra_radiation_by_day() -> Floats:
    return np.asarray(pvlib.irradiance.get_extra_radiation(np.arange(1, 367), SOLAR_CONSTANT))


def _geocentric_position(instants: Ints | Floats) -> Floats:
    """Return the sun's Greenwich hour angle, declination and distance in AU.

    These take nearly all of SPA's time but change slowly, so each is interpolated by a cubic
    through the four nearest points of a fixed grid. Because the grid is fixed, the result for one
    time does not depend on which other times are asked for.
    """
    cell = np.floor(instants / _GRID_SECONDS)  # numpy's remainder of floats is far slower
    seconds_into_cell = instants - cell * _GRID_SECONDS
    points = np.unique(np.unique(cell)[:, None] + np.arange(-1, 3))
    times = points * float(_GRID_SECONDS)
    arguments = (times, 0, 0, 0, 0, 0, _DELTA_T, 0, 1)
    sidereal, ascension, declination = spa.solar_position_numpy(*arguments, sst=True)
    (distance,) = spa.solar_position_numpy(*arguments, esd=True)
    # Without the daily rotation the hour angle stays near 180°, so it never wraps around.
    at_grid = np.array(
        [(sidereal - ascension - _daily_rotation(times)) % 360, declination, distance]
    )
    index, t = np.searchsorted(points, cell), seconds_into_cell / _GRID_SECONDS
    interpolated = (
        at_grid.take(index - 1, axis=1) * (-t * (t - 1) * (t - 2) / 6)
        + at_grid.take(index, axis=1) * ((t + 1) * (t - 1) * (t - 2) / 2)
        + at_grid.take(index + 1, axis=1) * (-(t + 1) * t * (t - 2) / 2)
        + at_grid.take(index + 2, axis=1) * ((t + 1) * t * (t - 1) / 6)
    )
    interpolated[0] += _daily_rotation(instants)
    return np.asarray(interpolated)


def _daily_rotation(instants: Ints | Floats) -> Floats:
    """Return the angle, in degrees, that corresponds to the time since midnight UTC."""
    return np.asarray((instants - np.floor(instants / DAY) * DAY) / DAY * 360)


def day_of_year(instants: Ints | Floats) -> Ints:
    """Return the UTC day of the year, counted from 1, for times in seconds since 1970."""
    moments = instants.astype("datetime64[s]")
    elapsed = moments.astype("datetime64[D]") - moments.astype("datetime64[Y]")
    return np.asarray(elapsed, dtype=np.int64) + 1


def season_index(day_of_year: ArrayLike, latitude: float) -> Ints:
    """Return each day's index into SEASONS.

    Seasons begin at the equinoxes and solstices, and are reversed south of the equator.
    """
    northern = np.searchsorted(_SEASON_START_DAYS, np.asarray(day_of_year), side="right")
    return np.asarray((northern + (2 if latitude < 0 else 0)) % 4)


def northern_day(day_of_year: ArrayLike, latitude: float) -> Floats:
    """Return the day of the year on which the northern hemisphere has the same season.

    We assume that a seasonal term fitted in the north holds in the south half a year later.
    """
    return np.asarray(np.add(day_of_year, 365 / 2 if latitude < 0 else 0), dtype=float)


def sunset_hour_angle(latitude: float, declination: ArrayLike) -> Floats:
    """Return the sunset hour angle in degrees: 0 in polar night, 180 in polar day."""
    cosine = -np.tan(np.radians(latitude)) * np.tan(np.radians(declination))
    return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def sunset_hour_angle_on(day_of_year: ArrayLike, latitude: float) -> Floats:
    """Return the sunset hour angle on a day of the year, using Spencer's (1971) declination."""
    return sunset_hour_angle(latitude, np.degrees(declination_spencer71(np.asarray(day_of_year))))
