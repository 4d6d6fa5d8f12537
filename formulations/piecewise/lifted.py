"""A model rewritten as linear rows, plus columns that are defined by one nonlinear term each."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.piecewise.curves import Curve
from setpoint.formulations.piecewise.intervals import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Unsupported(Exception):
    """The model has a term that cannot be enclosed. The message completes "the model has ..."."""


class CurveTerm(NamedTuple):
    """column = curve(argument)"""

    column: int
    argument: int
    curve: Curve


class LinearTerm(NamedTuple):
    """column = constant + weights . arguments, which is also row `row`."""

    column: int
    arguments: Indices
    weights: Array
    constant: float
    row: int


class QuadraticTerm(NamedTuple):
    """column = arguments' matrix arguments, with a symmetric matrix."""

    column: int
    arguments: Indices
    matrix: Array


class CurveBatch(NamedTuple):
    """Several terms with one curve."""

    column: Indices
    arguments: Indices
    curve: Curve


Term = CurveTerm | LinearTerm | QuadraticTerm


@dataclass(frozen=True)
class Lifted(LinearProgram):
    """The model's own variables and constraints come first. A term uses earlier columns only."""

    variables: int
    constraints: int
    terms: list[Term]
    unknown: tuple[str, ...] = ()
    """Operations that no term stands for. Each has a free column, which is a relaxation."""

    @cached_property
    def curves(self) -> list[CurveTerm]:
        return [term for term in self.terms if isinstance(term, CurveTerm)]

    @cached_property
    def quadratics(self) -> list[QuadraticTerm]:
        return [term for term in self.terms if isinstance(term, QuadraticTerm)]

    @cached_property
    def batches(self) -> list[CurveBatch | LinearTerm | QuadraticTerm]:
        """The terms in an order fit for evaluation, with the copies of a curve taken together."""
        depth = np.zeros(len(self.cost), dtype=int)
        groups: dict[tuple[int, object], list] = defaultdict(list)
        for term in self.terms:
            if isinstance(term, CurveTerm):
                depth[term.column] = depth[term.argument] + 1
                groups[depth[term.column], term.curve].append(term[:2])
            else:
                depth[term.column] = depth[term.arguments].max() + 1
                groups[depth[term.column], None].append(term)
        batches: list[CurveBatch | LinearTerm | QuadraticTerm] = []
        for (_, curve), members in sorted(groups.items(), key=lambda item: item[0][0]):
            if isinstance(curve, Curve):
                columns, arguments = np.array(members).T
                batches.append(CurveBatch(columns, arguments, curve))
            else:
                batches += members
        return batches

    def nonlinear_inputs(self) -> Mask:
        """The columns that a curve or a quadratic form takes as an argument."""
        inputs = np.zeros(len(self.cost), dtype=bool)
        for batch in self.batches:
            if not isinstance(batch, LinearTerm):
                inputs[batch.arguments] = True
        return inputs

    def extend(self, x: Array) -> Array:
        """The value of every column, given the model's variables."""
        point = np.zeros(len(self.cost))
        point[: self.variables] = x[: self.variables]
        for batch in self.batches:
            inputs = point[batch.arguments]
            if isinstance(batch, CurveBatch):
                point[batch.column] = batch.curve(inputs)
            elif isinstance(batch, LinearTerm):
                point[batch.column] = batch.constant + batch.weights @ inputs
            else:
                point[batch.column] = inputs @ batch.matrix @ inputs
        return point

    def measure(self, point: Array) -> tuple[float, float]:
        """The cost of an extended point, and its largest violation of a row."""
        if not np.isfinite(point).all():
            return np.inf, np.inf
        rows = self.matrix @ point
        violation = np.maximum(self.row_lower - rows, rows - self.row_upper).max(initial=0.0)
        return float(self.offset + self.cost @ point), float(violation)

    def moved_by(self, free: Mask) -> Mask:
        """The columns that can change when only the `free` variables do."""
        moved = np.zeros(len(self.cost), dtype=bool)
        moved[: self.variables] = free
        for batch in self.batches:
            inputs = moved[batch.arguments]
            moved[batch.column] = inputs if isinstance(batch, CurveBatch) else inputs.any()
        return moved

    def row(self, index: int) -> tuple[Indices, Array]:
        """The columns and coefficients of one row."""
        entries = slice(self.matrix.indptr[index], self.matrix.indptr[index + 1])
        return self.matrix.indices[entries], self.matrix.data[entries]
