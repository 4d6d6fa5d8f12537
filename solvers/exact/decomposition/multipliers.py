"""Lagrangian multipliers for a lattice: a price per balance and side row, then a share per cell.

All are found on a smoothed dual, in which a minimum becomes a sum of exp(-cost / temperature).
Any multipliers give a valid bound; these only make it a good one.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from setpoint.formulations.piecewise.intervals import Array
from setpoint.solvers.exact.decomposition.lattice import Lattice, Priced, Sum

Shares = dict[int, Array]
Check = Callable[[], None]  # raises when the search must stop
OVERSHOOT = 0.5  # over-relaxation, which about halves the sweeps needed
MARGIN = 100.0  # in temperatures
_TINY = 1e-290  # the least weight, so that every logarithm is finite


def _soft(cost: Array, temperature: float) -> Array:
    return np.exp(np.maximum((cost.min() - cost) / temperature, -660.0))


def _scaled(weights: Array) -> Array:
    return weights / (weights.max() + 1e-305) + _TINY


def _temperature(lattice: Lattice, fraction: float) -> float:
    """A share of the roughness, but not so cold that the weight of a start would underflow."""
    cost = lattice.chains.sides.cost
    dearest = max(
        (t.cost(cost) for n in lattice.chains.nodes.values() for t in n.transitions), default=0
    )
    return max(fraction * lattice.roughness, dearest / 400)


def _steepest(priced: Priced) -> float:
    """A balance may be missed at this cost a cell.

    Were it rigid, shares would jump at the edge of feasibility, and the finer cells of a proof
    would slip through there.
    """
    return max(np.quantile(np.abs(np.diff(c, append=c[-1])), 0.9) for c in priced.costs.values())


def _ahead(priced: Priced, path: list[int], weights: Shares, temperature: float) -> Shares:
    """For each cell of a chain, the weight of all ways to go on from it."""
    ahead = {path[-1]: np.ones(len(weights[path[-1]]))}
    for previous, column in zip(path[-2::-1], path[:0:-1], strict=True):
        onward = _scaled(ahead[column] * weights[column])
        ahead[previous] = _scaled(priced.links[column].reversed.total(onward, temperature))
    return ahead


def _rests(lattice: Lattice, total: Sum, closing: Array, weights: Shares) -> list[Array]:
    """For each node of a balance, the weight of all ways to close it from each partial sum."""
    rests = [closing]
    for column in total.columns[:0:-1]:
        binned = np.bincount(lattice.cells[column].bins, weights[column])
        rests.append(_scaled(np.correlate(rests[-1], binned)))
    return rests[::-1]


class _Dual:
    """The smoothed dual as a function of the prices. With shares, the balances are kept."""

    def __init__(self, lattice: Lattice, check: Check, shares: Shares | None, start: Array) -> None:
        self.lattice, self.check, self.shares = lattice, check, shares
        self.penalty = 0.0 if shares is None else _steepest(lattice.priced(start))

    def __call__(self, prices: Array, temperature: float) -> tuple[float, Array]:
        """Its value and its gradient, which is what each row lacks on average."""
        self.check()
        lattice, chains, sides = self.lattice, self.lattice.chains, self.lattice.chains.sides
        priced, count = lattice.priced(prices, temperature), len(lattice.sums)
        beliefs = np.empty(len(priced.flat))  # how likely each cell is
        # Loose columns and limits are linear, so a colder temperature does for them.
        value, columns = _soft_ends(priced.reduced, sides.lower, sides.upper, temperature / 10)
        limits, targets = _soft_ends(
            prices[count:], sides.row_lower, sides.row_upper, temperature / 10
        )
        value, columns = value[chains.loose].sum() + limits.sum(), columns * chains.loose
        value += self._chains(priced, temperature, beliefs, columns)
        if self.shares is not None:
            for total, price in zip(lattice.sums, prices, strict=False):
                value += self._balance(priced, total, price, temperature, beliefs)
        points = beliefs[lattice.cell] * priced.within
        lacking = np.zeros(count)
        if self.shares is None:
            sums = np.array([s.target(p) for s, p in zip(lattice.sums, prices, strict=False)])
            value += prices[:count] @ sums
            lacking = sums - np.bincount(lattice.stage, points * lattice.weight)
        if len(targets):
            targets = targets - sides.matrix @ (columns + points @ lattice.values)
        return value, np.append(lacking, targets)

    def _chains(self, priced: Priced, temperature: float, beliefs: Array, columns: Array) -> float:
        lattice, value = self.lattice, 0.0
        solved: dict[tuple, tuple[float, list[Array], list]] = {}  # identical units go together
        for path in lattice.chains.paths:
            costs = {column: priced.costs[column] for column in path}
            if self.shares is not None:
                if len(path) == 1:
                    continue
                costs = {column: costs[column] - self.shares[column] for column in path}
            key = tuple((costs[column].tobytes(), priced.links.get(column)) for column in path)
            if key not in solved:
                solved[key] = self._chain(priced, costs, temperature)
            value += solved[key][0]
            for column, belief, ways in zip(path, *solved[key][1:], strict=True):
                beliefs[lattice.cells[column].span] = belief
                for chance, way in zip(
                    ways, lattice.chains.nodes[column].transitions, strict=False
                ):
                    for event, setting in way.values(priced.reduced):
                        columns[event] += chance * setting
        return value

    def _chain(
        self, priced: Priced, costs: Shares, temperature: float
    ) -> tuple[float, list[Array], list]:
        """Its soft minimum, and for each node how likely its cells and its transitions are."""
        weights = {column: _soft(cost, temperature) for column, cost in costs.items()}
        ahead = _ahead(priced, [*costs], weights, temperature)
        value, behind, beliefs, chances = 0.0, np.ones(1), [], []
        for column, cost in costs.items():
            reach, ways = np.ones(1), np.empty(0)
            if link := priced.links.get(column):
                reach, value = link.total(behind, temperature) + _TINY, value + min(link.costs)
                if not link.only_ramp and len(self.lattice.chains.charges):
                    onward, flows = (
                        _scaled(weights[column] * ahead[column]),
                        link.flows(behind, temperature),
                    )
                    ways = (
                        np.array(
                            [f @ onward[w.after] for f, w in zip(flows, link.ways, strict=True)]
                        )
                        + 1e-305
                    )
            behind = weights[column] * reach
            mass = behind.sum() + _TINY
            value += cost.min() - temperature * np.log(mass)
            behind /= mass
            belief = behind * ahead[column] + 1e-305
            beliefs.append(belief / belief.sum())
            chances.append(ways / ways.sum() if len(ways) else ())
        return value, beliefs, chances

    def _balance(
        self, priced: Priced, total: Sum, price: float, temperature: float, beliefs: Array
    ) -> float:
        assert self.shares is not None
        lattice, alone = self.lattice, self.lattice.chains.alone
        costs = {c: (priced.costs if c in alone else self.shares)[c] for c in total.columns}
        weights = {column: _soft(cost, temperature) for column, cost in costs.items()}
        closing = _soft(total.closing_cost(price, self.penalty), temperature)
        value, partial = 0.0, np.ones(1)
        for column, rest in zip(costs, _rests(lattice, total, closing, weights), strict=True):
            cells = lattice.cells[column]
            if column in alone:
                belief = weights[column] * _scaled(np.correlate(rest, partial))[cells.bins] + 1e-305
                beliefs[cells.span] = belief / belief.sum()
            partial = np.convolve(partial, np.bincount(cells.bins, weights[column]))
            value += costs[column].min() - temperature * np.log(partial.max())
            partial = _scaled(partial)
        return float(value - temperature * np.log(partial @ closing + 1e-305))


def _soft_ends(weights: Array, low: Array, high: Array, temperature: float) -> tuple[Array, Array]:
    """The soft minimum of weight * value over the two ends of each range, and the mean value."""
    finite = np.isfinite(high - low)
    low, high = np.where(np.isinf(low), high, low), np.where(np.isinf(high), low, high)
    low, high = np.nan_to_num([low, high], posinf=0.0, neginf=0.0)
    rise = weights * (high - low) / temperature
    value = weights * low - finite * temperature * np.logaddexp(0.0, -rise)
    return value, low + (high - low) * expit(-rise)


def find_prices(
    lattice: Lattice,
    check: Check,
    start: Array | None = None,
    iterations: int = 30,
    fractions: tuple[float, ...] = (0.03,),
    shares: Shares | None = None,
) -> Array:
    """The prices at which the chains, each scheduled alone, come closest to the rows.

    With shares, the balances are kept and only the side rows are priced anew.
    `fractions` are the temperatures, as shares of the roughness.
    """
    sides, count = lattice.chains.sides, len(lattice.sums)
    prices = _mean_slopes(lattice) if start is None else start
    low = np.append([s.low for s in lattice.sums], sides.row_lower)
    high = np.append([s.high for s in lattice.sums], sides.row_upper)
    # Each multiplier is measured by how much its row can move. That of a row which cannot move,
    # or which holds an unbounded column, stays as it is.
    ranges = (sides.upper - sides.lower) ** 2
    ranges[np.isclose(sides.lower, sides.upper, rtol=1e-9, atol=1e-9)] = 0.0
    moves = [b.linear**2 @ ranges[b.columns] for b in lattice.chains.balances]
    spread = np.sqrt(np.append(moves, sides.matrix.power(2) @ ranges))
    free = np.isfinite(spread) & (spread > 0) & np.isfinite(np.minimum(abs(low), abs(high)))
    free[:count] &= shares is None
    if not free.any():
        return prices
    unit, dual = lattice.roughness / spread[free], _Dual(lattice, check, shares, prices)
    signs = np.column_stack(
        [np.where(high == np.inf, 0, -np.inf), np.where(low == -np.inf, 0, np.inf)]
    )
    prices = prices.copy()

    def negated(scaled: Array, temperature: float) -> tuple[float, Array]:
        prices[free] = scaled * unit
        value, gradient = dual(prices, temperature)
        return -value / lattice.roughness, -gradient[free] * unit / lattice.roughness

    for fraction in fractions:
        prices[free] = (
            unit
            * minimize(
                negated,
                prices[free] / unit,
                args=(_temperature(lattice, fraction),),
                jac=True,
                method="L-BFGS-B",
                bounds=signs[free],
                options={"maxfun": iterations, "ftol": 1e-11, "maxcor": 20},
            ).x
        )
    return prices


def _mean_slopes(lattice: Lattice) -> Array:
    """For each balance, the slope of its nodes' costs from end to end."""
    charges, count = lattice.chains.charges, len(lattice.sums)
    costs = lattice.priced(np.append(np.zeros(count), charges)).costs
    slopes = []
    for balance in lattice.chains.balances:
        widths = balance.linear * [np.ptp(lattice.cells[c].x) for c in balance.columns]
        rises = [costs[c][-1] - costs[c][0] for c in balance.columns]
        slopes.append(rises @ widths / (widths @ widths + 1e-300))
    return np.append(slopes, charges)


def _agreed(cost: Array, by_chain: Array, by_balance: Array, temperature: float) -> Array:
    """The shares at which both sides find each cell equally likely, given their log-weights.

    A cell that both rule out by a wide margin stays nearer to an even split of its cost. Otherwise
    its share would grow until the weights of the cells that matter underflow beside it.
    """
    shift = by_balance - by_chain
    excess = cost / temperature - by_chain - by_balance
    best = excess.argmin()
    spare = np.maximum(excess - excess[best] - MARGIN, 0.0)
    return (cost + temperature * (shift - np.clip(shift - shift[best], -spare, spare))) / 2


def find_shares(
    lattice: Lattice,
    prices: Array,
    check: Check,
    sweeps: int,
    coldest: float = 0.012,
    start: Shares | None = None,
) -> Shares:
    """Split each cell's priced cost between its balance (the share) and its chain (the rest).

    A sweep visits each node and moves its shares so that chain and balance agree on how likely
    each cell is. That is coordinate ascent on the smoothed dual, which is cooled meanwhile
    to `coldest` times the costs' roughness. A node that is in no chain gives its balance all.
    """
    priced, alone = lattice.priced(prices), lattice.chains.alone
    costs, steepest = priced.costs, _steepest(priced)
    shares = dict(start or {column: np.zeros(len(cost)) for column, cost in costs.items()})
    shares |= {column: costs[column] for column in alone}
    first, last = (_temperature(lattice, f) for f in (2 * coldest if start else 0.12, coldest))
    for temperature in np.geomspace(first, last, sweeps if priced.links else 0):
        kept = {column: _soft(costs[column] - shares[column], temperature) for column in costs}
        ahead: Shares = {}
        behind: dict[int | None, Array] = {}
        for path in lattice.chains.paths:
            ahead.update(_ahead(priced, path, kept, temperature))
        for total, price in zip(lattice.sums, prices, strict=False):
            check()
            closing = _soft(total.closing_cost(price, steepest), temperature)
            given = {column: _soft(shares[column], temperature) for column in total.columns}
            partial = np.ones(1)
            for column, rest in zip(given, _rests(lattice, total, closing, given), strict=True):
                bins, link = lattice.cells[column].bins, priced.links.get(column)
                if column not in alone:
                    before = behind.get(lattice.chains.nodes[column].previous, partial)
                    reach = _scaled(link.total(before, temperature)) if link else 1.0
                    by_balance = _scaled(np.correlate(rest, partial))[bins]
                    by_chain = np.log(reach) + np.log(ahead[column])
                    agreed = _agreed(costs[column], by_chain, np.log(by_balance), temperature)
                    share = agreed + OVERSHOOT * (agreed - shares[column])
                    shares[column] = share = share - share.min()
                    behind[column] = _scaled(reach * _soft(costs[column] - share, temperature))
                    given[column] = _soft(share, temperature)
                partial = _scaled(np.convolve(partial, np.bincount(bins, given[column])))
    return shares
