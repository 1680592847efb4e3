"""Changes of the station file that rewrite or hide history, until the operator accepts them."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from station.archive import identity
from station.archive.database import Archive
from station.archive.extent import Signal, held_within, signals
from station.archive.identity import Position
from station.config import Recipe
from station.periods import ALWAYS, DAY, MINUTE

_POSITION = "accepted position"
_RETIRED = "accepted retirements"
_APPLY = "reload the daemon, or run `station reprocess` if none is running"


class Change(NamedTuple):
    subject: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message}. {self.remedy}"


def find(archive: Archive, recipe: Recipe) -> list[Change]:
    """What the recipe does to history. The answer is the same before and after it is adopted."""
    changes = []
    then, now = _measured_at(archive), _position(recipe)
    if then and not then.is_near(now):
        distance = then.kilometres_from(now)
        changes.append(
            Change(
                "position",
                f"the station file puts the site {distance:,.0f} km from where the archive has "
                f"had it ({then}), and all earlier records follow the sun of the new position",
                f"If that is a mistake, put the old position back, and {_APPLY}. If "
                "the tower has moved, do so too, and give the new site a station file and an "
                "[archive] path of its own. If the old position was wrong, run `station accept`.",
            )
        )
    for name in _left_out(archive, recipe):
        changes.append(
            Change(
                f"instrument {name}",
                f'the archive has measurements of "{name}", but the station file has no '
                f"instrument of that name, so records, exports and InfluxDB leave them out",
                "Its raw samples are safe. To have its records back, list it again under that "
                "name, with no `logger` and `channel` if it is no longer read. Then "
                f"{_APPLY}. To do without them, run `station accept`.",
            )
        )
    return changes


def accept(archive: Archive, recipe: Recipe) -> None:
    """Call it inside `archive.writing()`."""
    set_position(archive, _position(recipe))
    retire(archive, _left_out(archive, recipe))


def before_adopting(archive: Archive, recipe: Recipe) -> None:
    """Keep the position of the history, which the recipe that is being replaced may hold."""
    set_position(archive, _measured_at(archive) or _position(recipe))
    if returned := set(retired(archive)).intersection(recipe.sensors):
        archive.set(_RETIRED, json.dumps(sorted(set(retired(archive)) - returned)))


def set_position(archive: Archive, position: Position) -> None:
    """Say where the history was measured."""
    if json.dumps(position) != archive.get(_POSITION):
        archive.set(_POSITION, json.dumps(position))


def unaccepted(archive: Archive) -> list[Position]:
    """The history's position, if the records follow another that has not been accepted."""
    then, site = _measured_at(archive), identity.site_of_records(archive)
    return [then] if then and site and not then.is_near(site.position) else []


def retired(archive: Archive) -> list[str]:
    """The instruments whose history the operator has agreed to leave out."""
    return list(json.loads(archive.get(_RETIRED) or "[]"))


def retire(archive: Archive, names: Iterable[str]) -> None:
    archive.set(_RETIRED, json.dumps(sorted({*retired(archive), *names})))


def _position(recipe: Recipe) -> Position:
    return Position(recipe.site.latitude, recipe.site.longitude)


def _measured_at(archive: Archive) -> Position | None:
    if not held_within(archive, ALWAYS):
        return None
    if text := archive.get(_POSITION):
        return Position(*json.loads(text))
    site = identity.site_of_records(archive)
    return site.position if site else None


def _left_out(archive: Archive, recipe: Recipe) -> list[str]:
    known = {*recipe.sensors, *retired(archive)}
    names = [
        signal.instrument
        for signal in signals(archive)
        if signal.instrument not in known and _has_values(archive, signal)
    ]
    return list(dict.fromkeys(names))


def _has_values(archive: Archive, signal: Signal) -> bool:
    """The last day's rows are tried first, so that a daemon's start does not read years of them."""
    sql = f"SELECT 1 FROM raw_rows WHERE rowid > ? AND mean_{signal.id} IS NOT NULL LIMIT 1"
    last = archive.value("SELECT max(rowid) FROM raw_rows") or 0
    return any(archive.rows(sql, [after]) for after in (last - DAY // MINUTE, 0))
