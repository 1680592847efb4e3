"""Keep the readings of a long rebuild until the best estimate needs them.

Reading them back from the records takes longer than the estimate itself, and years of them would
not fit in memory. So they wait in a temporary file beside the archive, at about 25 MB a year.
"""

import os
import pickle
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import IO

from station.archive import Archive
from station.estimate.readings import Layer


class LayerSpool:
    """The layers of the days whose records this connection has stored. Use it in a transaction."""

    def __init__(self, archive: Archive, file: IO[bytes]) -> None:
        self._archive, self._file = archive, file
        self._offsets: dict[int, int] = {}
        self._data_version = archive.data_version()

    def add(self, by_day: Mapping[int, list[Layer]]) -> None:
        self._drop_outdated()
        for day, layers in by_day.items():
            self._offsets[day] = self._file.seek(0, os.SEEK_END)
            pickle.dump(layers, self._file, pickle.HIGHEST_PROTOCOL)

    def get(self, day: int) -> list[Layer] | None:
        self._drop_outdated()
        if day not in self._offsets:
            return None
        self._file.seek(self._offsets[day])
        return list(pickle.load(self._file))

    def _drop_outdated(self) -> None:
        """Forget everything once another process has written, since it may have changed a day."""
        if (version := self._archive.data_version()) != self._data_version:
            self._data_version, self._offsets = version, {}


@contextmanager
def open_spool(archive: Archive) -> Iterator[LayerSpool]:
    """Make an empty spool. Its file has no name, so not even a crash leaves it behind."""
    with TemporaryFile(dir=archive.path.resolve().parent) as file:
        yield LayerSpool(archive, file)
