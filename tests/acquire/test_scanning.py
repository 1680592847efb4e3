"""Polling loggers on schedule, and reducing their scans to minutes."""

import math
import statistics
from dataclasses import replace
from threading import Event

import pytest

from station.acquire.buffer import MinuteBuffer
from station.acquire.poller import LinkWorker
from station.clock import ManualClock
from station.config import Link
from station.daemon.health import Health
from station.driver import Driver, DriverError, Options, Settings
from station.flags import RawStatus
from station.simulate.loggers import simulated_loggers
from tests.support import Station, at, free_port, in_watts, wired

NOON = at("2025-06-21T12:00+01:00")


class Bench:
    """A link's worker on a clock that jumps to wherever the worker would sleep until."""

    def __init__(self, config, link=None):
        self.clock = ManualClock(NOON + 0.5)
        self.buffer, self.health = MinuteBuffer(config, self.clock), Health(self.clock)
        self.worker = LinkWorker(
            config, link or config.links[0], self.buffer, self.clock, self.health.report, Event()
        )

    def run_until(self, seconds):
        while self.clock.time < NOON + seconds:
            self.clock.time += self.worker.scan_due() + 1e-6
        return self

    def counts(self):
        ghi = self.buffer.take()[0]
        return dict(zip(((ghi.start - NOON) // 60).tolist(), ghi.count.tolist(), strict=True))


def scripted_bench(tmp_path, read, **settings):
    class Connection:
        def read(self, _):
            return read(bench.clock.time - NOON)

        def close(self):
            pass

    config = Station(tmp_path, **wired(in_watts("ghi", "dni"), **settings)).config
    bench = Bench(
        config, Link(Driver(Settings, Options, lambda _: Connection()), config.links[0].devices)
    )
    return bench


def test_scans_become_clock_aligned_minutes_with_their_statistics(tmp_path):
    def read(t):
        return {"ghi": math.floor(t) ** 2, "dni": 7 if 60 <= t < 80 else math.nan}

    bench = scripted_bench(tmp_path, read).run_until(130)
    ghi, dni = bench.buffer.take()
    second = [t**2 for t in range(60, 120)]
    assert ghi.start.tolist() == [NOON, NOON + 60]
    assert (ghi.minimum[1], ghi.maximum[1], ghi.count[1], ghi.status[1]) == (3600, 119**2, 60, 0)
    assert ghi.mean[1] == pytest.approx(statistics.mean(second))
    assert ghi.std[1] == float(f"{statistics.pstdev(second):.4g}")
    assert dni.status.tolist() == [RawStatus.NO_READING, RawStatus.FEW_SCANS]
    assert math.isnan(dni.mean[0])
    assert (dni.mean[1], dni.count[1]) == (7, 20)
    assert bench.buffer.take() == []


@pytest.mark.parametrize(("seconds", "count"), [(0.25, 240), (5, 12), (60, 1)])
def test_the_scan_period_is_kept(tmp_path, seconds, count):
    bench = scripted_bench(tmp_path, lambda _: {"ghi": 1}, scan_seconds=seconds).run_until(181)
    assert list(bench.counts().values())[1:] == [count, count]


@pytest.mark.parametrize(("seconds", "kept"), [(20, 0), (40, 2)])
def test_on_stopping_a_minute_is_kept_if_over_half_of_it_was_measured(tmp_path, seconds, kept):
    bench = scripted_bench(tmp_path, lambda _: {"ghi": 1, "dni": 1}).run_until(seconds)
    assert len(bench.buffer.take(stopping=True)) == kept


@pytest.mark.parametrize("error", [DriverError("no answer"), ZeroDivisionError("no answer")])
def test_a_long_silence_leaves_a_gap_and_few_log_lines(tmp_path, caplog, error):
    def read(t):
        if 60 <= t < 5400:
            raise error
        return {"ghi": 1}

    caplog.set_level("INFO", "station")
    counts = scripted_bench(tmp_path, read).run_until(5521).counts()
    assert list(counts) == [0, 90, 91]
    assert counts[90] >= 49
    begun, reminder, ended = caplog.messages
    assert "no answer" in begun
    assert reminder == begun
    assert "working again after 1:29" in ended


def test_dead_loggers_leave_most_of_a_shared_link_to_the_working_one(tmp_path):
    class Bus:
        def read(self, device):
            if device.name != "tower":
                bench.clock.time += 3
                raise DriverError("no answer")
            return {"ghi": 1}

        def close(self):
            pass

    config = Station(tmp_path, **wired(in_watts("ghi"))).config
    (working,) = config.links[0].devices
    dead = [replace(working, name=f"dead {n}", channels={}) for n in range(4)]
    bench = Bench(config, Link(Driver(Settings, Options, lambda _: Bus()), (working, *dead)))
    counts = bench.run_until(600).counts()
    assert min(counts[minute] for minute in range(1, 10)) >= 48


def test_scanning_goes_on_after_the_clock_steps_back(tmp_path):
    bench = scripted_bench(tmp_path, lambda _: {"ghi": 1}).run_until(60)
    bench.clock.time -= 3660
    assert bench.run_until(-3540).counts() == {-60: 60, 0: 60}


@pytest.mark.parametrize("kind", ["tcp", "serial"])
def test_a_real_logger_that_is_absent_or_vanishes_is_picked_up_again(tmp_path, kind):
    link = f"tcp://127.0.0.1:{free_port()}" if kind == "tcp" else str(tmp_path / "tty")
    config = Station(
        tmp_path, **wired(in_watts("ghi"), link, scan_seconds=10, timeout_seconds=3)
    ).config
    bench = Bench(config)
    for minute in (0, 2):
        bench.run_until(60 * minute + 60)
        assert link in bench.health.snapshot()["logger tower"].message
        with simulated_loggers(config, lambda _: {"ghi": 5}, bench.clock, at_configured_links=True):
            bench.run_until(60 * minute + 120)
        assert not any(bench.health.snapshot().values())
    assert list(bench.counts()) == [1, 3]


def test_a_slow_logger_leaves_most_of_a_shared_link_to_the_others_and_keeps_its_minutes(tmp_path):
    class Bus:
        def read(self, device):
            bench.clock.time += 8 * (device.name == "slow")
            return dict.fromkeys(device.channels, 1)

        def close(self):
            pass

    config = Station(tmp_path, **wired(in_watts("ghi", "dni"))).config
    (both,) = config.links[0].devices
    loggers = replace(both, channels={"ghi": 0}), replace(both, name="slow", channels={"dni": 0})
    bench = Bench(config, Link(Driver(Settings, Options, lambda _: Bus()), loggers))
    quick, slow = bench.run_until(600).buffer.take()
    assert (len(quick), len(slow)) == (10, 10)
    assert quick.count.min() >= 45


def test_a_new_station_file_keeps_the_buffered_scans_unless_their_unit_changes(tmp_path):
    bench = scripted_bench(tmp_path, lambda _: {"ghi": 1, "dni": 2}).run_until(30)
    instruments = in_watts("ghi") | {"dni": {"role": "direct", "unit": "mV"}}
    bench.buffer.reconfigure(Station(tmp_path, **wired(instruments)).config)
    bench.clock.time += 60
    assert [(each.instrument, each.count[0]) for each in bench.buffer.take()] == [("ghi", 30)]
