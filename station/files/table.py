"""Reading a plain table of stamped rows as raw samples."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from station.config import Config
from station.errors import StationError
from station.files import intervals
from station.files.cells import Cells, read_cells
from station.files.layout import Layout, find_layout
from station.files.options import StampAt, TableOptions
from station.files.report import Report
from station.files.rows import FileError
from station.periods import MINUTE, parse_offset
from station.samples import Mask, Samples, from_means, from_scans

OLDEST = -631152000  # 1950: an older stamp is a logger whose clock was never set
# A row from the future would take the place of a minute that has yet to be measured.
FUTURE_SECONDS = 10 * MINUTE


def read_table(
    path: Path, config: Config, options: TableOptions, now: float
) -> tuple[list[Samples], Report]:
    """All of a file's samples, or a StationError that says why there are none to be had."""
    report = Report()
    wanted = {name: instrument.column or name for name, instrument in config.instruments.items()}
    try:
        layout = find_layout(path, wanted, options)
        used = {*layout.columns.values(), *layout.stamp_columns}
        names = [cell.strip() for cell in layout.header.cells]
        report.unused_columns = [name for i, name in enumerate(names) if name and i not in used]
        report.absent_instruments = [name for name in wanted if name not in layout.columns]
        if layout.first_line is None:
            return [], report
        units = {name: config.instruments[name].unit for name in layout.columns}
        cells = read_cells(path, layout, units, report)
        cells = _in_utc(cells, layout, options.utc_offset, config.site.calendar.offset, report)
        return _samples(cells, units, options, config.site.calendar.offset, now, report), report
    except FileError as error:
        raise StationError(f"{path}: {error}") from error


def _in_utc(cells: Cells, layout: Layout, given: int | None, site: int, report: Report) -> Cells:
    has_own = np.isfinite(cells.offset)
    if given is not None:
        if (cells.offset[has_own] != given).any():
            report.warnings.append("--utc-offset overrides the other offset that the stamps name")
        return replace(cells, stamp=cells.stamp - given)
    if has_own.any() and not has_own.all():
        line = cells.line[has_own != has_own[0]][0]
        raise FileError(f"line {line}: only some stamps name their offset; give --utc-offset")
    assumed = site if has_own.all() else _offset_in_heading(layout, site, report)
    return replace(cells, stamp=cells.stamp - np.where(has_own, cells.offset, assumed))


def _offset_in_heading(layout: Layout, otherwise: int, report: Report) -> int:
    """Stamps under a heading such as "Time (UTC)" or "GMT-07:00" have named their offset."""
    heading = " ".join(layout.header.cells[i] for i in layout.stamp_columns if i < layout.width)
    named = re.search(r"(?<![a-z])(utc|gmt)(?![a-z])( ?[-+−]\d[\d:.]*)?", heading, re.IGNORECASE)
    try:
        offset = parse_offset(named[0]) if named else otherwise
    except ValueError:
        raise FileError(f'cannot read the offset in "{heading}"; give --utc-offset') from None
    report.assumed_offset = offset
    return offset


def _samples(
    cells: Cells,
    units: dict[str, str],
    options: TableOptions,
    site: int,
    now: float,
    report: Report,
) -> list[Samples]:
    def keep(wanted: Mask, otherwise: str) -> Cells:
        if not wanted.all():
            report.skip(otherwise, int(cells.line[~wanted].min()), int((~wanted).sum()))
        if not wanted.any():
            raise FileError(f"no row can be used: {'; '.join(report.skips())}")
        return cells.select(wanted)

    cells = keep(cells.stamp >= OLDEST, "dated before 1950")
    cells = keep(cells.stamp <= now + FUTURE_SECONDS, "dated in the future")
    cells = replace(cells, stamp=intervals.whole_seconds(cells.stamp).astype(float))
    cells = cells.select(np.argsort(cells.stamp, kind="stable"))
    _, first, group = np.unique(cells.stamp, return_index=True, return_inverse=True)
    is_first = np.arange(len(group)) == first[group]
    same = np.isclose(cells.values, cells.values[first[group]], 0, 0, equal_nan=True).all(axis=1)
    cells = keep(is_first | same, "with the stamp of an earlier row but other values")
    cells = keep(is_first[is_first | same], "repeating an earlier row")

    stamps = cells.stamp.astype(np.int64)
    seconds = options.interval or intervals.find_interval(stamps, cells.line)
    # Sub-minute rows only need to fall in a minute; longer ones must keep a common beat.
    if seconds >= MINUTE:
        phases, counts = np.unique((stamps + site) % seconds, return_counts=True)
        phase = phases[counts.argmax()]
        in_step = (stamps + site) % seconds == phase
        if phase % MINUTE or in_step.mean() < 0.9:
            line = cells.line[0 if phase % MINUTE else in_step.argmin()]
            raise FileError(
                f"line {line}: the stamps do not fall every {seconds} s on whole minutes; "
                f"check them, or give the length of a row with --interval"
            )
        cells = keep(in_step, f"out of step with the others' {seconds} s")
        if phase:
            report.warnings.append(
                f"its {seconds} s rows straddle the site's hours: they are kept as raw samples, "
                f"but feed no record. Check --utc-offset"
            )

    start = cells.stamp.astype(np.int64) - (seconds if options.stamp is StampAt.END else 0)
    columns = zip(units.items(), cells.values.T, strict=True)
    if seconds >= MINUTE:
        return [from_means(name, unit, seconds, start, mean) for (name, unit), mean in columns]
    minute = (start + seconds // 2) // MINUTE * MINUTE
    return [from_scans(name, unit, minute, x, MINUTE / seconds) for (name, unit), x in columns]
