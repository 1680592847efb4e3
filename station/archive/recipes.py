"""The recipe that the archive's records follow.

It lives in the archive, and every processor takes it from there. So a daemon that started
before `station reprocess` applied a correction goes on with the correction, not against it.
"""

from functools import lru_cache

from station.archive import outbox, site_changes
from station.archive.database import Archive, ArchiveError
from station.archive.extent import held_within
from station.archive.pending import STALE
from station.config import Recipe
from station.config.recipe import changed_spans
from station.periods import ALWAYS, Span
from station.process import RULES_VERSION


def current(archive: Archive) -> Recipe | None:
    """None if the archive has no records yet, or has them by another release's rules."""
    text = archive.get("recipe")
    return _parsed(text) if text and archive.get("rules") == str(RULES_VERSION) else None


def in_force(archive: Archive) -> Recipe:
    if (recipe := current(archive)) is None:
        raise ArchiveError(
            f"{archive.path}: its records are not by this release's rules. Restart the daemon, "
            f"or run `station reprocess`."
        )
    return recipe


def disagreement(archive: Archive, recipe: Recipe) -> list[Span]:
    """The spans of raw data whose records were made by another recipe than this."""
    old = current(archive)
    spans = changed_spans(old, recipe) if old else [ALWAYS]
    return [held for span in spans if (held := held_within(archive, span))]


def starts_afresh(archive: Archive, recipe: Recipe) -> bool:
    """Whether the records have other columns or periods than this recipe's."""
    from station.archive.definition import definition  # needs numpy, which `status` does without

    old = current(archive)
    return old is None or definition(old) != definition(recipe)


def adopt(archive: Archive, recipe: Recipe) -> list[Span]:
    """Follow `recipe` from now on, and mark what it changes as stale. Returns those spans."""
    from station.archive.definition import recreate

    changed = disagreement(archive, recipe)
    site_changes.before_adopting(archive, recipe)
    if starts_afresh(archive, recipe):
        outbox.replace_all(archive)
        recreate(archive, recipe)
    for span in changed:
        STALE.add(archive, span)
    archive.set("recipe", recipe.to_json())
    archive.set("rules", str(RULES_VERSION))
    return changed


@lru_cache(maxsize=2)
def _parsed(text: str) -> Recipe:
    return Recipe.model_validate_json(text)
