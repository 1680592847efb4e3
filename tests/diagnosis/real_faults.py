"""Score events against the labelled faults of real stations. The benchmark uses this too."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from station.diagnosis.concerns import listed
from station.events import Event, FaultFamily, Kind
from station.periods import HOUR
from tests.diagnosis import measured

# Each continuous run: its name in faults.csv, and how to read it.
RUNS = {
    "2015": ("lyngby", partial(measured.lyngby, "2015_*")),
    "2017": ("lyngby", partial(measured.lyngby, "2017_*")),
    "2024": ("lyngby", partial(measured.lyngby, "2024_0*")),
    "winter": ("lyngby", partial(measured.lyngby, "202[45]_[01][12]")),
    "2025": ("lyngby", partial(measured.lyngby, "2025_03")),
    "nine": ("nine_radiometers", lambda **_: measured.nine_radiometers()),
    "sonda": ("sonda", lambda **_: measured.sonda("0[123]")),
}
# The kinds of event that name each label.
NAMED_BY = {
    "dew": [Kind.DEW_FROST],
    "frost_snow": [Kind.DEW_FROST],
    "rain_on_optics": [Kind.DEW_FROST],
    "obstruction": [Kind.OBSTRUCTION],
    "small_gain": [Kind.READS_LOW, Kind.READS_HIGH],
    "offset": [Kind.NIGHT_OFFSET],
    "dead": [Kind.DEAD],
    "disconnected": [Kind.DEAD],
    "dropout": [Kind.ERRATIC, Kind.DEAD],
    "wild_signal": [Kind.ERRATIC],
    "shade_off": [Kind.SHADE_OFF],
    "tracker_off": [Kind.TRACKER_OFF],
    "lean_or_similar": [Kind.OUT_OF_LEVEL],
}


class Label(NamedTuple):
    start: int
    end: int
    fault: str
    instruments: frozenset[str]
    labelled_by: str
    percent_of_day: float

    @property
    def is_gross(self):
        """Whether a person labelled it, and it is more than a few percent of gain."""
        return self.labelled_by != "model" and self.fault != "small_gain"

    @property
    def is_costly_dew(self):
        return self.fault in ("dew", "frost_snow") and self.percent_of_day >= 1

    def overlaps(self, event):
        return event.start < self.end + HOUR / 2 and (event.end or math.inf) > self.start - HOUR / 2

    def is_named_by(self, event):
        """The kind must be right, and the event must not clear the labelled instruments."""
        names = {*listed(event.evidence)} or {event.instrument} - {""} or self.instruments
        return (
            self.overlaps(event) and event.kind in NAMED_BY[self.fault] and names & self.instruments
        )


def labels_of(dataset, data):
    rows = pd.read_csv(*measured.files("../field/faults.csv"))
    labels = [
        Label(
            *(int(pd.Timestamp(time).timestamp()) for time in (row.start, row.end)),
            row.fault,
            frozenset(row.instrument.lower().split(";")),
            row.labelled_by,
            row.percent_of_day,
        )
        for row in rows[rows.dataset == dataset].itertuples()
    ]
    return [
        each
        for each in labels
        if each.end > data.table.index[0] and each.start < data.table.index[-1]
    ]


@dataclass
class Score:
    named: list[Label]
    missed: list[Label]
    wrong: list[Event]  # during a labelled fault, but of another kind or instrument
    repeated: list[Event]  # a further event of one instrument for a fault that is already named
    unlabelled: list[Event]

    def count(self, test):
        """Return how many of the labels that pass a test are named, and how many there are."""
        named = sum(map(test, self.named))
        return named, named + sum(map(test, self.missed))

    @property
    def gross(self):
        return self.count(lambda label: label.is_gross)

    @property
    def costly_dew(self):
        return self.count(lambda label: label.is_costly_dew)

    @property
    def all(self):
        return self.count(lambda _: True)


def score(labels, events):
    result, taken = Score([], [], [], [], []), set()
    for event in (event for event in events if event.kind.spec.family is not FaultFamily.GAP):
        own = {(label, event.instrument) for label in labels if label.is_named_by(event)}
        if own and own <= taken:
            result.repeated.append(event)
        elif not own:
            # Other faults can happen during a small gain error that lasts for months.
            is_wrong = any(each.overlaps(event) and each.fault != "small_gain" for each in labels)
            (result.wrong if is_wrong else result.unlabelled).append(event)
        taken |= own
    for label in labels:
        (result.named if any(label is each for each, _ in taken) else result.missed).append(label)
    return result
