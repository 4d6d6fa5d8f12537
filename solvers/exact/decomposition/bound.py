"""A rigorous lower bound from any prices and shares.

Every feasible point lies in one cell per node. Its cost is the sum of what each chain keeps and
what each balance is given, and dynamic programming finds the least either can be over all cells.
"""

from functools import lru_cache

import numpy as np

from setpoint.formulations.piecewise.curves import Curve, cell_floors, kinks
from setpoint.formulations.piecewise.intervals import Array, Interval
from setpoint.formulations.piecewise.lifted import Indices
from setpoint.solvers.exact.decomposition.chains import Balance, Chains, Node
from setpoint.solvers.exact.decomposition.lattice import Lattice, Weight, separate
from setpoint.solvers.exact.decomposition.links import Link, cell_range
from setpoint.solvers.exact.decomposition.multipliers import Check, Shares

ROUNDING = 1e-12
"""Of the multipliers' terms. It is taken off, so that huge ones cannot lift a bound by rounding."""


def lower_bound(
    lattice: Lattice, prices: Array, shares: Shares | None, step: float, check: Check
) -> float:
    """The bound on cells of width `step`. Without shares it is the bound by chains alone."""
    chains, coarse = lattice.chains, lattice.priced(prices).costs
    prices, charges = np.split(prices, [len(chains.balances)])
    reduced = chains.reduced(charges)
    bound = chains.offset(charges) - ROUNDING * _size(chains, prices, charges, shares or {})
    reached: dict[int, Array] = {}  # the least cost of each chain up to each of its latest cells
    for balance, price in zip(chains.balances, prices, strict=True):
        weights, low, high = separate(balance, lattice.reference)
        given, spans = [], []
        for column, weight, bend in zip(
            balance.columns, weights, _cross_terms(chains, balance), strict=True
        ):
            check()
            node = chains.nodes[column]
            cost, edges = _node_costs(node, reduced, step, weight, price)

            # The cross terms add between bend[0] and bend[1] times the squared distance.
            farthest = ((edges - lattice.reference[column]) ** 2).max(axis=0)
            cost -= farthest * max(price * bend[0], price * bend[1])
            if shares is not None:
                share, allowed = cost, np.isfinite(cost)
                if column not in chains.alone:
                    smooth = shares[column] - coarse[column] / 2
                    share = cost / 2 + np.interp(
                        edges.mean(axis=0), lattice.cells[column].x, smooth
                    )
                given.append(share)
                cost = np.subtract(cost, share, out=np.full(len(cost), np.inf), where=allowed)
                ends, sag = weight(edges), abs(weight.curvature) * step**2 / 4
                least = ends.min(axis=0) - sag + bend[0] * farthest
                spans.append((least, ends.max(axis=0) + sag + bend[1] * farthest))
            if node.previous is not None:
                link = Link.between(chains.nodes[node.previous], node, step)
                cost += link.priced(node.transitions, reduced).least(reached.pop(node.previous))
            reached[column] = cost
        if shares is not None:
            width = step * max(abs(weight.slope) for weight in weights)
            bound += _cheapest_sum(given, spans, (low, high), price, width, check)
        elif price:
            bound += min(price * low, price * high)
    return float(bound + sum(cost.min() for cost in reached.values()))


def _size(chains: Chains, prices: Array, charges: Array, shares: Shares) -> float:
    """The sum of the sizes of what the multipliers add and take away again."""
    sides = chains.sides
    largest = np.nan_to_num(np.abs([sides.lower, sides.upper]), posinf=0.0).max(axis=0)
    size = abs(charges) @ abs(sides.matrix) @ largest + sum(abs(s).max() for s in shares.values())
    for price, balance in zip(prices, chains.balances, strict=True):
        x = largest[balance.columns]
        size += abs(price) * (abs(balance.linear) @ x + 4 * x @ abs(balance.quadratic) @ x)
    return float(size)


def _cross_terms(chains: Chains, balance: Balance) -> Array:
    """Per node (a, b), with sum(a d^2) <= d' C d <= sum(b d^2) for the form's off-diagonal C."""
    cross = balance.quadratic - np.diag(np.diag(balance.quadratic))
    if not cross.any():
        return np.zeros((len(cross), 2))
    widths = np.array([chains.nodes[c].high - chains.nodes[c].low for c in balance.columns])
    scale = np.sqrt(widths + 1e-3 * widths.max())
    eigenvalues = np.linalg.eigvalsh(cross * np.outer(scale, scale))
    return np.outer(scale**-2, eigenvalues[[0, -1]])


def _node_costs(
    node: Node, reduced: Array, step: float, weight: Weight, price: float
) -> tuple[Array, Array]:
    """In each cell, a lower bound on the node's cost less the price of its weight, and its ends.

    Both cover all the bands that reach into the cell. If none does, the cost is infinite.
    """
    cells = cell_range(node, step)
    costs, low, high = np.outer([np.inf, np.inf, -np.inf], np.ones(len(cells)))
    for band in node.bands:
        own = cell_range(node, step, (band.low, band.high))
        edges = np.clip((np.arange(own.start, own.stop + 1) - 0.5) * step, band.low, band.high)
        curve, constant = band.cost(reduced)
        x, values, dips, starts = _sampled(curve, edges.tobytes())
        values = values + constant - price * weight(x)
        lows = np.minimum(values[:-1], values[1:])
        if node.source:  # any of its lines will do, so each piece takes the best
            slopes, heights = node.source.lines(reduced, node.high - node.low)
            raised = np.outer(x, slopes) + heights + values[:, None]
            lows = np.minimum(raised[:-1], raised[1:]).max(axis=1)
        sag = abs(price * weight.curvature) * np.diff(x) ** 2 / 4
        at = slice(own.start - cells.start, own.stop - cells.start)
        floors = np.minimum.reduceat(lows - dips - sag, starts)
        costs[at] = np.minimum(costs[at], floors)
        low[at], high[at] = np.minimum(low[at], edges[:-1]), np.maximum(high[at], edges[1:])
    return costs, np.where(low <= high, [low, high], np.array(cells) * step)


@lru_cache(maxsize=128)
def _sampled(curve: Curve, edge_bytes: bytes) -> tuple[Array, Array, Array, Indices]:
    """Points that split the cells at kinks, and how far the curve can dip below each chord."""
    edges = np.frombuffer(edge_bytes)
    turns, margin = kinks(curve, edges[0], edges[-1]), 1e-9 * (edges[-1] - edges[0])
    extra = np.clip(np.concatenate([turns - margin, turns + margin]), edges[0], edges[-1])
    order = np.argsort(np.concatenate([edges[:-1], extra, edges[-1:]]), kind="stable")
    x = np.concatenate([edges[:-1], extra, edges[-1:]])[order]
    values = curve(x)
    chords = np.diff(values) / np.maximum(np.diff(x), 1e-300)
    ends, floors = cell_floors(curve, np.column_stack([x[:-1], x[1:]]), chords[:, None])
    dips = ends.max(axis=1) - floors[:, 0]
    return x, values, dips, np.flatnonzero(order < len(edges) - 1)


def _cheapest_sum(
    costs: list[Array],
    spans: list[Interval],
    limits: tuple[float, float],
    price: float,
    width: float,
    check: Check,
) -> float:
    """The least of the cells' costs plus price * total, over totals of weights within the limits.

    Each weight is rounded to a bin of the given width, so the limits widen by half a bin a node.
    """
    tables, base = [], 0
    for cost, (least, most) in zip(costs, spans, strict=True):
        first = np.floor(least / width + 0.5 + 1e-9).astype(np.intp)
        last = np.maximum(first, np.ceil(most / width - 0.5 - 1e-9).astype(np.intp))
        table = np.full(last.max() - first.min() + 1, np.inf)
        for extra in range((last - first).max() + 1):
            np.minimum.at(table, np.minimum(first + extra, last) - first.min(), cost)
        tables.append(table)
        base += first.min()
    slack = len(costs) * width * (0.5 + 1e-6)
    totals = (base + np.arange(sum(len(table) - 1 for table in tables) + 1)) * width
    low, high = np.maximum(totals - slack, limits[0]), np.minimum(totals + slack, limits[1])
    closing = np.where(low <= high, np.minimum(price * low, price * high), np.inf)
    if np.isinf(closing).all():
        return np.inf

    # Sums dearer than a ceiling need no search: the answer is then at least the ceiling.
    floor = sum(table.min() for table in tables) + closing.min()
    tables, closing = [table - table.min() for table in tables], closing - closing.min()
    ceiling = max(np.median(table[np.isfinite(table)]) for table in tables) / 16 + 1e-9
    for _ in range(12):
        best = _search(tables, closing, ceiling, check)
        if best <= ceiling:
            return floor + best
        ceiling = min(best, 2 * ceiling)
    return floor + _search(tables, closing, np.inf, check)


def _search(tables: list[Array], closing: Array, ceiling: float, check: Check) -> float:
    """Exact if the answer is at most the ceiling; otherwise some value above it."""
    allowed = np.flatnonzero(np.isfinite(closing))
    best, start = np.zeros(1), 0  # the cheapest way to each partial sum from `start` on
    to_come = len(closing) - 1
    for table in tables:
        check()
        to_come -= len(table) - 1
        low = max(start, allowed[0] - to_come)
        high = min(start + len(best) + len(table) - 1, allowed[-1] + 1)
        merged = np.full(max(high - low, 0), np.inf)
        for k in np.flatnonzero(table <= ceiling).tolist():
            a, b = max(low, start + k), min(high, start + k + len(best))
            if a < b:
                part = merged[a - low : b - low]
                np.minimum(part, best[a - start - k : b - start - k] + table[k], out=part)
        best, start = merged, low
    return float(np.min(best + closing[start : start + len(best)], initial=np.inf))
