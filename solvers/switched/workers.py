"""Lower-level solves, spread over processes. The results do not depend on how many there are."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

import loky
from loky.backend import get_context

from setpoint.formulations.fitness.kernel import cores
from setpoint.formulations.switched.durations import Trial
from setpoint.formulations.switched.lower_level import LowerLevel, Stop
from setpoint.formulations.switched.plan import Modes, Plan

Job = Modes | Plan  # a sequence to solve afresh, or a plan to start from
FORK = sys.platform == "linux"  # elsewhere it is unsafe, and loky starts clean processes
PATIENCE_SECONDS = 0.3 if FORK else 3.0  # work that ends sooner starts no process

_lower_level: LowerLevel
_halt: Any


class Workers:
    """A pool that starts when there is enough to do. `count` defaults to the cores."""

    def __init__(self, lower_level: LowerLevel, stop: Stop, count: int | None = None) -> None:
        self._lower_level, self._stop = lower_level, stop
        self.count = min(count or cores(), 60)  # Windows takes no more
        if multiprocessing.current_process().daemon:  # it may have no children
            self.count = 1
        self._pool: ProcessPoolExecutor | None = None
        self._began = time.perf_counter()

    def solve(self, jobs: Sequence[Job], **settings: int) -> Iterator[tuple[Job, Trial]]:
        """Each job with its result, in order, until the run must stop."""
        done = 0
        while done < len(jobs) and not self._stop():
            busy = time.perf_counter() - self._began > PATIENCE_SECONDS
            if self.count > 1 and busy and len(jobs) - done > 1:
                with suppress(BrokenProcessPool, OSError):
                    for trial in self._in_pool(jobs[done:], settings):
                        yield jobs[done], trial
                        done += 1
                    continue
                self.count = 1  # the pool has failed; this process does the rest
            else:
                yield jobs[done], _solve(self._lower_level, self._stop, jobs[done], settings)
                done += 1

    def close(self) -> None:
        """End the processes."""
        if self._pool:
            self._halt.set()  # the remaining jobs return at once
            self._pool.shutdown()
            self._pool = None

    def _start(self) -> ProcessPoolExecutor:
        context: Any = multiprocessing.get_context("fork") if FORK else get_context("loky")
        self._halt = context.Event()
        arguments = self._lower_level, self._halt
        if FORK:
            return ProcessPoolExecutor(self.count, context, _enlist, arguments)
        return loky.ProcessPoolExecutor(self.count, initializer=_enlist, initargs=arguments)

    def _in_pool(self, jobs: Sequence[Job], settings: dict[str, int]) -> Iterator[Trial]:
        if self._pool is None:
            self._pool = self._start()
        size = max(1, min(16, len(jobs) // (8 * self.count)))
        batches = (jobs[k : k + size] for k in range(0, len(jobs), size))
        for future in [self._pool.submit(_solve_in_worker, batch, settings) for batch in batches]:
            while not future.done():
                if self._stop():
                    self._halt.set()
                with suppress(TimeoutError):
                    future.exception(timeout=0.05)
            yield from future.result()
            if self._stop():
                return self.close()
        return None


def _solve(lower_level: LowerLevel, stop: Stop, job: Job, settings: dict[str, int]) -> Trial:
    if isinstance(job, Plan):
        return lower_level.optimise(job, stop)
    return lower_level.solve(job, stop, **settings)


def _enlist(lower_level: LowerLevel, halt: Any) -> None:
    global _lower_level, _halt
    _lower_level, _halt = lower_level, halt
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _solve_in_worker(jobs: Sequence[Job], settings: dict[str, int]) -> list[Trial]:
    stop = _halt.is_set
    return [_solve(_lower_level, stop, job, settings) for job in jobs if not stop()]
