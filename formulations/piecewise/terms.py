"""Find the curves and quadratic forms in a model's expression graph."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from setpoint.formulations import clock
from setpoint.formulations.linear import Builder, LinearProgram
from setpoint.formulations.piecewise.curves import SQUARE, Curve, X, combine
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import (
    CurveTerm,
    Lifted,
    LinearTerm,
    QuadraticTerm,
    Term,
    Unsupported,
)
from setpoint.formulations.scaling import LARGE, power_of_two

# A curve of one column (X for the column itself), or the product of two columns.
Atom = tuple[int, Curve | int]
Entries = list[tuple[int, float]]

LARGEST_CURVE = 60
"""A curve is a tree, which shared terms would double at each level. A larger one gets a column."""
_FUNCTIONS = {
    ca.OP_FABS: "abs",
    ca.OP_SIN: "sin",
    ca.OP_COS: "cos",
    ca.OP_EXP: "exp",
    ca.OP_LOG: "log",
    ca.OP_TANH: "tanh",
    ca.OP_ATAN: "atan",
}
_POWERS = {ca.OP_SQ: 2.0, ca.OP_SQRT: 0.5, ca.OP_INV: -1.0}
_MULTIPLES = {ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0, ca.OP_ASSIGN: 1.0}


@dataclass
class _Sum:
    """A constant plus weighted atoms: the value of one node of the graph."""

    constant: float = 0.0
    atoms: dict[Atom, float] = field(default_factory=dict)

    def times(self, factor: float) -> _Sum:
        return _Sum().add(self, factor)

    def add(self, other: _Sum, factor: float = 1.0) -> _Sum:
        """Add in place, so that a long sum takes linear time."""
        self.constant += factor * other.constant
        for atom, weight in other.atoms.items():
            self.atoms[atom] = self.atoms.get(atom, 0.0) + factor * weight
            if not self.atoms[atom]:
                del self.atoms[atom]
        return self

    def normalised(self) -> tuple[float, _Sum]:
        """A factor and the rest. A huge factor, as from a unit, must stay out of a power."""
        weight = max(map(abs, self.atoms.values()), default=0.0)
        if not LARGE / 2**6 < weight < math.inf:
            return 1.0, self
        factor = float(power_of_two(weight))
        return factor, self.times(1 / factor)

    def is_affine(self) -> bool:
        return all(shape == X for _, shape in self.atoms)

    def as_curve(self) -> tuple[int, Curve] | None:
        """Its argument and shape, if it depends on a single column."""
        columns = {column for column, _ in self.atoms}
        parts = [(shape, w) for (_, shape), w in self.atoms.items() if isinstance(shape, Curve)]
        if len(columns) != 1 or len(parts) != len(self.atoms):
            return None
        if sum(shape.size for shape, _ in parts) > LARGEST_CURVE:
            return None
        return columns.pop(), combine(parts, self.constant)


def _atom(column: int, shape: Curve | int = X) -> _Sum:
    return _Sum(0.0, {(column, shape): 1.0})


class _Lifter:
    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.builder = Builder(len(lower))
        self.terms: list[Term] = []
        self.known: dict[object, int] = {}
        self.domains: list[tuple[float, Entries, float]] = []
        self.unknown: list[str] = []
        self.extra_rows: list[tuple[float, Entries, float]] = []

    def walk(self, function: ca.Function) -> list[_Sum]:
        """Every output of the function, as a sum of atoms."""
        steps, uses = [], [0] * function.n_instructions()
        writer: dict[int, int] = {}  # the instruction that last wrote each register
        for k in range(function.n_instructions()):
            op, inputs = function.instruction_id(k), function.instruction_input(k)
            nodes = [] if op in (ca.OP_INPUT, ca.OP_CONST) else [writer[i] for i in inputs]
            for node in nodes:
                uses[node] += 1
            if op != ca.OP_OUTPUT:
                writer[function.instruction_output(k)[0]] = k
            steps.append((op, nodes))

        outputs = [_Sum() for _ in range(function.nnz_out(0))]
        values: dict[int, _Sum] = {}
        for k, (op, nodes) in enumerate(steps):
            clock.look()
            args = [values[node] for node in nodes]
            if op == ca.OP_CONST:
                values[k] = _Sum(function.instruction_constant(k))
            elif op == ca.OP_INPUT:
                i = function.instruction_input(k)[1]
                values[k] = _Sum(self.lower[i]) if self.lower[i] == self.upper[i] else _atom(i)
            elif op == ca.OP_OUTPUT:
                outputs[function.instruction_output(k)[1]] = args[0]
            elif op in (ca.OP_ADD, ca.OP_SUB):
                if op == ca.OP_ADD and len(args[1].atoms) > len(args[0].atoms):
                    args, nodes = args[::-1], nodes[::-1]
                total = args[0] if uses[nodes[0]] == 1 else args[0].times(1.0)
                values[k] = total.add(args[1], 1.0 if op == ca.OP_ADD else -1.0)
            else:
                values[k] = self.operate(op, *args)
        return outputs

    def operate(self, op: int, a: _Sum, b: _Sum | None = None) -> _Sum:
        if op in _MULTIPLES:
            return a.times(_MULTIPLES[op])
        if op in _FUNCTIONS:
            return self.apply(_FUNCTIONS[op], a)
        if op in _POWERS:
            return self.power(a, _POWERS[op])
        if op == ca.OP_TAN:
            return self.multiply(self.apply("sin", a), self.power(self.apply("cos", a), -1.0))
        if op in (ca.OP_SINH, ca.OP_COSH):
            rising, falling = self.apply("exp", a), self.apply("exp", a.times(-1.0))
            return rising.add(falling, 1.0 if op == ca.OP_COSH else -1.0).times(0.5)
        if b is not None:
            if op == ca.OP_MUL:
                return self.multiply(a, b)
            if op == ca.OP_DIV:
                return self.multiply(a, self.power(b, -1.0))
            if op in (ca.OP_POW, ca.OP_CONSTPOW) and not b.atoms:
                return self.power(a, b.constant)
            if op == ca.OP_POW and not a.atoms and a.constant > 0:
                return self.apply("exp", b.times(math.log(a.constant)))
            if op in (ca.OP_FMAX, ca.OP_FMIN):
                distance = self.apply("abs", a.times(1.0).add(b, -1.0))
                return distance.times(0.5 if op == ca.OP_FMAX else -0.5).add(a, 0.5).add(b, 0.5)
        name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == op)
        self.unknown.append(name[3:].lower())
        return _atom(self.builder.column())

    def power(self, a: _Sum, exponent: float) -> _Sum:
        if exponent in (0, 1):
            return a.times(1.0) if exponent else _Sum(1.0)
        if exponent == 2 and len(a.atoms) == 1 and a.is_affine() and not a.constant:
            return self.multiply(a, a)
        factor, a = a.normalised()
        return self.apply("power", a, (float(exponent),)).times(np.float_power(factor, exponent))

    def apply(self, kind: str, a: _Sum, numbers: tuple[float, ...] = ()) -> _Sum:
        if not a.atoms:
            return _Sum(float(Curve(kind, (X,), numbers)(a.constant)))
        curve = a.as_curve() or (a := self.multiple(a)).as_curve()
        assert curve is not None
        column, inner = curve
        if kind == "log" or (kind == "power" and numbers[0] % 1):
            domain = _atom(column) if inner == X else a
            self.domains.append((-domain.constant, self.entries(domain), np.inf))
        return _atom(column, Curve(kind, (inner,), numbers))

    def multiply(self, a: _Sum, b: _Sum) -> _Sum:
        if not a.atoms or not b.atoms:
            return a.times(b.constant) if a.atoms else b.times(a.constant)
        if not (a.is_affine() and b.is_affine()):
            (u, first), (v, second) = ((f, s.as_curve()) for f, s in map(_Sum.normalised, (a, b)))
            if first and second and first[0] == second[0]:
                return _atom(first[0], Curve("product", (first[1], second[1]))).times(u * v)
            a, b = (s if s.is_affine() else self.multiple(s) for s in (a, b))
        product = a.times(b.constant).add(_Sum(0.0, b.atoms), a.constant)
        for (i, _), u in a.atoms.items():
            for (j, _), v in b.atoms.items():
                product.add(_atom(i, SQUARE) if i == j else _atom(min(i, j), max(i, j)), u * v)
        return product

    def multiple(self, a: _Sum) -> _Sum:
        """The sum as a multiple of one column."""
        factor, a = a.normalised()
        return _atom(self.column(a)).times(factor)

    def column(self, a: _Sum) -> int:
        """A column that equals the sum."""
        entries = self.entries(a)
        if len(entries) == 1 and entries[0][1] == 1 and not a.constant:
            return entries[0][0]
        key = (a.constant, frozenset(entries))
        if key not in self.known:
            self.known[key] = column = self.builder.column()
            arguments, weights = map(np.array, zip(*entries, strict=True))
            row = len(self.extra_rows)
            self.terms.append(LinearTerm(column, arguments, weights, a.constant, row))
            self.extra_rows.append((-a.constant, [*entries, (column, -1.0)], -a.constant))
        return self.known[key]

    def entries(self, a: _Sum) -> Entries:
        """The atoms as a linear row: one column per quadratic form and per argument of curves."""
        linear: Entries = []
        curves: dict[int, dict[Curve, float]] = defaultdict(dict)
        products: dict[tuple[int, int], float] = {}
        for (column, shape), weight in a.atoms.items():
            if shape == X:
                linear.append((column, weight))
            elif isinstance(shape, Curve):
                curves[column][shape] = weight
            else:
                products[column, shape] = weight
        if products:
            linear += self.forms(products, curves)
        for argument, parts in curves.items():
            if parts:
                scale = next(iter(parts.values()))  # taken out, so that multiples share a shape
                curve = combine((shape, weight / scale) for shape, weight in parts.items())
                if (argument, curve) not in self.known:
                    self.known[argument, curve] = column = self.builder.column()
                    self.terms.append(CurveTerm(column, argument, curve))
                linear.append((self.known[argument, curve], scale))
        return linear

    def forms(
        self, products: dict[tuple[int, int], float], curves: dict[int, dict[Curve, float]]
    ) -> Entries:
        """Connected products become one form if their variables' squares come with them."""
        groups = DisjointSet(i for pair in products for i in pair)
        for pair in products:
            groups.merge(*pair)
        pairs = defaultdict(list)
        for pair in products:
            pairs[groups[pair[0]]].append(pair)
        entries = []
        for root, group in pairs.items():
            members = sorted(groups.subset(root))
            if len(members) <= 200 and all(SQUARE in curves.get(i, ()) for i in members):
                matrix = np.diag([curves[i].pop(SQUARE) for i in members])
                place = {column: k for k, column in enumerate(members)}
                for i, j in group:
                    matrix[place[i], place[j]] = matrix[place[j], place[i]] = products[i, j] / 2
                entries.append((self.form(members, matrix), 1.0))
            else:
                cross = np.array([[0.0, 0.5], [0.5, 0.0]])
                entries += [(self.form(list(pair), cross), products[pair]) for pair in group]
        return entries

    def form(self, arguments: list[int], matrix: Array) -> int:
        key = (tuple(arguments), matrix.tobytes())
        if key not in self.known:
            self.known[key] = column = self.builder.column()
            self.terms.append(QuadraticTerm(column, np.array(arguments), matrix))
        return self.known[key]


def find_terms(base: LinearProgram, function: ca.Function, curved: NDArray) -> Lifted:
    """Lift a model. `function` gives the rows that `curved` numbers, with the cost as the last row.

    `base` holds the rest, and the limits of every row.
    """
    lifter, count = _Lifter(base.lower, base.upper), len(base.row_lower)
    sums = dict(zip(curved.tolist(), lifter.walk(function), strict=True))
    builder, objective = lifter.builder, sums.get(count, _Sum(base.offset))
    costs = lifter.entries(objective)
    fixed = np.where(base.lower == base.upper, base.lower, 0.0)
    constants, matrix = (
        base.matrix @ fixed,
        sparse.csr_array(base.matrix * (base.lower < base.upper)),
    )
    ends, columns, weights = (
        part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data)
    )
    for j, (low, high) in enumerate(zip(base.row_lower, base.row_upper, strict=True)):
        span = slice(ends[j], ends[j + 1])
        entries, constant = list(zip(columns[span], weights[span], strict=True)), constants[j]
        if j in sums:
            entries, constant = lifter.entries(sums[j]), sums[j].constant
        builder.row(low - constant, entries, high - constant)
    # A root or a logarithm need not be defined in the branch of a condition that is not taken.
    for extra in lifter.extra_rows + lifter.domains * ("if_else_zero" not in lifter.unknown):
        builder.row(*extra)
    size = len(base.cost)
    empty = LinearProgram.over(base.cost, base.lower, base.upper, base.integer)
    linear = builder.appended_to(replace(empty, offset=objective.constant))
    for column, weight in costs:
        linear.cost[column] += weight
    numbers = np.concatenate([linear.cost, linear.matrix.data, [linear.offset]])
    if not np.isfinite(numbers).all():
        raise Unsupported("a coefficient that is not a finite number")
    terms = [
        term._replace(row=term.row + count) if isinstance(term, LinearTerm) else term
        for term in lifter.terms
    ]
    return Lifted(
        **vars(linear),
        variables=size,
        constraints=count,
        terms=terms,
        unknown=tuple(lifter.unknown),
    )
