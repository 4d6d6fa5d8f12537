"""From a point of a relaxation to a feasible local optimum, by a few linear programs.

Each curve is replaced by its two one-sided tangents, so a variable can rest exactly on a kink.
"""

import threading
import time
from functools import cached_property

import numpy as np

from setpoint.formulations.linear import Builder, LinearProgram
from setpoint.formulations.piecewise.curves import kinks
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import CurveBatch, Lifted
from setpoint.solvers.exact.piecewise.shared import Shared
from setpoint.solvers.gradient import polish
from setpoint.solvers.gradient.local import LocalSolver, ipopt

EXPLORING, SETTLING = 6, 8  # iterations before and after the steps are forced to shrink


class Finisher:
    """`settle`, and then IPOPT if that has not come to rest. Threads may share one."""

    def __init__(self, shared: Shared) -> None:
        self.shared, self._lock, self._spent = shared, threading.Lock(), 0.0

    def __call__(self, x: Array, share: float = 0.1) -> None:
        """IPOPT gets a second, and beyond that at most this share of the run's time."""
        shared, run = self.shared, self.shared.run
        in_time = run.remaining() > len(x) / 2000  # IPOPT's set-up cannot be interrupted
        if settle(shared, x) or not in_time:
            return
        with self._lock:  # its linear solver serves one thread at a time
            if self._spent < 1.0 + share * run.seconds() and not shared.stopping():
                began = time.perf_counter()
                polish.descend(run, self._ipopt, shared.original(x))
                self._spent += time.perf_counter() - began

    @cached_property
    def _ipopt(self) -> LocalSolver:
        return ipopt(self.shared.run.program.smooth, settings={"max_iter": 80, "mu_init": 1e-3})


def settle(shared: Shared, x: Array) -> bool:
    """Offer the feasible points on the way, with the integers held. True if it came to rest."""
    model, tidy = shared.model, shared.tidy
    point = model.extend(tidy(x[: model.variables]))
    if not np.isfinite(point).all():
        return False
    cost, violation = model.measure(point)
    shared.offer(point)
    inputs = model.nonlinear_inputs()
    width = np.where(inputs, model.upper - model.lower, 1.0) + 1e-12
    radius, previous = np.full(len(point), 0.05), np.zeros(len(point))
    failures = 0
    for iteration in range(EXPLORING + SETTLING):
        reach = np.where(inputs, radius * width, np.inf)
        linear = _tangent_model(model, point, reach, cross_kinks=failures > 0)
        solved = shared.solve(linear, primal_feasibility_tolerance=1e-8)
        if solved.x is None:
            failures, radius = failures + 1, 5 * radius
            if failures > 3:
                return False
            continue
        moved = model.extend(tidy(solved.x[: model.variables]))
        step = np.where(inputs, moved - point, 0.0) / width
        before, point = cost, moved
        cost, violation = model.measure(point)
        if not np.isfinite(cost):
            return False
        if violation <= 1e-7:
            if cost < shared.cost:
                shared.offer(point)
            if abs(cost - before) <= 1e-9 * abs(cost) or iteration >= EXPLORING:
                return bool(np.abs(step).max() < 1e-7)
        pressing = np.abs(step) > 0.99 * radius
        radius *= np.where(step * previous < 0, 0.25, np.where(pressing & (iteration > 0), 1.5, 1))
        radius *= 0.1 if iteration >= EXPLORING - 2 else 1.0
        previous = step
    shared.offer(point)
    return False


def _tangent_model(model: Lifted, point: Array, reach: Array, cross_kinks: bool) -> LinearProgram:
    builder = Builder(len(point))
    centre = np.clip(point, model.lower, model.upper)
    lower = np.where(model.integer, point, np.maximum(model.lower, centre - reach))
    upper = np.where(model.integer, point, np.minimum(model.upper, centre + reach))
    for form in model.quadratics:
        slopes = 2 * form.matrix @ point[form.arguments]
        value = point[form.column]
        builder.row(value, [*zip(form.arguments, slopes, strict=True), (form.column, -1.0)], value)
        lower[form.column], upper[form.column] = -np.inf, np.inf
    for batch in model.batches:
        if not isinstance(batch, CurveBatch):
            continue
        x, low, high = (v[batch.arguments] for v in (point, model.lower, model.upper))
        hair = 1e-8 * (high - low)
        falls, rises = (
            np.clip(np.nan_to_num(batch.curve.slope(np.clip(at, low, high))), -1e8, 1e8)
            for at in (x - hair, x + hair)
        )
        turns = np.array([-np.inf, *kinks(batch.curve, low.min(), high.max()), np.inf])
        if not cross_kinks:
            np.maximum.at(lower, batch.arguments, turns[np.searchsorted(turns, x - hair) - 1])
            np.minimum.at(upper, batch.arguments, turns[np.searchsorted(turns, x + hair, "right")])
        on_kink = np.abs(rises - falls) > 1e-3 * (np.abs(rises) + np.abs(falls))
        for k, (y, argument) in enumerate(zip(batch.column, batch.arguments, strict=True)):
            entries = [(y, 1.0), (argument, -rises[k])]
            if on_kink[k]:
                back = builder.column(0.0, max(x[k] - lower[argument], 0.0))
                builder.row(x[k], [(argument, 1.0), (back, 1.0)], max(x[k], upper[argument]))
                entries.append((back, falls[k] - rises[k]))
            builder.row(point[y] - rises[k] * x[k], entries, point[y] - rises[k] * x[k])
        lower[batch.column], upper[batch.column] = -np.inf, np.inf
    linear = builder.appended_to(model)
    linear.lower[: len(point)], linear.upper[: len(point)] = lower, upper
    linear.integer[:] = False
    return linear
