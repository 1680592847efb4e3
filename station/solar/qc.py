"""Published quality control tests: BSRN's, those of IEA PVPS Task 16, and part of SERI QC.

The sources are Long and Dutton for the Baseline Surface Radiation Network (BSRN), Forstinger et al.
(2021) for Task 16, and Maxwell, Wilcox and Rymes (1993) for SERI QC. A value exactly on one of
BSRN's limits passes.

Z is the zenith angle, μ is max(cos Z, 0) and E is the extraterrestrial normal irradiance. The
indices are Kt = GHI/(E·μ), Kn = DNI/E, Kd = DHI/(E·μ) and K = DHI/GHI.
"""

from typing import NamedTuple

import numpy as np

from station.samples import Floats, Ints, Mask
from station.solar.position import Sun

# BSRN's lower limits for shortwave irradiance, in W/m².
LOWEST_POSSIBLE = -4.0
LOWEST_RARE = -2.0
MIN_COMPARISON_IRRADIANCE = 50.0  # W/m²; below this, offsets dominate a comparison
_STEFAN_BOLTZMANN = 5.670374e-8


class UpperLimit(NamedTuple):
    """An upper limit of the form factor · E · μ^exponent + constant, in W/m²."""

    factor: float
    exponent: float
    constant: float

    def at(self, sun: Sun) -> Floats:
        # numpy is several times slower at a power of 0, so the night is left out.
        at_night = np.full(np.shape(sun.mu), 0.0**self.exponent)
        power = np.power(sun.mu, self.exponent, out=at_night, where=sun.is_up)
        return np.asarray(self.factor * sun.dni_extra * power + self.constant)


# BSRN's "physically possible" and "extremely rare" upper limits, by component.
POSSIBLE = {
    "global": UpperLimit(1.5, 1.2, 100),
    "direct": UpperLimit(1, 0, 0),
    "diffuse": UpperLimit(0.95, 1.2, 50),
    "reflected": UpperLimit(1.2, 1.2, 50),
}
RARE = {
    "global": UpperLimit(1.2, 1.2, 50),
    "direct": UpperLimit(0.95, 0.2, 10),
    "diffuse": UpperLimit(0.75, 1.2, 30),
    "reflected": UpperLimit(1, 1.2, 50),
}
# BSRN's lower and upper limits for longwave irradiance, in W/m².
LONGWAVE_POSSIBLE = {"longwave_down": (40, 700), "longwave_up": (40, 900)}
LONGWAVE_RARE = {"longwave_down": (60, 500), "longwave_up": (60, 700)}


class CheckResult(NamedTuple):
    """The result of a test for each sample: not testable, failed, or else passed."""

    tested: Mask
    failed: Mask


def check_result(tested: Mask, passes: Mask) -> CheckResult:
    """Build a result in which only the samples that could be tested can fail."""
    return CheckResult(tested, tested & ~passes)


def within(value: Floats, lowest: float | Floats, highest: float | Floats) -> CheckResult:
    """Test that each value lies between two limits, both included."""
    return check_result(
        np.isfinite(value + lowest + highest), (value >= lowest) & (value <= highest)
    )


def closure(ghi: Floats, component_sum: Floats, zenith: Floats) -> CheckResult:
    """Test that GHI is within 8% of DNI · cos Z + DHI, or within 15% for Z from 75° to 93°.

    The test applies when either side exceeds 50 W/m². Published programs look at one side only,
    and so miss either a dead GHI instrument or a dead pair of DNI and DHI instruments.
    """
    tested = (np.maximum(ghi, component_sum) > MIN_COMPARISON_IRRADIANCE) & (zenith < 93)
    tolerance = np.where(zenith < 75, 0.08, 0.15)
    return check_result(tested, np.abs(ghi - component_sum) <= tolerance * component_sum)


def diffuse_ratio(dhi: Floats, ghi: Floats, zenith: Floats) -> CheckResult:
    """Test that K < 1.05, or 1.10 for Z from 75° to 93°, where GHI exceeds 50 W/m²."""
    tested = (ghi > MIN_COMPARISON_IRRADIANCE) & (zenith < 93) & np.isfinite(dhi)
    return check_result(tested, dhi < np.where(zenith < 75, 1.05, 1.10) * ghi)


def reflected_ratio(reflected: Floats, component_sum: Floats) -> CheckResult:
    """Test that reflected irradiance is at most DNI·cos Z + DHI, if that exceeds 50 W/m²."""
    tested = (component_sum > MIN_COMPARISON_IRRADIANCE) & np.isfinite(reflected)
    return check_result(tested, reflected <= component_sum)


def longwave_down_to_air(down: Floats, air_celsius: Floats) -> CheckResult:
    """Test that downward longwave is from 0.4·σT⁴ to σT⁴ + 25 W/m², for air temperature T."""
    return within(
        down, 0.4 * _black_body_irradiance(air_celsius), _black_body_irradiance(air_celsius) + 25
    )


def longwave_up_to_air(up: Floats, air_celsius: Floats) -> CheckResult:
    """Test that upward longwave is from σ(T − 15 K)⁴ to σ(T + 25 K)⁴, for air temperature T."""
    return within(
        up, _black_body_irradiance(air_celsius - 15), _black_body_irradiance(air_celsius + 25)
    )


def longwave_down_to_up(down: Floats, up: Floats) -> CheckResult:
    """Test that downward minus upward longwave is from −300 to 25 W/m²."""
    return within(down, up - 300, up + 25)


def _black_body_irradiance(celsius: Floats) -> Floats:
    return _STEFAN_BOLTZMANN * (celsius + 273.15) ** 4


# The tests of IEA PVPS Task 16. Its two limits on K alone are the same as `diffuse_ratio`.


def _clearness_index(ghi: Floats, sun: Sun) -> Floats:
    return ghi / np.where(sun.is_up, sun.ghi_extra, np.nan)


def kn_kt(ghi: Floats, dni: Floats, sun: Sun) -> CheckResult:
    """Test that Kn < Kt, where the sun is up, GHI exceeds 50 W/m² and DNI is positive."""
    return check_result(
        (ghi > 50) & (dni > 0) & sun.is_up, dni / sun.dni_extra < _clearness_index(ghi, sun)
    )


def kn_limit(ghi: Floats, dni: Floats, elevation: float) -> CheckResult:
    """Test that DNI < 1100 W/m² + 0.03 · elevation in m, where GHI > 50 W/m² and DNI > 0."""
    return check_result((ghi > 50) & (dni > 0), dni < 1100 + 0.03 * elevation)


def kt_limit(ghi: Floats, sun: Sun) -> CheckResult:
    """Test that Kt < 1.35, where the sun is up and GHI exceeds 50 W/m²."""
    return check_result((ghi > 50) & sun.is_up, _clearness_index(ghi, sun) < 1.35)


def k_kt(ghi: Floats, dhi: Floats, sun: Sun) -> CheckResult:
    """Test that K < 0.96, where Kt > 0.6, GHI > 150 W/m², DHI > 0 and Z < 85°."""
    tested = (_clearness_index(ghi, sun) > 0.6) & (ghi > 150) & (sun.zenith < 85) & (dhi > 0)
    return check_result(tested, dhi < 0.96 * ghi)


def tracker_off(ghi: Floats, dni: Floats, sun: Sun) -> CheckResult:
    """Fail the samples with Z under 85° whose GHI is near a clear sky's while DNI is near 0.

    With the clear-sky values Gc = 0.8·E·cos Z and Ic = 0.668·E, a sample fails if both
    (Gc − GHI)/(Gc + GHI) < 0.2 and (Ic − DNI)/(Ic + DNI) > 0.95. The code multiplies these out so
    that no reading can cause a division by zero.
    """
    ghi_clear, dni_clear = 0.8 * sun.ghi_extra, 0.668 * sun.dni_extra
    is_bright = ghi_clear - ghi < 0.2 * (ghi_clear + ghi)
    has_no_beam = dni_clear - dni > 0.95 * (dni_clear + dni)
    return check_result(np.isfinite(ghi + dni) & (sun.zenith < 85), ~(is_bright & has_no_beam))


# The flags of SERI QC.
PASSED, CLOSURE_PASSED, TOO_LOW, TOO_HIGH, MISSING = 1, 3, 7, 8, 99


def seri_qc_flags(ghi: Floats, dni: Floats, dhi: Floats, sun: Sun) -> tuple[Ints, Ints, Ints]:
    """Return the SERI QC flags of GHI, DNI and DHI, as far as they need no site boundaries.

    Full SERI QC also has daytime upper limits and a two-component test, which are fitted to each
    site and month. They are left out, so flags 2 and 9 never occur, and 8 occurs only at night.

    ========  ==================================================================================
    1         The value is within the limits.
    3         Kt = Kn + Kd also holds within 0.03.
    7, 8      The value is too low (7), or too high at night (8).
    10 to 91  Kt = Kn + Kd fails by (flag + 2) // 4 hundredths. An even flag means too low.
    94 to 97  Kn exceeds Kt by at least 0.05, 0.10, 0.15 or 0.20.
    99        The value is missing.
    ========  ==================================================================================
    """
    values = np.array([ghi, dni, dhi])
    horizontal = np.where(sun.is_up, sun.ghi_extra, np.nan)
    indices = values / [horizontal, sun.dni_extra, horizontal]
    is_high_sun = sun.zenith <= 80
    too_low = values < -10
    too_low[0] |= is_high_sun & (indices[0] < 0.05)
    too_low[2] |= is_high_sun & (indices[2] < 0.03)
    cases = [np.isnan(values) | (values > 8000), too_low, ~sun.is_up & (values > 10)]
    flags = np.select(cases, [MISSING, TOO_LOW, TOO_HIGH], PASSED)

    passed = (flags == PASSED) & is_high_sun
    kt, kn, kd = np.floor(100 * np.where(passed, indices, 0) + 0.5).astype(np.int64)
    beam_exceeds = passed[0] & passed[1] & (kn - kt >= 5)
    flags[:2] = np.where(beam_exceeds, 93 + np.minimum((kn - kt) // 5, 4), flags[:2])

    residual = kn + kd - kt
    size = np.minimum(np.abs(residual), 23)
    is_high = np.array([residual < 0, residual > 0, residual > 0])
    closure = np.where(size < 3, CLOSURE_PASSED, 4 * size - 2 + is_high)
    flags = np.where(passed.all(axis=0) & ~beam_exceeds, closure, flags)
    return flags[0], flags[1], flags[2]
