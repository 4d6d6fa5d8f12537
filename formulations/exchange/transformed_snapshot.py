"""Solvers see the transformed copy of a problem, and users only their own variables."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.gdp.disjunct import AutoLinkedBinaryVar

from setpoint.formulations.additions import Additions
from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.display.chart import Chart
from setpoint.formulations.exchange.transformations import Transformed
from setpoint.formulations.exchange.variables import binary_of, everywhere, named_variables
from setpoint.formulations.pyomo_problem import PyomoProblem, PyomoSnapshot
from setpoint.formulations.walk import Point


class TransformedSnapshot(PyomoSnapshot):
    """`problem` and `model` are the copy's, and `original` is the user's problem."""

    def __init__(self, original: PyomoProblem) -> None:
        self.original, self._transformed = original, Transformed(original)
        super().__init__(self._transformed.problem)
        copies = {var.name: var for var in everywhere(self.model, (pyo.Var, pyo.BooleanVar))}
        listed = {id(var) for var in (*self.vars, *self.fixed)}
        self._own: dict[str, tuple[Any, Any]] = {}
        """By name, each of the user's variables and the numeric variable that stands for it."""
        for name, var in named_variables(original.model).items():
            twin = binary_of(copies[name]) if var.is_logical_type() else copies[name]
            if id(twin) in listed:
                self._own[name] = var, twin

    @cached_property
    def _shown(self) -> Additions:
        return Additions(self.original)

    def _own_point(self, x: NDArray) -> Point:
        point = self.point(x)
        return Point({id(var): point(twin) for var, twin in self._own.values()})

    def variables(self, x: NDArray) -> dict[str, float]:
        point = self.point(x)
        return {name: point(twin) for name, (_, twin) in self._own.items()}

    def from_variables(self, values: Mapping[str, float]) -> NDArray | None:
        own = {twin.name: values[name] for name, (_, twin) in self._own.items() if name in values}
        x = super().from_variables(own)
        if x is None:
            return None
        # A bundled model's schedule has no column for a disjunct or a Boolean that an edit added.
        settled = {
            id(twin)
            for name, (var, twin) in self._own.items()
            if name in values or not (var.is_logical_type() or isinstance(var, AutoLinkedBinaryVar))
        }
        x[[i for i, var in enumerate(self.vars) if id(var) not in settled]] = np.nan
        return x

    def schedule(self, x: NDArray) -> pd.DataFrame:
        return self._shown.schedule(self._own_point(x))

    def from_schedule(self, table: pd.DataFrame) -> NDArray:
        x = self.from_variables({v.name: x for v, x in self._shown.read_schedule(table).items()})
        return self.initial if x is None else x

    def chart(self, x: NDArray) -> Chart:
        return self._shown.chart(self._own_point(x))

    def report(self, x: NDArray) -> dict[str, Any]:
        return self.original.report(self._own_point(x))

    def tables(self, x: NDArray) -> dict[str, pd.DataFrame]:
        return self._shown.tables(self._own_point(x))

    def violation(self, data: Any, amount: float, remark: str = "") -> Violation:
        return super().violation(self._transformed.source_of(data), amount, remark)

    def audit(self, x: NDArray) -> Audit:
        audit = super().audit(x)
        worst = {v.name: v for v in sorted(audit.violations, key=lambda v: v.amount)}
        once = [worst[name] for name in dict.fromkeys(v.name for v in audit.violations)]
        return Audit(audit.objective, audit.terms, audit.max_violation, once)

    def multipliers(self, row_prices: NDArray, bound_prices: NDArray) -> dict[str, float]:
        rows = self.original.model.component_data_objects(pyo.Constraint)
        own = {row.name for row in rows} | self._own.keys()
        return {k: v for k, v in super().multipliers(row_prices, bound_prices).items() if k in own}
