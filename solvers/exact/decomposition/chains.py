"""Recognise variables that form chains (ramps) crossed by sums (balances).

Whatever else the model holds is left out or priced, so the structure is a relaxation of it.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from setpoint.formulations.piecewise.curves import SQUARE, Curve, X, combine, nonconvexity
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import CurveTerm, Lifted, Mask, QuadraticTerm


@dataclass(frozen=True)
class Band:
    """A range that a variable may take, and the values of its own binaries that allow it."""

    low: float
    high: float
    binaries: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True)
class Node:
    """A variable. With a `previous` node, fall <= this - previous <= rise."""

    column: int
    cost: Curve
    low: float
    high: float
    bands: tuple[Band, ...]
    previous: int | None = None
    fall: float = -np.inf
    rise: float = np.inf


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
    offset: float
    priced_rows: int = 0

    def paths(self) -> list[list[int]]:
        """The columns of each chain, in order."""
        ending: dict[int | None, list[int]] = {}
        for balance in self.balances:
            for column in balance.columns:
                ending[column] = [*ending.pop(self.nodes[column].previous, []), column]
        return list(ending.values())

    def roughness(self) -> float:
        """The mean height of a cost above its convex envelope."""
        heights = [nonconvexity(node.cost, node.low, node.high) for node in self.nodes.values()]
        return float(np.mean(heights))

    def restricted(self, free: set[int], x: Array) -> Chains:
        """The problem in the `free` nodes alone, with the others at `x`. The offset is dropped."""
        nodes = {column: node for column, node in self.nodes.items() if column in free}

        def narrow(column: int, low: float, high: float) -> None:
            node = nodes[column]
            low, high = np.clip([low, high], node.low, node.high)
            nodes[column] = replace(node, low=float(low), high=float(high))

        for column, node in self.nodes.items():
            if node.previous is None or (column in free) == (node.previous in free):
                continue
            if column in free:
                nodes[column] = replace(nodes[column], previous=None)
                narrow(column, x[node.previous] + node.fall, x[node.previous] + node.rise)
            else:
                narrow(node.previous, x[column] - node.rise, x[column] - node.fall)
        balances = []
        for old in self.balances:
            kept = np.array([column in free for column in old.columns])
            if kept.any():
                held = np.where(kept, 0.0, x[old.columns])
                used = float(old.linear @ held + held @ old.quadratic @ held)
                balances.append(
                    Balance(
                        [column for column in old.columns if column in free],
                        (old.linear + 2 * old.quadratic @ held)[kept],
                        old.quadratic[np.ix_(kept, kept)],
                        old.low - used,
                        old.high - used,
                    )
                )
        return Chains(nodes, balances, 0.0)


def find_chains(model: Lifted, duals: Array | None = None) -> Chains | None:
    """The structure, if the model has one that covers all its nonlinear costs.

    The other rows, such as a cap on emissions, are charged at their `duals`, if those are given.
    """
    found = _balances(model)
    balances = list(found.values())
    stage = {column: k for k, balance in enumerate(balances) for column in balance.columns}
    differences, ramps = _differences(model, stage)
    charges = np.zeros(len(model.row_lower))
    if duals is not None:
        charges[: model.constraints] = duals[: model.constraints]
    sides = np.where(charges > 0, model.row_lower, model.row_upper)
    charges[[*found, *ramps]] = 0.0
    charges[np.isinf(sides) | (abs(model.matrix) @ model.integer > 0)] = 0.0
    rest = model.cost - charges @ model.matrix
    costs = {column: [(X, rest[column])] for column in stage}
    rest[list(stage)] = 0.0
    for term in model.curves:
        if term.argument in stage and rest[term.column]:
            costs[term.argument].append((term.curve, rest[term.column]))
            rest[term.column] = 0.0
    used = np.flatnonzero(rest)
    offset = model.offset + rest[used] @ np.where(rest > 0, model.lower, model.upper)[used]
    offset += charges[charges != 0] @ sides[charges != 0]
    if not stage or rest[model.variables :].any() or not np.isfinite(offset):
        return None

    bands, nodes = _bands(model, stage), {}
    for column, parts in costs.items():
        low, high = float(model.lower[column]), float(model.upper[column])
        cost = combine([part for part in parts if part[1]] or parts)
        nodes[column] = Node(column, cost, low, high, bands.get(column, (Band(low, high),)))
    followed = set()
    for (earlier, later), (fall, rise) in differences.items():
        if earlier not in followed and nodes[later].previous is None:
            followed.add(earlier)
            nodes[later] = replace(nodes[later], previous=earlier, fall=fall, rise=rise)
    return Chains(nodes, balances, float(offset), int(np.count_nonzero(charges)))


def _balances(model: Lifted) -> dict[int, Balance]:
    """Disjoint rows over bounded continuous variables; equalities and long rows are preferred."""
    plain: Mask = ~model.integer & np.isfinite(model.lower) & np.isfinite(model.upper)
    plain[model.variables :] = False
    terms = {term.column: term for term in model.terms}
    curved = {term.argument for term in model.curves}
    lengths = np.diff(model.matrix.indptr)
    rows = [i for i in range(model.constraints) if lengths[i] >= 2]
    rows.sort(key=lambda i: (model.row_lower[i] != model.row_upper[i], -lengths[i]))
    found = {}
    for i in rows:
        entries, weights = model.row(i)
        own = entries < model.variables
        columns = [int(column) for column in entries[own]]
        ramp = len(entries) == 2 and weights.sum() == 0
        if ramp or not plain[columns].all() or curved.isdisjoint(columns):
            continue
        # Narrow variables first: the tables of partial sums then stay short for longest.
        linear = dict(zip(columns, weights[own], strict=True))
        columns.sort(key=lambda column: model.upper[column] - model.lower[column])
        place = {column: k for k, column in enumerate(columns)}
        quadratic = np.zeros((len(columns), len(columns)))
        for column, weight in zip(entries[~own], weights[~own], strict=True):
            term = terms[column]
            if isinstance(term, CurveTerm) and term.curve == SQUARE and term.argument in place:
                quadratic[place[term.argument], place[term.argument]] += weight
            elif isinstance(term, QuadraticTerm) and all(j in place for j in term.arguments):
                at = [place[j] for j in term.arguments]
                quadratic[np.ix_(at, at)] += weight * term.matrix
            else:
                break
        else:
            plain[columns] = False
            slopes = np.array([linear[column] for column in columns])
            found[i] = Balance(columns, slopes, quadratic, model.row_lower[i], model.row_upper[i])
    return dict(sorted(found.items()))


def _differences(
    model: Lifted, stage: dict[int, int]
) -> tuple[dict[tuple[int, int], tuple[float, float]], list[int]]:
    """Limits on later - earlier for pairs of nodes, the nearest stages first, and their rows."""
    rows = []
    limits: dict[tuple[int, int], tuple[float, float]] = {}
    for i in np.flatnonzero(np.diff(model.matrix.indptr) == 2).tolist():
        columns, weights = model.row(i)
        a, b = map(int, columns)
        if a in stage and b in stage and stage[a] != stage[b] and weights.sum() == 0:
            pair, weight = ((a, b), weights[1]) if stage[a] < stage[b] else ((b, a), weights[0])
            fall, rise = sorted([model.row_lower[i] / weight, model.row_upper[i] / weight])
            rows.append(i)
            known = limits.get(pair, (-np.inf, np.inf))
            limits[pair] = float(max(fall, known[0])), float(min(rise, known[1]))
    nearest = sorted(limits, key=lambda pair: stage[pair[1]] - stage[pair[0]])
    return {pair: limits[pair] for pair in nearest}, rows


def _bands(model: Lifted, stage: dict[int, int]) -> dict[int, tuple[Band, ...]]:
    """The ranges left to a node by rows in it and a few binaries, such as prohibited zones."""
    binary = model.integer & (model.lower >= 0) & (model.upper <= 1)
    rows, among_binaries = defaultdict(list), defaultdict(list)
    binaries: dict[int, set[int]] = defaultdict(set)
    for i in range(model.constraints if binary.any() else 0):
        columns = model.row(i)[0]
        others = columns[~binary[columns]]
        if not len(others) and len(columns):
            among_binaries[columns[0]].append(i)
        elif len(others) == 1 and len(columns) > 1 and others[0] in stage:
            rows[int(others[0])].append(i)
            binaries[int(others[0])].update(map(int, columns[binary[columns]]))
    found = {}
    for column, own in binaries.items():
        if len(own) > 8:
            continue
        order = sorted(own)
        local = [i for j in order for i in among_binaries[j] if own.issuperset(model.row(i)[0])]
        local += rows[column]
        block = model.matrix[local][:, [column, *order]].toarray()
        slope, bands = block[:, 0], []
        for values in itertools.product(*({model.lower[j], model.upper[j]} for j in order)):
            used = block[:, 1:] @ values
            sides = np.array([model.row_lower[local] - used, model.row_upper[local] - used])
            if (sides[0, slope == 0] > 1e-9).any() or (sides[1, slope == 0] < -1e-9).any():
                continue
            ends = np.sort(sides[:, slope != 0] / slope[slope != 0], axis=0)
            low, high = max(model.lower[column], *ends[0]), min(model.upper[column], *ends[1])
            if low <= high + 1e-9:
                bands.append(Band(min(low, high), high, tuple(zip(order, values, strict=True))))
        if bands:
            found[column] = tuple(bands)
    return found
