"""Helpers for arrays in which NaN marks a missing value."""

import base64
import io
import zlib
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from numpy.lib import format as npy
from pydantic import PlainSerializer, PlainValidator

from station.samples import Floats, Ints, Mask

_NPY_PREFIX_BYTES = 10  # the last two give the length of the header that follows


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Return the start and the exclusive end of each run of true values."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def clusters(mask: Mask, pause: int) -> list[Ints]:
    """Group the indices of the true values. A step of more than `pause` begins a new group."""
    where = mask.nonzero()[0]
    breaks = (where[1:] - where[:-1] > pause).nonzero()[0] + 1
    return [where[a:b] for a, b in pairwise([0, *breaks.tolist(), len(where)]) if b > a]


def previous(values: Floats) -> Floats:
    """Return each value's predecessor. The first value stands in for its own."""
    return np.concatenate([values[:1], values[:-1]])


def lasting(mask: Mask, length: int) -> Mask:
    """Keep only the runs of true values that are at least so long."""
    kept = np.zeros_like(mask)
    for first, end in runs(mask):
        if end - first >= length:
            kept[first:end] = True
    return kept


def widened(mask: Mask, reach: int) -> Mask:
    """Mark the values that lie within `reach` of a true one."""
    total, index = np.r_[0, mask.cumsum()], np.arange(len(mask))
    return np.asarray(
        total[np.minimum(index + reach + 1, len(mask))] > total[np.maximum(index - reach, 0)]
    )


def median(values: Floats) -> Floats:
    """Return the median along the last axis, ignoring NaN.

    `numpy.nanmedian` is slower, and warns where all values are NaN.
    """
    ordered = np.sort(values).reshape(-1, values.shape[-1])
    count, row = np.add.reduce(np.isfinite(ordered), axis=1), np.arange(len(ordered))
    middle = (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2
    return np.asarray(middle.reshape(values.shape[:-1]))


def filled(values: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """Replace NaN with `otherwise`."""
    return np.where(np.isnan(values), otherwise, values)


def positive(values: Floats) -> Floats:
    """Replace zero and negative values with NaN, for use in a division or a logarithm."""
    return np.where(values > 0, values, np.nan)


def _packed(array: Floats) -> str:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()


def _unpacked(value: Any) -> Any:
    if isinstance(value, str):
        stored = zlib.decompress(base64.b64decode(value))
        end = _NPY_PREFIX_BYTES + int.from_bytes(
            stored[npy.MAGIC_LEN : _NPY_PREFIX_BYTES], "little"
        )
        shape, is_fortran, kind = _npy_header(stored[:end])
        cells = np.frombuffer(stored, kind, offset=end).copy()
        return cells.reshape(shape, order="F" if is_fortran else "C")
    return value


@lru_cache
def _npy_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Parse a header once. It takes most of `numpy.load`'s time, and is the same each day."""
    file = io.BytesIO(header)
    npy.read_magic(file)
    return npy.read_array_header_1_0(file)


# The type of a pydantic field whose array is written to JSON and read back without loss.
StoredArray = Annotated[Floats, PlainValidator(_unpacked), PlainSerializer(_packed)]
