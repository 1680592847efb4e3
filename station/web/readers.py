"""Read-only connections to the archive, kept for a moment between requests.

Opening one costs more than most requests do, and a page is followed by those of its charts. None
is kept for long, since a writer folds its log into the file only if it is the last to leave.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

from station.archive import Archive, open_archive
from station.clock import Clock
from station.config import Config

KEPT_SECONDS = 5


class Readers:
    def __init__(self, config: Config, clock: Clock, kept_seconds: float = KEPT_SECONDS) -> None:
        self._config, self._clock, self._kept_seconds = config, clock, kept_seconds
        self._turn = Lock()
        self._idle: dict[Archive, float] = {}  # each with the time at which it was opened

    @contextmanager
    def reading(self) -> Iterator[Archive]:
        """A consistent view. A connection that meets any error is not used again."""
        self.close_old()
        with self._turn:
            kept = self._idle.popitem() if self._idle else None
        archive, opened = kept or (open_archive(self._config), self._clock.monotonic())
        try:
            with archive.reading():
                yield archive
        except BaseException:
            archive.close()
            raise
        with self._turn:
            self._idle[archive] = opened
        self.close_old()

    def close(self) -> None:
        """One that is still in use is closed when that ends."""
        self._kept_seconds = 0
        self.close_old()

    def close_old(self) -> None:
        with self._turn:
            for archive, opened in list(self._idle.items()):
                if self._clock.monotonic() - opened >= self._kept_seconds or archive.has_moved:
                    del self._idle[archive]
                    archive.close()
