"""Fit each possible fault to a day's residuals.

Each fault changes the ratios in its own pattern. A GHI gain error shifts the closure ratio by a
constant, and a DNI gain error shifts it in proportion to the beam fraction. A levelling or clock
error raises it on one side of noon and lowers it on the other.

`Residuals.fits` fits each pattern over each run of hours by generalised least squares. Every ratio
has an independent error for each hour and a common error for the day. A fit's score is the
reduction in χ² that it achieves. `station.diagnosis.decision` chooses among the fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from station.diagnosis.arrays import filled, median, positive
from station.diagnosis.parameters import Decision, Sigma
from station.diagnosis.ratios import SKY_MODEL_SIGMAS, RatioSeries
from station.samples import Floats, Mask

_BEARINGS = range(0, 180, Decision.BEARING_STEP)
_NEGLIGIBLE = 1e-9  # a hypothesis with less information than this cannot show today


class FaultHypothesis(NamedTuple):
    cause: str  # an instrument, CLOCK or SNOW
    bearing: int | None = None  # the direction of a tilt, in degrees; None for a gain error


class HypothesisFit(NamedTuple):
    hypothesis: FaultHypothesis
    size: float  # the logarithm of a gain, minutes, or radians
    error: float  # the standard error of the size
    score: float
    hours: slice
    from_first: bool  # whether `hours` begins with the day's first hour that has ratios
    to_last: bool

    @property
    def all_day(self) -> bool:
        return self.from_first and self.to_last


@dataclass(frozen=True)
class RatioTable:
    """A day's ratios, in arrays indexed by comparison, hour and sunshine."""

    comparisons: Sequence[RatioSeries]
    ratio: Floats
    minutes: Floats

    @cached_property
    def hypotheses(self) -> list[FaultHypothesis]:
        causes = {cause: None for each in self.comparisons for cause in each.sensitivities}
        tiltable = {name: None for each in self.comparisons for name in each.tilt_sensitivities}
        return [
            *map(FaultHypothesis, causes),
            *(FaultHypothesis(n, b) for n in tiltable for b in _BEARINGS),
        ]

    @cached_property
    def sensitivities(self) -> Floats:
        """The change in each ratio per unit of each hypothesis, which is the first index."""
        sensitivities = np.zeros((len(self.hypotheses), *self.ratio.shape))
        bearing = np.radians(_BEARINGS)[:, None, None]
        for row, each in enumerate(self.comparisons):
            for cause, slope in each.sensitivities.items():
                sensitivities[self.hypotheses.index(FaultHypothesis(cause)), row] = slope
            for name, (east, north) in each.tilt_sensitivities.items():
                first = self.hypotheses.index(FaultHypothesis(name, 0))
                turned = east * np.sin(bearing) + north * np.cos(bearing)
                sensitivities[first : first + len(bearing), row] = turned
        return np.where(np.isfinite(sensitivities) & np.isfinite(self.ratio), sensitivities, 0)

    @cached_property
    def irradiance(self) -> Floats:
        return positive(np.array([each.irradiance for each in self.comparisons]))

    def moved_by(self, cause: str) -> Mask:
        """Mark the comparisons that an error in `cause` would change."""
        return np.array([cause in each.sensitivities for each in self.comparisons])


@dataclass(frozen=True)
class Residuals:
    """The differences between the ratios and their expected values, with their uncertainties."""

    table: RatioTable
    value: Floats
    by_hour: Floats  # standard deviations, shaped as the values or broadcast to them
    by_day: Floats  # for each comparison

    @cached_property
    def weight(self) -> Floats:
        level = median(self.value.reshape(len(self.value), -1))[:, None, None]
        variance = (self.by_hour**2 + (Sigma.OFFSET / self.table.irradiance) ** 2) * (
            np.sqrt(60 / positive(self.table.minutes))
        )
        # No fault is perfectly uniform, and one outlier, as from a raindrop, must not dominate.
        variance += (Sigma.SHAPE * self.value) ** 2 + (Sigma.OUTLIER * (self.value - level)) ** 2
        return filled(1 / variance)

    def is_quiet(self) -> bool:
        """Return whether no ratio deviates for long enough to be worth a fit, as on most days."""
        least, minutes = Decision.QUIET
        deviates = abs(self.value) > np.maximum(least, self.by_day)[:, None, None]
        return bool((deviates * self.table.minutes).sum(axis=(1, 2)).max() < minutes)

    def fits(self, *, whole_day: bool = False) -> list[HypothesisFit]:
        """Fit each hypothesis that could show today, over the run of hours that suits it best."""
        weight, value, sensitivities = self.weight, filled(self.value), self.table.sensitivities
        if not len(hours := np.flatnonzero(weight.any(axis=(0, 2)))):
            return []
        # The day's common error is taken out by the Sherman-Morrison formula.
        common = 1 / (self.by_day**-2 + weight.sum(axis=(1, 2)))
        pulled = value - (common * (weight * value).sum(axis=(1, 2)))[:, None, None]
        weighted = sensitivities * weight
        first, last = np.triu_indices(len(hours)) if not whole_day else np.array([[0], [-1]])

        def in_runs(by_hour: Floats) -> Floats:
            total = np.cumsum(by_hour[..., hours], axis=-1)
            return np.asarray(total[..., last] - (total - by_hour[..., hours])[..., first])

        along = in_runs(np.einsum("schk,chk->sh", weighted, pulled))
        shared = in_runs(weighted[..., 0] + weighted[..., 1])
        norm = in_runs(np.einsum("schk,schk->sh", weighted, sensitivities)) - common @ shared**2
        norm = np.maximum(norm, _NEGLIGIBLE**2)
        from_first, to_last = first == 0, hours[last] == hours[-1]
        score = along**2 / norm - Decision.PART_OF_DAY * (~from_first | ~to_last)
        is_tilt = np.array([each.bearing is not None for each in self.table.hypotheses])
        score[is_tilt[:, None] & ~(from_first & to_last)] = -np.inf
        return [
            HypothesisFit(
                hypothesis,
                float(along[row, run] / norm[row, run]),
                float(1 / np.sqrt(norm[row, run])),
                float(score[row, run]),
                slice(int(hours[first[run]]), int(hours[last[run]]) + 1),
                bool(from_first[run]),
                bool(to_last[run]),
            )
            for row, (hypothesis, run) in enumerate(
                zip(self.table.hypotheses, score.argmax(axis=1).tolist(), strict=True)
            )
            if norm[row, run] > _NEGLIGIBLE
        ]

    def effect(self, fit: HypothesisFit) -> Floats:
        """Return the residuals that the fitted fault would cause."""
        effect = np.zeros_like(self.value)
        sensitivities = self.table.sensitivities[self.table.hypotheses.index(fit.hypothesis)]
        effect[:, fit.hours] = fit.size * sensitivities[:, fit.hours]
        return effect

    def clearest_comparison(self, fit: HypothesisFit) -> tuple[int, Floats]:
        """Return the comparison that shows a fault best, and for how many minutes of each hour."""
        effect = self.effect(fit)
        information = (effect**2 * self.weight).sum(axis=(1, 2))
        information /= 1 + self.by_day**2 * self.weight.sum(axis=(1, 2))
        # A second instrument is better evidence than a sky model.
        is_model = [each.sigma in SKY_MODEL_SIGMAS for each in self.table.comparisons]
        information[is_model] *= Decision.SKY_MODEL_WEIGHT
        row = int(information.argmax())
        size = abs(effect[row])
        shows = (self.value[row] * np.sign(effect[row]) > size / 2) & (
            size > min(Decision.SHOWS[0] * size.max(), Decision.SHOWS[1])
        )
        return row, (self.table.minutes * shows).sum(axis=1)

    def size_by(self, fit: HypothesisFit, row: int) -> float:
        """Return a fault's size by one comparison alone, if it is between instruments.

        Models help to tell which instrument is wrong, but their errors would blur the factor.
        """
        effect = self.effect(fit)[row]
        weighted = self.weight[row] * effect
        if not (self.table.comparisons[row].has_ideal and (norm := (weighted * effect).sum())):
            return fit.size
        share = float((weighted * filled(self.value[row])).sum() / norm)
        return fit.size * share if share > 0 else fit.size

    def with_values(self, value: Floats) -> "Residuals":
        return Residuals(self.table, value, self.by_hour, self.by_day)
