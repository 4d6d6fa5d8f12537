"""Among schedules of equal cost, the one that the model prefers."""

from dataclasses import replace

import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray

from setpoint.formulations.exclusions import completed, find_exclusions, left_out
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature
from setpoint.formulations.scaling import Scaling
from setpoint.solvers.exact.linear import Solved, solve_linear
from setpoint.solvers.run import Run

BROKEN = "ties_broken"
"""The key in `details` by which a solver says that it has seen to this itself."""
DUALS = "duals_with_integers_held"
"""The key under which it leaves that LP's cost and multipliers, to spare solving it again."""


def preferred(
    run: Run,
    linear: LinearProgram,
    solved: Solved,
    weights: NDArray,
    scaling: Scaling | None = None,
) -> NDArray:
    """Of a solved LP's optima, the one with the least weighted sum.

    They are the points that keep each variable and row at which a multiplier is not zero.
    """
    x, scaling = solved.x, scaling or run.program.scaling
    assert x is not None
    zero = 1e-9 * np.abs(linear.cost * scaling.columns).max(initial=0.0)
    face = linear.holding(np.abs(solved.reduced_costs * scaling.columns) > zero, x)
    binding, rows = np.abs(solved.duals * scaling.rows) > zero, linear.matrix @ x
    low, high = (np.where(binding, rows, side) for side in (face.row_lower, face.row_upper))
    face = replace(face, cost=weights, offset=0.0, row_lower=low, row_upper=high)
    best = solve_linear(face, run, stop=lambda: run.interrupted)
    return best.x if best.status == Status.kOptimal and best.x is not None else x


def break_ties(run: Run) -> None:
    """Move the best point to the preferred one, with its integers and nonlinear terms held."""
    program, x = run.program, run.best
    if run.details.get(BROKEN) or x is None or run.interrupted or not run.remaining():
        return
    if not program.preference.any():
        return
    linear, curved = program.linear, np.zeros(len(x), dtype=bool)
    if Feature.NONLINEAR in program.features:
        rows, columns = program.pattern
        curved = ~program.appears_linearly()
        curved[columns[~program.row_is_linear[rows]]] = True
        linear = replace(linear, cost=np.where(curved, 0.0, program.gradient_at(x)))
    exclusions = find_exclusions(linear) & ~curved
    for free in (exclusions, np.zeros_like(exclusions))[: 1 + exclusions.any()]:
        rest = left_out(linear, free).holding(curved | (linear.integer & ~free), x)
        solved = solve_linear(rest, run, stop=lambda: run.interrupted)
        if solved.status != Status.kOptimal:
            return
        point, stuck = completed(linear, free, preferred(run, rest, solved, program.preference))
        if not stuck.any():
            point = program.tidy(point)
            cost, violation = program.measure(point)
            if violation <= program.tolerance and cost <= run.cost + 1e-9 * abs(run.cost) + 1e-12:
                run.replace_best(point, run.multipliers)
            return
