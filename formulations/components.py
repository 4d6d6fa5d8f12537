"""Reading a Pyomo model's components: which are usable, and what they say of themselves."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.component_namer import index_repr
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
    "Integral": "apply a discretisation such as dae.finite_difference first",
    "Disjunct": "put it in an active Disjunction, or deactivate it",
    "Complementarity": "apply a transformation such as mpec.simple_nonlinear first",
    "DerivativeVar": "apply a discretisation such as dae.finite_difference first",
}


@contextmanager
def blame(component: Any) -> Iterator[None]:
    """Report a failure to read a component under its name."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise unusable(component, error) from None


def unusable(component: Any, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    return InputError(f"Cannot use {component.name}: {str(error).rstrip('.')}.")


def names(parts: Iterable[Any]) -> list[str]:
    """Each variable's or constraint's `name`, without Pyomo's cost for every member."""
    stems: dict[int, str] = {}
    found = []
    for part in parts:
        whole = part.parent_component()
        if whole is part or whole is None:
            found.append(part.name)
        else:
            stem = stems.get(id(whole)) or stems.setdefault(id(whole), whole.name)
            found.append(stem + index_repr(part.index()))
    return found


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
        return "write its sets as SOSConstraint"
    members = component.values() if component.is_indexed() else [component]
    if component.ctype in ACCEPTED or not any(getattr(c, "active", True) for c in members):
        return None
    unknown = "write it with plain blocks, variables and constraints, or deactivate it"
    return REMEDIES.get(component.ctype.__name__, unknown)


class State:
    """What a model is made of. An edit changes that, and so does a copy, but not a solution."""

    def __init__(self, model: Any) -> None:
        self._parts: list[Any] = [model]  # held, so that no other object takes one's id
        for whole in model.component_objects((pyo.Param, pyo.Var, pyo.Constraint, pyo.Expression)):
            members = whole._data.values()
            if whole.ctype is pyo.Var:
                for v in members:
                    self._parts += v, v._domain, v._lb, v._ub, v.value if v._fixed else model
            elif whole.ctype is not pyo.Param:
                self._parts += [m.expr if getattr(m, "active", True) else None for m in members]
            elif whole.mutable:
                self._parts += [m._value for m in members]
        self._ids = hash(tuple(map(id, self._parts)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._ids == other._ids

    def __getstate__(self) -> dict[str, Any]:
        return {"_parts": [], "_ids": None}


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


def extent(expression: Any) -> tuple[float, float]:
    """The least and the most that an expression can be, by its variables' bounds."""
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr  # slow to import

    if type(expression) in native_types or not expression.is_potentially_variable():
        return float(pyo.value(expression)), float(pyo.value(expression))
    return limits(*compute_bounds_on_expr(expression))


def documentation(data: Any) -> tuple[str, str]:
    """A component's `doc`, and the unit that it gives in square brackets."""
    doc = data.parent_component().doc or ""
    unit = re.search(r"\s*\[([^\]]+)\]", doc)
    return (doc.replace(unit[0], ""), unit[1]) if unit else (doc, "")


def active_row(block: Any, name: str, index: Any = None) -> Any:
    """The constraint `block.<name>[index]`, or None if it was deleted or deactivated."""
    constraint = block.find_component(name) if "." in name else block.component(name)
    if constraint is None or index not in constraint or not constraint[index].active:
        return None
    return constraint[index]
