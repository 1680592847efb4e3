"""Sums over periods, from which every mean, total and ratio of a record follows.

Each period's sums are taken afresh from its minutes, and a month's from its days'. Nothing is
carried from one run to the next, so no order of arrival can change a result.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from station.config import Recipe, Role
from station.config.columns import RATIOS, estimates, measured
from station.periods import MINUTE
from station.process.layer import Layer
from station.samples import Floats
from station.solar.position import Sun


class Sum(IntEnum):
    """The first axis of an array of sums. The second is `quantities`, the third is time."""

    MINUTES = 0  # with a usable value; the others count only those
    TOTAL = 1
    SUSPECT_MINUTES = 2
    SUNLIT_MINUTES = 3
    SUNLIT_TOTAL = 4
    FILL_WEIGHT = 5
    MIN = 6
    MAX = 7


def quantities(recipe: Recipe) -> list[str]:
    """What is summed. The last two count the minutes with any raw sample, and simulated ones."""
    modelled = [column for name in recipe.with_role(Role.TILTED) for column in estimates(name)]
    ratio_parts = [f"{ratio}/{part}" for ratio in RATIOS for part in ("over", "under")]
    return [*measured(recipe), *modelled, *ratio_parts, "/raw", "/simulated"]


def fill_weights(sun: Sun) -> tuple[Floats, Floats]:
    """How a gap's share of a total is judged: for a beam, and for anything else.

    The beam's is Meinel's clear-sky transmittance; the other is extraterrestrial horizontal.
    """
    return np.where(sun.is_up, 0.7 ** (sun.airmass**0.678), 0.0), sun.ghi_extra


def is_beam(recipe: Recipe, quantity: str) -> bool:
    return quantity in recipe.with_role(Role.DIRECT)


def minute_sums(recipe: Recipe, layers: Sequence[Layer], sun: Sun) -> Floats:
    """Each minute's share of the sums.

    A longer sample takes the place of shorter ones that cover too little of it for a total. It
    is spread over its minutes as a weight alone, and makes no minute's record.
    """
    names = quantities(recipe)
    value, sunlit_value = np.full((2, len(names), len(sun.zenith)), np.nan)
    suspect = np.zeros(value.shape, dtype=bool)
    for layer in sorted(layers, key=lambda layer: layer.seconds):
        length = layer.seconds // MINUTE
        own, own_suspect = _as_matrices(layer, names)
        covered = np.isfinite(value).reshape(len(names), -1, length).mean(axis=2)
        wins = np.isfinite(own) & (covered < recipe.processing.min_sunlit_coverage)
        wins = wins.repeat(length, axis=1)
        # All the light in a sample that spans sunrise fell in its sunlit minutes.
        share = length / np.maximum(sun.is_up.reshape(-1, length).sum(axis=1), 1)
        np.copyto(value, own.repeat(length, axis=1), where=wins)
        np.copyto(sunlit_value, (own * share).repeat(length, axis=1), where=wins)
        np.copyto(suspect, own_suspect.repeat(length, axis=1), where=wins)

    usable = np.isfinite(value)
    sunlit = usable & sun.is_up
    beams = np.array([[is_beam(recipe, name)] for name in names])
    sums = np.empty((len(Sum), *value.shape))
    sums[Sum.MINUTES] = usable
    sums[Sum.TOTAL] = np.where(usable, value, 0)
    sums[Sum.SUSPECT_MINUTES] = suspect
    sums[Sum.SUNLIT_MINUTES] = sunlit
    sums[Sum.SUNLIT_TOTAL] = np.where(sunlit, sunlit_value, 0)
    sums[Sum.FILL_WEIGHT] = sunlit * np.where(beams, *fill_weights(sun))
    sums[Sum.MIN] = sums[Sum.MAX] = value
    return sums


def _as_matrices(layer: Layer, names: list[str]) -> tuple[Floats, Floats]:
    values = {name: series.usable for name, series in layer.series.items()} | layer.estimates
    for ratio, (over, under) in layer.ratio_parts.items():
        values |= {f"{ratio}/over": over, f"{ratio}/under": under}
    values["/raw"] = np.where(layer.has_raw, 1, np.nan)
    values["/simulated"] = np.where(layer.simulated, 1, np.nan)
    never = np.zeros(len(layer.start), dtype=bool)
    suspect = [layer.series[name].suspect if name in layer.series else never for name in names]
    return np.array([values[name] for name in names]), np.array(suspect)


def combine(sums: Floats, count: int) -> Floats:
    """The sums of periods that each hold `count` consecutive ones of these."""
    # numpy's order of addition follows the layout in memory; fixing that fixes the last bit.
    grouped = np.ascontiguousarray(sums).reshape(*sums.shape[:2], -1, count)
    combined = np.empty(grouped.shape[:3])
    combined[: Sum.MIN] = grouped[: Sum.MIN].sum(axis=3)
    combined[Sum.MIN] = np.fmin.reduce(grouped[Sum.MIN], axis=2)
    combined[Sum.MAX] = np.fmax.reduce(grouped[Sum.MAX], axis=2)
    return combined
