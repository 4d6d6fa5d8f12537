"""A window as a small model of its own, which costs only what its own steps cost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import is_potentially_variable
from scipy import sparse

from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.program import Program
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.formulations.walk import Point, Walk, apply
from setpoint.studies.windows.outlook import Outlook

REACH_ROUNDS = 500
"""Of bound propagation. A later limit is seen about a round for each step before it."""


class Excerpt(PyomoProblem):
    """`model.x[k]` is the variable `columns[k]` of the whole. The first `own` are the window's."""

    def __init__(self, model: Any, whole: Program, columns: NDArray, own: int, begin: int) -> None:
        super().__init__(model, whole.problem.name)
        self._steps = np.where(whole.steps[columns] < 0, -1, whole.steps[columns] - begin)
        self._weights = whole.preference[columns[:own]]

    def step_of(self, data: Any) -> int | None:
        step = self._steps[data.index()] if data.ctype is pyo.Var else -1
        return None if step < 0 else int(step)

    def preference(self) -> Iterator[tuple[Any, float]]:
        return zip(self.model.x.values(), self._weights, strict=False)


class Excerpts:
    """Makes the windows of one program.

    A window holds the rows that its variables are in. Earlier variables are constants. Later ones
    are relaxed, keep within reach of what follows, and cost what the outlook's multipliers say.
    """

    def __init__(self, program: Program, outlook: Outlook) -> None:
        self._program, self._outlook = program, outlook
        p, (rows, columns) = program, program.pattern
        self._reach = implied_bounds(p.linear, rounds=REACH_ROUNDS)
        self._columns_of = sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), p.linear.matrix.shape
        )
        self._rows_of = self._columns_of.T.tocsr()
        self._by_step = np.argsort(p.steps, kind="stable")
        self._sorted_steps = p.steps[self._by_step]
        self._cost, self._terms = p.linear.cost, list(_summands(p))
        entries = [
            (p.position[id(v)], k)
            for k, (_, term) in enumerate(self._terms)
            for v in _variables(term)
        ]
        places = np.reshape(entries, (-1, 2)).T.astype(int)
        self._terms_of = sparse.csr_array(
            (np.ones(len(entries)), places), (len(p.vars), len(self._terms))
        )

    def _between(self, first: int, end: int) -> NDArray:
        return self._by_step[slice(*np.searchsorted(self._sorted_steps, [first, end]))]

    def window(self, x: NDArray, begin: int, end: int) -> Excerpt:
        """The problem over the steps from `begin` up to `end`, with earlier steps as in `x`."""
        p, linear, outlook = self._program, self._program.linear, self._outlook
        own = np.sort(np.concatenate([self._between(-1, 0), self._between(max(begin, 0), end)]))
        touched = np.unique(self._rows_of[own].indices)
        pattern = self._columns_of[touched].tocoo()
        steps = p.steps[pattern.col]
        reaches_on = np.bincount(pattern.row, steps >= end, len(touched)) > 0
        is_ours = np.bincount(pattern.row, (steps >= 0) & (steps < end), len(touched)) > 0
        # A limit on one variable without a step, such as a peak, becomes a bound on it.
        inside = np.bincount(pattern.row, np.isin(pattern.col, own), len(touched))
        is_now = np.bincount(pattern.row, (steps >= begin) & (steps < end), len(touched)) > 0
        is_limit = p.row_is_linear[touched] & (p.row_lower[touched] < p.row_upper[touched])
        is_limit &= (inside == 1) & ~is_now & ~(is_ours & reaches_on)
        kept = touched[~is_limit & (~reaches_on | (is_ours & p.row_is_linear[touched]))]
        priced = np.setdiff1d(touched[~is_limit], kept)
        later = np.unique(self._columns_of[kept].indices)
        later = later[p.steps[later] >= end]

        columns, straight = np.append(own, later), kept[p.row_is_linear[kept]]
        matrix = linear.matrix[straight]
        cost = np.append(
            (self._cost[own] - outlook.row_prices[priced] @ linear.matrix[priced][:, own]),
            outlook.bound_prices[later] + outlook.row_prices[straight] @ matrix[:, later],
        )
        m = pyo.ConcreteModel()
        bounds = self._bounds(own, touched[is_limit], x)
        variables = self._variables(m, own, later, bounds, np.append(x[own], outlook.x[later]))
        past = matrix.tocoo()
        is_past = (p.steps[past.col] >= 0) & (p.steps[past.col] < begin)
        used = np.bincount(past.row, is_past * past.data * x[past.col], len(straight))
        m.rows, part = pyo.ConstraintList(), matrix[:, columns]
        lows, highs = (side[straight] - used for side in (linear.row_lower, linear.row_upper))
        for j, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
            span = slice(*part.indptr[j : j + 2])
            m.rows.add((low, _weighted(variables, part.indices[span], part.data[span]), high))

        copy = _Copy(p, dict(zip(own.tolist(), variables, strict=False)), x)
        for j in kept[~p.row_is_linear[kept]].tolist():
            m.rows.add((p.row_lower[j], copy(p.bodies[j]), p.row_upper[j]))
        terms = [self._terms[k] for k in np.unique(self._terms_of[own].indices)]
        constant = -cost[len(own) :] @ outlook.x[later]
        if len(own) == len(x):
            terms, constant = self._terms, linear.offset
        paid = np.flatnonzero(cost)
        total = _weighted(variables, paid, cost[paid]) + float(constant)
        m.cost = pyo.Objective(expr=total + sum(weight * copy(term) for weight, term in terms))
        self._own = own
        return Excerpt(m, p, columns, len(own), begin)

    def adopt(self, values: Mapping[str, float], x: NDArray) -> None:
        """Write the solution of the latest window into a point of the whole."""
        x[self._own] = [values[f"x[{k}]"] for k in range(len(self._own))]

    def _bounds(self, own: NDArray, rows: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
        """The bounds that some rows imply, with all but the window's variables as in `x`."""
        linear = self._program.linear
        if not len(rows):
            return linear.lower[own], linear.upper[own]
        limits = replace(
            linear,
            matrix=linear.matrix[rows],
            row_lower=linear.row_lower[rows],
            row_upper=linear.row_upper[rows],
        )
        lower, upper = implied_bounds(limits.holding(~np.isin(np.arange(len(x)), own), x), rounds=1)
        return lower[own], upper[own]

    def _variables(
        self, m: Any, own: NDArray, later: NDArray, bounds: tuple, start: NDArray
    ) -> list[Any]:
        p = self._program
        lower = np.append(bounds[0], self._reach[0][later]).tolist()
        upper = np.append(bounds[1], self._reach[1][later]).tolist()
        m.x = pyo.Var(range(len(lower)), bounds=lambda m, k: (lower[k], upper[k]))
        variables = list(m.x.values())
        for k in np.flatnonzero(p.integer[own]):
            variables[k].domain = pyo.Integers
        for var, value in zip(variables, start.tolist(), strict=True):
            var.set_value(value, skip_validation=True)
        return variables


def _weighted(variables: list[Any], places: NDArray, weights: NDArray) -> Any:
    pairs = zip(weights.tolist(), places.tolist(), strict=True)
    return nodes.LinearExpression(
        [nodes.MonomialTermExpression((w, variables[k])) for w, k in pairs]
    )


def _summands(program: Program) -> Iterator[tuple[float, Any]]:
    """A nonlinear cost, as weighted terms that are no sums themselves."""
    constant, opened = Point({}), set()
    pending = [] if program.cost_is_linear else [(program.sense, program.objective.expr)]
    while pending:
        weight, node = pending.pop()
        if not _varies(node):
            yield weight, node
        elif node.is_named_expression_type():
            pending.append((weight, node.expr))
        elif isinstance(node, nodes.SumExpression) and id(node) not in opened:
            opened.add(id(node))  # a sum that recurs stays whole, or a graph would become a tree
            pending += [(weight, term) for term in node.args]
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-weight, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and not all(map(_varies, node.args)):
            factor, rest = sorted(node.args, key=_varies)
            pending.append((weight * constant(factor), rest))
        elif isinstance(node, nodes.DivisionExpression) and not _varies(node.args[1]):
            pending.append((weight / constant(node.args[1]), node.args[0]))
        else:
            yield weight, node


def _varies(node: Any) -> bool:
    return is_potentially_variable(node)


def _variables(term: Any) -> Iterator[Any]:
    return nodes.identify_variables(term, include_fixed=False)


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
