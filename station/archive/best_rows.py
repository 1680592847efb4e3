"""The best estimate in the form that its tables hold. Nothing here opens the archive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from station.archive import best, records
from station.estimate import totals
from station.estimate.readings import DayReadings
from station.estimate.replacing import DayEstimate
from station.estimate.totals import QUARTER_MINUTES
from station.periods import DAY, HOUR, MINUTE, BestPeriod, Span
from station.samples import Floats, Ints


class TotalRows(NamedTuple):
    """The totals of periods of one length."""

    period: BestPeriod
    seconds: int
    starts: Ints
    digests: Ints
    cells: Floats  # a row for `open`, for `minutes`, and for each of `best.TOTAL_COLUMNS`
    sums: Floats | None  # each period's, if longer periods are added up from them

    @classmethod
    def of(
        cls,
        period: BestPeriod,
        seconds: int,
        starts: Ints,
        sums: Floats,
        extent: Span,
        contents: Ints | None = None,
    ) -> "TotalRows":
        """`contents` has a row for each period, with anything else that its digest must cover."""
        is_open = (starts + seconds > extent.end).astype(float)
        cells = np.vstack([is_open, *totals.totals(sums, is_open)])
        cells[np.isnan(cells)] = np.nan  # one bit pattern for every NaN
        covered = sums.reshape(len(sums), -1).view(np.int64) if contents is None else contents
        # A digest of six bytes is the most that SQLite stores in less than eight.
        digests = records.digests(np.vstack([starts, cells.view(np.int64), covered.T])) >> 16
        is_added_up = period in (BestPeriod.DAY, BestPeriod.MONTH)
        kept = sums.astype("<f8") if is_added_up else None
        return cls(period, seconds, starts, digests, cells, kept)

    @property
    def span(self) -> Span:
        return Span(int(self.starts[0]), int(self.starts[-1]) + self.seconds)


class EstimateRows(NamedTuple):
    """The minutes and the totals of some whole days."""

    starts: Ints
    value: Floats  # a row for each component
    words: Ints  # each minute's sources and uncertainties
    quarters: TotalRows
    hours: TotalRows
    days: TotalRows

    @classmethod
    def of(
        cls, days: Sequence[DayReadings], estimates: Sequence[DayEstimate], extent: Span
    ) -> "EstimateRows":
        starts = np.concatenate([day.minute_starts for day in days])
        value = np.hstack([estimate.value for estimate in estimates])
        words = np.concatenate([_packed(estimate) for estimate in estimates])
        by_day = [totals.quarter_sums(*each, extent) for each in zip(days, estimates, strict=True)]
        quarters = np.concatenate(by_day)
        cells = np.vstack([np.where(np.isnan(value), 0, value).view(np.int64), words])

        def rows(
            period: BestPeriod, seconds: int, sums: Floats, contents: Ints | None = None
        ) -> TotalRows:
            own = starts[:: seconds // MINUTE]
            return TotalRows.of(period, seconds, own, sums, extent, contents)

        contents = cells.T.reshape(len(quarters), -1)
        return cls(
            starts,
            value,
            words,
            rows(BestPeriod.QUARTER, QUARTER_MINUTES * MINUTE, quarters, contents),
            rows(BestPeriod.HOUR, HOUR, totals.combine(quarters, 4)),
            rows(BestPeriod.DAY, DAY, np.concatenate([totals.day_sums(each) for each in by_day])),
        )


def _packed(estimate: DayEstimate) -> Ints:
    steps = np.rint(totals.minute_uncertainty(estimate) * best.UNCERTAINTY_STEPS)
    steps = np.minimum(steps, 2**best.UNCERTAINTY_BITS - 1).astype(np.int64)
    index = np.arange(3)[:, None]
    fields = estimate.source << index * best.SOURCE_BITS
    fields |= steps << 3 * best.SOURCE_BITS + index * best.UNCERTAINTY_BITS
    return np.asarray(np.bitwise_or.reduce(fields))
