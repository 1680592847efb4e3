"""Reading a station file, and the checks that span its tables."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from station.config.alerts import Alerts
from station.config.columns import clashing_names
from station.config.file import StationFile
from station.config.fits import Fits, saved_fits_path
from station.config.influx import ALL_COLUMNS, Influx, unmatched
from station.config.instrument import Instrument
from station.config.links import Link, build_links, check_wiring
from station.config.mistakes import Key, Mistakes
from station.config.recipe import Recipe
from station.config.references import reference_mistakes
from station.config.tables import Role, Sensor, Site
from station.config.toml import read_toml, undecoded
from station.config.upkeep import ArchiveTable, Backup, ClockTable
from station.config.web import Web
from station.driver import Options


@dataclass(frozen=True)
class Config:
    path: Path
    archive_path: Path
    archive: ArchiveTable
    recipe: Recipe
    instruments: Mapping[str, Instrument]
    links: tuple[Link, ...]
    influxdb: Influx | None
    alerts: Alerts | None
    backup: Backup | None
    clock: ClockTable
    web: Web | None
    guessed_text: tuple[Key, ...]  # the keys whose letters were read as Windows-1252

    @property
    def site(self) -> Site:
        return self.recipe.site

    @property
    def influx_target(self) -> str | None:
        """What identifies the InfluxDB copy: changing any part of it starts a new one."""
        influx = self.influxdb
        return json.dumps([influx.url, influx.bucket, self.site.name]) if influx else None


def load(path: Path | str) -> Config:
    """Read and validate a station file, or raise StationError with every mistake found."""
    return _load(Path(path), with_drivers=True)


def load_without_drivers(path: Path) -> Config:
    """Sooner than `load`, but it has no `links`, and the drivers' own keys go unchecked."""
    return _load(path, with_drivers=False)


def _load(path: Path, *, with_drivers: bool) -> Config:
    document = read_toml(path)
    mistakes = Mistakes(path)
    for key in undecoded(document):
        mistakes.add(key, "holds a character that is not UTF-8; save the file as UTF-8")
    file = None if mistakes.lines else mistakes.validate(StationFile, document.tables)
    if file is not None:
        sensors = {name: _sensor_of(instrument) for name, instrument in file.instruments.items()}
        own_fits = {name: getattr(file.fits, name) for name in file.fits.model_fields_set}
        recipe = Recipe(
            site=file.site,
            processing=file.processing,
            diagnosis=file.diagnosis,
            fits=saved_fits(path).model_copy(update=own_fits),
            sensors=sensors,
            loggers={name: each.logger for name, each in file.instruments.items() if each.logger},
        )
        _check_instruments(recipe, mistakes)
        _check_sent_columns(file.influxdb, recipe, mistakes)
        check_wiring(file, mistakes)
        links = build_links(file, mistakes) if with_drivers else ()
        if not mistakes.lines:
            archive = path.absolute().parent / Path(file.archive.path).expanduser()
            return Config(
                path=path,
                archive_path=archive,
                archive=file.archive,
                recipe=recipe,
                instruments=file.instruments,
                links=links,
                influxdb=file.influxdb,
                alerts=file.alerts,
                backup=file.backup,
                clock=file.clock,
                web=file.web,
                guessed_text=tuple(document.guessed),
            )
    raise mistakes.as_error()


class _FitsFile(Options):
    fits: Fits = Fits()


def saved_fits(station_file: Path) -> Fits:
    """The fits that `station report --save` has kept beside a station file."""
    path = saved_fits_path(station_file)
    mistakes = Mistakes(path)
    file = mistakes.validate(_FitsFile, read_toml(path).tables if path.exists() else {})
    if file is None:
        raise mistakes.as_error()
    return file.fits


def _sensor_of(instrument: Instrument) -> Sensor:
    keys = set(Sensor.model_fields)
    return Sensor(**instrument.model_dump(include=keys, exclude_unset=True, by_alias=True))


def _check_sent_columns(influx: Influx | None, recipe: Recipe, mistakes: Mistakes) -> None:
    """Some patterns may match nothing, since the stations of a network share one list."""
    patterns = influx.columns if influx else ALL_COLUMNS
    if patterns != ALL_COLUMNS and unmatched(recipe, patterns) == list(patterns):
        message = 'expected patterns that match some column of the records, such as ["ghi*", "kt"]'
        mistakes.add(("influxdb", "columns"), message)


def _check_instruments(recipe: Recipe, mistakes: Mistakes) -> None:
    clashes = clashing_names(recipe)
    for name in recipe.sensors:
        key = ("instruments", name)
        if not re.fullmatch(r"[^\W\d_][\w-]{0,63}", name):
            mistakes.add(key, "expected a name of letters, digits, _ and -, starting with a letter")
        elif name in clashes:
            mistakes.add(key, "the records already have a column of this name; choose another")
            clashes = [clash for clash in clashes if not clash.startswith(name)]
        starts = [entry.since for entry in recipe.history(name)]
        if len(set(starts)) < len(starts):
            mistakes.add((*key, "calibrations"), "two entries have the same `from`; keep one")
    if clashes and not mistakes.lines:
        mistakes.add(("instruments",), f'two columns would be "{clashes[0]}"; rename an instrument')
    for role in Role:
        primaries = [name for name in recipe.with_role(role) if recipe.sensors[name].primary]
        if len(primaries) > 1:
            message = f'"{primaries[0]}" is already the primary {role} instrument; keep one'
            mistakes.add(("instruments", primaries[1], "primary"), message)
    for place, message in reference_mistakes(recipe):
        mistakes.add(place, message)
