"""Numbers to and from registers, and grouping registers into requests. No I/O."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.modbus.options import ModbusChannel

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_FLOAT32_MAX = 3.4e38

# A saturated converter, and a Campbell logger's NAN, come as an integer at the end of its range.
# Zero is an ordinary unsigned value.
_NO_READING = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (2**16 - 1,),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (2**32 - 1,),
    "float32": (),
}


def _reorder(data: bytes, word_order: str) -> bytes:
    """Between the order on the wire and most significant first; each order is its own inverse."""
    if len(data) == 2:
        return data[::-1] if word_order in ("BADC", "DCBA") else data
    return bytes(data["ABCD".index(letter)] for letter in word_order)


def decode(channel: ModbusChannel, registers: Sequence[int]) -> float:
    """The channel's value, or NaN where the device marks it as missing or over range."""
    data = _reorder(struct.pack(f">{len(registers)}H", *registers), channel.word_order)
    (number,) = struct.unpack(_FORMATS[channel.type], data)
    if not math.isfinite(number) or number in _NO_READING[channel.type]:
        return math.nan
    return float(number * channel.scale + channel.offset)


def encode(channel: ModbusChannel, value: float) -> list[int]:
    """The registers of a device that measures `value`. What does not fit becomes no reading."""
    number = (value - channel.offset) / channel.scale
    if channel.type == "float32":
        number = number if abs(number) < _FLOAT32_MAX else math.nan
    else:
        marks = _NO_READING[channel.type]
        lowest, highest = min(0, *marks), max(marks)
        fits = math.isfinite(number) and lowest <= round(number) <= highest
        number = round(number) if fits else highest
    data = _reorder(struct.pack(_FORMATS[channel.type], number), channel.word_order)
    return list(struct.unpack(f">{len(data) // 2}H", data))


@dataclass
class Request:
    function: int
    address: int
    count: int
    channels: dict[str, ModbusChannel]


def plan(channels: Mapping[str, ModbusChannel], max_gap: int, max_registers: int) -> list[Request]:
    """Requests that cover the channels, neighbours together and no value split between two."""
    requests: list[Request] = []
    for name, channel in sorted(channels.items(), key=lambda c: (c[1].function, c[1].address)):
        last = requests[-1] if requests else None
        if (
            last is None
            or last.function != channel.function
            or channel.address > last.address + last.count + max_gap
            or channel.registers.stop - last.address > max_registers
        ):
            last = Request(channel.function, channel.address, 0, {})
            requests.append(last)
        last.count = channel.registers.stop - last.address
        last.channels[name] = channel
    return requests
