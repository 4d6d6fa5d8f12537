"""A problem written in Pyomo, and the hooks by which a model says more than its algebra."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.collections import ComponentMap, ComponentSet

from setpoint.data.errors import InputError, suggest
from setpoint.formulations import components
from setpoint.formulations.additions import Additions
from setpoint.formulations.completion import completed
from setpoint.formulations.connection import Connection
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.display.mathematics import to_markdown
from setpoint.formulations.edits import AsBuilt, Edits
from setpoint.formulations.exchange.transformations import needs_transforming
from setpoint.formulations.exchange.variables import named_variables
from setpoint.formulations.fitness import Fitness
from setpoint.formulations.fitness.encoding import DoesNotFit, Encoding
from setpoint.formulations.fitness.habits import Habits
from setpoint.formulations.problem import COMPLETION_SECONDS, Problem
from setpoint.formulations.program import Program
from setpoint.formulations.walk import Point


class PyomoProblem(Problem):
    """Any concrete Pyomo model. Every hook has a default, so a bare model needs none."""

    as_built: AsBuilt | None = None
    """The model as the hooks know it. With this record, they can follow what is done to it."""
    connected: Mapping[str, Connection] = {}
    """The powers that have been joined to its balances, by name."""

    def __init__(self, model: Any, name: str | None = None) -> None:
        self.model = model
        self.name = name or ("model" if model.name == "unknown" else model.name)

    def freeze(self) -> Program:
        if not needs_transforming(self.model):
            return PyomoSnapshot(self)
        from setpoint.formulations.exchange.transformed_snapshot import TransformedSnapshot

        return TransformedSnapshot(self)

    def _repr_markdown_(self) -> str:
        return to_markdown(self.model)

    def encode(self, encoding: Encoding) -> None:
        """Set variables from genes. Those left alone are decided from their rows."""

    def edits(self) -> Edits:
        return Edits(self.model, self.as_built)

    def unknown(self) -> Iterable[Any]:
        """The variables that the encoding and the rule may read, but do not set."""
        return (var for whole in self.edits().added(pyo.Var) for var in whole.values())

    def habits(self) -> Iterable[tuple[Any, float]]:
        """What the rule would like for `unknown` variables, where that is not zero."""
        return ()

    def start_rule(self, program: Program | None = None) -> Habits:
        """What a rule's simulation starts from. Pass the model's `program`, if it has been read."""
        read = None if needs_transforming(self.model) else lambda: program or self.freeze()
        return Habits(self.edits(), self.unknown(), self.habits(), read)

    def rule(self, program: Program) -> Point | None:
        """A schedule by a simple rule, for `auto` to start from. By default the initial values."""
        return None

    def cautions(self, program: Program) -> Iterable[str]:
        """Sentences on rows that an edit has left behind, so that they cut off schedules."""
        return ()

    def preference(self) -> Iterable[tuple[Any, float]]:
        """Variables and weights. Of schedules that cost the same, the least weighted sum wins."""
        return ()

    def schedule(self, point: Point) -> pd.DataFrame:
        """The table that users read: by default one row per variable."""
        usual = ComponentSet(self._listed_variables())
        everywhere = named_variables(self.model).values()  # rows may use an inactive block's
        variables = [var for var in everywhere if var in usual or var in point]
        return pd.DataFrame(
            {"variable": components.names(variables), "value": point.array(variables)}
        )

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        """The value of each variable that a table stands for."""
        known = named_variables(self.model)
        values = numeric_columns(table, ["value"], ignore=["variable"])["value"]
        if "variable" not in table:
            raise InputError("The schedule has no column 'variable'.")
        names = [str(name) for name in table["variable"]]
        for name in names:
            if name not in known:
                raise InputError(f"The model has no variable {name!r}. {suggest(name, known)}")
        if missing := sorted({var.name for var in self._listed_variables()} - set(names)):
            raise InputError(f"The schedule has no row for {', '.join(missing[:5])}.")
        if len(names) > len(set(names)):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"The schedule has several rows for {twice}.")
        return ComponentMap(zip((known[name] for name in names), values, strict=True))

    def _listed_variables(self) -> list[Any]:
        variables = self.model.component_data_objects(pyo.Var, active=True)
        return [var for var in variables if not (var.fixed and var.value is None)]

    def chart(self, point: Point) -> Chart:
        """The picture of a point: by default each variable's values in the order of its index."""
        panels = [
            Panel(_axis_label(var), lines={var.name: point.array(var.values())})
            for var in self.model.component_objects(pyo.Var, active=True)
            if len(var)
        ]
        return Chart(self.name, "Position in the index", panels=panels[:8])

    def added_powers(self, point: Point) -> dict[str, dict[str, NDArray]]:
        """By network and name, what has been added to the balances in each step."""
        return {}

    def report(self, point: Point) -> dict[str, Any]:
        """Further figures about a point, such as its saving against a simple rule."""
        return {}

    def tables(self, point: Point) -> dict[str, pd.DataFrame]:
        """Further tables about a point, by name: the sheets of a results workbook."""
        return {}

    def step_of(self, data: Any) -> int | None:
        """The step of a variable or constraint: its last index, if that is in `model.steps`."""
        index = data.index()
        last = index[-1] if isinstance(index, tuple) else index
        steps = self.model.component("steps")
        if steps is None or isinstance(data.parent_component(), pyo.ConstraintList | pyo.VarList):
            return None
        return last if isinstance(last, int) and last in steps else None


class PyomoSnapshot(Program):
    """A program, with what its problem's hooks add: the encoding, the schedule and the chart."""

    problem: PyomoProblem

    def __init__(self, problem: PyomoProblem) -> None:
        super().__init__(problem)
        self._fitness: dict[bool, Fitness] = {}

    @property
    def has_encoding(self) -> bool:
        return type(self.problem).encode is not PyomoProblem.encode

    @cached_property
    def edits(self) -> Edits:
        return self.problem.edits()

    @cached_property
    def state(self) -> components.State:
        return components.State(self.problem.model)

    def cautions(self) -> list[str]:
        return list(self.problem.cautions(self))

    def by_rule(self) -> NDArray | None:
        point = self.problem.rule(self)
        return super().by_rule() if point is None else self.start_from(point.array(self.vars))

    @cached_property
    def preference(self) -> NDArray:
        weights = np.zeros(len(self.vars))
        for var, weight in self.problem.preference():
            if (i := self.position.get(id(var))) is not None:
                weights[i] += weight
        return weights

    def fitness(self, *, repair: bool = True) -> Fitness:
        if repair not in self._fitness:
            unknown = (var for var in self.problem.unknown() if id(var) in self.position)
            encoding = Encoding(self, repair=repair, edits=self.edits, unknown=unknown)
            try:
                self.problem.encode(encoding)
                self._fitness[repair] = encoding.finish()
            except DoesNotFit as reason:
                remark = (
                    f"The model's encoding does not fit the model as it stands: {reason}. "
                    "The search used a decoder derived from the algebra."
                )
                fitness = Encoding(self, repair=repair).finish()
                self._fitness[repair] = replace(fitness, remark=remark)
        return self._fitness[repair]

    @cached_property
    def _shown(self) -> Additions:
        return Additions(self.problem)

    def schedule(self, x: NDArray) -> pd.DataFrame:
        return self._shown.schedule(self.point(x))

    def from_schedule(self, table: pd.DataFrame) -> NDArray:
        """The point of a table. The table's values of fixed variables follow, for the audit."""
        values = self._shown.read_schedule(table)
        free = [values.get(var, np.nan) for var in self.vars]
        return np.array(free + [values.get(var, var.value) for var in self.fixed], dtype=float)

    def from_variables(self, values: Mapping[str, float]) -> NDArray | None:
        """Added variables that have no value are left to be `completed`."""
        if (x := super().from_variables(values)) is not None:
            added = [var for whole in self.edits.added(pyo.Var) for var in whole.values()]
            for var, name in zip(added, components.names(added), strict=True):
                if name not in values and not var.fixed:
                    x[self.position[id(var)]] = np.nan
        return x

    def completed(self, x: NDArray, seconds: float = COMPLETION_SECONDS) -> NDArray:
        return completed(self, x, seconds)

    def chart(self, x: NDArray) -> Chart:
        return self._shown.chart(self.point(x))

    def report(self, x: NDArray) -> dict[str, Any]:
        return self.problem.report(self.point(x))

    def tables(self, x: NDArray) -> dict[str, pd.DataFrame]:
        return self._shown.tables(self.point(x))


def _axis_label(var: Any) -> str:
    _, unit = components.documentation(var)
    return f"{var.name} [{unit}]" if unit else var.name


TIME_COLUMNS = ("step", "hour", "time", "slot", "period", "timestamp", "")


def numeric_columns(
    table: pd.DataFrame,
    names: list[str],
    steps: int | None = None,
    ignore: list[str] | None = None,
) -> dict[str, list[float]]:
    """The named columns of a schedule as finite numbers, whatever their letter case.

    With `ignore`, any other column that is neither in it nor a time column is an error.
    """
    headers = {str(header).strip().lower(): header for header in table.columns}
    if steps is not None and len(table) != steps:
        raise InputError(f"The schedule has {len(table)} rows, but the case has {steps} steps.")
    columns = {}
    for name in names:
        header = name if name in table.columns else headers.get(name.lower())
        if header is None:
            found = ", ".join(map(str, table.columns))
            raise InputError(f"The schedule has no column {name!r}. It has: {found}.")
        numbers = pd.to_numeric(table[header], errors="coerce").astype(float)
        for row, (cell, number) in enumerate(zip(table[header], numbers, strict=True), start=1):
            if number - number != 0 or isinstance(cell, bool):
                raise InputError(f"The schedule, row {row}, {name}: {cell!r} is not a number.")
        columns[name] = numbers.tolist()
    if ignore is not None:
        expected = {name.lower() for name in (*names, *ignore, *TIME_COLUMNS)}
        for key, header in headers.items():
            if key not in expected and not key.startswith("unnamed"):
                raise InputError(f"Unknown schedule column {header!r}. {suggest(key, names)}")
    return columns
