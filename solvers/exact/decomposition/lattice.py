"""Chains and balances on a grid of cells: the data that prices, proofs and the beam work on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from setpoint.formulations.piecewise.curves import kinks
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices, Mask
from setpoint.solvers.exact.decomposition.chains import Balance, Chains, Node
from setpoint.solvers.exact.decomposition.links import Link, cell_range

Values = dict[int, Array]


@dataclass(frozen=True)
class Weight:
    """A node's share of its balance, without the cross terms of a quadratic form."""

    slope: float
    curvature: float
    centre: float

    def __call__(self, x: Array) -> Array:
        return self.slope * x + self.curvature * (x - self.centre) ** 2


def separate(balance: Balance, reference: Array) -> tuple[list[Weight], float, float]:
    """One weight per node and the limits on their sum, exact at the reference point."""
    centre, form = reference[balance.columns], balance.quadratic
    slopes, shift = balance.linear + 2 * form @ centre, float(centre @ form @ centre)
    weights = [
        Weight(slope, curvature, at if curvature else 0.0)
        for slope, curvature, at in zip(slopes, np.diag(form), centre, strict=True)
    ]
    return weights, balance.low + shift, balance.high + shift


def step_for(chains: Chains, cells: float) -> float:
    """The power of two that gives a node about so many cells on average."""
    width = sum(node.high - node.low for node in chains.nodes.values()) / len(chains.nodes)
    return float(2.0 ** np.round(np.log2(max(width, 1e-9) / cells)))


@dataclass
class Cells:
    """One node. Each cell stands at its centre, or at the kink or limit inside it."""

    x: Array
    bins: Indices
    span: slice
    """Where its cells are among those of all nodes."""


@dataclass
class Priced:
    """A lattice at some multipliers."""

    flat: Array
    """Each cell's cost, less what its balance pays for its weight."""
    costs: dict[int, Array]
    """The same, by node."""
    links: dict[int, Link]
    reduced: Array
    within: Array
    """How likely each point is, given its cell."""


@dataclass
class Sum:
    """One balance, with the weight that each total of its nodes' bins stands for."""

    columns: list[int]
    low: float
    high: float
    totals: Array
    missed: Array

    def target(self, price: float) -> float:
        """The sum that a price favours."""
        side = self.low if price > 0 else self.high
        return side if np.isfinite(side) else self.high if price > 0 else self.low

    def closing_cost(self, price: float, penalty: float) -> Array:
        """For each total of bins, what the price charges and a penalty per bin missed."""
        cost = price * np.clip(self.totals, self.low, self.high) + penalty * self.missed
        return cost - cost.min()


class Lattice:
    """An approximation, good for finding prices and schedules. It proves nothing itself.

    A cell holds one *point* for each band, or for each sample of a source, that falls in it.
    `prices` are the multipliers of the balances, followed by those of the side rows.
    """

    def __init__(self, chains: Chains, step: float, reference: Array) -> None:
        self.chains, self.step, self.reference = chains, step, reference
        self.roughness = max(float(np.mean([*chains.roughness.values()])), 1e-9)
        self.links = {
            column: Link.between(chains.nodes[node.previous], node, step)
            for column, node in chains.nodes.items()
            if node.previous is not None
        }
        self.cells: dict[int, Cells] = {}
        self.sums: list[Sum] = []
        points, count = [], 0
        for k, balance in enumerate(chains.balances):
            weights, low, high = separate(balance, reference)
            width = step * max(abs(weight.slope) for weight in weights)
            base, size = 0, 1
            for column, weight in zip(balance.columns, weights, strict=True):
                x = self._places(chains.nodes[column])
                bins = np.floor(weight(x) / width + 0.5).astype(np.intp)
                self.cells[column] = Cells(x, bins - bins.min(), slice(count, count + len(x)))
                for cell, at, barred, values in _points(chains.nodes[column], x, step):
                    points.append((count + cell, np.full(len(at), k), weight(at), barred, values))
                base, size, count = base + bins.min(), size + int(np.ptp(bins)), count + len(x)
            totals = (base + np.arange(size, dtype=float)) * width
            missed = np.round(np.abs(totals - np.clip(totals, low, high)) / width)
            self.sums.append(Sum(balance.columns, low, high, totals, missed))

        *parts, values = zip(*points, strict=True)
        order = np.argsort(np.concatenate(parts[0]), kind="stable")
        self.cell, self.stage, self.weight, barred = (np.concatenate(p)[order] for p in parts)
        self.penalty = 10 * self.roughness * barred
        self.values = _stacked(values, len(chains.sides.cost))[order]
        """For each point, the columns that its node owns."""
        self._starts = np.searchsorted(self.cell, np.arange(count + 1))

    def _places(self, node: Node) -> Array:
        index = cell_range(node, self.step)
        x = np.array(index) * self.step
        curves = [(curve, b.low, b.high) for b in node.bands for _, curve in b.curves[1:]]
        ends = [end for band in node.bands for end in (band.low, band.high)]
        special = np.concatenate([*(kinks(*curve) for curve in curves), ends])
        x[np.floor(special / self.step + 0.5).astype(int) - index[0]] = special
        return np.clip(x, node.low, node.high)

    def priced(self, prices: Array, temperature: float = 0.0) -> Priced:
        """A cell costs what its cheapest point does, or at a temperature their soft minimum."""
        reduced = self.chains.reduced(prices[len(self.sums) :])
        costs = self.values @ reduced + self.penalty - prices[self.stage] * self.weight
        flat, within = costs, np.ones(len(costs))
        if len(costs) >= len(self._starts):
            flat = np.minimum.reduceat(costs, self._starts[:-1])
            within = np.exp(np.maximum((flat[self.cell] - costs) / (temperature or 1e-9), -60.0))
            mass = np.add.reduceat(within, self._starts[:-1])
            flat, within = flat - temperature * np.log(mass), within / mass[self.cell]
        nodes = self.chains.nodes
        links = {c: link.priced(nodes[c].transitions, reduced) for c, link in self.links.items()}
        by_node = {column: flat[cells.span] for column, cells in self.cells.items()}
        return Priced(flat, by_node, links, reduced, within)

    def written(self, priced: Priced, chosen: dict[int, int], x: Array) -> Array:
        """A copy of `x`, with the variables of the cheapest point in each node's chosen cell."""
        x, points = x.copy(), []
        for column, cell in chosen.items():
            first, last = self._starts[self.cells[column].span.start + cell :][:2]
            points.append(first + priced.within[first:last].argmax())
        entries = self.values[points]
        own = entries.indices < len(x)
        x[entries.indices[own]] = entries.data[own]
        return x

    def work(self) -> float:
        """The multiplications in one pass over all balances."""
        sizes = [np.array([len(self.cells[c].x) for c in total.columns]) for total in self.sums]
        return float(sum(np.cumsum(size) @ size for size in sizes))


def _points(node: Node, x: Array, step: float) -> Iterator[tuple[Indices, Array, Mask, Values]]:
    """For each band: its points' cells, their places, which are not allowed, and their columns.

    A cell in which nothing is allowed borrows the nearest point, so that every cost is finite.
    """
    cell, at, inputs, far = np.arange(len(x)), x, {}, np.zeros(len(x), dtype=bool)
    if node.source:
        at, z = node.source.samples()
        cell = np.floor(at / step + 0.5).astype(np.intp) - cell_range(node, step)[0]
        inside = np.flatnonzero((node.low <= at) & (at <= node.high))
        empty = np.setdiff1d(np.arange(len(x)), cell[inside])
        nearest = np.abs(x[empty, None] - at).argmin(axis=1)
        far = np.append(np.zeros(len(inside), dtype=bool), abs(at[nearest] - x[empty]) > 2 * step)
        cell, at = np.append(cell[inside], empty), np.append(at[inside], x[empty])
        inputs = dict(zip(node.source.columns, z[np.append(inside, nearest)].T, strict=True))
    distances = np.array([np.maximum(b.low - at, at - b.high).clip(0) for b in node.bands])
    for band, distance in zip(node.bands, distances, strict=True):
        own = distance == distances.min(axis=0)
        near = np.clip(at[own], band.low, band.high)
        values = {j: curve(near) for j, curve in band.curves}
        values |= {j: np.full(len(near), value) for j, value in band.constants}
        values |= {j: value[own] for j, value in inputs.items()}
        yield cell[own], near, far[own] | (distance[own] > 0), values


def _stacked(blocks: Iterable[Values], width: int) -> sparse.csr_array:
    """One row for each point, zeros included."""
    tables = [(np.array([*block]), np.column_stack([*block.values()])) for block in blocks]
    indices = np.concatenate([np.tile(columns, len(table)) for columns, table in tables])
    lengths = np.concatenate([np.full(len(table), len(columns)) for columns, table in tables])
    data = np.concatenate([table.ravel() for _, table in tables])
    return sparse.csr_array((data, indices, np.append(0, lengths.cumsum())), (len(lengths), width))
