"""Assemble the records of whole days, and of a month, from the columns' formulas and roll-ups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from station.config import Recipe
from station.config.columns import RecordColumn, Rollup, stored_columns
from station.periods import DAY, MINUTE, PERIOD_SECONDS, Period, Span
from station.process.almanac import AlmanacSums, almanac_for
from station.process.calibration import expanded_uncertainty
from station.process.formulas import PERIOD_FORMULAS, SAMPLE_FORMULAS, check_formulas
from station.process.pipeline import ProcessedSamples
from station.process.quality import FlaggedSeries
from station.process.rollup import (
    SMALLEST_DENOMINATOR,
    PeriodSums,
    SampleColumns,
    SampleValues,
    Sum,
    combine,
    divide,
    quarter_sums,
    sum_layout,
)
from station.samples import Floats, Ints, Mask
from station.solar.clear_sky import CLEAR_WINDOW_MINUTES

check_formulas()

# Each period is summed from so many of the one before it.
_PARTS = {Period.QUARTER: 1, Period.HOUR: 4, Period.DAY: 24}
_FORMULA_RESULTS = {
    Rollup.MEASUREMENT: FlaggedSeries,
    Rollup.RATIO: list,
    Rollup.UNCERTAINTY: list,
    Rollup.VECTOR: list,
}


@dataclass(frozen=True)
class Records:
    """Records of one period. `values` has a row for each of `columns`, and NaN means missing."""

    period: Period
    start: Ints
    end: Ints
    columns: tuple[RecordColumn, ...]
    values: Floats

    def select(self, which: Mask) -> "Records":
        if which.all():
            return self
        start, end = self.start[which], self.end[which]
        return Records(self.period, start, end, self.columns, self.values[:, which])

    def touching(self, span: Span) -> "Records":
        """Select, from the records of the days around `span`, those that its samples can change.

        A clear period reaches back a few minutes. A night's offset reaches to the end of its day.
        """
        return self.select(self.end > span.start - CLEAR_WINDOW_MINUTES * MINUTE)


def day_records(
    recipe: Recipe, days: Span, processed: Sequence[ProcessedSamples], data_end: int
) -> tuple[list[Records], dict[int, Floats]]:
    """Make the 1-minute to daily records of whole days within one month, and each day's sums.

    `processed` has the shortest samples first. `data_end` is the end of the archive's newest raw
    sample, and a period that ends later is open. A period has a record if any raw sample feeds it.
    """
    almanac = almanac_for(recipe, days)
    by_length = [_apply_formulas(samples) for samples in processed]
    records = [
        _minute_records(samples, columns.values)
        for samples, columns in zip(processed, by_length, strict=True)
        if samples.seconds == MINUTE
    ]
    lengths_summed = None
    for index, period in enumerate(_PARTS):
        seconds = PERIOD_SECONDS[period]
        tiling = [columns for columns in by_length if seconds % columns.seconds == 0]
        if len(tiling) != lengths_summed:  # otherwise the previous period's sums still serve
            quarters, lengths_summed = quarter_sums(recipe, tiling, almanac), len(tiling)
            sums = reduce(combine, list(_PARTS.values())[:index], quarters)
        sums = combine(sums, _PARTS[period])
        start, sky = np.arange(days.start, days.end, seconds), almanac.sums(seconds // MINUTE)
        records.append(
            _longer_records(PeriodSums(recipe, period, start, seconds, sums, sky, data_end))
        )
    return records, {int(day): sums[..., (day - days.start) // DAY] for day in records[-1].start}


def month_record(
    recipe: Recipe, month: Span, day_sums: Mapping[int, Floats], sky: AlmanacSums, data_end: int
) -> Records:
    """Make a month's record from the sums of its days with data, and of its whole almanac."""
    shape = (len(Sum), sum_layout(recipe).size)
    days = np.stack([day_sums[day].reshape(shape) for day in sorted(day_sums)], axis=-1)
    start, seconds = np.array([month.start]), month.end - month.start
    sums = combine(days, len(day_sums))
    return _longer_records(PeriodSums(recipe, Period.MONTH, start, seconds, sums, sky, data_end))


def _apply_formulas(samples: ProcessedSamples) -> SampleColumns:
    """Compute, once each, the columns that are summed or that a 1-minute record stores."""
    recipe = samples.recipe
    of_minutes = stored_columns(recipe, Period.MINUTE) if samples.seconds == MINUTE else ()
    values: dict[str, SampleValues] = {}
    for name, spec, subject, _ in (*sum_layout(recipe).columns, *of_minutes):
        if name not in values:
            values[name] = SAMPLE_FORMULAS[spec](samples, subject)
            if not isinstance(
                values[name], expected := _FORMULA_RESULTS.get(spec.rollup, np.ndarray)
            ):
                raise TypeError(f"The formula of column {name} must return a {expected.__name__}.")
    return SampleColumns(samples.seconds, samples.has_raw, values)


def _minute_records(samples: ProcessedSamples, values: Mapping[str, SampleValues]) -> Records:
    def shown(column: RecordColumn) -> Floats:
        result = values[column.name]
        if isinstance(result, FlaggedSeries):
            return result.value  # a minute shows even a bad value
        if not isinstance(result, list):
            return result
        if column.spec.rollup is Rollup.UNCERTAINTY:
            return expanded_uncertainty(result)
        over, under = result
        return divide(over, under, samples.sun.is_up & (under >= SMALLEST_DENOMINATOR))

    columns, start = stored_columns(samples.recipe, Period.MINUTE), samples.start
    matrix = np.array([shown(column) for column in columns], dtype=float)
    return Records(Period.MINUTE, start, start + MINUTE, columns, matrix).select(samples.has_raw)


def _longer_records(sums: PeriodSums) -> Records:
    def computed(column: RecordColumn) -> Floats:
        if column.spec.rollup is Rollup.FORMULA:
            return PERIOD_FORMULAS[column.spec](sums, column.subject)
        return sums.rolled_up(column)

    columns, end = stored_columns(sums.recipe, sums.period), sums.start + sums.seconds
    matrix = np.array([computed(column) for column in columns], dtype=float)
    return Records(sums.period, sums.start, end, columns, matrix).select(sums.has_raw)
