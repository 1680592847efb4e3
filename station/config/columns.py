"""The columns that a station's records have. docs/records.md says what each means."""

from enum import Enum, auto
from typing import NamedTuple

from station.config.recipe import Recipe
from station.config.tables import Role
from station.periods import Period

DERIVED_DIFFUSE = "dhi_derived"
PLANE_MODELS = ("isotropic", "temps_coulson", "klucher", "hay_davies", "perez")
RATIOS = ("kt", "diffuse_fraction", "albedo", "closure")


class Kind(Enum):
    REAL = auto()
    INTEGER = auto()
    FLAGS = auto()  # Flag bits, which readers also get spelled out
    SOURCE = auto()  # a DiffuseSource, which readers get by name


class Column(NamedTuple):
    name: str
    kind: Kind = Kind.REAL


def measured(recipe: Recipe) -> list[str]:
    """The quantities that carry flags and coverage."""
    return [*recipe.sensors, DERIVED_DIFFUSE]


def estimates(name: str) -> list[str]:
    """The columns of a tilted instrument's model estimates."""
    return [f"{name}_{model}" for model in PLANE_MODELS]


def has_energy(recipe: Recipe, name: str) -> bool:
    return name not in recipe.with_role(Role.AUXILIARY)


def spelled_out(column: Column) -> tuple[str, str]:
    """The names of the quality and flag-name columns that go with a column of flag bits."""
    quantity = column.name.removesuffix("_flag_bits")
    return f"{quantity}_quality", f"{quantity}_flags"


def stored_columns(recipe: Recipe, period: Period) -> list[Column]:
    """The values of a record, without its start and end."""
    columns = [Column(name) for name in (*measured(recipe), "zenith", *RATIOS, "ghi_extra")]
    details = _minute_details if period is Period.MINUTE else _rollup_details
    return [*columns, *details(recipe), Column("simulated", Kind.INTEGER)]


def _minute_details(recipe: Recipe) -> list[Column]:
    columns = [Column("azimuth"), Column("diffuse_source", Kind.SOURCE)]
    for name in recipe.with_role(Role.TILTED):
        columns += map(Column, estimates(name))
    for name in measured(recipe):
        columns.append(Column(f"{name}_flag_bits", Kind.FLAGS))
        columns.append(Column(f"{name}_test_bits", Kind.INTEGER))
    return columns


def _rollup_details(recipe: Recipe) -> list[Column]:
    columns = [Column("sunlit_minutes", Kind.INTEGER), Column("open", Kind.INTEGER)]
    for name in measured(recipe):
        if has_energy(recipe, name):
            columns += [Column(f"{name}_wh"), Column(f"{name}_sunlit_coverage")]
        columns += [Column(f"{name}_{part}") for part in ("coverage", "min", "max")]
        columns.append(Column(f"{name}_suspect_minutes", Kind.INTEGER))
    for name in recipe.with_role(Role.TILTED):
        for estimate in estimates(name):
            columns += [Column(estimate), Column(f"{estimate}_wh")]
        columns.append(Column(f"{name}_model_coverage"))
    return columns


def clashing_names(recipe: Recipe) -> list[str]:
    """Names that two columns would share. SQL ignores letter case, so this does too."""
    clashes = []
    for period in (Period.MINUTE, Period.DAY):
        # `time` and `station` are InfluxDB's time and tag.
        names = ["start", "end", "start_unix", "end_unix", "time", "station"]
        for column in stored_columns(recipe, period):
            names += [column.name, *(spelled_out(column) if column.kind is Kind.FLAGS else ())]
        folded = [name.casefold() for name in names]
        clashes += [name for name in names if folded.count(name.casefold()) > 1]
    return list(dict.fromkeys(clashes))
