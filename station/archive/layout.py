"""The record tables, and the `records_*` views through which everyone reads them."""

from station.archive.database import Archive, quoted
from station.config import Recipe
from station.config.columns import Column, Kind, spelled_out, stored_columns
from station.flags import BAD, DiffuseSource, Flag
from station.periods import Period


def table(period: Period) -> str:
    return f"stored_{period}"


def view(period: Period) -> str:
    return f"records_{period}"


def definition(recipe: Recipe) -> list[str]:
    """The statements that create a station's record tables and views."""
    statements = []
    for period in Period:
        columns = stored_columns(recipe, period)
        stored = [
            f"{quoted(c.name)} {'REAL' if c.kind is Kind.REAL else 'INTEGER'}" for c in columns
        ]
        shown = [
            f"{_local_time('start_unix', recipe)} AS start",
            f'{_local_time("end_unix", recipe)} AS "end"',
            *(expression for column in columns for expression in _shown(column)),
        ]
        statements += [
            f"CREATE TABLE {table(period)} "
            f"(start_unix INTEGER PRIMARY KEY, end_unix INTEGER NOT NULL, {', '.join(stored)})",
            f"CREATE VIEW {view(period)} AS "
            f"SELECT {', '.join(shown)}, start_unix, end_unix FROM {table(period)}",
        ]
    return statements


def recreate(archive: Archive, recipe: Recipe) -> None:
    """Start the records afresh. The raw samples, from which they are rebuilt, are untouched."""
    for period in Period:
        archive.run(f"DROP VIEW IF EXISTS {view(period)}")
        archive.run(f"DROP TABLE IF EXISTS {table(period)}")
    archive.run("DELETE FROM day_sums")
    for statement in definition(recipe):
        archive.run(statement)


def _local_time(column: str, recipe: Recipe) -> str:
    site = recipe.site
    shifted = f"{column} + {site.calendar.offset}"
    return f"strftime('%Y-%m-%dT%H:%M:%S', {shifted}, 'unixepoch') || '{site.utc_offset}'"


def _shown(column: Column) -> list[str]:
    name = quoted(column.name)
    if column.kind is Kind.SOURCE:
        cases = " ".join(f"WHEN {s.value} THEN '{s.name.lower()}'" for s in DiffuseSource)
        return [f"CASE {name} {cases} END AS {name}"]
    if column.kind is Kind.FLAGS:
        quality, flags = map(quoted, spelled_out(column))
        words = " || ".join(
            f"CASE WHEN {name} & {flag.value} THEN '{str(flag.name).lower()} ' ELSE '' END"
            for flag in Flag
        )
        return [
            f"CASE WHEN {name} & {BAD.value} THEN 'bad' WHEN {name} THEN 'suspect' "
            f"WHEN {name} = 0 THEN 'good' END AS {quality}",
            f"CASE WHEN {name} THEN rtrim({words}) WHEN {name} = 0 THEN '' END AS {flags}",
            name,
        ]
    return [name]
