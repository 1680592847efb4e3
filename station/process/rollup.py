"""Roll samples up into periods of 15 minutes and more.

Every mean, total and ratio of a record follows from a few sums. A quarter-hour's sums are taken
afresh from its minutes, and a longer period's from the sums of its parts. No running total is kept,
so the order in which samples arrive cannot change a result.

An array of sums has three axes: the kind of `Sum`, the slot, and the period. `SumLayout` says which
slots belong to which column.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from station.config import Recipe
from station.config.columns import (
    STEADINESS,
    VALUE,
    RecordColumn,
    Rollup,
    energy_rule,
    record_columns,
)
from station.periods import HOUR, MINUTE, PERIOD_SECONDS, Period
from station.process.almanac import Almanac, AlmanacSums
from station.process.calibration import expanded_uncertainty, uncertainty_part_count
from station.process.quality import FlaggedSeries
from station.roles import Averaging, Energy
from station.samples import Floats, Ints, Mask
from station.solar import wind

# A ratio is missing if its denominator is under this mean irradiance (W/m²), since that is noise.
SMALLEST_DENOMINATOR = 1.0

_QUARTER = PERIOD_SECONDS[Period.QUARTER] // MINUTE

# A column's value for each sample. `Rollup.MEASUREMENT` needs a FlaggedSeries, and `Rollup.RATIO`,
# `Rollup.UNCERTAINTY` and `Rollup.VECTOR` need a list of their parts.
SampleValues = Floats | list[Floats] | FlaggedSeries


class SampleColumns(NamedTuple):
    """The columns' values for samples of one length."""

    seconds: int
    has_raw: Mask
    values: Mapping[str, SampleValues]  # by column name


class Sum(IntEnum):
    """The kinds of sum. All but the last count only minutes that have a usable value."""

    MINUTES = 0
    TOTAL = 1
    SUSPECT_MINUTES = 2
    SUNLIT_MINUTES = 3
    SUNLIT_TOTAL = 4
    FILL_WEIGHT = 5  # the sunlit total of the weight by which gaps in energy are filled
    MIN = 6  # this and the rest are taken only where a record shows them
    MAX = 7
    FLAGS = 8  # the bits of the tests that any sample failed


class SumLayout(NamedTuple):
    """The slots of an array of sums. The archive stores each day's sums in this order."""

    columns: list[RecordColumn]  # those whose samples are summed
    slots: dict[str, range]  # by column name; a column with parts has a slot for each
    size: int
    raw_slot: int  # counts the minutes that have any raw sample
    flagged_count: int  # so many of the first slots are measurements, which have flags
    beam_slots: list[int]  # their gaps are weighted by clear-sky DNI
    highest_slots: list[int]
    whole_day_slots: list[int]  # their energy includes the night
    summed_slots: list[int]  # a period has their total, not their mean


@lru_cache(maxsize=2)
def sum_layout(recipe: Recipe) -> SumLayout:
    """Give slots to every column whose own samples are summed, in the order of `Rollup`."""
    summed = {
        column.name: column
        for period in Period
        for column in record_columns(recipe, period)
        if column.spec.rollup.sums_own_samples
    }
    slots: dict[str, range] = {}
    first_slots: dict[Rollup, list[int]] = {rollup: [] for rollup in Rollup}
    beam_slots, size, raw_slot = [], 0, 0
    for rollup in Rollup:
        if rollup is Rollup.ANY:
            raw_slot, size = size, size + 1
        for column in summed.values():
            if column.spec.rollup is rollup:
                slots[column.name] = range(size, size + _part_count(column))
                first_slots[rollup].append(size)
                if _is_beam(recipe, column):
                    beam_slots.append(size)
                size = slots[column.name].stop
    flagged_count, highest_slots = len(first_slots[Rollup.MEASUREMENT]), first_slots[Rollup.HIGHEST]
    columns = [summed[name] for name in slots]
    whole_day_slots = [
        slot
        for column in columns
        if energy_rule(recipe, column.subject) is Energy.WHOLE_DAY
        for slot in slots[column.name]
    ]
    summed_slots = [
        slots[name].start
        for name, sensor in recipe.sensors.items()
        if sensor.averaging is Averaging.SUM
    ]
    return SumLayout(
        columns,
        slots,
        size,
        raw_slot,
        flagged_count,
        beam_slots,
        highest_slots,
        whole_day_slots,
        summed_slots,
    )


def _part_count(column: RecordColumn) -> int:
    if column.spec.rollup is Rollup.UNCERTAINTY:
        return uncertainty_part_count(column.subject.quantity)
    if column.spec.rollup is Rollup.VECTOR:
        return wind.VECTOR_PART_COUNT
    return 2 if column.spec.rollup is Rollup.RATIO else 1


def _is_beam(recipe: Recipe, column: RecordColumn) -> bool:
    if column.spec.rollup not in (Rollup.MEASUREMENT, Rollup.IRRADIANCE):
        return False
    match rule := energy_rule(recipe, column.subject):
        case Energy.SUNLIT_BEAM:
            return True
        case Energy.SUNLIT | Energy.WHOLE_DAY | None:
            return False
        case _:
            assert_never(rule)


def quarter_sums(recipe: Recipe, by_length: Sequence[SampleColumns], almanac: Almanac) -> Floats:
    """Sum each quarter-hour, from samples that are given with the shortest first."""
    layout, sun = sum_layout(recipe), almanac.sun
    value, sunlit_value, suspect, failed = _by_minute(recipe, by_length, layout, sun.is_up)

    minutes = _by_quarter(value)
    sums = np.zeros((len(Sum), *minutes.shape[::2]))
    flagged = slice(layout.flagged_count)
    sums[Sum.MIN, flagged] = np.fmin.reduce(minutes[flagged], axis=1)
    for slots in (flagged, layout.highest_slots):
        sums[Sum.MAX, slots] = np.fmax.reduce(minutes[slots], axis=1)
    for vane in recipe.measuring("wind_direction"):  # a circle has no lowest or highest point
        sums[Sum.MIN : Sum.FLAGS, layout.slots[vane].start] = np.nan
    sums[Sum.SUSPECT_MINUTES, flagged] = _count(_by_quarter(suspect))
    sums[Sum.FLAGS, flagged] = np.bitwise_or.reduce(_by_quarter(failed), axis=1)

    usable, is_up = np.isfinite(minutes), _by_quarter(sun.is_up)
    np.copyto(minutes, 0, where=~usable)
    sums[Sum.MINUTES], sums[Sum.TOTAL] = _count(usable), minutes.sum(axis=1)
    sums[Sum.SUNLIT_MINUTES] = _count(usable & is_up)
    if sunlit_value is not value:
        minutes = np.where(usable, _by_quarter(sunlit_value), 0)
    sums[Sum.SUNLIT_TOTAL] = np.einsum("smq,mq->sq", minutes, is_up.astype(float))
    # Both weights are 0 while the sun is down.
    for weight, slots in ((sun.ghi_extra, slice(None)), (almanac.beam_weight, layout.beam_slots)):
        sums[Sum.FILL_WEIGHT, slots] = np.einsum("smq,mq->sq", usable[slots], _by_quarter(weight))
    return sums


def _by_quarter(by_minute: NDArray[Any]) -> NDArray[Any]:
    """Copy a series of minutes into two axes: the minute within a quarter, and then the quarter.

    numpy then sums all the quarters side by side, which is fast, and each in order of time.
    """
    return by_minute.reshape(*by_minute.shape[:-1], -1, _QUARTER).swapaxes(-1, -2).copy()


def _count(by_quarter: Mask) -> NDArray[np.uint8]:
    return np.asarray(by_quarter.view(np.uint8).sum(axis=1, dtype=np.uint8))


def _by_minute(
    recipe: Recipe, by_length: Sequence[SampleColumns], layout: SumLayout, is_up: Mask
) -> tuple[Floats, Floats, Mask, Ints]:
    """Merge samples of all lengths into minutes.

    Each result has a row for each slot. They are each minute's value, its value for sunlit sums,
    whether it is suspect, and the tests that it failed. A longer sample replaces shorter ones that
    cover too little of it for a total. It is spread over its minutes only to weight the sums, and
    makes no 1-minute record.
    """
    count = layout.flagged_count
    if by_length and by_length[0].seconds == MINUTE:
        (value, suspect, failed), by_length = _as_matrices(by_length[0], layout), by_length[1:]
    else:
        value = np.full((layout.size, len(is_up)), np.nan)
        suspect, failed = (np.zeros((count, len(is_up)), dtype=kind) for kind in (bool, np.int64))
    sunlit_value = value.copy() if by_length else value
    for samples in by_length:
        length = samples.seconds // MINUTE
        longer, longer_suspect, longer_failed = _as_matrices(samples, layout)
        longer[layout.summed_slots] /= length
        covered = np.isfinite(value).reshape(layout.size, -1, length).mean(axis=2)
        is_needed = covered < recipe.processing.min_sunlit_coverage
        replaces = (is_needed & np.isfinite(longer)).repeat(length, axis=1)
        # All the light in a sample that spans sunrise fell in its sunlit minutes.
        share = length / np.maximum(is_up.reshape(-1, length).sum(axis=1), 1)
        np.copyto(value, longer.repeat(length, axis=1), where=replaces)
        np.copyto(sunlit_value, (longer * share).repeat(length, axis=1), where=replaces)
        np.copyto(suspect, longer_suspect.repeat(length, axis=1), where=replaces[:count])
        failed |= (longer_failed * is_needed[:count]).repeat(length, axis=1)
    return value, sunlit_value, suspect, failed


def _as_matrices(samples: SampleColumns, layout: SumLayout) -> tuple[Floats, Mask, Ints]:
    """Arrange values, suspect marks and failed tests with a row for each slot."""
    by_slot, flagged = np.empty((layout.size, len(samples.has_raw))), []
    by_slot[layout.raw_slot] = np.where(samples.has_raw, 1, np.nan)
    for column in layout.columns:
        values = samples.values[column.name]
        if isinstance(values, FlaggedSeries):
            flagged.append(values)
            parts = [values.usable]
        elif isinstance(values, list):
            parts = values
        else:
            parts = [
                np.where(values, values, np.nan) if column.spec.rollup is Rollup.ANY else values
            ]
        for slot, part in zip(layout.slots[column.name], parts, strict=True):
            by_slot[slot] = part
    suspect = np.array([series.suspect for series in flagged])
    return by_slot, suspect, np.array([series.failed for series in flagged])


def combine(sums: Floats, count: int) -> Floats:
    """Combine every `count` consecutive periods into one."""
    if count == 1:
        return sums
    # With the parts on the first axis, numpy adds them in order, however many periods there are.
    parts = np.moveaxis(sums.reshape(*sums.shape[:2], -1, count), -1, 0).copy()
    combined = np.empty(parts.shape[1:])
    combined[: Sum.MIN] = parts[:, : Sum.MIN].sum(axis=0)
    combined[Sum.MIN] = np.fmin.reduce(parts[:, Sum.MIN])
    combined[Sum.MAX] = np.fmax.reduce(parts[:, Sum.MAX])
    combined[Sum.FLAGS] = np.bitwise_or.reduce(parts[:, Sum.FLAGS].astype(np.int64))
    return combined


class PeriodSums:
    """The sums of consecutive periods of one length, and the statistics that follow from them.

    Each method takes the name of a summed column, and returns a value for each period.
    """

    def __init__(
        self,
        recipe: Recipe,
        period: Period,
        start: Ints,
        seconds: int,
        sums: Floats,
        almanac: AlmanacSums,
        data_end: int,
    ) -> None:
        self.recipe, self.period, self.start, self.seconds = recipe, period, start, seconds
        self.minutes = seconds // MINUTE
        self.almanac = almanac
        self.data_end = data_end  # the end of the archive's newest raw sample

        layout = sum_layout(recipe)
        self._slots = layout.slots
        self._sums = by_kind = sums
        self._has_value = has_value = by_kind[Sum.MINUTES] > 0
        self.has_raw: Mask = has_value[layout.raw_slot]
        sunlit = almanac.sunlit_minutes
        self._sunlit_coverage = divide(by_kind[Sum.SUNLIT_MINUTES], sunlit, sunlit > 0)
        whole_weight = np.tile(almanac.ghi_extra, (layout.size, 1))
        whole_weight[layout.beam_slots] = almanac.beam_weight
        fill = self._gap_factor(slice(None), whole_weight, Sum.FILL_WEIGHT)
        self._totalled = by_kind[Sum.SUNLIT_TOTAL]
        if whole_day := layout.whole_day_slots:
            counted = by_kind[Sum.MINUTES, whole_day]
            is_enough = counted / self.minutes >= recipe.processing.min_sunlit_coverage
            fill[whole_day] = self.minutes / np.where(is_enough, counted, np.nan)
            self._totalled = self._totalled.copy()
            self._totalled[whole_day] = by_kind[Sum.TOTAL, whole_day]
        self._to_energy = fill * MINUTE / HOUR
        mean, failed = (
            divide(by_kind[Sum.TOTAL], by_kind[Sum.MINUTES], has_value),
            by_kind[Sum.FLAGS],
        )
        measured, steadiness = _weather_means(recipe, layout, by_kind, mean)
        # These roll-ups are computed for all slots at once, which is faster than one by one.
        self._by_slot: dict[Rollup, Floats] = {
            Rollup.MEASUREMENT: measured,
            Rollup.VECTOR: steadiness,
            Rollup.IRRADIANCE: mean,
            Rollup.MEAN: mean,
            Rollup.TOTAL: np.where(has_value, by_kind[Sum.TOTAL], np.nan),
            Rollup.HIGHEST: by_kind[Sum.MAX],
            Rollup.ANY: has_value.astype(float),
            Rollup.ENERGY: self._totalled * self._to_energy,
            Rollup.COVERAGE: by_kind[Sum.MINUTES] / self.minutes,
            Rollup.SUNLIT_COVERAGE: self._sunlit_coverage,
            Rollup.MINIMUM: by_kind[Sum.MIN],
            Rollup.MAXIMUM: by_kind[Sum.MAX],
            Rollup.SUSPECT_MINUTES: by_kind[Sum.SUSPECT_MINUTES],
            Rollup.FAILED_TESTS: np.where(has_value | (failed > 0), failed, np.nan),
        }

    def coverage(self, name: str) -> Floats:
        return np.asarray(self._by_slot[Rollup.COVERAGE][self._slots[name].start])

    def energy(self, name: str) -> Floats:
        return np.asarray(self._by_slot[Rollup.ENERGY][self._slots[name].start])

    def ratio(self, name: str) -> Floats:
        over, under = self._slots[name]
        floor = SMALLEST_DENOMINATOR * np.maximum(self._sums[Sum.SUNLIT_MINUTES, under], 1)
        total = self._sums[Sum.SUNLIT_TOTAL, under]
        return divide(self._sums[Sum.SUNLIT_TOTAL, over], total, total >= floor)

    def rolled_up(self, column: RecordColumn) -> Floats:
        """Compute a column by the roll-up that its spec declares."""
        rollup, slots = column.spec.rollup, self._slots[column.source]
        if (by_slot := self._by_slot.get(rollup)) is not None:
            return np.asarray(by_slot[slots.start])
        slot, sums = slots.start, self._sums
        match rollup:
            case Rollup.UNCERTAINTY:
                return expanded_uncertainty(self._by_slot[Rollup.MEAN][slot : slots.stop])
            case Rollup.ENERGY_UNCERTAINTY:
                to_energy = self._to_energy[self._slots[VALUE.name_for(column.subject)].start]
                parts = self._totalled[slot : slots.stop]
                return np.asarray(expanded_uncertainty(parts) * to_energy)
            case Rollup.RATIO:
                return self.ratio(column.source)
            case Rollup.SUNLIT_DURATION:
                sunlit = self.almanac.sunlit_minutes
                fill = self._gap_factor(slot, sunlit, Sum.SUNLIT_MINUTES)
                return np.asarray(np.minimum(sums[Sum.TOTAL, slot] * fill, sunlit))
        raise NotImplementedError(f"Column {column.name}: {__name__} has no rule for {rollup}.")

    def _gap_factor(self, slots: int | slice, whole: Floats, covered: Sum) -> Floats:
        """Return the factor that makes up a sunlit total for gaps as clear as the rest."""
        sums = self._sums[:, slots]
        is_enough = self._sunlit_coverage[slots] >= self.recipe.processing.min_sunlit_coverage
        is_complete = sums[Sum.SUNLIT_MINUTES] == self.almanac.sunlit_minutes
        factor = np.where(is_complete, 1, divide(whole, sums[covered], is_enough))
        # With no sun a total is 0, but an instrument that gave nothing at all has no total.
        return np.where(self._has_value[slots], factor, np.nan)


def _weather_means(
    recipe: Recipe, layout: SumLayout, sums: Floats, mean: Floats
) -> tuple[Floats, Floats]:
    """Return `mean` with totals of rain and vector means of direction, and the steadiness."""
    measured, steadiness, rain = mean.copy(), np.empty_like(mean), layout.summed_slots
    measured[rain] = np.where(np.isnan(mean[rain]), np.nan, sums[Sum.TOTAL, rain])
    for column in layout.columns:
        if column.spec is STEADINESS:
            parts, vane = layout.slots[column.name], layout.slots[column.subject.quantity].start
            vector = wind.vector_mean(sums[Sum.TOTAL, parts.start : parts.stop])
            measured[vane], steadiness[parts.start] = vector
    return measured, steadiness


def divide(numerator: Floats, denominator: Floats, where: Mask) -> Floats:
    """Divide where `where` is true, and give NaN elsewhere."""
    return numerator / np.where(where, denominator, np.nan)
