"""The load-following rule that a schedule's saving is measured against.

PV and battery serve the load whenever they can. Otherwise the generator runs and follows the load,
exceeding it only to build the reserve that a coming peak or the end charge needs. Where stopping
and starting like that is not allowed, the generator stays on.
"""

from typing import Any, cast

import pyomo.environ as pyo

from setpoint.formulations.components import limits, objective_of
from setpoint.formulations.encoding import Encoding
from setpoint.formulations.walk import Point
from setpoint.models.microgrid.encoding import operate

TOLERANCE = 1e-6


def baseline(m: Any) -> tuple[str, float] | None:
    """The rule's name and the model's objective under it, or None if it breaks a constraint."""
    for name, stay_on in (("load following", False), ("load following, always on", True)):
        if (cost := _cost_of_rule(m, stay_on)) is not None:
            return name, cost
    return None


def _cost_of_rule(m: Any, stay_on: bool) -> float | None:
    replay = _Replay()
    wishes = [(stay_on, pyo.value(m.load_kw[t] - m.pv_kw[t])) for t in m.steps]
    operate(m, cast(Encoding, replay), wishes, plan=False)

    point = replay.value
    checks = [(var, *var.bounds) for var in m.component_data_objects(pyo.Var, active=True)]
    checks += [(c.body, c.lb, c.ub) for c in m.component_data_objects(pyo.Constraint, active=True)]
    for expression, *bounds in checks:
        low, high = limits(*bounds)
        if not low - TOLERANCE <= point(expression) <= high + TOLERANCE:
            return None
    objective = objective_of(m)
    return None if objective is None else point(objective.expr)


class _Replay:
    """Stands in for an `Encoding` when the wishes are numbers and not genes."""

    def __init__(self) -> None:
        self.values: dict[int, float] = {}
        self.value = Point(self.values)

    def set(self, var: Any, value: Any) -> None:
        if not var.fixed:
            self.values[id(var)] = float(value)

    def bounds(self, var: Any) -> tuple[float, float]:
        return (var.value, var.value) if var.fixed else limits(*var.bounds)

    def window(self, var: Any, *, keep: bool) -> tuple[float, float]:
        return self.bounds(var)

    def satisfies(self, *components: Any) -> None:
        """Nothing is taken on trust here: every constraint is checked."""
