"""The audit: a point evaluated on the Pyomo model itself. It shares no step with any solver."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.walk import Magnitude, Point

RELATIVE_TOLERANCE = 1e-12
"""Of the summed sizes of a row's terms. It passes the absolute tolerance where they pass 1e6."""


class Audited(Protocol):
    """The parts of a program that are the model's own."""

    model: Any
    objective: Any
    constraints: list[Any]
    bodies: list[Any]
    row_lower: NDArray
    row_upper: NDArray
    vars: list[Any]
    fixed: list[Any]
    lower: NDArray
    upper: NDArray
    integer: NDArray
    tolerance: float

    def point(self, x: NDArray) -> Point: ...

    def violation(self, data: Any, amount: float, remark: str = "") -> Violation: ...


def audit_point(p: Audited, x: NDArray) -> Audit:
    point = p.point(x)
    objective = 0.0 if p.objective is None else point(p.objective.expr)
    values = point.array(p.bodies)
    with np.errstate(invalid="ignore"):
        excess = np.maximum(p.row_lower - values, values - p.row_upper)
    excess[~np.isfinite(values)] = math.inf
    found = [(p.constraints[j], excess[j], "", p.bodies[j]) for j in np.flatnonzero(excess > 0)]

    free = np.asarray(x[: len(p.vars)], dtype=float)
    fine = np.isfinite(free) & (p.lower <= free) & (free <= p.upper)
    fine &= ~p.integer | (free == free.round())
    for var in (*(p.vars[i] for i in np.flatnonzero(~fine)), *p.fixed):
        found += _faults_of(var, point)
    if not math.isfinite(objective):
        found.append((p.objective, math.inf, "", None))

    magnitude = Magnitude(point)
    broken = [
        p.violation(part, amount, remark)
        for part, amount, remark, body in found
        if amount > p.tolerance
        and not (body is not None and amount <= RELATIVE_TOLERANCE * magnitude(body) < math.inf)
    ]
    largest = max((float(amount) for _, amount, *_ in found), default=0.0)
    return Audit(objective, _terms(p, point, objective), largest, broken)


def _faults_of(var: Any, point: Point) -> Iterator[tuple[Any, float, str, Any]]:
    """Each with its amount, a remark, and the expression whose size may excuse it."""
    if var.fixed and var.value is None:
        return
    value, (low, high) = point(var), point.bounds(var)
    if amount := max(low - value, value - high, 0.0) if math.isfinite(value) else math.inf:
        side = f"below its minimum {low:g}" if value < low else f"above its maximum {high:g}"
        yield var, amount, f"{value:g} is {side}.", var
    if var.is_integer() and math.isfinite(value) and value != round(value):
        yield var, abs(value - round(value)), f"{value:g} is not a whole number.", None
    if var.fixed and value != var.value:
        yield var, abs(value - var.value), f"It is fixed at {var.value:g}.", var


def _terms(p: Audited, point: Point, objective: float) -> dict[str, float]:
    terms = p.model.component("terms")
    if terms is not None and terms.ctype is pyo.Expression and terms.is_indexed():
        return {str(name): point(t) for name, t in terms.items() if t.expr is not None}
    return {} if p.objective is None else {p.objective.name: objective}
