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
from station.archive.extent import newest_end, sample_span
from station.archive.pending import REFLAG, STALE, SpanQueue
from station.archive.records import RecordRows
from station.config import Recipe
from station.periods import ALL_TIME, MINUTE, Period, Span
from station.process.records import month_record
from station.rebuild import counters, services
from station.rebuild.diagnosing import DiagnosisRun
from station.rebuild.estimates import rebuild_estimates, store_summaries
from station.rebuild.spool import LayerSpool, open_spool
from station.rebuild.step import (
    RebuildInput,
    RebuildOutput,
    compute,
    first_days,
    last_days,
    read_input,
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
        run = DiagnosisRun(archive)
        for step in _rebuild_records(archive, STALE, within, worker, spool):
            yield step
            if worker:  # it would have nothing to do during a diagnosis at the end
                run.catch_up()
        if now is not None:
            _record_silence(archive, now)
        run.finish()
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
    while span and (covered := sample_span(archive, span)):
        inputs = read_input(archive, recipe, last_days(recipe, covered))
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

    def next_task(after: _Task | None) -> _Task | None:
        with archive.reading():
            if not worker:
                return _newest_task(archive, queue, within)
            remaining = Span(after.stale.end, within.end) if after else within
            return _oldest_task(archive, queue, remaining)

    for task, output in computed(next_task, _compute, worker):
        yield from _store(archive, task, output, spool)


def _compute(task: _Task) -> RebuildOutput | None:
    return task.inputs and compute(task.inputs)


def _newest_task(archive: Archive, queue: SpanQueue, within: Span) -> _Task | None:
    """Read the input for the newest stale days, so that a live minute waits for no backlog."""
    if not (spans := queue.spans(archive, within)):
        return None
    stale = spans[-1]
    if covered := sample_span(archive, stale):
        stale = Span(last_days(recipes.require_current(archive), covered).start, stale.end)
    return _read_task(archive, queue, stale)


def _oldest_task(archive: Archive, queue: SpanQueue, within: Span) -> _Task | None:
    """Read the input for the oldest stale days, so that diagnosis can follow close behind."""
    if not (spans := queue.spans(archive, within)):
        return None
    stale = spans[0]
    if covered := sample_span(archive, stale):
        stale = Span(stale.start, first_days(recipes.require_current(archive), covered).end)
    return _read_task(archive, queue, stale)


def _read_task(archive: Archive, queue: SpanQueue, stale: Span) -> _Task:
    inputs = None
    if covered := sample_span(archive, stale):
        recipe = recipes.require_current(archive)
        inputs = read_input(archive, recipe, covered, needs_diagnosis=queue is STALE)
    return _Task(queue, stale, inputs, archive.data_version())


def _is_outdated(archive: Archive, task: _Task) -> bool:
    """Return whether another process has changed a task's input since it was read."""
    if archive.data_version() == task.data_version:
        return False
    if sample_span(archive, task.stale) != (task.inputs and task.inputs.span):
        return True
    return _read_task(archive, task.queue, task.stale).inputs != task.inputs


def _store(
    archive: Archive, task: _Task, output: RebuildOutput | None, spool: LayerSpool | None
) -> Iterator[RebuildStep]:
    """Store a result, unless its input has changed meanwhile. The span then stays stale."""
    with archive.writing():
        if _is_outdated(archive, task):
            return
        for queue in {task.queue, REFLAG}:  # every step uses the current marks
            queue.finish(archive, queue.entries(archive, task.stale), task.stale)
        best.UNSUMMARISED.add(archive, task.stale)
        cleanings.mark_dependents(archive, recipes.require_current(archive), task.stale)
        if not (task.inputs and output):
            services.mark_undiagnosed(archive, task.stale)
            return
        if before := Span(task.stale.start, task.inputs.days.start):
            services.mark_undiagnosed(archive, before)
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
