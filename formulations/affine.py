"""Linear Pyomo expressions, read straight into the rows of a sparse matrix."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from scipy import sparse

from setpoint.formulations.walk import Point

MOST_REPEATS = 50
"""Of sums and products in one row. Beyond that it is a graph, not to be walked as a tree."""


class _NotPlain(Exception):
    """The expression is left to the general translator, which may still find it linear."""


class AffineRows:
    """Takes sums of multiples of variables. `column(var)` gives a free variable's position."""

    def __init__(self, column: Callable[[Any], int], constant: Point) -> None:
        self._column, self._constant = column, constant
        self._columns: list[int] = []
        self._weights: list[float] = []
        self._ends = [0]
        self._constants: list[float] = []
        self._branches: set[int] = set()
        self._repeats = 0
        self._readers: dict[type, Callable[[Any, float], float]] = defaultdict(lambda: self._first)

    def append(self, expression: Any) -> bool:
        """Add a row, and tell whether it holds the expression. If not, it is empty."""
        self._branches.clear()
        self._repeats, plain = 0, True
        try:
            constant = self._add(expression, 1.0)
        except (_NotPlain, RecursionError):
            del self._columns[self._ends[-1] :], self._weights[self._ends[-1] :]
            constant, plain = 0.0, False
        self._constants.append(constant)
        self._ends.append(len(self._columns))
        return plain

    def finish(self, width: int) -> tuple[sparse.csr_array, NDArray]:
        """The matrix and the constants."""
        entries = (
            np.array(self._weights),
            np.array(self._columns, np.int32),
            np.array(self._ends, np.int32),
        )
        matrix = sparse.csr_array(entries, shape=(len(self._constants), width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix, np.array(self._constants, dtype=float)

    def _add(self, node: Any, weight: float) -> float:
        """Add the entries of `weight * node`, and return its constant."""
        return self._readers[node.__class__](node, weight)

    def _first(self, node: Any, weight: float) -> float:
        """Read the first node of its class."""
        self._readers[node.__class__] = self._reader_of(node)
        return self._add(node, weight)

    def _reader_of(self, node: Any) -> Callable[[Any, float], float]:
        readers = self._readers
        if type(node) in native_types:
            return lambda number, weight: weight * float(number)
        if not node.is_potentially_variable():
            return lambda node, weight: weight * self._constant(node)
        if node.is_variable_type():
            return self._variable
        if node.is_named_expression_type():
            return lambda node, weight: readers[(inner := node.expr).__class__](inner, weight)
        if isinstance(node, nodes.NegationExpression):
            return lambda node, weight: self._add(node.args[0], -weight)
        if isinstance(node, nodes.SumExpression):
            return self._sum
        if isinstance(node, nodes.MonomialTermExpression):
            return self._monomial
        if isinstance(node, nodes.ProductExpression | nodes.DivisionExpression):
            return self._product
        return self._refuse

    def _monomial(self, node: Any, weight: float) -> float:
        factor, var = node.args
        return self._variable(var, self._times(weight, factor))

    def _times(self, weight: float, constant: Any) -> float:
        weight *= self._constant(constant)
        if not math.isfinite(weight):
            raise _NotPlain
        return weight

    def _variable(self, var: Any, weight: float) -> float:
        if var.fixed:
            if var.value is None:
                raise _NotPlain
            return weight * var.value
        self._columns.append(self._column(var))
        self._weights.append(weight)
        return 0.0

    def _branch(self, node: Any) -> None:
        if id(node) in self._branches:
            self._repeats += 1
            if self._repeats > MOST_REPEATS:
                raise _NotPlain
        self._branches.add(id(node))

    def _sum(self, node: Any, weight: float) -> float:
        self._branch(node)
        constant, readers = 0.0, self._readers
        for term in node.args:
            constant += readers[term.__class__](term, weight)
        return constant

    def _product(self, node: Any, weight: float) -> float:
        """Or a quotient. Whether a side is constant shows only once it has been read."""
        self._branch(node)
        (first, second), start = node.args, len(self._columns)
        divides = isinstance(node, nodes.DivisionExpression)
        value = self._add(first, weight)
        end = len(self._columns)
        if start == end and not divides:
            return self._add(second, self._times(1.0, value))
        factor = self._add(second, 1.0)
        if len(self._columns) > end or not math.isfinite(factor) or (divides and not factor):
            raise _NotPlain
        factor = 1 / factor if divides else factor
        self._weights[start:end] = [factor * w for w in self._weights[start:end]]
        return factor * value

    def _refuse(self, node: Any, weight: float) -> float:
        raise _NotPlain
