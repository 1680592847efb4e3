"""Share the computing of a rebuild between this process and a worker process.

The worker runs only pure functions, so it never opens the archive. It is a plain child process that
is connected by two pipes. A fork would share the archive's connection and locks. A process pool
would hang if its worker were killed while replying, and would outlive a killed parent.

This module loads no scientific library, so that both processes can load theirs at the same time.
"""

import io
import logging
import os
import pickle
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from typing import Any, TypeVar

from station.periods import DAY

log = logging.getLogger(__name__)

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_PIPE_BYTES = 2**20  # the most that Linux allows by default
# Enough tasks are queued that the worker stays busy while this process computes one itself.
_MAX_SUBMITTED = 4
# Each process holds the scientific libraries, and a daemon may be running beside them.
_MIN_MEMORY_BYTES = 1.5e9
# A shorter span is finished before a worker could start.
_MIN_SPAN_SECONDS = 100 * DAY
_PROGRAM = (
    "from station.libraries import import_less, tune_for_bulk_work; import_less(); "
    f"tune_for_bulk_work(); import station.rebuild; from {__name__} import serve; serve()"
)


def computed(
    next_task: Callable[[_Task | None], _Task | None],
    compute: Callable[[_Task], _Result],
    worker: "WorkerProcess | None",
) -> Iterator[tuple[_Task, _Result]]:
    """Yield each task with its result, in the order in which they are ready.

    `next_task` is given the last task that still waits for the worker, and returns one that follows
    it. It is called again only after the tasks that were yielded have been dealt with.
    """
    submitted: deque[tuple[_Task, Future[_Result | None]]] = deque()
    while True:
        # Fill the worker's queue first, then hand on its results, and only then compute here.
        is_full = len(submitted) >= _MAX_SUBMITTED
        has_result = is_full and submitted[0][1].done()
        if not has_result and (task := next_task(submitted[-1][0] if submitted else None)):
            if worker and not is_full:
                submitted.append((task, worker.submit(compute, task)))
                continue
            result = None
        elif submitted:
            task, future = submitted.popleft()
            result = future.result()
        else:
            return
        yield task, compute(task) if result is None else result


def start_if_worthwhile(seconds: int) -> AbstractContextManager["WorkerProcess | None"]:
    """Start a worker if the span is long and the computer has the cores and memory."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    has_resources = len(os.sched_getaffinity(0)) > 1 and memory > _MIN_MEMORY_BYTES
    try:
        return (
            closing(WorkerProcess())
            if has_resources and seconds > _MIN_SPAN_SECONDS
            else nullcontext()
        )
    except OSError as error:
        log.warning(
            "continuing with one process, because the worker process could not start: %s", error
        )
        return nullcontext()


class WorkerProcess:
    """A child process that computes tasks, one after another."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pipesize=_PIPE_BYTES,
            process_group=0,  # only the parent receives Ctrl-C
        )
        # With a thread for each pipe, the next task is on its way while the worker computes.
        self._sender, self._receiver = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._has_ended = False

    def submit(self, compute: Callable[[_Task], _Result], task: _Task) -> Future[_Result | None]:
        """Queue a task. The future's result is None if the process has failed."""
        self._sender.submit(self._send, pickle.dumps((compute, task), pickle.HIGHEST_PROTOCOL))
        return self._receiver.submit(self._receive)

    def close(self) -> None:
        self._has_ended = True
        self.process.kill()
        for thread in (self._sender, self._receiver):
            thread.shutdown(cancel_futures=True)
        with suppress(BrokenPipeError), self.process:  # a request may be left unsent
            pass

    def _send(self, request: bytes) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):  # `_receive` reports that the process has ended
            self.process.stdin.write(request)
            self.process.stdin.flush()

    def _receive(self) -> Any:
        assert self.process.stdout
        if self._has_ended:
            return None
        try:
            return pickle.load(self.process.stdout)
        except (EOFError, pickle.UnpicklingError):
            if not self._has_ended:
                log.warning("continuing with one process, because the worker process has ended")
            self._has_ended = True
            return None


def serve() -> None:
    """Compute requests from standard input until the parent closes the pipe."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    requests, replies = io.BufferedReader(io.FileIO(0)), io.BufferedWriter(io.FileIO(1, "w"))
    while requests.peek():
        compute, task = pickle.load(requests)
        replies.write(pickle.dumps(compute(task), pickle.HIGHEST_PROTOCOL))
        replies.flush()
