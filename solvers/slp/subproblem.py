"""The linear program of one iteration (eq. 1.3.8 and 3.1.6), warm-started in HiGHS."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from setpoint.solvers.run import Run
from setpoint.solvers.slp.forms import Form, Iterate, Slopes

SETTINGS = {
    "output_flag": False,
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights take longer than a warm solve
}
FRICTION = 1e-8
"""The price of moving, against the steepest slope. Without it, idle variables go to a corner."""


class Step(NamedTuple):
    change: NDArray
    prices: NDArray
    """How the cost changes as each row's limit rises."""
    excess: float
    """The summed violation of the linearised rows."""


class Subproblem:
    """Its columns are each free variable's rise and fall, then a slack for each limit of a row.

    Steps are measured in trust radii, so HiGHS's tolerances shrink along with the region.
    """

    def __init__(self, form: Form, scale: NDArray, run: Run) -> None:
        self._form, self._run = form, run
        self._free = np.flatnonzero(form.lower < form.upper)
        self._scale = scale[self._free]
        self._rows = np.flatnonzero(np.isfinite(form.row_lower) | np.isfinite(form.row_upper))
        self._lifts, self._drops = (
            np.flatnonzero(np.isfinite(limit[self._rows]))
            for limit in (form.row_lower, form.row_upper)
        )
        self._highs = highspy.Highs()
        for key, value in SETTINGS.items():
            self._highs.setOptionValue(key, value)
        self._highs.cbSimplexInterrupt.subscribe(lambda e: e.interrupt(bool(run.stop_reason())))
        self._basis: Any = None
        self.pivots = 0

    def pose(self, here: Iterate, slopes: Slopes, radius: float, shares: NDArray) -> None:
        """Linearise at `here`. A variable may move by its share of the radius, times its scale."""
        form, free, scale = self._form, self._free, self._scale
        self._unit = unit = min(radius, 1.0)
        room = np.array([form.upper - here.x, here.x - form.lower])[:, free] / scale
        self._room = room.clip(0.0, radius * shares[free]).ravel() / unit
        self._limits = [
            (r - here.rows)[self._rows] / unit for r in (form.row_lower, form.row_upper)
        ]
        self._slope = slopes.gradient[free] * scale

        jacobian = slopes.jacobian[:, free][self._rows]
        values = jacobian.data * scale.repeat(np.diff(jacobian.indptr))
        slacks = np.append(np.ones(len(self._lifts)), -np.ones(len(self._drops)))
        counts = [np.diff(jacobian.indptr)] * 2 + [np.ones(len(slacks), dtype=int)]
        self._matrix = (
            np.concatenate([[0], *counts]).cumsum(),
            np.concatenate([jacobian.indices, jacobian.indices, self._lifts, self._drops]),
            np.concatenate([values, -values, slacks]),
        )

    def cheapest(self, penalty: float | None) -> Step | None:
        """The step of least cost, with violation at a price. Without one, the rows must hold."""
        weight = max(np.abs(self._slope).max(initial=0.0), 1e-6 * (penalty or 0.0)) or 1.0
        moves = np.append(self._slope, -self._slope) / weight + FRICTION
        step = self._solve(moves, penalty and penalty / weight)
        return step and step._replace(prices=step.prices * weight)

    def most_feasible(self) -> Step | None:
        """A step of least violation, whatever its cost."""
        return self._solve(np.zeros(len(self._room)), 1.0)

    def shortest(self) -> Step | None:
        """The shortest step with which the rows hold."""
        return self._solve(np.ones(len(self._room)), None)

    def _solve(self, moves: NDArray, penalty: float | None) -> Step | None:
        highs, slacks = self._highs, np.ones(len(self._lifts) + len(self._drops))
        cost = np.append(moves, slacks * (penalty or 0.0))
        upper = np.append(self._room, slacks * (np.inf if penalty else 0.0))
        passed = highs.passModel(
            *(len(cost), len(self._rows), len(self._matrix[2])),
            *(highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0),
            *(cost, np.zeros_like(cost), upper, *self._limits, *self._matrix),
            np.zeros(len(cost), dtype=np.int32),  # no integers
        )
        self._run.evaluations += 1
        if passed == highspy.HighsStatus.kError or not self._optimise():
            return None

        solution = highs.getSolution()
        columns = np.array(solution.col_value) * self._unit
        rise, fall = columns[: len(moves)].reshape(2, -1)
        change, prices = np.zeros_like(self._form.lower), np.zeros_like(self._form.row_lower)
        change[self._free], prices[self._rows] = (rise - fall) * self._scale, solution.row_dual
        return Step(change, prices, float(columns[len(moves) :].sum()))

    def _optimise(self) -> bool:
        """Solve from the last basis, and afresh if that fails: new slopes can make it singular."""
        highs, basis = self._highs, self._basis
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        self.pivots += max(highs.getInfo().simplex_iteration_count, 0)
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        self._basis = highs.getBasis() if solved else None
        if solved or basis is None:
            return solved
        highs.clearSolver()
        return self._optimise()
