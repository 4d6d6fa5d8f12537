"""Coefficients so small that a library takes them for zero, on variables so large that they count.

A price per joule is one. Left alone, the library would prove a bound for another model.
"""

import math

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.program import Program

FAINT_COST = 1e-6
"""Ten times the libraries' tolerance on a reduced cost."""
REACH = 1e6
"""The size assumed for a variable without bounds."""


def cost_scale(cost: NDArray, lower: NDArray, upper: NDArray) -> float:
    """The factor that lifts a linear cost clear of the tolerances: usually 1."""
    cost = np.abs(cost)
    faint = cost[(cost < FAINT_COST) & (cost * _sizes(lower, upper) > 1e-9)]
    if not len(faint):
        return 1.0
    wanted = min(1e-3 / faint.min(), 1e9 / cost.max())
    return 2.0 ** max(0, math.floor(math.log2(wanted)))


def lost_coefficient(program: Program, zero: float) -> str | None:
    """The objection of a library that drops entries up to `zero` from linear rows."""
    entries = program.linear.matrix.tocoo()
    small = np.flatnonzero(np.abs(entries.data) <= zero)
    if not len(small):
        return None
    sizes = _sizes(*implied_bounds(program.linear))
    for k in small[np.abs(entries.data[small]) * sizes[entries.col[small]] > program.tolerance]:
        var, row = program.vars[entries.col[k]].name, program.constraints[entries.row[k]].name
        return (
            f"it has a coefficient of {abs(entries.data[k]):g} on {var} in {row}, which this "
            f"solver would take for 0; give {var} a larger unit"
        )
    return None


def _sizes(lower: NDArray, upper: NDArray) -> NDArray:
    sizes = np.maximum(np.abs(lower), np.abs(upper))
    return np.where(np.isinf(sizes), REACH, sizes)
