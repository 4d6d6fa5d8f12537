"""A worker's side: a run that reports what it finds, and reads what its caller has posted."""

import contextlib
import math
import mmap
import pickle
import socket
import time
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations import InputError
from setpoint.formulations.clock import OutOfTime, give_up_when
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Outcome
from setpoint.solvers.gradient.repair import repair_near_miss
from setpoint.solvers.run import Run

STOPS = ("time limit", "interrupt")

Work = Callable[[Run], Outcome]


class Board:
    """Memory that a worker shares with its caller, who can write there without ever waiting."""

    def __init__(self, size: int) -> None:
        self._cells = np.frombuffer(mmap.mmap(-1, 8 * (size + 2)))
        self._seen = 0.0

    @property
    def stop(self) -> str | None:
        return (None, *STOPS)[int(self._cells[0])]

    @stop.setter
    def stop(self, reason: str) -> None:
        self._cells[0] = 1 + STOPS.index(reason)

    def post(self, x: NDArray) -> None:
        self._cells[2:] = x
        self._cells[1] += 1

    def news(self) -> NDArray | None:
        """The latest point, once. If it was read while being written, the next read mends that."""
        if self._cells[1] == self._seen:
            return None
        self._seen = self._cells[1]
        return self._cells[2:].copy()


class Branch(Run):
    """The run as a worker sees it. Its bound is its own, so that a false one can be traced."""

    def __init__(self, run: Run, program: Program, line: socket.socket, board: Board) -> None:
        super().__init__(program, gap=run.gap, seed=run.seed, start=run.start, began=run.began)
        self.deadline = run.deadline
        self._line, self._board = line, board
        if run.best is not None:
            self.incumbents.append(run.best)
            self.cost = run.cost if program is run.program else program.measure(run.best)[0]

    def do(self, work: Work) -> None:
        with contextlib.suppress(OSError), self._line:  # the caller may have given up
            try:
                with give_up_when(self._must_stop):
                    outcome = work(self)
                if not outcome.proved:
                    repair_near_miss(self)
                self._send("end", outcome)
            except OutOfTime:
                self._send("end", Outcome(self.stop_reason() or "time limit"))
            except Exception as error:
                self._send("error", _portable(error))

    def _must_stop(self) -> bool:
        return self._board.stop is not None or time.perf_counter() >= self.deadline

    def stop_reason(self) -> str | None:
        if self._board.stop == "interrupt":
            self.interrupted = True
        if (x := self._board.news()) is not None:
            super().offer(x)
        return super().stop_reason() or self._board.stop

    def remaining(self, grace: float = 0.0) -> float:
        left = super().remaining(grace)
        return min(left, grace) if self._board.stop else left

    def offer(self, x: NDArray, multipliers: dict[str, float] | None = None) -> bool:
        with self._lock:
            before = self.cost
            feasible = super().offer(x, multipliers)
            if self.cost < before or (feasible and multipliers):
                self._send("point", (np.array(x, dtype=float), multipliers))
        return feasible

    def share(self, x: NDArray) -> None:
        self._send("point", (x, None))

    def prove(self, bound: float) -> None:
        with self._lock:
            if bound > self.bound:
                self.bound = float(bound)
                self._send("bound", self.bound)

    def retract(self, bound: float) -> None:
        self.bound = bound
        self._send("retraction", bound)

    def log(self, cost: float = math.inf, **figures: Any) -> None:
        if figures or math.isfinite(cost):
            self._send("row", (cost, figures))

    def _send(self, kind: str, content: Any) -> None:
        with self._lock, contextlib.suppress(OSError):
            message = pickle.dumps((kind, self.evaluations, dict(self.details), content))
            self._line.sendall(len(message).to_bytes(8) + message)


def _portable(error: Exception) -> Exception:
    """An error that can travel to the caller, with the place where it was raised."""
    place = "".join(traceback.format_tb(error.__traceback__))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        error.add_note(f"Raised in the solver's process:\n{place}")
    return error
