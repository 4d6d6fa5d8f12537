"""First schedules, from a solution of the relaxation without integrality."""

from dataclasses import replace

import numpy as np

from setpoint.formulations.linear import LinearProgram, implied_bounds, rows_conflict
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices, Mask
from setpoint.solvers.exact.piecewise.descent import settle
from setpoint.solvers.exact.piecewise.shared import Shared


def complete(shared: Shared, linear: LinearProgram, root: Array) -> None:
    """Keep the model's integers that are whole already, and solve for the rest."""
    own = linear.integer & (np.arange(len(root)) < shared.model.variables)
    kept = own & (np.abs(root - root.round()) < 1e-6)
    if kept.any():
        lower, upper = (np.where(kept, root.round(), b) for b in (linear.lower, linear.upper))
        seconds = min(1.0 + len(root) / 3000, shared.run.remaining() / 4)
        solved = shared.solve(replace(linear, lower=lower, upper=upper), seconds, mip_rel_gap=4e-3)
        if solved.x is not None:
            settle(shared, solved.x)


def mend(shared: Shared, x: Array, chosen: Mask) -> Array:
    """A point whose integers suit the linear rows, with the `chosen` binaries as near as can be.

    The other integers, such as starts, mostly follow from those by propagation.
    """
    model, size = shared.model, len(x)
    held = model.holding(chosen, point := model.extend(x))
    lower, upper = implied_bounds(held)
    if (lower < upper)[model.integer].any() or rows_conflict(held):
        distance = chosen * (1 - 2 * point.round())
        nearest = replace(model, cost=distance, offset=0.0)
        for linear in (held, nearest):
            if (found := shared.solve(linear, 2.0, mip_rel_gap=1e-2).x) is not None:
                lower = found.round()
                break
        else:
            return x
    return np.where(model.integer[:size], lower[:size], x)


def relax_and_fix(shared: Shared, linear: LinearProgram, root: Array, integers: int) -> None:
    """Solve for about so many integers at once, with earlier ones fixed and later ones relaxed.

    Steps far from the window stay at their latest values, which keeps each problem small. When
    that leaves no solution, they are released, and then the window before is reopened too.
    """
    own = shared.model.variables
    steps = _steps_of_columns(linear, shared.run.program.steps)
    whole = linear.integer & (np.arange(len(root)) < own)
    count = steps.max() + 1
    length = max(2, round(integers * count / max(whole.sum(), 1)))
    x = root
    for first in range(0, count if whole.any() else 0, length):
        for back, margin in ((0, 2 * length), (0, count), (2 * length, count)):
            far = (steps >= 0) & (np.abs(steps - first - length / 2) > length / 2 + margin)
            decided = whole & (steps < first - back) & ((steps >= 0) | (first > back))
            values = np.where(decided, x.round(), x)
            part = replace(
                linear,
                lower=np.where(far | decided, values, linear.lower),
                upper=np.where(far | decided, values, linear.upper),
                integer=whole & (steps < first + length),
            )
            slack = 2e-3 * abs(linear.offset + linear.cost @ root) * length / count
            solved = shared.solve(part, 2.0 + 3 * bool(back), mip_rel_gap=0.0, mip_abs_gap=slack)
            if solved.x is not None:
                x = solved.x
                break
        else:
            return
    settle(shared, x)


def _steps_of_columns(linear: LinearProgram, own: Indices) -> Indices:
    """A column of the relaxation takes the step of its rows, where they have a single one."""
    entries, height = linear.matrix.tocoo(), len(linear.row_lower)
    steps = np.append(own, np.full(len(linear.cost) - len(own), -1))
    added = (np.arange(len(steps)) >= len(own)) & (linear.lower < linear.upper)
    for _ in range(4):
        first, last = np.full(height, steps.max(initial=0) + 1), np.full(height, -1)
        known = steps[entries.col] >= 0
        np.minimum.at(first, entries.row[known], steps[entries.col[known]])
        np.maximum.at(last, entries.row, steps[entries.col])
        takes = added[entries.col] & ~known & (first == last)[entries.row]
        steps[entries.col[takes]] = last[entries.row[takes]]
    return steps
