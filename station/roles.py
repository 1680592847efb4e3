"""What each instrument role means, declared once for the whole program.

Code that treats roles differently asks `role.spec` for the property that it cares about, such as
`is_shortwave`. It never concludes anything from "not auxiliary". A spec has no defaults, so a new
role must answer every question, and a role without a spec stops the program at import.

`QUANTITIES` does the same for what an auxiliary instrument says that it `measures`.
"""

from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from functools import cached_property, reduce
from operator import or_
from typing import Literal, get_args

from station import units
from station.flags import Flag
from station.units import Conversion, Units


class Role(StrEnum):
    """The `role` of an instrument in the station file."""

    GLOBAL = "global"
    DIRECT = "direct"
    DIFFUSE = "diffuse"
    REFLECTED = "reflected"
    TILTED = "tilted"
    LONGWAVE_DOWN = "longwave_down"
    LONGWAVE_UP = "longwave_up"
    AUXILIARY = "auxiliary"

    @cached_property
    def spec(self) -> "RoleSpec":
        return ROLES[self]


class Spectrum(Enum):
    """The radiation that an instrument measures."""

    SHORTWAVE = auto()
    LONGWAVE = auto()


class Orientation(Enum):
    """Where a radiometer points."""

    UP = auto()
    DOWN = auto()
    SUN = auto()  # on a tracker
    TILTED = auto()  # by the instrument's `tilt` and `azimuth`


class Limits(Enum):
    """The range tests that a value gets. `station.process.quality` applies them."""

    NONE = "none"
    # BSRN's possible and rare limits. The value names their row in `station.solar.qc`.
    BSRN_GLOBAL = "global"
    BSRN_DIRECT = "direct"
    BSRN_DIFFUSE = "diffuse"
    BSRN_REFLECTED = "reflected"
    BSRN_LONGWAVE = "longwave"
    TILTED_PLANE = "tilted"  # BSRN's possible GHI, plus the whole beam on the plane
    FRACTION = "fraction"  # from 0 to 1
    WEATHER = "weather"  # the `possible` range of its `WeatherSpec`


class Energy(Enum):
    """How irradiance is totalled into `NAME_wh`. `station.process.rollup` applies it."""

    SUNLIT = auto()  # over sunlit minutes; gaps are weighted by extraterrestrial GHI
    SUNLIT_BEAM = auto()  # over sunlit minutes; gaps are weighted by clear-sky DNI
    WHOLE_DAY = auto()  # over all minutes; gaps take the mean of the rest


@dataclass(frozen=True, kw_only=True)
class RoleSpec:
    """Everything that depends on an instrument's role."""

    # What it measures. Both are None if the instrument is not a radiometer.
    spectrum: Spectrum | None
    orientation: Orientation | None
    has_cosine_response: bool  # the direct beam strikes it at a changing angle

    # Records and diagnosis.
    limits: Limits
    comparisons: Flag  # the tests against other instruments that can flag its values
    energy: Energy | None  # None if it has no `NAME_wh` columns
    is_diagnosed: bool  # the shortwave fault detectors examine it, and use it as evidence
    has_reference: bool  # all instruments of the role measure the same, so one is the reference

    # Charts and other programs.
    label: str
    colour: tuple[str, str]  # on a light page, and on a dark one
    clear_sky_column: str | None  # the record column that a chart draws behind it
    pvlib_name: str | None
    cf_standard_name: str | None

    @property
    def is_radiometer(self) -> bool:
        """Whether its signal is calibrated to W/m², and has an uncertainty."""
        return self.spectrum is not None

    @property
    def is_shortwave(self) -> bool:
        """Whether it measures sunlight, and so reads about zero at night."""
        return self.spectrum is Spectrum.SHORTWAVE

    @property
    def is_longwave(self) -> bool:
        """Whether it is a pyrgeometer, which reads hundreds of W/m² by day and by night."""
        return self.spectrum is Spectrum.LONGWAVE

    @property
    def is_horizontal_shortwave(self) -> bool:
        """Whether it measures sunlight from the whole sky, and so is never dark by day."""
        return self.is_shortwave and self.orientation is Orientation.UP

    @property
    def is_pyrheliometer(self) -> bool:
        return self.is_shortwave and self.orientation is Orientation.SUN


ROLES = {
    Role.GLOBAL: RoleSpec(
        spectrum=Spectrum.SHORTWAVE,
        orientation=Orientation.UP,
        has_cosine_response=True,
        limits=Limits.BSRN_GLOBAL,
        comparisons=Flag.CLOSURE | Flag.DIFFUSE_RATIO | Flag.KN_KT | Flag.KT_LIMIT,
        energy=Energy.SUNLIT,
        is_diagnosed=True,
        has_reference=True,
        label="Global horizontal",
        colour=("#0072b2", "#56b4e9"),
        clear_sky_column="ghi_clear_ineichen",
        pvlib_name="ghi",
        cf_standard_name="surface_downwelling_shortwave_flux_in_air",
    ),
    Role.DIRECT: RoleSpec(
        spectrum=Spectrum.SHORTWAVE,
        orientation=Orientation.SUN,
        has_cosine_response=False,
        limits=Limits.BSRN_DIRECT,
        comparisons=Flag.CLOSURE | Flag.KN_KT | Flag.KN_LIMIT | Flag.TRACKER_OFF,
        energy=Energy.SUNLIT_BEAM,
        is_diagnosed=True,
        has_reference=True,
        label="Direct normal",
        colour=("#e69f00", "#f0b13c"),
        clear_sky_column="dni_clear_ineichen",
        pvlib_name="dni",
        cf_standard_name="surface_direct_along_beam_shortwave_flux_in_air",
    ),
    Role.DIFFUSE: RoleSpec(
        spectrum=Spectrum.SHORTWAVE,
        orientation=Orientation.UP,
        has_cosine_response=False,
        limits=Limits.BSRN_DIFFUSE,
        comparisons=Flag.CLOSURE | Flag.DIFFUSE_RATIO | Flag.K_KT,
        energy=Energy.SUNLIT,
        is_diagnosed=True,
        has_reference=True,
        label="Diffuse horizontal",
        colour=("#009e73", "#2fc79b"),
        clear_sky_column="dhi_clear_ineichen",
        pvlib_name="dhi",
        cf_standard_name="surface_diffuse_downwelling_shortwave_flux_in_air",
    ),
    Role.REFLECTED: RoleSpec(
        spectrum=Spectrum.SHORTWAVE,
        orientation=Orientation.DOWN,
        has_cosine_response=False,
        limits=Limits.BSRN_REFLECTED,
        comparisons=Flag.REFLECTED_RATIO,
        energy=Energy.SUNLIT,
        is_diagnosed=True,
        has_reference=True,
        label="Reflected",
        colour=("#8c613c", "#c79b74"),
        clear_sky_column=None,
        pvlib_name="gri",
        cf_standard_name="surface_upwelling_shortwave_flux_in_air",
    ),
    Role.TILTED: RoleSpec(
        spectrum=Spectrum.SHORTWAVE,
        orientation=Orientation.TILTED,
        has_cosine_response=True,
        limits=Limits.TILTED_PLANE,
        comparisons=Flag(0),
        energy=Energy.SUNLIT,
        is_diagnosed=True,
        has_reference=False,
        label="Tilted",
        colour=("#1c2430", "#eef1f5"),
        clear_sky_column=None,
        pvlib_name="poa_global",
        cf_standard_name=None,
    ),
    Role.LONGWAVE_DOWN: RoleSpec(
        spectrum=Spectrum.LONGWAVE,
        orientation=Orientation.UP,
        has_cosine_response=False,
        limits=Limits.BSRN_LONGWAVE,
        comparisons=Flag.LONGWAVE_AIR | Flag.LONGWAVE_PAIR,
        energy=Energy.WHOLE_DAY,
        is_diagnosed=False,
        has_reference=True,
        label="Downward longwave",
        colour=("#882255", "#e58bb8"),
        clear_sky_column=None,
        pvlib_name="longwave_down",
        cf_standard_name="surface_downwelling_longwave_flux_in_air",
    ),
    Role.LONGWAVE_UP: RoleSpec(
        spectrum=Spectrum.LONGWAVE,
        orientation=Orientation.DOWN,
        has_cosine_response=False,
        limits=Limits.BSRN_LONGWAVE,
        comparisons=Flag.LONGWAVE_AIR | Flag.LONGWAVE_PAIR,
        energy=Energy.WHOLE_DAY,
        is_diagnosed=False,
        has_reference=True,
        label="Upward longwave",
        colour=("#d55e00", "#f5853a"),
        clear_sky_column=None,
        pvlib_name="longwave_up",
        cf_standard_name="surface_upwelling_longwave_flux_in_air",
    ),
    Role.AUXILIARY: RoleSpec(
        spectrum=None,
        orientation=None,
        has_cosine_response=False,
        limits=Limits.NONE,
        comparisons=Flag(0),
        energy=None,
        is_diagnosed=False,
        has_reference=False,
        label="Auxiliary",
        colour=("#5b6675", "#a3adba"),
        clear_sky_column=None,
        pvlib_name=None,
        cf_standard_name=None,
    ),
}

# The roles of GHI, DNI and DHI, in that order.
COMPONENT_ROLES = (Role.GLOBAL, Role.DIRECT, Role.DIFFUSE)

Quantity = Literal[
    "air_temperature",
    "relative_humidity",
    "pressure",
    "wind_speed",
    "wind_direction",
    "precipitation",
    "albedo",
    "longwave_down",
    "longwave_up",
]


class Averaging(Enum):
    """How scans make a minute, and how minutes make a longer period."""

    MEAN = auto()
    VECTOR = auto()  # the direction of the mean of vectors
    SUM = auto()


@dataclass(frozen=True, kw_only=True)
class WeatherSpec:
    """Everything that depends on which weather quantity an instrument measures."""

    label: str
    units: Units  # those that its records may have, the standard one first
    possible: tuple[float, float]  # in the standard unit; for a sum, in one minute
    averaging: Averaging
    pvlib_name: str
    pvlib_unit: str

    @property
    def standard_unit(self) -> str:
        return next(iter(self.units))

    def conversion(self, unit: str, to: str | None = None) -> Conversion:
        """Return the conversion between two of its units. `to` defaults to the standard one."""
        return units.conversion(self.units, unit, to or self.standard_unit)


@dataclass(frozen=True, kw_only=True)
class QuantitySpec:
    """Everything that depends on what an auxiliary instrument `measures`."""

    limits: Limits
    comparisons: Flag
    cf_standard_name: str | None
    weather: WeatherSpec | None


# The possible ranges of weather lie just beyond the WMO's world records: −89.2 and 56.7 °C,
# 1084 hPa, a gust of 113 m/s, and 31 mm of rain in a minute. The pressure on the highest summit is
# about 330 hPa, and a wet hygrometer reads a few percent over 100.
QUANTITIES: dict[Quantity, QuantitySpec] = {
    "air_temperature": QuantitySpec(
        limits=Limits.WEATHER,
        comparisons=Flag(0),
        cf_standard_name="air_temperature",
        weather=WeatherSpec(
            label="Air temperature",
            units=units.TEMPERATURE,
            possible=(-90, 65),
            averaging=Averaging.MEAN,
            pvlib_name="temp_air",
            pvlib_unit="degC",
        ),
    ),
    "relative_humidity": QuantitySpec(
        limits=Limits.WEATHER,
        comparisons=Flag(0),
        cf_standard_name="relative_humidity",
        weather=WeatherSpec(
            label="Relative humidity",
            units=units.HUMIDITY,
            possible=(0, 105),
            averaging=Averaging.MEAN,
            pvlib_name="relative_humidity",
            pvlib_unit="%",
        ),
    ),
    "pressure": QuantitySpec(
        limits=Limits.WEATHER,
        comparisons=Flag(0),
        cf_standard_name="surface_air_pressure",
        weather=WeatherSpec(
            label="Air pressure",
            units=units.PRESSURE,
            possible=(300, 1100),
            averaging=Averaging.MEAN,
            pvlib_name="pressure",
            pvlib_unit="Pa",
        ),
    ),
    "wind_speed": QuantitySpec(
        limits=Limits.WEATHER,
        comparisons=Flag(0),
        cf_standard_name="wind_speed",
        weather=WeatherSpec(
            label="Wind speed",
            units=units.SPEED,
            possible=(0, 115),
            averaging=Averaging.MEAN,
            pvlib_name="wind_speed",
            pvlib_unit="m/s",
        ),
    ),
    "wind_direction": QuantitySpec(
        limits=Limits.WEATHER,
        comparisons=Flag(0),
        cf_standard_name="wind_from_direction",
        weather=WeatherSpec(
            label="Wind direction",
            units=units.DIRECTION,
            possible=(0, 360),
            averaging=Averaging.VECTOR,
            pvlib_name="wind_direction",
            pvlib_unit="deg",
        ),
    ),
    "precipitation": QuantitySpec(
        limits=Limits.WEATHER,
        comparisons=Flag(0),
        cf_standard_name="lwe_thickness_of_precipitation_amount",
        weather=WeatherSpec(
            label="Precipitation",
            units=units.DEPTH,
            possible=(0, 40),
            averaging=Averaging.SUM,
            pvlib_name="precipitation",
            pvlib_unit="mm",
        ),
    ),
    "albedo": QuantitySpec(
        limits=Limits.FRACTION,
        comparisons=Flag(0),
        cf_standard_name=None,
        weather=None,
    ),
    "longwave_down": QuantitySpec(
        limits=Limits.BSRN_LONGWAVE,
        comparisons=Flag.LONGWAVE_AIR | Flag.LONGWAVE_PAIR,
        cf_standard_name="surface_downwelling_longwave_flux_in_air",
        weather=None,
    ),
    "longwave_up": QuantitySpec(
        limits=Limits.BSRN_LONGWAVE,
        comparisons=Flag.LONGWAVE_AIR | Flag.LONGWAVE_PAIR,
        cf_standard_name="surface_upwelling_longwave_flux_in_air",
        weather=None,
    ),
}

WEATHER = {quantity: spec.weather for quantity, spec in QUANTITIES.items() if spec.weather}

# The tests that need another instrument or enough light, and so often cannot run.
COMPARISONS = reduce(
    or_,
    [spec.comparisons for spec in ROLES.values()]
    + [spec.comparisons for spec in QUANTITIES.values()],
)

if _undeclared := {*Role, *get_args(Quantity)} - {*ROLES, *QUANTITIES}:
    raise NotImplementedError(f"station.roles has no spec for {', '.join(sorted(_undeclared))}.")
