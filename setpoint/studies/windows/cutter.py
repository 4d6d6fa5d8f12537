"""Cutting windows from a program, each at the cost of its own steps alone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import is_potentially_variable
from scipy import sparse

from setpoint.formulations.affine import AffineRows
from setpoint.formulations.linear import LinearProgram, implied_bounds
from setpoint.formulations.program import Program
from setpoint.formulations.walk import Point
from setpoint.studies.windows.changing import Changing
from setpoint.studies.windows.excerpt import Excerpt
from setpoint.studies.windows.outlook import Outlook

REACH_ROUNDS = 500
"""Of bound propagation. A later limit is seen about a round for each step before it."""


class Cutter:
    """Makes the windows of one program.

    A window holds the rows that its variables are in. Earlier variables are constants. Later ones
    are relaxed, keep within reach of what follows, and cost what the outlook's multipliers say.
    Whatever holds a `changing` parameter is read from the model again for each window.
    """

    def __init__(self, program: Program, outlook: Outlook, changing: Changing) -> None:
        self._program, self.outlook, self._changing = program, outlook, changing
        p, pattern = program, np.hstack([program.pattern, changing.pattern])
        self._reach = implied_bounds(changing.left_out(p.linear), rounds=REACH_ROUNDS)
        self.columns_of = _incidence(pattern, p.linear.matrix.shape)
        self._rows_of = self.columns_of.T.tocsr()
        self._by_step = np.argsort(p.steps, kind="stable")
        self._sorted_steps = p.steps[self._by_step]
        plain = p.objective is None or (p.cost_is_linear and not changing.is_in(p.objective.expr))
        self._cost = p.linear.cost * plain
        self._terms = [] if plain else list(summands(p, changing))
        entries = [
            (p.position[id(v)], k)
            for k, (_, term) in enumerate(self._terms)
            for v in nodes.identify_variables(term, include_fixed=False)
        ]
        places = np.reshape(entries, (-1, 2)).T.astype(int)
        self._terms_of = _incidence(places, (len(p.vars), len(self._terms)))

    def _between(self, first: int, end: int) -> NDArray:
        return self._by_step[slice(*np.searchsorted(self._sorted_steps, [first, end]))]

    def window(self, x: NDArray, begin: int, end: int) -> Excerpt:
        """The program over the steps from `begin` up to `end`, with earlier steps as in `x`."""
        p, outlook = self._program, self.outlook
        own = np.sort(np.concatenate([self._between(-1, 0), self._between(max(begin, 0), end)]))
        kept, limits, priced = self._sort_rows(own, begin, end)
        later = np.unique(self.columns_of[kept].indices)
        later = later[p.steps[later] >= end]
        columns = np.append(own, later)

        constant = Point({})
        matrix, low, high, curves = self._rows(kept, constant)
        past = matrix.tocoo()
        is_past = (p.steps[past.col] >= 0) & (p.steps[past.col] < begin)
        used = np.bincount(past.row, is_past * past.data * x[past.col], len(kept))
        lower, upper = self._bounds(own, later, constant)
        if len(limits):
            self._narrow(lower, upper, own, self._rows(limits, constant), x)

        cost = np.append(
            self._cost[own] - outlook.row_prices[priced] @ p.linear.matrix[priced][:, own],
            outlook.bound_prices[later] + outlook.row_prices[kept] @ matrix[:, later],
        )
        offset = -cost[len(own) :] @ outlook.x[later]
        terms = [self._terms[k] for k in np.unique(self._terms_of[own].indices)]
        if len(own) == len(x):
            terms, offset = self._terms, 0.0 if self._terms else p.linear.offset
        if terms:
            straight, constants, is_straight = self._read([term for _, term in terms], constant)
            weights = np.array([weight for weight, _ in terms])
            cost[: len(own)] += weights @ straight[:, own]
            offset += weights @ constants
            terms = [terms[k] for k in np.flatnonzero(~is_straight)]

        integer = np.pad(p.integer[own], (0, len(later)))
        sides = low - used, high - used
        linear = LinearProgram(cost, offset, matrix[:, columns], *sides, lower, upper, integer)
        start, ties = (
            np.append(x[own], outlook.x[later]),
            np.pad(p.preference[own], (0, len(later))),
        )
        return Excerpt(p, x, begin, columns, len(own), kept, linear, start, ties, curves, terms)

    def _sort_rows(self, own: NDArray, begin: int, end: int) -> tuple[NDArray, NDArray, NDArray]:
        """Of the rows that hold the window's variables: those kept, made bounds, and priced."""
        p = self._program
        touched = np.unique(self._rows_of[own].indices)
        pattern = self.columns_of[touched].tocoo()
        steps = p.steps[pattern.col]

        def count(chosen: NDArray) -> NDArray:
            return np.bincount(pattern.row, chosen, len(touched))

        reaches_on, is_ours = count(steps >= end) > 0, count((steps >= 0) & (steps < end)) > 0
        is_now = count((steps >= begin) & (steps < end)) > 0
        # A limit on one variable without a step, such as a peak, becomes a bound on it.
        is_limit = p.row_is_linear[touched] & (p.row_lower[touched] < p.row_upper[touched])
        is_limit &= (count(steps < 0) == 1) & ~is_now & ~(is_ours & reaches_on)
        is_kept = ~is_limit & (~reaches_on | (is_ours & p.row_is_linear[touched]))
        is_priced = ~is_limit & ~is_kept
        if self._changing:  # a later peak that is only forecast must not make an early one free
            is_limit &= ~reaches_on
        return touched[is_kept], touched[is_limit], touched[is_priced]

    def _read(self, expressions: list[Any], constant: Point) -> tuple[Any, NDArray, NDArray]:
        """Coefficients and constants, and which expressions are linear. The others have none."""
        rows = AffineRows(self._program.column_of, constant)
        is_straight = np.array([rows.append(expression) for expression in expressions], dtype=bool)
        return *rows.finish(len(self._program.vars)), is_straight

    def _rows(self, rows: NDArray, constant: Point) -> tuple[Any, NDArray, NDArray, dict[int, Any]]:
        """Some rows as they stand now: matrix, limits, and by position the nonlinear ones."""
        p, fresh = self._program, self._changing.rows[rows]
        matrix, curved = p.linear.matrix[rows], ~p.row_is_linear[rows]
        low = np.where(curved, p.row_lower[rows], p.linear.row_lower[rows])
        high = np.where(curved, p.row_upper[rows], p.linear.row_upper[rows])
        if fresh.any():
            parts = [p.constraints[j].to_bounded_expression() for j in rows[fresh].tolist()]
            read, constants, is_straight = self._read([body for _, body, _ in parts], constant)
            low[fresh] = [-np.inf if e is None else constant(e) for e, _, _ in parts] - constants
            high[fresh] = [np.inf if e is None else constant(e) for _, _, e in parts] - constants
            source = np.where(fresh, len(rows) + np.cumsum(fresh) - 1, np.arange(len(rows)))
            matrix = sparse.vstack([matrix, read], format="csr")[source]
            curved[fresh] = ~is_straight
        return matrix, low, high, {k: p.bodies[rows[k]] for k in np.flatnonzero(curved).tolist()}

    def _bounds(self, own: NDArray, later: NDArray, constant: Point) -> tuple[NDArray, NDArray]:
        p, columns = self._program, np.append(own, later)
        lower = np.append(p.lower[own], self._reach[0][later])
        upper = np.append(p.upper[own], self._reach[1][later])
        for k in np.flatnonzero(self._changing.columns[columns]).tolist():
            low, high = constant.bounds(p.vars[columns[k]])
            lower[k], upper[k] = low, max(low, high)
        return lower, upper

    def _narrow(
        self, lower: NDArray, upper: NDArray, own: NDArray, rows: tuple, x: NDArray
    ) -> None:
        """Tighten the window's bounds by what rows imply, with other variables as in `x`."""
        low, high, count = x.copy(), x.copy(), len(own)
        low[own], high[own] = lower[:count], upper[:count]
        matrix, row_lower, row_upper, _ = rows
        limits = replace(self._program.linear, matrix=matrix, lower=low, upper=high)
        limits = replace(limits, row_lower=row_lower, row_upper=row_upper)
        lower[:count], upper[:count] = (side[own] for side in implied_bounds(limits, rounds=1))


def _incidence(places: NDArray, shape: tuple[int, int]) -> sparse.csr_array:
    matrix = sparse.csr_array((np.ones(places.shape[1]), tuple(places)), shape)
    matrix.data[:] = 1.0
    return matrix


def summands(program: Program, changing: Changing) -> Iterator[tuple[float, Any]]:
    """The cost, as weighted terms that are no sums themselves."""
    constant, opened = Point({}), set()
    pending = [(program.sense, program.objective.expr)]

    def varies(node: Any) -> bool:
        return is_potentially_variable(node) or changing.is_in(node)

    while pending:
        weight, node = pending.pop()
        if not is_potentially_variable(node):
            yield weight, node
        elif node.is_named_expression_type():
            pending.append((weight, node.expr))
        elif isinstance(node, nodes.SumExpression) and id(node) not in opened:
            opened.add(id(node))  # a sum that recurs stays whole, or a graph would become a tree
            pending += [(weight, term) for term in node.args]
        elif isinstance(node, nodes.NegationExpression):
            pending.append((-weight, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and not all(map(varies, node.args)):
            factor, rest = sorted(node.args, key=varies)
            pending.append((weight * constant(factor), rest))
        elif isinstance(node, nodes.DivisionExpression) and not varies(node.args[1]):
            pending.append((weight / constant(node.args[1]), node.args[0]))
        else:
            yield weight, node
