"""The tables of the station file that records and events depend on.

A validator's message is shown after the table's name. If the validator checks several keys, its
message begins with the key at fault, as in "due: expected ...".
"""

import re
from datetime import date, datetime
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, field_validator, model_validator

from station.config.uncertainty import UncertaintyConfig
from station.driver import Options
from station.errors import suggest_choices
from station.events import Kind
from station.flags import Flag
from station.periods import ALL_TIME, Calendar, format_offset, parse_offset
from station.roles import QUANTITIES, Averaging, Limits, Quantity, WeatherSpec
from station.roles import Role as Role
from station.units import DEPTH_PER_HOUR, OHMS_IN, TEMPERATURE

IRRADIANCE = "W/m2"
MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0}
# For each temperature unit, the scale and the offset that convert it to degrees Celsius.
CELSIUS_FROM = TEMPERATURE
_UNIT_SPELLINGS = {
    "\N{MICRO SIGN}V": "uV",
    "\N{GREEK SMALL LETTER MU}V": "uV",
    "W/m²": IRRADIANCE,
    "W/m^2": IRRADIANCE,
}
_Values = TypeVar("_Values", bound=Any)  # a number, an array or a pandas Series
_BSRN_CONSTANTS = {"k0", "k1", "k2", "k3"}
_Turbidity = Annotated[float, Field(ge=1, le=10)]


def _check_name(text: str) -> str:
    if not text.strip():
        raise ValueError("expected a name, but the text is empty")
    # InfluxDB's line protocol cannot carry a line break, nor a backslash in every position.
    if re.search(r"[\x00-\x1f\x7f\\]", text):
        raise ValueError("expected one line of text with no backslash")
    return text


Name = Annotated[str, AfterValidator(_check_name)]


class Site(Options):
    """The `[site]` table."""

    name: Name
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)
    elevation: float = Field(default=0, ge=-500, le=9000)
    utc_offset: str
    albedo: float = Field(default=0.2, ge=0, le=1)
    linke_turbidity: tuple[_Turbidity, ...] | None = None  # by month

    @field_validator("linke_turbidity", mode="before")
    @classmethod
    def _expand_to_months(cls, value: object) -> object:
        if isinstance(value, list | tuple) and len(value) != 12:
            raise ValueError(f"expected one number, or twelve monthly numbers; found {len(value)}")
        return [value] * 12 if type(value) in (int, float) else value

    @field_validator("utc_offset", mode="before")
    @classmethod
    def _normalise_offset(cls, value: object) -> str:
        if not isinstance(value, str):
            raise ValueError(f'expected an offset in quotes, such as "+01:00"; found {value}')
        return format_offset(parse_offset(value))

    @property
    def calendar(self) -> Calendar:
        return _calendar(self.utc_offset)


@cache
def _calendar(utc_offset: str) -> Calendar:
    return Calendar(parse_offset(utc_offset))


class RedaCoefficients(Options):
    """A pyrgeometer's certificate in the form of Reda and others, which NREL and ARM issue."""

    k0: float = Field(default=0, ge=-50, le=50)  # W/m²
    k1: float = Field(gt=0, le=2)  # W/m² per µV
    k2: float = Field(default=1, ge=0.8, le=1.2)
    k3: float = Field(default=0, ge=-10, le=0)
    kr: float = Field(default=0, ge=0, le=0.01)  # K per µV


class Calibration(Options):
    """One entry of an instrument's `calibrations`. It applies until the next entry begins."""

    start: datetime = Field(alias="from")
    serial: str | None = Field(default=None, coerce_numbers_to_str=True)
    sensitivity: float | None = Field(default=None, gt=0)  # µV/(W/m²)
    due: date | None = None
    uncertainty_percent: float | None = Field(default=None, ge=0, le=50)
    # Each row is [angle, sensitivity], or [angle, morning sensitivity, afternoon sensitivity].
    sensitivity_by_zenith: tuple[tuple[float, ...], ...] = ()
    temperature_coefficient_percent: float = Field(default=0, ge=-0.5, le=0.5)  # per kelvin
    reference_temperature: float = Field(default=20, ge=-60, le=60)  # °C
    net_infrared_coefficient: float | None = Field(default=None, ge=-1, le=1)
    # A pyrgeometer's constants, in BSRN's form or else in Reda's.
    k0: float = Field(default=0, ge=-50, le=50)  # W/m²
    k1: float = Field(default=0, ge=-1, le=1)
    k2: float = Field(default=1, ge=0, le=1.2)
    k3: float = Field(default=0, le=10)
    reda: RedaCoefficients | None = None

    @model_validator(mode="before")
    @classmethod
    def _sensitivity_from_reda(cls, keys: Any) -> Any:
        reda = keys.get("reda") if isinstance(keys, dict) else None
        k1 = reda.get("k1") if isinstance(reda, dict) else None
        return {"sensitivity": 1 / k1} | keys if isinstance(k1, int | float) and k1 > 0 else keys

    @field_validator("start", mode="before")
    @classmethod
    def _parse_start(cls, value: object) -> datetime:
        try:
            moment = datetime.fromisoformat(str(value).strip())
        except ValueError:
            moment = None
        if (
            not isinstance(value, str | date)
            or moment is None
            or moment.second
            or not ALL_TIME.start <= Calendar(0).instant(moment) < ALL_TIME.end
        ):
            raise ValueError(
                f"expected a date such as 2024-04-13, or a whole minute such as "
                f'2024-04-13T10:30:00; found "{value}"'
            )
        return moment

    @field_validator("due", mode="before")
    @classmethod
    def _parse_due(cls, value: object) -> date:
        try:
            return date.fromisoformat(str(value).strip())
        except ValueError:
            raise ValueError(f'expected a date such as 2026-04-13; found "{value}"') from None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.due and self.due < self.start.date():
            raise ValueError("due: expected a date after `from`")
        if self.sensitivity_by_zenith and (error := self._zenith_table_error()):
            raise ValueError(f"sensitivity_by_zenith: expected {error}")
        if self.k3 < 0:
            raise ValueError(
                "k3: expected 0 or more, since BSRN's form subtracts the dome's term; give a "
                "certificate with a negative K3 as reda = { k1 = ..., k2 = ..., k3 = ... }"
            )
        if 0 < self.k2 < 0.8:
            raise ValueError(
                "k2: expected about 1, or 0 if the signal includes the body's emission"
            )
        if self.reda and (
            self.model_fields_set & _BSRN_CONSTANTS or self.sensitivity != 1 / self.reda.k1
        ):
            raise ValueError("reda: expected either this, or `sensitivity` with k0 to k3")
        return self

    @property
    def has_longwave_constants(self) -> bool:
        return bool(self.reda or self.model_fields_set & _BSRN_CONSTANTS)

    @property
    def has_dome_term(self) -> bool:
        return bool(self.reda.k3 if self.reda else self.k3)

    def _zenith_table_error(self) -> str | None:
        rows = self.sensitivity_by_zenith
        if {len(row) for row in rows} not in ({2}, {3}):
            return "rows that are all [angle, sensitivity], or all [angle, morning, afternoon]"
        angles = [row[0] for row in rows]
        if angles[0] < 0 or angles[-1] > 90 or any(a >= b for a, b in pairwise(angles)):
            return "angles from 0 to 90 that rise from row to row"
        if self.sensitivity is None:
            return (
                "`sensitivity` as well, which is used when the sun does not shine on the instrument"
            )
        if any(not 0.5 < value / self.sensitivity < 2 for row in rows for value in row[1:]):
            return f"sensitivities in µV/(W/m²), within a factor of 2 of {self.sensitivity:g}"
        return None


class InstrumentSettings(Options):
    """The keys of an instrument that say what its signal means, without those of its wiring."""

    role: Role
    unit: Name
    model: str | None = None
    primary: bool = False
    former_names: tuple[Name, ...] = ()
    calibrations: tuple[Calibration, ...] = ()
    interpolate_sensitivity: bool = False
    tilt: float | None = Field(default=None, ge=0, le=180)
    azimuth: float | None = Field(default=None, ge=0, le=360)
    view: Literal["all", "sky", "ground"] = "all"
    shade: Literal["ball", "band"] = "ball"
    band_width_cm: float | None = Field(default=None, gt=0)
    band_radius_cm: float | None = Field(default=None, gt=0)
    band_profile: Literal["flat", "U"] = "flat"
    band_correction: Literal["drummond", "lebaron", "none"] = "drummond"
    measures: Quantity | None = None
    temperature: str | None = None  # the name of an auxiliary instrument
    dome_temperature: tuple[str, ...] = ()  # likewise; several are averaged
    net_infrared: str | None = None  # likewise, or that of a pyrgeometer
    thermometer: Literal["ysi44031", "pt100"] | None = None  # if its signal is a resistance
    wind_speed: str | None = None  # the anemometer that weights a wind vane
    gust: str | None = None  # the instrument that gives an anemometer's highest speed
    counter: bool = False  # a rain gauge gives a running total
    wraps_at: float | None = Field(default=None, gt=0)  # the total at which it reads 0 again
    thermal_offset: Literal["none", "night_zero", "net_infrared"] = "none"
    uncertainty: UncertaintyConfig = UncertaintyConfig()

    @field_validator("unit")
    @classmethod
    def _normalise_unit(cls, unit: str) -> str:
        return _UNIT_SPELLINGS.get(unit.strip(), unit.strip())

    @field_validator("dome_temperature", mode="before")
    @classmethod
    def _one_or_several_names(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_role_keys(self) -> Self:
        self._check_conditional_keys(
            'role = "tilted"', self.role is Role.TILTED, ["tilt", "azimuth"], ["view"]
        )
        self._check_conditional_keys('role = "diffuse"', self.role is Role.DIFFUSE, [], ["shade"])
        self._check_conditional_keys(
            'shade = "band"',
            self.shade == "band",
            ["band_width_cm", "band_radius_cm"],
            ["band_profile", "band_correction"],
        )
        if (self.band_width_cm or 0) > (self.band_radius_cm or 0) / 2:
            raise ValueError("band_width_cm: expected less than half of band_radius_cm")
        units = [*MICROVOLTS_IN, IRRADIANCE]
        if self.role.spec.is_radiometer and self.unit not in units:
            raise ValueError(
                f'unit: "{self.unit}" is not known; {suggest_choices(self.unit, units)}'
            )
        if self.unit in MICROVOLTS_IN and any(c.sensitivity is None for c in self.calibrations):
            raise ValueError("calibrations: expected a sensitivity, in µV/(W/m²), in each entry")
        return self

    @model_validator(mode="after")
    def _check_correction_keys(self) -> Self:
        is_auxiliary, by_infrared = (
            self.role is Role.AUXILIARY,
            self.thermal_offset == "net_infrared",
        )
        self._check_conditional_keys('role = "auxiliary"', is_auxiliary, [], ["measures"])
        corrections = ["temperature", "thermal_offset", "uncertainty"]
        self._check_conditional_keys(
            "the role of a radiometer", self.role.spec.is_radiometer, [], corrections
        )
        self._check_conditional_keys(
            'thermal_offset = "net_infrared"', by_infrared, ["net_infrared"], []
        )
        needs = {
            "sensitivity_by_zenith": (
                self.has_cosine_response,
                "a global or tilted instrument in the sun",
            ),
            "temperature_coefficient_percent": (self.temperature, 'temperature = "NAME"'),
            "net_infrared_coefficient": (by_infrared, 'thermal_offset = "net_infrared"'),
        }
        for key, (applies, condition) in needs.items():
            if not applies and any(getattr(entry, key) for entry in self.calibrations):
                raise ValueError(f"calibrations: {key} is expected only with {condition}")
        if self.measures in ("longwave_down", "longwave_up") and self.unit != IRRADIANCE:
            raise ValueError(
                f'unit: expected "{IRRADIANCE}", for total longwave and not the net signal'
            )
        return self

    @model_validator(mode="after")
    def _check_longwave_keys(self) -> Self:
        is_longwave, entries = self.role.spec.is_longwave, self.calibrations
        self._check_conditional_keys("a longwave role", is_longwave, [], ["dome_temperature"])
        is_thermopile = is_longwave and self.unit in MICROVOLTS_IN
        if not is_thermopile and any(entry.has_longwave_constants for entry in entries):
            raise ValueError(
                "calibrations: k0 to k3 and reda are expected only with a longwave role whose unit "
                'is a voltage; with unit = "W/m2" the values are taken as finished irradiance'
            )
        if is_longwave and self.thermal_offset != "none":
            raise ValueError("thermal_offset: expected only with a shortwave role; remove this key")
        needs_body = not entries or any(e.k1 or e.k2 or e.k3 for e in entries)
        if is_thermopile and needs_body and not self.temperature:
            raise ValueError(
                "temperature: missing; name the instrument that gives the pyrgeometer's body "
                "temperature, without which its signal is only the net irradiance"
            )
        if any(entry.has_dome_term for entry in entries) and not self.dome_temperature:
            raise ValueError(
                "dome_temperature: missing; a calibration with k3 needs the name of the instrument "
                "that gives the dome's temperature"
            )
        return self

    @model_validator(mode="after")
    def _check_weather_keys(self) -> Self:
        is_resistance = self.unit in OHMS_IN and self.measures in (None, "air_temperature")
        self._check_conditional_keys('unit = "ohm" or "kohm"', is_resistance, [], ["thermometer"])
        if self.measures == "air_temperature" and self.value_unit not in CELSIUS_FROM:
            raise ValueError(
                'unit: expected "degC", "degF" or "K" for a temperature, or "ohm" with '
                "`thermometer`"
            )
        if self.weather and self.value_unit not in self.weather.units:
            rates = DEPTH_PER_HOUR if self.averaging is Averaging.SUM else {}
            choices = suggest_choices(self.unit, [*self.weather.units, *rates])
            raise ValueError(f'unit: "{self.unit}" is not a unit of {self.measures}; {choices}')
        for quantity, key in (("wind_direction", "wind_speed"), ("wind_speed", "gust")):
            applies = self.measures == quantity
            self._check_conditional_keys(f'measures = "{quantity}"', applies, [], [key])
        is_depth = self.averaging is Averaging.SUM and not self.is_rate
        condition = 'measures = "precipitation" and a unit of depth'
        self._check_conditional_keys(condition, is_depth, [], ["counter"])
        self._check_conditional_keys("counter = true", self.counter, [], ["wraps_at"])
        return self

    @model_validator(mode="after")
    def _check_interpolation(self) -> Self:
        if self.interpolate_sensitivity and not all(c.serial for c in self.calibrations):
            raise ValueError(
                "interpolate_sensitivity: expected a `serial` in each calibration, because only "
                "the certificates of one sensor may be interpolated"
            )
        return self

    @property
    def conditional_tests(self) -> Flag:
        """The tests against other instruments that can flag its values."""
        return (QUANTITIES[self.measures] if self.measures else self.role.spec).comparisons

    @property
    def limits(self) -> Limits:
        """The range tests that its values get."""
        return (QUANTITIES[self.measures] if self.measures else self.role.spec).limits

    @property
    def weather(self) -> WeatherSpec | None:
        """The weather quantity that it measures, if it measures one."""
        return QUANTITIES[self.measures].weather if self.measures else None

    @property
    def averaging(self) -> Averaging:
        return self.weather.averaging if self.weather else Averaging.MEAN

    @property
    def value_unit(self) -> str:
        """The unit of its values in the records."""
        if self.thermometer:
            return "degC"
        if self.is_rate:
            return DEPTH_PER_HOUR[self.unit]
        return IRRADIANCE if self.gives_irradiance else self.unit

    @property
    def is_rate(self) -> bool:
        """Whether it is a rain gauge that gives an intensity, from which the depth is computed."""
        return self.averaging is Averaging.SUM and self.unit in DEPTH_PER_HOUR

    def in_unit(self, values: _Values, unit: str | None = None) -> _Values:
        """Convert a weather instrument's record values to `unit`, or else to the standard unit."""
        assert self.weather is not None
        scale, offset = self.weather.conversion(self.value_unit, unit)
        converted: _Values = values * scale + offset
        return converted

    @property
    def gives_irradiance(self) -> bool:
        """Whether its values are converted to W/m². Otherwise they stay in its own unit."""
        return self.role.spec.is_radiometer or self.needs_calibration

    @property
    def has_cosine_response(self) -> bool:
        """Whether the beam strikes it at a changing angle."""
        return self.role.spec.has_cosine_response and self.view != "ground"

    @property
    def needs_calibration(self) -> bool:
        """Whether its signal is a voltage that must be converted to irradiance.

        An auxiliary voltage with no calibration, such as a battery's, is kept as it is.
        """
        is_irradiance = self.role.spec.is_radiometer or bool(self.calibrations)
        return is_irradiance and self.unit in MICROVOLTS_IN

    def _check_conditional_keys(
        self, condition: str, applies: bool, required: list[str], optional: list[str]
    ) -> None:
        """Require the `required` keys if a condition applies, and forbid all the keys if not."""
        for key in required + optional:
            if applies and key in required and getattr(self, key) is None:
                raise ValueError(f"{key}: missing; this key is required with {condition}")
            if not applies and key in self.model_fields_set:
                raise ValueError(
                    f"{key}: expected only with {condition}; remove this key or change that"
                )


class ProcessingConfig(Options):
    """The `[processing]` table."""

    min_sunlit_coverage: float = Field(default=0.9, gt=0, le=1)
    max_fill_days: float = Field(default=10, ge=0, le=62)  # the best estimate fills no longer gap
    correct_soiling: bool = False  # in the best estimate, from the logged cleanings


class DiagnosisConfig(Options):
    """The `[diagnosis]` table: the thresholds at which a fault becomes an event."""

    abrupt_minutes: int = Field(default=10, ge=1, le=240)
    gap_minutes: int = Field(default=15, ge=5, le=1440)
    gain_percent: float = Field(default=4.5, gt=0, le=50)
    diffuse_gain_percent: float = Field(default=10, gt=0, le=90)
    drift_percent: float = Field(default=4, gt=0, le=50)
    tilt_degrees: float = Field(default=1.5, gt=0, le=45)
    clock_minutes: float = Field(default=10, gt=0, le=720)
    night_lowest: float = Field(default=-16, lt=0, ge=-1000)  # W/m²
    night_highest: float = Field(default=10, gt=0, le=1000)
    ignore: tuple[Kind, ...] = ()
