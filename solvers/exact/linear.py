"""Solving a linear program, with or without integers. This is the one place that sets up HiGHS."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray

from setpoint.formulations.fitness.kernel import cores
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.scaling import Scaling, linear_scaling, without_faint_entries
from setpoint.solvers.run import Run

ZERO = 1e-12
"""HiGHS drops matrix entries up to this size, whatever its settings."""
UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)
CUT_SHORT = (Status.kTimeLimit, Status.kInterrupt)


@dataclass(frozen=True)
class Solved:
    status: Any
    x: NDArray | None = None
    """The best feasible point, if there is one."""
    bound: float = -math.inf
    duals: NDArray = field(default_factory=lambda: np.empty(0))
    """How the cost changes as each row's limit rises."""
    reduced_costs: NDArray = field(default_factory=lambda: np.empty(0))
    nodes: int = 0
    pivots: int = 0
    basis: Any = None


def solve_linear(
    linear: LinearProgram,
    run: Run,
    *,
    seconds: float = math.inf,
    grace: float = 0.0,
    stop: Callable[[], object] | None = None,
    scaling: Scaling | None = None,
    start: Mapping[int, float] | None = None,
    basis: Any = None,
    on_point: Callable[[NDArray], object] | None = None,
    on_bounds: Callable[[float, float], object] | None = None,
    **settings: Any,
) -> Solved:
    """Solve silently, under the run's seed, time limit and Ctrl-C. `settings` are HiGHS's own.

    It takes at most `seconds`, and ends at most `grace` past the run's limit.
    Branch and bound begins at `start`, which gives values by column, and simplex at `basis`.
    `on_bounds` sees the best cost and bound so far, and ends the search by returning True.
    Only HiGHS sees the units of `scaling`, which by default are found from the program.
    """
    stop = stop or run.stop_reason
    s = scaling or linear_scaling(linear)
    linear = without_faint_entries(s.applied_to(linear), ZERO)
    if "mip_abs_gap" in settings:
        settings["mip_abs_gap"] /= s.cost
    mixed, matrix = linear.integer.any(), linear.matrix
    limit = max(0.0, min(seconds, run.remaining(grace)))
    if (highs := _loaded(linear, run, {"time_limit": limit} | settings)) is None:
        return Solved(Status.kModelError)

    def watch(event: Any) -> None:
        best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        enough = on_bounds is not None and on_bounds(best * s.cost, bound * s.cost - s.cost_margin)
        event.interrupt(bool(enough or stop()))

    if mixed:
        highs.cbMipInterrupt.subscribe(watch)
        if on_point:
            highs.cbMipImprovingSolution.subscribe(
                lambda event: on_point(event.data_out.mip_solution * s.columns)
            )
        if start:
            given = np.array([*start], np.int32)
            highs.setSolution(len(given), given, np.array([*start.values()]) / s.columns[given])
    elif matrix.nnz > 100_000:  # smaller ones end sooner than a callback per iteration is worth
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(bool(stop())))
    if basis is not None:
        highs.setBasis(basis)
    _run(highs)

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    bound = -math.inf
    if mixed and status in (Status.kOptimal, *CUT_SHORT):
        bound = info.mip_dual_bound
    elif status == Status.kOptimal:
        bound = info.objective_function_value
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return Solved(
        status,
        np.array(solution.col_value) * s.columns if found and status not in UNBOUNDED else None,
        bound * s.cost - s.cost_margin,
        np.array(solution.row_dual) * s.cost / s.rows,
        np.array(solution.col_dual) * s.cost / s.columns,
        nodes=max(info.mip_node_count, 0),
        pivots=max(info.simplex_iteration_count, 0),
        basis=highs.getBasis() if status == Status.kOptimal and not mixed else None,
    )


class HeldIntegers:
    """A linear program that is solved many times, with its integers held at other values.

    Each solve starts from the basis of the last.
    """

    def __init__(self, linear: LinearProgram, run: Run, scaling: Scaling) -> None:
        self._run, self._units = run, scaling.columns
        self._held = np.flatnonzero(linear.integer).astype(np.int32)
        scaled = without_faint_entries(scaling.applied_to(linear), ZERO)
        self._highs = _loaded(replace(scaled, integer=np.zeros_like(linear.integer)), run, {})

    def __call__(self, x: NDArray, cost: NDArray | None = None) -> Solved:
        """With the integers of `x`. A `cost` replaces the program's, from now on."""
        if (highs := self._highs) is None:
            return Solved(Status.kModelError)
        values = (x / self._units)[self._held]
        highs.changeColsBounds(len(values), self._held, values, values)
        if cost is not None:
            scaled = cost * self._units / (np.abs(cost * self._units).max() or 1.0) * 1e3
            highs.changeColsCost(len(x), np.arange(len(x), dtype=np.int32), scaled)
        highs.setOptionValue("time_limit", highs.getRunTime() + self._run.remaining())
        _run(highs)
        status, pivots = highs.getModelStatus(), max(highs.getInfo().simplex_iteration_count, 0)
        if status != Status.kOptimal:
            return Solved(status, pivots=pivots)
        return Solved(status, np.array(highs.getSolution().col_value) * self._units, pivots=pivots)


def _loaded(linear: LinearProgram, run: Run, settings: Mapping[str, Any]) -> highspy.Highs | None:
    """HiGHS with a program that has been scaled, or None if it is refused."""
    defaults = {
        "output_flag": False,
        "random_seed": run.seed % 2**31,
        "small_matrix_value": ZERO,
        "threads": _threads(),
    }
    highs = highspy.Highs()
    for key, value in {**defaults, **settings}.items():
        highs.setOptionValue(key, value)
    matrix = linear.matrix.tocsr()
    accepted = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(
            linear.offset,
            linear.cost,
            linear.lower,
            linear.upper,
            linear.row_lower,
            linear.row_upper,
        ),
        *(matrix.indptr, matrix.indices, matrix.data, linear.integer.astype(np.int32)),
    )
    return None if accepted == highspy.HighsStatus.kError else highs


def _threads() -> int:
    """With the whole machine, 0 lets HiGHS choose: half its threads, or from 1.16 on its cores."""
    present = os.cpu_count() or 1
    return 0 if cores() >= present else min(cores(), max(1, present // 2))


def _run(highs: highspy.Highs) -> None:
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highs.setOptionValue("threads", 0)  # this thread has used HiGHS with another number
        highs.run()
