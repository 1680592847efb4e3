"""The work of `station report`: reading a study's records, running it and saving its fits.

It is separate from report.py because it imports pandas, which `station --help` must not load.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import pandas as pd
import tomli_w

from station import analysis
from station.analysis import Study, correlations, quality, tilt, transmission, variability
from station.analysis.study import StudyPeriod, suspect_day_columns
from station.archive import Archive, frames, views
from station.cli.terminal import say, warn
from station.config import Config, Recipe, load
from station.config.fits import Fits, saved_fits_path
from station.config.load import load_saved_fits
from station.errors import StationError
from station.flags import Flag
from station.periods import MINUTE, PERIOD_SECONDS, Period, Span
from station.wording import plural

_STUDY_PERIODS = (Period.QUARTER, Period.HOUR)
# Warn if more records than this lack an albedo. Even a measured one is missing in faint light.
_MAX_ASSUMED_ALBEDO_SHARE = 0.1
_FITS_HEADER = """\
# Written by `station report KIND --save`, and read with the station file beside it.
# To stop using a fit, remove its table or this file. Then run `station reprocess`.

"""


@dataclass
class StudyRunner:
    """Runs studies on one span of an archive, and collects the warnings for their report."""

    archive: Archive
    recipe: Recipe
    span: Span
    drop_suspect: bool = False
    with_diagnosed: bool = False
    warnings: list[str] = field(default_factory=list)

    def tilt(self, disc_half_angle: float | None, band_width: float | None) -> Study:
        period = self._study_period()
        records = self._read_screened(period, tilt.tilt_columns(self.recipe))
        study = analysis.tilt_study(
            records,
            self.recipe,
            period=period,
            disc_half_angle=disc_half_angle,
            band_width=band_width,
        )
        is_assumed = records.loc[study.tables["values"]["start"].unique(), "albedo"].isna()
        if is_assumed.mean() > _MAX_ASSUMED_ALBEDO_SHARE:
            self.add_warning(
                f"No albedo is measured in {is_assumed.sum():,} of the {len(is_assumed):,} sunlit "
                f"records, so they use the site's albedo of {self.recipe.site.albedo:g}. To "
                'measure it, add an instrument with role = "reflected", or an auxiliary one with '
                'measures = "albedo".'
            )
        return study

    def correlations(self, split: date | None) -> Study:
        days = self._read_screened(Period.DAY, correlations.correlation_columns(self.recipe))
        return analysis.correlations_study(days, self.recipe, split=split)

    def variability(self, all_year: bool) -> Study:
        hours = self._read_screened(Period.HOUR, variability.hour_columns(self.recipe))
        months = self._read(Period.MONTH, variability.month_columns(self.recipe), self.span)
        try:
            return analysis.variability_study(hours, months, self.recipe, all_year=all_year)
        except analysis.TooLittleData as error:
            study = analysis.variability_study(hours, months, self.recipe, all_year=True)
            shortage = str(error).partition("\n")[0]  # the study itself says what is left out
            self.add_warning(f"{shortage} All seasons are used instead of the summer half-year.")
            return study

    def transmission(self) -> Study:
        period = self._study_period()
        records = self._read_screened(period, transmission.transmission_columns(self.recipe))
        return analysis.transmission_study(records, self.recipe, period=period)

    def quality(self) -> Study:
        days = self.recipe.site.calendar.widen(self.span, Period.DAY)
        records = self._read(Period.DAY, quality.day_columns(self.recipe), days)
        return analysis.quality_study(records, self._finest_records(days), self.recipe)

    def add_warning(self, warning: str) -> None:
        """Print a warning at once, since it may explain why the study fails, and keep it."""
        warn(warning)
        self.warnings.append(warning)

    def is_simulated(self) -> bool:
        return bool(self._read(Period.HOUR, ["simulated"], self.span)["simulated"].any())

    def _read(self, period: Period, columns: Sequence[str], span: Span) -> pd.DataFrame:
        known = set(views.column_names(self.archive, period))
        records = frames.read(self.archive, period, span, [c for c in columns if c in known])
        for name in records.filter(regex="_flag_bits$") if self.with_diagnosed else ():
            records[name] -= records[name].fillna(0).astype("int64") & int(Flag.DIAGNOSED)
        return records

    def _read_screened(self, period: Period, columns: Sequence[str]) -> pd.DataFrame:
        """Read records, and warn about or leave out the days with much suspect data."""
        records = self._read(period, columns, self.span)
        hours = self._read(Period.HOUR, suspect_day_columns(self.recipe), self.span)
        if not len(days := analysis.suspect_days(hours, self.recipe)):
            return records
        if self.drop_suspect:
            outcome = "These days are left out."
        elif self.with_diagnosed:
            outcome = "These days are included; --drop-suspect leaves them out."
        else:
            outcome = (
                "Only diagnosed faults are left out; --drop-suspect leaves out all these days."
            )
        self.add_warning(
            f"On {plural(len(days), 'day')} GHI, DNI or DHI was suspect for more than a quarter "
            f"of the time when the sun was high. {outcome}"
        )
        return records[~records.index.normalize().isin(days)] if self.drop_suspect else records

    def _study_period(self) -> StudyPeriod:
        """Use 15-minute records, unless most samples are too long to give any."""
        quarters, hours = (views.count(self.archive, p, self.span) for p in _STUDY_PERIODS)
        if quarters >= hours:
            return Period.QUARTER
        self.add_warning("The samples are too long for 15-minute records, so hourly ones are used.")
        return Period.HOUR

    def _finest_records(self, days: Span) -> Iterator[pd.DataFrame]:
        """Yield the 1-minute records by month, and longer records for the hours that have none."""
        calendar, start = self.recipe.site.calendar, days.start
        while start < days.end:
            month = calendar.period_at(start, Period.MONTH).within(days)
            start, seen = month.end, set[pd.Timestamp]()
            for period in (Period.MINUTE, *_STUDY_PERIODS):
                records = self._read(period, quality.minute_columns(self.recipe), month)
                records = records[~records.index.floor("h").isin(seen)]
                seen.update(records.index.floor("h").unique())
                if len(records):
                    yield records.assign(minutes=PERIOD_SECONDS[period] // MINUTE)


def save_fits(config: Config, fits: Fits) -> None:
    """Save fits beside the station file, replacing those of the same names and keeping others."""
    if not (new := fits.model_dump(exclude_none=True)):
        raise StationError("Nothing was saved: the data supports no fit, for the reasons above.")
    kept = load_saved_fits(config.path).model_dump(exclude_none=True)
    path = saved_fits_path(config.path)
    # A partly written file would stop the daemon from starting, so replace it atomically.
    temporary = path.with_name(f"{path.name}.new")
    with temporary.open("w", encoding="utf-8") as file:
        file.write(_FITS_HEADER + tomli_w.dumps({"fits": kept | new}))
        file.flush()
        os.fsync(file.fileno())
    temporary.replace(path)
    say(f"Saved {', '.join(new)} in {path}. Run `station reprocess` to update the records.")
    in_use = load(config.path).recipe.fits
    for name in new:
        if getattr(in_use, name) != getattr(fits, name):
            warn(f"[fits.{name}] in {config.path} overrides the saved fit. Remove it there.")
