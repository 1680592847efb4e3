"""Read records through the `records_*` views. A record is in a span if its start is."""

from collections.abc import Iterator, Sequence
from typing import Any

from station.archive.database import Archive, quoted
from station.config import Recipe
from station.config.columns import Column, shown_columns
from station.flags import Flag
from station.periods import ALL_TIME, DAY, Calendar, Period, Span

_IN_SPAN = "WHERE start_unix >= ? AND start_unix < ?"


def table_name(period: Period) -> str:
    return f"stored_{period}"


def view_name(period: Period) -> str:
    return f"records_{period}"


def column_names(archive: Archive, period: Period) -> list[str]:
    rows = archive.rows("SELECT name FROM pragma_table_info(?)", [view_name(period)])
    return [name for (name,) in rows]


def columns(archive: Archive, recipe: Recipe, period: Period) -> list[Column]:
    """Describe the columns of a period's view. Records by older rules may lack the newest."""
    stored = set(column_names(archive, period))
    return [column for column in shown_columns(recipe, period) if column.name in stored]


def rows(
    archive: Archive, period: Period, span: Span, columns: Sequence[str] | None = None
) -> Iterator[tuple[Any, ...]]:
    """Stream records, oldest first. By default they have the columns of `column_names`."""
    chosen = "*" if columns is None else ", ".join(map(quoted, columns))
    return archive.stream(
        f"SELECT {chosen} FROM {view_name(period)} {_IN_SPAN} ORDER BY start_unix", span
    )


def sunlit_minutes(
    archive: Archive, span: Span, calendar: Calendar, names: Sequence[str]
) -> list[tuple[int, ...]]:
    """Sum the closed hours of each day, in SQL because a chart may cover years of them.

    A row has the day's start, its sunlit minutes, and each quantity's usable and suspect ones.
    """
    sums = []
    for name in names:
        suspect, coverage, in_sun = (
            quoted(f"{name}_{part}") for part in ("suspect_minutes", "coverage", "sunlit_coverage")
        )
        usable = f"CAST(ifnull({in_sun}, 0) * sunlit_minutes + 0.5 AS INTEGER)"
        dark = f"CAST({coverage} * 60 + 0.5 AS INTEGER) - {usable}"
        # Around sunrise, the dark minutes are taken to be the suspect ones first.
        sums += [f"sum({usable})", f"sum(iif({suspect}, max({suspect} - ({dark}), 0), 0))"]
    day = f"start_unix - (start_unix + {calendar.offset}) % {DAY}"
    return archive.rows(
        f"SELECT {', '.join([day, 'sum(sunlit_minutes)', *sums])} FROM {view_name(Period.HOUR)} "
        f"{_IN_SPAN} AND sunlit_minutes AND NOT open GROUP BY 1",
        span,
    )


def newest(
    archive: Archive, period: Period, span: Span = ALL_TIME, limit: int = 1
) -> list[dict[str, Any]]:
    """Return the last records in a span, newest first."""
    sql = f"SELECT * FROM {view_name(period)} {_IN_SPAN} ORDER BY start_unix DESC LIMIT ?"
    names = column_names(archive, period)
    return [dict(zip(names, row, strict=True)) for row in archive.rows(sql, [*span, limit])]


def any_simulated(archive: Archive) -> bool:
    return bool(archive.value(f"SELECT max(simulated) FROM {table_name(Period.MONTH)}"))


def count(archive: Archive, period: Period, span: Span = ALL_TIME) -> int:
    return int(archive.value(f"SELECT count(*) FROM {table_name(period)} {_IN_SPAN}", span))


def count_flagged(archive: Archive, period: Period, span: Span, flag: Flag) -> int:
    """Count the records in a span in which any quantity has a flag."""
    bits = [quoted(name) for name in column_names(archive, period) if name.endswith("_flag_bits")]
    test = " OR ".join(f"{name} & {flag.value}" for name in bits)
    sql = f"SELECT count(*) FROM {view_name(period)} {_IN_SPAN} AND ({test})"
    return int(archive.value(sql, span))


def holds_more_than(archive: Archive, period: Period, span: Span, count: int) -> bool:
    """Tell whether more than `count` records start in `span`, without counting them all."""
    sql = f"SELECT 1 FROM {table_name(period)} {_IN_SPAN} LIMIT 1 OFFSET ?"
    return bool(archive.value(sql, [*span, count]))
