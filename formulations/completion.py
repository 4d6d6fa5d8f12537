"""Values for the variables that a schedule leaves out, from the constraints."""

import time

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.program import Program

NEWTON_STEPS = 8


def completed(program: Program, x: NDArray, seconds: float) -> NDArray:
    """`x` with each NaN replaced, at least cost, or else so that the least violation is left.

    That is exact where the missing variables enter linearly. Nonlinear terms are linearised, and
    their rows are then met by Newton's method, so the cost may not be the least.
    """
    missing = np.flatnonzero(np.isnan(x[: len(program.vars)]))
    if not len(missing):
        return x
    deadline, x = time.perf_counter() + seconds, x.copy()
    at = x[: len(program.vars)]
    at[missing] = program.initial[missing]
    for step in range(NEWTON_STEPS):
        values = _step(program, at, missing, deadline, for_cost=step == 0)
        if values is None or (step and np.array_equal(values, at[missing])):
            break
        at[missing] = values
        if program.row_is_linear.all() or program.measure(at)[1] <= program.tolerance / 100:
            break
    return x


def _step(
    p: Program, at: NDArray, missing: NDArray, deadline: float, *, for_cost: bool
) -> NDArray | None:
    """The cheapest or the nearest values that meet the linearised rows as well as any can."""
    from scipy import optimize  # slow to import

    columns = np.where(p.integer, 1.0, p.scaling.columns)[missing]
    rows, slopes = p.evaluate(at)[1], sparse.csr_array(p.jacobian_at(at)[:, missing] * columns)
    size = abs(slopes).sum(axis=1)
    kept = np.flatnonzero((size > 0) & np.isfinite(rows + size))
    units = p.scaling.rows[kept]
    slopes, slack = slopes[kept] / units[:, None], sparse.eye_array(len(kept))
    limits = [(limit - rows)[kept] / units for limit in (p.row_lower, p.row_upper)]

    # The columns are each variable's rise and fall, then each row's two ways of giving way.
    matrix = sparse.hstack([slopes, -slopes, slack, -slack])
    room = np.concatenate([(p.upper - at)[missing] / columns, (at - p.lower)[missing] / columns])
    integer = np.append(np.tile(p.integer[missing], 2), np.zeros(2 * len(kept)))
    weights = np.ones(len(room))
    if for_cost:
        gradient = p.linear.cost if p.cost_is_linear else np.nan_to_num(p.gradient_at(at))
        cost = gradient[missing] * columns
        weights = np.append(cost, -cost) / (np.abs(cost).max() or 1.0) + 1e-6

    def solve(weights: NDArray, give: float) -> NDArray | None:
        return optimize.milp(
            np.append(weights, np.ones(2 * len(kept))),
            integrality=integer,
            bounds=(0.0, np.append(room, np.full(2 * len(kept), give))),
            constraints=(matrix, *limits),
            options={"time_limit": max(deadline - time.perf_counter(), 0.05), "mip_rel_gap": 1e-9},
        ).x

    found = solve(weights, 0.0)
    if found is None and (found := solve(1e-7 * weights.clip(0), np.inf)) is None:
        return None
    moved = at.copy()
    moved[missing] += columns * np.subtract(*found[: len(room)].reshape(2, -1))
    return p.tidy(moved)[missing]
