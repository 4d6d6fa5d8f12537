"""A window as a copy of the whole model with the other steps fixed, which keeps its encoding."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.modeling import unique_component_name

from setpoint.formulations import components
from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.problem import Problem
from setpoint.formulations.program import Program
from setpoint.studies.windows.cutter import REACH_ROUNDS
from setpoint.studies.windows.outlook import Outlook


class Copies:
    """Makes the windows of one program."""

    def __init__(self, program: Program, outlook: Outlook) -> None:
        self._program, self._prices = program, outlook.row_prices
        self._lower, self._upper = implied_bounds(program.linear, rounds=REACH_ROUNDS)
        self._rows, self._columns = program.pattern

    def window(self, x: NDArray, begin: int, end: int) -> Problem:
        """The problem over the steps from `begin` up to `end`, with all other steps as in `x`."""
        p = self._program
        future = p.steps >= end
        free = (p.steps < 0) | ((p.steps >= begin) & ~future)
        memo: dict[int, Any] = {}
        problem = copy.deepcopy(p.problem, memo)
        variables = [memo[id(var)] for var in p.vars]
        for i in np.flatnonzero(~free):
            variables[i].fix(float(x[i]), skip_validation=True)

        m = problem.model
        links = pyo.ConstraintList(doc="The steps after the window stay within reach.")
        m.add_component(unique_component_name(m, "beyond_window"), links)
        worth: list[Any] = []
        has_free, has_future = self._touching(free), self._touching(future)
        settled = self._touching(~free) & ~has_free
        for j in np.flatnonzero(settled | has_future).tolist():
            memo[id(p.constraints[j])].deactivate()
            if has_free[j] and p.row_is_linear[j]:
                low, body, high = self._link(j, variables, future)
                if low is not None or high is not None:
                    links.add((low, body, high))
                if p.objective is not None and has_future[j] and self._prices[j]:
                    worth.append(-p.sense * float(self._prices[j]) * body)
        if worth:
            memo[id(p.objective)].expr += sum(worth)
        return problem

    def adopt(self, values: Mapping[str, float], x: NDArray) -> None:
        """Write the solution of the latest window into a point of the whole."""
        x[:] = [values[name] for name in components.names(self._program.vars)]

    def _touching(self, chosen: NDArray) -> NDArray:
        """For each row, whether it holds one of the chosen variables."""
        return np.bincount(self._rows, chosen[self._columns], len(self._program.constraints)) > 0

    def _link(self, j: int, variables: list[Any], future: NDArray) -> tuple[Any, Any, Any]:
        """A row that reaches past the window, widened by the most its later variables can give."""
        linear = self._program.linear
        row = linear.matrix[[j]]
        i, a, later = row.indices, row.data, future[row.indices]
        ends = np.sort([a * self._lower[i], a * self._upper[i]], axis=0)[:, later].sum(axis=1)
        body = sum(float(w) * variables[k] for k, w in zip(i[~later], a[~later], strict=True))
        low, high = float(linear.row_lower[j] - ends[1]), float(linear.row_upper[j] - ends[0])
        if later.all():
            return None, body, None
        return (low if low > -math.inf else None), body, (high if high < math.inf else None)
