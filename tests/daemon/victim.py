"""A station's process that SIGKILL ends at a chosen moment, with a diary of how far it had come.

Its work is divided into named stages, and those into steps. A step begins where a stage is entered,
and at each SQL statement, file operation or HTTP request that changes something.
"""

import gc
import inspect
import json
import os
import random
import signal
import sys
import time
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise
from threading import Timer
from typing import NamedTuple

from station.archive import Archive, backups, database, disk
from station.archive.migrations import MIGRATIONS
from station.archive.pending import REFLAG
from station.cli import main, processing
from station.clock import SystemClock
from station.config import load
from station.daemon import replay
from station.daemon.jobs import Jobs, open_jobs
from station.rebuild import processor
from station.rebuild.diagnosing import DiagnosisRun
from tests.daemon import forks

_STAGES = [
    (replay, "_scan", "scanning"),
    (Jobs, "commit", "commit"),
    (Jobs, "_adopt", "new tables"),
    (processing, "rebuild_stale", "rebuild"),
    (processor, "_rebuild_records", "records"),
    (DiagnosisRun, "finish", "events"),
    (processor, "rebuild_estimates", "best estimate"),
    (Jobs, "publish", "InfluxDB"),
    (processing, "sync_influx", "InfluxDB"),
    (backups, "copy_into", "writing"),
    (backups, "make_and_rotate", "rotation"),
]
_CHANGING_SQL = ("BEGIN IMMEDIATE", "INSERT", "UPDATE", "DELETE", "CREATE", "DROP", "ALTER")
_CHANGING_EVENTS = ("os.rename", "os.remove", "http.client.send")


class Moment(NamedTuple):
    stage: str
    step: int  # counted within the stage
    seconds: float  # after the step begins. The victim dies no later than at the step's end.


class Line(NamedTuple):
    stage: str
    what: str  # a step begins ("enter", "change"), a stage ends ("return"), or "transaction"
    time: float
    in_transaction: bool
    committed: float  # the end of the minutes that the daemon has reported as stored


class Diary(list):
    def steps(self, stage):
        """For each step of a stage, whether it changes something, and how long it took."""
        return [
            (line.what == "change", after.time - line.time)
            for line, after in pairwise(line for line in self if line.what != "transaction")
            if line.stage == stage and line.what != "return"
        ]

    def changes_in(self, stage):
        return any(changes for changes, _ in self.steps(stage))


# The tasks that a victim can be given


def command(*arguments):
    replay.COMMIT_EVERY_MINUTES = replay.PROCESS_EVERY_MINUTES = 4
    sys.argv = ["station", *map(str, arguments)]
    main()


def daemon(station_file, *names):
    """Start as the daemon does, and run each of these jobs once."""
    with open_jobs(load(station_file), SystemClock(), replaying=True) as jobs:
        for name in names:
            getattr(jobs, name)()
        assert not any(jobs.health.snapshot().values())


class Killer:
    """Runs tasks in victims, until enough kills have landed and each stage has had one."""

    def __init__(self, folder, seed, wanted):
        self.chance, self.wanted, self.now = random.Random(seed), wanted, time.time()
        self.landed, self.in_transactions, self._diary = Counter(), 0, folder / "diary"

    def hits(self, stage):
        return sum(count for (_, each), count in self.landed.items() if each == stage)

    def is_done(self, stages):
        return self.landed.total() >= self.wanted and all(map(self.hits, stages))

    def attempts(self, stages):
        for attempt in range(3 * self.wanted):
            yield attempt
            if self.is_done(stages):
                return
        raise AssertionError(f"too few kills landed in {stages}: {self.landed}")

    def run(self, task):
        """Let a task finish, and return its diary."""
        code, diary = self._start(task, None)
        assert code == 0
        return diary

    def kill(self, label, task, stage, rehearsal):
        """Kill a task in a stage, and return its diary, or None if it finished before the moment.

        Half of the kills come just before a change, where a transaction that is split would show.
        The others are spread evenly over the stage's time, and so also land within SQLite.
        """
        steps, chance = rehearsal.steps(stage), self.chance
        if rehearsal.changes_in(stage) and chance.random() < 0.5:
            (step,) = chance.choices(range(len(steps)), [changes for changes, _ in steps])
            moment = Moment(stage, step, 0)
        else:
            (step,) = chance.choices(range(len(steps)), [seconds for _, seconds in steps])
            moment = Moment(stage, step, chance.random() * steps[step][1])
        print(label, moment)
        code, diary = self._start(task, moment)
        if code == 0:
            return None
        assert code == -signal.SIGKILL
        self.landed[label, diary[-1].stage] += 1
        self.in_transactions += diary[-1].in_transaction
        return diary

    def _start(self, task, moment):
        victim = forks.start(_live, task, self._diary, self.now, moment)
        victim.join()
        lines = self._diary.read_text().splitlines()
        return victim.exitcode, Diary(Line(*json.loads(line)) for line in lines)


class _Watch:
    """Writes the diary within the victim, and kills it."""

    def __init__(self, diary, moment):
        self.descriptor = os.open(diary, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        self.moment, self.is_overdue, self.counts = moment, False, Counter()
        # A command that writes to the log changes nothing else outside the named stages.
        self.stages, self.in_transaction, self.committed = ["log entry"], False, 0

    def write(self, what):
        line = Line(self.stages[-1], what, time.monotonic(), self.in_transaction, self.committed)
        os.write(self.descriptor, f"{json.dumps(line)}\n".encode())

    def note(self, what):
        """End the current step."""
        if self.is_overdue:
            _die()
        self.write(what)
        if what == "return":
            return
        stage = self.stages[-1]
        if self.moment and self.moment[:2] == (stage, self.counts[stage]):
            if not self.moment.seconds:
                _die()
            self.is_overdue = True
            Timer(self.moment.seconds, _die).start()
        self.counts[stage] += 1

    @contextmanager
    def within(self, stage):
        self.stages.append(stage)
        self.note("enter")
        try:
            yield
        finally:
            self.stages.pop()
            self.note("return")

    def staged(self, function, stage):
        def call(*arguments, **options):
            with self.within(stage):
                result = function(*arguments, **options)
                if stage == "commit" and result:
                    self.committed = arguments[0].clock.now()
                return result

        def generate(*arguments, **options):
            items = function(*arguments, **options)
            while True:
                with self.within("flags" if any(each is REFLAG for each in arguments) else stage):
                    if (item := next(items, None)) is None:
                        return
                yield item

        return generate if inspect.isgeneratorfunction(function) else call

    def opening(self, prepare):
        """Only opening an older archive for writing counts as the migration."""

        def call(archive, write, check):
            is_old = write and archive.value("PRAGMA user_version") < len(MIGRATIONS)
            return (self.staged(prepare, "migration") if is_old else prepare)(archive, write, check)

        return call

    def sql(self, function):
        def call(archive, sql, *arguments):
            if sql.startswith(_CHANGING_SQL) or (sql == "COMMIT" and self.in_transaction):
                self.note("change")
            result = function(archive, sql, *arguments)
            if sql == "BEGIN IMMEDIATE":  # a small cache, so that unfinished work reaches the disk
                function(archive, "PRAGMA cache_size = 8")
            if sql in ("BEGIN IMMEDIATE", "COMMIT", "ROLLBACK"):
                self.in_transaction = sql == "BEGIN IMMEDIATE"
                self.write("transaction")
            return result

        return call

    def audit(self, event, arguments):
        opens_to_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if event in _CHANGING_EVENTS or opens_to_write:
            self.note("change")


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _live(task, diary, now, moment):
    watch = _Watch(diary, moment)
    SystemClock.now = lambda _: now  # so that two stations write the same log
    database.CHECKPOINT_BYTES = 2**18  # so that these small archives have checkpoints too
    sys.setswitchinterval(1e-4)  # so that the timer need not wait for the work to pause
    sys.dont_write_bytecode = True  # or an import would count as a step
    gc.freeze()  # a collection would copy all the memory that the fork shares
    for owner, name, stage in _STAGES:
        setattr(owner, name, watch.staged(getattr(owner, name), stage))
    Archive._prepare = watch.opening(Archive._prepare)
    Archive.rows, Archive.run_many = watch.sql(Archive.rows), watch.sql(Archive.run_many)
    flush = disk.fsync
    disk.fsync = lambda *paths: (watch.note("change"), flush(*paths))
    sys.addaudithook(watch.audit)
    function, *arguments = task
    function(*arguments)
