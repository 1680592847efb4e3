"""A daemon that starts on ten years of twelve instruments in archive format 1.

The archive is that of `decade`, and takes about 6 GB in the temporary folder.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import towers
from benchmarks.decade import repeated
from benchmarks.measure import log_of, show, started
from station.archive import Archive, raw, recipes
from station.archive.extent import sample_span
from station.archive.migrations import MIGRATIONS
from station.archive.pending import STALE
from station.config import Config
from station.periods import DAY, MINUTE, Span
from tests.archive.support import as_format_1

LIVE_MINUTES = 3


def upgrade(config: Config, held: Span) -> None:
    """It prints the log too, which would show a minute that had to wait."""
    with started(config.path, "run", "--simulate"):
        began = time.time()
        while _format(config) < len(MIGRATIONS):
            time.sleep(0.02)
        show("From the command to the newest format, with imports", f"{time.time() - began:.1f} s")
        while _has_older_rules(config):
            time.sleep(0.02)
        show("  and until the tables of records are replaced", f"{time.time() - began:.1f} s")
        first = (int(time.time()) // MINUTE + 1) * MINUTE
        watched = Span(first, first + LIVE_MINUTES * MINUTE)
        time.sleep(watched.end + 5 - time.time())
        with Archive(config.archive_path) as archive:
            scans = [row[-2] for row in raw.export_rows(archive, watched, ["ghi"])]
            waiting = [sample_span(archive, span) for span in STALE.spans(archive)]
    rebuilt = held.end - held.start - sum(span.end - span.start for span in filter(None, waiting))
    pace = rebuilt / DAY / (time.time() - began) * MINUTE
    show("Days of records that the daemon rebuilds in a minute", f"{pace:.0f}")
    show(f"Scans in each of the first {LIVE_MINUTES} whole minutes", scans)
    print(log_of(config.path, "run").read_text())


def _format(config: Config) -> int:
    with Archive(config.archive_path) as archive:
        return archive.format


def _has_older_rules(config: Config) -> bool:
    with Archive(config.archive_path) as archive:
        return recipes.has_older_rules(archive)


def main() -> None:
    with TemporaryDirectory() as folder:
        config = towers.station(Path(folder))
        held = repeated(config, 261)
        with Archive(config.archive_path, write=True) as archive:
            # As after release 0.1.0, the tables must be replaced and every record rebuilt.
            archive.set("rules", "1")
            archive.run("DROP VIEW records_month")
        as_format_1(config.archive_path)
        upgrade(config, held)


if __name__ == "__main__":
    main()
