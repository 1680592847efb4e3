"""A long archive in little time: a processed fortnight, repeated with shifted times.

It has the size and the indexes of a real one, but its sun does not follow the seasons.
"""

import time

from benchmarks import towers
from benchmarks.measure import STATION, cost_of
from station.archive import Archive, best_writing, views
from station.archive.best import IDS_PER_SECOND, PERIOD_CODES
from station.archive.database import quoted
from station.config import Config
from station.periods import DAY, BestPeriod, Period, Span

_DAYS = 14


def repeated(config: Config, fortnights: int) -> Span:
    """Fill the archive up to the last midnight. 26 fortnights are a year, and 261 ten."""
    calendar, step = config.site.calendar, _DAYS * DAY
    end = calendar.period_at(int(time.time()), Period.DAY).start
    held = Span(end - fortnights * step, end)
    towers.store_as_scanned(config, _DAYS, held.start)
    cost_of([*STATION, "reprocess", "-c", config.path], config.path.with_name("log"))
    tables = ["raw_rows", *(views.table_name(p) for p in Period if p is not Period.MONTH)]
    tables += ["best_minutes", "best_totals"]
    with Archive(config.archive_path, write=True) as archive:
        archive.run("PRAGMA synchronous = OFF")
        archive.run("DELETE FROM best_totals WHERE period > ?", [PERIOD_CODES[BestPeriod.DAY]])
        for shift in range(step, fortnights * step, step):
            with archive.writing():
                for table in tables:
                    _repeat(archive, table, held.start + step, shift, shift)
        month = first = calendar.period_at(held.start, Period.MONTH)
        while (month := calendar.period_at(month.end, Period.MONTH)).start < end:
            shifts = month.start - first.start, month.end - first.end
            _repeat(archive, views.table_name(Period.MONTH), first.end, *shifts)
        for instant in range(held.start, held.end + step, step):
            with archive.writing():
                best_writing.write_month_and_year(archive, config.recipe, instant, held)
    return held


def _repeat(archive: Archive, table: str, before: int, start_shift: int, end_shift: int) -> None:
    shifts = {"start": start_shift, "start_unix": start_shift, "end_unix": end_shift}
    shifts["id"] = end_shift * IDS_PER_SECOND
    names = [name for (name,) in archive.rows("SELECT name FROM pragma_table_info(?)", [table])]
    values = ", ".join(f"{n} + {shifts[n]}" if n in shifts else quoted(n) for n in names)
    limit = (before + 1) * IDS_PER_SECOND if names[0] == "id" else before  # ids go by the end
    archive.run(
        f"INSERT OR REPLACE INTO {table} SELECT {values} FROM {table} WHERE {names[0]} < {limit}"
    )
