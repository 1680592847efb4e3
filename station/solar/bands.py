"""Making up for the sky that a shadow band hides."""

from typing import Literal

import numpy as np

from station.samples import Floats


def band_correction(
    latitude: float, declination: Floats, width_to_radius: float, profile: Literal["flat", "U"]
) -> Floats:
    """The factor 1/(1 − X) from the diffuse under a band to the true one, for an isotropic sky.

    X = 2/π · b/r · cos³δ · (ω·sin φ·sin δ + cos φ·cos δ·sin ω) for a flat band of width b and
    radius r (Drummond 1956), with φ the latitude, δ the declination and ω the sunset hour
    angle. A U-profile ring hides a constant angle, which turns cos³δ into cos δ. Nothing is
    added for the bright sky near the sun; NREL's SOLPOS adds 0.04.
    """
    phi, delta = np.radians(latitude), np.radians(declination)
    sunset = np.arccos(np.clip(-np.tan(phi) * np.tan(delta), -1, 1))
    path = sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset)
    hidden = 2 / np.pi * width_to_radius * np.cos(delta) ** (3 if profile == "flat" else 1) * path
    return np.asarray(1 / (1 - hidden))
