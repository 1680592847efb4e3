"""Keeping the copy's fields to those that `[influxdb] columns` chooses."""

from collections.abc import Sequence

from station.archive import Archive, outbox, receipts, recipes
from station.archive.receipts import Topic
from station.config.influx import sent_columns, unmatched
from station.periods import ALWAYS, Period
from station.publish.rounds import remark


def adopt(archive: Archive, patterns: Sequence[str], *, can_delete: bool) -> None:
    """Follow `patterns` from now on, and queue what that changes. Call it inside `writing()`.

    Every sender takes them from the archive, so a daemon never works against a command.
    """
    recipe, former = recipes.in_force(archive), outbox.column_patterns(archive)
    outbox.set_column_patterns(archive, patterns)
    for period in Period:
        old, new = (sent_columns(recipe, period, each).keys() for each in (former, patterns))
        if old - new and can_delete:
            outbox.replace(archive, period)
        if new - old:
            outbox.note_changed(archive, period, ALWAYS)
        if old != new:
            outbox.retry_refused(archive)
    needless = unmatched(recipe, patterns)
    if list(patterns) != former or not needless:
        receipts.remark(archive, Topic.COLUMNS, None)
    if needless:
        text = f'[influxdb] columns: "{needless[0]}" matches no column; correct or remove it'
        remark(archive, Topic.COLUMNS, text)
