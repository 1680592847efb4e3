"""How a request reads the station: a pool of connections, and a snapshot of the archive."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from threading import Lock
from typing import Any, NamedTuple

from flask import current_app

from station.archive import Archive, best, events, mending, notes, open_archive, recipes, views
from station.archive.extent import newest_end, sample_span
from station.clock import Clock
from station.config import Config, Recipe
from station.config.columns import shown_columns
from station.diagnosis.concerns import concerned_instruments, listed
from station.events import Event
from station.operator_log import CORRECTIONS, NOTES, TASKS, Entry, EntryKind
from station.periods import ALL_TIME, BestPeriod, Calendar, Period, Span
from station.roles import COMPONENT_ROLES
from station.status import Status, read_status

MAX_CONNECTION_AGE_SECONDS = 5


class ReaderPool:
    """Read-only connections to the archive, which are reused for a few seconds.

    Opening a connection takes longer than most requests, and each page is followed by the requests
    of its charts. Connections are not kept for long, because SQLite merges its write-ahead log into
    the database only when the last connection closes.
    """

    def __init__(
        self, config: Config, clock: Clock, max_age_seconds: float = MAX_CONNECTION_AGE_SECONDS
    ) -> None:
        self._config, self._clock, self._max_age_seconds = config, clock, max_age_seconds
        self._lock = Lock()
        self._idle: dict[Archive, float] = {}  # each with the time at which it was opened

    @contextmanager
    def reading(self) -> Iterator[Archive]:
        """Yield a connection in a read transaction. After any error it is closed, not reused."""
        self.close_expired()
        with self._lock:
            kept = self._idle.popitem() if self._idle else None
        archive, opened = kept or (open_archive(self._config), self._clock.monotonic())
        try:
            with archive.reading():
                yield archive
        except BaseException:
            archive.close()
            raise
        with self._lock:
            self._idle[archive] = opened
        self.close_expired()

    def close(self) -> None:
        """Close the idle connections now, and the others as they are returned."""
        self._max_age_seconds = 0
        self.close_expired()

    def close_expired(self) -> None:
        """Close the idle connections that are too old, or whose file has been replaced."""
        with self._lock:
            for archive, opened in list(self._idle.items()):
                if self._clock.monotonic() - opened >= self._max_age_seconds or archive.has_moved:
                    del self._idle[archive]
                    archive.close()


@dataclass(frozen=True)
class Snapshot:
    """A consistent view of the archive. If there is no archive yet, every read finds nothing."""

    config: Config
    now: int
    recipe: Recipe  # the one that the records were built with; the station file may be newer
    archive: Archive | None = None
    data_span: Span | None = None  # from the oldest sample to the newest

    @property
    def calendar(self) -> Calendar:
        return self.recipe.site.calendar

    @property
    def latest(self) -> int:
        """The last second that has data, or the present if there is none."""
        return self.data_span.end - 1 if self.data_span else self.now

    @property
    def is_simulated(self) -> bool:
        return self.archive is not None and views.any_simulated(self.archive)

    def column_names(self, period: Period) -> tuple[str, ...]:
        if self.archive and recipes.has_older_rules(self.archive):
            return tuple(each.name for each in views.columns(self.archive, self.recipe, period))
        return _column_names(self.recipe, period)

    def rows(self, period: Period, span: Span, columns: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        return views.rows(self.archive, period, span, columns) if self.archive else iter(())

    def records(self, period: Period, span: Span, columns: Sequence[str]) -> list[dict[str, Any]]:
        return [dict(zip(columns, row, strict=True)) for row in self.rows(period, span, columns)]

    def record_at(
        self, instant: int, period: Period, columns: Sequence[str]
    ) -> dict[str, Any] | None:
        span = self.calendar.period_at(instant, period)
        return next(iter(self.records(period, span, columns)), None)

    def has_records(self, period: Period, span: Span, more_than: int = 0) -> bool:
        archive = self.archive
        return archive is not None and views.holds_more_than(archive, period, span, more_than)

    @property
    def has_best(self) -> bool:
        """Whether there is a best estimate, which needs an instrument of GHI, DNI or DHI."""
        has_component = any(map(self.recipe.reference, COMPONENT_ROLES))
        return has_component and self.archive is not None and best.exists(self.archive)

    def best_rows(self, period: BestPeriod, span: Span) -> list[dict[str, Any]]:
        return best.newest(self.archive, period, span, limit=-1) if self.archive else []

    def events(self, span: Span = ALL_TIME) -> list[Event]:
        if self.archive is None:
            return []
        return mending.with_commands(self.archive, events.read(self.archive, span))

    def faults(self, span: Span = ALL_TIME) -> list[Event]:
        """Return the events that the operator has not dismissed."""
        found = events.read(self.archive, span) if self.archive else []
        return [event for event in found if event.verdict != EntryKind.DISMISSED]

    def affects(self, event: Event, names: Sequence[str]) -> bool:
        """Say whether an event affects any of the instruments. If it names none, it does."""
        if not (event.instrument or listed(event.evidence)):
            return True
        return not {event.instrument, *concerned_instruments(event, self.recipe)}.isdisjoint(names)

    def log_entries(self, span: Span) -> list[Entry]:
        """Return the operator's entries of every kind except verdicts, which events show."""
        kinds = (*NOTES, *TASKS, *CORRECTIONS)
        return notes.read(self.archive, span, kinds=kinds) if self.archive else []

    def notes(self, span: Span = ALL_TIME) -> list[Entry]:
        return notes.read(self.archive, span, kinds=NOTES) if self.archive else []


@lru_cache(maxsize=len(Period))
def _column_names(recipe: Recipe, period: Period) -> tuple[str, ...]:
    """List a period's columns. It is cached, because it takes as long as reading a day."""
    return tuple(each.name for each in shown_columns(recipe, period))


class AppState(NamedTuple):
    """What the Flask application keeps between requests."""

    config: Config
    clock: Clock
    pool: ReaderPool


def app_state() -> AppState:
    found: AppState = current_app.extensions["station"]
    return found


@contextmanager
def open_snapshot() -> Iterator[Snapshot]:
    """Open a read-only snapshot for the current request. It does not block writers."""
    config, clock, pool = app_state()
    now = int(clock.now())
    snapshot = Snapshot(config, now, config.recipe)
    with ExitStack() as stack:
        if config.archive_path.exists():
            archive = stack.enter_context(pool.reading())
            if end := newest_end(archive):
                data_span = sample_span(archive, Span(ALL_TIME.start, end))
                snapshot = Snapshot(
                    config, now, recipes.require_readable(archive), archive, data_span
                )
        yield snapshot


def current_status() -> Status:
    """Return the station's status, as `station status` reports it."""
    config, clock, _ = app_state()
    return read_status(config, clock.now())
