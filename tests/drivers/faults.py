"""Faults between a device and its driver, and an in-memory link that injects them."""

import heapq
import io
import itertools
import socket

from station.drivers._transport import ports

FAULTS = [
    "silent",
    "late",
    "short",
    "headless",
    "garbled",
    "noisy",
    "echoed",
    "duplicated",
    "wrong",
]
_NON_NUMERIC_BYTES = bytes(b for b in range(256) if b not in b"0123456789ABCDEFe+-., \t\r\n")


def apply_fault(fault, rig, request, frames, random, late):
    """Return a device's frames as they arrive after a fault, as (delay in seconds, bytes)."""
    if fault is None or not frames:
        return [(0, frame) for frame in frames]
    reply, rest = frames[0], [(0, frame) for frame in frames[1:]]
    cut = random.randrange(1, max(len(reply.rstrip(b"\r\n")), 2))
    match fault:
        case "silent":
            return []
        case "late":
            return [(late, reply), *rest]
        case "short":
            return [(0, reply[:cut])]
        case "headless":
            return [(0, reply[cut:]), *rest]
        case "fragmented":
            return [(0, reply[:cut]), (0.015, reply[cut:]), *rest]
        case "garbled":
            at = random.choice(range(len(reply))[rig.corruptible])
            byte = random.randrange(256) if rig.has_checksum else random.choice(_NON_NUMERIC_BYTES)
            return [(0, reply[:at] + bytes([byte]) + reply[at + 1 :]), *rest]
        case "noisy":
            return [(0, bytes(random.choices(_NON_NUMERIC_BYTES, k=3)) + reply), *rest]
        case "echoed":
            return [(0, request), (0, reply), *rest]
        case "duplicated":
            return [(0, reply), (random.choice([0, 0.003, 0.01, 0.03]), reply), *rest]
        case "wrong":
            return [(0, rig.wrong_reply(reply))]


class MemoryLink:
    """Stands in for the port, socket and clock of a real driver. Time passes only as it waits."""

    def __init__(self, rig, bus, world, random, monkeypatch):
        self._rig, self._bus, self._world, self._random = rig, bus, world, random
        self.time, self.faulty_exchanges, self.fault_rate = 0.0, 0, 0.3
        self._coming, self._order, self._busy_until = [], itertools.count(), {}
        self._is_broken, self._next_line, self._held = False, 0.5, []
        monkeypatch.setattr(ports, "monotonic", lambda: self.time)
        monkeypatch.setattr(ports, "open_port", lambda _: self)
        monkeypatch.setattr(socket, "create_connection", lambda *_, **__: self)

    def write(self, data):
        for request in self._bus.split(data)[0]:
            fault, frames = self._draw(), list(self._bus.answer(request))
            self.faulty_exchanges += bool(fault and frames)
            self.deliver(fault, data, frames)

    def read(self, seconds):
        deadline = self.time + seconds
        while self._bus.broadcast_seconds and self._next_line <= deadline and not self._coming:
            self._print_line()
        if self._is_broken:
            self._is_broken = False
            raise ConnectionResetError
        if not self._coming or self._coming[0][0] > deadline:
            self.time = deadline + 1e-9
            return b""
        self.time = max(self.time, self._coming[0][0])
        data = b""
        while self._coming and self._coming[0][0] <= self.time:
            data += heapq.heappop(self._coming)[2]
        return data

    def close(self):
        """Keep the bytes that are on their way, as a serial server does."""

    def _draw(self):
        if self._random.random() < self.fault_rate:
            return self._random.choice([*FAULTS, "fragmented", "reset"])
        return None

    def deliver(self, fault, request, frames):
        if fault == "reset":
            self._is_broken, fault = True, None
        # From just too late up to fifty timeouts. Each device answers in order.
        late, address_in = 0.5 * 50 ** (self._random.random() ** 4), self._rig.address_in(request)
        free = self._busy_until.get(address_in, 0)
        when = max(self.time + 0.004, free)
        late = late if free <= self.time else 0
        for pause, data in apply_fault(fault, self._rig, request, frames, self._random, late):
            when += pause
            heapq.heappush(self._coming, (when, next(self._order), data))
            when += self._random.choice([0, 0.001])
        self._busy_until[address_in] = when

    def _print_line(self):
        """Print the next line. A late line is held back until the one after it."""
        self.time = max(self.time, self._next_line - 0.004)
        self._next_line += self._bus.broadcast_seconds
        self._world.step += 1
        frames, fault = list(self._bus.broadcast()), None if self._held else self._draw()
        self.faulty_exchanges += bool(fault)
        if fault == "late":
            self._held = frames
        else:
            self.deliver(fault, b"", self._held + frames)
            self._held = []

    # The methods below let http.client use the link as a socket.

    def setsockopt(self, *_):
        self._coming, self._busy_until = [], {}

    sendall = write

    def makefile(self, _):
        return io.BufferedReader(_Reply(self))


class _Reply(io.RawIOBase):
    """What arrives on a link within the next half second."""

    def __init__(self, link):
        self._link, self._deadline, self._rest = link, link.time + 0.5, b""

    def readable(self):
        return True

    def readinto(self, buffer):
        if not (data := self._rest or self._link.read(self._deadline - self._link.time)):
            raise TimeoutError
        size = min(len(buffer), len(data))
        buffer[:size], self._rest = data[:size], data[size:]
        return size
