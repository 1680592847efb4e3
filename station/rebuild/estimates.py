"""The last stage of a rebuild: summarise the days whose records changed, then estimate days.

Both run oldest first, with the summaries just far enough ahead. Each day's records are then read
once, and only a few weeks of them are held in memory.
"""

from collections.abc import Iterator
from dataclasses import replace

from station.archive import Archive, best, best_writing, cleanings, recipes
from station.archive.best import UNESTIMATED, UNSUMMARISED
from station.archive.events import UNDIAGNOSED
from station.archive.extent import newest_end, sample_span
from station.archive.pending import REFLAG, STALE
from station.config import Recipe
from station.estimate.days import estimate_day, summarise_day
from station.estimate.readings import DayReadings, day_readings
from station.estimate.summary import around, reach
from station.periods import ALL_TIME, DAY, Period, Span
from station.process.soiling import cleanliness

# The write lock is held while so many days are computed, which takes a few hundredths of a second.
_DAYS_PER_STEP = 8


def rebuild_estimates(archive: Archive) -> Iterator[Span]:
    """Bring the best estimate up to date, and yield the span of each step.

    It waits while records or events are being rebuilt, because its input would change again.
    """
    readings: dict[int, DayReadings] = {}
    version = None
    while _is_due(archive):
        with archive.writing():
            if not _is_due(archive):
                return
            if version != (version := archive.data_version()):
                readings.clear()
            step = _Step(archive, recipes.require_current(archive), readings)
            changed = step.run()
            if len(readings) == 1 and _is_due(archive):
                changed = step.run()  # a live minute takes one commit
        yield changed


def _is_due(archive: Archive) -> bool:
    is_ready = not any(queue.entries(archive) for queue in (STALE, UNDIAGNOSED, REFLAG))
    return is_ready and bool(best.waiting_spans(archive))


class _Step:
    """A few days' work, within one transaction."""

    def __init__(self, archive: Archive, recipe: Recipe, readings: dict[int, DayReadings]) -> None:
        self.archive, self.recipe, self.readings = archive, recipe, readings
        first = sample_span(archive, ALL_TIME)
        self.extent = Span(first.start, newest_end(archive) or first.start) if first else Span(0, 0)

    def run(self) -> Span:
        changed, due = UNSUMMARISED.spans(self.archive), UNESTIMATED.spans(self.archive)
        ahead = reach(self.recipe) + (_DAYS_PER_STEP + 1) * DAY
        if due and (not changed or due[0].start + ahead <= changed[0].start):
            # Later days may still be waiting for summaries that lie within their reach.
            until = changed[0].start - reach(self.recipe) - DAY if changed else ALL_TIME.end
            queue, done = UNESTIMATED, self._estimate(self._days(due[0], until))
        else:
            queue, done = UNSUMMARISED, self._summarise(self._days(changed[0], ALL_TIME.end))
        queue.finish(self.archive, queue.entries(self.archive, done), done)
        UNESTIMATED.compact(self.archive)
        return done

    def _days(self, span: Span, until: int) -> Span:
        return self.recipe.site.calendar.widen(Span(span.start, min(span.end, until)), Period.DAY)

    def _read(self, day: int) -> DayReadings:
        archive, recipe = self.archive, self.recipe
        readings = day_readings(recipe, day, best_writing.read_layers(archive, recipe, day))
        if not recipe.processing.correct_soiling:
            return readings
        ramps = cleanings.ramps(archive, recipe, readings.values, Span(day, day + DAY))
        cleaned = {
            name: readings.values[name] / cleanliness(readings.minute_starts, own)
            for name, own in ramps.items()
        }
        return replace(readings, values=readings.values | cleaned)

    def _summarise(self, span: Span) -> Span:
        """Summarise the first days of a span, and return the part that is done."""
        archive = self.archive
        recorded = best_writing.recorded_days(archive, span)
        summarised = best_writing.summarised_days(archive, span)
        days = sorted(recorded | summarised)
        for day in days[:_DAYS_PER_STEP]:
            summary = None
            if day not in recorded:  # its samples have been removed, or moved to another day
                best_writing.write_long_samples(archive, Span(day, day + DAY), {})
            elif day < self.extent.end:
                self.readings[day] = self._read(day)
                summary = summarise_day(self.readings[day], day + DAY <= self.extent.end)
            if best_writing.write_summary(archive, day, summary):
                # A day that comes or goes can move the first or the last sample from far away.
                is_kept = summary and day in summarised
                for each in [
                    day,
                    *([] if is_kept else best_writing.neighbouring_days(archive, day)),
                ]:
                    UNESTIMATED.add(archive, around(Span(each, each + DAY), self.recipe))
        done = Span(span.start, days[_DAYS_PER_STEP]) if len(days) > _DAYS_PER_STEP else span
        UNESTIMATED.add(archive, done)
        return done

    def _estimate(self, span: Span) -> Span:
        """Estimate the first days of a span, and return the part that is done.

        A day has an estimate if it lies between the first sample and the last, and within reach of
        a day that has samples. One sample with a wrong year therefore adds no decades of rows.
        """
        archive, recipe, distance = self.archive, self.recipe, reach(self.recipe)
        sampled = self._days(self.extent, ALL_TIME.end)
        if (first := best_writing.first_day_of_interest(archive, span, distance, sampled)) is None:
            return span
        month = recipe.site.calendar.period_at(first, Period.MONTH)
        days = Span(first, first + _DAYS_PER_STEP * DAY).within(span).within(month)
        summaries = best_writing.read_summaries(archive, around(days, recipe))
        for day in range(days.start, days.end, DAY):
            readings = self.readings.pop(day, None)
            is_near = any(abs(other - day) <= distance for other in summaries)
            if is_near and Span(day, day + DAY).within(self.extent):
                readings = readings or self._read(day)
                estimate = estimate_day(readings, summaries, self.extent)
                best_writing.write_day(archive, readings, estimate, self.extent)
            else:
                best_writing.delete_day(archive, day)
        best_writing.write_month_and_year(archive, recipe, first, self.extent)
        return Span(span.start, days.end)
