"""The loop that rebuilds stale records, then the events, their flags and the best estimate."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple

from station.archive import (
    Archive,
    best,
    best_writing,
    cleanings,
    diagnosis,
    events,
    recipes,
    records,
)
from station.archive.extent import newest_end
from station.archive.pending import REFLAG, STALE, SpanQueue
from station.archive.records import RecordRows
from station.config import Recipe
from station.diagnosis.engine import FIRST_DAYS, DiagnosisState
from station.events import Event
from station.periods import ALL_TIME, MINUTE, Period, Span
from station.process.records import month_record
from station.rebuild import counters, services
from station.rebuild.estimates import rebuild_estimates, store_summaries
from station.rebuild.spool import LayerSpool, open_spool
from station.rebuild.step import (
    DAYS_PER_BULK_STEP,
    DAYS_PER_STEP,
    RebuildInput,
    RebuildOutput,
    compute,
    read_newest_input,
)
from station.samples import Floats
from station.worker import WorkerProcess, computed


class RebuildStep(NamedTuple):
    """The result of rebuilding a few days."""

    span: Span
    month: Span  # several steps can change the same month's record
    changed: dict[Period, int]  # how many records are new or different
    is_reflag: bool  # whether it only brought the flags of events and verdicts up to date


class _Task(NamedTuple):
    queue: SpanQueue
    stale: Span  # the span that is up to date once the result is stored
    inputs: RebuildInput | None  # None if no sample lies there
    most_days: int
    data_version: int  # its value when the input was read


def rebuild(
    archive: Archive,
    within: Span = ALL_TIME,
    now: int | None = None,
    worker: WorkerProcess | None = None,
) -> Iterator[RebuildStep]:
    """Rebuild the stale records, the events, their flags and the best estimate, step by step.

    Stopping between steps loses nothing. The daemon passes `now`, so that an outage becomes an
    event while it is still going on. A `worker` does part of the computing in a second process.
    """
    if events.has_new_verdicts(archive):
        with archive.writing():
            events.update_marks(archive)
    if within != ALL_TIME:
        within = counters.widened(recipes.require_current(archive), within)
    with open_spool(archive) if worker else nullcontext() as spool:
        yield from _rebuild_records(archive, STALE, within, worker, spool)
        if now is not None:
            _record_silence(archive, now)
        _rebuild_events(archive)
        # While records are stale, the events and therefore the marks are still to change.
        if not STALE.entries(archive):
            yield from _rebuild_records(archive, REFLAG, ALL_TIME, worker, spool)
        for _ in rebuild_estimates(archive, worker, spool):
            yield RebuildStep(Span(0, 0), Span(0, 0), {}, is_reflag=False)  # it changes no record


def preview(archive: Archive, recipe: Recipe, span: Span) -> Iterator[RebuildStep]:
    """Yield what rebuilding `span` with `recipe` would change, without writing anything.

    The recipe must have the columns of the stored records. Call it inside `archive.reading()`.
    """
    sums: dict[int, Floats] = {}
    while span and (inputs := read_newest_input(archive, recipe, span)):
        output = compute(inputs)
        sums = {day: own for day, own in sums.items() if day < inputs.month.end} | output.day_sums
        yield _step(inputs, _changed_rows(archive, inputs, output._replace(day_sums=sums)))
        span = Span(span.start, inputs.span.start)


def _rebuild_records(
    archive: Archive,
    queue: SpanQueue,
    within: Span,
    worker: WorkerProcess | None,
    spool: LayerSpool | None,
) -> Iterator[RebuildStep]:
    """Compute the records outside any transaction, so that no writer is blocked."""
    most_days = DAYS_PER_BULK_STEP if worker else DAYS_PER_STEP

    def next_task(after: _Task | None) -> _Task | None:
        remaining = Span(within.start, after.stale.start) if after else within
        return _newest_task(archive, queue, remaining, most_days)

    for task, output in computed(next_task, _compute, worker):
        yield from _store(archive, task, output, spool)


def _compute(task: _Task) -> RebuildOutput | None:
    return task.inputs and compute(task.inputs)


def _newest_task(archive: Archive, queue: SpanQueue, within: Span, most_days: int) -> _Task | None:
    """Read the input for the newest stale days, or return None if nothing is stale."""
    with archive.reading():
        if not (spans := queue.spans(archive, within)):
            return None
        inputs = _read_input(archive, queue, spans[-1], most_days)
        stale = Span(inputs.span.start, spans[-1].end) if inputs else spans[-1]
        return _Task(queue, stale, inputs, most_days, archive.data_version())


def _read_input(
    archive: Archive, queue: SpanQueue, span: Span, most_days: int
) -> RebuildInput | None:
    recipe = recipes.require_current(archive)
    return read_newest_input(
        archive, recipe, span, needs_diagnosis=queue is STALE, most_days=most_days
    )


def _store(
    archive: Archive, task: _Task, output: RebuildOutput | None, spool: LayerSpool | None
) -> Iterator[RebuildStep]:
    """Store a result, unless its input has changed meanwhile. The span then stays stale."""
    with archive.writing():
        if archive.data_version() != task.data_version and task.inputs != _read_input(
            archive, task.queue, task.stale, task.most_days
        ):
            return
        for queue in {task.queue, REFLAG}:  # every step uses the current marks
            queue.finish(archive, queue.entries(archive, task.stale), task.stale)
        best.UNSUMMARISED.add(archive, task.stale)
        cleanings.mark_dependents(archive, recipes.require_current(archive), task.stale)
        if not (task.inputs and output):
            services.mark_undiagnosed(archive, task.stale)
            return
        changes = _changed_rows(archive, task.inputs, output)
        for rows in changes:
            records.write(archive, rows)
        records.write_day_sums(archive, output.day_sums)
        best_writing.write_long_samples(archive, task.inputs.days, output.layers)
        if spool:
            spool.add(output.layers)
        store_summaries(archive, task.inputs.recipe, output.best_summaries)
        if task.inputs.needs_diagnosis:
            diagnosis.write_summaries(archive, task.inputs.days, output.summaries)
            recipe, days = task.inputs.recipe, task.inputs.days
            for span in counters.dependent_spans(archive, recipe, task.inputs.span, days):
                STALE.add(archive, span)
    yield _step(task.inputs, changes)


def _changed_rows(
    archive: Archive, inputs: RebuildInput, output: RebuildOutput
) -> list[RecordRows]:
    """Return the records of the days, and of their month, that differ from the stored ones."""
    rows = list(output.rows)
    if day_sums := records.read_day_sums(archive, inputs.month) | output.day_sums:
        newest = newest_end(archive) or inputs.complete_until
        month = month_record(inputs.recipe, inputs.month, day_sums, output.month_sky, newest)
        rows.append(RecordRows.of(month))
    return [records.changed(archive, each) for each in rows]


def _step(inputs: RebuildInput, changes: list[RecordRows]) -> RebuildStep:
    changed = {rows.period: rows.size for rows in changes}
    return RebuildStep(inputs.span, inputs.month, changed, not inputs.needs_diagnosis)


def _record_silence(archive: Archive, now: int) -> None:
    """Store the current time while no samples arrive, or to correct one from a fast clock."""
    now -= now % MINUTE
    with archive.reading():
        newest, watched = newest_end(archive), diagnosis.watched_until(archive)
    if newest is not None and now != watched and (now >= newest + 5 * MINUTE or now < watched):
        with archive.writing():
            diagnosis.set_watched_until(archive, now, newest)


def _rebuild_events(archive: Archive) -> None:
    """Run diagnosis again from the first changed day, once no records are stale."""
    while True:
        with archive.reading():
            seen, newest = events.UNDIAGNOSED.entries(archive), newest_end(archive)
            if not seen or newest is None or STALE.entries(archive):
                return
            recipe, clock_gaps = recipes.require_current(archive), diagnosis.clock_gaps(archive)
            since, state = diagnosis.state_before(archive, min(seen.values()).start) or (
                ALL_TIME.start,
                DiagnosisState.first(recipe, list(diagnosis.summaries(archive, limit=FIRST_DAYS))),
            )
            by_day: dict[int | None, list[Event]] = {}
            states, log = {}, services.ServiceLog(archive, since)
            for day in diagnosis.summaries(archive, since):
                # The first days are diagnosed together, so no state is saved among them.
                is_new = day.start > since and state.days >= FIRST_DAYS
                if is_new and diagnosis.should_save_state(day.start, newest):
                    states[day.start] = state.model_dump_json()
                by_day[day.start] = state.advance(recipe, day, clock_gaps, log.for_day(day.start))
            now = max(newest, diagnosis.watched_until(archive))
            by_day[None] = state.provisional_events(recipe, now, clock_gaps)
        with archive.writing():
            if events.UNDIAGNOSED.entries(archive) == seen:
                events.replace(archive, since, by_day)
                diagnosis.replace_states(archive, since, states, newest)
                events.UNDIAGNOSED.clear(archive)
