"""The parts of a program that hold parameters whose values change from window to window."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr import identify_variables

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.program import Program
from setpoint.formulations.walk import Walk


class Changing:
    """`rows` marks the constraints that hold one, and `columns` the variables whose bounds do."""

    def __init__(self, program: Program, parameters: Iterable[Any] = ()) -> None:
        self._ids = set(map(id, parameters))
        self._holds = _Holds(self._ids)
        self.rows = np.array([self.is_in(row.expr) for row in program.constraints], dtype=bool)
        bounds = ((var.lower, var.upper) for var in program.vars) if self else ()
        self.columns = np.zeros(len(program.vars), dtype=bool)
        self.columns[[i for i, pair in enumerate(bounds) if any(map(self.is_in, pair))]] = True
        entries = [
            (j, program.position[id(var)])
            for j in np.flatnonzero(self.rows).tolist()
            for var in identify_variables(program.bodies[j], include_fixed=False)
        ]
        self.pattern = np.reshape(entries, (-1, 2)).T.astype(int)
        """The variables of those rows, even where a coefficient is zero for now."""

    def __bool__(self) -> bool:
        return bool(self._ids)

    def is_in(self, expression: Any) -> bool:
        return bool(self) and expression is not None and self._holds(expression)

    def in_rows(self) -> NDArray:
        """The variables that stand in those rows."""
        return np.bincount(self.pattern[1], minlength=len(self.columns)) > 0

    def left_out(self, linear: LinearProgram) -> LinearProgram:
        """The relaxation that holds whatever the parameters' values."""
        return replace(
            linear,
            row_lower=np.where(self.rows, -np.inf, linear.row_lower),
            row_upper=np.where(self.rows, np.inf, linear.row_upper),
            lower=np.where(self.columns, -np.inf, linear.lower),
            upper=np.where(self.columns, np.inf, linear.upper),
        )


class _Holds(Walk):
    """Whether an expression holds one of some parameters."""

    def __init__(self, ids: set[int]) -> None:
        super().__init__()
        self._ids = ids

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if id(node) in self._ids:
            return False, True
        return super().beforeChild(parent, node, position)

    def constant(self, value: float) -> bool:
        return False

    def variable(self, var: Any) -> bool:
        return False

    def operation(self, node: Any, args: Sequence[bool]) -> bool:
        return any(args)
