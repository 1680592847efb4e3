"""What the station has learnt of the InfluxDB server. It holds for one copy, until that is lost."""

import json
from enum import StrEnum
from typing import Any, NamedTuple

from station.archive.copied import EventKey
from station.archive.database import Archive
from station.periods import ALWAYS

_KEY, _CLAIMED = "influxdb receipts", "influxdb claimed"
_MOST_MARKS = 200


class Mark(NamedTuple):
    """A point that goes with each write. A server that lacks it has lost that write."""

    time: int
    serial: int


class Topic(StrEnum):
    REFUSED = "refused"
    # Not "retention", under which release 0.1.0 also stored refusals that it had misread.
    EXPIRED = "expired"
    VANISHED = "vanished"
    FINAL = "final"
    COLUMNS = "columns"
    DELETING = "deleting"
    READING = "reading"
    COUNTING = "counting"


def clear(archive: Archive) -> None:
    _store(archive, {"serial": last_serial(archive), "earlier marks": last_marks(archive)})


def is_claimed(archive: Archive) -> bool:
    """Whether the copy was this station's when that was last checked."""
    return archive.get(_CLAIMED) is not None


def set_claimed(archive: Archive, is_ours: bool) -> None:
    archive.set(_CLAIMED, "" if is_ours else None)


def last_serial(archive: Archive) -> int:
    return int(_load(archive).get("serial", 0))


def marks(archive: Archive) -> list[Mark]:
    return [Mark(*mark) for mark in _load(archive).get("marks", [])]


def last_marks(archive: Archive) -> list[Mark]:
    """Those that can show whose a copy is, even if it is being filled anew."""
    return marks(archive) or [Mark(*mark) for mark in _load(archive).get("earlier marks", [])]


def add_mark(archive: Archive, mark: Mark, seen_serial: int) -> None:
    """Remember an acknowledged mark. Those before one that the server has shown are let go."""
    kept = [m for m in marks(archive) if m.serial >= seen_serial]
    kept = kept[:1] + kept[1:][-_MOST_MARKS:]
    _store(archive, _load(archive) | {"serial": mark.serial, "marks": [*kept, mark]})


def kept_from(archive: Archive, table: str) -> int:
    """The time before which the server was found not to keep what it is sent.

    Release 0.1.0's "kept TABLE" is not read, since it may stand for points that were refused.
    """
    return int(_load(archive).get(f"kept from {table}", ALWAYS.start))


def set_kept_from(archive: Archive, table: str, start: int) -> None:
    _store(archive, _load(archive) | {f"kept from {table}": start})


def held_events(archive: Archive) -> set[EventKey]:
    """Those that were left out because they might still change."""
    return {tuple(key) for key in _load(archive).get("held events", [])}


def set_held_events(archive: Archive, keys: set[EventKey]) -> None:
    _store(archive, _load(archive) | {"held events": sorted(keys)})


def remarks(archive: Archive) -> dict[Topic, str]:
    known = _load(archive)
    return {topic: known[topic] for topic in Topic if known.get(topic)}


def remark(archive: Archive, topic: Topic, text: str | None) -> None:
    """Set or clear what there is to say on a topic."""
    if remarks(archive).get(topic) != text:
        _store(archive, _load(archive) | {topic: text})


def _load(archive: Archive) -> dict[str, Any]:
    return dict(json.loads(archive.get(_KEY) or "{}"))


def _store(archive: Archive, known: dict[str, Any]) -> None:
    archive.set(_KEY, json.dumps(known))
