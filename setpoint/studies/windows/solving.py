"""Solving a window. A linear one goes straight to HiGHS, without a Pyomo model or a process."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray

from setpoint.formulations.exclusions import completed, find_exclusions, left_out
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Problem
from setpoint.formulations.scaling import linear_scaling
from setpoint.solvers.auto import DEFAULT_SECONDS
from setpoint.solvers.contract import Solver
from setpoint.solvers.exact import highs
from setpoint.solvers.exact.linear import solve_linear
from setpoint.solvers.exact.ties import preferred
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solving import Private, solve
from setpoint.studies.windows.excerpt import Excerpt

ON_ALGEBRA = ("auto", "highs", "piecewise", "scip", "bonmin", "ipopt", "pyomo")
"""Solvers that need no encoding, and so can take a window as a small model of its own."""


@dataclass(frozen=True)
class WindowSolver:
    """A solver with its settings, under the seed, gap and Ctrl-C of the whole's run."""

    run: Run
    method: Solver
    time_limit: float | None
    options: Mapping[str, Any] | None

    @property
    def seconds(self) -> float:
        return DEFAULT_SECONDS if self.time_limit is None else self.time_limit

    def problem(self, problem: Problem, spent: float = 0.0) -> Result:
        seconds = max(self.seconds - spent, 0.0) if spent else self.time_limit
        limits: dict[str, Any] = {"gap": self.run.gap, "seed": self.run.seed}
        result = solve(
            Private(problem), self.method, time_limit=seconds, options=self.options, **limits
        )
        self.run.interrupted |= result.stopped_by == "interrupt"
        return result

    def excerpt(self, excerpt: Excerpt, *, prove: bool = True) -> tuple[Result, NDArray | None]:
        """The result, and the values of the columns.

        Unless it is to `prove` that, HiGHS's word is taken for a window without a schedule.
        """
        began, spent = time.perf_counter(), 0.0
        if self.method is highs.SOLVER or self.method.name == "auto":
            if excerpt.is_linear:
                result, x = self._linear(excerpt)
                if x is not None or (result.status == "infeasible" and not prove):
                    return result, x
            elif not prove and self._conflicts(excerpt):
                return self._result("infeasible", "infeasibility"), None
            spent = time.perf_counter() - began
        result = self.problem(excerpt.problem(), spent)
        names = (f"x[{k}]" for k in range(len(excerpt.start)))
        return result, np.array([result.variables[n] for n in names]) if result.feasible else None

    def _result(self, status: Any, stopped_by: str, **facts: Any) -> Result:
        who: dict[str, Any] = {
            "problem": "window",
            "solver": self.method.name,
            "seed": self.run.seed,
        }
        return Result(status=status, stopped_by=stopped_by, **who, **facts)

    def _conflicts(self, excerpt: Excerpt) -> bool:
        """Whether the linear rows alone leave no point, even with the integers relaxed."""
        linear = excerpt.linear
        curved = np.isin(np.arange(len(linear.row_lower)), list(excerpt.curves))
        relaxed = replace(
            linear,
            cost=np.zeros_like(linear.cost),
            row_lower=np.where(curved, -np.inf, linear.row_lower),
            row_upper=np.where(curved, np.inf, linear.row_upper),
            integer=np.zeros_like(linear.integer),
        )
        return solve_linear(relaxed, self.run, seconds=self.seconds).status == Status.kInfeasible

    def _linear(self, excerpt: Excerpt) -> tuple[Result, NDArray | None]:
        """As the solver `highs` does it: exclusions only where they matter, and then the ties."""
        run, linear, began = self.run, excerpt.linear, time.perf_counter()
        lazy, scaling = find_exclusions(linear), linear_scaling(linear)

        def is_stuck(cost: float, bound: float) -> bool:
            """With no point at half time, the rest is left to the solver's other means."""
            return math.isinf(cost) and time.perf_counter() - began > self.seconds / 2

        for rounds_left in reversed(range(highs.LAZY_ROUNDS + 1)):
            lazy &= rounds_left > 0
            relaxed = left_out(linear, lazy)
            solved = first = solve_linear(
                relaxed,
                run,
                seconds=self.seconds - (time.perf_counter() - began),
                scaling=scaling,
                start={k: excerpt.start[k] for k in np.flatnonzero(relaxed.integer).tolist()},
                on_bounds=is_stuck,
                mip_rel_gap=run.gap,
                **highs.TOLERANCES,
            )
            if solved.status == Status.kInfeasible:
                return self._result("infeasible", "infeasibility"), None
            if solved.x is not None and relaxed.integer.any():
                relaxed = relaxed.holding(relaxed.integer, solved.x.round())
                solved = solve_linear(relaxed, run, scaling=scaling)
            if solved.status != Status.kOptimal:
                break
            x = preferred(run, relaxed, solved, excerpt.preference, scaling)
            x, stuck = completed(linear, lazy, x.clip(linear.lower, linear.upper))
            lazy &= ~stuck
            if not stuck.any():
                if _violation(linear, x) > run.program.tolerance / 2:
                    break
                cost = float(linear.cost @ x + linear.offset)
                gap = run.gap_between(cost, bound := min(first.bound, cost))
                words = ("optimal", "gap") if run.within_gap(gap) else ("feasible", "time limit")
                facts: dict[str, Any] = {
                    "bound": bound,
                    "gap": gap,
                    "evaluations": max(1, first.nodes),
                }
                return self._result(*words, seconds=time.perf_counter() - began, **facts), x + 0.0
        return self._result("no_solution", "numerical limit"), None


def _violation(linear: LinearProgram, x: NDArray) -> float:
    rows = linear.matrix @ x
    return float(np.maximum(linear.row_lower - rows, rows - linear.row_upper).max(initial=0.0))
