"""Raw samples, which are never edited. Records and events can always be rebuilt from them."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.flags import RawStatus

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

# The standard deviation of 60 scans has a sampling error of 9%. More digits would be noise, which
# cannot be compressed, and would take two fifths of a compact backup.
_STD_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Samples:
    """One instrument's samples in one unit and of one length, in order of start, without repeats.

    The statistics of the scans are None when the source gave only means.
    """

    instrument: str
    unit: str
    seconds: int
    start: Ints
    mean: Floats  # NaN when the status says NO_READING
    status: Ints  # RawStatus bits
    minimum: Floats | None = None
    maximum: Floats | None = None
    std: Floats | None = None
    count: Floats | None = None
    # Only a restore needs these two, which `station.archive.revisions` explains.
    revision: Floats | None = None
    original: Floats | None = None
    is_corrected: Mask | None = None  # where a correction in the operator's log has changed them

    def __len__(self) -> int:
        return len(self.start)

    def __eq__(self, other: object) -> bool:
        """Compare bit for bit, so that NaN equals NaN."""
        return isinstance(other, Samples) and self._contents() == other._contents()

    def _contents(self) -> list[object]:
        return [v.tobytes() if isinstance(v, np.ndarray) else v for v in vars(self).values()]

    def select(self, which: Mask | slice) -> "Samples":
        arrays: dict[str, Any] = {
            field.name: value[which]
            for field in fields(self)
            if isinstance(value := getattr(self, field.name), np.ndarray)
        }
        return replace(self, **arrays)

    def marked(self, status: RawStatus) -> "Samples":
        """Return a copy in which every sample also has these status bits."""
        return replace(self, status=self.status | int(status))


def from_means(instrument: str, unit: str, seconds: int, start: Ints, mean: Floats) -> Samples:
    """Make samples from a source that has already averaged its scans."""
    status = np.where(np.isnan(mean), int(RawStatus.NO_READING), 0)
    return Samples(instrument, unit, seconds, start, mean, status)


def from_scans(
    instrument: str, unit: str, minute: Ints, value: Floats, scans_per_minute: float
) -> Samples:
    """Reduce scans, each labelled with the start of its minute, to 1-minute samples.

    A scan that gave no number is NaN. The standard deviation is the population's, rounded to four
    significant digits.
    """
    start, slot = np.unique(minute, return_inverse=True)
    valid = np.isfinite(value)
    slot, value = slot[valid], value[valid]
    count = np.bincount(slot, minlength=len(start)).astype(float)
    divisor = np.where(count > 0, count, np.nan)
    mean = np.bincount(slot, value, len(start)) / divisor
    variance = np.bincount(slot, (value - mean[slot]) ** 2, len(start)) / divisor
    std = _to_significant_digits(np.sqrt(variance), _STD_DIGITS)
    minimum, maximum = np.full((2, len(start)), np.nan)
    np.fmin.at(minimum, slot, value)
    np.fmax.at(maximum, slot, value)
    status = np.select(
        [count == 0, count < scans_per_minute / 2],
        [int(RawStatus.NO_READING), int(RawStatus.FEW_SCANS)],
    )
    return Samples(instrument, unit, 60, start, mean, status, minimum, maximum, std, count)


def _to_significant_digits(values: Floats, digits: int) -> Floats:
    """Round values that are not negative, to the float that is nearest to the decimal number."""
    leading = np.floor(np.log10(np.where(values > 0, values, 1)))
    last = np.clip(leading - (digits - 1), -22, 22).astype(np.int64)
    # Only 10 to the powers 0 to 22 is exact as a float.
    powers = np.array([float(10**n) for n in range(23)])
    up, down = powers[np.maximum(last, 0)], powers[np.maximum(-last, 0)]
    return np.asarray(np.rint(values * down / up) * up / down)
