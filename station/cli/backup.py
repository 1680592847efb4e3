"""The commands `station backup` and `station restore`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli import options as opt
from station.cli.terminal import progress, say, start_logging, warn
from station.clock import SystemClock
from station.errors import StationError
from station.wording import plural

if TYPE_CHECKING:
    from station.archive import Archive
    from station.archive.restore import RestoreReport
    from station.config import Config

_REPLACE_HINT = (
    "The file's values are in the table raw_set_aside. To use them instead, add --replace."
)

app = typer.Typer()


@app.command()
def backup(
    target: Annotated[
        str | None,
        typer.Argument(help="A new file, or a folder. The default is the station's backup folder."),
    ] = None,
    config_file: opt.ConfigFile = opt.STATION_FILE,
    compact: Annotated[
        bool,
        typer.Option("--compact", help="Save only what cannot be rebuilt, with the station file."),
    ] = False,
) -> None:
    """Make a checked copy of the archive and print its path. The daemon can keep running."""
    from station.archive import backups, identity, open_archive
    from station.archive.database import DamagedError
    from station.config import load

    start_logging()
    config, now = load(config_file), SystemClock().now()
    kind = backups.BackupKind.COMPACT if compact else backups.BackupKind.WHOLE
    with open_archive(config) as archive:
        # The copy must record the station's current identity. A format 1 archive is copied without
        # upgrading it, so that release 0.1.0 can still open the copy.
        if archive.format > 1 and not identity.is_recorded(archive, config):
            open_archive(config, write=True).close()
        try:
            if target is None:
                path = backups.make_and_rotate(archive, config, now, kind=kind)
            else:
                path = Path(target)
                if path.is_dir() or target.endswith("/"):
                    path = backups.copy_into(archive, config, kind, path, now)
                else:
                    backups.copy(archive, config, kind, path)
        except DamagedError as error:
            raise StationError(
                f"{error} No backup was made. Start or restart the daemon, which sets the damaged "
                "archive aside. Then run `station restore` on the newest backup and on the "
                "damaged file."
            ) from None
    size = path.stat().st_size
    shown = f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:.0f} kB"
    say(f"Copied {config.archive_path} ({shown}), and checked the copy.")
    print(path)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A backup, or an archive that was set aside.")],
    config_file: opt.ConfigFile = opt.STATION_FILE,
    from_station: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Accept a refused file that has this site name."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Use the file's values even if they are older.")
    ] = False,
) -> None:
    """Merge a backup's raw samples and log into the archive. The daemon can keep running."""
    from station.archive import compact, identity, open_archive
    from station.archive.restore import restore as merge
    from station.cli import processing
    from station.config import load

    start_logging()
    if not file.is_file():
        raise StationError(
            f"{file}: no such file. Name a backup, or an archive that was set aside."
        )
    if not config_file.exists() and compact.is_compact(file):
        compact.extract_station_file(file, config_file)
        say(
            f"Wrote {config_file} from the backup. It has no secrets, so enter any password or "
            "token again before you start the daemon."
        )
    config = load(config_file)
    if config.archive_path.exists() and file.samefile(config.archive_path):
        raise StationError(f"{file} is the archive itself. Name a backup of it.")
    with _opened(file, config) as source, open_archive(config, write=True) as archive:
        if not identity.require_same_station(archive, source, config, from_station):
            warn(
                f"{file} does not say which station it is from, so it is assumed to be from this "
                "one."
            )
        with archive.writing():
            processing.adopt_config(archive, config)
        with progress("Restoring", None) as advance:
            _print_report(file, merge(archive, source, advance, prefer_file=replace))
        processing.warn_of_site_changes(archive, config)
        processing.rebuild_stale(archive)
        say(f"The records in {archive.path} are up to date.")
        processing.try_sync_influx(archive, config)


@contextmanager
def _opened(file: Path, config: "Config") -> Iterator["Archive"]:
    """Open a file to restore from. A compact backup is first expanded beside the archive."""
    from station.archive import compact
    from station.archive.restore import open_source

    if not compact.is_compact(file):
        with open_source(file) as source:
            yield source
        return
    folder = config.archive_path.resolve().parent
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix="restoring-") as scratch:
        with progress("Expanding", None) as advance:
            lost = compact.expand(file, expanded := Path(scratch, "expanded.sqlite"), advance)
        if lost:
            warn(
                f"the samples of {plural(len(lost), 'day')} in {file} are missing or damaged, "
                f"between {lost[0]} and {lost[-1]} (UTC). Another backup may still have them."
            )
        with open_source(expanded) as source:
            source.path = file  # its name dates it, and messages must name it
            yield source


def _log_entries(count: int) -> str:
    return f"{count:,} log {'entry' if count == 1 else 'entries'}"


def _print_report(file: Path, restored: "RestoreReport") -> None:
    say(
        f"{file}: restored {plural(restored.new, 'sample')} and {_log_entries(restored.notes)}; "
        f"the archive had {plural(restored.same, 'sample')} already."
    )
    if restored.notes_undone:
        say(f"Undid {_log_entries(restored.notes_undone)}, as the file records.")
    if restored.replaced:
        say(
            f"{plural(restored.replaced, 'sample')} had a newer value in the file, or had been "
            "withdrawn there, and the archive now matches the file. The replaced values are in "
            "the table raw_set_aside."
        )
    if restored.replaced_undated:
        warn(
            "release 0.1.0 did not record when samples changed, so the file was assumed to be the "
            "later one from its number of rows and notes, the time in its name, or its "
            "modification time. If it is really the earlier one, restore the other file with "
            "--replace."
        )
    if restored.corrected_since:
        say(
            f"The archive keeps its later corrections of "
            f"{plural(restored.corrected_since, 'sample')}. {_REPLACE_HINT}"
        )
    if restored.differing:
        warn(
            f"the archive has other values for {plural(restored.differing, 'sample')}, and keeps "
            f"them, since nothing shows that the file's are newer. {_REPLACE_HINT}"
        )
    for what in sorted(restored.unreadable):
        warn(f"some {what} in {file} cannot be read. A backup may still have them.")
