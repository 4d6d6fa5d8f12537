"""Finishing a point: down to a local optimum."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from setpoint.solvers.gradient.local import LocalPoint, LocalSolver, ipopt, with_integers_fixed
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import Run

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
        offer = partial(offer_repaired, run) if end.ending == "convergence" else run.offer
        offer(program.tidy(end.x[:size]), end.multipliers(program))
        if end.ending != "convergence" and math.isfinite(passed[0][0]):
            run.offer(passed[0][1])
    return end


def first_point(run: Run) -> NDArray:
    """The start for IPOPT, just off its bounds.

    IPOPT moves further in by itself, but only after scaling the model by its slopes at the start,
    and a logarithm or root is infinitely steep at zero.
    """
    program = run.program
    margin = 1e-3 * np.minimum(program.scaling.columns, program.upper - program.lower)
    x = program.initial if run.start is None else run.start
    return np.clip(x, program.lower + margin, program.upper - margin)


def polish(run: Run, x: NDArray) -> None:
    """Take a point that is already good to its local optimum, with IPOPT."""
    if run.program.integer.all() or run.interrupted or not run.remaining():
        return
    solver = ipopt(run.program.smooth, settings={**WARM, "max_iter": 200})
    descend(run, solver, x, past_gap=True)
