"""Reading a Pyomo model's components: which are usable, and what they say of themselves."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet
from pyomo.network import Port

from setpoint.data.errors import InputError

ACCEPTED = (
    *(pyo.Block, pyo.Var, pyo.Param, pyo.Expression, pyo.Constraint, pyo.Objective),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.Suffix),
    *(pyo.BooleanVar, pyo.ExternalFunction, pyo.Connector, Port, ContinuousSet),
)
"""Algebra, and what requires nothing by itself. Anything else could be a constraint in disguise."""
REMEDIES = {
    "Arc": "apply the transformation network.expand_arcs first",
    "Integral": "apply a discretisation such as dae.finite_difference first",
    "SOSConstraint": "write it with binary variables (for a Piecewise, pass pw_repn='INC')",
    "LogicalConstraint": "apply the transformation core.logical_to_linear first",
    "Disjunct": "apply a transformation such as gdp.bigm first",
    "Disjunction": "apply a transformation such as gdp.bigm first",
    "Complementarity": "apply a transformation such as mpec.simple_nonlinear first",
    "DerivativeVar": "apply a discretisation such as dae.finite_difference first",
}


@contextmanager
def blame(component: Any) -> Iterator[None]:
    """Report a failure to read a component under its name."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot use {component.name}: {str(error).rstrip('.')}.") from None


def refuse_unsupported(model: Any) -> None:
    """Raise for anything active that is not algebra, since ignoring it would change the answer."""
    if not model.is_constructed():
        raise InputError(f"Model {model.name} is abstract: call create_instance() first.")
    for component in model.component_objects(active=True):
        if remedy := _remedy(component):
            kind = component.ctype.__name__
            raise InputError(f"Cannot use {component.name}, of type {kind}: {remedy}.")


def _remedy(component: Any) -> str | None:
    """What would make a component usable, or None if it is."""
    if component.ctype is ContinuousSet and len(component) <= 2:
        return None if component.get_discretization_info() else REMEDIES["DerivativeVar"]
    if component.ctype is pyo.Suffix and component.local_name == "sosno" and len(component):
        return REMEDIES["SOSConstraint"]
    members = component.values() if component.is_indexed() else [component]
    if component.ctype in ACCEPTED or not any(getattr(c, "active", True) for c in members):
        return None
    unknown = "write it with plain blocks, variables and constraints, or deactivate it"
    return REMEDIES.get(component.ctype.__name__, unknown)


def objective_of(model: Any) -> Any:
    """The one active objective, or None for a question of feasibility alone."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise InputError(f"The model has several active objectives ({names}): keep one active.")
    return objectives[0] if objectives else None


def limits(low: float | None, high: float | None) -> tuple[float, float]:
    """Pyomo's bounds as floats, infinite where absent."""
    pair = float("-inf" if low is None else low), float("inf" if high is None else high)
    if pair[0] != pair[0] or pair[1] != pair[1]:
        raise ValueError("a bound is NaN")
    return pair


def documentation(data: Any) -> tuple[str, str]:
    """A component's `doc`, and the unit that it gives in square brackets."""
    doc = data.parent_component().doc or ""
    unit = re.search(r"\s*\[([^\]]+)\]", doc)
    return (doc.replace(unit[0], ""), unit[1]) if unit else (doc, "")


def active_row(block: Any, name: str, index: Any = None) -> Any:
    """The constraint `block.<name>[index]`, or None if it was deleted or deactivated."""
    constraint = block.component(name)
    if constraint is None or index not in constraint or not constraint[index].active:
        return None
    return constraint[index]
