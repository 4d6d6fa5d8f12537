"""Beam search for cheap schedules on a lattice, with the Lagrangian bound as its look-ahead."""

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices
from setpoint.solvers.exact.decomposition.chains import Node
from setpoint.solvers.exact.decomposition.lattice import Lattice, Priced
from setpoint.solvers.exact.decomposition.links import Link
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
) -> Array | None:
    """Give the nodes values one by one, keeping the `width` partial schedules of least bound.

    Cells less than `blur` apart count as one state. A balance may be missed, at a penalty, and
    side rows are only priced. The other variables stay at the lattice's reference point.
    """
    priced, paths = lattice.priced(prices), lattice.chains.paths
    costs = priced.costs
    ahead = _cost_to_go(priced, paths, {c: costs[c] - shares[c] for c in costs})
    chain = {column: k for k, path in enumerate(paths) for column in path}
    salt = rng.integers(1, 2**62, len(paths) + 1)
    latest = np.zeros((1, len(paths)), dtype=np.int32)  # each chain's last cell
    bound_for = np.zeros_like(latest)  # for how many more nodes each chain must keep its setting
    score, signature, trail = np.zeros(1), np.zeros(1, dtype=np.int64), []
    for total, price in zip(lattice.sums, prices, strict=False):
        rests = [total.closing_cost(price, lattice.roughness / 2)]
        for column in total.columns[:0:-1]:
            check()
            rests.append(_prepend(lattice.cells[column].bins, shares[column], rests[-1]))
        partial, owed = np.zeros(len(score), dtype=np.intp), np.zeros(len(score))
        for column, rest in zip(total.columns, reversed(rests), strict=True):
            check()
            cells, k = lattice.cells[column], chain[column]
            gain = np.append(costs[column] + ahead[column], np.inf)
            node, link = lattice.chains.nodes[column], priced.links.get(column)
            options = np.broadcast_to(np.arange(len(cells.x)), (len(score), len(cells.x)))
            paid, lasts = (score - owed)[:, None], None
            if link and node.previous is not None:
                paid = paid - ahead[node.previous][latest[:, k, None]]
                if ramp := link.only_ramp:
                    reach = np.arange(-ramp.last, -ramp.first + 1, dtype=np.int32)
                    options = latest[:, k, None] + reach
                    options[(options < 0) | (options >= len(cells.x))] = len(cells.x)
                else:
                    tolls, lasts = _tolls(link, node, latest[:, k], bound_for[:, k])
                    paid = paid + tolls
            sums = partial[:, None] + np.append(cells.bins, 0)[options]
            values = (gain[options] + rest[sums] + paid).ravel()
            best = np.argpartition(values, min(SPARE * width, len(values) - 1))[: SPARE * width]
            best = best[np.isfinite(values[best])]
            if not len(best):
                return None
            best = best[np.argsort(values[best])]
            parent, place = np.divmod(best, options.shape[1])
            cell = options[parent, place]

            # Of schedules that end in nearly the same state, only the cheapest is worth a place.
            marks = signature[parent] + salt[k] * (cell // blur - latest[parent, k] // blur)
            if lasts is not None:
                marks += salt[k] // 3 * (lasts[parent, place] - bound_for[parent, k])
            distinct = np.sort(np.unique(marks, return_index=True)[1])[:width]
            parent, place, cell = parent[distinct], place[distinct], cell[distinct]
            score, signature = values[best[distinct]], marks[distinct]
            partial = sums[parent, place]
            owed, latest = rest[partial], latest[parent]
            latest[:, k], bound_for = cell, bound_for[parent]
            bound_for[:, k] = 0 if lasts is None else lasts[parent, place]
            trail.append((column, parent.astype(np.int32), cell.astype(np.int32)))
    schedule, state = {}, 0
    for column, parent, cell in reversed(trail):
        schedule[column] = int(cell[state])
        state = parent[state]
    return lattice.written(priced, schedule, lattice.reference)


def _tolls(link: Link, node: Node, latest: NDArray, bound_for: NDArray) -> tuple[Array, NDArray]:
    """For each schedule and next cell, the transition's cost and how long its setting must last."""
    tolls = np.full((len(latest), link.after), np.inf)
    lasts = np.zeros(tolls.shape, dtype=np.int32)
    for way, cost, transition in zip(link.ways, link.costs, node.transitions, strict=True):
        start, ramp = latest - way.start, way.ramp
        allowed = (start >= 0) & (start < ramp.before) & ~(transition.switches & (bound_for > 0))
        lag = start[:, None] - np.arange(ramp.after)
        fits = allowed[:, None] & (ramp.first <= lag) & (lag <= ramp.last)
        fits &= cost < tolls[:, way.after]
        left = np.maximum(bound_for - 1, transition.lasts)[:, None]
        np.copyto(tolls[:, way.after], cost, where=fits)
        np.copyto(lasts[:, way.after], left, where=fits)
    return tolls, lasts


def _cost_to_go(priced: Priced, paths: list[list[int]], kept: Shares) -> Shares:
    ahead = {}
    for path in paths:
        ahead[path[-1]] = np.zeros(len(kept[path[-1]]))
        for previous, column in zip(path[-2::-1], path[:0:-1], strict=True):
            ahead[previous] = priced.links[column].reversed.least(kept[column] + ahead[column])
    return ahead


def _prepend(bins: Indices, share: Array, rest: Array) -> Array:
    """The cheapest way to close a balance from each partial sum, with one more node to choose."""
    size = len(rest) - bins.max()
    closed = np.full(size, np.inf)
    for shift, cost in zip(bins.tolist(), share.tolist(), strict=True):
        np.minimum(closed, rest[shift : shift + size] + cost, out=closed)
    return closed
