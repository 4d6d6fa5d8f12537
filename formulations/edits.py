"""What a modeler has done to a model since it was built."""

from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from setpoint.formulations.components import active_row
from setpoint.formulations.walk import Point

KINDS = (pyo.Var, pyo.Constraint, pyo.Objective)


class AsBuilt:
    """A record of a model's formulation. Numbers, bounds and fixed values are not in it."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.names = {whole.name for whole in model.component_objects(KINDS)}
        self.parts: dict[str, tuple[dict[Any, Any], list[Any]]] = {}
        """By name, a component's members and what each was: its expression, or else its domain."""
        for whole in model.component_objects((*KINDS, pyo.Expression), active=True):
            self.accept(whole)

    def accept(self, whole: Any) -> None:
        """Take a component, as it now stands, for part of the original."""
        self.names.add(whole.name)
        self.parts[whole.name] = dict(whole.items()), _forms(whole.ctype, whole.values())


def _forms(kind: Any, parts: Any) -> list[Any]:
    if kind is pyo.Var:
        return [var.domain for var in parts]
    return [part.expr if getattr(part, "active", True) else None for part in parts]


def _equal(a: Any, b: Any) -> bool:
    """Whether both are one number. Pyomo wraps a number anew, and so does a copy of the model."""
    return isinstance(a, NumericConstant) and isinstance(b, NumericConstant) and a.value == b.value


class Edits:
    """The differences between a model and its record. With no record, there are none."""

    def __init__(self, model: Any, built: AsBuilt | None) -> None:
        self.model, self._built = model, built

    def added(self, kind: Any) -> list[Any]:
        """The new components of a kind, such as `pyo.Var`."""
        if self._built is None:
            return []
        found = self.model.component_objects(kind, active=True)
        return [whole for whole in found if whole.name not in self._built.names]

    @cached_property
    def changed(self) -> dict[str, dict[Any, Any]]:
        """By name and index, what each member was that has been changed, deactivated or deleted."""
        if self._built is None or self._built.model is not self.model:
            return {}
        found = {}
        for name, (members, before) in self._built.parts.items():
            whole = self.model.find_component(name)
            kept = whole is not None and all(whole._data.get(k) is v for k, v in members.items())
            if kept:
                now = _forms(whole.ctype, members.values())
            else:
                there = [k for k in members if whole is not None and k in whole]
                forms = _forms(whole and whole.ctype, (whole[k] for k in there)) if there else []
                now = list(map(dict(zip(there, forms, strict=True)).get, members))
            triples = zip(members, before, now, strict=True)
            if old := {k: a for k, a, b in triples if not (a is b or a is None or _equal(a, b))}:
                found[name] = old
        return found

    def __bool__(self) -> bool:
        return bool(self.added(KINDS) or self.changed)

    def balance(self, name: str, t: int) -> Any:
        """A balance's row: the one of that name, or else the new equality that is most like it."""
        row = active_row(self.model, name, t)
        if row is not None or (old := self.changed.get(name, {}).get(t)) is None:
            return row
        own = {id(var) for var in identify_variables(old)}
        rows = {id(row): (row, held) for key in own for row, held in self._equalities.get(key, ())}
        likeness = [(len(own & held) / len(own | held), row) for row, held in rows.values()]
        best, row = max(likeness, key=lambda pair: pair[0], default=(0.0, None))
        return row if best > 0.5 else None

    @cached_property
    def _equalities(self) -> dict[int, list[tuple[Any, set[int]]]]:
        """For each original variable, the new equalities that hold it, with all that they hold."""
        new = {id(var) for whole in self.added(pyo.Var) for var in whole.values()}
        found: dict[int, list[tuple[Any, set[int]]]] = {}
        for row in (row for whole in self.added(pyo.Constraint) for row in whole.values()):
            if row.active and row.equality:
                held = {id(var) for var in identify_variables(row.expr)} - new
                for key in held:
                    found.setdefault(key, []).append((row, held))
        return found

    def added_supply(self, name: str, t: int) -> Any:
        """What has been added to the supply side of a balance, as an expression.

        The row may have been turned round or rescaled. What it adds in its original variables, such
        as a loss that grows with output, is left out.
        """
        old = self.changed.get(name, {}).get(t)
        if old is None or (row := self.balance(name, t)) is None:
            return 0.0
        zeros = {id(var): 0 for var in identify_variables(old)}
        now, before = (replace_expressions(e, zeros) for e in (_surplus(row), _difference(old)))
        return now / self.scale(name, t) - before

    def scale(self, name: str, t: int) -> float:
        """How much the body of a balance's row rises with a unit of supply."""
        if (old := self.changed.get(name, {}).get(t)) is None:
            return 1.0
        now, before = _surplus(self.balance(name, t)), _difference(old)
        slopes = ((_slope(now, var), _slope(before, var)) for var in identify_variables(old))
        return next((a / b for a, b in slopes if a and b), 1.0)


def _difference(equality: Any) -> Any:
    return equality.args[0] - equality.args[1]


def _surplus(row: Any) -> Any:
    low, body, high = row.to_bounded_expression()
    return body - (high if low is None else low)


def _slope(expression: Any, var: Any) -> float:
    """The derivative by a variable, where all are near zero. It is 1 or -1 in most balances."""
    step = 2.0**-10
    slope = (Point(_Only(var, step))(expression) - Point(_Only(var, -step))(expression)) / (
        2 * step
    )
    return float(f"{slope:.7g}")


class _Only:
    """The values of a point at which all variables but one are zero."""

    def __init__(self, var: Any, value: float) -> None:
        self._key, self._value = id(var), value

    def get(self, key: int, default: Any) -> float:
        return self._value if key == self._key else 0.0
