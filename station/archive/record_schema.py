"""The SQL tables that store records, and the `records_*` views through which they are read.

Minutes are nearly all of the archive. SQLite's inserts get slower with each column, and it gives an
integer only the bytes that it needs. So a minute's flags, uncertainties and model values are packed
into 63-bit integers, called words here, and the view unpacks them. Measured values stay floats.

The views use nothing that SQLite 3.35 lacks, and none of its optional math functions.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from station.archive import event_schema
from station.archive.database import Archive, quoted
from station.archive.views import table_name, view_name
from station.config import Recipe, columns
from station.config.columns import ColumnSpec, ColumnType, Packed, RecordColumn, Storage, Subject
from station.flags import BAD, DiffuseSource, Flag
from station.periods import Period
from station.process.rollup import SMALLEST_DENOMINATOR
from station.roles import COMPARISONS, Role
from station.samples import Floats, Ints

_WORD_BITS = 63  # the sign bit is not used
# The order in which release 0.1.0 placed its packed columns. Any other is placed after them.
_RELEASED_ORDER = (
    *(columns.TEST_BITS, columns.UNCERTAINTY, columns.FLAG_BITS, columns.SERI_QC),
    *(columns.DIFFUSE_SOURCE, columns.SUNSHINE_MINUTES, columns.CLEAR_MINUTES, columns.SIMULATED),
    *(columns.DNI_EXTRA, columns.CLEAR_SKY, columns.PLANE_ESTIMATE),
)


class BitField(NamedTuple):
    """Some bits of a word."""

    word: int
    shift: int
    bits: int

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1

    @property
    def sql(self) -> str:
        return f"{_word_name(self.word)} >> {self.shift} & {self.mask}"


class PackedColumn(NamedTuple):
    """Where a packed column is. It holds a count of steps, or all ones in `low` for missing.

    Flags after the 22nd do not fit in their quantity's word, and continue in `high`. No quantity
    gets all of the first 22 tests, so flags are never mistaken for missing.
    """

    position: int  # among the stored columns
    steps: int
    low: BitField
    high: BitField | None = None

    def sql(self, kind: ColumnType) -> str:
        count = f"nullif({self.low.sql}, {self.low.mask})"
        if self.high:
            count = f"({count} | (({self.high.sql}) << {self.low.bits}))"
        return f"{count} / {self.steps}.0" if kind is ColumnType.REAL else count


class Packing(NamedTuple):
    """How a period's stored columns are divided between plain SQL columns and words."""

    plain: list[int]  # the positions of the columns that are stored as they are
    packed: list[PackedColumn]
    word_count: int

    @classmethod
    @lru_cache(maxsize=2 * len(Period))
    def of(cls, stored: tuple[RecordColumn, ...], period: Period) -> "Packing":
        """Place each packed column in the first suitable word that has room."""
        storage = {
            position: column.spec.storage
            for position, column in enumerate(stored)
            if period is Period.MINUTE and isinstance(column.spec.storage, Packed)
        }
        owners: list[str] = []  # the quantity that each word belongs to, or "" if it is shared
        used: list[int] = []  # the bits that are taken in each word

        def place(bits: int, owner: str) -> BitField:
            fitting = (
                i for i, n in enumerate(used) if owners[i] == owner and n + bits <= _WORD_BITS
            )
            if (word := next(fitting, len(used))) == len(used):
                owners.append(owner)
                used.append(0)
            used[word] += bits
            return BitField(word, used[word] - bits, bits)

        packed = []
        for position in sorted(storage, key=lambda position: _placing_order(stored[position])):
            bits, steps, own_bits = storage[position]
            owner = stored[position].subject.quantity if own_bits else ""
            packed.append(PackedColumn(position, steps, place(own_bits or bits, owner)))
        # What overflows is placed last, so that a new flag moves no other field.
        for index, column in enumerate(packed):
            if overflow := storage[column.position].bits - column.low.bits:
                packed[index] = column._replace(high=place(overflow, ""))
        return cls([i for i in range(len(stored)) if i not in storage], packed, len(used))

    def floats(self, values: Floats) -> Floats:
        """Return the plain columns, with one bit pattern for zero and one for NaN."""
        floats = values[self.plain] + 0.0
        floats[np.isnan(floats)] = np.nan
        return floats

    def words(self, values: Floats) -> Ints:
        """Pack a matrix with a row for each column into one with a row for each word."""
        words = np.zeros((self.word_count, values.shape[1]), dtype=np.int64)
        for position, steps, low, high in self.packed:
            count = values[position] * steps
            np.rint(count, out=count)
            limit = 1 << (low.bits + high.bits) if high else low.mask
            # What does not fit is stored as missing, never as another number.
            if not (count.min(initial=0) >= 0 and count.max(initial=0) < limit):
                count = np.where((count >= 0) & (count < limit), count, low.mask)
            bits = count.astype(np.int64)
            if high:
                words[high.word] |= bits >> low.bits << high.shift
                bits &= low.mask
            bits <<= low.shift
            words[low.word] |= bits
        return words


def _placing_order(column: RecordColumn) -> tuple[int, int]:
    spec, subject = column.spec, column.subject
    if spec not in _RELEASED_ORDER:
        return len(_RELEASED_ORDER), 0
    within = 0
    if spec is columns.CLEAR_SKY:
        within = ("ghi", "dni", "dhi").index(subject.part)
    elif spec is columns.PLANE_ESTIMATE:
        within = (*columns.PLANE_MODELS, columns.FITTED_PLANE_MODEL).index(subject.model)
    return _RELEASED_ORDER.index(spec), within


def _word_name(word: int) -> str:
    return f"_word_{word}"  # no instrument's name starts with an underscore


@lru_cache(maxsize=2)
def create_statements(recipe: Recipe) -> tuple[str, ...]:
    """Return the SQL statements that create a station's record tables and views."""
    records = (each for period in Period for each in _table_and_view(recipe, period))
    return (*records, event_schema.CREATE_VIEW)


def recreate(archive: Archive, recipe: Recipe) -> None:
    """Replace the record tables with empty ones. The raw samples are untouched."""
    for period in Period:
        archive.run(f"DROP VIEW IF EXISTS {view_name(period)}")
        archive.run(f"DROP TABLE IF EXISTS {table_name(period)}")
    archive.run("DROP VIEW IF EXISTS events")
    archive.run("DELETE FROM day_sums")
    for statement in create_statements(recipe):
        archive.run(statement)


def _table_and_view(recipe: Recipe, period: Period) -> tuple[str, str]:
    stored = columns.stored_columns(recipe, period)
    packing = Packing.of(stored, period)
    plain = [stored[position] for position in packing.plain]
    in_table = [
        "start_unix INTEGER PRIMARY KEY, end_unix INTEGER NOT NULL, _digest INTEGER NOT NULL",
        *(
            f"{quoted(c.name)} {'REAL' if c.spec.kind is ColumnType.REAL else 'INTEGER'}"
            for c in plain
        ),
        *(f"{_word_name(word)} INTEGER NOT NULL" for word in range(packing.word_count)),
    ]
    unpacked = ["start_unix, end_unix", *(quoted(column.name) for column in plain)]
    for each in packing.packed:
        column = stored[each.position]
        unpacked.append(f"{each.sql(column.spec.kind)} AS {quoted(column.name)}")
    shown = [_shown(recipe, period, column) for column in columns.record_columns(recipe, period)]
    return (
        f"CREATE TABLE {table_name(period)} ({', '.join(in_table)})",
        f"CREATE VIEW {view_name(period)} AS SELECT {', '.join(shown)} "
        f"FROM (SELECT {', '.join(unpacked)} FROM {table_name(period)})",
    )


def _shown(recipe: Recipe, period: Period, column: RecordColumn) -> str:
    """Return a column's part of the view's SELECT. Text is stored as a code, and spelt out."""
    spec, name = column.spec, quoted(column.name)
    if spec in _KEYS or (spec.is_stored(period) and spec.kind is not ColumnType.TEXT):
        return name
    return f"{_EXPRESSIONS[spec](recipe, column.subject)} AS {name}"


def _local_time(column: str, recipe: Recipe) -> str:
    site = recipe.site
    shifted = f"{column} + {site.calendar.offset}"
    return f"strftime('%Y-%m-%dT%H:%M:%S', {shifted}, 'unixepoch') || '{site.utc_offset}'"


def _diffuse_source(recipe: Recipe, subject: Subject) -> str:
    cases = " ".join(f"WHEN {s.value} THEN '{s.name.lower()}'" for s in DiffuseSource)
    return f"CASE {columns.DIFFUSE_SOURCE.name} {cases} END"


def _quality(recipe: Recipe, subject: Subject) -> str:
    failed = quoted(columns.FLAG_BITS.name_for(subject))
    return (
        f"CASE WHEN {failed} & {BAD.value} THEN 'bad' WHEN {failed} THEN 'suspect' "
        f"WHEN {failed} = 0 THEN 'good' END"
    )


def _failed_tests(recipe: Recipe, subject: Subject) -> str:
    sensor = recipe.sensors.get(subject.quantity)
    comparisons = sensor.conditional_tests if sensor else Flag(0)
    possible = [flag for flag in Flag if flag in comparisons or flag not in COMPARISONS]
    return _flag_names(quoted(columns.FLAG_BITS.name_for(subject)), possible)


def _untested(recipe: Recipe, subject: Subject) -> str:
    comparisons = recipe.sensors[subject.quantity].conditional_tests
    tested = quoted(columns.TEST_BITS.name_for(subject))
    return _flag_names(f"(~{tested} & {comparisons.value})", list(comparisons))


def _flag_names(bits: str, flags: list[Flag]) -> str:
    words = " || ".join(f"iif({bits} & {f.value}, '{str(f.name).lower()} ', '')" for f in flags)
    return f"CASE WHEN {bits} = 0 THEN '' WHEN {bits} THEN rtrim({words}) END"


def _usable(recipe: Recipe, role: Role) -> str:
    """Return SQL for the value of a role's reference instrument, which is NULL if it is bad."""
    if not (name := recipe.reference(role)):
        return "NULL"
    failed = quoted(columns.FLAG_BITS.name_for(Subject(name)))
    return f"iif({failed} & {BAD.value}, NULL, {quoted(name)})"


def _ratio(recipe: Recipe, role: Role, denominator: str) -> str:
    has_light = f"zenith < 90 AND {denominator} >= {SMALLEST_DENOMINATOR}"
    return f"iif({has_light}, {_usable(recipe, role)} / {denominator}, NULL)"


_KEYS = (columns.START_UNIX, columns.END_UNIX)  # every table has these
# The SQL of the columns that a view computes, or spells out, from the stored ones.
_EXPRESSIONS: dict[ColumnSpec, Callable[[Recipe, Subject], str]] = {
    columns.START: lambda recipe, _: _local_time("start_unix", recipe),
    columns.END: lambda recipe, _: _local_time("end_unix", recipe),
    columns.DIFFUSE_SOURCE: _diffuse_source,
    columns.QUALITY: _quality,
    columns.FLAG_NAMES: _failed_tests,
    columns.UNTESTED: _untested,
    columns.KT: lambda recipe, _: _ratio(recipe, Role.GLOBAL, "ghi_extra"),
    columns.BEAM_INDEX: lambda recipe, _: _ratio(recipe, Role.DIRECT, "dni_extra"),
    columns.CLEAR_SKY_INDEX: lambda recipe, _: _ratio(recipe, Role.GLOBAL, "ghi_clear_ineichen"),
    columns.DNI_ALTERNATING: lambda recipe, _: f"dni_clear_hottel - {_usable(recipe, Role.DIRECT)}",
}


def check_expressions() -> None:
    """Raise an error if a column that a view must compute has no SQL."""
    for spec in columns.SPECS:
        is_computed = spec.storage in (Storage.VIEW, Storage.MINUTE_VIEW)
        if (is_computed or spec.kind is ColumnType.TEXT) and spec not in (*_KEYS, *_EXPRESSIONS):
            raise NotImplementedError(f"Column {spec.name} needs an SQL expression in {__name__}.")


check_expressions()
