"""A window as a small program of its own, and as a Pyomo model for the solvers that need one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core import expr as nodes
from scipy import sparse

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.program import Program
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.formulations.walk import Walk, apply


@dataclass(frozen=True)
class Excerpt:
    """A linear program, with nonlinear expressions of the whole added to its rows and its cost.

    Column k is the variable `columns[k]` of the whole, and row j is its constraint `rows[j]`. The
    first `own` columns are the window's. Further columns and rows may follow those of the whole.
    """

    whole: Program
    x: NDArray
    """The values of the whole's other variables."""
    begin: int
    columns: NDArray
    own: int
    rows: NDArray
    linear: LinearProgram
    start: NDArray
    preference: NDArray
    """A second cost, that decides between points of equal cost."""
    curves: Mapping[int, Any]
    """By row, an expression to add to it."""
    terms: Sequence[tuple[float, Any]]
    """Weighted expressions to add to the cost."""

    @property
    def is_linear(self) -> bool:
        return not (self.curves or self.terms)

    def with_slacks(self, rows: NDArray, signs: NDArray) -> Self:
        """With a new column of at least zero for each of these rows, added with its sign."""
        linear, count = self.linear, len(rows)
        added = sparse.csr_array((signs, (rows, np.arange(count))), (len(linear.row_lower), count))
        wider = replace(
            linear,
            matrix=sparse.hstack([linear.matrix, added], format="csr"),
            upper=np.append(linear.upper, np.full(count, np.inf)),
            lower=np.pad(linear.lower, (0, count)),
            cost=np.pad(linear.cost, (0, count)),
            integer=np.pad(linear.integer, (0, count)),
        )
        start, preference = (np.pad(row, (0, count)) for row in (self.start, self.preference))
        return replace(self, linear=wider, start=start, preference=preference)

    def with_rows(self, lower: Any, matrix: Any, upper: Any) -> Self:
        longer = replace(
            self.linear,
            matrix=sparse.vstack([self.linear.matrix, sparse.csr_array(matrix)], format="csr"),
            row_lower=np.append(self.linear.row_lower, lower),
            row_upper=np.append(self.linear.row_upper, upper),
        )
        return replace(self, linear=longer)

    def with_cost(self, cost: NDArray) -> Self:
        return replace(self, linear=replace(self.linear, cost=cost, offset=0.0), terms=())

    def problem(self) -> PyomoProblem:
        """The model in which `x[k]` is column k."""
        linear, m = self.linear, pyo.ConcreteModel()
        lower, upper = linear.lower.tolist(), linear.upper.tolist()
        m.x = pyo.Var(range(len(lower)), bounds=lambda m, k: (lower[k], upper[k]))
        variables = list(m.x.values())
        for k in np.flatnonzero(linear.integer):
            variables[k].domain = pyo.Integers
        for var, value in zip(variables, self.start.tolist(), strict=True):
            var.set_value(value, skip_validation=True)

        own = dict(zip(self.columns[: self.own].tolist(), variables, strict=False))
        copy, matrix = _Copy(self.whole, own, self.x), linear.matrix
        m.rows = pyo.ConstraintList()
        for j, limits in enumerate(np.array([linear.row_lower, linear.row_upper]).T.tolist()):
            span = slice(*matrix.indptr[j : j + 2])
            body = _weighted(variables, matrix.indices[span], matrix.data[span])
            m.rows.add((limits[0], body + copy(self.curves.get(j, 0.0)), limits[1]))
        paid = np.flatnonzero(linear.cost)
        total = _weighted(variables, paid, linear.cost[paid]) + float(linear.offset)
        m.cost = pyo.Objective(expr=total + sum(weight * copy(term) for weight, term in self.terms))
        return _Problem(m, self)


class _Problem(PyomoProblem):
    def __init__(self, model: Any, excerpt: Excerpt) -> None:
        super().__init__(model, excerpt.whole.problem.name)
        steps = excerpt.whole.steps[excerpt.columns]
        self._steps = {k: int(t) - excerpt.begin for k, t in enumerate(steps) if t >= 0}
        self._weights = excerpt.preference

    def step_of(self, data: Any) -> int | None:
        return self._steps.get(data.index()) if data.ctype is pyo.Var else None

    def preference(self) -> Iterator[tuple[Any, float]]:
        return zip(self.model.x.values(), self._weights, strict=True)


def _weighted(variables: list[Any], places: NDArray, weights: NDArray) -> Any:
    pairs = zip(weights.tolist(), places.tolist(), strict=True)
    return nodes.LinearExpression(
        [nodes.MonomialTermExpression((w, variables[k])) for w, k in pairs]
    )


class _Copy(Walk):
    """Expressions of the whole, over a window's variables. Any other has its value in `x`."""

    def __init__(self, program: Program, variables: Mapping[int, Any], x: NDArray) -> None:
        super().__init__()
        self._position, self._variables, self._x = program.position, variables, x

    def constant(self, value: float) -> float:
        return value

    def variable(self, var: Any) -> Any:
        if var.fixed:
            return float(var.value)
        i = self._position[id(var)]
        return self._variables[i] if i in self._variables else float(self._x[i])

    def operation(self, node: Any, args: Sequence[Any]) -> Any:
        if all(isinstance(arg, float) for arg in args):
            return apply(node, args)
        if isinstance(node, nodes.SumExpression):
            return pyo.quicksum(args)
        if isinstance(node, nodes.ProductExpression):
            return args[0] * args[1]
        return node.create_node_with_local_data(tuple(args))
