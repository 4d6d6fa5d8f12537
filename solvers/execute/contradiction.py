"""Limits that rule out every schedule by themselves, on which most libraries raise an error."""

import math

import numpy as np

from setpoint.formulations.components import limits
from setpoint.formulations.program import Program


def contradiction(program: Program) -> str | None:
    """A message about the first variable or constraint that no value can satisfy, if any."""
    p = program
    crossed = [(p.vars[i], *limits(*p.vars[i].bounds)) for i in np.flatnonzero(p.lower > p.upper)]
    for j in np.flatnonzero(p.row_lower > p.row_upper):
        crossed.append((p.constraints[j], p.row_lower[j], p.row_upper[j]))
    for part, low, high in crossed:
        whole = "a whole number, " if low <= high else ""
        return _message(p, part, f"must be {whole}at least {{}} and at most {{}}", low, high)
    for var in p.fixed:
        if var.value is None:
            continue
        low, high = limits(*var.bounds)
        if var.value < low - p.tolerance:
            return _message(p, var, "is fixed at {}, below its minimum of {}", var.value, low)
        if var.value > high + p.tolerance:
            return _message(p, var, "is fixed at {}, above its maximum of {}", var.value, high)
        if var.is_integer() and abs(math.remainder(var.value, 1)) > p.tolerance:
            return _message(p, var, "is fixed at {}, which is not a whole number", var.value)
    return None


def _message(program: Program, part: object, fault: str, *values: float) -> str:
    about = program.violation(part, 0.0)
    when = f"at {about.when}, " if about.when else ""
    fault = fault.format(*(f"{value:.10g} {about.unit}".strip() for value in values))
    return f"No schedule exists: {when}{about.name} {fault}. {about.description}".strip()
