"""A problem written in Pyomo, and the hooks by which a model says more than its algebra."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.collections import ComponentMap, ComponentSet

from setpoint.data.errors import InputError, suggest
from setpoint.formulations import components
from setpoint.formulations.components import documentation
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.display.mathematics import to_markdown
from setpoint.formulations.exchange.transformations import needs_transforming
from setpoint.formulations.exchange.variables import named_variables
from setpoint.formulations.fitness import Fitness
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.problem import Problem
from setpoint.formulations.program import Program
from setpoint.formulations.walk import Point


class PyomoProblem(Problem):
    """Any concrete Pyomo model. Every hook has a default, so a bare model needs none."""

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
        """Set variables from genes. Those left alone become plain genes."""

    def rule(self) -> Point | None:
        """A schedule by a simple rule, for `auto` to start from. By default the initial values."""
        return None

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

    def by_rule(self) -> NDArray | None:
        point = self.problem.rule()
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
            encoding = Encoding(self, repair=repair)
            self.problem.encode(encoding)
            fitness = encoding.finish() or Encoding(self).finish()
            assert fitness is not None  # plain genes keep integers whole
            self._fitness[repair] = fitness
        return self._fitness[repair]

    def schedule(self, x: NDArray) -> pd.DataFrame:
        return self.problem.schedule(self.point(x))

    def from_schedule(self, table: pd.DataFrame) -> NDArray:
        """The point of a table. The table's values of fixed variables follow, for the audit."""
        values = self.problem.read_schedule(table)
        free = [values.get(var, x) for var, x in zip(self.vars, self.initial, strict=True)]
        return np.array(free + [values.get(var, var.value) for var in self.fixed], dtype=float)

    def chart(self, x: NDArray) -> Chart:
        return self.problem.chart(self.point(x))

    def report(self, x: NDArray) -> dict[str, Any]:
        return self.problem.report(self.point(x))

    def tables(self, x: NDArray) -> dict[str, pd.DataFrame]:
        return self.problem.tables(self.point(x))


def _axis_label(var: Any) -> str:
    _, unit = documentation(var)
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
