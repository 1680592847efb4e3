"""One step of a rebuild: read a few days' input, and compute their records and summaries."""

from typing import NamedTuple

from station.archive import Archive, corrected, diagnosis, marks, notes
from station.archive.extent import newest_end
from station.archive.records import RecordRows
from station.config import Recipe
from station.diagnosis.daily_summary import summarize
from station.estimate.days import summarise_day
from station.estimate.readings import Layer, day_readings, layers_by_day
from station.estimate.summary import DaySummary
from station.periods import DAY, Period, Span
from station.process.almanac import AlmanacSums, almanac_for
from station.process.pipeline import Exclusions, ProcessedSamples, process_days
from station.process.records import day_records
from station.rebuild import counters
from station.rebuild.flagging import joined, marked_spans, with_diagnosed
from station.samples import Floats, Samples
from station.verdicts import Mark

# Enough to be efficient, and few enough that a live minute never waits long for the disk.
_DAYS_PER_STEP = 4
# Longer steps take a tenth less time, but more memory than a daemon should use.
_DAYS_PER_LONG_STEP = 8


class RebuildInput(NamedTuple):
    """Everything that the records and summaries of a few days are computed from."""

    recipe: Recipe
    span: Span
    days: Span  # the whole days that contain the span
    month: Span  # the month that contains those days
    raw: list[Samples]
    excluded: Exclusions
    complete_until: int  # a period of these days that ends later is open
    marks: list[Mark]
    needs_diagnosis: bool  # False if only the marks have changed


class RebuildOutput(NamedTuple):
    """The records, daily sums and daily summaries that are computed from a `RebuildInput`."""

    rows: list[RecordRows]
    day_sums: dict[int, Floats]
    summaries: dict[int, bytes]  # by day, for diagnosis
    month_sky: AlmanacSums  # for the month's record
    layers: dict[int, list[Layer]]  # by day, for the best estimate
    best_summaries: dict[int, DaySummary]  # likewise


def last_days(recipe: Recipe, span: Span) -> Span:
    """Return the end of a span that makes one step."""
    calendar = recipe.site.calendar
    day, month = (calendar.period_at(span.end - 1, each) for each in (Period.DAY, Period.MONTH))
    return span.within(month).within(Span(day.end - _DAYS_PER_STEP * DAY, day.end))


def first_days(recipe: Recipe, span: Span) -> Span:
    """Return the beginning of a span that makes one step of a long rebuild."""
    calendar = recipe.site.calendar
    day, month = (calendar.period_at(span.start, each) for each in (Period.DAY, Period.MONTH))
    return span.within(month).within(Span(day.start, day.start + _DAYS_PER_LONG_STEP * DAY))


def read_input(
    archive: Archive, recipe: Recipe, span: Span, *, needs_diagnosis: bool = True
) -> RebuildInput:
    """Read the input for a span that lies within one month."""
    calendar = recipe.site.calendar
    days, month = calendar.widen(span, Period.DAY), calendar.period_at(span.start, Period.MONTH)
    samples = corrected.read_days(archive, recipe, days)
    samples += counters.earlier_readings(archive, recipe, days)
    excluded = notes.exclusions(archive, days)
    complete_until = min(newest_end(archive) or span.end, days.end)
    marked = marks.read(archive, days)
    return RebuildInput(
        recipe, span, days, month, samples, excluded, complete_until, marked, needs_diagnosis
    )


def compute(inputs: RebuildInput) -> RebuildOutput:
    """Compute the records and summaries of one step."""
    recipe, days = inputs.recipe, inputs.days
    # Diagnosis gets the samples as they are without any event or verdict.
    plain, summaries = None, {}
    if inputs.needs_diagnosis:
        plain = process_days(recipe, days, inputs.raw, inputs.excluded)
        summaries = diagnosis.packed_summaries(summarize(recipe, days, plain))
    layers = _flagged_layers(inputs, plain)
    records, sums = day_records(recipe, days, layers, inputs.complete_until)
    rows = [RecordRows.of(each.touching(inputs.span)) for each in records]
    by_day = layers_by_day(layers)
    month_sky = almanac_for(recipe, inputs.month).totals
    return RebuildOutput(rows, sums, summaries, month_sky, by_day, _best_summaries(inputs, by_day))


def _flagged_layers(
    inputs: RebuildInput, plain: list[ProcessedSamples] | None
) -> list[ProcessedSamples]:
    """Return the samples that the records are made of, with the flags of events and verdicts.

    `plain` saves work, if the caller has already processed the samples without those flags.
    """
    recipe, days = inputs.recipe, inputs.days
    confirmed = marked_spans(recipe, days, (mark for mark in inputs.marks if mark.excludes))
    diagnosed = marked_spans(recipe, days, (mark for mark in inputs.marks if not mark.excludes))
    if plain is None or confirmed:
        plain = process_days(recipe, days, inputs.raw, joined(inputs.excluded, confirmed))
    return [with_diagnosed(samples, diagnosed) for samples in plain]


def _best_summaries(inputs: RebuildInput, by_day: dict[int, list[Layer]]) -> dict[int, DaySummary]:
    """Summarise the days for the best estimate now, which saves reading their records back."""
    if inputs.recipe.processing.correct_soiling:  # that needs the records of other days
        return {}
    return {
        day: summarise_day(
            day_readings(inputs.recipe, day, layers), day + DAY <= inputs.complete_until
        )
        for day, layers in by_day.items()
        if day < inputs.complete_until
    }
