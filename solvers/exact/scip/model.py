"""A program, or a part of one, as a SCIP model in units of ordinary size."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations import clock
from setpoint.formulations.program import Program
from setpoint.formulations.scaling import Scaling
from setpoint.solvers.exact.scip.forms import Form, Part
from setpoint.solvers.exact.scip.translate import ScipTranslator, finite


class ScipModel(ScipTranslator):
    """A variable is added when it is first used. `lower` and `upper` are the variables' bounds."""

    def __init__(
        self, program: Program, lower: NDArray, upper: NDArray, scaling: Scaling | None = None
    ) -> None:
        super().__init__()
        self.program, self.scaling = program, scaling or program.scaling
        self._lower, self._upper = lower / self.scaling.columns, upper / self.scaling.columns
        self._ranges = self._lower, self._upper
        self._columns: dict[int, Form] = {}

    def assume(self, lower: NDArray, upper: NDArray) -> None:
        """Tighter bounds that the rows to be added imply. They can rule out a pole."""
        self._ranges = lower / self.scaling.columns, upper / self.scaling.columns

    def _column(self, i: int) -> Form:
        if i not in self._columns:
            kind = "I" if self.program.integer[i] else "C"
            var = self.scip.addVar(f"x{i}", kind, finite(self._lower[i]), finite(self._upper[i]))
            low, high = (float(side[i]) for side in self._ranges)
            part = Part(var, low, high, is_variable=True)
            self._columns[i] = Form.of(part, float(self.scaling.columns[i]))
        return self._columns[i]

    def variable(self, var: Any) -> Form:
        if var.fixed:
            return Form(float(var.value))
        return self._column(self.program.position[id(var)])

    def add_row(self, j: int, low: float, high: float, slack: Any = None) -> None:
        """Hold row `j` between limits, which a `slack` in the row's scaled unit widens.

        The limits of a linear row are as in `program.linear`: net of the row's constant.
        """
        clock.look()
        if self.program.row_is_linear[j]:
            matrix = self.program.linear.matrix
            entries = slice(*matrix.indptr[j : j + 2])
            body = self._weighted(matrix.indices[entries], matrix.data[entries])
        else:
            body = self(self.program.bodies[j])
        unit = float(self.scaling.rows[j])
        self.hold(body.times(1 / unit), low / unit, high / unit, slack)

    def minimise_cost(self) -> None:
        """SCIP's objective becomes the program's cost, in its scaled unit."""
        program, unit = self.program, self.scaling.cost
        if program.cost_is_linear:
            used = np.flatnonzero(program.linear.cost)
            cost = self._weighted(used, program.linear.cost[used]).plus(program.linear.offset)
            self.scip.setObjective(self.written(cost.times(1 / unit)))
            return
        ceiling = self.helper(program.objective.expr, program.sense * unit)
        cost = self(program.objective.expr).times(program.sense / unit)
        self.hold(cost.plus(ceiling, -1.0), -math.inf, 0.0)
        self.scip.setObjective(self.written(ceiling))

    def values_at(self, x: NDArray) -> list[tuple[Any, float]]:
        """SCIP's variables with their values at a point, or none if some value is unknown."""
        point, z = self.program.point(x), x / self.scaling.columns
        values = [(form.terms[0][1].value, z[i]) for i, form in self._columns.items()]
        for var, meaning, unit in self.helpers:
            values.append((var, math.nan if meaning is None else point(meaning) / unit))
        return values if all(math.isfinite(value) for _, value in values) else []

    def read(self, solution: Any) -> NDArray:
        """A solution as a point of the program."""
        x = self.program.initial.copy()
        for i, form in self._columns.items():
            unit, part = form.terms[0]
            x[i] = unit * self.scip.getSolVal(solution, part.value)
        return self.program.tidy(x)

    def _weighted(self, columns: NDArray, weights: NDArray) -> Form:
        pairs = zip(columns.tolist(), weights.tolist(), strict=True)
        return Form.sum(self._column(i).times(weight) for i, weight in pairs)
