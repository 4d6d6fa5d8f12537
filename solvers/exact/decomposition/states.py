"""The bands of each node and the transitions between them, from the rows in its binaries.

Each setting of the binaries is tried in turn, and bound propagation tells what it leaves.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from setpoint.formulations import clock
from setpoint.formulations.piecewise.curves import Curve, X, combine, value_range
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import CurveTerm, Lifted, LinearTerm, Mask, Term
from setpoint.solvers.exact.decomposition.chains import ANY, Balance, Band, Node, Transition
from setpoint.solvers.exact.decomposition.sources import Source

MOST_BINARIES = 8
"""Of one node."""
MOST_TRANSITIONS = 64
LONGEST_ROW = 32
"""Longer rows tell little about one node, and are left to be side rows."""
Box = dict[int, tuple[float, float]]


class States:
    def __init__(self, model: Lifted, balances: list[Balance], sources: dict[int, Source]) -> None:
        self.model, self.sources = model, sources
        self.stage = {column: k for k, b in enumerate(balances) for column in b.columns}
        self.taken: set[int] = set()
        """The rows that the bands and transitions stand for."""
        lengths = np.diff(model.matrix.indptr)[: model.constraints]
        self.rows: dict[int, dict[int, float]] = {}
        self.rows_of: dict[int, list[int]] = defaultdict(list)
        for i in np.flatnonzero(lengths <= LONGEST_ROW).tolist():
            columns, weights = model.row(i)
            if len(columns) and columns.max() < model.variables:
                self.rows[i] = dict(zip(columns.tolist(), weights.tolist(), strict=True))
                for column in self.rows[i]:
                    self.rows_of[column].append(i)
        self.binary: Mask = model.integer & (model.lower >= 0) & (model.upper <= 1)
        self.owner = {column: column for column in self.stage}
        self.claimed = set(self.stage).union(*(source.columns for source in sources.values()))
        self.binaries: dict[int, list[int]] = defaultdict(list)
        self.events: dict[int, list[int]] = defaultdict(list)
        self.ties: dict[tuple[int, int], list[int]] = defaultdict(list)

        self._propagated: dict[tuple, tuple[Mask, Array, Array]] = {}
        self._claim_binaries(longest=2)
        self.previous = self._link()
        self._claim_binaries(longest=LONGEST_ROW)

    def nodes(self) -> dict[int, Node] | None:
        """None if a node has no band, or a term is infinite in one."""
        terms: dict[int, list[Term]] = defaultdict(list)
        owner = dict(self.owner)
        for term in self.model.terms:
            owners = {owner.get(j) for j in np.atleast_1d(term[1]).tolist()}
            if len(owners) == 1 and (sole := owners.pop()) is not None:
                owner[term.column] = sole
                terms[sole].append(term)
        nodes, settings = {}, {}
        for column in self.stage:
            clock.look()
            boxes = self._settings(column)
            own = self.binaries[column]
            settings[column] = [[box[j][0] for j in own] for box in boxes]
            bands = [_band(column, box, own, terms[column]) for box in boxes]
            if not bands or None in bands:
                return None
            node = Node(column, tuple(filter(None, bands)), self.sources.get(column))
            if (previous := self.previous.get(column)) is not None:
                transitions = self._transitions(previous, column, settings)
                if not transitions:
                    return None
                node = replace(node, previous=previous, transitions=transitions)
            nodes[column] = node
        return nodes

    # Who owns what

    def _owners(self, i: int) -> set[int]:
        return {self.owner[j] for j in self.rows[i] if j in self.owner}

    def _claim_binaries(self, longest: int) -> None:
        """A node takes the binaries of the rows that hold nothing else but its own columns."""
        for i, row in self.rows.items() if self.binary.any() else ():
            new = [j for j in row if j not in self.owner]
            if len(row) > longest or not new or len(owners := self._owners(i)) != 1:
                continue
            node = owners.pop()
            fit = self.binary[new].all() and self.claimed.isdisjoint(new)
            is_direct = longest > 2 or node in row
            if fit and is_direct and len(self.binaries[node]) + len(new) <= MOST_BINARIES:
                self.binaries[node] += new
                self.owner |= dict.fromkeys(new, node)
                self.claimed.update(new)

    def _link(self) -> dict[int, int]:
        """Each node's previous one. Ramps come first, and among them the nearest stages."""
        ranks: dict[tuple[int, int], tuple[bool, int]] = {}
        for i, row in self.rows.items():
            if len(owners := self._owners(i)) != 2:
                continue
            a, b = sorted(owners, key=self.stage.__getitem__)
            distance, is_ramp = self.stage[b] - self.stage[a], _is_ramp(row, a, b)
            both_switch = self.binaries[a] and self.binaries[b]
            if distance and (both_switch if len(row) > 2 or not is_ramp else True):
                self.ties[a, b].append(i)
                if is_ramp or not (a in row or b in row):
                    rank = not is_ramp, distance
                    ranks[a, b] = min(rank, ranks.get((a, b), rank))
        previous: dict[int, int] = {}
        followed = set()
        for a, b in sorted(ranks, key=ranks.__getitem__):
            if a not in followed and b not in previous:
                followed.add(a)
                previous[b] = a
                for row in (self.rows[i] for i in self.ties[a, b]):
                    among_states = a not in row and b not in row
                    for j in row:
                        is_event = self.binary[j] or (
                            among_states and self.model.lower[j] > -np.inf
                        )
                        if is_event and j not in self.claimed:
                            self.events[b].append(j)
                            self.claimed.add(j)
        return previous

    # What each setting leaves

    def _settings(self, node: int) -> list[Box]:
        model, own = self.model, self.binaries[node]
        low, high = float(model.lower[node]), float(model.upper[node])
        if node in self.sources:
            low, high = np.clip(self.sources[node].reach(), low, high).tolist()
        if not own:
            return [{node: (low, high)}]
        settings = list(itertools.product(*({model.lower[j], model.upper[j]} for j in own)))
        boxes = [box for _, box in self._boxes([node], [], own, settings)]
        return [box for box in boxes if box[node][0] <= high and low <= box[node][1]] or boxes

    def _transitions(self, a: int, b: int, settings: dict[int, list]) -> tuple[Transition, ...]:
        ramps = [i for i in self.ties[a, b] if _is_ramp(self.rows[i], a, b)]
        plain = [i for i in ramps if len(self.rows[i]) == 2]
        pairs = list(itertools.product(settings[a], settings[b]))
        if len(plain) == len(self.ties[a, b]) or len(pairs) > MOST_TRANSITIONS:
            self.taken.update(plain)
            return (Transition(*self._change(plain, a, b, {})),)
        found, own = [], self.binaries[a] + self.binaries[b]
        for k, box in self._boxes([a, b], self.events[b], own, [u + v for u, v in pairs]):
            fall, rise = self._change(ramps, a, b, box)
            events = tuple((j, *box[j]) for j in self.events[b])
            switches = any(u != v for u, v in zip(*pairs[k], strict=False))
            decided = [
                self.stage[self.owner[j]] - self.stage[b]
                for j, (low, high) in box.items()
                if j in self.owner and low == high and self.model.lower[j] < self.model.upper[j]
            ]
            lasts = max([0, *decided]) * switches
            if fall <= rise + 1e-6:
                limits = min(fall, rise), max(fall, rise)
                found.append(Transition(*limits, box[a], box[b], events, switches, lasts))
        return tuple(found)

    def _change(self, ramps: list[int], a: int, b: int, box: Box) -> tuple[float, float]:
        """The limits on b - a, with the rows' other columns anywhere in the box."""
        fall, rise = ANY
        for i in ramps:
            row, low, high = self.rows[i], self.model.row_lower[i], self.model.row_upper[i]
            for j in row.keys() - {a, b}:
                least, most = sorted(row[j] * end for end in box[j])
                low, high = low - most, high - least
            low, high = sorted([low / row[b], high / row[b]])
            fall, rise = max(fall, float(low)), min(rise, float(high))
        return fall, rise

    def _boxes(
        self, nodes: list[int], events: list[int], binaries: list[int], settings: list
    ) -> Iterator[tuple[int, Box]]:
        """For each setting that is not ruled out, its number and the ranges of nearby columns."""
        model, own = self.model, [*binaries, *events, *nodes]
        near = sorted({i for j in own for i in self.rows_of[j]})
        rows = [i for i in near if all(j in nodes or j not in self.stage for j in self.rows[i])]
        columns = list(dict.fromkeys([*own, *(j for i in rows for j in self.rows[i])]))
        block = np.array([[self.rows[i].get(j, 0.0) for j in columns] for i in rows])
        lower, upper = (np.tile(b[columns], (len(settings), 1)) for b in (model.lower, model.upper))
        lower[:, : len(binaries)] = upper[:, : len(binaries)] = settings
        limits = np.append(model.row_upper[rows], -model.row_lower[rows])
        given = np.vstack([block, -block]), limits, lower, upper, model.integer[columns]
        key = tuple(part.tobytes() for part in given)  # most steps of a unit are alike
        if key not in self._propagated:
            self._propagated[key] = _propagate(*given), lower, upper
        possible, lower, upper = self._propagated[key]
        for i in rows:
            row = self.rows[i]
            if row.keys() <= set(own) and (
                not row.keys() >= {*nodes} or len(nodes) == 1 or _is_ramp(row, *nodes)
            ):
                self.taken.add(i)
        for k in np.flatnonzero(possible).tolist():
            ranges = zip(lower[k].tolist(), upper[k].tolist(), strict=True)
            yield k, dict(zip(columns, ranges, strict=True))


def _is_ramp(row: dict[int, float], a: int, b: int) -> bool:
    return a in row and b in row and row[a] == -row[b]


def _propagate(a: Array, limits: Array, lower: Array, upper: Array, integer: Mask) -> Mask:
    """Tighten each row of bounds in place by `a @ x <= limits`. False where they conflict."""
    a, limits = a[np.isfinite(limits)], limits[np.isfinite(limits), None]
    possible, others = np.ones(len(lower), dtype=bool), 1 - np.eye(a.shape[1])
    for _ in range(4):
        ends = np.where(a > 0, lower[:, None], np.where(a < 0, upper[:, None], 0.0))
        endless = np.isinf(ends)
        room = np.where(endless @ others, np.inf, limits - a * np.where(endless, 0, ends) @ others)
        implied = room / np.where(a, a, 1.0)
        low = np.maximum(lower, np.where(a < 0, implied, -np.inf).max(axis=1, initial=-np.inf))
        high = np.minimum(upper, np.where(a > 0, implied, np.inf).min(axis=1, initial=np.inf))
        low[:, integer] = np.ceil(low[:, integer] - 1e-6)
        high[:, integer] = np.floor(high[:, integer] + 1e-6)
        possible &= (low <= high + 1e-6).all(axis=1)
        lower[possible] = np.clip(np.minimum(low, high), lower, upper)[possible]
        upper[possible] = np.clip(np.maximum(low, high), lower, upper)[possible]
    return possible


def _band(node: int, box: Box, binaries: list[int], terms: list[Term]) -> Band | None:
    """With its binaries set, each term in a node's columns is a constant or a curve of the node."""
    values: dict[int, Any] = {node: X} | {j: box[j][0] for j in binaries}
    for term in terms:
        if isinstance(term, CurveTerm):
            inner = values[term.argument]
            is_curve = isinstance(inner, Curve)
            value = _composed(term.curve, inner) if is_curve else float(term.curve(inner))
            ends = value_range(value, *box[node]) if is_curve and inner != X else 0.0
            if not np.isfinite(ends if is_curve else value).all():
                return None
        elif isinstance(term, LinearTerm):
            parts = [values[j] for j in term.arguments]
            value = _sum(list(zip(parts, term.weights, strict=True)), term.constant)
        else:
            parts = [values[j] for j in term.arguments]
            value = _sum(
                [_product(parts[i], parts[j], w) for (i, j), w in np.ndenumerate(term.matrix)]
            )
        values[term.column] = value
    curves = {j: value for j, value in values.items() if isinstance(value, Curve)}
    constants = tuple((j, float(value)) for j, value in values.items() if j not in curves)
    return Band(*box[node], tuple(curves.items()), constants)


def _composed(outer: Curve, inner: Curve) -> Curve:
    if inner == X:
        return outer
    parts = tuple(_composed(part, inner) for part in outer.parts)
    return inner if outer == X else outer._replace(parts=parts)


def _sum(parts: list[tuple[Any, float]], constant: float = 0.0) -> Curve | float:
    curves = [(part, weight) for part, weight in parts if isinstance(part, Curve) and weight]
    constant += sum(part * weight for part, weight in parts if not isinstance(part, Curve))
    return combine(curves, constant) if curves else constant


def _product(a: Any, b: Any, weight: float) -> tuple[Any, float]:
    if not isinstance(a, Curve):
        return b, a * weight
    return (Curve("product", (a, b)), weight) if isinstance(b, Curve) else (a, b * weight)
