"""The archives that the releases made, each in a folder that is named for its version."""

import lzma
import shutil
from pathlib import Path

from station.archive import open_archive
from tests.support import Station

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/archive.sqlite.xz"))


class ReleasedStation(Station):
    """A copy of a release's station files and archive."""

    def __init__(self, release, folder):
        self.folder, self.path = folder, folder / "station.toml"
        self.archive_path = folder / "archive.sqlite"
        folder.mkdir(exist_ok=True)
        for path in release.glob("*.toml"):
            shutil.copy(path, folder)
        self.archive_path.write_bytes(lzma.decompress((release / "archive.sqlite.xz").read_bytes()))

    def archive(self):
        """Open the archive for writing, which upgrades its format and leaves its records alone."""
        return open_archive(self.config, write=True)
