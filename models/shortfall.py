"""The targets that a schedule misses. A variable `shortfall...` in kWh or K, by step, holds one."""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.components import documentation
from setpoint.formulations.walk import Point
from setpoint.models.timed_problem import TimedProblem

NEGLIGIBLE = 1e-5


def shortfalls(problem: TimedProblem, point: Point) -> dict[str, Any]:
    """For a report: the totals, and in words who is short, by how much and when."""
    horizon, figures, words = problem.horizon, dict[str, Any](), []
    for var in problem.model.component_objects(pyo.Var, active=True):
        unit, owner = documentation(var)[1], var.parent_block()
        if not var.local_name.startswith("shortfall") or unit not in ("kWh", "K"):
            continue
        if not all(isinstance(t, int) and 0 <= t < horizon.steps for t in var):
            continue
        missed = {t: amount for t in var if (amount := point(var[t])) > NEGLIGIBLE}
        key, weight = ("shortfall_kwh", 1.0)
        if unit == "K":
            key, weight = "shortfall_kelvin_hours", horizon.step_hours
        figures[key] = figures.get(key, 0.0) + weight * sum(missed.values())
        if missed:
            first, last = (horizon.label(t + 1) for t in (min(missed), max(missed)))
            size = f"{max(missed.values()):.4g} {unit}"
            when = f"{size} at {first}" if first == last else f"up to {size} from {first} to {last}"
            words.append(f"{owner.index() or owner.local_name} misses its target by {when}")
    return ({"shortfall": "; ".join(words)} if words else {}) | figures
