"""Variables that form chains (ramps) crossed by sums (balances), and what else ties them.

Costs and side rows are linear in the columns of the lifted model. A node or a transition *owns*
the columns whose values it determines, and every other column is *loose* between its bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from setpoint.formulations.linear import LinearProgram, implied_bounds
from setpoint.formulations.piecewise.curves import Curve, X, combine, nonconvexity
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Indices, Mask
from setpoint.solvers.exact.decomposition.sources import Source

Range = tuple[float, float]
ANY: Range = (-np.inf, np.inf)
HAIR = 1e-6


def least(weights: Any, low: Any, high: Any) -> Array:
    """The least of weight * value between limits, which may be infinite."""
    return weights * np.where(weights > 0, low, np.where(weights < 0, high, 0.0))


@dataclass(frozen=True)
class Band:
    """The range of a node under one setting of its binaries, and the columns that it owns."""

    low: float
    high: float
    curves: tuple[tuple[int, Curve], ...]
    constants: tuple[tuple[int, float], ...] = ()

    def cost(self, reduced: Array) -> tuple[Curve, float]:
        """A curve and a constant, given a cost for each column."""
        parts = [(curve, reduced[column]) for column, curve in self.curves if reduced[column]]
        return combine(parts or [(X, 0.0)]), sum(reduced[j] * value for j, value in self.constants)


@dataclass(frozen=True)
class Transition:
    """One way for a node to follow its previous node: fall <= this - previous <= rise."""

    fall: float
    rise: float
    before: Range = ANY
    after: Range = ANY
    events: tuple[tuple[int, float, float], ...] = ()
    """The columns that it owns, such as a start, each with its least and greatest value."""
    switches: bool = False
    lasts: int = 0
    """How many further nodes must then keep the new setting. No bound relies on it."""

    def values(self, reduced: Array) -> tuple[tuple[int, float], ...]:
        """The cheapest value of each event."""
        return tuple((j, high if reduced[j] < 0 else low) for j, low, high in self.events)

    def cost(self, reduced: Array) -> float:
        return float(sum(reduced[j] * value for j, value in self.values(reduced)))


@dataclass(frozen=True)
class Node:
    column: int
    bands: tuple[Band, ...]
    source: Source | None = None
    previous: int | None = None
    transitions: tuple[Transition, ...] = ()

    @cached_property
    def low(self) -> float:
        return min(band.low for band in self.bands)

    @cached_property
    def high(self) -> float:
        return max(band.high for band in self.bands)

    def owned(self) -> list[int]:
        """Its own columns, and those of the transitions to it."""
        band = self.bands[0]
        events = self.transitions[0].events if self.transitions else ()
        columns = [*dict(band.curves), *dict(band.constants), *(j for j, _, _ in events)]
        return columns + (self.source.columns if self.source else [])

    def roughness(self, reduced: Array) -> float:
        """The height of its cost above the convex envelope, within a band."""
        return max(nonconvexity(b.cost(reduced)[0], b.low, b.high) for b in self.bands)


@dataclass(frozen=True)
class Balance:
    """low <= linear . x + x' quadratic x <= high over the nodes of some columns."""

    columns: list[int]
    linear: Array
    quadratic: Array
    low: float
    high: float


@dataclass(frozen=True)
class Chains:
    """Each node is in one balance, and its previous node is in an earlier one."""

    nodes: dict[int, Node]
    balances: list[Balance]
    sides: LinearProgram
    """The cost, the columns' bounds, and the rows that the structure does not hold."""
    side_rows: Indices
    """Their numbers in the model."""
    charges: Array
    """A first multiplier for each side row."""

    @cached_property
    def loose(self) -> Mask:
        loose = np.ones(len(self.sides.cost), dtype=bool)
        loose[[column for node in self.nodes.values() for column in node.owned()]] = False
        return loose

    @cached_property
    def binaries(self) -> Mask:
        """Those that the nodes' bands set."""
        own = np.zeros(len(self.sides.cost), dtype=bool)
        own[[j for node in self.nodes.values() for j, _ in node.bands[0].constants]] = True
        return own & self.sides.integer

    @cached_property
    def paths(self) -> list[list[int]]:
        """The columns of each chain, in order."""
        ending: dict[int | None, list[int]] = {}
        for balance in self.balances:
            for column in balance.columns:
                ending[column] = path = ending.pop(self.nodes[column].previous, [])
                path.append(column)
        return list(ending.values())

    @cached_property
    def alone(self) -> set[int]:
        """The nodes that are a chain by themselves."""
        return {path[0] for path in self.paths if len(path) == 1}

    @cached_property
    def roughness(self) -> dict[int, float]:
        reduced = self.reduced(self.charges)
        return {column: node.roughness(reduced) for column, node in self.nodes.items()}

    def charged(self, duals: Array | None) -> Chains | None:
        """With the model's `duals` as first multipliers. None if the cost then has no floor."""
        s = self.sides
        charges = self.charges if duals is None else duals[self.side_rows]
        charges = np.where(np.isinf(least(charges, s.row_lower, s.row_upper)), 0.0, charges)
        unbounded = abs(s.matrix) @ np.isinf(s.upper - s.lower) > 0
        for first in (charges, np.where(unbounded, 0.0, charges)):
            if np.isfinite(least(self.reduced(first), s.lower, s.upper)).all():
                return replace(self, charges=first)
        return None

    def reduced(self, charges: Array) -> Array:
        """The cost of each column, with the side rows charged at these multipliers."""
        return self.sides.cost - charges @ self.sides.matrix

    def offset(self, charges: Array) -> float:
        """The least that the loose columns and the side rows' limits add to the cost."""
        s = self.sides
        loose = least(self.reduced(charges), s.lower, s.upper)[self.loose]
        return float(s.offset + loose.sum() + least(charges, s.row_lower, s.row_upper).sum())

    def restricted(self, free: set[int], point: Array) -> Chains:
        """The problem in the `free` nodes, with the others at a lifted point. For moves only."""
        held = np.zeros(len(point), dtype=bool)
        nodes = {column: node for column, node in self.nodes.items() if column in free}
        for column, node in self.nodes.items():
            if column not in free:  # the transitions from a free node stay open
                own = replace(node, transitions=()) if node.previous in free else node
                held[own.owned()] = True
            if node.previous is None or (column in free) == (node.previous in free):
                continue
            if column in free:
                rest = replace(nodes[column], previous=None, transitions=())
                nodes[column] = self._beside(rest, node.transitions, point, node.previous)
            else:
                back = [
                    replace(t, fall=-t.rise, rise=-t.fall, before=t.after, after=t.before)
                    for t in node.transitions
                ]
                nodes[node.previous] = self._beside(nodes[node.previous], back, point, column)
        sides = self.sides.holding(held, point)
        if sides.integer[sides.matrix.indices].any():  # such as minimum times across the border
            lower, upper = implied_bounds(sides, rounds=3)
            for column, node in nodes.items():
                fit = [
                    band
                    for band in node.bands
                    if all(lower[j] - HAIR <= v <= upper[j] + HAIR for j, v in band.constants)
                ]
                nodes[column] = replace(node, bands=tuple(fit) or node.bands)
        balances = [_part_of(b, free, point) for b in self.balances if free.intersection(b.columns)]
        return Chains(nodes, balances, sides, self.side_rows, self.charges)

    def _beside(self, node: Node, transitions: Any, point: Array, held: int) -> Node:
        """The node, narrowed to what it can reach from a neighbour that is held."""
        x, bands = point[held], []
        for t in transitions:
            for band in node.bands if t.before[0] - HAIR <= x <= t.before[1] + HAIR else ():
                low = max(band.low, t.after[0], x + t.fall)
                high = min(band.high, t.after[1], x + t.rise)
                if low <= high + HAIR:
                    constants = band.constants + t.values(self.sides.cost)
                    bands.append(Band(min(low, high), high, band.curves, constants))
        return replace(node, bands=tuple(bands) or node.bands)


def _part_of(balance: Balance, free: set[int], point: Array) -> Balance:
    kept = np.array([column in free for column in balance.columns])
    held = np.where(kept, 0.0, point[balance.columns])
    used = float(balance.linear @ held + held @ balance.quadratic @ held)
    return Balance(
        [column for column in balance.columns if column in free],
        (balance.linear + 2 * balance.quadratic @ held)[kept],
        balance.quadratic[np.ix_(kept, kept)],
        balance.low - used,
        balance.high - used,
    )
