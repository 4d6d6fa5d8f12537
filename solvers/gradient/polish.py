"""Finishing a point: down to a local optimum, or onto the constraints that it narrowly misses."""

import math
import time
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.program import Program
from setpoint.solvers.gradient.local import LocalPoint, LocalSolver, ipopt, with_integers_fixed
from setpoint.solvers.run import Run

GRACE_SECONDS = 2.0
"""How long past the time limit a repair may take, rather than lose the result."""
WARM = dict.fromkeys(("bound_push", "slack_bound_push", "mu_init"), 1e-7)
"""Starts where the point is: IPOPT's defaults would push it well inside its bounds."""


def descend(run: Run, solver: LocalSolver, x: NDArray, *, past_gap: bool = False) -> LocalPoint:
    """Run a local solver from `x` with the integers held, and offer what it finds.

    With `past_gap`, a closed gap does not stop it.
    """
    program, size = run.program, len(run.program.vars)
    passed: list[tuple[float, NDArray]] = [(math.inf, x)]

    def watch(iterate: NDArray) -> object:
        point = program.tidy(iterate[:size])
        cost, violation = program.measure(point)
        if violation <= program.tolerance and cost < passed[0][0]:
            passed[0] = cost, point
        return run.interrupted or not run.remaining() if past_gap else run.stop_reason()

    limits = with_integers_fixed(program, x) if program.integer.any() else program.smooth
    end = solver(limits, limits.lift(program.tidy(x)), watch)
    if end.ending != "divergence":
        run.offer(program.tidy(end.x[:size]), end.multipliers(program))
        if end.ending != "convergence" and math.isfinite(passed[0][0]):
            run.offer(passed[0][1])
    return end


def first_point(run: Run) -> NDArray:
    """The start for IPOPT, just off its bounds.

    IPOPT moves further in by itself, but only after scaling the model by its slopes at the start,
    and a logarithm or root is infinitely steep at zero.
    """
    program = run.program
    margin = np.minimum(1e-3, 1e-3 * (program.upper - program.lower))
    x = program.initial if run.start is None else run.start
    return np.clip(x, program.lower + margin, program.upper - margin)


def polish(run: Run, x: NDArray) -> None:
    """Take a point that is already good to its local optimum, with IPOPT."""
    if run.program.integer.all() or run.interrupted or not run.remaining():
        return
    solver = ipopt(run.program.smooth, settings={**WARM, "max_iter": 200})
    descend(run, solver, x, past_gap=True)


def repair_near_miss(run: Run) -> None:
    """Move the run's near miss, if any, to the nearest feasible point. Cost plays no part."""
    x, program = run.near_miss, run.snapshot
    if x is None or run.gap_is_closed() or not isinstance(program, Program):
        return
    run.near_miss, before = None, run.cost
    x = program.tidy(x)
    if not run.offer(x) and len(x):
        limits = with_integers_fixed(program, x)
        target = limits.lift(x)
        nearest = replace(limits, cost=ca.sumsqr(limits.x - target))
        solver = ipopt(nearest, settings={**WARM, "bound_relax_factor": 1e-11, "max_iter": 300})
        until = time.perf_counter() + GRACE_SECONDS
        end = solver(nearest, target, lambda _: run.stop_reason() and time.perf_counter() > until)
        run.offer(program.tidy(end.x[: len(x)]))
    if run.cost < before:
        run.details["repaired_by"] = float(np.abs(run.incumbents[-1] - x).max(initial=0.0))
