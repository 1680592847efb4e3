"""What the estimates of other days need to know about a day.

A day teaches the others nothing until it has ended. A live minute therefore changes no summary,
and so no earlier day.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from math import ceil

import numpy as np

from station.config import Recipe
from station.estimate import models
from station.estimate.columns import DHI, DNI, GHI
from station.estimate.models import ModelSpec
from station.estimate.readings import MINUTES, DayReadings
from station.estimate.regression import Model, day_sums, tuned
from station.periods import DAY, MINUTE, Span
from station.roles import COMPONENT_ROLES
from station.samples import Floats

HOURLY = "hourly"  # the key of each hour's sums of the three components and of their clear skies
# Models are tuned on so many days on each side. A day's weight halves with every ten days.
TUNING_DAYS, _HALF_WEIGHT_DAYS = 30, 10
# A long gap is filled from so many days on each side of it.
COMPARABLE_DAYS = 7
# No model learns from a minute that fails closure by more than BSRN's limit with the sun low.
_MAX_CLOSURE_ERROR = 0.15
_MIN_TUNING_MINUTES = 30


@dataclass(frozen=True)
class DaySummary:
    """`first_sound` and `last_sound` bound the gaps on each side. Both may be None."""

    first_sound: int | None  # the start of the first minute with a sound reading
    last_sound: int | None  # the end of the last one; None until the day has ended
    sums: Mapping[str, Floats] = field(default_factory=dict)  # by a model's key, or HOURLY
    digest: str = ""  # of all that the day's own estimate depends on; empty until the day has ended

    def to_bytes(self) -> bytes:
        sizes = {key: len(each) for key, each in self.sums.items()}
        head = [self.first_sound, self.last_sound, sizes, self.digest]
        arrays = (each.astype("<f4").tobytes() for each in self.sums.values())
        return b"".join([json.dumps(head).encode(), b"\n", *arrays])

    @classmethod
    def from_bytes(cls, stored: bytes) -> "DaySummary":
        head, _, arrays = stored.partition(b"\n")
        first, last, sizes, digest = json.loads(head)
        numbers, ends = np.frombuffer(arrays, "<f4"), accumulate(sizes.values())
        sums = {key: numbers[end - sizes[key] : end] for key, end in zip(sizes, ends, strict=True)}
        return cls(first, last, sums, digest)


# By the start of each day that has samples.
Summaries = Mapping[int, DaySummary]


def reach(recipe: Recipe) -> int:
    """Return the distance in seconds beyond which one day's summary cannot affect another day."""
    return max(TUNING_DAYS, ceil(recipe.processing.max_fill_days) + 2 + COMPARABLE_DAYS) * DAY


def around(span: Span, recipe: Recipe) -> Span:
    """Extend a span by `reach` at both ends."""
    return Span(span.start - reach(recipe), span.end + reach(recipe))


def tune(spec: ModelSpec, start: int, others: Summaries) -> Model:
    """Tune a model for the day that begins at `start`."""
    days = [
        (0.5 ** (abs(day - start) / DAY / _HALF_WEIGHT_DAYS), others[day].sums[spec.key])
        for day in range(start - TUNING_DAYS * DAY, start + (TUNING_DAYS + 1) * DAY, DAY)
        if day in others and spec.key in others[day].sums
    ]
    return tuned(spec.prior, spec.stiffness, days)


def summarise(day: DayReadings, values: Floats, has_ended: bool) -> DaySummary:
    """Summarise a day. `values` are its three components, wherever any instrument is sound."""
    is_known, is_up = np.isfinite(values[GHI]), day.sun.is_up
    # A dead instrument may pass every test at night, so the night alone does not end a gap.
    if not (is_known & is_up if is_up.any() else is_known).any():
        return DaySummary(None, None)
    first, last = (int(start) for start in day.minute_starts[is_known][[0, -1]])
    if not has_ended:
        return DaySummary(first, None)
    counted = np.where(is_known & is_up, np.vstack([values, day.clear]), 0)
    hourly = counted.reshape(-1, 24, MINUTES // 24).sum(axis=2).ravel()
    return DaySummary(first, last + MINUTE, {HOURLY: hourly, **tuning_sums(day)})


def tuning_sums(day: DayReadings) -> dict[str, Floats]:
    """Return the sums of each model that the day's instruments can be compared for."""
    sums = {}
    for component, role in enumerate(COMPONENT_ROLES):
        reference = day.reference(component)
        for name in day.recipe.with_role(role)[1:]:
            if (both := np.isfinite(reference + day.values[name]) & day.sun.is_up).any():
                design = models.spare_design(day, name, both)
                sums[models.spare_spec(name).key] = day_sums(design, reference[both])

    values = np.array([day.reference(component) for component in (GHI, DNI, DHI)])
    usable = day.sun.is_up & (np.isfinite(values).sum(axis=0) >= 2)
    if (whole := usable & np.isfinite(values).all(axis=0)).any():
        design = models.closure_design(day, values, whole)
        usable[whole] = np.abs(values[GHI, whole] - design.base) < _MAX_CLOSURE_ERROR * design.scale
    if (whole := whole & usable).any():
        design = models.closure_design(day, values, whole)
        sums[models.CLOSURE.key] = day_sums(design, values[GHI, whole])
    values = models.closed(day, values)
    # Diagnosis may have been told to ignore a stopped tracker, and no model should learn from it.
    if usable.sum() >= _MIN_TUNING_MINUTES and not models.seems_untracked(day, values):
        # GHI is nearly always the component that is left, so the other two take turns.
        for known in (GHI, DNI if day.start // DAY % 2 else DHI):
            separated = models.SEPARATED[known]
            design = models.separation_design(day, known, values[known], usable)
            sums[models.separation_spec(known).key] = day_sums(design, values[separated, usable])
    return sums
