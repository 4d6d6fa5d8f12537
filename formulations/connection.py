"""A power that a modeler joins to a balance."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from setpoint.data.errors import InputError
from setpoint.formulations.components import extent
from setpoint.formulations.exchange.variables import root_of
from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.problem import Problem
from setpoint.formulations.program import Program


class Connection(NamedTuple):
    """By step, a power that is positive when it supplies."""

    network: str
    power: list[Any]


def by_step(name: str, power: Any, model: Any) -> list[Any]:
    """A power's value in each step, from anything that is indexed by step or a function of it."""
    count = len(model.steps)
    is_indexed = power.is_indexed() if hasattr(power, "is_indexed") else hasattr(power, "__len__")
    if isinstance(power, str) or not (
        is_indexed or (callable(power) and not hasattr(power, "is_expression_type"))
    ):
        raise InputError(
            f"Cannot connect {name}: its power must be indexed by step, as pyo.Var(m.steps) is, "
            "or be a function of the step."
        )
    if hasattr(power, "to_numpy"):
        power = power.to_numpy().tolist()
    if is_indexed and not isinstance(power, Mapping | pyo.Component) and len(power) != count:
        raise InputError(f"Cannot connect {name}: it has {len(power)} values for {count} steps.")
    values = []
    for t in range(count):
        try:
            value = power[t] if is_indexed else power(t)
        except (KeyError, IndexError):
            raise InputError(
                f"Cannot connect {name}: it has no power for step {t}. "
                f"Steps run from 0 to {count - 1}."
            ) from None
        values.append(_checked(name, t, value, model))
    return values


def _checked(name: str, t: int, value: Any, model: Any) -> Any:
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    if not getattr(value, "is_numeric_type", bool)() or value.is_indexed():
        raise InputError(f"Cannot connect {name}: {value!r:.60} in step {t} is not a power.")
    for var in identify_variables(value):
        if var.parent_block() is None or root_of(var.parent_block()) is not root_of(model):
            raise InputError(f"Cannot connect {name}: {var.name} is not part of problem.model.")
    return value


def ranges(problem: Problem, power: Sequence[Any]) -> list[tuple[Any, Any]]:
    """The least and the most of each power, which may be infinite.

    Where bounds give them, they are expressions that follow the bounds' parameters. Elsewhere they
    are what the model's linear rows imply today.
    """
    found = [_by_bounds(value) for value in power]
    unbounded = [t for t, ends in enumerate(found) if math.isinf(pyo.value(ends[1] - ends[0]))]
    if unbounded and isinstance(program := problem.freeze(), Program):
        bounds = implied_bounds(program.linear)
        for t in unbounded:
            form = generate_standard_repn(power[t], quadratic=False)
            if form.is_linear() and all(id(var) in program.position for var in form.linear_vars):
                ends = [
                    sorted(a * float(side[program.position[id(var)]]) for side in bounds)
                    for a, var in zip(form.linear_coefs, form.linear_vars, strict=True)
                ]
                low, high = (form.constant + sum(side) for side in zip(*ends, strict=True))
                found[t] = low, high
    return found


def _by_bounds(value: Any) -> tuple[Any, Any]:
    form = generate_standard_repn(value, compute_values=False, quadratic=False)
    fixed = any(var.fixed for var in identify_variables(value))
    if fixed or not form.is_linear() or any(None in var.bounds for var in form.linear_vars):
        return extent(value)
    low = high = form.constant
    for a, var in zip(form.linear_coefs, form.linear_vars, strict=True):
        least, most = (var.lower, var.upper) if pyo.value(a) >= 0 else (var.upper, var.lower)
        low, high = low + a * least, high + a * most
    return low, high
