"""Parts of a program, and what HiGHS or SCIP can prove about one."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.clock import give_up_when
from setpoint.formulations.linear import LinearProgram
from setpoint.solvers.exact.highs import TOLERANCES
from setpoint.solvers.exact.linear import UNBOUNDED, solve_linear
from setpoint.solvers.exact.scip.drive import optimize
from setpoint.solvers.exact.scip.model import ScipModel
from setpoint.solvers.exact.scip.translate import Inexpressible
from setpoint.solvers.run import Run

SCIP_LIMITS = {"limits/gap": 1e-6, "limits/absgap": 1e-7, "limits/totalnodes": 100}
NO_ROWS = np.empty(0, dtype=int)


class Level(IntEnum):
    """How much of the model a proof uses. A lower level is a relaxation, and much faster."""

    CONTINUOUS = 0
    INTEGER = 1
    NONLINEAR = 2


@dataclass(frozen=True)
class System:
    """The rows in `kept`, within these limits. A linear row's limits are net of its constant."""

    kept: NDArray
    row_lower: NDArray
    row_upper: NDArray
    lower: NDArray
    upper: NDArray
    level: Level = Level.CONTINUOUS

    def only(self, mask: NDArray) -> System:
        return replace(self, kept=self.kept & mask)

    def without(self, rows: NDArray) -> System:
        kept = self.kept.copy()
        kept[rows] = False
        return replace(self, kept=kept)

    def eased(self, row: int, below: float, above: float) -> System:
        """With one row's limits moved outwards."""
        low, high = self.row_lower.copy(), self.row_upper.copy()
        low[row] -= below
        high[row] += above
        return replace(self, row_lower=low, row_upper=high)


@dataclass(frozen=True)
class Slack:
    """The least easing that makes a system feasible: infinite if none does."""

    proven: float = 0.0
    """It is at least this."""
    exact: bool = False
    x: NDArray | None = None
    """A point that needs about so much."""


class Prover:
    """Asks about systems, giving each question a share of the run's remaining time."""

    def __init__(self, run: Run) -> None:
        self.run, self.program = run, run.program
        program, linear = run.program, run.program.linear
        self.whole = System(
            np.ones(len(program.constraints), dtype=bool),
            np.where(program.row_is_linear, linear.row_lower, program.row_lower),
            np.where(program.row_is_linear, linear.row_upper, program.row_upper),
            program.lower,
            program.upper,
        )
        self.share = 1.0
        self.levels = [Level.CONTINUOUS]
        self.levels += [Level.INTEGER] * bool(program.integer.any())
        self.levels += [Level.NONLINEAR] * (not program.row_is_linear.all())

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """Which variables each row holds."""
        rows, columns = self.program.pattern
        shape = self.program.linear.matrix.shape
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)

    def columns(self, rows: NDArray) -> NDArray:
        return np.unique(self.pattern[rows].indices)

    def refutes(self, system: System) -> bool:
        """Whether the system is proven infeasible at its level."""
        return math.isinf(self.slack(system).proven)

    def cheapest_proof(self, system: System) -> System | None:
        """The system at the lowest level that refutes it, if any does."""
        return next(filter(self.refutes, (replace(system, level=k) for k in self.levels)), None)

    def slack(self, system: System, rows: NDArray = NO_ROWS, prices: Any = None) -> Slack:
        """Ease `rows` by one amount, or with `prices` each by its own, at the least total price."""
        if self.run.stop_reason():
            return Slack()
        with self.run.stage(self.share * self.run.remaining()), give_up_when(lambda: False):
            curved = (system.kept & ~self.program.row_is_linear).any()
            ask = self._ask_scip if curved and system.level == Level.NONLINEAR else self._ask_highs
            if prices is None:
                return ask(system, rows, np.zeros(len(rows), dtype=int), np.ones(1))
            return ask(system, rows, np.arange(len(rows)), prices)

    def _ask_highs(self, system: System, rows: NDArray, slacks: NDArray, prices: NDArray) -> Slack:
        program, count = self.program, len(prices)
        hard = np.flatnonzero(system.without(rows).kept & program.row_is_linear)
        rows, slacks = rows[program.row_is_linear[rows]], slacks[program.row_is_linear[rows]]
        matrix = program.linear.matrix[np.concatenate([hard, rows, rows])]
        used, n = np.unique(matrix.indices), len(rows)
        entries = np.repeat([1.0, -1.0], n), (len(hard) + np.arange(2 * n), np.tile(slacks, 2))
        easing = sparse.csr_array(entries, shape=(matrix.shape[0], count))
        integer = program.integer[used] & (system.level > Level.CONTINUOUS)
        low, high, free = system.row_lower, system.row_upper, np.full(n, np.inf)
        linear = LinearProgram(
            cost=np.append(np.zeros(len(used)), prices),
            offset=0.0,
            matrix=sparse.hstack([matrix[:, used], easing]),
            row_lower=np.concatenate([low[hard], low[rows], -free]),
            row_upper=np.concatenate([high[hard], free, high[rows]]),
            lower=np.append(system.lower[used], np.zeros(count)),
            upper=np.append(system.upper[used], np.full(count, np.inf)),
            integer=np.append(integer, np.zeros(count, dtype=bool)),
        )

        solved = solve_linear(linear, self.run, mip_rel_gap=1e-6, **TOLERANCES)
        if solved.status in (Status.kInfeasible, *UNBOUNDED):  # slack is never negative
            return Slack(math.inf, exact=True)
        if solved.status != Status.kOptimal or solved.x is None:
            return Slack(max(0.0, solved.bound))
        x = program.initial.copy()
        x[used] = solved.x[: len(used)]
        return Slack(float(linear.cost @ solved.x), True, x)

    def _ask_scip(self, system: System, rows: NDArray, slacks: NDArray, prices: NDArray) -> Slack:
        built = ScipModel(self.program, system.lower, system.upper)
        model = built.scip
        easing = [model.addVar(obj=price) for price in prices.tolist()]
        units = built.scaling.rows
        unit = float(units[rows].max()) if len(rows) else 1.0
        pairs = zip(rows.tolist(), slacks.tolist(), strict=True)
        slack_of = {j: float(unit / units[j]) * easing[k] for j, k in pairs}
        for j in np.flatnonzero(system.kept).tolist():
            if self.run.stop_reason():
                return Slack()
            with suppress(Inexpressible):  # leaving a row out is a relaxation
                built.add_row(j, system.row_lower[j], system.row_upper[j], slack_of.get(j))
        status = optimize(model, self.run, SCIP_LIMITS)
        if status == "error" or built.is_unsound:
            return Slack()
        if status in ("infeasible", "inforunbd"):
            return Slack(math.inf, exact=True)
        x = built.read(model.getBestSol()) if model.getNSols() else None
        return Slack(max(0.0, unit * model.getDualbound()), status in ("optimal", "gaplimit"), x)
