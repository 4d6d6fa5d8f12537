"""Linear programs as matrices, and the bounds that their rows imply."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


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

    def holding(self, held: NDArray, x: NDArray) -> "LinearProgram":
        """With some variables fixed at their values in `x`, and so no longer integers."""
        lower, upper = np.where(held, x, self.lower), np.where(held, x, self.upper)
        return replace(self, lower=lower, upper=upper, integer=self.integer & ~held)

    @staticmethod
    def over(cost: NDArray, lower: NDArray, upper: NDArray, integer: NDArray) -> "LinearProgram":
        """A program with no rows yet."""
        matrix, none = sparse.csr_array((0, len(cost))), np.empty(0)
        return LinearProgram(cost, 0.0, matrix, none, none, lower, upper, integer)


class Builder:
    """Collects columns and rows to append to a linear model."""

    def __init__(self, first_column: int) -> None:
        self.width = first_column
        self._columns: list[tuple[float, float, bool]] = []
        self._sides: list[tuple[float, float]] = []
        self._starts = [0]
        self._indices: list[int] = []
        self._values: list[float] = []

    @property
    def height(self) -> int:
        return len(self._sides)

    def column(self, lower: float = -np.inf, upper: float = np.inf, integer: bool = False) -> int:
        self._columns.append((lower, upper, integer))
        self.width += 1
        return self.width - 1

    def row(self, lower: float, entries: list[tuple[int, float]], upper: float) -> None:
        for column, value in entries:
            self._indices.append(column)
            self._values.append(value)
        self._starts.append(len(self._indices))
        self._sides.append((lower, upper))

    def appended_to(self, base: LinearProgram) -> LinearProgram:
        lower, upper, integer = np.reshape(self._columns, (-1, 3)).T
        row_lower, row_upper = np.reshape(self._sides, (-1, 2)).T
        old = base.matrix
        matrix = sparse.csr_array(
            (
                np.concatenate([old.data, self._values]),
                np.concatenate([old.indices, self._indices]).astype(np.int32),
                np.concatenate([old.indptr[:-1], old.nnz + np.array(self._starts)], dtype=np.int32),
            ),
            shape=(old.shape[0] + self.height, self.width),
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return LinearProgram(
            cost=np.concatenate([base.cost, np.zeros(len(lower))]),
            offset=base.offset,
            matrix=matrix,
            row_lower=np.concatenate([base.row_lower, row_lower]),
            row_upper=np.concatenate([base.row_upper, row_upper]),
            lower=np.concatenate([base.lower, lower]),
            upper=np.concatenate([base.upper, upper]),
            integer=np.concatenate([base.integer, integer > 0]),
        )


def implied_bounds(linear: LinearProgram, rounds: int = 10) -> tuple[NDArray, NDArray]:
    """The bounds, tightened by what each row leaves. Sums round outwards, so no point is cut off.

    If the rows conflict, the bounds mean nothing, but they never cross.
    """
    lower, upper = linear.lower.copy(), linear.upper.copy()
    # Both sides of every row, as `matrix @ x <= limit`.
    entries = sparse.vstack([linear.matrix, -linear.matrix]).tocoo()
    entries.eliminate_zeros()
    limit = np.append(linear.row_upper, -linear.row_lower)
    row, i, a = entries.row, entries.col, entries.data

    def total(parts: NDArray) -> NDArray:
        return np.bincount(row, parts, len(limit))[row]

    has_others = total(np.ones(len(row))) > 1
    for _ in range(rounds):
        before = np.append(lower, upper)
        least = a * np.where(a > 0, lower[i], upper[i])
        endless = np.isinf(least)
        least[endless] = 0.0
        others = total(least) - least - 1e-15 * has_others * total(np.abs(least))
        with np.errstate(over="ignore"):
            bound = (limit[row] - np.where(total(endless) > endless, -np.inf, others)) / a
        low, high = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        np.maximum.at(low, i[a < 0], bound[a < 0])
        np.minimum.at(high, i[a > 0], bound[a > 0])
        low[linear.integer] = np.ceil(low[linear.integer] - 1e-6)
        high[linear.integer] = np.floor(high[linear.integer] + 1e-6)
        narrow(lower, upper, slice(None), (low, high))
        if np.allclose(before, np.append(lower, upper), rtol=0, atol=1e-10):
            break
    return lower, upper


def without_entries(linear: LinearProgram, dropped: NDArray) -> LinearProgram:
    """A relaxation: limits give way by what the dropped entries of `matrix.data` could add."""
    entries = linear.matrix.tocoo()
    row, i, a = entries.row[dropped], entries.col[dropped], entries.data[dropped]
    ends = np.array([linear.lower[i], linear.upper[i]])
    least, most = (np.bincount(row, end, entries.shape[0]) for end in np.sort(a * ends, axis=0))
    counts = np.maximum(most, -least) > 1e-9
    rest = entries.data[~dropped], (entries.row[~dropped], entries.col[~dropped])
    return replace(
        linear,
        matrix=sparse.csr_array(rest, shape=entries.shape),
        row_lower=linear.row_lower - np.where(counts, most, 0.0),
        row_upper=linear.row_upper - np.where(counts, least, 0.0),
    )


def rows_conflict(linear: LinearProgram) -> bool:
    """Whether bound propagation alone leaves some row clearly out of reach of its limits."""
    lower, upper = implied_bounds(linear, rounds=30)
    entries, height = linear.matrix.tocoo(), len(linear.row_lower)
    ends = np.sort([entries.data * lower[entries.col], entries.data * upper[entries.col]], axis=0)
    least, most = (np.bincount(entries.row, end, height) for end in ends)
    size = np.bincount(entries.row, np.abs(np.where(np.isinf(ends), 0, ends)).max(axis=0), height)
    excess = np.maximum(least - linear.row_upper, linear.row_lower - most)
    return bool((excess > 1e-6 + 1e-9 * size).any())


def narrow(lower: NDArray, upper: NDArray, at: Any, implied: tuple) -> None:
    """Tighten some bounds in place. Those that would cross are left alone."""
    low, high = np.fmax(lower[at], implied[0]), np.fmin(upper[at], implied[1])
    lower[at], upper[at] = np.where(low <= high, (low, high), (lower[at], upper[at]))


def search_box(linear: LinearProgram, centre: NDArray) -> tuple[NDArray, NDArray]:
    """A finite box to sample from.

    A side that no bound or row limits reaches from `centre` by the most of 100, ten times its size,
    and what it takes to offset the bounded part of any of its rows.
    """
    lower, upper = implied_bounds(linear)
    centre = np.clip(centre, lower, upper)
    reach, entries = np.maximum(100.0, 10 * np.abs(centre)), abs(linear.matrix).tocoo()
    entries.eliminate_zeros()
    sizes, limits = (
        np.nan_to_num(np.abs(sides), posinf=0.0).max(axis=0, initial=0.0)
        for sides in ([lower, upper], [linear.row_lower, linear.row_upper])
    )
    rows = abs(linear.matrix) @ sizes + limits
    np.maximum.at(reach, entries.col, rows[entries.row] / entries.data)
    reach = np.where(linear.integer, np.ceil(reach), reach)
    return (
        np.where(np.isinf(lower), centre - reach, lower),
        np.where(np.isinf(upper), centre + reach, upper),
    )
