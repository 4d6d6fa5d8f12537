"""The linear program of one iteration (eq. 1.3.8 and 3.1.6), warm-started in HiGHS."""

from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.scaling import Scaling
from setpoint.solvers.exact.linear import Solved, solve_linear
from setpoint.solvers.gradient.slp.forms import Form, Iterate, Slopes
from setpoint.solvers.run import Run

SETTINGS: dict[str, Any] = {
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
        self._matrix = sparse.csc_array(
            (
                np.concatenate([values, -values, slacks]),
                np.concatenate([jacobian.indices, jacobian.indices, self._lifts, self._drops]),
                np.concatenate([[0], *counts]).cumsum(),
            ),
            shape=(len(self._rows), 2 * len(free) + len(slacks)),
        ).tocsr()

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
        slacks = np.ones(len(self._lifts) + len(self._drops))
        cost = np.append(moves, slacks * (penalty or 0.0))
        box = np.zeros_like(cost), np.append(self._room, slacks * (np.inf if penalty else 0.0))
        (low, high), no_integers = self._limits, np.zeros(len(cost), dtype=bool)
        self._run.evaluations += 1
        solved = self._optimise(
            LinearProgram(cost, 0.0, self._matrix, low, high, *box, no_integers)
        )
        if solved.status != Status.kOptimal or solved.x is None:
            return None

        columns = solved.x * self._unit
        rise, fall = columns[: len(moves)].reshape(2, -1)
        change, prices = np.zeros_like(self._form.lower), np.zeros_like(self._form.row_lower)
        change[self._free], prices[self._rows] = (rise - fall) * self._scale, solved.duals
        return Step(change, prices, float(columns[len(moves) :].sum()))

    def _optimise(self, linear: LinearProgram) -> Solved:
        """Solve from the last basis, and afresh if that fails: new slopes can make it singular."""
        warm = self._basis is not None
        solved = solve_linear(
            linear, self._run, scaling=Scaling.none(linear), basis=self._basis, **SETTINGS
        )
        self.pivots += solved.pivots
        self._basis = solved.basis
        return self._optimise(linear) if warm and solved.basis is None else solved
