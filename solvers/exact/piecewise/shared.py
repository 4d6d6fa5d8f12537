"""What the threads of one solve have in common."""

import threading
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Lifted
from setpoint.solvers.exact.linear import Solved, solve_linear
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import Run


class Stopped(Exception):
    """Unwinds a thread once the solve is over."""


@dataclass
class Shared:
    """Its points and costs are in the units of the lifted model, and the run's in the user's."""

    run: Run
    model: Lifted
    finished: threading.Event = field(default_factory=threading.Event)

    @property
    def best(self) -> Array | None:
        x = self.run.best
        return None if x is None else x / self.run.program.scaling.columns

    @property
    def reference(self) -> Array:
        """The best point, or else the initial one."""
        best, program = self.best, self.run.program
        return program.initial / program.scaling.columns if best is None else best

    @property
    def cost(self) -> float:
        return self.run.cost / self.run.program.scaling.cost

    @property
    def bound(self) -> float:
        return self.run.bound / self.run.program.scaling.cost

    def original(self, point: Array) -> Array:
        """The user's variables, from a point of any longer form."""
        program = self.run.program
        return program.tidy(point[: self.model.variables] * program.scaling.columns)

    def tidy(self, point: Array) -> Array:
        return self.original(point) / self.run.program.scaling.columns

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
        return solve_linear(linear, self.run, stop=self.stopping, seconds=seconds, **settings)

    def offer(self, point: Array) -> bool:
        """Offer the model's own variables from a point of any longer form. True if feasible."""
        x = self.original(point)
        if self.run.program.scaling.changes_nothing:
            return self.run.offer(x)
        # In very small units the audit would pass what only solves the relaxation.
        violation = self.model.measure(self.model.extend(self.tidy(point)))[1]
        return violation <= self.run.program.tolerance and offer_repaired(self.run, x)

    def prove(self, bound: float, method: str) -> None:
        scaling = self.run.program.scaling
        if (bound := bound * scaling.cost - scaling.cost_margin) > self.run.bound:
            self.run.details["bound_by"] = method
            self.run.prove(bound)
