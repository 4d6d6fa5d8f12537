"""Ordered sets, disjunctions, logic and arcs as plain algebra, on a copy of the user's problem."""

import copy
from contextlib import suppress
from typing import Any, Generic, TypeVar

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.gdp.util import get_src_constraint
from pyomo.network import Arc

from setpoint.data.errors import InputError
from setpoint.formulations import clock
from setpoint.formulations.components import blame
from setpoint.formulations.exchange.ranges import DefinedWhileOff, bounds_completed
from setpoint.formulations.exchange.variables import BLOCKS, root_of
from setpoint.formulations.problem import Problem

KINDS = {"SOSConstraint", "Disjunction", "LogicalConstraint", "Arc", "PiecewiseLinearFunction"}

P = TypeVar("P", bound=Problem)


def needs_transforming(model: Any) -> bool:
    return model.is_constructed() and not KINDS.isdisjoint(_kinds(model))


def _kinds(model: Any) -> set[str]:
    return {kind.__name__ for kind in model.collect_ctypes(active=True, descend_into=BLOCKS)}


class Transformed(Generic[P]):
    """`problem` is the copy. Whatever it has of the original keeps its name."""

    def __init__(self, original: P) -> None:
        try:
            self._build(original, "gdp.bigm", assume_fixed_vars_permanent=True)
        except _NoBigM:
            self._build(original, "gdp.binary_multiplication")

    def _build(self, original: P, disjunctive_form: str, **settings: Any) -> None:
        copies: dict[int, Any] = {}
        # A block's rows may use outer variables, and it holds the model around it only weakly.
        self._root = copy.deepcopy(root_of(original.model), copies)
        self.problem = copy.deepcopy(original, copies)
        self._model = model = self.problem.model
        self._sources = ComponentMap()  # for an added block or row, what it stands for
        kinds = _kinds(model)
        with LoggingIntercept(module="pyomo"):
            if arcs := self._active(Arc):
                self._apply("network.expand_arcs", "arcs", model)
                self._sources.update((arc.expanded_block, arc) for arc in arcs)
            if "PiecewiseLinearFunction" in kinds:
                self._apply("contrib.piecewise.inner_repn_gdp", "piecewise-linear functions", model)
            for proposition in self._active(pyo.LogicalConstraint):
                block = self._stand_in(proposition)
                block.holds = pyo.LogicalConstraint(expr=proposition.expr)
                self._apply("contrib.logical_to_disjunctive", proposition.name, block)
            for family in model.component_objects(pyo.LogicalConstraint, descend_into=BLOCKS):
                family.deactivate()  # or gdp.bigm would enforce even its inactive members
            ordered_sets, disjunctions = self._active(pyo.SOSConstraint), self._active(Disjunction)
            with bounds_completed(model):
                for ordered_set in ordered_sets:
                    _choose_neighbours(self._stand_in(ordered_set), ordered_set)
                for disjunct in self._active(Disjunct):
                    _define_while_off(disjunct)
                if disjunctions:
                    self._apply(disjunctive_form, "disjunctions", model, **settings)
            self._sources.update((d.algebraic_constraint, d) for d in disjunctions)

    def source_of(self, part: Any) -> Any:
        """The user's component that a variable or row stands for, or else the part itself."""
        if part.ctype is pyo.Constraint:
            with suppress(GDP_Error, AttributeError), LoggingIntercept(module="pyomo"):
                return self.source_of(get_src_constraint(part))
        holder = part
        while holder is not None:
            if holder in self._sources:
                return self.source_of(self._sources[holder])
            holder = holder.parent_block()
        return part

    def _active(self, kind: Any) -> list[Any]:
        return list(self._model.component_data_objects(kind, active=True, descend_into=BLOCKS))

    def _stand_in(self, data: Any) -> Any:
        """A new block that takes the place of a component, inside the same disjunct if any."""
        clock.look()
        parent, block = data.parent_block(), pyo.Block(concrete=True)
        name = f"_{data.parent_component().local_name}_{len(self._sources)}"
        parent.add_component(unique_component_name(parent, name), block)
        self._sources[block] = data
        data.deactivate()
        return block

    def _apply(self, name: str, what: str, block: Any, **settings: Any) -> None:
        clock.look()
        try:
            pyo.TransformationFactory(name).apply_to(block, **settings)
        except Exception as error:
            if name == "gdp.bigm" and "Cannot estimate M" in str(error):
                raise _NoBigM from None
            reason = " ".join(str(error).split("This is not yet")[0].split()).rstrip(".")
            raise InputError(f"Cannot use {what}: {name} says: {reason}.") from None


class _NoBigM(Exception):
    """A row of a disjunct is not bounded."""


def _define_while_off(disjunct: Any) -> None:
    defined = DefinedWhileOff(disjunct.binary_indicator_var)
    for row in disjunct.component_data_objects(pyo.Constraint, active=True):
        with blame(row):
            if row.expr.polynomial_degree() is None:
                row.set_value(defined(row.expr))


def _choose_neighbours(block: Any, ordered_set: Any) -> None:
    """Only `level` neighbours may differ from zero. A binary variable marks the first of them."""
    members = [var for var, _ in sorted(ordered_set.get_items(), key=lambda item: item[1])]
    level = ordered_set.level
    if len(members) <= level:
        return
    block.first, block.rows = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    first = [block.first.add() for _ in range(len(members) - level + 1)]
    block.rows.add(sum(first) == 1)
    for i, var in enumerate(members):
        chosen = sum(first[max(0, i - level + 1) : i + 1])
        low, high = (var.value, var.value) if var.fixed else var.bounds
        if low is None or high is None:
            block.rows.add(var * (1 - chosen) == 0)
            continue
        if low < 0:
            block.rows.add(var - low * chosen >= 0)
        if high > 0:
            block.rows.add(var - high * chosen <= 0)
