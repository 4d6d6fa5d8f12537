"""J for an algebraic model: its cost at given integers, with IPOPT choosing any other variables."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from setpoint.formulations.fitness.kernel import Kernel
from setpoint.formulations.linear import implied_bounds, search_box
from setpoint.formulations.program import Program
from setpoint.formulations.smooth import SmoothProgram
from setpoint.solvers.gradient.local import LocalSolver, ipopt, with_integers_fixed
from setpoint.solvers.run import Run
from setpoint.solvers.switched.filled_function.method import Point, high_cost

SAMPLES = 256


def integer_box(program: Program) -> np.ndarray:
    """The integers' lower and upper bounds. A missing one is taken from the linear constraints."""
    box = np.array([program.lower, program.upper])
    if not np.isfinite(box[:, program.integer]).all():
        low, high = implied_bounds(program.linear)
        box = np.where(np.isfinite(box), box, [np.ceil(low - 1e-9), np.floor(high + 1e-9)])
    return box[:, program.integer]


class IntegerObjective:
    """Evaluates J, counts the evaluations, and offers the run each point that improves on it."""

    def __init__(self, run: Run, starts: int, attempts: int) -> None:
        self.run, self.program, self.starts, self.attempts = run, run.program, starts, attempts
        lower, upper = (tuple(map(int, side)) for side in integer_box(self.program))
        self.box = lower, tuple(map(max, lower, upper))
        self.mixed = not self.program.integer.all()
        self.tolerance = 1e-7 if self.mixed else 0.0
        self._first = self.program.initial if run.start is None else run.start

    @cached_property
    def _ipopt(self) -> LocalSolver:
        return ipopt(self.program.smooth, settings={"max_iter": 200})

    def first_point(self) -> Point:
        """The start given; else the rounded relaxation, or a random point if nothing constrains."""
        program, run, (lower, upper) = self.program, self.run, self.box
        if run.start is None and not program.constraints:
            return tuple(run.rng.integers(lower, upper, endpoint=True).tolist())
        if run.start is None:
            self._first = self._dive()
            if program.measure(self._first)[1] > program.tolerance and not run.stop_reason():
                self._first = min(self._first, self._sample(), key=lambda x: program.measure(x)[1])
        integers = program.tidy(self._first[: len(program.vars)])[program.integer]
        return tuple(map(int, np.clip(integers, lower, upper)))

    def _dive(self) -> np.ndarray:
        """Round the relaxation a few integers at a time, the nearest first, solving it again."""
        program, smooth = self.program, self.program.smooth
        lower, upper = smooth.lower.copy(), smooth.upper.copy()
        x, free = self.run.rng.uniform(*self._random_box), np.flatnonzero(program.integer)
        while len(free) and not self.run.stop_reason():
            relaxed = self._local(replace(smooth, lower=lower, upper=upper), x)
            x = relaxed if np.isfinite(relaxed).all() else x
            distance = np.abs(x - program.tidy(x))[free]
            whole = int((distance < 1e-6).sum())
            fixed, free = np.split(free[distance.argsort()], [whole + 1 + (len(free) - whole) // 8])
            lower[fixed] = upper[fixed] = program.tidy(x)[fixed]
        return program.tidy(self._local(replace(smooth, lower=lower, upper=upper), x))

    def _sample(self) -> np.ndarray:
        """The best of some random points, repaired by the model's encoding if it has one."""
        fitness = self.program.fitness()
        genes = self.run.rng.uniform(fitness.lower, fitness.upper, (SAMPLES, len(fitness.genes)))
        cost, violation, _ = Kernel(fitness.function, compiled=False)(genes).T
        return fitness.decode(genes[np.lexsort((cost, violation.round(7)))[0]])

    def __call__(self, v: Point) -> float:
        program, run = self.program, self.run
        run.evaluations += 1
        x = (self._first if run.best is None else run.best)[: len(program.vars)].copy()
        x[program.integer] = v
        if self.mixed and (excess := self._plain_excess(x)) > program.tolerance:
            return high_cost(1e6 + excess)
        limits = with_integers_fixed(program, x) if self.mixed else None
        value = np.inf
        for attempt in range(1, max(self.starts, self.attempts) + 1):
            if limits is not None:
                x = program.tidy(self._local(limits, x))
            cost, violation = program.measure(x)
            feasible = violation <= program.tolerance
            value = min(value, cost if feasible else high_cost(violation))
            if cost < run.cost and feasible:
                run.offer(x)
            settled = value < high_cost(0) and attempt >= self.starts
            if limits is None or settled or run.stop_reason():
                break
            x = run.rng.uniform(*self._random_box)
            x[program.integer] = v
        return value

    def _plain_excess(self, x: np.ndarray) -> float:
        """How far the linear rows are broken by the integers, whatever the other variables do."""
        linear, integer = self.program.linear, self.program.integer
        low, high = np.where(integer, x, linear.lower), np.where(integer, x, linear.upper)
        rising, falling = self._signed_matrices
        over = rising @ low + falling @ high - linear.row_upper
        under = linear.row_lower - rising @ high - falling @ low
        return float(np.maximum(over, under).clip(min=0).sum())

    @cached_property
    def _signed_matrices(self) -> tuple[Any, Any]:
        parts = self.program.linear.matrix.maximum(0), self.program.linear.matrix.minimum(0)
        for part in parts:
            part.eliminate_zeros()  # zero times an infinite bound is undefined
        return parts

    @cached_property
    def _random_box(self) -> tuple[np.ndarray, np.ndarray]:
        return search_box(self.program.linear, self.program.initial)

    def _local(self, limits: SmoothProgram, x: np.ndarray) -> np.ndarray:
        end = self._ipopt(limits, limits.lift(x), lambda _: self.run.stop_reason())
        return end.x[: len(self.program.vars)]
