"""A relaxation in which identical units are counted, not told apart.

Columns are put in classes, and so are rows. If all columns of a class have the same cost, and the
same total coefficient in each class of rows, then the sum of a class of rows holds only the
classes' sums. So those sums, at any feasible point, solve the folded program at the same cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices

MOST_WORK = 10_000_000
"""Entries visited in refinement. A model that needs more is taken as asymmetric."""


@dataclass(frozen=True)
class Folded:
    linear: LinearProgram
    sums: sparse.csr_array
    """From the columns of the original to those of `linear`."""

    def counts(self, integers: dict[int, float]) -> dict[int, float]:
        """The folded program's integers, from those of the original."""
        x = np.zeros(self.sums.shape[1])
        x[[*integers]] = [*integers.values()]
        whole = np.flatnonzero(self.linear.integer)
        return dict(zip(whole.tolist(), self.sums[whole] @ x, strict=True))

    def unfolding(self, original: LinearProgram, x: Array) -> LinearProgram:
        """The original, with as many of each class of integers as in a folded solution."""
        whole = np.flatnonzero(self.linear.integer)
        counts, members = x[whole].round(), self.sums[whole]
        none, every = (
            (counts == bound[whole]) @ members > 0
            for bound in (self.linear.lower, self.linear.upper)
        )
        return replace(
            original,
            matrix=sparse.csr_array(sparse.vstack([original.matrix, members])),
            row_lower=np.append(original.row_lower, counts),
            row_upper=np.append(original.row_upper, counts),
            lower=np.where(every, original.upper, original.lower),
            upper=np.where(none, original.lower, original.upper),
        )


def classes(linear: LinearProgram, kinds: Indices | None = None) -> tuple[Indices, Indices]:
    """Classes of columns and of rows, by colour refinement (Grohe et al. 2014).

    Columns of different `kinds` stay apart. Neighbours are compared by a hash.
    """
    entries, (height, width) = linear.matrix.tocoo(), linear.matrix.shape
    own = [linear.cost, linear.lower, linear.upper, linear.integer]
    columns = _ranks(*own, np.zeros(width) if kinds is None else kinds)
    rows, weights = _ranks(linear.row_lower, linear.row_upper), _ranks(entries.data)
    rng = np.random.default_rng(0)

    def refined(mine: Indices, at: Indices, theirs: Indices) -> Indices:
        a, b, c = (rng.integers(2**62, size=k.max(initial=0) + 1) for k in (mine, theirs, weights))
        hashes = a[mine]
        np.add.at(hashes, at, b[theirs] * (2 * c[weights] + 1))
        return np.unique(hashes, return_inverse=True)[1]

    for _ in range(min(200, 12 + MOST_WORK // (entries.nnz + 1))):
        before = columns.max(initial=0)
        rows = refined(rows, entries.row, columns[entries.col])
        columns = refined(columns, entries.col, rows[entries.row])
        if columns.max(initial=0) == before:
            return columns, rows
        if columns.max() > width / 1.5:
            break
    return np.arange(width), np.arange(height)


def fold(linear: LinearProgram) -> Folded | None:
    """The folded program, if it is much smaller. It is checked, so no hash is relied on."""
    columns, rows = classes(linear)
    if columns.max() > len(columns) / 1.5:
        return None
    sums, totals = _summing(columns), _summing(rows)
    first = np.unique(columns, return_index=True)[1]
    summed = sparse.csr_array(totals @ linear.matrix)
    matrix = sparse.csr_array(summed[:, first])
    differs = (abs(matrix @ sums - summed) > 1e-14 * abs(summed)).nnz
    if differs or any((v != v[first][columns]).any() for v in (linear.cost, linear.integer)):
        return None
    limits = totals @ linear.row_lower, totals @ linear.row_upper
    bounds = sums @ linear.lower, sums @ linear.upper
    return Folded(
        LinearProgram(
            linear.cost[first], linear.offset, matrix, *limits, *bounds, linear.integer[first]
        ),
        sums,
    )


def _ranks(*keys: Array | Indices) -> Indices:
    ranks = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        own = np.unique(key, return_inverse=True)[1]
        ranks = np.unique(ranks * len(own) + own, return_inverse=True)[1]
    return ranks


def _summing(members: Indices) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(members)), (members, np.arange(len(members)))))
