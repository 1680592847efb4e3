"""Running the scans and jobs on the real clock, from start to stop."""

import logging
import time
from collections.abc import Callable
from contextlib import nullcontext
from threading import Event, Thread

from station.archive import identity, problems
from station.config import doubts, load
from station.daemon.dashboard import Dashboard
from station.daemon.health import in_words
from station.daemon.jobs import Jobs
from station.daemon.scanning import Scanning, Wiring, join_all
from station.daemon.schedule import Marks, Runner, Schedule
from station.daemon.systemd import Notifier
from station.errors import StationError
from station.periods import DAY, HOUR, MINUTE

log = logging.getLogger(__name__)

# Most jobs look for work this often, on the clock's marks. A new minute does not wait for the
# next look: committing it calls the processor, and that the publisher.
LOOK_SECONDS = 5.0
# How long each job may go without finishing a look or a step before the watchdog goes unfed.
PATIENCE_SECONDS = {"commit": MINUTE, "process": HOUR / 2}
# All but the last commit is left to the next start if it takes longer than this.
STOP_SECONDS = 2.5


class Service:
    def __init__(self, jobs: Jobs, wiring: Wiring = nullcontext) -> None:
        self._jobs = jobs
        self._scanning, self._dashboard = Scanning(jobs, wiring), Dashboard(jobs)
        self._systemd = Notifier()
        often = Marks(LOOK_SECONDS)
        looks = {
            "commit": (self._commit, often),
            "process": (self._process, often),
            # Well clear of a minute's end: an idle look counts the server's points, which is slow.
            "publish": (jobs.publish, Marks(2 * LOOK_SECONDS, later=LOOK_SECONDS)),
            "alert": (jobs.alert, often),
            "heartbeat": (jobs.send_heartbeat, often),
            "dashboard": (self._dashboard.look, often),
            "upkeep": (jobs.keep_up, Marks(6 * LOOK_SECONDS, later=LOOK_SECONDS)),
        }
        self._runners = {
            name: Runner(name, job, marks, PATIENCE_SECONDS.get(name, DAY), jobs.stopping)
            for name, (job, marks) in looks.items()
        }
        self._schedule = Schedule(list(self._runners.values()))

    def run(
        self,
        stop: Event,
        each_second: Callable[[], None] = lambda: None,
        reload: Event | None = None,
    ) -> None:
        """Measure until `stop` is set. Setting `reload` has the station file read again."""
        self._scanning.follow(self._jobs.config)
        self._jobs.commit()  # which judges the clock, before any other job relies on it
        self._schedule.start()
        try:
            self._systemd.ready()
            while not stop.wait(min(self._systemd.watchdog_seconds / 4 or 1, 1)):
                if reload and reload.is_set():
                    reload.clear()
                    self._reload()
                if not self._runners["commit"].is_alive():
                    raise StationError("minutes are no longer being stored; the log says why.")
                self._schedule.follow_clock_back()
                self._tell_systemd()
                each_second()
        finally:
            self._systemd.stopping()
            self._finish()
        backlog = self._jobs.backlog
        if lost := backlog.in_memory + backlog.dropped:
            raise StationError(f"{lost} measured minutes could not be stored; the log says why.")
        if backlog:
            log.warning("some minutes wait in %s; the next start stores them", backlog.path)

    def _commit(self) -> None:
        if self._jobs.commit():
            self._runners["process"].look_now()
            if self._jobs.backlog:
                self._runners["commit"].look_now()

    def _process(self) -> None:
        def after_each_step() -> None:
            self._runners["process"].note_progress()
            self._runners["publish"].look_now()
            self._runners["alert"].look_now()

        self._jobs.process(after_each_step)

    def _reload(self) -> None:
        jobs = self._jobs
        self._systemd.reloading()
        try:
            config = load(jobs.config.path)
            if config.archive_path.resolve() != jobs.config.archive_path.resolve():
                raise StationError("a change of [archive] path needs a restart.")
            identity.refuse_if_anothers(config)
            self._scanning.follow(config)
        except Exception as error:  # noqa: BLE001 - nothing in a new file may stop the measuring
            jobs.health.forget(lambda subject: subject == "reload")  # so that each is logged
            jobs.health.report("reload", f"the old configuration is kept: {in_words(error)}")
        else:
            jobs.health.report("reload", None)
            jobs.follow(config)
            log.info("reloaded %s", config.path)
            for doubt in doubts.about_measuring(config, jobs.clock.now()):
                log.warning(doubt)
            for runner in self._runners.values():
                runner.look_now()
        self._systemd.ready()

    def _tell_systemd(self) -> None:
        health = self._jobs.health
        stuck = [name for name, runner in self._runners.items() if runner.is_stuck]
        stuck += self._scanning.stuck()
        health.report(problems.WATCHDOG, f"no progress in {', '.join(stuck)}" if stuck else None)
        if not stuck:
            self._systemd.feed_watchdog()
        wrong = {subject: p.message for subject, p in health.snapshot().items() if p}
        worst_first = sorted(wrong, key=lambda subject: not problems.loses_minutes(subject))
        self._systemd.status("; ".join(f"{s}: {wrong[s]}" for s in worst_first) or "Measuring")

    def _finish(self) -> None:
        jobs, deadline = self._jobs, time.monotonic() + STOP_SECONDS
        self._scanning.stop()
        jobs.stopping.set()
        self._schedule.stop()
        closing = [_in_background(self._dashboard.close), _in_background(self._scanning.close)]
        self._runners["commit"].join()
        while jobs.commit() and jobs.backlog.in_memory:
            pass

        def process_the_last_minute() -> None:
            self._runners["process"].join()
            jobs.process()

        if not jobs.backlog:
            closing.append(_in_background(process_the_last_minute))
        join_all([*closing, *self._runners.values()], deadline)


def _in_background(work: Callable[[], None]) -> Thread:
    thread = Thread(target=work, daemon=True)
    thread.start()
    return thread
