"""What a transformation must know of ranges: implied bounds, and where a function is defined."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn

from setpoint.formulations import clock, components
from setpoint.formulations.exchange.variables import everywhere
from setpoint.formulations.linear import Builder, LinearProgram, implied_bounds
from setpoint.formulations.walk import Walk

ABOVE_ZERO, BELOW_ONE = math.ulp(0.0), math.nextafter(1.0, 0.0)
DOMAINS = {
    "sqrt": (0.0, math.inf),
    "log": (ABOVE_ZERO, math.inf),
    "log10": (ABOVE_ZERO, math.inf),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
    "acosh": (1.0, math.inf),
    "atanh": (-BELOW_ONE, BELOW_ONE),
}


@contextmanager
def bounds_completed(model: Any) -> Iterator[None]:
    """Within the block, a missing bound is the one that the linear constraints imply, if any."""
    variables = list(everywhere(model, pyo.Var))
    stated = ComponentMap(
        (var, (var.lower, var.upper)) for var in variables if None in var.bounds and not var.fixed
    )
    if stated:
        lower, upper = implied_bounds(_linear_part(model, variables))
        for var, low, high in zip(variables, lower.tolist(), upper.tolist(), strict=True):
            if var in stated:
                var.bounds = low if var.lb is None else var.lb, high if var.ub is None else var.ub
    yield
    for var, bounds in stated.items():
        var.bounds = bounds


def _linear_part(model: Any, variables: list[Any]) -> LinearProgram:
    rows, column = Builder(0), ComponentMap()
    for var in variables:
        with components.blame(var):
            column[var] = rows.column(*components.limits(*var.bounds))
    for row in model.component_data_objects(pyo.Constraint, active=True):
        clock.look()
        with components.blame(row):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            terms, (low, high) = generate_standard_repn(body), components.limits(low, high)
        if terms.is_linear() and all(var in column for var in terms.linear_vars):
            pairs = zip(terms.linear_vars, terms.linear_coefs, strict=True)
            entries = [(column[var], float(weight)) for var, weight in pairs]
            rows.row(low - terms.constant, entries, high - terms.constant)
    none = np.empty(0)
    return rows.appended_to(LinearProgram.over(none, none, none, none > 0))


class DefinedWhileOff(Walk):
    """Rewrites a disjunct's expression so that it has a value wherever the disjunct is off.

    Otherwise a root or a logarithm in one alternative would rule out points of the others.
    """

    def __init__(self, on: Any) -> None:
        super().__init__()
        self._on = on

    def constant(self, value: float) -> float:
        return value

    def variable(self, var: Any) -> Any:
        return var

    def operation(self, node: Any, args: Sequence[Any]) -> Any:
        args, nonzero = list(args), [(ABOVE_ZERO, math.inf), (-math.inf, -ABOVE_ZERO)]
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in DOMAINS:
            args[0] = self._within(args[0], [DOMAINS[node.getname()]])
        elif isinstance(node, nodes.DivisionExpression):
            args[1] = self._within(args[1], nonzero)
        elif isinstance(node, nodes.PowExpression):
            power = pyo.value(args[1]) if pyo.is_fixed(args[1]) else math.nan
            if not float(power).is_integer():
                args[0] = self._within(args[0], [DOMAINS["sqrt" if power > 0 else "log"]])
            elif power < 0:
                args[0] = self._within(args[0], nonzero)
        return node.create_node_with_local_data(tuple(args))

    def _within(self, argument: Any, domain: list[tuple[float, float]]) -> Any:
        try:
            low, high = components.limits(*compute_bounds_on_expr(argument))
        except Exception:  # Pyomo has no interval for some functions
            low, high = -math.inf, math.inf
        if any(first <= low and high <= last for first, last in domain):
            return argument
        safe = 2.0 if domain[0][1] > 2 else 0.0
        return self._on * argument + (1 - self._on) * safe
