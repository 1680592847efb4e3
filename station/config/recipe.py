"""The recipe, which is the part of the configuration that records depend on."""

from bisect import bisect_right
from datetime import date
from functools import lru_cache
from itertools import pairwise, starmap
from typing import Any, NamedTuple

from pydantic import Field

from station.config.fits import Fits
from station.config.tables import (
    Calibration,
    DiagnosisConfig,
    InstrumentSettings,
    ProcessingConfig,
    Site,
)
from station.config.uncertainty import UncertaintyBudget, resolve_budget
from station.driver import Options
from station.flags import DiffuseSource
from station.periods import ALL_TIME, Span, merge_spans
from station.roles import Quantity, Role

# The name under which records hold GHI − DNI · cos Z, as if it were an instrument's.
DERIVED_DIFFUSE = "dhi_derived"


class DatedCalibration(NamedTuple):
    since: int  # when it comes into force, in seconds since 1970
    calibration: Calibration
    drift: float = 0  # the change of its sensitivity in each second, if that is interpolated


class Recipe(Options):
    """The part of a station file that records and events depend on.

    Records are a pure function of the raw samples, the operator's exclusions and a recipe. Get one
    from ``station.config.load(path).recipe``, and pass it to a study in `station.analysis`. Its
    attributes and methods are not public.
    """

    site: Site
    processing: ProcessingConfig
    diagnosis: DiagnosisConfig = DiagnosisConfig()
    fits: Fits = Fits()
    sensors: dict[str, InstrumentSettings]
    loggers: dict[str, str] = Field(default_factory=dict)  # each instrument's logger

    def __eq__(self, other: object) -> bool:
        """Compare the instruments' order too, since it decides the columns and the references."""
        is_in_order = isinstance(other, Recipe) and list(self.sensors) == list(other.sensors)
        return is_in_order and super().__eq__(other)

    def __hash__(self) -> int:
        """Hash the instruments' names, so that results can be cached by recipe."""
        return hash(tuple(self.sensors))

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickle to the same object each time, which caches then find without comparing."""
        return recipe_from_json, (_cached_json(self),)

    def with_role(self, role: Role) -> list[str]:
        """List the instruments of a role, the reference first."""
        names = [name for name, sensor in self.sensors.items() if sensor.role is role]
        return sorted(names, key=lambda name: not self.sensors[name].primary)

    def reference(self, role: Role) -> str | None:
        """Return the role's `primary` instrument, or else its first in the station file."""
        return next(iter(self.with_role(role)), None)

    def diffuse_sources(self) -> dict[str, DiffuseSource]:
        """Rank every source of DHI, the best first, in the order of Maxwell, Stoffel and Bird.

        Instruments under a ball come first, then derived diffuse, then instruments under a band.
        Among equals the primary instrument comes first.
        """
        sources = {DERIVED_DIFFUSE: DiffuseSource.DERIVED}
        for name in self.with_role(Role.DIFFUSE):
            sources[name] = DiffuseSource[self.sensors[name].shade.upper()]
        return dict(sorted(sources.items(), key=lambda item: item[1]))

    def best_diffuse(self) -> str | None:
        """Return the instrument that ranks highest in `diffuse_sources`, if there is one."""
        return next((name for name in self.diffuse_sources() if name in self.sensors), None)

    def measuring(self, quantity: Quantity) -> list[str]:
        """List the instruments that measure a quantity, the reference first.

        Longwave is both a role and a quantity, and the instruments with the role come first.
        """
        by_role = [name for role in Role if role == quantity for name in self.with_role(role)]
        gusts = {sensor.gust for sensor in self.sensors.values()}
        auxiliaries = sorted(self.with_role(Role.AUXILIARY), key=lambda name: name in gusts)
        return by_role + [name for name in auxiliaries if self.sensors[name].measures == quantity]

    def weather_instruments(self) -> list[str]:
        return [name for name, sensor in self.sensors.items() if sensor.weather]

    def anemometer_of(self, vane: str) -> str | None:
        """Return the anemometer that a vane names, or else one on its logger, or the reference."""
        speeds, logger = self.measuring("wind_speed"), self.loggers.get(vane)
        gusts = {self.sensors[name].gust for name in speeds}
        speeds.sort(key=lambda name: (name in gusts, self.loggers.get(name) != logger))
        return self.sensors[vane].wind_speed or next(iter(speeds), None)

    def budget(self, name: str) -> UncertaintyBudget:
        sensor = self.sensors[name]
        return resolve_budget(
            sensor.uncertainty,
            sensor.model,
            is_pyrheliometer=sensor.role.spec.is_pyrheliometer,
            has_band=sensor.shade == "band",
            is_pyrgeometer=sensor.role.spec.is_longwave,
        )

    def history(self, name: str) -> list[DatedCalibration]:
        """List an instrument's calibrations, oldest first. Each holds until the next begins."""
        calendar = self.site.calendar
        entries = [
            DatedCalibration(calendar.instant(c.start), c) for c in self.sensors[name].calibrations
        ]
        entries.sort(key=lambda entry: entry.since)
        if not self.sensors[name].interpolate_sensitivity:
            return entries
        return [*starmap(_with_drift, pairwise(entries)), *entries[-1:]]

    def dated_calibration_at(self, name: str, instant: float) -> DatedCalibration | None:
        history = self.history(name)
        index = bisect_right(history, instant, key=lambda entry: entry.since)
        return history[index - 1] if index else None

    def calibration_at(self, name: str, instant: float) -> Calibration | None:
        entry = self.dated_calibration_at(name, instant)
        return entry.calibration if entry else None

    def sensitivity_at(self, name: str, instant: float) -> float | None:
        entry = self.dated_calibration_at(name, instant)
        if entry is None or entry.calibration.sensitivity is None:
            return None
        return entry.calibration.sensitivity + entry.drift * (instant - entry.since)

    def renames(self) -> dict[str, str]:
        """Return the present name for each of the instruments' former names."""
        return {old: name for name, sensor in self.sensors.items() for old in sensor.former_names}

    def overdue(self, now: float) -> dict[str, date]:
        """Return the due date of each instrument whose current calibration is overdue."""
        today = self.site.calendar.local(now).date()
        in_force = {name: self.calibration_at(name, now) for name in self.sensors}
        return {name: c.due for name, c in in_force.items() if c and c.due and c.due < today}

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_unset=True)


@lru_cache(maxsize=2)
def recipe_from_json(text: str) -> Recipe:
    return Recipe.model_validate_json(text)


_cached_json = lru_cache(maxsize=2)(Recipe.to_json)


def _with_drift(entry: DatedCalibration, following: DatedCalibration) -> DatedCalibration:
    """Let a sensitivity run linearly to that of the same sensor's next certificate."""
    old, new = entry.calibration, following.calibration
    seconds = following.since - entry.since
    if old.serial != new.serial or not (old.sensitivity and new.sensitivity and seconds):
        return entry
    return entry._replace(drift=(new.sensitivity - old.sensitivity) / seconds)


def changed_spans(old: Recipe, new: Recipe) -> list[Span]:
    """List the spans whose records may differ between two recipes."""
    if old == new:
        return []
    if _undated_settings(old) != _undated_settings(new):
        return [ALL_TIME]
    changed = []
    for name in new.sensors:
        edges = {entry.since for entry in old.history(name) + new.history(name)}
        for start, end in pairwise(sorted(edges | set(ALL_TIME))):
            if _calibration_keys(old, name, start) != _calibration_keys(new, name, start):
                changed.append(Span(start, end))
    return merge_spans(changed)


def _calibration_keys(recipe: Recipe, name: str, instant: int) -> dict[str, Any]:
    """Return the keys of the calibration in force that affect values: all but its labels."""
    if (entry := recipe.dated_calibration_at(name, instant)) is None:
        return {}
    keys = entry.calibration.model_dump(exclude={"start", "serial", "due"}, exclude_defaults=True)
    return keys | ({"drift": (entry.since, entry.drift)} if entry.drift else {})


def _undated_settings(recipe: Recipe) -> list[Any]:
    """Collect the settings that affect records at all times, with the instruments in order."""
    sensors = [
        (
            name,
            sensor.model_dump(
                exclude={"calibrations", "interpolate_sensitivity", "model", "uncertainty"}
            ),
            recipe.budget(name),
            _is_calibrated_auxiliary(sensor),
        )
        for name, sensor in recipe.sensors.items()
    ]
    tables = (recipe.processing, recipe.diagnosis, recipe.fits)
    site = recipe.site.model_dump(exclude={"name"})
    return [site, *(table.model_dump() for table in tables), sensors, recipe.loggers]


def _is_calibrated_auxiliary(sensor: InstrumentSettings) -> bool:
    # An auxiliary signal's first calibration changes what all its other samples mean.
    return not sensor.role.spec.is_radiometer and sensor.needs_calibration
