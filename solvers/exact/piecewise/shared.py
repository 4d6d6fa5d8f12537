"""What the threads of one solve have in common."""

import threading
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Lifted
from setpoint.solvers.exact.linear import Solved, solve_linear
from setpoint.solvers.exact.magnitudes import cost_scale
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

    def solve(
        self, linear: LinearProgram, seconds: float = float("inf"), **settings: Any
    ) -> Solved:
        self.check()
        self.run.evaluations += 1
        scale = cost_scale(self.model.cost, self.model.lower, self.model.upper)
        return solve_linear(
            linear, self.run, stop=self.stopping, seconds=seconds, scale=scale, **settings
        )

    def offer(self, point: Array) -> bool:
        """Offer the model's own variables from a point of any longer form. True if feasible."""
        return self.run.offer(self.run.program.tidy(point[: self.model.variables]))

    def prove(self, bound: float, method: str) -> None:
        if bound > self.run.bound:
            self.run.details["bound_by"] = method
            self.run.prove(bound)
