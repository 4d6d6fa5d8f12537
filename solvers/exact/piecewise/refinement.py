"""Solve the relaxation, make its solution feasible, refine where it was wrong, and repeat."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from highspy import HighsModelStatus as Status

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.piecewise.folding import Folded, fold
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.relaxation import Relaxation
from setpoint.solvers.contract import Outcome
from setpoint.solvers.exact.linear import CUT_SHORT, UNBOUNDED, Solved
from setpoint.solvers.exact.piecewise.descent import Finisher, settle
from setpoint.solvers.exact.piecewise.shared import Shared

METHOD = "piecewise-linear relaxation"


class Refinement:
    def __init__(self, shared: Shared, finish: Finisher) -> None:
        self.shared, self.run, self.finish = shared, shared.run, finish
        self.relaxation = Relaxation(shared.model)
        self.duals: Array | None = None
        self.root = self._solve_root()
        """The first relaxation and its solution without integrality, if it has one."""
        self._unbounded = False
        self._impatient = True
        self._may_fold = self.relaxation.is_symmetric
        self._descending = 0.0

    def _solve_root(self) -> tuple[LinearProgram, Array] | None:
        """Solving without integrality also shows which sides of equations need knots."""
        linear = self.relaxation.build().linear
        solved = self.shared.solve(replace(linear, integer=np.zeros_like(linear.integer)))
        self.shared.prove(solved.bound, METHOD)
        if solved.x is None:
            return None
        self.duals = solved.duals
        negligible = self.run.gap * abs(solved.bound) / 4
        self.relaxation.shape_where_binding(solved.x, solved.duals, negligible)
        return linear, solved.x

    def advance(self, seconds: float = math.inf) -> Outcome | None:
        """Work for about so long. An outcome means that no further round can help."""
        until = time.perf_counter() + seconds
        while (left := until - time.perf_counter()) > 0:
            was_folding, solved = self._may_fold, self._solve(left)
            if solved.status in UNBOUNDED and not self._unbounded:
                # Nonlinear terms are bounded, so the model has the same ray if it has a point.
                self._unbounded = True
                continue
            if solved.status == Status.kInfeasible and self.run.best is None:
                return Outcome("infeasibility", "infeasible")
            if solved.x is not None:
                self.shared.offer(solved.x)
                self.finish(solved.x)
            if self._unbounded and self.run.best is not None:
                return Outcome("unboundedness", "unbounded")
            self.shared.check()
            if solved.status == Status.kTimeLimit:
                break
            best = self.shared.best
            also = None if best is None else self.relaxation.model.extend(best)
            if solved.x is None or not self.relaxation.refine(solved.x, also):
                if was_folding:
                    self._may_fold = False
                    continue
                if solved.status == Status.kInterrupt and self._impatient:
                    self._impatient = False
                    continue
                message = "The relaxation cannot be tightened further in floating point."
                return Outcome("numerical limit", message=message)
        return None

    def _solve(self, seconds: float) -> Solved:
        milp, best = self.relaxation.build(), self.shared.best
        if self._unbounded:
            return self.shared.solve(replace(milp.linear, cost=0 * milp.linear.cost), seconds)
        self.run.details["rounds"] = self.run.details.get("rounds", 0) + 1
        start = None if best is None else milp.integers_at(self.relaxation.model.extend(best))
        folded = fold(milp.linear) if self._may_fold and milp.linear.integer.any() else None
        if folded and (solved := self._solve_folded(milp.linear, folded, start, seconds)):
            return solved
        self._may_fold = False
        return self._bound(milp.linear, seconds, start=start, on_point=self._take_point)

    def _solve_folded(
        self, linear: LinearProgram, folded: Folded, start: dict[int, float] | None, seconds: float
    ) -> Solved | None:
        """Count identical units, then share the counts out among them. None if that fails."""
        began = time.perf_counter()
        counted = self._bound(folded.linear, seconds, start=start and folded.counts(start))
        if counted.x is None:
            return counted if counted.status in CUT_SHORT else None
        seconds = 2.0 + max(2 * (time.perf_counter() - began), len(linear.cost) / 1000)
        x = self.shared.solve(folded.unfolding(linear, counted.x), seconds, **self._gaps()).x
        if x is None:
            return None
        # Counts that promise more than the units can give will not close the gap.
        promised, cost = folded.linear.cost @ counted.x, linear.cost @ x
        self._may_fold = cost - promised <= self.run.gap / 2 * abs(linear.offset + cost)
        return replace(counted, x=x)

    def _bound(self, linear: LinearProgram, seconds: float, **settings: Any) -> Solved:
        settings |= self._gaps()
        solved = self.shared.solve(linear, seconds, on_bounds=self._take_bounds, **settings)
        self.shared.prove(solved.bound, METHOD)
        return solved

    def _gaps(self) -> dict[str, Any]:
        return {
            "mip_rel_gap": self.run.gap / 4,
            "mip_abs_gap": 1e-10,
            "mip_feasibility_tolerance": 1e-7 if self.run.gap >= 1e-6 else 1e-8,
        }

    def _take_point(self, x: Array) -> None:
        affordable = self._descending < 1.0 + 0.1 * self.run.seconds()
        if not self.shared.offer(x) and affordable and not self.shared.stopping():
            began = time.perf_counter()
            with self.shared.until_stopped():
                settle(self.shared, x)
            self._descending += time.perf_counter() - began

    def _take_bounds(self, relaxed_cost: float, bound: float) -> bool:
        """Tell HiGHS to stop once the relaxation's error, not its search, holds the gap open."""
        cost = self.shared.cost
        if math.isfinite(bound) and bound - self.shared.bound > 1e-6 * abs(bound):
            self.shared.prove(bound, METHOD)
        if not (self._impatient and math.isfinite(cost + relaxed_cost + bound)):
            return False
        too_loose = relaxed_cost < cost - self.run.gap * abs(cost)
        return too_loose and relaxed_cost - bound < 0.3 * (cost - bound)
