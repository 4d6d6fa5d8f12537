"""Solving one linear model with HiGHS, within the limits of a search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Linear

UNBOUNDED = (Status.kUnbounded, Status.kUnboundedOrInfeasible)


@dataclass(frozen=True)
class Solved:
    status: Any
    x: Array | None
    bound: float
    duals: Array


def solve_linear(
    linear: Linear,
    stop: Callable[[], object],
    *,
    seconds: float,
    scale: float = 1.0,
    start: dict[int, float] | None = None,
    on_point: Callable[[Array], None] | None = None,
    on_bounds: Callable[[float, float], bool] | None = None,
    **settings: Any,
) -> Solved:
    """`on_bounds` sees branch and bound's best cost and bound, and ends it by returning True.

    Only HiGHS sees the cost multiplied by `scale`.
    """
    cost, offset = scale * linear.cost, scale * linear.offset
    if "mip_abs_gap" in settings:
        settings["mip_abs_gap"] *= scale
    highs = highspy.Highs()
    defaults = {"output_flag": False, "time_limit": max(seconds, 0.0), "small_matrix_value": 1e-12}
    for key, value in (defaults | settings).items():
        highs.setOptionValue(key, value)
    matrix, mixed = linear.matrix, linear.integer.any()
    accepted = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), offset),
        *(cost, linear.lower, linear.upper, linear.row_lower, linear.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, linear.integer.astype(np.int32)),
    )
    if accepted == highspy.HighsStatus.kError:
        return Solved(Status.kModelError, None, -np.inf, np.empty(0))

    def watch(event: Any) -> None:
        best, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        enough = on_bounds is not None and on_bounds(best / scale, bound / scale)
        event.interrupt(bool(enough or stop()))

    if mixed:
        highs.cbMipInterrupt.subscribe(watch)
        if on_point:
            highs.cbMipImprovingSolution.subscribe(
                lambda event: on_point(np.array(event.data_out.mip_solution))
            )
        if start:
            highs.setSolution(len(start), np.array([*start], np.int32), np.array([*start.values()]))
    elif matrix.nnz > 100_000:  # smaller ones end sooner than a callback per iteration is worth
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(bool(stop())))
    highs.run()

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    bound = -np.inf
    if mixed and status in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
        bound = info.mip_dual_bound
    elif status == Status.kOptimal:
        bound = info.objective_function_value
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(solution.col_value) if found and status not in UNBOUNDED else None
    return Solved(status, x, bound / scale, np.array(solution.row_dual) / scale)
