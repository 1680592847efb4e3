"""Read Modbus devices, and ask each what it is and how it is set up."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

from station.driver import About, DriverError, Reading, TransientError

from .._transport.client import NoReply
from .._transport.questions import OptionalQuestions
from .advice import condition_warnings, looks_misread, misreading_advice, model_problem
from .client import READ_COILS, READ_DISCRETE_INPUTS, READ_HOLDING_REGISTERS, ModbusClient
from .modules import InputSetup, point_for_setup, setup_doubt
from .options import ModbusDevice, ModbusSettings
from .profile import ModuleRegisters, Profile, ProfileQuantity, StatusCondition
from .registers import (
    RegisterPoint,
    RegisterValues,
    group_into_blocks,
    points_of,
    profile_point,
    serial_points,
)

log = logging.getLogger(__name__)

# A model code is trusted for this long. Exchanging a sensor takes longer.
_IDENTITY_SECONDS = 10
# A fault that returns is cleared no more often than this, so that the log stays readable.
_CLEAR_SECONDS = 60
# No input module uses this register, so one that answers it fills unknown registers with zeros.
_UNUSED_REGISTER = 0x7000


class ModbusConnection:
    """The connection to all the devices on one link."""

    def __init__(self, settings: ModbusSettings) -> None:
        self._client = ModbusClient(settings)
        self._questions = OptionalQuestions(self._client.now)
        self._points: dict[str, tuple[ModbusDevice, dict[str, RegisterPoint]]] = {}
        self._cleared_at: dict[str, float] = {}
        self._first_ranges: dict[tuple[str, int], int] = {}  # by device and register

    def close(self) -> None:
        self._client.close()

    def read(self, device: ModbusDevice) -> dict[str, Reading]:
        # The values are read first, so that a dead device is not taken to ignore the questions.
        received = self._read_channels(device)
        identity, setups = self._identity(device), self._input_setups(device)
        readings: dict[str, Reading] = {}
        faults: set[StatusCondition] = set()
        for name, (point, words) in received.items():
            usable = _point_for_device(name, point, device, identity, setups.get(name))
            if isinstance(usable, DriverError):
                readings[name] = usable
            elif isinstance(words, DriverError):
                readings[name] = words
            else:
                failed = point.failed_conditions(words)
                readings[name] = _with_remedy(usable.reading(words), failed, device.settings)
                faults.update(failed)
        self._clear(faults, device)
        return readings

    def describe(self, device: ModbusDevice) -> About:
        notes, doubts, warnings = {}, [], []
        for name, (point, words) in self._read_channels(device).items():
            if isinstance(words, DriverError):
                continue
            failed = point.failed_conditions(words)
            if harmless := [each.otherwise for each in failed if each.harmless]:
                notes["status"] = ", and ".join(harmless)
            warnings += [f"the sensor reports {each.otherwise}" for each in failed if each.warns]
            if looks_misread(point, words, unit := device.units.get(name, "")):
                words = self._neighbours(point, device) | dict(words)
                if advice := misreading_advice(name, point, words, unit):
                    doubts.append(advice)
        for name, setup in self._input_setups(device).items():
            notes[f"range of {name}"] = str(setup)
            doubts += filter(None, [setup_doubt(name, device, setup)])
        about = About(notes=notes, doubts=doubts, warnings=list(dict.fromkeys(warnings)))
        profile = device.settings.profile
        return self._add_profile_details(about, profile, device) if profile else about

    def _add_profile_details(self, about: About, profile: Profile, device: ModbusDevice) -> About:
        """Add the model, the serial number, and the quantities that the profile reports."""
        notes, doubts, identity = {}, list(about.doubts), self._identity(device)
        if profile.identity_register is not None:
            notes["model code"] = str(identity[0]) if identity else "not reported"
        extras = {
            name: profile_point(profile, name)
            for name, quantity in profile.quantities.items()
            if quantity.is_reported and not _is_absent(quantity, identity)
        }
        values = dict(self._ask_numbers(extras, device))
        for name in extras:
            quantity, label = profile.quantities[name], name.replace("_", " ")
            if (value := values.get(name)) is None:
                notes[label] = "not reported"
            elif quantity.shown:
                notes[label] = f"{value:.5g} {quantity.unit or ''}".strip()
            if value is not None and quantity.expected not in (None, value):
                doubts.append(
                    f"its {label} is {value:g}, but the profile {profile.name} expects "
                    f"{quantity.expected:g}; check that the profile suits this device"
                )
        parts = {str(i): point for i, point in enumerate(serial_points(profile))}
        numbers, serials = dict(self._ask_numbers(parts, device)), {}
        if parts and len(numbers) == len(parts):
            digits = (f"{numbers[str(i)]:0{p.digits}.0f}" for i, p in enumerate(profile.serial))
            serials = dict.fromkeys(device.channels, "".join(digits))
        elif parts:
            notes["serial number"] = "not reported"
        warnings = [*about.warnings, *condition_warnings(values, profile, device)]
        return About(serials, notes=notes | dict(about.notes), doubts=doubts, warnings=warnings)

    def _points_of(self, device: ModbusDevice) -> dict[str, RegisterPoint]:
        if device.name not in self._points or self._points[device.name][0] is not device:
            self._points[device.name] = device, points_of(device)
        return self._points[device.name][1]

    def _read_channels(
        self, device: ModbusDevice
    ) -> dict[str, tuple[RegisterPoint, RegisterValues | DriverError]]:
        """Return each instrument's point, and its registers or the device's refusal."""
        settings, points = device.settings, self._points_of(device)
        received: dict[str, tuple[RegisterPoint, RegisterValues | DriverError]] = {}
        for block in group_into_blocks(points, settings.max_gap, settings.max_registers):
            words: RegisterValues | DriverError
            try:
                words = self._client.read(block.function, block.registers, settings)
            except NoReply as error:
                if settings.profile and settings.profile.address_hint:
                    raise NoReply(f"{error}; {settings.profile.address_hint}") from None
                raise
            received |= {name: (point, words) for name, point in block.points.items()}
        return received

    def _clear(self, faults: set[StatusCondition], device: ModbusDevice) -> None:
        """Clear the status bits that would otherwise stay set."""
        settings, now = device.settings, self._client.now()
        for address in sorted({a for each in faults if (a := each.cleared_by_input) is not None}):
            with suppress(TransientError):  # if this fails, the next scan tries again
                self._client.read(READ_DISCRETE_INPUTS, range(address, address + 1), settings)
        is_due = now >= self._cleared_at.get(device.name, -math.inf) + _CLEAR_SECONDS
        for fault in faults if settings.clear_faults and is_due else ():
            if fault.cleared_by_coil is not None:
                self._cleared_at[device.name] = now
                log.warning(
                    "logger %s: writing coil %d to clear %s",
                    device.name,
                    fault.cleared_by_coil,
                    fault.otherwise,
                )
                self._client.set_coil(fault.cleared_by_coil, settings)

    # The requests below are optional. A device that refuses or ignores them is still read.

    def _ask(
        self,
        device: ModbusDevice,
        function: int,
        span: range,
        *,
        keep_for: float = 0,
        is_vital: bool = True,
    ) -> dict[int, int] | None:
        settings, point = device.settings, next(iter(self._points_of(device).values()))
        known = point.quantity.function, point.span
        if settings.profile and settings.profile.module:  # every module has two inputs
            first = next(iter(settings.profile.quantities.values())).address
            known = point.quantity.function, range(first, first + 2)

        def query() -> dict[int, int] | None:
            reply = self._client.read(function, span, settings, known)
            return None if isinstance(reply, DriverError) else reply

        return self._questions.ask((device.name, function, span), query, keep_for, is_vital)

    def _ask_one(self, device: ModbusDevice, function: int, address: int | None) -> int | None:
        if address is None:
            return None
        return (self._ask(device, function, range(address, address + 1)) or {}).get(address)

    def _ask_numbers(
        self, points: Mapping[str, RegisterPoint], device: ModbusDevice
    ) -> Iterator[tuple[str, float]]:
        """Yield the name and the value of each point that has a valid one."""
        settings = device.settings
        for block in group_into_blocks(points, settings.max_gap, settings.max_registers):
            if words := self._ask(device, block.function, block.registers, is_vital=False):
                for name, point in block.points.items():
                    if isinstance(value := point.reading(words), float) and not math.isnan(value):
                        yield name, value

    def _neighbours(self, point: RegisterPoint, device: ModbusDevice) -> dict[int, int]:
        """Read the two values that each overlap a point's by one register."""
        words: dict[int, int] = {}
        for first in (point.quantity.address - 1, point.quantity.address + 1):
            span = range(first, first + 2)
            words |= self._ask(device, point.quantity.function, span, is_vital=False) or {}
        return words

    def _identity(self, device: ModbusDevice) -> tuple[int, int] | None:
        """Return the device's model code and the version of its register map, if it gives them."""
        profile = device.settings.profile
        if profile is None or (first := profile.identity_register) is None:
            return None
        span = range(first, first + 2)
        words = self._ask(device, profile.function, span, keep_for=_IDENTITY_SECONDS)
        return (words[first], words[first + 1]) if words else None

    def _input_setups(self, device: ModbusDevice) -> dict[str, InputSetup]:
        """Return how an input module says that each instrument's input is set up."""
        profile = device.settings.profile
        inputs = {name: c.index for name, c in device.channels.items() if c.index is not None}
        if profile is None or (module := profile.module) is None or not inputs:
            return {}
        first = module.ranges_register
        span = range(first + min(inputs.values()), first + max(inputs.values()) + 1)
        codes = self._ask(device, READ_HOLDING_REGISTERS, span) or {}
        if not any(codes.values()):  # the module may have one range for all its inputs
            shared = self._ask_one(device, READ_HOLDING_REGISTERS, module.shared_range_register)
            codes = codes if shared is None else dict.fromkeys(span, shared)
        if codes and not any(codes.values()) and not self._zero_is_a_range(module, device):
            codes = {}
        coil = self._ask_one(device, READ_COILS, module.engineering_coil)
        mask = codes and self._ask_one(device, READ_HOLDING_REGISTERS, module.enabled_register)
        changed = {
            register
            for register, code in codes.items()
            if self._first_ranges.setdefault((device.name, register), code) != code
        }
        return {
            name: InputSetup(
                codes.get(first + index),
                None if coil is None else bool(coil),
                bool(mask >> index & 1) if mask else None,
                first + index in changed,
            )
            for name, index in inputs.items()
        }

    def _zero_is_a_range(self, module: ModuleRegisters, device: ModbusDevice) -> bool:
        """Return whether range code 0 means ±15 mV, and not a register that the module lacks."""
        if self._ask_one(device, READ_HOLDING_REGISTERS, module.model_register):
            return True
        span = range(_UNUSED_REGISTER, _UNUSED_REGISTER + 1)
        return not self._ask(
            device, READ_HOLDING_REGISTERS, span, keep_for=math.inf, is_vital=False
        )


def _is_absent(quantity: ProfileQuantity, identity: tuple[int, int] | None) -> bool:
    return identity is not None and identity[1] in quantity.absent_in


def _point_for_device(
    name: str,
    point: RegisterPoint,
    device: ModbusDevice,
    identity: tuple[int, int] | None,
    setup: InputSetup | None,
) -> RegisterPoint | DriverError:
    """Return an instrument's point, or how the device contradicts the station file."""
    profile = device.settings.profile
    if _is_absent(point.quantity, identity):
        return DriverError(f"this version of the sensor does not measure {name}; remove it")
    problem = profile and identity and model_problem(name, identity[0], profile, device)
    if problem and point.quantity.checked:
        return DriverError(problem)
    if setup is None:
        return point
    return point_for_setup(name, point, device, setup)


def _with_remedy(
    reading: Reading, failed: list[StatusCondition], settings: ModbusSettings
) -> Reading:
    """Add how to clear a fault that stays set."""
    coils = [each.cleared_by_coil for each in failed if each.cleared_by_coil is not None]
    if not coils or not isinstance(reading, DriverError):
        return reading
    if settings.clear_faults:
        return DriverError(f"{reading}; it is being cleared, and needs repair if it returns")
    return DriverError(
        f"{reading}; this stays set until 1 is written to coil {coils[0]}, which the station does "
        f"if you set clear_faults = true for this logger"
    )
