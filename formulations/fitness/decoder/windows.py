"""Bound propagation in terms of genes: the range that the rows leave each undecided variable."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

import casadi as ca

from setpoint.formulations.fitness.arithmetic import Value, greater, lesser, total
from setpoint.formulations.fitness.decoder.rows import Rows, call

WHOLE = 1e-7
"""A limit this near a whole number admits it."""


class Windows:
    """Bounds that narrow as `values` are decided. Only the rows in `heeded` narrow them."""

    def __init__(self, rows: Rows, values: Mapping[int, Value], heeded: Collection[int]) -> None:
        self._rows, self._values, self._heeded = rows, values, heeded
        self._bounds: dict[int, tuple[Value, Value]] = {}
        self._sums: dict[int, tuple[_Sum, _Sum]] = {}
        self._rests: dict[int, Value] = {}
        self._changes: dict[int, int] = {}
        self._applied: dict[tuple[int, int], int] = {}
        """How many changes a row had seen when it last narrowed a variable."""

    def __getitem__(self, i: int) -> tuple[Value, Value]:
        if i in self._values:
            return self._values[i], self._values[i]
        return self._bounds.get(i) or (self._rows.lower[i], self._rows.upper[i])

    def narrow(
        self, i: int, end: int | None = None, by: Iterable[int] | None = None
    ) -> tuple[Value, Value]:
        """Narrow a variable's window, or only its lower (0) or upper (1) `end`, `by` its rows.

        It never becomes empty. Where rows conflict, the one that came first, or is shorter, stands.
        """
        rows = [j for j in (self._rows.of(i) if by is None else by) if j in self._heeded]
        before = low, high = self[i]
        whole = self._rows.integer[i]
        for j in sorted(rows, key=lambda j: len(self._rows.terms(j))):
            if self._applied.get((i, j)) != self._changes.get(j, 0):
                least, most = self.left_by(j, i)
                if end != 1 and _narrows(least, low, 1, self._rows.lower[i]):
                    low = greater(low, lesser(-floor(WHOLE - least) if whole else least, high))
                if end != 0 and _narrows(most, high, -1, self._rows.upper[i]):
                    high = lesser(high, greater(floor(most + WHOLE) if whole else most, low))
        if not (_same(low, before[0]) and _same(high, before[1])):
            self._bounds[i] = low, high
            self.changed(i)
        self._applied.update(((i, j), self._changes.get(j, 0)) for j in rows)
        return low, high

    def changed(self, i: int) -> None:
        for j in self._rows.of(i):
            self._changes[j] = self._changes.get(j, 0) + 1
            for side in self._sums.get(j, ()):
                side.forget(i)

    def left_by(self, j: int, i: int) -> tuple[Value, Value]:
        """The range of a variable in which a row can still be met by its other variables."""
        rows, a = self._rows, self._rows.terms(j).get(i)
        if a is None or (rest := self._rest(j)) is None:
            return -math.inf, math.inf
        if j not in self._sums:
            terms = rows.terms(j)
            self._sums[j] = (
                _Sum(terms, lambda k: scaled(terms[k], self[k][terms[k] < 0])),
                _Sum(terms, lambda k: scaled(terms[k], self[k][terms[k] > 0])),
            )
        least, most = self._sums[j]
        ends = [
            limit / a
            if math.isinf(limit)
            else scaled(-1 / a, total(others.without(i), rest, -limit))
            for limit, others in ((rows.low[j], most), (rows.high[j], least))
        ]
        return (ends[0], ends[1]) if a > 0 else (ends[1], ends[0])

    def _rest(self, j: int) -> Value | None:
        """A row's nonlinear part, or None while one of its variables is undecided."""
        rows = self._rows
        if j not in rows.curved:
            return 0.0
        if j not in self._rests and all(i in self._values for i in rows.curved[j]):
            values = [0.0] * len(rows.terms(j)) + [self._values[i] for i in rows.curved[j]]
            self._rests[j] = call(rows.function(j), values)[0]
        return self._rests.get(j)


class _Sum:
    """A sum of changing terms, kept as a tree, so that a long row costs few instructions."""

    def __init__(self, keys: Collection[int], term: Callable[[int], Value]) -> None:
        self._keys, self._term = list(keys), term
        self._leaf = {key: len(keys) + k for k, key in enumerate(keys)}
        self._nodes: dict[int, Value] = {}

    def forget(self, key: int) -> None:
        node = self._leaf.get(key, 0)
        while self._nodes.pop(node, None) is not None:
            node //= 2

    def without(self, key: int) -> Value:
        node, parts = self._leaf[key], []
        while node > 1:
            parts.append(self._below(node ^ 1))
            node //= 2
        return total(*reversed(parts))

    def _below(self, node: int) -> Value:
        if node not in self._nodes:
            if node >= len(self._keys):
                self._nodes[node] = self._term(self._keys[node - len(self._keys)])
            else:
                self._nodes[node] = total(self._below(2 * node), self._below(2 * node + 1))
        return self._nodes[node]


def scaled(weight: float, value: Value) -> Value:
    if not isinstance(value, ca.SX):
        return weight * value
    return value if weight == 1 else ca.SX.binary(ca.OP_MUL, weight, value)


def floor(value: Value) -> Value:
    if isinstance(value, ca.SX):
        return ca.SX.unary(ca.OP_FLOOR, value)
    return float(math.floor(value)) if math.isfinite(value) else value


def _narrows(new: Value, old: Value, inwards: int, bound: float) -> bool:
    """False if a new limit is surely no tighter."""
    if isinstance(new, ca.SX):
        return True
    return math.isfinite(new) and inwards * (new - (bound if isinstance(old, ca.SX) else old)) > 0


def _same(a: Value, b: Value) -> bool:
    return a is b or (isinstance(a, float) and isinstance(b, float) and a == b)
