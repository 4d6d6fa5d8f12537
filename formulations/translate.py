"""The one walker that turns Pyomo expressions into CasADi expressions."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from setpoint.formulations import clock
from setpoint.formulations.walk import Walk, apply

FUNCTIONS = {
    name: getattr(ca, name)
    for name in (
        *("exp", "log", "log10", "sqrt", "ceil", "floor", "erf"),
        *("sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}
HIDING = (MaxExpression, MinExpression, nodes.RelationalExpression)
PARTIAL = ("log", "log10", "sqrt", "asin", "acos", "acosh", "atanh")


def _scalar(operation: int, on_numbers: Callable[[float, float], float]) -> Callable[..., Any]:
    """An operation on floats or CasADi scalars. `SX.binary` is ten times as fast as an operator."""

    def combine(a: Any, b: Any) -> Any:
        if isinstance(a, ca.SX) or isinstance(b, ca.SX):
            return ca.SX.binary(operation, a, b)
        return on_numbers(a, b)

    return combine


add, multiply = _scalar(ca.OP_ADD, operator.add), _scalar(ca.OP_MUL, operator.mul)


class Term(NamedTuple):
    """A translated expression: a float where it is constant, else a CasADi scalar."""

    value: Any
    linear: bool = True
    partial: bool = False
    """Whether it may be undefined at some values of its variables."""
    hidden: Any = 0.0
    """NaN where the expression is undefined although its value, in CasADi, is not."""


class Translator(Walk):
    """Translates expressions, with `lookup(var)` in the place of each free variable.

    What has no CasADi counterpart raises ValueError, to which the caller adds the component's name.
    """

    def __init__(self, lookup: Callable[[Any], Any]) -> None:
        super().__init__()
        self._lookup = lookup
        self.has_kinks = False

    def constant(self, value: float) -> Term:
        return Term(value)

    def variable(self, var: Any) -> Term:
        if not var.fixed:
            return Term(self._lookup(var))
        if var.value is None:
            raise ValueError(f"{var.name} is fixed but has no value")
        return Term(float(var.value))

    def operation(self, node: Any, args: Sequence[Term]) -> Term:
        clock.look()
        term = self._operation(node, args)
        if not any(arg.partial for arg in args):
            return term._replace(partial=True) if _is_partial(node, args, term) else term
        # Where CasADi would turn an undefined argument into a defined result, keep the argument.
        hides = isinstance(node, HIDING) or isinstance(term.value, float)
        hidden = [arg.value if hides and arg.partial else 0.0 for arg in args]
        hidden = [add(value, arg.hidden) for value, arg in zip(hidden, args, strict=True)]
        if isinstance(node, nodes.Expr_ifExpression):
            condition = add(hidden[0], args[0].value if args[0].partial else 0.0)
            hidden = [condition, ca.if_else(ca.SX(args[0].value), *hidden[1:])]
        return term._replace(partial=True, hidden=functools.reduce(add, hidden))

    def _operation(self, node: Any, args: Sequence[Term]) -> Term:
        values = [arg.value for arg in args]
        known = [isinstance(value, float) for value in values]
        linear = all(arg.linear for arg in args)
        if isinstance(node, nodes.ExternalFunctionExpression):
            raise ValueError(f"{node.getname()} is an external function; write it as algebra")
        if all(known):
            return Term(apply(node, values))
        if isinstance(node, nodes.SumExpression | nodes.ProductExpression) and any(
            k and math.isnan(value) for k, value in zip(known, values, strict=True)
        ):
            return Term(math.nan)  # a constant is refused by name; a hidden NaN only fails solvers
        match node:
            case nodes.SumExpression():
                return Term(functools.reduce(add, values), linear)
            case nodes.NegationExpression():
                return Term(-values[0], linear)
            case nodes.ProductExpression():
                if any(k and value == 0 for k, value in zip(known, values, strict=True)):
                    return Term(0.0)
                return Term(multiply(*values), linear and any(known))
            case nodes.DivisionExpression():
                return Term(values[0] / values[1], linear and known[1])
            case nodes.PowExpression() if known[1] and values[1] in (0, 1):
                return args[0] if values[1] else Term(1.0)
            case nodes.Expr_ifExpression() if known[0]:
                return args[1] if values[0] else args[2]
        return Term(self._nonlinear(node, values), linear=False)

    def _nonlinear(self, node: Any, values: Sequence[Any]) -> ca.SX:
        match node:
            case nodes.PowExpression():
                return values[0] ** values[1]
            case nodes.AbsExpression():
                return self.absolute(values[0])
            case MaxExpression():
                return functools.reduce(self.maximum, values)
            case MinExpression():
                return -functools.reduce(self.maximum, [-value for value in values])
            case nodes.UnaryFunctionExpression() if node.getname() in FUNCTIONS:
                return FUNCTIONS[node.getname()](values[0])
            case nodes.Expr_ifExpression():
                return ca.if_else(*values)
            case nodes.EqualityExpression():
                return ca.eq(*values)
            case nodes.NotEqualExpression():
                return ca.ne(*values)
            case nodes.InequalityExpression():
                return _below(values[0], values[1], node.strict)
            case nodes.RangedExpression():
                low, body, high = values
                return ca.logic_and(
                    _below(low, body, node.strict[0]), _below(body, high, node.strict[1])
                )
        raise ValueError(f"{type(node).__name__} has no counterpart in CasADi")

    def absolute(self, value: Any) -> ca.SX:
        self.has_kinks = True
        return ca.fabs(value)

    def maximum(self, first: Any, second: Any) -> ca.SX:
        self.has_kinks = True
        return ca.fmax(first, second)


def _is_partial(node: Any, args: Sequence[Term], result: Term) -> bool:
    if result.linear:
        return False
    if isinstance(node, nodes.PowExpression):
        exponent = args[1].value
        return not (isinstance(exponent, float) and exponent > 0 and exponent.is_integer())
    if isinstance(node, nodes.DivisionExpression):
        return not isinstance(args[1].value, float)
    return isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in PARTIAL


def _below(left: Any, right: Any, strict: bool) -> Any:
    return ca.lt(left, right) if strict else ca.le(left, right)


def column(values: Sequence[Any]) -> ca.SX:
    """Floats and CasADi scalars as one dense symbolic column, which may be empty."""
    return ca.densify(ca.SX(ca.vertcat(*values))) if len(values) else ca.SX(0, 1)


def jacobian(rows: ca.SX, x: ca.SX) -> ca.SX:
    """As `casadi.jacobian`, which takes quadratic time given both long rows and long columns."""
    lengths = np.bincount(jacobian_pattern(rows, x)[0], minlength=rows.numel())
    short, long = (np.flatnonzero(part).tolist() for part in (lengths <= 64, lengths > 64))
    if not (short and long):
        return ca.jacobian(rows, x)
    stacked = ca.vertcat(ca.jacobian(rows[short], x), ca.jacobian(rows[long], x))
    return stacked[np.argsort(short + long).tolist(), :]


def jacobian_pattern(rows: ca.SX, x: ca.SX) -> NDArray:
    """Which rows hold which variables, as row numbers above variable numbers."""
    return np.array(ca.jacobian_sparsity(rows, x).get_triplet(), dtype=int)
