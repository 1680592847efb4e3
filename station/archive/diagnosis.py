"""The stored inputs of diagnosis: daily summaries, saved states, and gaps left by clock jumps."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence

from station.archive import extent
from station.archive.database import Archive
from station.archive.events import UNDIAGNOSED
from station.diagnosis.daily_summary import DailySummary
from station.diagnosis.engine import DiagnosisState
from station.periods import ALL_TIME, DAY, Span, merge_spans

_WATCHED_KEY = "watched until"
_CLOCK_GAPS_KEY = "clock gaps"
# After a change to an old day, diagnosis resumes from a state at most this many days earlier.
_SAVE_STATE_EVERY_DAYS = 32


def packed_summaries(summaries: Sequence[DailySummary]) -> dict[int, bytes]:
    """Compress summaries for storing, because each live minute rewrites the summary of its day."""
    return {each.start: zlib.compress(each.model_dump_json().encode(), 1) for each in summaries}


def write_summaries(archive: Archive, days: Span, packed: Mapping[int, bytes]) -> None:
    """Store the days' summaries, and queue the days for diagnosis."""
    # Delete overlapping days, which were summarised with another UTC offset.
    starts = ", ".join(map(str, packed))
    archive.run(
        f"DELETE FROM day_summaries WHERE start > ? AND start < ? AND start NOT IN ({starts})",
        [days.start - DAY, days.end],
    )
    archive.run_many(
        "INSERT INTO day_summaries VALUES (?, ?) "
        "ON CONFLICT DO UPDATE SET summary = excluded.summary",
        packed.items(),
    )
    UNDIAGNOSED.add(archive, days)


def summaries(
    archive: Archive, since: int = ALL_TIME.start, limit: int = -1
) -> Iterator[DailySummary]:
    """Yield the daily summaries in order, without what a wrong clock dated in the future."""
    end = (extent.future_from(archive) and extent.newest_end(archive)) or ALL_TIME.end
    sql = "SELECT summary FROM day_summaries WHERE start >= ? AND start < ? ORDER BY start LIMIT ?"
    for (stored,) in archive.stream(sql, [since, end, limit]):
        yield DailySummary.model_validate_json(zlib.decompress(stored)).before(end)


def state_before(archive: Archive, instant: int) -> tuple[int, DiagnosisState] | None:
    """Return the latest state saved before the day of `instant` was diagnosed, and its day."""
    sql = (
        "SELECT start, memory FROM diagnosis_memories WHERE start <= ? ORDER BY start DESC LIMIT 1"
    )
    rows = archive.rows(sql, [instant])
    return (rows[0][0], DiagnosisState.model_validate_json(rows[0][1])) if rows else None


def should_save_state(day: int, newest: int) -> bool:
    """Return whether to save the state of diagnosis as it was before `day`.

    Live and late minutes change the last two days. Older days change rarely, so fewer of their
    states are kept.
    """
    return day > newest - 2 * DAY or day // DAY % _SAVE_STATE_EVERY_DAYS == 0


def replace_states(archive: Archive, after: int, states: Mapping[int, str], newest: int) -> None:
    """Store new states, and delete those that are later than `after` or no longer needed."""
    for (day,) in archive.rows("SELECT start FROM diagnosis_memories"):
        if day > after or not should_save_state(day, newest):
            archive.run("DELETE FROM diagnosis_memories WHERE start = ?", [day])
    archive.run_many("INSERT INTO diagnosis_memories VALUES (?, ?)", states.items())


def watched_until(archive: Archive) -> int:
    """Return when the daemon last found that no samples were arriving."""
    return int(archive.get(_WATCHED_KEY) or ALL_TIME.start)


def set_watched_until(archive: Archive, now: int, newest: int) -> None:
    archive.set(_WATCHED_KEY, str(now))
    UNDIAGNOSED.add(archive, Span(newest - 1, newest))


def clock_gaps(archive: Archive) -> list[Span]:
    """Return the spans that lack samples because the clock jumped, not because a logger failed."""
    return [Span(*span) for span in json.loads(archive.get(_CLOCK_GAPS_KEY) or "[]")]


def add_clock_gaps(archive: Archive, gaps: Sequence[Span]) -> None:
    _set_clock_gaps(archive, [*clock_gaps(archive), *gaps])


def record_clock_jump(archive: Archive, skipped: Span, away: Span) -> None:
    """Record the gaps left by a clock jump. Call it before storing the samples after it.

    `skipped` is the span that the clock jumped over. If the jump returns the clock to the right
    time, `away` is the span during which it was wrong. Otherwise `away` is empty.
    """
    gaps = clock_gaps(archive)
    if away:  # the rest of what the clock skipped is still in the future
        gaps = [gap.within(Span(ALL_TIME.start, away.end)) for gap in gaps]
    # A clock that was behind also skips over stored minutes and the real gaps between them.
    unmeasured = Span(extent.newest_end(archive) or ALL_TIME.end, ALL_TIME.end)
    _set_clock_gaps(archive, [*gaps, away, skipped.within(unmeasured)])


def record_current_time(archive: Archive, now: int, *, is_trusted: bool) -> None:
    """Discard what was recorded about times after `now`, if that time is credible.

    Call it inside `archive.writing()`.
    """
    gaps = clock_gaps(archive)
    is_back = any(gap.start - extent.AHEAD_SECONDS <= now < gap.end for gap in gaps)
    if is_trusted or is_back or extent.samples_support_time(archive, now):
        past = [gap for gap in gaps if gap.end <= now]
        _set_clock_gaps(archive, [*past, extent.misdated_span(archive, now)])
        extent.update_future_from(archive, now)
        if watched_until(archive) > now:
            set_watched_until(archive, now, extent.newest_end(archive) or now)


def _set_clock_gaps(archive: Archive, gaps: Sequence[Span]) -> None:
    if changed := set(merge_spans(gaps)) ^ set(clock_gaps(archive)):
        archive.set(_CLOCK_GAPS_KEY, json.dumps(merge_spans(gaps)))
        UNDIAGNOSED.add(archive, Span(min(changed).start - 1, max(changed).end))
