"""Chains and balances on a grid of cells: the data that prices, proofs and the beam work on."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from setpoint.formulations.piecewise.curves import kinks
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices
from setpoint.solvers.exact.decomposition.chains import Balance, Chains, Node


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


def cell_range(node: Node, step: float) -> Indices:
    """Cell k holds the values from (k - 1/2) step up to, but not including, (k + 1/2) step."""
    return np.arange(math.floor(node.low / step + 0.5), math.floor(node.high / step + 0.5) + 1)


def step_for(chains: Chains, cells: float) -> float:
    """The power of two that gives a node about so many cells on average."""
    width = sum(node.high - node.low for node in chains.nodes.values()) / len(chains.nodes)
    return float(2.0 ** np.round(np.log2(max(width, 1e-9) / cells)))


@dataclass(frozen=True)
class Link:
    """Cell i of a node can follow cells i + first to i + last of its predecessor."""

    first: int
    last: int
    before: int
    after: int

    @classmethod
    def between(cls, before: Indices, after: Indices, fall: float, rise: float) -> Link:
        """`fall` and `rise` are in cells. Rounding them outwards loses no feasible pair."""
        shift = after[0] - before[0]
        first = int(np.clip(shift - np.ceil(rise), -len(after), len(before)))
        last = int(np.clip(shift - np.floor(fall), first, len(before)))
        return cls(first, last, len(before), len(after))

    def reversed(self) -> Link:
        return Link(-self.last, -self.first, self.after, self.before)

    def _padded(self, values: Array, fill: float) -> Array:
        padded = np.full(self.after + self.last - self.first, fill)
        start, stop = max(self.first, 0), min(self.before, self.after + self.last)
        if start < stop:
            padded[start - self.first : stop - self.first] = values[start:stop]
        return padded

    def total(self, values: Array) -> Array:
        """For each cell, the sum over the cells it can follow."""
        return np.correlate(self._padded(values, 0.0), np.ones(self.last - self.first + 1))

    def least(self, values: Array) -> Array:
        """For each cell, the minimum over the cells it can follow."""
        size = self.last - self.first + 1
        return minimum_filter1d(self._padded(values, np.inf), size)[size // 2 :][: self.after]


@dataclass
class Cells:
    """One node. Each cell stands at its centre, or at the kink or limit inside it."""

    x: Array
    cost: Array
    weight: Array
    bins: Indices
    previous: int | None
    link: Link | None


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
    """An approximation, good for finding prices and schedules. It proves nothing itself."""

    def __init__(self, chains: Chains, step: float, reference: Array) -> None:
        self.chains, self.step, self.reference = chains, step, reference
        self.paths = chains.paths()
        self.roughness = max(chains.roughness(), 1e-9)
        self.cells: dict[int, Cells] = {}
        self.sums: list[Sum] = []
        for balance in chains.balances:
            weights, low, high = separate(balance, reference)
            width = step * max(abs(weight.slope) for weight in weights)
            base, count = 0, 1
            for column, weight in zip(balance.columns, weights, strict=True):
                self.cells[column] = cells = self._cells(chains.nodes[column], weight, width)
                base += cells.bins.min()
                cells.bins -= cells.bins.min()
                count += cells.bins.max()
            totals = (base + np.arange(count, dtype=float)) * width
            missed = np.round(np.abs(totals - np.clip(totals, low, high)) / width)
            self.sums.append(Sum(balance.columns, low, high, totals, missed))

    def _cells(self, node: Node, weight: Weight, width: float) -> Cells:
        index = cell_range(node, self.step)
        x = index * self.step
        ends = np.clip([(band.low, band.high) for band in node.bands], node.low, node.high)
        special = np.concatenate([kinks(node.cost, node.low, node.high), ends.ravel()])
        x[np.floor(special / self.step + 0.5).astype(int) - index[0]] = special
        x = np.clip(x, node.low, node.high)
        allowed = np.any([(band.low <= x) & (x <= band.high) for band in node.bands], axis=0)
        cost = node.cost(x) + np.where(allowed, 0.0, 10 * self.roughness)
        link = None
        if node.previous is not None:
            before = cell_range(self.chains.nodes[node.previous], self.step)
            link = Link.between(before, index, node.fall / self.step, node.rise / self.step)
        bins = np.floor(weight(x) / width + 0.5).astype(np.intp)
        return Cells(x, cost, weight(x), bins, node.previous, link)

    def priced(self, prices: Array) -> dict[int, Array]:
        """Each node's cost less what its balance pays for its weight."""
        return {
            column: self.cells[column].cost - price * self.cells[column].weight
            for price, total in zip(prices, self.sums, strict=True)
            for column in total.columns
        }

    def work(self) -> float:
        """The multiplications in one pass over all balances."""
        sizes = [np.array([len(self.cells[c].x) for c in total.columns]) for total in self.sums]
        return float(sum(np.cumsum(size) @ size for size in sizes))
