"""Lossless compression of a day of raw rows, for compact backups.

A general compressor gains little on 64-bit floats, because their low bits look random. A logger's
readings have far fewer bits: they are multiples of its resolution, or 32-bit floats. Each column is
therefore stored as small integers from which a model predicts it, and as the difference between the
bits of each value and those of its prediction. That difference makes every model exact, so the
choice of model affects only the size.

Stored backups depend on these models. Add new ones, but never change one. They use only operations
that IEEE 754 defines exactly, so that every computer predicts the same bits.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np

from station.samples import Floats, Ints

_MAX_DECIMALS = 9
# The sum of a minute's 32-bit floats nearly always fits in 36 of a float's 52 fraction bits.
_SUM_SPARE_BITS = 16
_STATISTICS = ("mean", "minimum", "maximum", "std")
# How many standard deviations the extremes of 60 noisy scans usually lie from their mean.
_EXTREMES = {"minimum": -2.25, "maximum": 2.25}
# The powers of ten that are exact as floats, and how many numbers of four digits lie between two.
_MAX_POWER, _PER_DECADE = 22, 9000
_POWERS = np.array([float(10**n) for n in range(_MAX_POWER + 1)])


class _Model(IntEnum):
    FLOAT64 = 0
    FLOAT32 = 1
    MULTIPLE = 2  # a whole number of steps
    MEAN_OF_MULTIPLES = 3
    STD_OF_MULTIPLES = 4
    MEAN_OF_FLOAT32 = 5
    FOUR_DIGITS = 6  # the position among all numbers that have four significant digits


class _Base(IntEnum):
    """What is subtracted from a model's integers, to make them small."""

    NOTHING = 0
    PREVIOUS = 1
    USUAL_EXTREME = 2  # the integer of the value that the mean and the deviation suggest


def encode(columns: Mapping[str, Floats]) -> bytes:
    """Compress columns of `raw_rows`, by name. NaN stands for NULL."""
    header, planes = [], []
    for name, values in columns.items():
        present = ~np.isnan(values)
        counts, known = _counts(columns, name, present), values[present]
        with np.errstate(all="ignore"):  # a model that overflows is merely a poor one
            usual = _usual_extremes(columns, name, present)
            model, steps, base, integers, error = min(
                _fits(name, known, counts, usual, _resolutions(columns, name)),
                key=lambda fit: _bits(fit[3]) + _bits(fit[4]),
            )
        parts = [_byte_planes(integers), _byte_planes(error)]
        header.append([name, model, steps, base, *map(len, parts)])
        planes += [np.packbits(present).tobytes(), *parts[0], *parts[1]]
    rows = len(next(iter(columns.values())))
    # Each byte plane has its own statistics, and so gets its own Huffman code.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    blocks = [json.dumps([rows, header], separators=(",", ":")).encode() + b"\n", *planes]
    packed = [packer.compress(block) + packer.flush(zlib.Z_BLOCK) for block in blocks]
    return b"".join(packed) + packer.flush()


def decode(data: bytes) -> dict[str, Floats]:
    """Return the columns that `encode` was given, to the last bit."""
    first_line, _, body = zlib.decompress(data).partition(b"\n")
    rows, header = json.loads(first_line)
    rest, stored = np.frombuffer(body, np.uint8), {}
    for name, model, steps, base, *widths in header:
        mask, rest = np.split(rest, [(rows + 7) // 8])
        present, parts = np.unpackbits(mask, count=rows).astype(bool), []
        for width in widths:
            planes, rest = np.split(rest, [width * int(present.sum())])
            parts.append(_from_byte_planes(planes.reshape(width, int(present.sum()))))
        stored[name] = _Model(model), steps, _Base(base), present, parts
    columns: dict[str, Floats] = {}
    # The statistics need the counts, and the extremes also need the other statistics.
    for name in sorted(
        stored, key=lambda n: (n.startswith(_STATISTICS), n.startswith((*_EXTREMES,)))
    ):
        model, steps, base, present, (integers, error) = stored[name]
        with np.errstate(all="ignore"):
            if base is _Base.PREVIOUS:
                integers = integers.cumsum()
            elif base is _Base.USUAL_EXTREME:
                integers += _reading_integers(model, _usual_extremes(columns, name, present), steps)
            predicted = _predict(model, integers, steps, _counts(columns, name, present))
        columns[name] = np.full(rows, np.nan)
        columns[name][present] = (predicted.view(np.int64) + error).view(np.float64)
    return {name: columns[name] for name in stored}


def _counts(columns: Mapping[str, Floats], name: str, present: np.ndarray) -> Floats:
    """Return the number of scans behind each value of a statistic, or 1 where none is stored."""
    field, _, signal = name.partition("_")
    counts = columns.get(f"count_{signal}") if field in _STATISTICS else None
    return np.fmax(counts[present], 1) if counts is not None else np.ones(int(present.sum()))


def _usual_extremes(columns: Mapping[str, Floats], name: str, present: np.ndarray) -> Floats:
    """Return where each minimum or maximum is expected, or 0 where nothing is known."""
    field, _, signal = name.partition("_")
    mean, std = columns.get(f"mean_{signal}"), columns.get(f"std_{signal}")
    if field not in _EXTREMES or mean is None or std is None:
        return np.zeros(int(present.sum()))
    usual = mean[present] + _EXTREMES[field] * std[present]
    return np.where(np.isfinite(usual), usual, 0.0)


def _reading_integers(model: _Model, values: Floats, steps: float) -> Ints:
    """Return the integers of single readings, in the model FLOAT32 or MULTIPLE."""
    if model is _Model.FLOAT32:
        return values.astype(np.float32).view(np.int32).astype(np.int64)
    # Computers differ in the integer that they make of a float which is too large.
    return np.clip(np.round(values * steps), -(2.0**62), 2.0**62).astype(np.int64)


def _resolutions(columns: Mapping[str, Floats], name: str) -> list[float]:
    """Guess how many steps of the logger make one unit, from single readings if there are any."""
    field, _, signal = name.partition("_")
    extremes = [columns.get(f"{each}_{signal}") for each in ("minimum", "maximum")]
    readings = [each for each in extremes if each is not None and field in _STATISTICS]
    values = np.unique(np.concatenate(readings or [columns[name]]))
    values = values[np.isfinite(values)]
    for decimals in range(_MAX_DECIMALS + 1):
        if np.allclose(values.round(decimals), values, rtol=1e-13, atol=0):
            return [10.0**decimals]
    if len(values) < 2:
        return []
    # The smallest difference is one step. The largest value then gives the step precisely.
    largest = np.abs(values).max()
    steps = float(np.round(largest / np.diff(values).min()) / largest)
    return [steps] if np.isfinite(steps) else []


def _fits(
    name: str, values: Floats, counts: Floats, usual: Floats, resolutions: list[float]
) -> Iterator[tuple[_Model, float, _Base, Ints, Ints]]:
    """Yield each model, its steps in a unit, its base, the integers less that, and the errors."""
    field = name.partition("_")[0]
    candidates: list[tuple[_Model, float, np.ndarray]] = [
        (_Model.FLOAT64, 0.0, values.view(np.int64)),
        (_Model.FLOAT32, 0.0, _reading_integers(_Model.FLOAT32, values, 0.0)),
    ]
    if field == "mean":
        sums = (values * counts).view(np.int64) + (1 << _SUM_SPARE_BITS - 1) >> _SUM_SPARE_BITS
        candidates.append((_Model.MEAN_OF_FLOAT32, 0.0, sums))
    elif field == "std":
        last = np.clip(np.floor(np.log10(np.abs(values))) - 3, -_MAX_POWER, _MAX_POWER)
        positions = (last + _MAX_POWER) * _PER_DECADE + np.round(values / 10**last)
        candidates.append((_Model.FOUR_DIGITS, 0.0, positions))
    for steps in resolutions:
        candidates.append(
            (_Model.MULTIPLE, steps, _reading_integers(_Model.MULTIPLE, values, steps))
        )
        if field == "mean":
            candidates.append((_Model.MEAN_OF_MULTIPLES, steps, np.round(values * steps * counts)))
        elif field == "std":
            squares = np.round((values * steps * counts) ** 2)
            candidates.append((_Model.STD_OF_MULTIPLES, steps, squares))
    for model, steps, numbers in candidates:
        integers = numbers.astype(np.int64)
        error = values.view(np.int64) - _predict(model, integers, steps, counts).view(np.int64)
        yield model, steps, _Base.NOTHING, integers, error
        yield model, steps, _Base.PREVIOUS, np.diff(integers, prepend=0), error
        if field in _EXTREMES and model in (_Model.FLOAT32, _Model.MULTIPLE):
            rest = integers - _reading_integers(model, usual, steps)
            yield model, steps, _Base.USUAL_EXTREME, rest, error


def _predict(model: _Model, integers: Ints, steps: float, counts: Floats) -> Floats:
    match model:
        case _Model.FLOAT64:
            predicted = integers.view(np.float64)
        case _Model.FLOAT32:
            predicted = integers.astype(np.int32).view(np.float32).astype(np.float64)
        case _Model.MULTIPLE:
            predicted = integers / steps
        case _Model.MEAN_OF_MULTIPLES:
            predicted = integers / steps / counts
        case _Model.STD_OF_MULTIPLES:
            predicted = np.sqrt(integers) / steps / counts
        case _Model.MEAN_OF_FLOAT32:
            predicted = (integers << _SUM_SPARE_BITS).view(np.float64) / counts
        case _Model.FOUR_DIGITS:
            decade = np.clip((integers - 1000) // _PER_DECADE, 0, 2 * _MAX_POWER)
            digits, last = integers - decade * _PER_DECADE, decade - _MAX_POWER
            predicted = digits * _POWERS[np.maximum(last, 0)] / _POWERS[np.maximum(-last, 0)]
    return np.where(np.isnan(predicted), 0.0, predicted)  # the bits of NaN differ between computers


def _bits(integers: Ints) -> float:
    """Estimate the bits that integers take once they are compressed."""
    return float(np.log2(1 + 2 * np.abs(integers.astype(float))).sum())


def _byte_planes(integers: Ints) -> list[bytes]:
    """Split integers into their lowest bytes, their next bytes, and so on while any is not 0."""
    unsigned = ((integers << 1) ^ (integers >> 63)).view(np.uint64)  # zigzag: 0, -1, 1, -2 ...
    width = (int(unsigned.max(initial=0)).bit_length() + 7) // 8
    planes = unsigned.astype("<u8").view(np.uint8).reshape(-1, 8).T
    return [plane.tobytes() for plane in planes[:width]]


def _from_byte_planes(planes: np.ndarray) -> Ints:
    whole = np.zeros((planes.shape[1], 8), np.uint8)
    whole[:, : len(planes)] = planes.T
    unsigned = whole.view("<u8").ravel()
    return np.asarray((unsigned >> 1).astype(np.int64) ^ -(unsigned & 1).astype(np.int64))
