"""Bringing the events up to date with the days' summaries."""

from station.archive import Archive, diagnosis, events, recipes
from station.archive.extent import newest_end
from station.archive.pending import STALE
from station.events import Event
from station.periods import ALWAYS, MINUTE
from station.process.diagnose.history import FIRST_DAYS, Memory


def note_silence(archive: Archive, now: int) -> None:
    """Store the time only while nothing arrives, or to take back one from a clock that was fast."""
    now -= now % MINUTE
    with archive.reading():
        newest, watched = newest_end(archive), diagnosis.watched_until(archive)
    if newest is not None and now != watched and (now >= newest + 5 * MINUTE or now < watched):
        with archive.writing():
            diagnosis.set_watched_until(archive, now, newest)


def rebuild_events(archive: Archive) -> None:
    """Read the days again from the first that has changed, once all follow the same recipe."""
    while True:
        with archive.reading():
            seen, newest = events.UNJUDGED.entries(archive), newest_end(archive)
            if not seen or newest is None or STALE.entries(archive):
                return
            recipe, clock_gaps = recipes.in_force(archive), diagnosis.clock_gaps(archive)
            since, memory = diagnosis.memory_before(archive, min(seen.values()).start) or (
                ALWAYS.start,
                Memory.first(recipe, list(diagnosis.summaries(archive, limit=FIRST_DAYS))),
            )
            by_day: dict[int | None, list[Event]] = {}
            memories = {}
            for day in diagnosis.summaries(archive, since):
                # Until the first days are all in, each of them bears on the others.
                is_new = day.start > since and memory.days >= FIRST_DAYS
                if is_new and diagnosis.is_worth_keeping(day.start, newest):
                    memories[day.start] = memory.model_dump_json()
                by_day[day.start] = memory.read(recipe, day, clock_gaps)
            now = max(newest, diagnosis.watched_until(archive))
            by_day[None] = memory.unsettled(recipe, now, clock_gaps)
        with archive.writing():
            if events.UNJUDGED.entries(archive) == seen:
                events.replace(archive, since, by_day)
                diagnosis.replace_memories(archive, since, memories, newest)
                events.UNJUDGED.clear(archive)
