"""A program, or a part of one, as a SCIP model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyscipopt as scip
from numpy.typing import NDArray
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyscipopt.scip import SumExpr, buildGenExprObj

from setpoint.formulations.program import Program
from setpoint.formulations.walk import Walk, apply

LARGEST_TREE = 100
"""SCIP copies a subexpression at each use, so a larger one that recurs gets its own variable."""

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "abs": abs,
    "log10": lambda e: scip.log(e) / math.log(10),
    "tan": lambda e: scip.sin(e) / scip.cos(e),
    "sinh": lambda e: (scip.exp(e) - scip.exp(-e)) / 2,
    "cosh": lambda e: (scip.exp(e) + scip.exp(-e)) / 2,
    "tanh": lambda e: 1 - 2 / (scip.exp(2 * e) + 1),
    "asinh": lambda e: scip.log(e + scip.sqrt(e**2 + 1)),
    "atanh": lambda e: (scip.log(1 + e) - scip.log(1 - e)) / 2,
}
# The range of y = function(e), and what is zero there.
INVERSES: dict[str, tuple[float, float, Callable[[Any, Any], Any]]] = {
    "asin": (-math.pi / 2, math.pi / 2, lambda y, e: scip.sin(y) - e),
    "acos": (0.0, math.pi, lambda y, e: scip.cos(y) - e),
    "atan": (-math.pi / 2, math.pi / 2, lambda y, e: scip.sin(y) - e * scip.cos(y)),
    "acosh": (0.0, math.inf, lambda y, e: FUNCTIONS["cosh"](y) - e),
}


class Inexpressible(Exception):
    """SCIP has no counterpart of a term. The message completes "it has ..."."""


class Tree(NamedTuple):
    """A float or a SCIP expression, with roughly its number of leaves."""

    value: Any
    size: int = 1


class ScipModel(Walk):
    """Builds the silent `pyscipopt.Model` in `scip`. A variable is added when it is first used."""

    def __init__(self, program: Program, lower: NDArray, upper: NDArray) -> None:
        super().__init__()
        self.program, self._lower, self._upper = program, lower, upper
        self.scip = scip.Model()
        self.scip.hideOutput()
        self.columns: dict[int, Any] = {}
        self._helpers: list[tuple[Any, Any]] = []
        """Each added variable, with the Pyomo expression that it stands for."""

    def column(self, i: int) -> Any:
        if i not in self.columns:
            kind = "I" if self.program.integer[i] else "C"
            low, high = _finite(self._lower[i]), _finite(self._upper[i])
            self.columns[i] = self.scip.addVar(f"x{i}", kind, low, high)
        return self.columns[i]

    def add_row(self, j: int, low: float, high: float, slack: Any = None) -> None:
        """Hold row `j` between limits, which a `slack` variable widens.

        The limits of a linear row are as in `program.linear`: net of the row's constant.
        """
        if self.program.row_is_linear[j]:
            matrix = self.program.linear.matrix
            entries = slice(*matrix.indptr[j : j + 2])
            body = self._weighted(matrix.indices[entries], matrix.data[entries])
        else:
            body = self(self.program.bodies[j]).value + scip.Expr()
        if slack is None:
            self._hold(body, low, high)
        else:
            self._hold(body + slack, low, math.inf)
            self._hold(body - slack, -math.inf, high)

    def minimise_cost(self, scale: float = 1.0) -> None:
        """SCIP's objective becomes `scale` times the program's cost."""
        program = self.program
        if program.cost_is_linear:
            used = np.flatnonzero(program.linear.cost)
            cost = self._weighted(used, program.linear.cost[used]) + program.linear.offset
            self.scip.setObjective(scale * cost)
            return
        factor, expression = scale * program.sense, program.objective.expr
        ceiling = self._helper(factor * expression)
        self._hold(factor * self(expression).value - ceiling, -math.inf, 0.0)
        self.scip.setObjective(ceiling)

    def suggest(self, x: NDArray) -> None:
        """Give SCIP a point to start from. It drops one that is infeasible."""
        point, solution = self.program.point(x), self.scip.createSol()
        values = [(var, x[i]) for i, var in self.columns.items()]
        values += [(var, point(expression)) for var, expression in self._helpers]
        if all(math.isfinite(value) for _, value in values):
            for var, value in values:
                self.scip.setSolVal(solution, var, value)
            self.scip.addSol(solution)

    def read(self, solution: Any) -> NDArray:
        """A solution as a point of the program."""
        x = self.program.initial.copy()
        x[list(self.columns)] = [self.scip.getSolVal(solution, v) for v in self.columns.values()]
        return self.program.tidy(x)

    def _weighted(self, columns: NDArray, weights: NDArray) -> Any:
        pairs = zip(columns.tolist(), weights.tolist(), strict=True)
        return scip.quicksum(weight * self.column(i) for i, weight in pairs)

    def _hold(self, body: Any, low: float, high: float) -> None:
        if math.isfinite(low) or math.isfinite(high):
            self.scip.addCons(scip.ExprCons(body, _finite(low), _finite(high)))

    def _helper(self, meaning: Any, low: float = -math.inf, high: float = math.inf) -> Any:
        var = self.scip.addVar(f"y{len(self._helpers)}", lb=_finite(low), ub=_finite(high))
        self._helpers.append((var, meaning))
        return var

    # The walk over Pyomo expressions

    def constant(self, value: float) -> Tree:
        return Tree(value, 0)

    def variable(self, var: Any) -> Tree:
        if var.fixed:
            return Tree(float(var.value), 0)
        return Tree(self.column(self.program.position[id(var)]))

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        _, tree = self._done.get(id(node), (None, Tree(0.0)))
        if tree.size > LARGEST_TREE:
            var = self._helper(node)
            self._hold(tree.value - var, 0.0, 0.0)
            self._done[id(node)] = node, Tree(var)
        return super().beforeChild(parent, node, position)

    def operation(self, node: Any, args: Sequence[Tree]) -> Tree:
        values = [arg.value for arg in args]
        if all(isinstance(value, float) for value in values):
            return Tree(apply(node, values), 0)
        return Tree(self._combine(node, values), sum(arg.size for arg in args))

    def _combine(self, node: Any, values: Sequence[Any]) -> Any:
        known = [isinstance(value, float) for value in values]
        match node:
            case nodes.SumExpression():
                return _sum(values)
            case nodes.NegationExpression():
                return -values[0]
            case nodes.ProductExpression() if any(known):
                factor, other = values if known[0] else reversed(values)
                return factor * other if factor else 0.0
            case nodes.ProductExpression() if _is_worth_expanding(values):
                return values[0] * values[1]
            case nodes.ProductExpression():
                return buildGenExprObj(values[0]) * values[1]
            case nodes.DivisionExpression():
                return values[0] / values[1]
            case nodes.PowExpression() if known[1]:
                return buildGenExprObj(values[0]) ** values[1] if values[1] else 1.0
            case nodes.PowExpression():
                if not (compute_bounds_on_expr(node.args[0])[0] or 0) > 0:
                    raise Inexpressible("a variable power of a base that may not be positive")
                logarithm = math.log(values[0]) if known[0] else scip.log(values[0])
                return scip.exp(values[1] * logarithm)
            case MaxExpression():
                return _largest(values)
            case MinExpression():
                return -_largest([-value for value in values])
            case nodes.UnaryFunctionExpression() if node.getname() in FUNCTIONS:
                return FUNCTIONS[node.getname()](values[0])
            case nodes.UnaryFunctionExpression() if node.getname() in INVERSES:
                low, high, residual = INVERSES[node.getname()]
                var = self._helper(node, low, high)
                self._hold(residual(var, values[0]), 0.0, 0.0)
                return var
            case nodes.UnaryFunctionExpression():
                raise Inexpressible(f"the function {node.getname()}")
            case nodes.Expr_ifExpression() if known[0]:
                return values[1] if values[0] else values[2]
        raise Inexpressible("a condition on a variable")


def _largest(values: Sequence[Any]) -> Any:
    """By halves, since each comparison holds two copies of its arguments."""
    if len(values) == 1:
        return values[0]
    first, second = _largest(values[::2]), _largest(values[1::2])
    return (first + second + abs(first - second)) / 2


def _is_worth_expanding(factors: Sequence[Any]) -> bool:
    """A variable times a linear sum: SCIP finds a quadratic form only in its expanded terms."""
    linear = all(isinstance(factor, scip.Expr) and factor.degree() <= 1 for factor in factors)
    return linear and min(len(factor.terms) for factor in factors) == 1


def _finite(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


def _sum(values: Sequence[Any]) -> Any:
    """In linear time, which `+` on nonlinear expressions is not."""
    polynomial = scip.quicksum(v for v in values if isinstance(v, float | scip.Expr))
    curved = [v for v in values if not isinstance(v, float | scip.Expr)]
    if not curved:
        return polynomial
    total = SumExpr()
    total.children = curved
    return total + polynomial
