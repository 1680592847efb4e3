"""The last stage of a rebuild: estimate the days whose readings or neighbouring days changed.

Most days are summarised together with their records. This stage first summarises the others.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from station.archive import Archive, best, best_writing, cleanings, recipes
from station.archive.best import UNESTIMATED, UNSUMMARISED
from station.archive.best_rows import EstimateRows
from station.archive.events import UNDIAGNOSED
from station.archive.extent import newest_end, sample_span
from station.archive.pending import REFLAG, STALE
from station.config import Recipe
from station.estimate.days import estimate_day, summarise_day
from station.estimate.readings import DayReadings, Layer, day_readings, instruments
from station.estimate.summary import DaySummary, Summaries, around, reach
from station.periods import ALL_TIME, DAY, Period, Span, merge_spans
from station.process.soiling import Ramp, cleanliness
from station.rebuild.spool import LayerSpool
from station.worker import WorkerProcess, computed

# The write lock is held while so many days are stored, which takes a few hundredths of a second.
_DAYS_PER_STEP = 8


class _StoredDay(NamedTuple):
    """What a day's readings are made from."""

    start: int
    layers: list[Layer]
    soiling: dict[str, list[Ramp]]  # by instrument

    def readings(self, recipe: Recipe) -> DayReadings:
        readings = day_readings(recipe, self.start, self.layers)
        cleaned = {
            name: readings.values[name] / cleanliness(readings.minute_starts, ramps)
            for name, ramps in self.soiling.items()
        }
        return replace(readings, values=readings.values | cleaned)


class _Task(NamedTuple):
    """Everything that the estimates of a few days of one month are computed from."""

    recipe: Recipe
    done: Span  # the span that is up to date once the result is stored
    extent: Span  # from the first sample to the last
    days: list[_StoredDay]
    without_estimate: list[int]  # the starts of the other days
    summaries: Summaries
    data_version: int  # its value when the input was read


def rebuild_estimates(
    archive: Archive, worker: WorkerProcess | None, spool: LayerSpool | None
) -> Iterator[None]:
    """Bring the best estimate up to date, and yield after each step.

    It waits while records or events are being rebuilt, because its input would change again.
    """

    def next_task(after: _Task | None) -> _Task | None:
        with archive.reading():
            return _oldest_task(archive, after.done.end if after else ALL_TIME.start, spool)

    while _is_ready(archive) and best.waiting_spans(archive):
        if UNSUMMARISED.entries(archive):
            with archive.writing():
                _summarise_oldest(archive)
            yield
            continue
        for task, rows in computed(next_task, _estimate, worker):
            with archive.writing():
                _store(archive, task, rows)
            yield


def store_summaries(
    archive: Archive, recipe: Recipe, summaries: Mapping[int, DaySummary | None]
) -> None:
    """Store or delete the summaries of days, and queue the estimates that may change with them."""
    due, first = [], _extent(archive).start
    for day, summary in summaries.items():
        span = Span(day, day + DAY)
        is_kept = summary and best_writing.summarised_days(archive, span)
        if best_writing.write_summary(archive, day, summary):
            # A day that comes or goes can move the first or the last sample from far away.
            days = [day, *([] if is_kept else best_writing.neighbouring_days(archive, day))]
            due += [around(Span(each, each + DAY), recipe) for each in days]
        elif not (summary and summary.digest) or day <= first:
            due.append(span)
    for span in merge_spans(Span(day, day + DAY) for day in summaries):
        UNSUMMARISED.finish(archive, UNSUMMARISED.entries(archive, span), span)
    for span in merge_spans(due):
        UNESTIMATED.add(archive, span)
    UNESTIMATED.compact(archive)


def _is_ready(archive: Archive) -> bool:
    return not any(queue.entries(archive) for queue in (STALE, UNDIAGNOSED, REFLAG))


def _extent(archive: Archive) -> Span:
    first = sample_span(archive, ALL_TIME)
    return Span(first.start, newest_end(archive) or first.start) if first else Span(0, 0)


def _read_day(
    archive: Archive, recipe: Recipe, day: int, spool: LayerSpool | None = None
) -> _StoredDay:
    soiling = {}
    if recipe.processing.correct_soiling:
        soiling = cleanings.ramps(archive, recipe, instruments(recipe), Span(day, day + DAY))
    layers = (spool and spool.get(day)) or best_writing.read_layers(archive, recipe, day)
    return _StoredDay(day, layers, soiling)


def _summarise_oldest(archive: Archive) -> None:
    """Summarise the first days that wait for it, from their records."""
    if not (_is_ready(archive) and (waiting := UNSUMMARISED.spans(archive))):
        return
    recipe, newest = recipes.require_current(archive), _extent(archive).end
    span = recipe.site.calendar.widen(waiting[0], Period.DAY)
    recorded = best_writing.recorded_days(archive, span)
    days = sorted(recorded | best_writing.summarised_days(archive, span))
    summaries: dict[int, DaySummary | None] = dict.fromkeys(days[:_DAYS_PER_STEP])
    for day in summaries:
        if day not in recorded:  # its samples have been removed, or moved to another day
            best_writing.write_long_samples(archive, Span(day, day + DAY), {})
        elif day < newest:
            readings = _read_day(archive, recipe, day).readings(recipe)
            summaries[day] = summarise_day(readings, day + DAY <= newest)
    done = Span(span.start, days[_DAYS_PER_STEP]) if len(days) > _DAYS_PER_STEP else span
    UNSUMMARISED.finish(archive, UNSUMMARISED.entries(archive, done), done)
    UNESTIMATED.add(archive, done)  # it may hold days without samples, which have no summary
    store_summaries(archive, recipe, summaries)


def _oldest_task(archive: Archive, since: int, spool: LayerSpool | None = None) -> _Task | None:
    """Read the input for the first days that can be estimated now, or return None.

    A day has an estimate if it lies between the first sample and the last, and within reach of a
    day that has samples. One sample with a wrong year therefore adds no decades of rows.
    """
    due = UNESTIMATED.spans(archive, Span(since, ALL_TIME.end))
    if not due or not _is_ready(archive) or UNSUMMARISED.entries(archive):
        return None
    recipe, extent = recipes.require_current(archive), _extent(archive)
    version = archive.data_version()
    calendar, distance = recipe.site.calendar, reach(recipe)
    span, sampled = (calendar.widen(each, Period.DAY) for each in (due[0], extent))
    if (first := best_writing.first_day_of_interest(archive, span, distance, sampled)) is None:
        return _Task(recipe, span, extent, [], [], {}, version)
    month = calendar.period_at(first, Period.MONTH)
    days = Span(first, first + _DAYS_PER_STEP * DAY).within(span).within(month)
    summaries = best_writing.read_summaries(archive, around(days, recipe))
    stored, others = [], []
    for day in range(days.start, days.end, DAY):
        is_near = any(abs(other - day) <= distance for other in summaries)
        if is_near and Span(day, day + DAY).within(extent):
            stored.append(_read_day(archive, recipe, day, spool))
        else:
            others.append(day)
    return _Task(recipe, Span(span.start, days.end), extent, stored, others, summaries, version)


def _estimate(task: _Task) -> EstimateRows | None:
    if not task.days:
        return None
    days = [day.readings(task.recipe) for day in task.days]
    estimates = [estimate_day(day, task.summaries, task.extent) for day in days]
    return EstimateRows.of(days, estimates, task.extent)


def _store(archive: Archive, task: _Task, rows: EstimateRows | None) -> None:
    if archive.data_version() != task.data_version:
        # The input may have changed. Under the write lock it cannot, so this always makes progress.
        if not (again := _oldest_task(archive, task.done.start)):
            return
        task, rows = again, _estimate(again)
    if rows:
        best_writing.write_days(archive, rows, task.extent)
    for day in task.without_estimate:
        best_writing.delete_day(archive, day)
    if task.days or task.without_estimate:
        best_writing.write_month_and_year(archive, task.recipe, task.done.end - 1, task.extent)
    UNESTIMATED.finish(archive, UNESTIMATED.entries(archive, task.done), task.done)
