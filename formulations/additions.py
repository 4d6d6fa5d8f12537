"""A problem's schedule, tables and chart, with what a modeler has added to its model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.collections import ComponentMap

from setpoint.data.errors import InputError
from setpoint.formulations import components
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.walk import Point

if TYPE_CHECKING:
    from setpoint.formulations.pyomo_problem import PyomoProblem

ADDED = "added"
"""The key in a schedule's `attrs` that lists the added columns, which other models may ignore."""
SHEET = "Added variables"
MOST_TIMELESS = 20
"""Members of a variable with no step that still get a column each."""
MOST_PANELS = 8

Column = Mapping[int | None, Any]
"""A variable or an expression by step, or under None for all steps."""


class Additions:
    """The problem's hooks of the same names, extended by whatever has been added."""

    def __init__(self, problem: "PyomoProblem") -> None:
        self._problem, self._added = problem, problem.edits().added(pyo.Var)
        self._columns: dict[str, Column] = {
            name: dict(enumerate(link.power)) for name, link in problem.connected.items()
        }
        self._panels: dict[str, list[str]] = {}
        if not (self._added or self._columns):
            return
        self._steps = range(len(problem.model.steps))
        shown = {id(part) for column in self._columns.values() for part in column.values()}
        for whole in self._added:
            if not all(id(var) in shown for var in whole.values()):
                for name, column in self._columns_of(whole).items():
                    name = f"{ADDED}.{name}" if name in self._columns else name
                    self._columns[name] = column
                    unit = components.documentation(whole)[1]
                    label = f"Added [{unit}]" if unit else whole.name
                    self._panels.setdefault(label, []).append(name)

    def _columns_of(self, whole: Any) -> dict[str, dict[int | None, Any]]:
        """A column for each member of the sets other than the steps."""
        sets = list(whole.index_set().subsets()) if whole.is_indexed() else []
        named = [k for k, one in enumerate(sets) if one is self._problem.model.steps]
        place = sum(one.dimen or 1 for one in sets[: named[0]]) if named else whole.dim() - 1
        keys = {var_key: var_key if isinstance(var_key, tuple) else (var_key,) for var_key in whole}
        if not (sets and place >= 0 and all(key[place] in self._steps for key in keys.values())):
            return {var.name: {None: var} for var in whole.values() if len(whole) <= MOST_TIMELESS}
        columns: dict[str, dict[int | None, Any]] = {}
        for index, key in keys.items():
            rest = ",".join(map(str, key[:place] + key[place + 1 :]))
            name = f"{whole.name}[{rest}]" if rest else whole.name
            columns.setdefault(name, {})[int(key[place])] = whole[index]
        return columns

    def _values(self, name: str, point: Point) -> NDArray:
        column = self._columns[name]
        return point.array(column.get(t, column.get(None, math.nan)) for t in self._steps) + 0.0

    def schedule(self, point: Point) -> pd.DataFrame:
        table = self._problem.schedule(point)
        if self._columns:
            taken = {str(header).lower() for header in (*table.columns, table.index.name)}
            headers = {f"{ADDED}.{k}" if k.lower() in taken else k: k for k in self._columns}
            added = {header: self._values(name, point) for header, name in headers.items()}
            table = pd.concat([table, pd.DataFrame(added, index=table.index)], axis=1)
            table.attrs[ADDED] = list(added)
        return table

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        """An added column or one of its cells may be left out. One of an expression is not read."""
        headers = {str(header).strip().lower(): header for header in table.columns}
        own = self._own_headers() if self._columns else ()
        found = {
            name: headers[key]
            for name in self._columns
            if (key := f"{ADDED}.{name}".lower() if name.lower() in own else name.lower())
            in headers
        }
        found |= {name: name for name in found if name in table.columns and name.lower() not in own}
        foreign = [name for name in table.attrs.get(ADDED, ()) if name.lower() not in own]
        values = self._problem.read_schedule(
            table.drop(columns=[*found.values(), *foreign], errors="ignore")
        )
        for name, header in found.items():
            column = self._columns[name]
            for t, number in _numbers(table[header], name).items():
                var = column.get(t, column.get(None))
                if getattr(var, "ctype", None) is not pyo.Var:
                    continue
                if None in column and values.get(var, number) != number:
                    raise InputError(
                        f"The schedule, row {t + 1}, {name}: {number:g} differs from "
                        f"{values[var]:g} above. It is one value for all steps."
                    )
                values[var] = number
        return values

    def _own_headers(self) -> Collection[str]:
        table = self._problem.schedule(Point(_Zeros()))
        return {str(header).lower() for header in (*table.columns, table.index.name)}

    def tables(self, point: Point) -> dict[str, pd.DataFrame]:
        tables = self._problem.tables(point)
        shown = {id(part) for column in self._columns.values() for part in column.values()}
        if rest := [var for whole in self._added for var in whole.values() if id(var) not in shown]:
            listed = {"variable": components.names(rest), "value": point.array(rest)}
            tables[SHEET] = pd.DataFrame(listed)
        return tables

    def chart(self, point: Point) -> Chart:
        """What was added to a balance joins its pile, and added variables get a panel per unit."""
        chart = self._problem.chart(point)
        panels = list(chart.panels)
        piles = [k for k, panel in enumerate(panels) if panel.stack]
        in_time = chart.edges is not None
        for network, powers in self._problem.added_powers(point).items():
            named = [k for k in piles if panels[k].label.lower().startswith(network)]
            if in_time and piles:
                pile = panels[k := (named or piles)[0]]
                new = {f"{ADDED}.{n}" if n in pile.stack else n: kw for n, kw in powers.items()}
                panels[k] = replace(pile, stack=pile.stack | new)
        labels = (
            self._panels if in_time else {"Added": list(self._columns)} if self._columns else {}
        )
        for label, names in list(labels.items())[:MOST_PANELS]:
            label = label.replace("Added", names[0]) if len(names) == 1 else label
            lines: dict[str, Any] = {name: self._values(name, point) for name in names}
            edges = None if in_time else np.array([0, len(chart.tick_labels or [0])])
            panels.append(Panel(label, lines=lines, edges=edges))
        return replace(chart, panels=panels)


def _numbers(cells: pd.Series, name: str) -> dict[int, float]:
    """A column's numbers by row, without its blanks."""
    numbers = {}
    for t, (cell, number) in enumerate(
        zip(cells, pd.to_numeric(cells, errors="coerce"), strict=True)
    ):
        if math.isfinite(number):
            numbers[t] = float(number)
        elif not (pd.isna(cell) or str(cell).strip() == ""):
            raise InputError(f"The schedule, row {t + 1}, {name}: {cell!r} is not a number.")
    return numbers


class _Zeros:
    def get(self, key: int, default: Any) -> float:
        return 0.0
