"""HiGHS, for linear and mixed-integer linear models."""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.magnitudes import cost_scale, lost_coefficient
from setpoint.solvers.run import Run

ZERO = 1e-12
"""HiGHS drops matrix entries up to this size, whatever its settings."""


def load_highs(linear: LinearProgram, run: Run) -> Any:
    """A silent `highspy.Highs` of the program, which obeys the run's limits, seed and Ctrl-C."""
    highs = highspy.Highs()
    settings = {
        "output_flag": False,
        "time_limit": run.remaining(),
        "mip_rel_gap": run.gap,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-7,  # the default is the audit's own, which leaves no margin
        "random_seed": run.seed % 2**31,
    }
    if np.any(np.abs(linear.matrix.data) <= 1e-9):  # by default HiGHS takes these for 0
        settings["small_matrix_value"] = ZERO
    for key, value in settings.items():
        highs.setOptionValue(key, value)

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = linear.matrix.shape
    model.col_cost_, model.offset_ = linear.cost, linear.offset
    model.col_lower_, model.col_upper_ = linear.lower, linear.upper
    model.row_lower_, model.row_upper_ = linear.row_lower, linear.row_upper
    matrix, target = linear.matrix.tocsc(), model.a_matrix_
    target.start_, target.index_, target.value_ = matrix.indptr, matrix.indices, matrix.data
    if linear.integer.any():
        model.integrality_ = [highspy.HighsVarType(int(whole)) for whole in linear.integer]
    highs.passModel(model)

    def check(event: Any) -> None:
        event.interrupt(run.stop_reason() is not None)

    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(check)
    return highs


def solve(run: Run, options: Options) -> Outcome:
    program = run.program
    if not program.vars:
        return _solve_constant(run)
    linear = program.linear
    scale = cost_scale(linear.cost, linear.lower, linear.upper)
    highs = load_highs(replace(linear, cost=scale * linear.cost, offset=scale * linear.offset), run)
    mixed = program.integer.any()
    if mixed:
        _follow_search(highs, run, scale)
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    run.evaluations = max(1, info.mip_node_count)
    if status == Status.kInfeasible:
        return Outcome("infeasibility", "infeasible")
    if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
        return _unbounded_or_infeasible(run)

    solution = highs.getSolution()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        priced = status == Status.kOptimal and not mixed
        duals = (np.divide(dual, scale) for dual in (solution.row_dual, solution.col_dual))
        multipliers = program.multipliers(*duals) if priced else None
        run.offer(program.tidy(np.array(solution.col_value)), multipliers)
    if mixed and status in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt):
        run.prove(info.mip_dual_bound / scale)
    elif status == Status.kOptimal:
        run.prove(info.objective_function_value / scale)
    return Outcome("gap") if status == Status.kOptimal else _cut_short(highs, run)


def _follow_search(highs: Any, run: Run, scale: float) -> None:
    """Give branch and bound the start, and take its points and bounds as they come."""

    def take_point(event: Any) -> None:
        run.offer(run.program.tidy(np.array(event.data_out.mip_solution)))

    def take_bound(event: Any) -> None:
        bound = event.data_out.mip_dual_bound / scale
        if math.isfinite(bound) and bound - run.bound > 1e-5 * abs(bound):
            run.prove(bound)

    highs.cbMipImprovingSolution.subscribe(take_point)
    highs.cbMipInterrupt.subscribe(take_bound)
    if (start := run.start if run.best is None else run.best) is not None:
        solution = highspy.HighsSolution()
        solution.col_value = start
        highs.setSolution(solution)


def _unbounded_or_infeasible(run: Run) -> Outcome:
    """With an unbounded direction, the problem is unbounded exactly if it has a feasible point."""
    linear = run.program.linear
    highs = load_highs(replace(linear, cost=np.zeros_like(linear.cost)), run)
    highs.run()
    if highs.getModelStatus() == Status.kOptimal:
        return Outcome("unboundedness", "unbounded")
    if highs.getModelStatus() == Status.kInfeasible:
        return Outcome("infeasibility", "infeasible")
    return _cut_short(highs, run)


def _cut_short(highs: Any, run: Run) -> Outcome:
    status = highs.getModelStatus()
    if status in (Status.kTimeLimit, Status.kInterrupt):
        return Outcome(run.stop_reason() or "time limit")
    return Outcome("solver failure", message=f"HiGHS says: {highs.modelStatusToString(status)}.")


def _solve_constant(run: Run) -> Outcome:
    if not run.offer(np.empty(0)):
        return Outcome("infeasibility", "infeasible")
    run.prove(run.cost)
    return Outcome("gap")


def objection(program: Program) -> str | None:
    return lost_coefficient(program, ZERO)


SOLVER = Solver(
    "highs",
    "HiGHS, for linear and mixed-integer linear models (proves a bound)",
    solve,
    frozenset({Feature.INTEGER}),
    objection=objection,
)
