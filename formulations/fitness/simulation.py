"""Values for a model's variables, worked out step by step: as numbers, or in terms of genes.

One simulation serves an encoding, a rule to compare with, and the reading of a schedule. It holds
no equation of its own: `follow` takes each from the model.
"""

from typing import Any

import casadi as ca
import pyomo.environ as pyo

from setpoint.formulations.fitness.arithmetic import Value
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.habits import Habits
from setpoint.formulations.walk import Point


class Simulation:
    """With an `encoding`, values are in terms of its genes. Without one, they are plain numbers."""

    def __init__(self, encoding: Encoding | None = None, habits: Habits | None = None) -> None:
        """On numbers, `habits` decide the variables that the simulation does not set."""
        self.encoding, self._source = encoding, encoding or habits
        self.known: dict[int, Value] = {} if habits is None else habits.known
        self._numbers = Point(habits if habits and habits.unknown else self.known)
        self._evaluate = encoding.value if encoding else self._numbers
        self._equations: dict[int, list[Any]] = {}

    def value(self, expression: Any) -> Value:
        """The value of a Pyomo expression whose variables have been set."""
        known = self.known.get(id(expression))
        return self._evaluate(expression) if known is None else known

    def added_supply(self, balance: str, t: int) -> Value:
        """What a modeler has added to the supply side of a balance."""
        if self._source is None or balance not in self._source.edits.changed:
            return 0.0
        return self.value(self._source.edits.added_supply(balance, t))

    def set(self, var: Any, value: Value) -> Value:
        """Give a variable a value unless it has one or is fixed. Returns the value that stands."""
        if id(var) not in self.known:
            value = var.value if var.fixed else value
            self.known[id(var)] = value if isinstance(value, ca.SX) else float(value)
            if self.encoding:
                self.encoding.set(var, value)
        return self.known[id(var)]

    def follow(self, b: Any, t: int) -> None:
        """Apply, in order, each of the block's constraints `variable == expression` for a step."""
        if id(b) not in self._equations:
            rows = b.component_objects(pyo.Constraint, active=True, descend_into=False)
            self._equations[id(b)] = [row for row in rows if row.is_indexed()]
        for row in self._equations[id(b)]:
            if t in row and (member := row[t]).active and member.equality:
                var, expression = member.expr.args[:2]
                if id(var) not in self.known and getattr(var, "ctype", None) is pyo.Var:
                    self.set(var, self.value(expression))
                    if self.encoding and not var.fixed:
                        self.encoding.satisfies(member)

    def bounds(self, var: Any) -> tuple[float, float]:
        """A variable's bounds as they stand, both equal to its value if it is fixed."""
        if var.fixed:
            return float(var.value), float(var.value)
        return self._numbers.bounds(var)

    def window(self, var: Any) -> tuple[Value, Value]:
        """Like `bounds`, but an encoding also heeds linear constraints that a modeler has added."""
        return self.encoding.window(var, keep=False) if self.encoding else self.bounds(var)
