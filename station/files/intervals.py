"""From a file's stamps to the intervals that its rows cover."""

import numpy as np

from station.files.options import is_valid_interval
from station.files.rows import FileError
from station.periods import MINUTE
from station.samples import Floats, Ints

# Loggers and spreadsheets stamp a whole minute up to this many seconds off.
JITTER_SECONDS = 2
# This many equal longer steps in a row are another interval, not chance gaps.
_RUN = 12


def whole_seconds(stamps: Floats) -> Ints:
    """The stamps, moved onto whole minutes if nearly all are within the jitter of one."""
    minutes = np.round(stamps / MINUTE) * MINUTE
    near = np.abs(stamps - minutes) <= JITTER_SECONDS
    return np.where(near & (near.mean() > 0.9), minutes, np.round(stamps)).astype(np.int64)


def find_interval(stamps: Ints, lines: Ints) -> int:
    """The commonest step between sorted, distinct stamps, if the file keeps to it."""
    remedy = "give the length of a row with --interval, such as --interval 1min"
    if len(stamps) < 2:
        raise FileError(f"one row does not show how long a time it covers; {remedy}")
    steps = np.diff(stamps)
    lengths, counts = np.unique(steps, return_counts=True)
    seconds = int(lengths[counts.argmax()])
    if not is_valid_interval(seconds):
        raise FileError(
            f"rows are {seconds} s apart, which does not divide an hour into whole minutes; "
            f"if rows are missing, {remedy}"
        )
    run_starts = np.flatnonzero(np.diff(steps, prepend=0))
    run_lengths = np.diff(run_starts, append=len(steps))
    for index in run_starts[run_lengths >= _RUN]:
        if steps[index] != seconds and is_valid_interval(int(steps[index])):
            raise FileError(
                f"line {lines[index]}: rows are {steps[index]} s apart here and {seconds} s "
                f"elsewhere. Split the file where its interval changes; or, if rows are missing, "
                f"{remedy}"
            )
    return seconds
