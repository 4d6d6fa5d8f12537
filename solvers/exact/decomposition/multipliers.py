"""Lagrangian multipliers for a lattice: a price per balance, then a share per cell.

Both are found on a smoothed dual, in which a minimum becomes a sum of exp(-cost / temperature).
Any multipliers give a valid bound; these only make it a good one.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from setpoint.formulations.piecewise.intervals import Array
from setpoint.solvers.exact.decomposition.lattice import Lattice

Shares = dict[int, Array]
Check = Callable[[], None]  # raises when the search must stop
OVERSHOOT = 0.5  # over-relaxation, which about halves the sweeps needed
_TINY = 1e-290  # the least weight, so that every logarithm is finite


def _soft(cost: Array, temperature: float) -> Array:
    return np.exp(np.maximum((cost.min() - cost) / temperature, -660.0))


def _scaled(weights: Array) -> Array:
    return weights / (weights.max() + 1e-305) + _TINY


def _ahead(lattice: Lattice, path: list[int], weights: Shares) -> Shares:
    """For each cell of a chain, the weight of all ways to go on from it."""
    ahead = {path[-1]: np.ones(len(weights[path[-1]]))}
    for column in path[:0:-1]:
        cells = lattice.cells[column]
        assert cells.link and cells.previous is not None
        onward = _scaled(ahead[column] * weights[column])
        ahead[cells.previous] = _scaled(cells.link.reversed().total(onward))
    return ahead


def find_prices(
    lattice: Lattice, check: Check, start: Array | None = None, iterations: int = 30
) -> Array:
    """The prices at which the chains, each scheduled alone, come closest to the balances."""
    stage = {column: k for k, total in enumerate(lattice.sums) for column in total.columns}
    alike: dict[tuple, list[int]] = {}
    copies: Counter[tuple] = Counter()
    for path in lattice.paths:
        members = [(stage[column], lattice.cells[column]) for column in path]
        key = tuple((k, c.cost.tobytes(), c.weight.tobytes(), c.link) for k, c in members)
        alike[key] = path
        copies[key] += 1

    def negated_dual(prices: Array, temperature: float) -> tuple[float, Array]:
        check()
        gradient = np.array([s.target(p) for s, p in zip(lattice.sums, prices, strict=True)])
        value = prices @ gradient
        for key, path in alike.items():
            weights, behind = {}, np.ones(1)
            for column in path:
                cells = lattice.cells[column]
                cost = cells.cost - prices[stage[column]] * cells.weight
                weights[column] = _soft(cost, temperature)
                value += copies[key] * cost.min()
            ahead = _ahead(lattice, path, weights)
            for column in path:
                cells = lattice.cells[column]
                behind = weights[column] * (cells.link.total(behind) + _TINY if cells.link else 1)
                mass = behind.sum() + _TINY
                value -= copies[key] * temperature * np.log(mass)
                behind /= mass
                belief = behind * ahead[column] + 1e-305
                gradient[stage[column]] -= copies[key] * (belief @ cells.weight) / belief.sum()
        return -value, -gradient

    signs = [
        (0 if s.high == np.inf else None, 0 if s.low == -np.inf else None) for s in lattice.sums
    ]
    prices = _mean_slopes(lattice) if start is None else start
    for fraction in (0.1, 0.02) if start is None else (0.03,):
        prices = minimize(
            negated_dual,
            prices,
            args=(fraction * lattice.roughness,),
            jac=True,
            method="L-BFGS-B",
            bounds=signs,
            options={"maxfun": iterations, "ftol": 1e-11},
        ).x
    return prices


def _mean_slopes(lattice: Lattice) -> Array:
    slopes = []
    for total in lattice.sums:
        members = [lattice.cells[column] for column in total.columns]
        ends = np.array([(c.cost[-1] - c.cost[0], c.weight[-1] - c.weight[0]) for c in members])
        slopes.append(ends[:, 0] @ ends[:, 1] / (ends[:, 1] @ ends[:, 1] + 1e-300))
    return np.array(slopes)


def find_shares(
    lattice: Lattice, prices: Array, check: Check, sweeps: int, coldest: float = 0.012
) -> Shares:
    """Split each cell's priced cost between its balance (the share) and its chain (the rest).

    A sweep visits each node and moves its shares so that chain and balance agree on how likely
    each cell is. That is coordinate ascent on the smoothed dual, which is cooled meanwhile
    to `coldest` times the costs' roughness.
    """
    costs = lattice.priced(prices)
    shares = {column: np.zeros(len(cost)) for column, cost in costs.items()}
    # A balance may be missed at this cost a cell. Were it rigid, shares would jump at the edge of
    # feasibility, and the finer cells of a proof would slip through there.
    steepest = max(np.quantile(np.abs(np.diff(c, append=c[-1])), 0.9) for c in costs.values())
    for temperature in lattice.roughness * np.geomspace(0.12, coldest, sweeps):
        kept = {column: _soft(costs[column] - shares[column], temperature) for column in costs}
        ahead: Shares = {}
        behind: dict[int | None, Array] = {}
        for path in lattice.paths:
            ahead.update(_ahead(lattice, path, kept))
        for total, price in zip(lattice.sums, prices, strict=True):
            check()
            rests = [_soft(total.closing_cost(price, steepest), temperature)]
            for column in total.columns[:0:-1]:
                binned = np.bincount(lattice.cells[column].bins, _soft(shares[column], temperature))
                rests.append(_scaled(np.correlate(rests[-1], binned)))
            partial = np.ones(1)
            for column, rest in zip(total.columns, reversed(rests), strict=True):
                cells = lattice.cells[column]
                reach = _scaled(cells.link.total(behind[cells.previous])) if cells.link else 1.0
                by_balance = _scaled(np.correlate(rest, partial))[cells.bins]
                odds = np.log(by_balance) - np.log(reach) - np.log(ahead[column])
                agreed = (costs[column] + temperature * odds) / 2
                share = agreed + OVERSHOOT * (agreed - shares[column])
                shares[column] = share = share - share.min()
                behind[column] = _scaled(reach * _soft(costs[column] - share, temperature))
                binned = np.bincount(cells.bins, _soft(share, temperature))
                partial = _scaled(np.convolve(partial, binned))
    return shares
