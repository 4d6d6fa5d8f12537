"""What the threads of one solve have in common."""

from __future__ import annotations

import threading
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Lifted, Linear
from setpoint.solvers.magnitudes import cost_scale
from setpoint.solvers.piecewise.milp import Solved, solve_linear
from setpoint.solvers.run import Run


class Stopped(Exception):
    """Unwinds a thread once the solve is over."""


@dataclass
class Shared:
    run: Run
    model: Lifted
    finished: threading.Event = field(default_factory=threading.Event)

    def stopping(self) -> bool:
        return self.finished.is_set() or self.run.stop_reason() is not None

    def check(self) -> None:
        if self.stopping():
            raise Stopped

    def until_stopped(self) -> AbstractContextManager[None]:
        return suppress(Stopped)

    def solve(self, linear: Linear, seconds: float = float("inf"), **settings: Any) -> Solved:
        self.check()
        self.run.evaluations += 1
        settings.setdefault("random_seed", self.run.seed % 2**31)
        seconds = min(seconds, self.run.remaining())
        scale = cost_scale(self.model.cost, self.model.lower, self.model.upper)
        return solve_linear(linear, self.stopping, seconds=seconds, scale=scale, **settings)

    def offer(self, point: Array) -> bool:
        """Offer the model's own variables from a point of any longer form. True if feasible."""
        return self.run.offer(self.run.program.tidy(point[: self.model.variables]))

    def prove(self, bound: float, method: str) -> None:
        if bound > self.run.bound:
            self.run.details["bound_by"] = method
            self.run.prove(bound)
