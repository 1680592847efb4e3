"""Storing and reading raw samples.

The table `raw_rows` has one row for each interval, and a group of columns for each signal. A
measured sample that cannot go there, because its date is implausible or it conflicts with a stored
sample, is kept in `raw_set_aside`. No record is made from that table.
"""

import dataclasses
import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from station.archive import matrices, renames, revisions
from station.archive.database import Archive, ArchiveError
from station.archive.extent import (
    RawSignal,
    mark_stale,
    newest_end,
    sample_span,
    signals,
    stamped_span,
)
from station.archive.pending import STALE
from station.archive.renames import Renames
from station.clock import SystemClock
from station.flags import RawStatus
from station.periods import ALL_TIME, DAY, HOUR, Span
from station.samples import Floats, Ints, Mask, Samples, from_means

# A signal's columns in `raw_rows`. It has a sample wherever its status is not NULL.
_AFFINITIES = {
    "status": "INTEGER",
    "mean": "REAL",
    "minimum": "REAL",
    "maximum": "REAL",
    "std": "REAL",
    "count": "INTEGER",
}
FIELDS = tuple(_AFFINITIES)
_STATISTICS = ("minimum", "maximum", "std")
# A signal gets these columns when one of its samples first has a revision.
_REVISION_AFFINITIES = {"revision": "INTEGER", "original": "REAL"}
REVISION_FIELDS = tuple(_REVISION_AFFINITIES)
_ROWS_PER_BATCH = 20_000
_STATUS_BITS = len(RawStatus) + 1
_NO_SAMPLE = 2**_STATUS_BITS - 1
_STATUSES_PER_WORD = 53 // _STATUS_BITS  # a float64 holds 53 bits exactly
_SOURCE_FLAGS = int(RawStatus.SOURCE_SUSPECT | RawStatus.SOURCE_BAD)
EXPORTED_COLUMNS = ("start", "end", "instrument", "unit", *FIELDS[1:], "status")
# The years 2001 to 2099. A clock that has lost its time starts in 1970, 1980 or 2000.
PLAUSIBLE_DATES = Span(978307200, 4102444800)
_INSERT_SET_ASIDE = "INSERT OR IGNORE INTO raw_set_aside"
_SET_ASIDE_COLUMNS = ", ".join(["start_unix", "seconds", "instrument", "unit", *FIELDS])
_DOUBTFUL = int(RawStatus.DOUBTFUL_TIME)
# `mostly_disagrees` compares two files for one hour at each of this many times.
_HOURS_COMPARED = 50


@dataclasses.dataclass
class StoreCounts:
    """How many of the offered samples were new, identical to stored ones, or in conflict."""

    new: int = 0
    same: int = 0  # already stored
    differing: int = 0  # already stored with another value

    def __add__(self, other: "StoreCounts") -> "StoreCounts":
        return StoreCounts(
            self.new + other.new, self.same + other.same, self.differing + other.differing
        )


class ExistingSamples(NamedTuple):
    """What the archive has at the times of some offered samples. Missing numbers are NaN."""

    exists: Mask
    has_same_unit: Mask
    mean: Floats
    status: Ints
    revision: Floats
    original: Floats


# Reading


def read(
    archive: Archive,
    span: Span,
    instruments: Collection[str],
    *,
    with_revisions: bool = False,
    with_statistics: Collection[str] = (),
    renamed: Renames | None = None,
) -> list[Samples]:
    """Return the means and statuses of the instruments' samples stamped within `span`.

    They have the instruments' present names, and none of the log's corrections. The instruments in
    `with_statistics` also get their scans' extremes and standard deviation.
    """
    wanted = _signals_of(archive, instruments, renamed)
    # Fetching a value costs more than arithmetic in SQL, so statuses are packed into a few words.
    groups = [wanted[i : i + _STATUSES_PER_WORD] for i in range(0, len(wanted), _STATUSES_PER_WORD)]
    columns = [
        "start",
        "seconds",
        *(f"mean_{s.id}" for s in wanted),
        *map(_packed_statuses_sql, groups),
    ]
    statuses = slice(2 + len(wanted), len(columns))
    revised = revised_signals(archive) if with_revisions else set()
    extras = {
        s.id: REVISION_FIELDS * (s.id in revised) + _STATISTICS * (s.instrument in with_statistics)
        for s in wanted
    }
    columns += [f"{field}_{signal}" for signal, fields in extras.items() for field in fields]
    sql = f"SELECT {', '.join(columns)} FROM raw_rows WHERE start >= ? AND start < ?"
    table = matrices.select(archive, f"{sql} ORDER BY start", span, len(columns))
    found = []
    for seconds in np.flatnonzero(np.bincount(table[1].astype(np.int64))):
        own = table.T.compress(table[1] == seconds, axis=0).T.copy()
        start, words = own[0].astype(np.int64), own[statuses].astype(np.int64)
        for index, (signal, instrument, unit) in enumerate(wanted):
            word, place = divmod(index, _STATUSES_PER_WORD)
            status = words[word] >> place * _STATUS_BITS & _NO_SAMPLE
            if (has := status != _NO_SAMPLE).any():
                values = start[has], own[2 + index][has], status[has]
                more = {
                    field: own[columns.index(f"{field}_{signal}"), has] for field in extras[signal]
                }
                found.append(Samples(instrument, unit, int(seconds), *values, **more))
    return found


def export_rows(
    archive: Archive, span: Span, instruments: Collection[str]
) -> Iterator[tuple[Any, ...]]:
    """Yield each sample that starts within `span` as `EXPORTED_COLUMNS`, oldest first."""
    wanted = _signals_of(archive, instruments)
    fields = EXPORTED_COLUMNS[-len(FIELDS) :]
    columns = "".join(f", {field}_{signal.id}" for signal in wanted for field in fields)
    sql = f"SELECT start, start + seconds{columns} FROM raw_rows WHERE start >= ? AND start < ?"
    for start, end, *cells in archive.stream(f"{sql} ORDER BY start, seconds", span):
        for place, signal in enumerate(wanted):
            own = cells[place * len(fields) : (place + 1) * len(fields)]
            if own[-1] is not None:
                yield start, end, signal.instrument, signal.unit, *own


def has_measurements(archive: Archive) -> bool:
    """Return whether the archive has any sample that is not simulated."""
    tests = [f"status_{s.id} & {int(RawStatus.SIMULATED)} = 0" for s in signals(archive)]
    return bool(
        tests and archive.rows(f"SELECT 1 FROM raw_rows WHERE {' OR '.join(tests)} LIMIT 1")
    )


def revised_signals(archive: Archive) -> set[int]:
    """Return the ids of the signals that have the columns `REVISION_FIELDS`."""
    sql = "SELECT name FROM pragma_table_info('raw_rows') WHERE name GLOB 'revision_*'"
    return {int(name.removeprefix("revision_")) for (name,) in archive.rows(sql)}


def _signals_of(
    archive: Archive, instruments: Collection[str], renamed: Renames | None = None
) -> list[RawSignal]:
    """Return the instruments' signals under their present names, those of former names first."""
    names = renames.read(archive) if renamed is None else renamed
    wanted = {names.get(name, name) for name in instruments}
    return [
        signal._replace(instrument=name)
        for signal in sorted(signals(archive), key=lambda signal: signal.instrument not in names)
        if (name := names.get(signal.instrument, signal.instrument)) in wanted
    ]


def _packed_statuses_sql(group: Sequence[RawSignal]) -> str:
    return " | ".join(
        f"(coalesce(status_{signal.id}, {_NO_SAMPLE}) << {place * _STATUS_BITS})"
        for place, signal in enumerate(group)
    )


# Writing


def store(archive: Archive, offered: Sequence[Samples], *, replace: bool = False) -> StoreCounts:
    """Add samples and mark their span as stale. Call it inside `archive.writing()`.

    A measured value is overwritten only if `replace` is set, and never by a gap. A simulated value
    is always replaced by a measured one. Values written by `replace` are recorded as corrections
    made now.
    """
    result = StoreCounts()
    newest = newest_end(archive)
    for pairs in pair_with_existing(archive, offered):
        chosen = []
        for part, existing in pairs:
            revised = assign_revisions(part, existing, is_correction=replace)
            chosen.append(revised.select(_select_for_writing(part, existing, replace, result)))
        _write(archive, chosen, [existing for _, existing in pairs])
    if newest is not None and newest_end(archive) != newest:
        # Data after a gap closes the periods that were open when the gap began.
        resumes = sample_span(archive, Span(newest, newest + 1))
        if not resumes:
            STALE.add(archive, Span(newest - 1, newest))
    return result


def store_measured(archive: Archive, offered: Sequence[Samples]) -> StoreCounts:
    """Store live samples as `store` does, but set aside those that cannot be stored.

    If two samples have the same time, the stored one is kept, unless it alone has a doubtful time.
    """
    earliest, latest = PLAUSIBLE_DATES
    # Store one day at a time. Otherwise a clock step would make us read all the rows in between.
    by_day: defaultdict[int, list[Samples]] = defaultdict(list)
    for samples in offered:
        has_no_date = (samples.start < earliest) | (samples.start >= latest)
        undated = has_no_date & (samples.status & _DOUBTFUL != 0)
        set_aside(archive, samples.select(undated))
        day = samples.start // DAY
        for each in np.unique(day[~undated]):
            by_day[each].append(samples.select(~undated & (day == each)))
    total = StoreCounts()
    for group in by_day.values():
        result = store(archive, group)
        for pairs in pair_with_existing(archive, group) if result.differing else []:
            replaced = sum(
                _resolve_conflicts(archive, samples, existing) for samples, existing in pairs
            )
            result += StoreCounts(new=replaced, differing=-replaced)
        total += result
    return total


def overwrite(archive: Archive, samples: Sequence[Samples]) -> None:
    """Replace stored samples with these samples or gaps, keeping the revisions they carry."""
    for pairs in pair_with_existing(archive, samples):
        _write(archive, [part for part, _ in pairs], [existing for _, existing in pairs])


def withdraw(archive: Archive, offered: Sequence[Samples]) -> int:
    """Turn the stored samples that have exactly these values into gaps, and return the count."""
    count = 0
    for pairs in pair_with_existing(archive, offered):
        gaps = []
        for part, existing in pairs:
            nothing = np.full(len(part), np.nan)
            blank = from_means(part.instrument, part.unit, part.seconds, part.start, nothing)
            revised = assign_revisions(blank, existing, is_correction=True)
            gaps.append(revised.select(is_equal(part, existing)))
        _write(archive, gaps, [existing for _, existing in pairs])
        count += sum(map(len, gaps))
    return count


def assign_revisions(
    offered: Samples, existing: ExistingSamples, *, is_correction: bool
) -> Samples:
    """Return the samples with the revisions that they will have if they are written."""
    original = existing.original
    if is_correction:
        revision = revisions.next_revision(existing.revision, SystemClock().now())
        original = np.where(existing.revision > 0, original, existing.mean)
    else:  # filling a gap is not a correction, but it is newer than the gap
        revision = existing.revision + 1
    if offered.revision is not None and offered.original is not None:
        revision = np.fmax(revision, offered.revision)
        original = np.where(np.isnan(original), offered.original, original)
    return dataclasses.replace(offered, revision=revision, original=original)


def _select_for_writing(
    offered: Samples, existing: ExistingSamples, replace: bool, result: StoreCounts
) -> Mask:
    """Return which samples to write, and add their counts to `result`."""
    # The tolerance makes a value that was transmitted as a float32 equal its original in a file.
    equal = existing.has_same_unit & np.isclose(offered.mean, existing.mean, rtol=1e-6, atol=0)
    # A network may flag a value later, which counts as a change. A file without flags does not.
    equal &= (offered.status & ~existing.status & _SOURCE_FLAGS) == 0
    replaces_simulated = (existing.status & ~offered.status & int(RawStatus.SIMULATED)) != 0
    same = existing.exists & (~np.isfinite(offered.mean) | (equal & ~replaces_simulated))
    differing = ~same & np.isfinite(existing.mean) & ~replaces_simulated
    new: Mask = ~same & ~differing
    result.new += int(new.sum())
    result.same += int(same.sum())
    result.differing += int(differing.sum())
    return ~same if replace else new


def _resolve_conflicts(archive: Archive, offered: Samples, existing: ExistingSamples) -> int:
    """Set aside one sample of each conflict, and return how many stored ones were replaced."""
    conflicts = existing.exists & np.isfinite(offered.mean) & ~is_equal(offered, existing)
    wins = conflicts & (existing.status & ~offered.status & _DOUBTFUL != 0)
    wins &= offered.status & int(RawStatus.SIMULATED) == 0
    set_aside(archive, offered.select(conflicts & ~wins))
    winners = assign_revisions(offered, existing, is_correction=False).select(wins)
    replaced = compare(archive, [winners]).differing
    set_aside_existing(archive, winners)
    overwrite(archive, [winners])
    return replaced


def _write(archive: Archive, group: Sequence[Samples], existing: Sequence[ExistingSamples]) -> None:
    """Write samples of one interval over whatever their instruments have at those times."""
    for samples, there in zip(group, existing, strict=True):
        if len(samples) and there.exists.any():
            _clear(archive, samples)
    if not (group := [samples for samples in group if len(samples)]):
        return
    seconds = group[0].seconds
    starts = np.unique(np.concatenate([samples.start for samples in group]))
    expressions: dict[str, str] = {}  # by column
    bound = []
    for samples, signal in zip(group, _signal_ids(archive, group), strict=True):
        slot = starts.searchsorted(samples.start)
        has_revisions = samples.revision is not None and np.isfinite(samples.revision).any()
        if has_revisions and signal not in revised_signals(archive):
            _add_columns(archive, [signal], _REVISION_AFFINITIES)
        for field in FIELDS + REVISION_FIELDS if has_revisions else FIELDS:
            if (values := getattr(samples, field)) is None:
                continue
            column = np.full(len(starts), np.nan)
            column[slot] = values
            # Binding is most of the cost, and most of a file's statuses are all 0.
            is_zero = field == "status" and not column.any()
            expressions[f"{field}_{signal}"] = "0" if is_zero else "?"
            bound += [] if is_zero else [column]
    updates = [f"{name} = coalesce(excluded.{name}, {name})" for name in expressions]
    matrices.insert(
        archive,
        f"INSERT INTO raw_rows (seconds, start, {', '.join(expressions)})",
        [starts[None], np.reshape(bound, (-1, len(starts)))],
        row=f"{seconds}, ?, {', '.join(expressions.values())}",
        on_conflict=f"ON CONFLICT (start, seconds) DO UPDATE SET {', '.join(updates)}",
    )
    mark_stale(archive, Span(int(starts[0]), int(starts[-1]) + seconds))


def _clear(archive: Archive, samples: Samples) -> None:
    """Remove the instrument's samples at these times, in every unit."""
    own = [signal.id for signal in _signals_of(archive, [samples.instrument])]
    columns = [f"{field}_{signal}" for signal in own for field in FIELDS]
    revised = revised_signals(archive).intersection(own)
    columns += [f"{field}_{signal}" for signal in revised for field in REVISION_FIELDS]
    archive.run(
        f"UPDATE raw_rows SET {', '.join(f'{column} = NULL' for column in columns)} "
        f"WHERE seconds = ? AND start IN (SELECT value FROM json_each(?))",
        [samples.seconds, json.dumps(samples.start.tolist())],
    )


def _signal_ids(archive: Archive, group: Sequence[Samples]) -> list[int]:
    """Return the id of each instrument and unit, adding the columns of those that are new."""
    ids, new = [], []
    for samples in group:
        key = [samples.instrument, samples.unit]
        signal = archive.value("SELECT id FROM raw_signals WHERE instrument = ? AND unit = ?", key)
        if signal is None:
            sql = "INSERT INTO raw_signals (instrument, unit) VALUES (?, ?) RETURNING id"
            new.append(signal := archive.value(sql, key))
        ids.append(signal)
    if new:
        _add_columns(archive, new, _AFFINITIES)
        _create_view(archive)
    return ids


def _add_columns(archive: Archive, ids: Sequence[int], affinities: dict[str, str]) -> None:
    columns = [f"{field}_{each} {kind}" for each in ids for field, kind in affinities.items()]
    if archive.rows("SELECT 1 FROM raw_rows NOT INDEXED LIMIT 1"):
        for column in columns:
            archive.run(f"ALTER TABLE raw_rows ADD COLUMN {column}")
        return
    # Each ALTER has SQLite parse all the views again, so an empty table is replaced instead.
    sql = archive.value("SELECT sql FROM sqlite_master WHERE name = 'raw_rows'")
    archive.run("DROP TABLE raw_rows")
    archive.run(sql.replace(", UNIQUE", f", {', '.join(columns)}, UNIQUE"))


def _create_view(archive: Archive) -> None:
    """Create the public view `raw`, which has one row for each instrument and interval."""
    selects = []
    for signal in signals(archive):
        fields = ", ".join(f"{field}_{signal.id} AS {field}" for field in FIELDS)
        selects.append(
            f"SELECT start AS start_unix, seconds, instrument, unit, {fields} "
            f"FROM raw_signals, raw_rows "
            f"WHERE raw_signals.id = {signal.id} AND status_{signal.id} IS NOT NULL"
        )
    archive.run("DROP VIEW IF EXISTS raw")
    archive.run(f"CREATE VIEW raw AS {' UNION ALL '.join(selects)}")


# Comparing with stored samples


def pair_with_existing(
    archive: Archive, offered: Sequence[Samples]
) -> Iterator[list[tuple[Samples, ExistingSamples]]]:
    """Yield batches of samples of one interval, each paired with what is stored there."""
    renamed = renames.read(archive)
    for seconds in {samples.seconds for samples in offered}:
        group = [samples for samples in offered if samples.seconds == seconds]
        starts = np.unique(np.concatenate([samples.start for samples in group]))
        for first in range(0, len(starts), _ROWS_PER_BATCH):
            batch = starts[first : first + _ROWS_PER_BATCH]
            span = Span(int(batch[0]), int(batch[-1]) + seconds)
            parts = [
                s.select(slice(*s.start.searchsorted([batch[0], batch[-1] + 1]))) for s in group
            ]
            stored = read(archive, span, {s.instrument for s in group}, with_revisions=True)
            yield [(part, _existing_at(part, stored, renamed)) for part in parts]


def is_equal(offered: Samples, existing: ExistingSamples) -> Mask:
    """Return where the archive has exactly the offered value. A gap is never equal."""
    equal: Mask = existing.has_same_unit & (offered.mean == existing.mean)
    return equal


def compare(archive: Archive, offered: Sequence[Samples]) -> StoreCounts:
    """Return the counts that `store` would give for these samples, without writing."""
    result = StoreCounts()
    for pairs in pair_with_existing(archive, offered):
        for part, existing in pairs:
            _select_for_writing(part, existing, False, result)
    return result


def mostly_disagrees(archive: Archive, other: Archive, instruments: Collection[str]) -> bool:
    """Return whether most of the uncorrected samples that two files share have different values."""
    theirs: list[Samples] = []
    with suppress(ArchiveError):  # the readable part is enough, and `restore` reports the damage
        if (span := stamped_span(other, ALL_TIME)) and (both := stamped_span(archive, span)):
            for start in range(*both, max((both.end - both.start) // _HOURS_COMPARED, HOUR)):
                hour = Span(start, start + HOUR)
                theirs += read(other, hour, instruments, with_revisions=True)
    balance = 0
    for samples in theirs:
        for ((part, existing),) in pair_with_existing(archive, [samples]):
            revision = np.nan if part.revision is None else part.revision
            is_corrected = np.fmax(revision, existing.revision) > 0
            equal = is_equal(part, existing)[np.isfinite(part.mean + existing.mean) & ~is_corrected]
            balance += int((~equal).sum() - equal.sum())
    return balance > 0


def _existing_at(offered: Samples, stored: Sequence[Samples], renamed: Renames) -> ExistingSamples:
    name = renamed.get(offered.instrument, offered.instrument)
    exists, has_same_unit = np.zeros((2, len(offered)), dtype=bool)
    mean, revision, original = np.full((3, len(offered)), np.nan)
    status = np.zeros(len(offered), dtype=np.int64)
    for old in stored:
        if (old.instrument, old.seconds) == (name, offered.seconds):
            _, here, there = np.intersect1d(offered.start, old.start, return_indices=True)
            exists[here], has_same_unit[here] = True, old.unit == offered.unit
            mean[here], status[here] = old.mean[there], old.status[there]
            if old.revision is not None and old.original is not None:
                revision[here], original[here] = old.revision[there], old.original[there]
    return ExistingSamples(exists, has_same_unit, mean, status, revision, original)


# Samples that are set aside


def set_aside(archive: Archive, samples: Samples) -> None:
    """Add samples to `raw_set_aside`."""
    numbers = [
        [None] * len(samples) if values is None else values.tolist()
        for values in (getattr(samples, name) for name in FIELDS)
    ]
    # A sample without a reading violates the table's NOT NULL constraint, and so is ignored.
    add_set_aside(
        archive,
        [
            (start, samples.seconds, samples.instrument, samples.unit, *rest)
            for start, *rest in zip(samples.start.tolist(), *numbers, strict=True)
        ],
    )


def set_aside_existing(archive: Archive, offered: Samples) -> None:
    """Copy to `raw_set_aside` the stored samples that the offered ones will replace."""
    if not len(offered):  # a new archive has no view `raw` yet
        return
    own = {signal.id for signal in _signals_of(archive, [offered.instrument])}
    names = {signal.instrument for signal in signals(archive) if signal.id in own}
    archive.run_many(
        f"{_INSERT_SET_ASIDE} SELECT {_SET_ASIDE_COLUMNS} FROM raw "
        f"WHERE start_unix = ? AND seconds = ? AND instrument = ?",
        [(start, offered.seconds, name) for start in offered.start.tolist() for name in names],
    )


def read_set_aside(archive: Archive) -> list[Any]:
    """Return every row of `raw_set_aside`."""
    return archive.rows(f"SELECT {_SET_ASIDE_COLUMNS} FROM raw_set_aside")


def add_set_aside(archive: Archive, rows: Iterable[Sequence[object]]) -> None:
    """Add rows, as `read_set_aside` returns them, and ignore duplicates."""
    archive.run_many(f"{_INSERT_SET_ASIDE} VALUES ({', '.join('?' * 10)})", rows)
