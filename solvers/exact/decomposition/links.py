"""Which cells of a node can follow which cells of its previous node, and at what cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from setpoint.formulations.piecewise.intervals import Array
from setpoint.solvers.exact.decomposition.chains import ANY, Node, Range, Transition


def cell_range(node: Node, step: float, within: Range = ANY) -> range:
    """Cell k holds the values from (k - 1/2) step up to, but not including, (k + 1/2) step."""
    low, high = (min(max(end, node.low), node.high) for end in within)
    return range(math.floor(low / step + 0.5), math.floor(high / step + 0.5) + 1)


@dataclass(frozen=True)
class Ramp:
    """Cell i of one range can follow cells i + first to i + last of another."""

    first: int
    last: int
    before: int
    after: int

    @classmethod
    def between(cls, before: range, after: range, fall: float, rise: float) -> Ramp:
        """`fall` and `rise` are in cells. Rounding them outwards loses no feasible pair."""
        shift = after[0] - before[0]
        first = int(min(max(shift - np.ceil(rise), -len(after)), len(before)))
        last = int(min(max(shift - np.floor(fall), first), len(before)))
        return cls(first, last, len(before), len(after))

    @cached_property
    def _reached(self) -> Array:
        return np.correlate(self._padded(np.ones(1), 0.0), np.ones(self.last - self.first + 1))

    def reversed(self) -> Ramp:
        return Ramp(-self.last, -self.first, self.after, self.before)

    def _padded(self, values: Array, fill: float) -> Array:
        padded = np.full(self.after + self.last - self.first, fill)
        start, stop = max(self.first, 0), min(self.before, self.after + self.last)
        if start < stop:
            padded[start - self.first : stop - self.first] = values[start:stop]
        return padded

    def total(self, values: Array) -> Array:
        """For each cell, the sum over the cells it can follow."""
        if self.after == 1:
            return values[max(self.first, 0) : max(self.last + 1, 0)].sum(keepdims=True)
        if self.before == 1:
            return self._reached * values
        return np.correlate(self._padded(values, 0.0), np.ones(self.last - self.first + 1))

    def least(self, values: Array) -> Array:
        """For each cell, the minimum over the cells it can follow."""
        size = self.last - self.first + 1
        return minimum_filter1d(self._padded(values, np.inf), size)[size // 2 :][: self.after]


class Way(NamedTuple):
    """A transition in cells: its ramp joins the cells from `start` on to those from `end` on."""

    start: int
    end: int
    ramp: Ramp

    @property
    def before(self) -> slice:
        return slice(self.start, self.start + self.ramp.before)

    @property
    def after(self) -> slice:
        return slice(self.end, self.end + self.ramp.after)


@dataclass(frozen=True)
class Link:
    """The ways from the cells of one node to those of the next, and what each costs."""

    ways: tuple[Way, ...]
    costs: tuple[float, ...]
    before: int
    after: int

    @classmethod
    def between(cls, previous: Node, node: Node, step: float) -> Link:
        before, after, ways = cell_range(previous, step), cell_range(node, step), []
        for t in node.transitions:
            start, end = cell_range(previous, step, t.before), cell_range(node, step, t.after)
            ramp = Ramp.between(start, end, t.fall / step, t.rise / step)
            ways.append(Way(start[0] - before[0], end[0] - after[0], ramp))
        return cls(tuple(ways), (0.0,) * len(ways), len(before), len(after))

    def priced(self, transitions: tuple[Transition, ...], reduced: Array) -> Link:
        if not transitions[0].events:
            return self
        return replace(self, costs=tuple(t.cost(reduced) for t in transitions))

    @cached_property
    def reversed(self) -> Link:
        ways = tuple(Way(way.end, way.start, way.ramp.reversed()) for way in self.ways)
        return Link(ways, self.costs, self.after, self.before)

    @cached_property
    def only_ramp(self) -> Ramp | None:
        """The ramp, if that is all there is."""
        ramp = self.ways[0].ramp
        whole = (ramp.before, ramp.after) == (self.before, self.after)
        return ramp if whole and self.costs == (0.0,) else None

    def least(self, values: Array) -> Array:
        """For each cell, the least value and cost over the cells it can follow."""
        best = np.full(self.after, np.inf)
        for way, cost in zip(self.ways, self.costs, strict=True):
            best[way.after] = np.minimum(best[way.after], way.ramp.least(values[way.before]) + cost)
        return best

    def flows(self, weights: Array, temperature: float) -> list[Array]:
        """The weight that each way carries to its cells, with the cheapest way taken as free."""
        return [
            way.ramp.total(weights[way.before]) * math.exp((min(self.costs) - cost) / temperature)
            for way, cost in zip(self.ways, self.costs, strict=True)
        ]

    def total(self, weights: Array, temperature: float) -> Array:
        """For each cell, the weight of all the ways to it."""
        if self.only_ramp:
            return self.only_ramp.total(weights)
        total = np.zeros(self.after)
        for way, flow in zip(self.ways, self.flows(weights, temperature), strict=True):
            total[way.after] += flow
        return total
