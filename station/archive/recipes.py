"""The recipe that the archive's records were made with, and changes to it.

The recipe is the part of the station file that determines the records. It is stored in the archive,
and every processor reads it from there. A daemon that started before `station reprocess` applied a
correction therefore uses the correction, instead of reverting it.

A site change is a change of recipe that rewrites or hides history: a new position, or the removal
of an instrument that has data. It is a warning until the operator accepts it.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

from station.archive import best, identity, sync_state
from station.archive.database import Archive, ArchiveError
from station.archive.extent import RawSignal, sample_span, signals
from station.archive.identity import Position
from station.archive.pending import STALE
from station.config import Recipe
from station.config.recipe import changed_spans, recipe_from_json
from station.periods import ALL_TIME, DAY, MINUTE, Span
from station.process import RULES_VERSION

_POSITION_KEY = "accepted position"
_RETIRED_KEY = "accepted retirements"
_HOW_TO_APPLY = "reload the daemon, or run `station reprocess` if none is running"


class SiteChange(NamedTuple):
    """A change of the station file that rewrites or hides history."""

    subject: str
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message}. {self.remedy}"


def readable(archive: Archive) -> Recipe | None:
    """Return the stored recipe, or None if there is none or a later release's rules made it.

    Records by an earlier release's rules can be read until they are rebuilt. They may lack newer
    columns, so readers take the columns from `views.columns`.
    """
    text = archive.get("recipe")
    return (
        recipe_from_json(text) if text and int(archive.get("rules") or 0) <= RULES_VERSION else None
    )


def require_readable(archive: Archive) -> Recipe:
    """Return the stored recipe for reading records, or raise ArchiveError if there is none."""
    return readable(archive) or require_current(archive)


def has_older_rules(archive: Archive) -> bool:
    """Return whether an earlier release's rules made the records."""
    return readable(archive) is not None and current(archive) is None


def current(archive: Archive) -> Recipe | None:
    """Return the stored recipe, or None if there is none or another release's rules made it."""
    text = archive.get("recipe")
    return recipe_from_json(text) if text and archive.get("rules") == str(RULES_VERSION) else None


def require_current(archive: Archive) -> Recipe:
    """Return the stored recipe, or raise ArchiveError if the records must be rebuilt first."""
    if (recipe := current(archive)) is None:
        raise ArchiveError(
            f"{archive.path}: the records were not made by this release's rules and must be "
            "rebuilt. Restart the daemon, or run `station reprocess`."
        )
    return recipe


def outdated_spans(archive: Archive, recipe: Recipe) -> list[Span]:
    """Return the spans of raw data whose records would differ under `recipe`."""
    old = current(archive)
    spans = changed_spans(old, recipe) if old else [ALL_TIME]
    return [covered for span in spans if (covered := sample_span(archive, span))]


def needs_new_tables(archive: Archive, recipe: Recipe) -> bool:
    """Return whether `recipe` needs other columns or periods than the stored records have."""
    # This import loads numpy, which `station status` avoids.
    from station.archive.record_schema import create_statements

    stored = {sql for (sql,) in archive.rows("SELECT sql FROM sqlite_master")}
    return readable(archive) is None or not stored.issuperset(create_statements(recipe))


def adopt(archive: Archive, recipe: Recipe) -> list[Span]:
    """Store `recipe`, mark the records that it changes as stale, and return their spans."""
    from station.archive.record_schema import recreate

    changed = outdated_spans(archive, recipe)
    _keep_site_history(archive, recipe)
    if needs_new_tables(archive, recipe):
        sync_state.queue_rewrite_all(archive)
        recreate(archive, recipe)
    if current(archive) is None or best.needs_new_tables(archive, recipe):
        for copied in sync_state.BEST_TABLES:
            sync_state.queue_rewrite(archive, copied)
        best.recreate(archive, recipe)
        STALE.add(archive, sample_span(archive, ALL_TIME) or Span(0, 0))
    if current(archive) is None:  # other rules may have stored these in another form
        for table in ("day_sums", "day_summaries", "diagnosis_memories"):
            archive.run(f"DELETE FROM {table}")
    for span in changed:
        STALE.add(archive, span)
    for former, name in recipe.renames().items():  # or an open fault would be alerted again
        archive.run("UPDATE alerted_faults SET instrument = ? WHERE instrument = ?", [name, former])
    archive.set("recipe", recipe.to_json())
    archive.set("rules", str(RULES_VERSION))
    return changed


# Site changes


def find_site_changes(archive: Archive, recipe: Recipe) -> list[SiteChange]:
    """Return the recipe's unaccepted site changes, whether or not it has been adopted yet."""
    changes = []
    old, new = _measured_at(archive), _position(recipe)
    if old and not old.is_near(new):
        distance = old.kilometres_from(new)
        changes.append(
            SiteChange(
                "position",
                f"the station file puts the site {distance:,.0f} km from its earlier position "
                f"({old}), so all earlier records are computed for the sun at the new position",
                f"If the new position is a mistake, put the old one back and {_HOW_TO_APPLY}. If "
                "the tower has moved, do the same, and give the new site its own station file and "
                "[archive] path. If the old position was wrong, run `station accept`.",
            )
        )
    for name in _unlisted_instruments(archive, recipe):
        changes.append(
            SiteChange(
                f"instrument {name}",
                f'the archive has measurements of "{name}", but the station file has no '
                f"instrument of that name, so records, exports and InfluxDB leave them out",
                "Its raw samples are safe. If it was renamed, add that name to its `former_names`. "
                "Otherwise, to get its records back, list it again under that "
                "name, without `logger` and `channel` if it is no longer read. Then "
                f"{_HOW_TO_APPLY}. To keep leaving them out, run `station accept`.",
            )
        )
    return changes


def accept_site_changes(archive: Archive, recipe: Recipe) -> None:
    """Accept the recipe's position and instruments. Call it inside `archive.writing()`."""
    set_accepted_position(archive, _position(recipe))
    retire_instruments(archive, _unlisted_instruments(archive, recipe))


def set_accepted_position(archive: Archive, position: Position) -> None:
    """Record where the archive's data was measured."""
    if json.dumps(position) != archive.get(_POSITION_KEY):
        archive.set(_POSITION_KEY, json.dumps(position))


def unaccepted_positions(archive: Archive) -> list[Position]:
    """Return the data's position, in a list, if the records use an unaccepted other one."""
    old, site = _measured_at(archive), identity.site_of_records(archive)
    return [old] if old and site and not old.is_near(site.position) else []


def retired_instruments(archive: Archive) -> list[str]:
    """Return the instruments whose data the operator has agreed to leave out."""
    return list(json.loads(archive.get(_RETIRED_KEY) or "[]"))


def retire_instruments(archive: Archive, names: Iterable[str]) -> None:
    archive.set(_RETIRED_KEY, json.dumps(sorted({*retired_instruments(archive), *names})))


def _keep_site_history(archive: Archive, recipe: Recipe) -> None:
    """Save the position of the existing data before the recipe that holds it is replaced.

    Instruments that are listed again stop being retired.
    """
    set_accepted_position(archive, _measured_at(archive) or _position(recipe))
    if returned := set(retired_instruments(archive)).intersection(recipe.sensors):
        archive.set(_RETIRED_KEY, json.dumps(sorted(set(retired_instruments(archive)) - returned)))


def _position(recipe: Recipe) -> Position:
    return Position(recipe.site.latitude, recipe.site.longitude)


def _measured_at(archive: Archive) -> Position | None:
    if not sample_span(archive, ALL_TIME):
        return None
    if text := archive.get(_POSITION_KEY):
        return Position(*json.loads(text))
    site = identity.site_of_records(archive)
    return site.position if site else None


def _unlisted_instruments(archive: Archive, recipe: Recipe) -> list[str]:
    """Return the instruments that have data, but are neither in the recipe nor retired."""
    known = {*recipe.sensors, *recipe.renames(), *retired_instruments(archive)}
    names = [
        signal.instrument
        for signal in signals(archive)
        if signal.instrument not in known and _has_values(archive, signal)
    ]
    return list(dict.fromkeys(names))


def _has_values(archive: Archive, signal: RawSignal) -> bool:
    """Check the last day's rows first, so that a starting daemon need not read years of them."""
    sql = f"SELECT 1 FROM raw_rows WHERE rowid > ? AND mean_{signal.id} IS NOT NULL LIMIT 1"
    last = archive.value("SELECT max(rowid) FROM raw_rows") or 0
    return any(archive.rows(sql, [after]) for after in (last - DAY // MINUTE, 0))
