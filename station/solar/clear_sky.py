"""Clear-sky irradiance models, and the detection of clear periods in measured GHI."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from station.periods import DAY
from station.samples import Floats, Ints, Mask
from station.solar.inputs import float_arrays, labelled_like
from station.solar.position import Sun

__all__ = ["TORAVERE", "ClearSky", "Hottel", "clear_periods", "hottel", "ineichen"]

CLEAR_WINDOW_MINUTES = 10


class ClearSky(NamedTuple):
    """The irradiance under a cloudless sky. Each component is 0 while the sun is down.

    Parameters
    ----------
    ghi : numpy.ndarray
        Global horizontal irradiance, in W/m².
    dni : numpy.ndarray
        Direct normal irradiance, in W/m².
    dhi : numpy.ndarray
        Diffuse horizontal irradiance, in W/m².
    """

    ghi: Floats
    dni: Floats
    dhi: Floats


class Hottel(NamedTuple):
    """The constants of Hottel's beam transmittance, τ = a0 + a1·exp(−k/cos Z).

    Use `Hottel.at_elevation` for the standard constants, or `TORAVERE` for those of Tomson et al.

    Parameters
    ----------
    a0 : float
        The transmittance that remains with the sun on the horizon, from 0 to 1.
    a1 : float
        The part of the transmittance that decays with air mass, from 0 to 1.
    k : float
        The extinction for each unit of air mass, above 0. A hazier sky has a larger k.
    """

    a0: float
    a1: float
    k: float

    @classmethod
    def at_elevation(cls, elevation: float) -> "Hottel":
        """Return Hottel's standard constants for an atmosphere with 23 km visibility.

        Parameters
        ----------
        elevation : float
            Height above sea level, up to 2,500 metres. A site below sea level counts as 0.

        Returns
        -------
        Hottel
            The constants. All three are NaN above 2,500 m, where the formulas do not hold.

        Notes
        -----
        With A the elevation in km::

            a0 = 0.4237 − 0.00821·(6 − A)²
            a1 = 0.5055 + 0.00595·(6.5 − A)²
            k  = 0.2711 + 0.01858·(2.5 − A)²

        References
        ----------
        Hottel (1976). The numbers have not been checked against the original paper.
        """
        km = max(elevation, 0) / 1000 if elevation <= 2500 else np.nan
        return cls(
            0.4237 - 0.00821 * (6 - km) ** 2,
            0.5055 + 0.00595 * (6.5 - km) ** 2,
            0.2711 + 0.01858 * (2.5 - km) ** 2,
        )


#: Hottel's constants for Tõravere, Estonia. Tomson et al. (2005) fitted k to the upper envelope
#: of their DNI measurements.
TORAVERE = Hottel(0.1399, 0.738, 0.2)


def hottel(zenith: ArrayLike, day_of_year: ArrayLike, constants: Hottel) -> ClearSky:
    """Compute Hottel's clear-sky DNI, with Liu and Jordan's clear-sky DHI.

    Parameters
    ----------
    zenith : array-like
        Solar zenith angle, from 0 to 180 degrees.
    day_of_year : array-like
        Day of the year, from 1 to 366.
    constants : Hottel
        The constants of the transmittance, such as ``Hottel.at_elevation(1829)``.

    Returns
    -------
    ClearSky
        GHI, DNI and DHI in W/m². They are arrays, or pandas objects if an argument is one.

    Raises
    ------
    ValueError
        If the arguments are not numeric or cannot be paired by position.

    Notes
    -----
    With Z the zenith angle and N the day of the year::

        E   = 1353·(1 + 0.033·cos(2πN/365))
        τ   = a0 + a1·exp(−k/cos Z)
        DNI = τ·E
        DHI = E·cos Z·max(0.271 − 0.294·τ, 0)
        GHI = DNI·cos Z + DHI

    The equations hold for Z under 90°. They follow Tomson et al., including their solar constant
    of 1353 W/m². That paper's hour angle and equation of time are misprinted, so this function
    takes the zenith angle as an argument.

    References
    ----------
    Hottel (1976), as used by
    T. Tomson, E. Mellikov, V. Russak and A. Kallis (2005), "Variability of Solar Irradiance".
    """
    given = (zenith, day_of_year)
    zenith, day_of_year = float_arrays(zenith=zenith, day_of_year=day_of_year)
    is_up = zenith < 90
    cosine = np.where(is_up, np.cos(np.radians(zenith)), 1)
    extra = is_up * 1353 * (1 + 0.033 * np.cos(2 * np.pi * day_of_year / 365))
    transmittance = constants.a0 + constants.a1 * np.exp(-constants.k / cosine)
    dni = transmittance * extra
    dhi = extra * cosine * np.maximum(0.271 - 0.294 * transmittance, 0)
    return ClearSky(*(labelled_like(part, *given) for part in (dni * cosine + dhi, dni, dhi)))


def ineichen(sun: Sun, linke_turbidity: ArrayLike, elevation: float) -> ClearSky:
    """Compute the clear-sky irradiance of Ineichen and Perez.

    Parameters
    ----------
    sun : Sun
        The sun at the times of interest, from `sun_at`.
    linke_turbidity : array-like
        Linke turbidity: one value, or one for each time. It is 1 for a clean, dry atmosphere and
        rarely above 10.
    elevation : float
        Height above sea level, in metres.

    Returns
    -------
    ClearSky
        GHI, DNI and DHI as arrays, in W/m².

    Raises
    ------
    ValueError
        If the turbidity is not numeric or does not have one value for each time.

    Notes
    -----
    This calls ``pvlib.clearsky.ineichen`` without its enhancement at low sun. With T the
    turbidity, h the elevation, m the air mass at the standard pressure for h, E the
    extraterrestrial normal irradiance, f1 = exp(−h/8000) and f2 = exp(−h/1250)::

        GHI = (0.868 + 5.09e-5·h)·E·cos Z·exp(−(0.0387 + 3.92e-5·h)·m·(f1 + f2·(T − 1)))
        DNI = (0.664 + 0.163/f1)·E·exp(−0.09·m·(T − 1)), limited to a share of GHI/cos Z
        DHI = GHI − DNI·cos Z

    The equations hold for a zenith angle Z under 90°.

    References
    ----------
    P. Ineichen and R. Perez (2002), "A new airmass independent formulation for the Linke
    turbidity coefficient", Solar Energy 73, 151-157.
    """
    linke_turbidity, _ = float_arrays(linke_turbidity=linke_turbidity, sun=sun.zenith)
    pressure = pvlib.atmosphere.alt2pres(elevation)
    airmass = pvlib.atmosphere.get_absolute_airmass(sun.airmass, pressure)
    zenith = np.where(sun.is_up, sun.zenith, 0)  # pvlib would divide by cos Z = 0
    sky = pvlib.clearsky.ineichen(zenith, airmass, linke_turbidity, elevation, sun.dni_extra)
    return ClearSky(*(np.where(sun.is_up, sky[part], 0.0) for part in ClearSky._fields))


def climatological_turbidity(instants: Ints, latitude: float, longitude: float) -> Floats:
    """Look up the Linke turbidity in pvlib's monthly world map (Remund et al. 2003).

    `instants` are seconds since 1970. The monthly values are interpolated by day.
    """
    index, days = pd.factorize(np.floor_divide(instants, DAY))
    times = pd.to_datetime(days * DAY, unit="s", utc=True)
    by_day = pvlib.clearsky.lookup_linke_turbidity(times, latitude, longitude)
    return np.asarray(by_day.to_numpy()[index])


def alternating_irradiance(dni: Floats, dhi: Floats, clear: ClearSky) -> tuple[Floats, Floats]:
    """Return the DNI that clouds remove and the DHI that they add (Tomson et al. 2005)."""
    return clear.dni - dni, dhi - clear.dhi


def clear_periods(ghi: ArrayLike, ghi_clear: ArrayLike) -> Floats:
    """Mark the minutes in which measured GHI behaves like that of a clear sky.

    Parameters
    ----------
    ghi : array-like
        Measured GHI in W/m², as consecutive 1-minute values along the last axis. Mark a missing
        minute with NaN. A Series with a DatetimeIndex may also leave missing minutes out.
    ghi_clear : array-like
        Clear-sky GHI for the same minutes, in W/m², such as ``ineichen(...).ghi``.

    Returns
    -------
    numpy.ndarray
        For each minute, 1 if it lies in a clear 10-minute window, 0 if it lies only in windows
        that are not clear, and NaN if it lies in no complete window.

    Raises
    ------
    ValueError
        If the arguments are not numeric or cannot be paired by position, or if the index of `ghi`
        shows that its values are not one minute apart.

    Notes
    -----
    A window is clear if the model is above 0 somewhere in it and these five criteria hold:

    1. The means of the measurement and the model differ by less than 75 W/m².
    2. Their maxima differ by less than 75 W/m².
    3. The measured line length, Σ√(slope² + 1), minus the model's is between −5 and 10.
    4. The standard deviation of the measured slopes is less than 0.005 of the measured mean.
    5. No slope differs from the model's by 8 W/m² a minute or more.

    The thresholds hold for 1-minute values only. ``pvlib.clearsky.detect_clearsky`` also rescales
    the model to all the data that it is given, which makes a minute's result depend on what is
    processed with it. This function does not rescale.

    References
    ----------
    M. J. Reno and C. W. Hansen (2016), "Identification of periods of clear sky irradiance in time
    series of GHI measurements", Renewable Energy 90, 520-531.
    """

    def windows(values: Floats) -> Floats:
        return sliding_window_view(values, CLEAR_WINDOW_MINUTES, axis=-1)

    def line_length(slopes: Floats) -> Floats:
        return np.asarray(np.sqrt(slopes**2 + 1).sum(axis=0))

    if isinstance(ghi, pd.DataFrame) and len(ghi.columns) < CLEAR_WINDOW_MINUTES:
        raise ValueError("ghi is a DataFrame. Pass one of its columns as a Series.")
    index = ghi.index if isinstance(ghi, pd.Series) else None
    ghi, ghi_clear = np.broadcast_arrays(*float_arrays(ghi=ghi, ghi_clear=ghi_clear))
    if ghi.ndim == 0 or ghi.shape[-1] < CLEAR_WINDOW_MINUTES:
        return np.full(ghi.shape, np.nan)
    is_complete = reduce(np.logical_and, np.moveaxis(windows(np.isfinite(ghi + ghi_clear)), -1, 0))
    if isinstance(index, pd.DatetimeIndex):
        is_complete &= _consecutive_windows(index)
    # With a column for each window, numpy handles all the windows side by side.
    measured, model = (windows(each)[is_complete].T.copy() for each in (ghi, ghi_clear))
    slopes, model_slopes = np.diff(measured, axis=0), np.diff(model, axis=0)
    mean, extra_length = measured.mean(axis=0), line_length(slopes) - line_length(model_slopes)
    is_clear = np.full(is_complete.shape, np.nan)
    is_clear[is_complete] = (
        (np.abs(mean - model.mean(axis=0)) < 75)
        & (np.abs(measured.max(axis=0) - model.max(axis=0)) < 75)
        & (extra_length > -5)
        & (extra_length < 10)
        & (slopes.std(axis=0, ddof=1) < 0.005 * mean)
        & (np.abs(slopes - model_slopes).max(axis=0) < 8)
        & (model.max(axis=0) > 0)
    )
    margin = [(0, 0)] * (ghi.ndim - 1) + [(CLEAR_WINDOW_MINUTES - 1,) * 2]
    padded = np.pad(is_clear, margin, constant_values=np.nan)
    return np.asarray(reduce(np.fmax, np.moveaxis(windows(padded), -1, 0)))


def _consecutive_windows(index: pd.DatetimeIndex) -> Mask:
    """Tell which windows skip no minute, as they would across a gap in the records."""
    # Rounding allows for timestamps that are a few seconds late.
    is_one_minute = np.asarray((index[1:] - index[:-1]).round("min") == pd.Timedelta(minutes=1))
    if not is_one_minute.any():
        raise ValueError(
            "clear_periods needs 1-minute values in time order, but no two timestamps of ghi are "
            "one minute apart. Its thresholds do not hold for other intervals."
        )
    return np.asarray(sliding_window_view(is_one_minute, CLEAR_WINDOW_MINUTES - 1).all(axis=-1))
