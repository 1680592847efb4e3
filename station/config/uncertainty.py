"""An instrument's uncertainty budget: the defaults for its class, overridden by the station file.

docs/calibration.md gives the basis of each default.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from station.driver import Options

_Percent = Annotated[float, Field(ge=0, le=50)]
_Watts = Annotated[float, Field(ge=0, le=200)]


class UncertaintyConfig(Options):
    """An instrument's `uncertainty` table. A key that is left out keeps its default."""

    iso_class: Literal["A", "B", "C"] | None = None
    calibration_percent: _Percent | None = None
    directional_percent: tuple[_Percent, _Percent, _Percent] | None = None
    directional_w_m2: _Watts | None = None
    temperature_percent: _Percent | None = None
    linearity_percent: _Percent | None = None
    offset_w_m2: _Watts | None = None
    logger_percent: _Percent | None = None
    logger_microvolts: float | None = Field(default=None, ge=0, le=1000)
    band_percent: _Percent | None = None

    @field_validator("directional_percent", mode="before")
    @classmethod
    def _expand_to_ranges(cls, value: object) -> object:
        if isinstance(value, list | tuple) and len(value) != 3:
            raise ValueError(
                "expected one number, or three for angles up to 70°, up to 80° and beyond"
            )
        return [value] * 3 if type(value) in (int, float) else value

    @model_validator(mode="after")
    def _check_directional_keys(self) -> Self:
        if self.directional_percent is not None and self.directional_w_m2 is not None:
            raise ValueError("directional_w_m2: expected this or directional_percent, not both")
        return self


@dataclass(frozen=True)
class UncertaintyBudget:
    """The complete budget of an instrument.

    The calibration term is an expanded uncertainty (k = 2). The other terms are limits (±).
    """

    calibration_percent: float
    temperature_percent: float
    linearity_percent: float
    offset_w_m2: float
    directional_w_m2: float = 0  # for a beam of 1000 W/m², as in ISO 9060
    directional_percent: tuple[float, float, float] = (0, 0, 0)  # to 70°, to 80°, beyond
    logger_percent: float = 0.1
    logger_microvolts: float = 10
    band_percent: float = 0


_PSP = UncertaintyBudget(3, 1, 0.5, 15, directional_percent=(1, 3, 10))
_PYRANOMETERS = {
    "A": UncertaintyBudget(1.5, 1, 0.5, 10, directional_w_m2=10),
    "B": UncertaintyBudget(2, 2, 1, 21, directional_w_m2=20),
    "C": UncertaintyBudget(3, 4, 3, 41, directional_w_m2=30),
}
_PYRHELIOMETERS = {
    "A": UncertaintyBudget(1, 0.5, 0.2, 2),
    "B": UncertaintyBudget(1.5, 1, 0.5, 4),
    "C": UncertaintyBudget(3, 5, 2, 7),
}
# ISO 9060 has no classes of pyrgeometer. The percentages apply to the thermopile's net signal.
_PYRGEOMETER = UncertaintyBudget(4, 1, 1, 4)
_BAND_PERCENT = 5

_MODEL_PATTERNS = {
    "PSP": r"PSP|precision spectral",
    "A": r"[CS]MP? ?(10|11|21|22)|SR ?(20|25|30)|MS ?(80|802|57)|[CS]HP? ?1|DR ?[23]0",
    "C": r"[CS]MP? ?3|SR ?05|LP ?02|MS ?40|LI ?200|SP ?(Lite|110)",
}


@lru_cache
def resolve_budget(
    given: UncertaintyConfig,
    model: str | None,
    *,
    is_pyrheliometer: bool,
    has_band: bool,
    is_pyrgeometer: bool = False,
) -> UncertaintyBudget:
    """Fill in the defaults that the station file does not override.

    They are chosen by `iso_class`, or else by the model's name, or else are those of class B.
    """
    instrument_class = given.iso_class or _class_of_model(model or "")
    classes = _PYRHELIOMETERS if is_pyrheliometer else _PYRANOMETERS | {"PSP": _PSP}
    defaults = _PYRGEOMETER if is_pyrgeometer else classes.get(instrument_class, classes["B"])
    budget = replace(defaults, band_percent=_BAND_PERCENT * has_band)
    if given.directional_percent is not None or given.directional_w_m2 is not None:
        budget = replace(budget, directional_percent=(0, 0, 0), directional_w_m2=0)
    return replace(budget, **given.model_dump(exclude={"iso_class"}, exclude_none=True))


def _class_of_model(model: str) -> str:
    for instrument_class, pattern in _MODEL_PATTERNS.items():
        if re.search(rf"(?<![a-z])({pattern})(?!\d)", model.replace("-", " "), re.IGNORECASE):
            return instrument_class
    return "B"
