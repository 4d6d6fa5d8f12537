"""A program's rows as a decoder reads them: a linear part, and the variables of the rest."""

import math
from functools import cached_property

import casadi as ca
import numpy as np

from setpoint.formulations.fitness.arithmetic import Value
from setpoint.formulations.linear import implied_bounds, search_box
from setpoint.formulations.program import Program
from setpoint.formulations.translate import column, jacobian


class Rows:
    """Row `j` is `low[j] <= sum(a * x[i] for i, a in terms(j).items()) + rest <= high[j]`.

    Only a nonlinear row has a rest, which is a function of the variables `curved[j]`.
    """

    def __init__(self, program: Program) -> None:
        self.program, linear = program, program.linear
        self.low = np.where(program.row_is_linear, linear.row_lower, program.row_lower).tolist()
        self.high = np.where(program.row_is_linear, linear.row_upper, program.row_upper).tolist()
        self.lower, self.upper = (side.tolist() for side in implied_bounds(linear))
        self.integer = program.integer.tolist()
        self.cost = linear.cost.tolist()
        """Each variable's cost per unit, or NaN where that is not constant."""
        self.curved: dict[int, list[int]] = {}
        self._by_row, self._by_column = linear.matrix, linear.matrix.tocsc()
        self._terms: dict[int, dict[int, float]] = {}
        self._nonlinear_of: dict[int, list[int]] = {}
        self._rows_of: dict[int, list[int]] = {}
        self._expressions: dict[int, ca.SX] = {}
        if not (program.row_is_linear.all() and program.cost_is_linear):
            self._read_nonlinear()

    def _read_nonlinear(self) -> None:
        numbers, expressions = self.program.nonlinear_parts()
        self._expressions = dict(zip(numbers.tolist(), expressions.nonzeros(), strict=True))
        for j in self._expressions:
            self._terms[j], self.curved[j] = {}, []
        slopes = jacobian(expressions, self.program.x)
        for k, i, slope in zip(*slopes.sparsity().get_triplet(), slopes.nonzeros(), strict=True):
            j, number = int(numbers[k]), float(slope) if slope.is_constant() else math.nan
            if j == len(self.low):
                self.cost[i] = number
                continue
            self._nonlinear_of.setdefault(i, []).append(j)
            if math.isfinite(number) and number:
                self._terms[j][i] = number
            else:
                self.curved[j].append(i)

    @cached_property
    def box(self) -> list[tuple[float, float]]:
        """A finite range for each variable."""
        lower, upper = search_box(self.program.linear, self.program.initial)
        return list(zip(lower.tolist(), upper.tolist(), strict=True))

    def terms(self, j: int) -> dict[int, float]:
        if j not in self._terms:
            matrix = self._by_row
            span = slice(matrix.indptr[j], matrix.indptr[j + 1])
            entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
            self._terms[j] = {i: a for i, a in entries if a}
        return self._terms[j]

    def members(self, j: int) -> list[int]:
        return [*self.terms(j), *self.curved.get(j, ())]

    def of(self, i: int) -> list[int]:
        """The rows that hold a variable."""
        if i not in self._rows_of:
            matrix = self._by_column
            span = slice(matrix.indptr[i], matrix.indptr[i + 1])
            linear = matrix.indices[span][matrix.data[span] != 0].tolist()
            self._rows_of[i] = linear + self._nonlinear_of.get(i, [])
        return self._rows_of[i]

    def is_equality(self, j: int) -> bool:
        return self.low[j] == self.high[j]

    def is_binary(self, i: int) -> bool:
        return self.integer[i] and self.lower[i] == 0 and self.upper[i] == 1

    def resists(self, j: int, i: int, direction: int) -> bool:
        """Whether moving a variable up (1) or down (-1) can break a row."""
        if (a := self.terms(j).get(i)) is None:
            return True
        return self.high[j] < math.inf if a * direction > 0 else self.low[j] > -math.inf

    def function(self, j: int, by: int | None = None) -> ca.Function:
        """A nonlinear row in terms of its members, with its derivative by one of them."""
        symbols = {i: self.program.symbol(self.program.vars[i]) for i in self.members(j)}
        row = self._expressions[j]
        outputs = [row] if by is None else [row, ca.densify(ca.jacobian(row, symbols[by]))]
        return ca.Function("row", [column([*symbols.values()])], [ca.vertcat(*outputs)])


def call(function: ca.Function, values: list[Value]) -> list[Value]:
    """A function's outputs, as numbers where they are constant."""
    outputs = ca.densify(ca.SX(function(column(values)))).nonzeros()
    return [float(value) if value.is_constant() else value for value in outputs]
