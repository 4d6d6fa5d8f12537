"""Finite ranges for the arguments of nonlinear terms, and the binaries that switch them off."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setpoint.formulations import clock
from setpoint.formulations.linear import implied_bounds, narrow
from setpoint.formulations.piecewise import intervals
from setpoint.formulations.piecewise.curves import value_range
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import CurveTerm, Lifted, QuadraticTerm


class Switch(NamedTuple):
    """A column is 0 when the binary is 0, and between `low` and `high` when it is 1."""

    binary: int
    low: float
    high: float


def tighten(model: Lifted) -> Lifted:
    """The model with the bounds that its rows and terms imply for its nonlinear columns."""
    # The variables' ranges come first, so that a row which is out of a term's reach cannot hide it.
    lower, upper = implied_bounds(model, rounds=3)
    terms = [term.column for term in model.terms]
    lower[terms], upper[terms] = -np.inf, np.inf
    for _ in range(20):
        unbounded = np.isinf(lower).sum() + np.isinf(upper).sum()
        for term in model.terms:
            clock.look()
            if isinstance(term, CurveTerm):
                _through_curve(term, lower, upper)
            elif isinstance(term, QuadraticTerm):
                narrow(lower, upper, term.column, _form_range(term, lower, upper))
            else:
                ends = term.weights * [lower[term.arguments], upper[term.arguments]]
                narrow(lower, upper, term.column, tuple(term.constant + np.sort(ends, 0).sum(1)))
        lower, upper = implied_bounds(replace(model, lower=lower, upper=upper), rounds=3)
        if np.isinf(lower).sum() + np.isinf(upper).sum() == unbounded:
            break
    changed = model.nonlinear_inputs()
    changed[terms] = True
    return replace(
        model,
        lower=np.where(changed, lower, model.lower),
        upper=np.where(changed, upper, model.upper),
    )


def _through_curve(term: CurveTerm, lower: Array, upper: Array) -> None:
    x, y = term.argument, term.column
    if np.isinf(lower[x]) or np.isinf(upper[x]):
        cuts, endless = 2.0 ** np.arange(-4, 40), np.full(44, np.inf)
        for side, tail in ((1, (cuts, endless)), (-1, (-endless, -cuts))):
            least, most = term.curve.enclose(*tail)[0]
            for cut in cuts[(least > upper[y]) | (most < lower[y])][:1]:
                narrow(lower, upper, x, (-np.inf, cut) if side > 0 else (-cut, np.inf))
    if lower[x] <= upper[x]:
        narrow(lower, upper, y, value_range(term.curve, lower[x], upper[x]))


def _form_range(term: QuadraticTerm, lower: Array, upper: Array) -> tuple[float, float]:
    low, high = lower[term.arguments], upper[term.arguments]
    products = intervals.times((low[:, None], high[:, None]), (low[None, :], high[None, :]))
    least, most = intervals.times(products, (term.matrix, term.matrix))
    return least.sum(), most.sum()


def find_switches(model: Lifted) -> dict[int, Switch]:
    """The columns that two-entry rows, such as low z <= x <= high z, tie to a binary."""
    binary = model.integer & (model.lower == 0) & (model.upper == 1)
    limits: dict[tuple[int, int], list[Array]] = defaultdict(list)
    for i in np.flatnonzero(np.diff(model.matrix.indptr) == 2).tolist():
        columns, weights = model.row(i)
        if binary[columns].sum() == 1:
            order = np.argsort(binary[columns])
            (x, z), (a, b) = columns[order], weights[order]
            sides = np.array([model.row_lower[i], model.row_upper[i]])
            limits[x, z].append(np.sort([sides / a, (sides - b) / a]))
    switches = {}
    for (x, z), found in limits.items():
        low = np.maximum(np.array(found)[:, :, 0].max(axis=0), model.lower[x])
        high = np.minimum(np.array(found)[:, :, 1].min(axis=0), model.upper[x])
        if low[0] == 0 == high[0] and low[1] <= high[1]:
            switches[int(x)] = Switch(int(z), float(low[1]), float(high[1]))
    return switches
