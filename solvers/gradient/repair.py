"""Moving a point onto the constraints that it narrowly misses, by Newton's method."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.program import Program
from setpoint.formulations.scaling import Scaling
from setpoint.solvers.exact.linear import solve_linear
from setpoint.solvers.run import Run

GRACE_SECONDS = 0.2
"""How long past the time limit a repair may take, rather than lose the result."""
STEPS = 40
"""A few suffice, unless a constraint's gradient vanishes. Each then halves the distance."""
MARGIN = 1e-8
"""The violation that a repair aims for."""


def offer_repaired(run: Run, x: NDArray, multipliers: dict[str, float] | None = None) -> bool:
    """Offer a library's solution, which may be feasible only within that library's tolerance."""
    if run.offer(x, multipliers):
        return True
    if run.near_miss is None or not np.array_equal(run.near_miss, x):
        return False
    run.near_miss = None
    return run.offer(nearest_feasible(run, x), multipliers)


def repair_near_miss(run: Run) -> None:
    """Move the run's near miss, if any, to the nearest feasible point. Cost plays no part."""
    x, program = run.near_miss, run.snapshot
    if x is None or run.gap_is_closed() or not isinstance(program, Program):
        return
    run.near_miss, before = None, run.cost
    run.offer(nearest_feasible(run, x := program.tidy(x)))
    if run.cost < before:
        run.details["repaired_by"] = float(np.abs(run.incumbents[-1] - x).max(initial=0.0))


def nearest_feasible(run: Run, x: NDArray, *, exactly: bool = False) -> NDArray:
    """A point near `x`, with the same integers, that passes the audit if one can be reached.

    With `exactly`, it goes on until the cost no longer owes anything to the audit's tolerance.
    """
    program, cost = run.program, math.inf
    for _ in range(STEPS):
        before, (cost, violation) = cost, program.measure(x)
        settled = not exactly or abs(cost - before) <= 1e-10 * abs(cost)
        if math.isinf(violation) or (violation <= program.tolerance and settled):
            break
        if (step := _shortest_step(run, x, 0.0 if exactly else MARGIN)) is None:
            break
        x = program.tidy(x + step)
    return x


def _shortest_step(run: Run, x: NDArray, margin: float) -> NDArray | None:
    """The least change that meets the linearised rows, or None.

    It is measured in multiples of the present miss, so HiGHS's tolerance shrinks along with that.
    """
    program, units = run.program, run.program.scaling
    rows, gradients = program.evaluate(x)[1], program.jacobian_at(x)
    movable = ~program.integer & (program.lower < program.upper)
    movable[gradients.indices[~np.isfinite(gradients.data)]] = False  # such as a root's at zero
    if not movable.any():
        return None
    gradients, columns = gradients[:, movable], units.columns[movable]
    slack = margin * np.minimum(units.rows, 1.0) + 4e-16 * (abs(gradients) @ np.abs(x[movable]))
    gradients = sparse.csr_array(gradients * columns)
    steepest = abs(gradients).max(axis=1).toarray()
    kept = np.flatnonzero(steepest)
    low = ((program.row_lower - rows - slack)[kept]) / steepest[kept]
    high = ((program.row_upper - rows + slack)[kept]) / steepest[kept]
    miss = np.maximum(low, -high).max(initial=0.0)
    if not miss:
        return None

    matrix = gradients[kept] / steepest[kept, None]
    room = np.array([program.upper - x, x - program.lower])[:, movable].ravel() / np.tile(
        columns, 2
    )
    size = len(room)
    linear = LinearProgram(
        *(np.ones(size), 0.0, sparse.csr_array(sparse.hstack([matrix, -matrix]))),
        *(np.maximum(low / miss, -1e12), np.minimum(high / miss, 1e12)),
        *(np.zeros(size), np.minimum(room / miss, 1e6), np.zeros(size, dtype=bool)),
    )
    solved = solve_linear(
        linear, run, grace=GRACE_SECONDS, stop=lambda: False, scaling=Scaling.none(linear)
    )
    if solved.x is None:
        return None
    step = np.zeros(len(x))
    step[movable] = miss * columns * np.subtract(*solved.x.reshape(2, -1))
    return step
