"""One day's sound readings of the GHI, DNI and DHI instruments, minute by minute."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from station.config import Recipe
from station.estimate.columns import DNI, GHI
from station.flags import BAD, Flag
from station.periods import DAY, MINUTE, Span
from station.process.almanac import almanac_for
from station.process.pipeline import ProcessedSamples
from station.roles import COMPONENT_ROLES, Role
from station.samples import Floats, Ints, Mask
from station.solar.position import Sun

MINUTES = DAY // MINUTE

# No other suspect flag makes a value unsound. The limits are passed by night offsets and by real
# cloud enhancement, and a failed comparison does not say which instrument is wrong. Diagnosis does.
UNSOUND = BAD | Flag.DIAGNOSED

# Added to the clear sky, in W/m². The model falls to 0 at sunset, where the real sky still gives
# about this much, and an index must not divide by 0.
_TWILIGHT = 10.0
# A pyrheliometer that reads less than this, in W/m², does not see the sun.
_NO_BEAM = 10.0
# Below this clear-sky index there is seldom a beam, so even a stopped tracker's 0 is right.
_BRIGHT_INDEX = 0.45


class Layer(NamedTuple):
    """A day's samples of one length. Each matrix has a row for each of `instruments(recipe)`."""

    seconds: int
    value: Floats  # NaN where there is none
    failed: Ints  # the bits of the flags


@dataclass(frozen=True)
class DayReadings:
    """What a day's estimate is made from. Every array has an element for each minute."""

    recipe: Recipe
    start: int
    sun: Sun
    clear: Floats  # what GHI, DNI and DHI are divided by to give their clear-sky indices
    values: dict[str, Floats]  # by instrument: 0 at night, never negative, and NaN unless sound
    is_spread: Mask  # a value comes from a sample that is longer than a minute

    @cached_property
    def minute_starts(self) -> Ints:
        return np.arange(self.start, self.start + DAY, MINUTE)

    def reference(self, component: int) -> Floats:
        name = self.recipe.reference(COMPONENT_ROLES[component])
        return self.values[name] if name else np.full(MINUTES, np.nan)


def instruments(recipe: Recipe) -> list[str]:
    """List the instruments that the best estimate reads."""
    return [name for role in COMPONENT_ROLES for name in recipe.with_role(role)]


def layers_by_day(processed: Sequence[ProcessedSamples]) -> dict[int, list[Layer]]:
    """Return the layers of each day that has samples, by the start of the day."""
    by_day: dict[int, list[Layer]] = {}
    for samples in processed:
        series = [samples.series[name] for name in instruments(samples.recipe)]
        shape, count = (len(series), len(samples.start)), DAY // samples.seconds
        value = np.array([s.value for s in series], dtype=float).reshape(shape)
        failed = np.array([s.failed for s in series], dtype=np.int64).reshape(shape)
        for first in range(0, len(samples.start), count):
            day = slice(first, first + count)
            if samples.has_raw[day].any():
                layer = Layer(samples.seconds, value[:, day], failed[:, day])
                by_day.setdefault(int(samples.start[first]), []).append(layer)
    return by_day


def day_readings(recipe: Recipe, start: int, layers: Sequence[Layer]) -> DayReadings:
    """Merge a day's samples, given with the shortest first, into sound values for each minute."""
    almanac = almanac_for(recipe, Span(start, start + DAY))
    sun, sky = almanac.sun, almanac.clear_sky["ineichen"]
    clear = np.array([sky.ghi, sky.dni, sky.ghi]) + _TWILIGHT
    layers = [_with_whole_stoppages(recipe, layer, clear[GHI]) for layer in layers]
    values, is_spread = {}, np.zeros(MINUTES, dtype=bool)
    for row, name in enumerate(instruments(recipe)):
        is_beam = recipe.sensors[name].role.spec.is_pyrheliometer
        merged = np.full(MINUTES, np.nan)
        for layer in layers:
            sound = np.where(layer.failed[row] & int(UNSOUND), np.nan, layer.value[row])
            if layer.seconds > MINUTE:
                sound = _spread(sound, clear[DNI if is_beam else GHI] * sun.is_up, merged)
                is_spread |= np.isnan(merged) & np.isfinite(sound)
            merged = np.where(np.isnan(merged), sound, merged)
        values[name] = np.maximum(merged, 0) * sun.is_up + 0.0
    return DayReadings(recipe, start, sun, clear, values, is_spread)


def _with_whole_stoppages(recipe: Recipe, layer: Layer, clear_ghi: Floats) -> Layer:
    """Extend a diagnosed loss of the beam to when the pyrheliometer last and next saw the sun.

    An event covers only the time in which the fault is certain. Around it, a DNI of 0 under a
    bright sky is more likely the same fault than a measurement. A diffuse instrument that shares
    the event shares the extension.
    """
    names, is_diagnosed = instruments(recipe), layer.failed & int(Flag.DIAGNOSED) != 0
    ghi, dni = (recipe.reference(COMPONENT_ROLES[component]) for component in (GHI, DNI))
    if not (ghi and dni and is_diagnosed[row := names.index(dni)].any()):
        return layer
    sees_sun = layer.value[row] > _NO_BEAM
    stoppage = np.cumsum(sees_sun)  # it numbers the runs of samples without a beam
    clear = clear_ghi.reshape(len(sees_sun), -1).mean(axis=1)
    is_bright = layer.value[names.index(ghi)] > _BRIGHT_INDEX * clear
    failed = layer.failed.copy()
    for each in (row, *map(names.index, recipe.with_role(Role.DIFFUSE))):
        is_lost = is_diagnosed[row] & is_diagnosed[each] & ~sees_sun & is_bright
        # A pyrheliometer that merely reads low sees the sun in most of its bright samples.
        if is_lost.sum() > (is_diagnosed[row] & sees_sun & is_bright).sum():
            extended = np.isin(stoppage, stoppage[is_lost]) & ~sees_sun & is_bright
            failed[each, extended] |= int(Flag.DIAGNOSED)
    return layer._replace(failed=failed)


def _spread(means: Floats, shape: Floats, known: Floats) -> Floats:
    """Spread each sample's energy over its sunlit minutes, in proportion to `shape`.

    Minutes that shorter samples have already given keep their part, and the others share the rest.
    """
    known, shape = known.reshape(len(means), -1), shape.reshape(len(means), -1)
    rest = means * shape.shape[1] - np.nansum(known, axis=1)
    weight = (shape * np.isnan(known)).sum(axis=1)
    return np.asarray(shape * (rest / np.where(weight > 0, weight, np.inf))[:, None]).ravel()
