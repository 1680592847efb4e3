"""Ending a long-running command cleanly."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread


@contextmanager
def stop_on_signal() -> Iterator[Event]:
    """An event that SIGTERM or Ctrl-C sets."""
    stop = Event()

    def handle(*_: object) -> None:
        # The handler may have interrupted `stop.wait()` while that held the event's lock.
        Thread(target=stop.set).start()

    before = {number: signal.signal(number, handle) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
