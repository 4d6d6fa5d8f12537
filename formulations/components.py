"""Reading a Pyomo model's components: which are usable, and what they say of themselves."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from setpoint.data.errors import InputError

REMEDIES = {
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
        kind = component.ctype.__name__
        if kind in REMEDIES and any(getattr(c, "active", True) for c in component.values()):
            raise InputError(f"Cannot use {component.name}, a {kind}: {REMEDIES[kind]}.")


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
