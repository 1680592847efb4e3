"""Diagnose a table of readings, and add seeded faults to it. benchmarks/diagnosis.py uses this."""

import csv
import io
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from station.diagnosis.concerns import listed
from station.diagnosis.daily_summary import summarize
from station.diagnosis.engine import FIRST_DAYS, DiagnosisState
from station.events import Event, FaultFamily, Kind
from station.periods import DAY, HOUR, MINUTE, Period, Span
from station.process.pipeline import process_days
from station.samples import from_means
from station.simulate.faults import StagedFault, with_fault
from station.solar.planes import Sky
from tests.diagnosis import measured

ABRUPT = (Kind.TRACKER_OFF, Kind.SHADE_OFF, Kind.DEAD, Kind.STUCK, Kind.REVERSED)
UNEVEN = (Kind.READS_LOW, Kind.READS_HIGH, Kind.OUT_OF_LEVEL, Kind.NIGHT_OFFSET, Kind.DEW_FROST)
GAPS = [kind for kind in Kind if kind.spec.family is FaultFamily.GAP]
THREE, PLANES = ("ghi", "dni", "dhi"), tuple(measured.PLANES)
SMALL_STEP = 3  # percent; it begins in the middle of the month, and stays
# A label, the kind, the instruments to choose from, and the sizes.
CASES = [
    ("tracker_off", Kind.TRACKER_OFF, ["dni"], [0]),
    ("shade_off", Kind.SHADE_OFF, ["dhi"], [0]),
    ("dead", Kind.DEAD, THREE + PLANES, [0]),
    ("stuck", Kind.STUCK, THREE + PLANES, [0]),
    ("reversed", Kind.REVERSED, THREE + PLANES, [0]),
    ("global 7% low", Kind.READS_LOW, ["ghi"], [7]),
    ("direct 7% low", Kind.READS_LOW, ["dni"], [7]),
    ("global or direct 15 to 60% low", Kind.READS_LOW, ["ghi", "dni"], [15, 30, 60]),
    ("global or direct 10% high", Kind.READS_HIGH, ["ghi", "dni"], [10]),
    ("diffuse 25% low", Kind.READS_LOW, ["dhi"], [25]),
    ("plane 15% low", Kind.READS_LOW, PLANES, [15]),
    ("out_of_level 3 to 5 degrees", Kind.OUT_OF_LEVEL, ["ghi"], [3, 4, 5]),
    ("clock 20 minutes", Kind.CLOCK_OFFSET, [""], [-20, 20]),
    ("clock 1 to 3 hours", Kind.CLOCK_OFFSET, [""], [-180, -60, 60, 120]),
    ("night_offset", Kind.NIGHT_OFFSET, ["ghi", "dhi"], [-20, 15]),
    ("no_data", Kind.NO_DATA, THREE, [0]),
    ("drift 8% a month", Kind.DRIFT, ["ghi", "dni"], [-8]),
    ("step of 3%", Kind.READS_LOW, ["ghi", "dni"], [SMALL_STEP]),
    ("dew_frost", Kind.DEW_FROST, ["ghi", "dni"], [40, 70]),
    ("erratic", Kind.ERRATIC, THREE, [0]),
    ("obstruction", Kind.OBSTRUCTION, ["ghi", "dni"], [95, 265]),
    ("swapped", Kind.SWAPPED, ["ghi", "dni"], [0]),
]
# These kinds are staged until so many sunny days have passed.
DAYS_NEEDED = {Kind.OUT_OF_LEVEL: 2, Kind.OBSTRUCTION: 5}
# A sample must be no longer than this to show these kinds.
LONGEST_SAMPLE = {Kind.ERRATIC: MINUTE, Kind.OBSTRUCTION: 5 * MINUTE}


def layers_of(data, table):
    """Yield the days and the processed samples of each month."""
    calendar, table = data.recipe.site.calendar, table.dropna(how="all")
    months = pd.to_datetime(table.index + calendar.offset, unit="s").to_period("M")
    for _, part in table.groupby(months):
        start = part.index.to_numpy()
        days = calendar.widen(Span(int(start[0]), int(start[-1]) + 1), Period.DAY)
        raw = [
            from_means(
                n, measured.WEATHER.get(n, "W/m2"), data.seconds, start, part[n].to_numpy(float)
            )
            for n in part
        ]
        yield days, process_days(data.recipe, days, raw)


def summaries_of(data, table):
    """Return the summary of each day, by the same functions that the processor calls."""
    months = (summarize(data.recipe, *month) for month in layers_of(data, table))
    return {day.start: day for month in months for day in month}


def events_of(recipe, summaries, resumed=None, states=None):
    """`resumed` is the state before these days, if any. `states` gets the state before each day."""
    days, final = [summaries[start] for start in sorted(summaries)], []
    state = resumed.model_copy(deep=True) if resumed else DiagnosisState.first(recipe, days)
    for day in days:
        if states is not None and state.days >= FIRST_DAYS:
            states[day.start] = state.model_copy(deep=True)
        final += state.advance(recipe, day)
    return sorted(final + state.provisional_events(recipe, days[-1].until), key=lambda e: e.start)


def events_by_commands(data, table):
    """Return the events that `station import` and `station events` give for the table."""
    with tempfile.TemporaryDirectory() as folder:
        tables = {"site": data.site, "instruments": data.instruments}
        Path(folder, "station.toml").write_text(tomli_w.dumps(tables))
        ends = pd.to_datetime(table.index + data.seconds, unit="s", utc=True).rename("time")
        table.set_axis(ends).dropna(how="all").to_csv(Path(folder, "data.csv"))
        for arguments in (["import", "data.csv"], ["events", "--format", "csv"]):
            line = [sys.executable, "-m", "station", *arguments]
            out = subprocess.run(
                line, cwd=folder, capture_output=True, text=True, check=True
            ).stdout

    def instant(text):
        return int(datetime.fromisoformat(text).timestamp()) if text else None

    return [
        Event(instant(start), instant(end), Kind(kind), name, message, json.loads(evidence))
        for start, end, kind, name, message, evidence, *_ in list(csv.reader(io.StringIO(out)))[1:]
    ]


def sunny_days(data, least=0.6, among=True):
    """Return the days with DNI over 120 W/m² for this share of the time with the sun over 10°."""
    high = data.table[(data.sun.zenith < 80) & among]
    offset = data.recipe.site.calendar.offset
    share = (high.dni > 120).groupby((high.index + offset) // DAY * DAY - offset).mean()
    return [day for day in share.index[share >= least] if day >= data.table.index[0] - 8 * HOUR]


def choose_fault(data, case, sunny_after, names, random):
    """`sunny_after` lists the fault's first day, and the sunny days that follow it."""
    day = sunny_after[0]
    _, kind, _, sizes = case
    name, size = str(random.choice(names)), float(random.choice(sizes))
    span = Span(day, day + DAY)
    if kind in (
        *ABRUPT,
        Kind.NO_DATA,
        Kind.ERRATIC,
        Kind.SWAPPED,
    ):  # from a sunny moment, for two to five hours
        index = data.table.index
        sunny = (index >= day) & (index < day + 14 * HOUR) & (data.sun.zenith < 70)
        bright = sunny & (data.table.dni > 300)
        start = int(random.choice(index[bright if bright.any() else sunny]))
        span = Span(start, start + int(random.integers(2, 6)) * HOUR)
        size = data.table[name][start]
    elif kind in DAYS_NEEDED:
        span = Span(day, sunny_after[DAYS_NEEDED[kind] - 1] + DAY)
    elif sizes == [SMALL_STEP]:
        span = Span(int(data.table.index[0]) + 15 * DAY, int(data.table.index[-1]) + 1)
    elif kind is Kind.DRIFT:
        span = Span(int(data.table.index[0]), int(data.table.index[-1]) + 1)
    return StagedFault(kind, name, span, size, float(random.integers(360)))


def table_with_fault(data, fault, random, *, imperfect=False):
    readings = {name: data.table[name].to_numpy() for name in data.table}
    ghi, dni, dhi = (np.maximum(readings[name], 0) for name in THREE)
    start = data.table.index.to_numpy()
    readings = with_fault(
        data.recipe, readings, fault, start, data.sun, Sky(ghi, dni, dhi, ghi * 0)
    )
    if imperfect and fault.kind in UNEVEN:
        # The fault's effect swells and shrinks by a quarter, with a period of a few hours.
        wave = 1 + np.sin(start / random.uniform(0.5, 2) / HOUR + random.uniform(0, 7)) / 4
        readings = {
            n: data.table[n].to_numpy() * (1 - wave) + v * wave for n, v in readings.items()
        }
    if imperfect and fault.kind is Kind.TRACKER_OFF:  # it leaves the sun over ten minutes
        left = np.clip(1 - (start - fault.span.start) / (10 * MINUTE), 0, 1)
        readings = {
            n: data.table[n].to_numpy() * left + v * (1 - left) for n, v in readings.items()
        }
    if fault.kind in (Kind.DEAD, Kind.TRACKER_OFF):
        noise = random.normal(0, random.choice([0, 0.3, 1.5]), len(start))
        readings[fault.instrument] = readings[fault.instrument] + noise * fault.during(start)
    return pd.DataFrame(readings, index=start).where(data.table.notna())


def deadline(data, fault):
    """Return when the event is due: after 15 minutes of sun (or three samples), or by midnight."""
    if fault.kind not in ABRUPT:
        return fault.span.end
    during = data.table[fault.during(data.table.index.to_numpy())]
    sunny = during.index[during.dni > 120]
    needed = max(15 * MINUTE // data.seconds, 3)
    return int(sunny[needed - 1]) + data.seconds if len(sunny) >= needed else fault.span.end


@dataclass(frozen=True)
class TrialOptions:
    """The options of `python -m benchmarks.diagnosis` that affect a single trial."""

    instruments: list[str] | None = None
    days: int | None = None
    closure: float = 0
    commands: bool = False
    misses: bool = False
    cloudy: bool = False
    imperfect: bool = False
    together: bool = False


class Trials:
    """Faults in one month, of which the station sees the instruments `kept`."""

    def __init__(self, data, options):
        self.data, self.options = data, options
        self.kept = options.instruments or list(data.table)
        self.seen = replace(data, table=data.table[self.kept])
        self.healthy = summaries_of(self.seen, self.as_seen(data.table))
        self.sunny, self.states = sunny_days(data), {}
        self.first_days = self.sunny
        early = (data.sun.azimuth < 180) & (data.sun.zenith < 85) & (data.sun.zenith > 70)
        self.clear_mornings = sunny_days(data, among=early)
        if options.cloudy:
            self.first_days = [day for day in sunny_days(data, 0.2) if day not in self.sunny]
        self.untouched = events_of(self.seen.recipe, self.healthy, states=self.states)

    def as_seen(self, table):
        table = table[self.kept]
        return table.assign(ghi=table.ghi * (1 + self.options.closure / 100))

    def events(self, table, fault, span):
        """Diagnose the samples within `span`. Only the days that differ are summarized again."""
        table = self.as_seen(table).loc[span.start : span.end - 1]
        if self.options.commands:
            return events_by_commands(self.seen, table)
        changed = self.seen.recipe.site.calendar.widen(fault.span, Period.DAY)
        resumed = None if self.options.days else self.states.get(changed.start)
        first = changed.start if resumed else span.start
        healthy = {t: s for t, s in self.healthy.items() if first <= t < span.end}
        healthy = {t: s for t, s in healthy.items() if not changed.start <= t < changed.end}
        own = summaries_of(self.seen, table.loc[changed.start : changed.end - 1])
        return events_of(self.seen.recipe, healthy | own, resumed)

    def run(self, case, random):
        """Return whether a fault was named, in time and alone, or None if it cannot be staged."""
        names = [name for name in case[2] if name in ("", *self.kept)]
        has_nights = self.data.table.ghi[self.data.sun.zenith > 100].notna().any()
        if not names or (case[1] is Kind.NIGHT_OFFSET and not has_nights):
            return None
        is_slow = case[1] in (Kind.DRIFT, Kind.OBSTRUCTION) or case[3] == [SMALL_STEP]
        if (is_slow and self.options.days) or self.data.seconds > LONGEST_SAMPLE.get(case[1], DAY):
            return None
        later = self.sunny[: len(self.sunny) + 1 - DAYS_NEEDED.get(case[1], 1)]
        days = [day for day in self.first_days if day <= later[-1]]
        if case[1] is Kind.DEW_FROST:  # it forms under a clear sky
            days = [day for day in days if day in self.clear_mornings]
        if not days:
            return None
        day = int(random.choice(days))
        after = [day, *(int(each) for each in self.sunny if each > day)]
        fault = choose_fault(self.data, case, after, names, random)
        table = table_with_fault(self.data, fault, random, imperfect=self.options.imperfect)
        span, second = Span(min(self.healthy), fault.span.end + 4 * DAY), None
        if self.options.together and fault.instrument and fault.kind is not Kind.SWAPPED:
            # Another instrument sticks for an hour and a half of the same day.
            other = str(random.choice([name for name in THREE if name != fault.instrument]))
            start = day + int(random.integers(9, 14)) * HOUR
            second = (Kind.STUCK, other)
            table.loc[start : start + 90 * MINUTE - 1, other] = 123.4
        if self.options.days:
            first = day - int(random.integers(self.options.days)) * DAY
            span = Span(first, first + self.options.days * DAY)
        before = [event[2:4] for event in self.untouched] + [second]

        def is_right(event):
            overlaps = event.start < fault.span.end and (event.end or np.inf) > fault.span.start
            names = [event.instrument, *listed(event.evidence)]
            return event.kind is fault.kind and fault.instrument in names and overlaps

        found = self.events(table, fault, span)
        new = [e for e in found if is_right(e) or (e[2:4] not in before and e.kind not in GAPS)]
        named = any(map(is_right, found))
        so_far = Span(span.start, deadline(self.data, fault))
        in_time = named and any(map(is_right, self.events(table, fault, so_far)))
        if self.options.misses and not (in_time and len(new) == 1):
            when = self.data.recipe.site.calendar.iso(fault.span.start)[:16]
            verdict = "wrong" if not named else "late" if not in_time else "not alone"
            print(
                self.data.name,
                when,
                *fault[:2],
                f"{fault.size:.0f}: {verdict};",
                *(f"{e.kind} {e.instrument}," for e in new),
            )
        return named, in_time, named and len(new) == 1
