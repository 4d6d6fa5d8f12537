"""The best continuous values for given integers, many times over and as quickly as possible."""

import math
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.fitness.kernel import Kernel
from setpoint.formulations.problem import Feature
from setpoint.solvers.exact.linear import HeldIntegers
from setpoint.solvers.gradient.local import LocalSolver, ipopt, with_integers_fixed
from setpoint.solvers.run import Run

# Estimated seconds, by which a caller can share out its time without reading the clock.
PER_LP, PER_LP_ENTRY, PER_PIVOT = 2e-4, 1e-7, 1e-5
PER_NLP, PER_NLP_STEP, PER_NLP_ENTRY = 3e-3, 2e-4, 4e-7
WARM = {"bound_push": 1e-4, "slack_bound_push": 1e-4, "mu_init": 1e-3, "tol": 1e-7, "max_iter": 100}
SHARES = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 1.0])[:, None]
"""How far along the line to the LP's solution a step may go."""


class HeldSolver:
    """A linear model takes one LP, and a nonlinear one IPOPT.

    If only the cost is nonlinear, two Frank-Wolfe steps judge the integers far sooner, and
    IPOPT is kept for points that beat the run's best.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._program = run, run.program
        self.is_linear = Feature.NONLINEAR not in self._program.features
        self._size = self._program.pattern.shape[1] + len(self._program.vars)
        self._lp_work = self._nlp_work = 0.0
        self._began_afresh = False

    def __call__(self, x: NDArray, *, thoroughly: bool = False) -> tuple[NDArray | None, float]:
        """A point with the integers of `x`, if one is found, and the work that it took."""
        program, before = self._program, self._lp_work + self._nlp_work
        x = program.tidy(np.where(np.isfinite(x), x, program.initial))
        found: NDArray | None
        if self.is_linear:
            found = self._by_lp(x)
        elif not program.integer.any():
            found = self._by_nlp(x)
        elif not program.row_is_linear.all():
            is_possible = self._by_lp(x, np.zeros(len(x))) is not None  # by its linear rows
            found = self._by_nlp(x) if is_possible else None
        elif thoroughly:
            found = self._by_nlp(x)
        elif (found := self._by_slopes(x)) is not None:
            is_due = self._nlp_work < self._lp_work / 3 and self._cost(found[None]) < self._run.cost
            if is_due and (polished := self._by_nlp(found)) is not None:
                found = self._cheapest(np.array([found, polished]))
        return found, self._lp_work + self._nlp_work - before

    def _by_lp(self, x: NDArray, cost: NDArray | None = None) -> NDArray | None:
        solved = self._lp(x, cost)
        self._lp_work += PER_LP + PER_LP_ENTRY * self._size + PER_PIVOT * solved.pivots
        return None if solved.x is None else self._program.tidy(solved.x)

    def _by_slopes(self, x: NDArray) -> NDArray | None:
        """From the LP's solution for the gradient at `x`, towards that for the gradient there."""
        best = None
        for _ in range(2):
            gradient = np.nan_to_num(self._gradient(x[None])[0], posinf=1e9, neginf=-1e9)
            if (corner := self._by_lp(x, gradient)) is None:  # or the tangent is unbounded
                break
            x = best = corner if best is None else self._cheapest(x + SHARES * (corner - x))
        return best

    def _cheapest(self, points: NDArray) -> NDArray:
        return points[np.nan_to_num(self._cost(points), nan=math.inf).argmin()]

    def _by_nlp(self, x: NDArray) -> NDArray | None:
        program = self._program
        limits = with_integers_fixed(program, x) if program.integer.any() else program.smooth
        end = self._nlp(limits, limits.lift(x), lambda _: self._run.stop_reason())
        self._nlp_work += PER_NLP + end.iterations * (PER_NLP_STEP + PER_NLP_ENTRY * self._size)
        found = program.tidy(end.x[: len(x)])
        if end.ending == "convergence" or program.measure(found)[1] <= program.tolerance:
            return found
        if self._run.best is None and not self._began_afresh:
            self._began_afresh = True  # random genes can drive a simulation far astray
            return self._by_nlp(np.where(program.integer, x, program.initial))
        return None

    @cached_property
    def _cost(self) -> Kernel:
        return Kernel(ca.Function("cost", [self._program.x], [self._program.cost]), compiled=False)

    @cached_property
    def _gradient(self) -> Kernel:
        x, cost = self._program.x, self._program.cost
        return Kernel(ca.Function("gradient", [x], [ca.gradient(cost, x)]), compiled=False)

    @cached_property
    def _lp(self) -> HeldIntegers:
        return HeldIntegers(self._program.linear, self._run, self._program.scaling)

    @cached_property
    def _nlp(self) -> LocalSolver:
        return ipopt(self._program.smooth, settings=WARM)
