"""Judging quality by sunlit minutes, since a healthy thermopile often fails a limit at night."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from station.archive import views
from station.periods import Period, Span, merge_spans
from station.web.snapshot import Snapshot

# A day or a month is shaded if this share of its sunlit minutes is suspect, as in shading.js.
_SUSPECT_SHARE = 0.1


def daily_counts(
    snapshot: Snapshot, span: Span, names: Sequence[str]
) -> dict[tuple[str, int], Counter[str]]:
    """Count the `sunlit`, `usable` and `suspect` minutes in daylight, by name and start of day.

    Only hours that have a record and have ended are counted.
    """
    days = (
        views.sunlit_minutes(snapshot.archive, span, snapshot.calendar, names)
        if snapshot.archive
        else []
    )
    counts: dict[tuple[str, int], Counter[str]] = defaultdict(Counter)
    for day, sunlit, *values in days:
        for name, usable, suspect in zip(names, values[::2], values[1::2], strict=True):
            counts[name, day].update(sunlit=sunlit, usable=usable, suspect=suspect)
    return counts


def suspect_spans(
    snapshot: Snapshot, span: Span, period: Period, names: Sequence[str]
) -> dict[str, list[Span]]:
    """Return, for each name, the days or months in which much of the daylight was suspect."""
    totals: dict[tuple[str, Span], Counter[str]] = defaultdict(Counter)
    for (name, day), counts in daily_counts(snapshot, span, names).items():
        totals[name, snapshot.calendar.period_at(day, period)].update(counts)
    found: dict[str, list[Span]] = {name: [] for name in names}
    for (name, part), counts in totals.items():
        if counts["suspect"] >= _SUSPECT_SHARE * counts["sunlit"]:
            found[name].append(part)
    return {name: merge_spans(spans) for name, spans in found.items()}
