"""Running a solver in a process of its own, so that a library that never returns can be ended.

The process is a fork, which has the model already. It reports points and bounds as it finds them,
so ending it loses nothing. Where forking is unsafe a thread takes its place, and is abandoned.
"""

import contextlib
import ctypes
import functools
import gc
import math
import os
import pickle
import selectors
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import NDArray

from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Outcome
from setpoint.solvers.execute.branch import STOPS, Board, Branch, Work
from setpoint.solvers.gradient.local import load_libraries
from setpoint.solvers.run import Run

FORK = sys.platform == "linux"
POLL_SECONDS = 0.05
GRACE_SECONDS = 0.3
"""How long a solver has to end by itself, once it is told to."""


def apart(run: Run, work: Work, program: Program | None = None) -> Outcome:
    """The outcome of `work`, on the run's program or on another with the same variables.

    Only the points of another program are kept, and not its bounds.
    """
    with Worker(run, work, program) as worker:
        while worker.outcome is None:
            # A closed gap is no reason to hurry: the solver sees it too, and polishes its point.
            if run.interrupted or not run.remaining():
                return stop([worker], run.stop_reason() or "time limit")[0]
            listen([worker])
        return worker.outcome


def listen(workers: Iterable["Worker"]) -> None:
    """Wait briefly for news from those still at work, and pass it on to their run."""
    with selectors.DefaultSelector() as selector:
        for worker in workers:
            if worker.outcome is None:
                selector.register(worker, selectors.EVENT_READ, worker)
        for key, _ in selector.select(POLL_SECONDS) if selector.get_map() else []:
            key.data.receive()


def stop(workers: list["Worker"], reason: str) -> list[Outcome]:
    """Tell workers to stop, and take what they report within the grace."""
    for worker in workers:
        worker.tell_to_stop(reason)
    until = time.perf_counter() + GRACE_SECONDS
    while time.perf_counter() < until and any(worker.outcome is None for worker in workers):
        listen(workers)
    return [worker.outcome or Outcome(reason) for worker in workers]


class Worker:
    """One solver at work apart. What it finds goes to `run`."""

    def __init__(self, run: Run, work: Work, program: Program | None = None) -> None:
        self.run, self._proves = run, program is None
        self.outcome: Outcome | None = None
        self.bound = -math.inf
        """Its own best bound."""
        self.improvements = 0
        """How often it has improved the run's best point."""
        self._floor, self._evaluations, self._buffer = run.bound, 0, bytearray()
        if Feature.NONLINEAR in run.program.features:
            load_libraries()
        self._board = Board(len(run.program.vars))
        self._socket, theirs = socket.socketpair()
        branch = Branch(run, program or run.program, theirs, self._board)
        self._process = _fork(lambda: branch.do(work)) if FORK else None
        if self._process is None:
            threading.Thread(target=branch.do, args=(work,), daemon=True).start()
        else:
            theirs.close()

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def fileno(self) -> int:
        return self._socket.fileno()

    def end(self) -> None:
        """End its process, and any that it has started."""
        self._board.stop = "interrupt"
        if self._process is not None:
            self._signal(signal.SIGKILL)
            # Freeing a large process takes a while, which the caller need not wait for.
            threading.Thread(target=_reap, args=(self._process,), daemon=True).start()
            self._process = None
        self._socket.close()

    def tell_to_stop(self, reason: str) -> None:
        self._board.stop = reason if reason in STOPS else "time limit"
        self.pause(False)

    def pause(self, paused: bool) -> None:
        if self._process is not None:
            self._signal(signal.SIGSTOP if paused else signal.SIGCONT)

    def show(self, x: NDArray) -> None:
        """Give it a point that another has found."""
        self._board.post(x)

    def _signal(self, number: int) -> None:
        assert self._process is not None
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process, number)

    def receive(self) -> None:
        """Act on its whole messages. A paused worker may have sent half of one."""
        if not (data := self._socket.recv(1 << 22)):
            self.outcome = Outcome("solver failure", message="The solver's process died.")
        self._buffer += data
        while len(self._buffer) >= (end := 8 + int.from_bytes(self._buffer[:8])):
            kind, evaluations, details, content = pickle.loads(self._buffer[8:end])
            del self._buffer[:end]
            self.run.evaluations += evaluations - self._evaluations
            self._evaluations = evaluations
            if self._proves:
                self._note(details, kind == "bound" and content > self.run.bound)
            self._act(kind, content)

    def _note(self, details: dict[str, Any], raises_bound: bool) -> None:
        self.run.details |= {k: v for k, v in details.items() if k != "bound_by" or raises_bound}

    def _act(self, kind: str, content: Any) -> None:
        run = self.run
        if kind == "point":
            before = run.cost
            run.offer(content[0], content[1] if self._proves else None)
            self.improvements += run.cost < before - 1e-6 * abs(run.cost)
        elif kind == "bound" and self._proves:
            self.bound = content
            run.prove(content)
        elif kind == "retraction" and self._proves:
            self.bound = content
            run.retract(max(content, self._floor))
        elif kind == "row" and self._proves:
            run.log(content[0], **content[1])
        elif kind == "error":
            self.outcome = Outcome("solver failure")
            raise content
        elif kind == "end":
            self.outcome = content


def _fork(job: Callable[[], None]) -> int | None:
    """Start a process that does the job in silence. None if the system has no room for one."""
    parent = os.getpid()
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            process = os.fork()  # the warning is of other threads' locks
    except OSError:
        return None
    if process:
        with contextlib.suppress(OSError):
            os.setpgid(process, process)  # out of reach of the terminal's Ctrl-C
        return process
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG: end with the caller
        _forget_other_threads()
        gc.freeze()  # or the collector would touch, and so copy, all of the caller's memory
        sys.stdout = sys.stderr = silence = open(os.devnull, "w")  # noqa: SIM115
        for stream in (1, 2):
            os.dup2(silence.fileno(), stream)
        if os.getppid() == parent:
            # HiGHS keeps helper threads for each thread that has used it, and those are not forked.
            thread = threading.Thread(target=job)
            thread.start()
            thread.join()
    finally:
        os._exit(0)


def _forget_other_threads() -> None:
    """They are not forked, so a lock that one of them held would stay shut.

    Before Python 3.12, all the objects of a class share one for each `cached_property`.
    """
    unlocked = property(lambda _: contextlib.nullcontext(), lambda *_: None)
    functools.cached_property.lock = unlocked  # type: ignore[attr-defined]


def _reap(process: int) -> None:
    with contextlib.suppress(ChildProcessError):
        os.waitpid(process, 0)
