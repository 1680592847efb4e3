"""Run diagnosis again from the first changed day, and store the events."""

from dataclasses import dataclass, field

from station.archive import Archive, diagnosis, events, recipes
from station.archive.events import UNDIAGNOSED
from station.archive.extent import newest_end
from station.archive.pending import STALE
from station.diagnosis.engine import FIRST_DAYS, DiagnosisState
from station.events import Event
from station.periods import ALL_TIME, DAY, Period, Span
from station.rebuild.services import ServiceLog


@dataclass
class _Progress:
    since: int  # the day of the saved state that it began with
    until: int  # the days before this are diagnosed
    state: DiagnosisState
    seen: dict[int, Span] = field(default_factory=dict)  # the entries of UNDIAGNOSED so far
    final: dict[int | None, list[Event]] = field(default_factory=dict)  # by the day that ends them
    states: dict[int, str] = field(default_factory=dict)  # those to save, by day

    def is_outdated(self, entries: dict[int, Span]) -> bool:
        """Return whether a diagnosed day has changed, or another process has stored its events."""
        is_changed = any(entries[key].start < self.until for key in entries.keys() - self.seen)
        return is_changed or bool(self.seen.keys() - entries.keys())


class DiagnosisRun:
    """One pass over the days, which can begin while the records of later days are still stale."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._progress: _Progress | None = None

    def catch_up(self) -> None:
        """Diagnose the days before the first stale one, without storing anything."""
        with self._archive.reading():
            self._advance()

    def finish(self) -> None:
        """Diagnose the remaining days and store the events, unless some records are stale."""
        archive = self._archive
        while True:
            with archive.reading():
                if STALE.entries(archive) or not (done := self._advance()):
                    return
                self._progress, newest = None, newest_end(archive) or 0
                done.final[None] = done.state.provisional_events(
                    recipes.require_current(archive),
                    max(newest, diagnosis.watched_until(archive)),
                    diagnosis.clock_gaps(archive),
                )
            with archive.writing():
                if UNDIAGNOSED.entries(archive) == done.seen:
                    events.replace(archive, done.since, done.final)
                    diagnosis.replace_states(archive, done.since, done.states, newest)
                    UNDIAGNOSED.clear(archive)

    def _advance(self) -> _Progress | None:
        archive = self._archive
        entries, newest = UNDIAGNOSED.entries(archive), newest_end(archive)
        if not entries or newest is None:
            return None
        recipe, stale = recipes.require_current(archive), STALE.spans(archive)
        end = recipe.site.calendar.period_at(stale[0].start, Period.DAY).start if stale else None
        if not self._progress or self._progress.is_outdated(entries):
            self._progress = self._begin(min(entries.values()).start, end)
        if not (progress := self._progress):
            return None
        progress.seen, state = entries, progress.state
        clock_gaps, log = diagnosis.clock_gaps(archive), ServiceLog(archive, progress.until)
        for day in diagnosis.summaries(archive, progress.until):
            if end is not None and day.start >= end:
                break
            # The first days are diagnosed together, so no state is saved among them.
            is_new = day.start > progress.since and state.days >= FIRST_DAYS
            if is_new and diagnosis.should_save_state(day.start, newest):
                progress.states[day.start] = state.model_dump_json()
            final = state.advance(recipe, day, clock_gaps, log.for_day(day.start))
            progress.final[day.start], progress.until = final, day.start + DAY
        return progress

    def _begin(self, changed: int, end: int | None) -> _Progress | None:
        """Start from a saved state, or from the first days once they all lie before `end`."""
        if saved := diagnosis.state_before(self._archive, changed):
            return _Progress(saved[0], *saved)
        first = list(diagnosis.summaries(self._archive, limit=FIRST_DAYS))
        if end is not None and sum(day.start < end for day in first) < FIRST_DAYS:
            return None
        state = DiagnosisState.first(recipes.require_current(self._archive), first)
        return _Progress(ALL_TIME.start, ALL_TIME.start, state)
