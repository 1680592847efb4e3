"""Reading Modbus devices through pymodbus, with the checks that it leaves to its caller."""

import errno
import os
import socket
import termios
import time

import serial
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException

from drivers.modbus.options import ModbusDevice, ModbusSettings
from drivers.modbus.registers import Request, decode, plan
from station.driver import DriverError, Reading

_EXCEPTIONS = {
    1: "it does not have this function; try the other of 3 and 4",
    2: "it has no such register; registers count from 0",
    3: "it does not accept the request; try a lower max_registers",
    4: "it reports a failure of its own",
    6: "it is busy",
    10: "the gateway has no path to it; check device_id",
    11: "it does not answer the gateway; check device_id",
}


class ModbusConnection:
    # The port is opened here and handed over, because pymodbus only logs why it could not open
    # one. Its retries are off: on a serial line a retry can be answered by the first reply.
    def __init__(self, settings: ModbusSettings) -> None:
        self._has_answered = False
        self._client: ModbusTcpClient | ModbusSerialClient
        if address := settings.tcp_address:
            self._client = ModbusTcpClient(address[0], port=address[1], retries=0)
            self._client.socket = _open_socket(address, settings)
        else:
            self._client = ModbusSerialClient(settings.link, baudrate=settings.baudrate, retries=0)
            self._client.socket = _open_port(settings)

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def read(self, device: ModbusDevice) -> dict[str, Reading]:
        settings = device.settings
        for params in (self._client.comm_params, self._client.transaction.comm_params):
            params.timeout_connect = settings.timeout_seconds  # also pymodbus's wait for a reply
        readings: dict[str, Reading] = {}
        for request in plan(device.channels, settings.max_gap, settings.max_registers):
            reply = self._exchange(request, settings)
            for name, channel in request.channels.items():
                if isinstance(reply, DriverError):
                    readings[name] = reply
                else:
                    words = [reply[register - request.address] for register in channel.registers]
                    readings[name] = decode(channel, words)
        return readings

    def _exchange(self, request: Request, settings: ModbusSettings) -> list[int] | DriverError:
        """The registers, or the device's refusal of them. A fault of the link is raised."""
        client, who = self._client, f"device {settings.device_id} on {settings.link}"
        ask = (
            client.read_holding_registers if request.function == 3 else client.read_input_registers
        )
        was_in_use, self._has_answered = self._has_answered, False
        try:
            reply = ask(request.address, count=request.count, device_id=settings.device_id)
        except ModbusIOException:
            _let_late_reply_pass(settings)
            line = "" if settings.tcp_address else ", baudrate, parity"
            raise DriverError(
                f"no valid answer from {who} within {settings.timeout_seconds:g} s; "
                f"check power, wiring{line} and device_id"
            ) from None
        except (ModbusException, OSError, termios.error) as error:
            if was_in_use and isinstance(client, ModbusTcpClient) and settings.tcp_address:
                # Many loggers hang up when idle or after each reply, which shows only now.
                self.close()
                client.socket = _open_socket(settings.tcp_address, settings)
                return self._exchange(request, settings)
            raise DriverError(f"the connection to {settings.link} was lost") from error
        self._has_answered = True
        if reply.function_code == request.function | 0x80:
            reason = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            last = request.address + request.count - 1
            return DriverError(
                f"{who} refused function {request.function}, "
                f"registers {request.address} to {last}: {reason}"
            )
        if reply.function_code != request.function or len(reply.registers) != request.count:
            _let_late_reply_pass(settings)
            raise DriverError(f"{who} sent a reply that does not match the request")
        return list(reply.registers)


def _let_late_reply_pass(settings: ModbusSettings) -> None:
    """An RTU reply does not say what it answers, so a late one would pass for the next.

    Waiting lets it arrive while nothing is asked; reopening the port then discards it.
    """
    if not settings.tcp_address:
        time.sleep(2 * settings.timeout_seconds)


def _open_socket(address: tuple[str, int], settings: ModbusSettings) -> socket.socket:
    try:
        return socket.create_connection(address, timeout=settings.timeout_seconds)
    except OSError as error:
        raise DriverError(
            f"cannot connect to {settings.link}: {error.strerror or error}; "
            f"check the address, and that the logger is on"
        ) from error


def _open_port(settings: ModbusSettings) -> serial.Serial:
    # A pseudo-terminal has no parity bit, and Linux refuses to set one.
    is_pty = os.path.realpath(settings.link).startswith("/dev/pts/")
    try:
        return serial.Serial(
            settings.link,
            baudrate=settings.baudrate,
            parity="N" if is_pty else settings.parity,
            stopbits=settings.stopbits,
            timeout=settings.timeout_seconds,
            write_timeout=settings.timeout_seconds,
            exclusive=True,
        )
    except (OSError, ValueError, termios.error) as error:
        reasons: dict[object, str] = {
            errno.ENOENT: "no such port; check that the adapter is plugged in",
            errno.EACCES: "no permission; add this user to the port's group, usually dialout",
            errno.EAGAIN: "another program has it open, perhaps `station run`",
        }
        reason = reasons.get(getattr(error, "errno", None), str(error))
        raise DriverError(f"cannot open {settings.link}: {reason}") from error
