"""Solving a linear program, with or without integers. This is the one place that sets up HiGHS."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
    defaults = {
        "output_flag": False,
        "time_limit": max(0.0, min(seconds, run.remaining(grace))),
        "random_seed": run.seed % 2**31,
        "small_matrix_value": ZERO,
        "threads": cores() if cores() < (os.cpu_count() or 1) // 2 else 0,  # 0 takes half of all
    }
    highs = highspy.Highs()
    for key, value in (defaults | settings).items():
        highs.setOptionValue(key, value)
    matrix, mixed = linear.matrix.tocsr(), linear.integer.any()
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
    if accepted == highspy.HighsStatus.kError:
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
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highs.setOptionValue("threads", 0)  # this thread has used HiGHS with another number
        highs.run()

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
