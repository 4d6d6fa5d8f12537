"""The default executor of studies: local processes."""

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import loky

from setpoint.formulations.fitness.kernel import cores

PATIENCE_SECONDS = 5.0
"""How long a worker has to answer an interrupt before it is killed."""


class Processes(Executor):
    """Each process has a pool of its own, so that one that dies takes only its own run with it.

    The pools are loky's, whose processes start clean without running the caller's script again.
    """

    def __init__(self, workers: int, jobs: int) -> None:
        count = min(workers, jobs)
        self._threads = ThreadPoolExecutor(count)
        self._pools: dict[int, tuple[Any, int]] = {}
        self._closing = False
        self._environment = {
            "SETPOINT_THREADS": str(max(1, cores() // count)),
            **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
        }

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future:
        return self._threads.submit(self._call, function, *arguments)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing = True
        self._threads.shutdown(cancel_futures=True)
        for pool, _ in self._pools.values():
            pool.shutdown()

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        thread = threading.get_ident()
        try:
            if thread not in self._pools:
                self._pools[thread] = self._start()
            pool, process = self._pools[thread]
            future = pool.submit(function, *arguments)
            while not wait([future], timeout=0.2).done:
                if self._closing:
                    _interrupt(pool, process, future)
            return future.result()
        except loky.BrokenProcessPool:
            self._pools.pop(thread, None)
            raise RuntimeError("its process died, perhaps for lack of memory.") from None

    def _start(self) -> tuple[Any, int]:
        # Between solves a worker ignores Ctrl-C, which is for the study to act on.
        ignore = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        pool = loky.ProcessPoolExecutor(1, env=self._environment, **ignore)
        return pool, pool.submit(os.getpid).result()


def _interrupt(pool: Any, process: int, future: Future) -> None:
    for _ in range(10):
        with suppress(OSError):
            os.kill(process, signal.SIGINT)
        if wait([future], timeout=PATIENCE_SECONDS / 10).done:
            return
    pool.shutdown(kill_workers=True)
