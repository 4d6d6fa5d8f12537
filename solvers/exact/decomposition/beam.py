"""Beam search for cheap schedules on a lattice, with the Lagrangian bound as its look-ahead."""

import numpy as np

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices
from setpoint.solvers.exact.decomposition.lattice import Lattice
from setpoint.solvers.exact.decomposition.multipliers import Check, Shares

SPARE = 6  # candidates looked at for each place in the beam


def beam_search(
    lattice: Lattice,
    prices: Array,
    shares: Shares,
    width: int,
    blur: int,
    rng: np.random.Generator,
    check: Check,
) -> dict[int, float] | None:
    """Give the nodes values one by one, keeping the `width` partial schedules of least bound.

    Cells less than `blur` apart count as one state. A balance may be missed, at a penalty.
    """
    costs = lattice.priced(prices)
    ahead = _cost_to_go(lattice, {column: costs[column] - shares[column] for column in costs})
    chain = {column: k for k, path in enumerate(lattice.paths) for column in path}
    salt = rng.integers(1, 2**62, len(lattice.paths) + 1)
    latest = np.zeros((1, len(lattice.paths)), dtype=np.int32)  # each chain's last cell
    score, signature, trail = np.zeros(1), np.zeros(1, dtype=np.int64), []
    for total, price in zip(lattice.sums, prices, strict=True):
        rests = [total.closing_cost(price, lattice.roughness / 2)]
        for column in total.columns[:0:-1]:
            check()
            rests.append(_prepend(lattice.cells[column].bins, shares[column], rests[-1]))
        partial, owed = np.zeros(len(score), dtype=np.intp), np.zeros(len(score))
        for column, rest in zip(total.columns, reversed(rests), strict=True):
            check()
            cells, k = lattice.cells[column], chain[column]
            gain = np.append(costs[column] + ahead[column], np.inf)
            if cells.link and cells.previous is not None:
                reach = np.arange(-cells.link.last, -cells.link.first + 1, dtype=np.int32)
                options = latest[:, k, None] + reach
                options[(options < 0) | (options >= len(cells.x))] = len(cells.x)
                paid = score - ahead[cells.previous][latest[:, k]]
            else:
                options = np.broadcast_to(np.arange(len(cells.x)), (len(score), len(cells.x)))
                paid = score
            sums = partial[:, None] + np.append(cells.bins, 0)[options]
            values = (gain[options] + rest[sums] + (paid - owed)[:, None]).ravel()
            best = np.argpartition(values, min(SPARE * width, len(values) - 1))[: SPARE * width]
            best = best[np.isfinite(values[best])]
            if not len(best):
                return None
            best = best[np.argsort(values[best])]
            parent, place = np.divmod(best, options.shape[1])
            cell = options[parent, place]

            # Of schedules that end in nearly the same state, only the cheapest is worth a place.
            marks = signature[parent] + salt[k] * (cell // blur - latest[parent, k] // blur)
            distinct = np.sort(np.unique(marks, return_index=True)[1])[:width]
            parent, place, cell = parent[distinct], place[distinct], cell[distinct]
            score, signature = values[best[distinct]], marks[distinct]
            partial = sums[parent, place]
            owed, latest = rest[partial], latest[parent]
            latest[:, k] = cell
            trail.append((column, parent.astype(np.int32), cell.astype(np.int32)))
    schedule, state = {}, 0
    for column, parent, cell in reversed(trail):
        schedule[column] = float(lattice.cells[column].x[cell[state]])
        state = parent[state]
    return schedule


def _cost_to_go(lattice: Lattice, kept: Shares) -> Shares:
    ahead = {}
    for path in lattice.paths:
        ahead[path[-1]] = np.zeros(len(kept[path[-1]]))
        for column in path[:0:-1]:
            cells = lattice.cells[column]
            assert cells.link and cells.previous is not None
            ahead[cells.previous] = cells.link.reversed().least(kept[column] + ahead[column])
    return ahead


def _prepend(bins: Indices, share: Array, rest: Array) -> Array:
    """The cheapest way to close a balance from each partial sum, with one more node to choose."""
    size = len(rest) - bins.max()
    closed = np.full(size, np.inf)
    for shift, cost in zip(bins.tolist(), share.tolist(), strict=True):
        np.minimum(closed, rest[shift : shift + size] + cost, out=closed)
    return closed
