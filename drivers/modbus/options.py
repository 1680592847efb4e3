"""The Modbus keys of the station file."""

from collections.abc import Sequence
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from station.driver import Device, Options, Settings

_LINE_KEYS = ("baudrate", "parity", "stopbits")


class ModbusSettings(Settings):
    device_id: int = Field(default=1, ge=0, le=255)
    baudrate: int = Field(default=19200, ge=300, le=4_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1
    max_registers: int = Field(default=125, ge=2, le=125)
    max_gap: int = Field(default=0, ge=0, le=123)

    @field_validator("link")
    @classmethod
    def _address_or_path(cls, link: str) -> str:
        parts = urlsplit(link)
        is_address = parts.scheme == "tcp" and parts.hostname and parts.port != 0
        if not link.startswith("/") and not (is_address and parts.path in ("", "/")):
            raise ValueError(
                f'expected "tcp://HOST:PORT" or a serial device such as "/dev/ttyUSB0"; '
                f'found "{link}"'
            )
        return link

    @model_validator(mode="after")
    def _keys_suit_the_link(self) -> Self:
        for key in _LINE_KEYS:
            if self.tcp_address and key in self.model_fields_set:
                raise ValueError(f"{key}: expected only with a serial link; remove it")
        if not self.tcp_address and not 1 <= self.device_id <= 247:
            raise ValueError("device_id: expected 1 to 247 on a serial link")
        return self

    @property
    def tcp_address(self) -> tuple[str, int] | None:
        parts = urlsplit(self.link)
        return (parts.hostname, parts.port or 502) if parts.scheme and parts.hostname else None


class ModbusChannel(Options):
    address: int = Field(alias="register", ge=0, le=65535)
    function: Literal[3, 4] = 3
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "float32"
    word_order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    scale: float = 1
    offset: float = 0

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale: expected a number other than 0")
        if self.registers.stop > 65536:
            raise ValueError(f"register: a {self.type} takes two, so expected at most 65534")
        return self

    @property
    def registers(self) -> range:
        return range(self.address, self.address + (1 if self.type.endswith("16") else 2))


ModbusDevice = Device[ModbusSettings, ModbusChannel]


def check_link(devices: Sequence[ModbusDevice]) -> None:
    """Loggers on one bus share its line settings, and no two instruments share a register."""
    for key in _LINE_KEYS:
        if len({getattr(device.settings, key) for device in devices}) > 1:
            raise ValueError(f"these share a link, so expected the same {key} for each")
    owners: dict[tuple[int, int, int], str] = {}
    for device in devices:
        for name, channel in device.channels.items():
            for register in channel.registers:
                place = (device.settings.device_id, channel.function, register)
                if owners.setdefault(place, name) != name:
                    raise ValueError(
                        f'the channels of "{owners[place]}" and "{name}" both use register '
                        f"{register}; expected one each (a 32-bit value takes two)"
                    )
