"""The state of one solve: its limits, its best point, its bound and its history."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.problem import Snapshot
from setpoint.formulations.program import Program

ROUNDING = 1e-9
"""A difference between cost and bound that counts as none, at an ordinary size of costs."""
BOUND_SLACK = 1e-5
"""How far solver tolerances may lift a bound above a feasible cost, relative to that cost."""


def relative_gap(cost: float, bound: float, rounding: float = ROUNDING) -> float:
    """abs(cost - bound) / abs(cost), which is infinite without a point or a bound."""
    distance = abs(cost - bound)
    if distance <= rounding:
        return 0.0
    return distance / abs(cost) if cost and math.isfinite(distance) else math.inf


class Run:
    """What a solver is given, and where it puts what it finds. Threads may share one.

    Costs and bounds here are for minimising, whatever the sense of the user's objective.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        *,
        time_limit: float | None = None,
        gap: float = 1e-4,
        seed: int = 0,
        start: NDArray | None = None,
        began: float | None = None,
        on_progress: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        self.snapshot = snapshot
        self.gap = gap
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.start = start
        """The user's starting point, if any. It may be infeasible."""
        self.began = time.perf_counter() if began is None else began
        self.deadline = self.began + (math.inf if time_limit is None else time_limit)
        self.interrupted = False
        self.progress_error: Exception | None = None
        """What the caller's progress function raised. It ends the solve, and is raised again."""

        self.cost = math.inf
        self.bound = -math.inf
        self.incumbents: deque[NDArray] = deque(maxlen=4)
        self.near_miss: NDArray | None = None
        """The latest point that would be the best, were it not slightly infeasible."""
        self.multipliers: dict[str, float] = {}
        self.evaluations = 0
        self.history: list[dict[str, Any]] = []
        self.details: dict[str, Any] = {}
        """Anything else for `Result.details`, in plain JSON types."""
        self._on_progress = on_progress
        self._lock = threading.RLock()

    @property
    def program(self) -> Program:
        """The snapshot, for solvers that take algebraic models only."""
        assert isinstance(self.snapshot, Program)
        return self.snapshot

    @property
    def best(self) -> NDArray | None:
        """The best feasible point so far."""
        return self.incumbents[-1] if self.incumbents else None

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def remaining(self, grace: float = 0.0) -> float:
        return max(0.0, self.deadline + grace - time.perf_counter())

    def gap_between(self, cost: float, bound: float) -> float:
        """The relative gap. What counts as rounding shrinks with the size of the model's costs."""
        rounding = ROUNDING * min(abs(cost), 1.0)
        if rounding < abs(cost - bound) <= ROUNDING:
            rounding = ROUNDING * self.snapshot.cost_size
        return relative_gap(cost, bound, rounding)

    def refutes(self, cost: float, bound: float) -> bool:
        """Whether a feasible cost is further below a bound than tolerances can explain."""
        excess = bound - cost
        return excess > BOUND_SLACK * abs(cost) and excess > BOUND_SLACK * self.snapshot.cost_size

    def within_gap(self, gap: float) -> bool:
        return gap <= max(self.gap, ROUNDING)

    def gap_is_closed(self) -> bool:
        return self.within_gap(self.gap_between(self.cost, min(self.bound, self.cost)))

    def stop_reason(self) -> str | None:
        """Why the solver should return now, if it should. Ask often."""
        if self.interrupted:
            return "interrupt"
        if self.gap_is_closed():
            return "gap"
        return "time limit" if time.perf_counter() >= self.deadline else None

    @contextmanager
    def stage(self, seconds: float) -> Iterator[None]:
        """Within the block, the time limit falls at most `seconds` from now."""
        deadline = self.deadline
        self.deadline = min(deadline, time.perf_counter() + seconds)
        try:
            yield
        finally:
            self.deadline = deadline

    def offer(self, x: NDArray, multipliers: dict[str, float] | None = None) -> bool:
        """Keep `x` if it is feasible and the best so far. Tells whether it is feasible."""
        x = np.array(x, dtype=float)
        with self._lock:
            cost, violation = self.snapshot.measure(x)
            feasible = violation <= self.snapshot.tolerance
            if feasible and cost < self.cost:
                self.incumbents.append(x)
                self.cost, self.near_miss, self.multipliers = cost, None, multipliers or {}
                self.log()
            elif feasible and multipliers and _coincide(x, self.incumbents[-1]):
                self.multipliers = multipliers
            elif cost < self.cost and self.snapshot.is_near(x, violation):
                self.near_miss = x
        return feasible

    def share(self, x: NDArray) -> None:
        """Show a point to whoever waits for this solver, without steering the solver by it."""

    def replace_best(self, x: NDArray, multipliers: dict[str, float] | None = None) -> None:
        """Make a feasible point the best, although it is no cheaper."""
        with self._lock:
            self.incumbents.clear()
            self.cost = math.inf
            self.offer(x, multipliers)

    def prove(self, bound: float) -> None:
        """Record that no feasible point of the original problem costs less than `bound`."""
        with self._lock:
            if bound > self.bound:
                self.bound = float(bound)
                self.log()

    def retract(self, bound: float) -> None:
        """Go back to an earlier `bound`, because those proven since have turned out unsound."""
        with self._lock:
            self.bound = bound
            for row in self.history:
                if row["bound"] is not None and self.snapshot.sense * row["bound"] > bound:
                    row["bound"] = None

    def log(self, cost: float = math.inf, **figures: Any) -> None:
        """Add a row to the history. `cost` is that of a feasible point yet to be offered."""
        with self._lock:
            cost, sense = min(cost, self.cost), self.snapshot.sense
            bound = min(self.bound, cost)
            row = {
                "seconds": self.seconds(),
                "evaluations": self.evaluations,
                "objective": sense * cost if math.isfinite(cost) else None,
                "bound": sense * bound if math.isfinite(self.bound) else None,
                **figures,
            }
            self.history.append(row)
        try:
            if self._on_progress:
                self._on_progress(row)
        except Exception as error:  # it could not pass through a solver's C code or threads
            self.progress_error, self.interrupted = error, True


def _coincide(x: NDArray, y: NDArray) -> bool:
    return x.shape == y.shape and np.allclose(x, y, rtol=1e-4, atol=1e-4)
