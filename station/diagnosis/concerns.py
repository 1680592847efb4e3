"""Say which instruments an event concerns. This module loads no numpy.

An event names at most one instrument. If it concerns others too, its evidence has a key
`concerns:NAME` for each one. Examples are two exchanged channels, and dew that may be on either
of two instruments.
"""

from collections.abc import Iterable, Mapping

from station.config import Recipe, Role
from station.events import Event, FaultFamily, Kind

_CONCERNS = "concerns:"


def concerning(names: Iterable[str]) -> dict[str, float]:
    """Return the evidence which says that an event concerns these instruments."""
    return {_CONCERNS + name: 1.0 for name in names}


def listed(evidence: Mapping[str, float]) -> list[str]:
    """Return the instruments that `concerning` has put into an event's evidence."""
    return [key.removeprefix(_CONCERNS) for key in evidence if key.startswith(_CONCERNS)]


def concerned_instruments(event: Event, recipe: Recipe) -> list[str]:
    """Return the instruments whose readings an event puts in doubt, in the station file's order.

    A gap concerns none, since it has no readings. An event that names and lists no instrument is
    the logger's or the clock's, and concerns every radiometer.
    """
    if event.kind.spec.family is FaultFamily.GAP:
        return []
    names = {event.instrument, *listed(event.evidence)} - {""}
    if not names:
        return [name for name, sensor in recipe.sensors.items() if sensor.role.spec.is_radiometer]
    # A shade ball rides on the tracker, unless it was seen to go on shading.
    if event.kind is Kind.TRACKER_OFF and not event.evidence.get("ball_shades"):
        names |= {n for n in recipe.with_role(Role.DIFFUSE) if recipe.sensors[n].shade == "ball"}
    return [name for name in recipe.sensors if name in names]
