"""The linear part of a program, as matrices."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from setpoint.data.errors import InputError
from setpoint.formulations.translate import jacobian

if TYPE_CHECKING:
    from setpoint.formulations.program import Program


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ x + offset` subject to `row_lower <= matrix @ x <= row_upper`."""

    cost: NDArray
    offset: float
    matrix: sparse.csr_array
    row_lower: NDArray
    row_upper: NDArray
    lower: NDArray
    upper: NDArray
    integer: NDArray


def linear_part(program: Program) -> LinearProgram:
    """The program with its nonlinear rows empty and free, and a nonlinear cost at zero."""
    keep = np.append(program.row_is_linear, program.cost_is_linear)
    kept = np.flatnonzero(keep).tolist()
    expressions = ca.SX(len(keep), 1)
    if kept:
        expressions[kept] = ca.vertcat(program.rows, program.cost)[kept]
    at = ca.Function("at", [program.x], [expressions, jacobian(expressions, program.x)])
    constants, coefficients = at(np.zeros(len(program.vars)))
    matrix = sparse.csr_array(coefficients.sparse())
    matrix.eliminate_zeros()
    constants = constants.full().ravel()
    for j in np.flatnonzero(~np.isfinite(constants + abs(matrix).sum(axis=1))):
        name = [*program.constraints, program.objective][j].name
        raise InputError(f"Cannot use {name}: it holds a number that is NaN or infinite.")
    return LinearProgram(
        cost=matrix[[-1]].toarray().ravel(),
        offset=float(constants[-1]),
        matrix=matrix[:-1],
        row_lower=np.where(keep[:-1], program.row_lower - constants[:-1], -np.inf),
        row_upper=np.where(keep[:-1], program.row_upper - constants[:-1], np.inf),
        lower=program.lower,
        upper=program.upper,
        integer=program.integer,
    )


def implied_bounds(linear: LinearProgram, rounds: int = 10) -> tuple[NDArray, NDArray]:
    """The bounds, tightened by what each row leaves. No feasible point is cut off."""
    lower, upper = linear.lower.copy(), linear.upper.copy()
    # Both sides of every row, as `matrix @ x <= limit`.
    entries = sparse.vstack([linear.matrix, -linear.matrix]).tocoo()
    limit = np.append(linear.row_upper, -linear.row_lower)
    row, i, a = entries.row, entries.col, entries.data
    for _ in range(rounds):
        before = np.append(lower, upper)
        least = a * np.where(a > 0, lower[i], upper[i])
        endless = np.isinf(least)
        least[endless] = 0.0
        others = np.bincount(row, least, len(limit))[row] - least
        others_finite = np.bincount(row, endless, len(limit))[row] == endless
        bound = (limit[row] - others) / a
        np.minimum.at(upper, i[others_finite & (a > 0)], bound[others_finite & (a > 0)])
        np.maximum.at(lower, i[others_finite & (a < 0)], bound[others_finite & (a < 0)])
        if np.any(lower > upper + 1e-9):  # infeasible: further rounds would only run away
            return linear.lower.copy(), linear.upper.copy()
        if np.allclose(before, np.append(lower, upper), rtol=0, atol=1e-10):
            break
    lower[linear.integer] = np.ceil(lower[linear.integer] - 1e-6)
    upper[linear.integer] = np.floor(upper[linear.integer] + 1e-6)
    return np.minimum(lower, upper), upper


def search_box(linear: LinearProgram, centre: NDArray) -> tuple[NDArray, NDArray]:
    """A finite box to sample from.

    A side that no bound or row limits reaches 100 from `centre`, or ten times its size if that is
    more.
    """
    lower, upper = implied_bounds(linear)
    centre = np.clip(centre, lower, upper)
    reach = np.ceil(np.maximum(100.0, 10 * np.abs(centre)))
    return (
        np.where(np.isinf(lower), centre - reach, lower),
        np.where(np.isinf(upper), centre + reach, upper),
    )
