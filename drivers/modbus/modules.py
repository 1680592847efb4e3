"""Compare the range and the data format that an input module reports with the station file."""

import math
from dataclasses import replace
from typing import NamedTuple

from station.driver import DriverError

from .._transport.options import VOLTS_PER_UNIT
from .._transport.ranges import CURRENT_AND_THERMOCOUPLE_CODES, RANGES, InputRange
from .options import ModbusChannel, ModbusDevice
from .registers import RegisterPoint

# A `full_scale` this close to the range is taken as a correction of the module's gain. No two
# ranges are closer than a factor of 1.5.
_GAIN_TOLERANCE = 0.05
_HEXADECIMAL_FULL_SCALE, _UNSIGNED_FULL_SCALE = 32767, 65535


class InputSetup(NamedTuple):
    """What a module says about one input. None stands for a question that it did not answer."""

    range_code: int | None = None
    is_engineering: bool | None = None
    is_enabled: bool | None = None
    has_changed_range: bool = False  # since this connection first read it

    @property
    def range(self) -> InputRange | None:
        return None if self.range_code is None else RANGES.get(self.range_code)

    def __str__(self) -> str:
        code = self.range_code
        text = "not reported" if code is None else str(self.range or f"code {code:02X}")
        formats = {None: "", True: " in engineering format", False: " in hexadecimal format"}
        return text + formats[self.is_engineering]


def point_for_setup(
    name: str, point: RegisterPoint, device: ModbusDevice, setup: InputSetup
) -> RegisterPoint | DriverError:
    """Return the point that reads an input as it is set up, or the reason why none can."""
    channel, unit = device.channels[name], device.units.get(name, "")
    if setup.is_enabled is False:
        return DriverError(f"the input of {name} is disabled in the module; enable it there")
    problem = _format_problem(channel, unit, setup) or _range_problem(channel, unit, setup)
    if not problem and setup.has_changed_range:  # no divider explains that
        problem = _full_scale_problem(channel, unit, setup)
    if problem:
        return DriverError(f"{name} {problem}")
    if setup.range and not setup.range.is_bipolar and channel.full_scale and _is_plain(channel):
        scale = channel.full_scale / _UNSIGNED_FULL_SCALE
        quantity = point.quantity.model_copy(update={"scale": scale, "offset": 0})
        return replace(point, quantity=quantity)
    return point


def setup_doubt(name: str, device: ModbusDevice, setup: InputSetup) -> str | None:
    """Return what to report about an input whose range is not its `full_scale`.

    A divider or an amplifier may explain that, so the input is read all the same. A wrong factor
    can be corrected later, but a minute that was not read is lost.
    """
    problem = _full_scale_problem(device.channels[name], device.units.get(name, ""), setup)
    return problem and f"{name} {problem}"


def _is_plain(channel: ModbusChannel) -> bool:
    """Return whether a channel leaves the meaning of the module's numbers to the profile."""
    return not channel.model_fields_set & {"scale", "offset"}


def _format_problem(channel: ModbusChannel, unit: str, setup: InputSetup) -> str | None:
    has_scale = "scale" in channel.model_fields_set
    if setup.is_engineering and not has_scale:
        return (
            "has a full_scale, which needs the hexadecimal format, but the module is set to the "
            "engineering format; change the module's format, or replace full_scale with scale"
        )
    if not has_scale or setup.is_engineering is None or unit not in VOLTS_PER_UNIT:
        return None
    if setup.range is None:
        return None
    # Any other scale may stand for a voltage divider, so only the other format's scale is refused.
    step = setup.range.volts / VOLTS_PER_UNIT[unit] / _HEXADECIMAL_FULL_SCALE
    suits_hexadecimal = math.isclose(channel.scale, step, rel_tol=_GAIN_TOLERANCE)
    exponent = math.log10(abs(channel.scale))
    suits_engineering = math.isclose(exponent, round(exponent), abs_tol=1e-9)
    if setup.is_engineering and suits_hexadecimal:
        return (
            "has the scale of the hexadecimal format, but the module is set to the engineering "
            "format; change the module's format"
        )
    if not setup.is_engineering and suits_engineering:
        return (
            "has the scale of the engineering format, but the module is set to the hexadecimal "
            "format; replace scale with full_scale"
        )
    return None


def _range_problem(channel: ModbusChannel, unit: str, setup: InputSetup) -> str | None:
    reported = setup.range
    if channel.range:
        if reported is None or reported.name == channel.range:
            return None
        return f"has the range {channel.range}, but the module reports {reported}; correct it"
    if _states_range(channel, unit) and setup.range_code in CURRENT_AND_THERMOCOUPLE_CODES:
        return (
            f"is a voltage, but its input is set to range {setup.range_code:02X}, which is for a "
            f"current or a thermocouple; change the module's range"
        )
    return None


def _states_range(channel: ModbusChannel, unit: str) -> bool:
    """Return whether `full_scale` is all that says which range the input must have."""
    is_overridden = channel.range or "scale" in channel.model_fields_set
    return unit in VOLTS_PER_UNIT and bool(channel.full_scale) and not is_overridden


def _full_scale_problem(channel: ModbusChannel, unit: str, setup: InputSetup) -> str | None:
    reported = setup.range
    if reported is None or not channel.full_scale or not _states_range(channel, unit):
        return None
    if not (reported.is_bipolar or _is_plain(channel)):
        return None
    top = reported.volts / VOLTS_PER_UNIT[unit]
    if math.isclose(channel.full_scale, top, rel_tol=_GAIN_TOLERANCE):
        return None
    return (
        f"has a full_scale of {channel.full_scale:g} {unit}, but the module reports the range "
        f"{reported}; set full_scale = {top:g}, or, if a divider or an amplifier makes the "
        f'difference, add range = "{reported.name}" to the channel'
    )
