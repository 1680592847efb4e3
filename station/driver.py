"""The contract between the station and a driver. A driver imports nothing else of the station.

A package offers a `Driver` under the entry point group `station.drivers`. The station does the
timing, averaging, calibration, logging and retrying; the driver turns bytes into numbers.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, Protocol, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator


class DriverError(Exception):
    """No reading could be had. Say why, in an operator's words."""


class Options(BaseModel):
    """A table of the station file. It is frozen, and refuses keys that it does not declare."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: object, info: ValidationInfo) -> object:
        if (
            isinstance(value, bool)
            and cls.model_fields[str(info.field_name)].annotation is not bool
        ):
            raise ValueError("expected a value, not true or false")
        return value


class Settings(Options):
    """The keys of every logger. A driver adds its own in a subclass."""

    link: str = Field(min_length=1)  # loggers with the same link share one connection
    scan_seconds: float = Field(default=1, ge=0.05, le=60)
    timeout_seconds: float = Field(default=0.5, gt=0, le=30)


S = TypeVar("S", bound=Settings)
C = TypeVar("C", bound=Options)

# A number in the instrument's unit. NaN, or an error, means that this one channel has none.
Reading = float | DriverError


@dataclass(frozen=True)
class Device(Generic[S, C]):
    """One logger, with the channel of each instrument that is wired to it."""

    name: str
    settings: S
    channels: Mapping[str, C]


class Connection(Protocol[S, C]):
    """An open link, used by one thread. After any exception it is closed and opened anew."""

    def read(self, device: Device[S, C]) -> Mapping[str, Reading]:
        """Scan every channel once, or raise DriverError. Never return a doubtful number."""

    def close(self) -> None: ...


# What each instrument gives at this moment, in its own unit.
Signals = Callable[[], Mapping[str, float]]


@dataclass(frozen=True)
class Driver(Generic[S, C]):
    settings: type[S]  # validates a `[loggers.NAME]` table
    channel: type[C]  # validates an instrument's `channel`
    connect: Callable[[S], Connection[S, C]]
    # Optional: raise ValueError if the devices of one link contradict each other.
    check: Callable[[Sequence[Device[S, C]]], None] | None = None
    # Optional: serve the devices of one link, and yield the link that reaches them. The flag
    # asks for the configured link itself, where that can be had on this machine.
    simulate: (
        Callable[[Sequence[Device[S, C]], Signals, bool], AbstractContextManager[str]] | None
    ) = None


AnyDriver = Driver[Any, Any]
AnyDevice = Device[Any, Any]


def installed_drivers() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="station.drivers")}
