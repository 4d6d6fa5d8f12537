"""HiGHS, for linear and mixed-integer linear models."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from highspy import HighsModelStatus as Status

from setpoint.formulations.problem import Feature
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.exact.linear import CUT_SHORT, UNBOUNDED, solve_linear
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import Run

TOLERANCES: dict[str, Any] = {"mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
"""HiGHS's default for the second is the audit's own tolerance, which leaves no margin."""


def solve(run: Run, options: Options) -> Outcome:
    program, linear = run.program, run.program.linear
    if not program.vars:
        return _solve_constant(run)

    def take_bound(cost: float, bound: float) -> None:
        if math.isfinite(bound) and bound - run.bound > 1e-5 * abs(bound):
            run.prove(bound)

    start = run.start if run.best is None else run.best
    solved = solve_linear(
        linear,
        run,
        scaling=program.scaling,
        start=None if start is None else dict(enumerate(start)),
        on_point=lambda x: offer_repaired(run, program.tidy(x)),
        on_bounds=take_bound,
        mip_rel_gap=run.gap,
        **TOLERANCES,
    )
    run.evaluations = max(1, solved.nodes)
    run.prove(solved.bound)
    if solved.status in UNBOUNDED:
        # With an unbounded direction, the problem is unbounded exactly if it has a feasible point.
        solved = solve_linear(replace(linear, cost=np.zeros_like(linear.cost)), run)
        if solved.x is not None:
            offer_repaired(run, program.tidy(solved.x))
            return Outcome("unboundedness", "unbounded")
    elif solved.x is not None:
        priced = solved.status == Status.kOptimal and not program.integer.any()
        multipliers = program.multipliers(solved.duals, solved.reduced_costs) if priced else None
        offer_repaired(run, program.tidy(solved.x), multipliers)
    if solved.status == Status.kInfeasible:
        return Outcome("infeasibility", "infeasible")
    if solved.status == Status.kOptimal:
        return Outcome("gap" if run.gap_is_closed() else "numerical limit")
    if solved.status in CUT_SHORT:
        return Outcome(run.stop_reason() or "time limit")
    return Outcome("solver failure", message=f"HiGHS ended with the status {solved.status.name}.")


def _solve_constant(run: Run) -> Outcome:
    if not run.offer(np.empty(0)):
        return Outcome("infeasibility", "infeasible")
    run.prove(run.cost)
    return Outcome("gap")


SOLVER = Solver(
    "highs",
    "HiGHS, for linear and mixed-integer linear models (proves a bound)",
    solve,
    frozenset({Feature.INTEGER}),
    apart_from=0,
)
