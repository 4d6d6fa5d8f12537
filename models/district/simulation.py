"""Values for the model's variables, worked out from set points: as numbers, or in terms of genes.

One simulation serves the encoding, the unoptimised rule and the reading of a schedule. It holds no
equation of its own: `follow` takes each from the model.
"""

import functools
import math
import operator
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from setpoint.formulations import components
from setpoint.formulations.encoding import Encoding
from setpoint.formulations.walk import Point
from setpoint.models.district.site import Site

Value = Any
"""A float, or a CasADi expression of the genes."""

TINY = 1e-9


class Simulation:
    """With an `encoding`, set points are genes. Without one, all values are plain numbers."""

    def __init__(self, site: Site, encoding: Encoding | None = None) -> None:
        self.site, self.encoding = site, encoding
        self.known: dict[int, Value] = {}
        self.controls: dict[str, list[Any]] = {}
        """For each network, the controls of the devices that balance it."""
        self._evaluate = encoding.value if encoding else Point(self.known)
        self.followed: list[Any] = []
        """The constraints that gave a variable its value, and so hold."""
        self._equations: dict[int, list[Any]] = {}

    def value(self, expression: Any) -> Value:
        """The value of a Pyomo expression whose variables have been set."""
        known = self.known.get(id(expression))
        return self._evaluate(expression) if known is None else known

    def set(self, var: Any, value: Value) -> Value:
        """Give a variable a value unless it has one or is fixed. Returns the value that stands."""
        if id(var) not in self.known:
            self.known[id(var)] = float(var.value) if var.fixed else value
            if self.encoding:
                self.encoding.set(var, value)
        return self.known[id(var)]

    def follow(self, b: Any, t: int) -> None:
        """Apply, in order, each of the block's constraints `variable == expression` for a step."""
        if id(b) not in self._equations:
            rows = b.component_objects(pyo.Constraint, active=True, descend_into=False)
            self._equations[id(b)] = [row for row in rows if row.is_indexed()]
        for row in self._equations[id(b)]:
            if t in row and row[t].active and row[t].equality:
                var, expression = row[t].expr.args[:2]
                if getattr(var, "ctype", None) is pyo.Var and id(var) not in self.known:
                    self.set(var, self.value(expression))
                    if not var.fixed:
                        self.followed.append(row[t])

    def limits(self, var: Any) -> tuple[float, float]:
        """A variable's bounds as they stand, both equal to its value if it is fixed."""
        if var.fixed:
            return float(var.value), float(var.value)
        return components.limits(*var.bounds)

    def window(self, var: Any) -> tuple[Value, Value]:
        """Like `limits`, but an encoding also heeds linear constraints that a modeler has added."""
        return self.encoding.window(var, keep=False) if self.encoding else self.limits(var)

    def demand(self, network: str, t: int) -> Value:
        """What a network's controls must supply together, once its other flows are known."""
        controlled = {id(control.device) for control in self.controls[network]}
        others = [flow for flow in self.site.flows(network) if id(flow.device) not in controlled]
        return total(*(-flow.sign * self.value(flow.power[t]) for flow in others))


# Arithmetic that spends no kernel instruction on numbers or on infinite limits. CasADi
# builds a node several times faster through `binary` than through its operators.


def lesser(a: Value, b: Value) -> Value:
    if isinstance(b, ca.SX):
        a, b = b, a
    if not isinstance(a, ca.SX):
        return min(a, b)
    return a if not isinstance(b, ca.SX) and b == math.inf else ca.SX.binary(ca.OP_FMIN, a, b)


def greater(a: Value, b: Value) -> Value:
    if isinstance(b, ca.SX):
        a, b = b, a
    if not isinstance(a, ca.SX):
        return max(a, b)
    return a if not isinstance(b, ca.SX) and b == -math.inf else ca.SX.binary(ca.OP_FMAX, a, b)


def clip(value: Value, low: Value, high: Value) -> Value:
    return lesser(greater(value, low), high)


def total(*values: Value) -> Value:
    constant = sum(value for value in values if not isinstance(value, ca.SX))
    symbols = [value for value in values if isinstance(value, ca.SX)]
    if math.isinf(constant) or not symbols:
        return float(constant)
    return functools.reduce(operator.add, [*symbols, constant] if constant else symbols)


def reaches(value: Value, threshold: Value) -> Value:
    """1 if `value >= threshold`, else 0: the state function of equation 1.2.4.

    Every switch in the encoding is one of these, so a gradient solver can put a sigmoid in its
    place when it differentiates.
    """
    if isinstance(value, ca.SX) or isinstance(threshold, ca.SX):
        return ca.SX.binary(ca.OP_LE, threshold, value)
    return float(value >= threshold)


def has_come(step: float, time: Value) -> Value:
    """1 from `time` on. The scale makes the thesis's sigmoid (a = 20) about one step wide."""
    return reaches((step - time) / 8, 0.0)


def either(*flags: Value) -> Value:
    """1 if any of the flags is 1."""
    if any(flag for flag in flags if not isinstance(flag, ca.SX)):
        return 1.0
    symbols = [flag for flag in flags if isinstance(flag, ca.SX)]
    return functools.reduce(lambda a, b: a + b - a * b, symbols) if symbols else 0.0
