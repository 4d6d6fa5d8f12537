"""Units of ordinary size for a program's variables, rows and cost. See docs/proofs.md.

Libraries have absolute tolerances, which suit numbers from about 0.1 to 10,000. Whatever is in that
range keeps its unit. Every other unit is a power of two, so scaling itself rounds nothing.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from setpoint.formulations.linear import LinearProgram, implied_bounds, without_entries
from setpoint.formulations.translate import jacobian

SMALL, LARGE = 2.0**-3, 2.0**13
ORDINARY = 2.0**6
"""The size that is given to what is smaller than SMALL or larger than LARGE."""
LEAST_UNIT = 2.0**-26
"""With a smaller one, rounding error in a model's data would pass for a requirement."""
ROUNDING_NOISE = 1e-15
"""A coefficient this small beside the others of its row is rounding error in the data."""


@dataclass(frozen=True)
class Scaling:
    """The units: a library sees `x / columns`, each row over its unit, and the cost over its."""

    columns: NDArray
    rows: NDArray
    cost: float
    sizes: NDArray
    """A typical size of each variable, in the model's units."""

    @staticmethod
    def none(linear: LinearProgram) -> "Scaling":
        """For a program that is in suitable units already."""
        columns = np.ones(len(linear.cost))
        return Scaling(columns, np.ones(len(linear.row_lower)), 1.0, columns)

    @property
    def changes_nothing(self) -> bool:
        return bool(self.cost == 1 and (self.columns == 1).all() and (self.rows == 1).all())

    @property
    def cost_margin(self) -> float:
        """What a library's tolerance on the cost has become, if a larger unit has widened it."""
        return 1e-7 * self.cost if self.cost > 1 else 0.0

    def applied_to(self, linear: LinearProgram) -> LinearProgram:
        if self.changes_nothing:
            return linear
        matrix = sparse.csr_array(linear.matrix, copy=True)
        matrix.data *= self.columns[matrix.indices] / self.rows.repeat(np.diff(matrix.indptr))
        return LinearProgram(
            linear.cost * self.columns / self.cost,
            linear.offset / self.cost,
            matrix,
            *(linear.row_lower / self.rows, linear.row_upper / self.rows),
            *(linear.lower / self.columns, linear.upper / self.columns),
            linear.integer,
        )


def unit_for(small: ArrayLike, large: ArrayLike) -> NDArray:
    """The unit of what is likely to lie between two sizes. In doubt, it stays 1."""
    small, large = np.asarray(small, dtype=float), np.asarray(large, dtype=float)
    size = np.where(small > LARGE, small, np.where((large < SMALL) & (large > 0), large, ORDINARY))
    return power_of_two(np.maximum(size / ORDINARY, LEAST_UNIT))


def power_of_two(size: ArrayLike) -> NDArray:
    return np.exp2(np.round(np.log2(size)))


def linear_scaling(linear: LinearProgram) -> Scaling:
    small, large = _sizes(linear)
    columns = _column_units(linear, small, large)
    rows = _row_units(linear, small, large, linear.matrix, linear.matrix)
    return Scaling(columns, rows, _linear_cost_unit(linear.cost * columns, large / columns), small)


def nonlinear_scaling(
    linear: LinearProgram, x: ca.SX, outputs: ca.SX, limits: NDArray, curved: NDArray
) -> Scaling:
    """The same from sampled derivatives. `linear` is the program's linear part.

    Of the rows and then the cost, `curved` marks the nonlinear ones, which `outputs` holds.
    `limits` are the rows' lower and upper limits.
    """
    kept = np.flatnonzero(curved)
    function = ca.Function("probe", [x], [outputs, jacobian(outputs, x)])
    spread = sparse.eye_array(len(curved), format="csc")[:, kept]
    straight = abs(sparse.vstack([linear.matrix, sparse.csr_array(linear.cost[None])]))
    rng = np.random.default_rng(0)

    def at(point: NDArray) -> tuple[NDArray, sparse.csr_array]:
        values, slopes = function(point)
        matrix = sparse.csr_array(slopes.sparse())
        matrix.data = np.nan_to_num(matrix.data, posinf=0.0, neginf=0.0)
        return np.nan_to_num(values.full().ravel(), posinf=0.0, neginf=0.0), matrix

    def slopes_near(sizes: NDArray) -> sparse.csr_array:
        reach = np.where(linear.upper > 0, sizes, -sizes) * rng.uniform(0.5, 1, (2, len(sizes)))
        first, second = (abs(at(x)[1]) for x in reach.clip(linear.lower, linear.upper))
        return sparse.csr_array(straight + spread @ first.maximum(second))

    # A variable's size also shows in the distance over which a derivative doubles.
    far, origin = _sizes(linear)[1], np.clip(0.0, linear.lower, linear.upper)
    values, first = at(origin)
    steep = slopes_near(far)
    ratio = (spread @ abs(first)).multiply(_reciprocal(steep)).tocoo()
    endless = np.isinf(linear.upper - linear.lower)[ratio.col]
    grows = (ratio.data > 0) & ((ratio.data < 0.5) | endless) & (np.abs(ratio.data - 1) > 1e-12)
    columns, ratios = ratio.col[grows], ratio.data[grows]
    lengths = columns, far[columns] * ratios / np.abs(1 - ratios)

    low, high = np.where(curved[:-1], limits - (spread @ values)[:-1], _limits(linear))
    probed = replace(linear, matrix=steep[:-1], row_lower=low, row_upper=high)
    small, large = _sizes(probed, lengths)
    gentle, steep = slopes_near(small), slopes_near(large)
    columns = _column_units(linear, small, large)
    rows = _row_units(probed, small, large, gentle[:-1], steep[:-1])
    if not curved[-1]:
        cost = _linear_cost_unit(linear.cost * columns, large / columns)
    else:  # a whole cost may be a thousand times a row's term
        cost = float(unit_for((gentle @ small)[-1] / 2**11, (steep @ large)[-1] / 2**3))
    return Scaling(columns, rows, cost, small)


def without_faint_entries(linear: LinearProgram, zero: float) -> LinearProgram:
    """A relaxation for a library that drops entries up to `zero`: limits give way by as much."""
    sizes = np.abs(linear.matrix.data)
    faint = (sizes > 0) & (sizes <= zero)
    if not faint.any():
        return linear
    lower, upper = implied_bounds(linear, rounds=3)
    largest = abs(linear.matrix).max(axis=1).toarray().repeat(np.diff(linear.matrix.indptr))
    noise = (sizes <= ROUNDING_NOISE * largest) & np.isinf(upper - lower)[linear.matrix.indices]
    relaxed = without_entries(replace(linear, lower=lower, upper=upper), faint & ~noise)
    return replace(relaxed, lower=linear.lower, upper=linear.upper)


def _sizes(
    linear: LinearProgram, hints: tuple[NDArray, NDArray] | None = None
) -> tuple[NDArray, NDArray]:
    """For each variable, the lower and the upper quartile of the evidence on its size.

    Bounds are evidence, and so is the value at which a variable would match a row's limit or its
    other terms. Variables with like coefficients in a row have one unit, and pool their evidence.
    So neither a loose bound nor a small epsilon decides alone. `hints` are columns and sizes.
    """
    entries = linear.matrix.tocoo()
    present = entries.data != 0
    row, i, a = entries.row[present], entries.col[present], np.abs(entries.data[present])
    count, whole = len(linear.cost), linear.integer[i]
    kind = _like_variables(count, row[~whole], i[~whole], a[~whole])

    columns, bounds = np.arange(count), np.abs([linear.lower, linear.upper])
    sides = np.nan_to_num(np.abs(_limits(linear)), posinf=0.0).max(axis=0, initial=0.0)
    constant = np.maximum(sides, _largest(row[whole], a[whole], len(sides)))
    known = [(columns, bounds[0]), (columns, bounds[1]), (i, constant[row] / a)]
    known += [hints] if hints else []
    small, large = _quartiles(kind, known)
    for _ in range(4):  # from variable to variable, to those that have no evidence of their own
        if not (unknown := np.isnan(small[i])).any():
            break
        terms = _largest(row, np.nan_to_num(a * small[i]), len(sides))
        known.append((i[unknown], (terms[row] / a)[unknown]))
        small, large = _quartiles(kind, known)
    reach = np.maximum(bounds.max(axis=0), LEAST_UNIT)
    small, large = (np.nan_to_num(size, nan=1.0) for size in (small, large))
    counted = np.clip(reach, 1.0, LARGE)
    return (
        np.where(linear.integer, 1.0, np.minimum(small, reach)),
        np.where(linear.integer, counted, large),
    )


def _like_variables(count: int, row: NDArray, i: NDArray, a: NDArray) -> NDArray:
    """A label for each variable, shared by those whose coefficients in a row are within 2 to 1."""
    order = np.lexsort((a, row))
    row, i, a = row[order], i[order], a[order]
    alike = (row[1:] == row[:-1]) & (a[1:] < 2 * a[:-1])
    links = np.ones(alike.sum()), (i[:-1][alike], i[1:][alike])
    return connected_components(sparse.coo_array(links, (count, count)), directed=False)[1]


def _quartiles(kind: NDArray, known: list[tuple[NDArray, NDArray]]) -> tuple[NDArray, NDArray]:
    """For each variable, those of its kind's finite and positive values; NaN if it has none."""
    columns, values = map(np.concatenate, zip(*known, strict=True))
    useful = (values > 0) & np.isfinite(values)
    labels, values = kind[columns[useful]], values[useful]
    ordered = np.append(values[np.lexsort((values, labels))], np.nan)
    counts = np.bincount(labels, minlength=len(kind))
    first, quarter = counts.cumsum() - counts, (counts - 1) // 4
    places = first + quarter, first + counts - 1 - quarter
    low, high = (ordered[np.where(counts > 0, place, -1)][kind] for place in places)
    return low, high


def _column_units(linear: LinearProgram, small: NDArray, large: NDArray) -> NDArray:
    return np.where(linear.integer, 1.0, unit_for(small, large))


def _row_units(
    linear: LinearProgram,
    small: NDArray,
    large: NDArray,
    gentle: sparse.csr_array,
    steep: sparse.csr_array,
) -> NDArray:
    """By a row's largest term. A big-M does not count, unless all its variables are integers."""
    height, entries = len(linear.row_lower), gentle.tocoo()
    terms, whole = np.abs(entries.data) * small[entries.col], linear.integer[entries.col]
    continuous = _largest(entries.row[~whole], terms[~whole], height)
    least = np.full(height, np.inf)
    np.minimum.at(least, entries.row[terms > 0], terms[terms > 0])
    low = np.where(continuous > 0, continuous, np.nan_to_num(least, posinf=0.0))
    entries = steep.tocoo()
    high = _largest(entries.row, np.abs(entries.data) * large[entries.col], height)
    return unit_for(low, high)


def _linear_cost_unit(cost: NDArray, sizes: NDArray) -> float:
    """One that keeps each coefficient that counts well above the tolerance on a reduced cost."""
    cost = np.abs(cost)
    most = cost.max(initial=0.0)
    if not most:
        return 1.0
    least = max(cost[cost * sizes >= 1e-10 * (cost * sizes).max()].min(), 1e-12 * most)
    unit = 1.0
    if least < 1e-5 or most < 1e-2:
        unit = min(least / 1e-3, most)
    elif most > 1e5:
        unit = max(1.0, min(least, most / 1e2))
    return float(power_of_two(max(unit, most / 1e9)))


def _largest(row: NDArray, values: NDArray, height: int) -> NDArray:
    largest = np.zeros(height)
    np.maximum.at(largest, row, values)
    return largest


def _limits(linear: LinearProgram) -> NDArray:
    return np.array([linear.row_lower, linear.row_upper])


def _reciprocal(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    matrix.data = 1 / matrix.data
    return matrix
