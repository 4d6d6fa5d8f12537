"""HiGHS, for linear and mixed-integer linear models."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray

from setpoint.formulations.exclusions import completed, find_exclusions, left_out, partners
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature
from setpoint.formulations.scaling import Scaling
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.exact.linear import CUT_SHORT, UNBOUNDED, Solved, solve_linear
from setpoint.solvers.exact.ties import BROKEN, DUALS, preferred
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import Run

TOLERANCES: dict[str, Any] = {"mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
"""HiGHS's default for the second is the audit's own tolerance, which leaves no margin."""


LAZY_ROUNDS = 3
"""Solves that leave out binaries, before all are brought in."""


def solve(run: Run, options: Options) -> Outcome:
    program, linear = run.program, run.program.linear
    if not program.vars:
        return _solve_constant(run)
    if _closes_without_exclusions(run):
        return Outcome("gap")
    scaling = program.scaling
    solved = _search(run, linear, scaling, lambda x: offer_repaired(run, program.tidy(x)))
    if solved.status == Status.kOptimal and abs(solved.bound) < 1e4 * scaling.cost_margin:
        scaling = replace(scaling, cost=1.0)  # the unit of cost was too coarse for this optimum
        solved = _search(run, linear, scaling, lambda x: offer_repaired(run, program.tidy(x)))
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


def _search(
    run: Run, linear: LinearProgram, scaling: Scaling, on_point: Callable[[NDArray], object]
) -> Solved:
    """Solve the program or a relaxation of it, from the best point, and prove its bound."""

    def take_bound(cost: float, bound: float) -> None:
        if math.isfinite(bound) and bound - run.bound > 1e-5 * abs(bound):
            run.prove(bound)

    start = run.start if run.best is None else run.best
    solved = solve_linear(
        linear,
        run,
        scaling=scaling,
        start=None if start is None or not linear.integer.any() else dict(enumerate(start)),
        on_point=on_point,
        on_bounds=take_bound,
        mip_rel_gap=run.gap,
        **TOLERANCES,
    )
    run.evaluations += max(1, solved.nodes)
    run.prove(solved.bound)
    return solved


def _closes_without_exclusions(run: Run) -> bool:
    """Leave out the binaries that only forbid two things at once, unless they prove to matter."""
    program, linear = run.program, run.program.linear
    lazy = find_exclusions(linear)
    if 2 * lazy.sum() <= linear.integer.sum():  # the others are the hard part
        return False
    weights = program.preference if program.preference.any() else partners(linear, lazy) * 1.0

    def offer(x: NDArray) -> NDArray:
        x, stuck = completed(linear, lazy, x)
        if not stuck.any():
            offer_repaired(run, program.tidy(x))
        return stuck

    for _ in range(LAZY_ROUNDS):
        relaxed = left_out(linear, lazy)
        solved = _search(run, relaxed, program.scaling, offer)
        if solved.status != Status.kOptimal or solved.x is None or run.stop_reason():
            break
        # Where doing both costs nothing, the optimum that does least of it needs no binary.
        if mixed := relaxed.integer.any():
            relaxed = relaxed.holding(relaxed.integer, solved.x.round())
            if (solved := solve_linear(relaxed, run)).status != Status.kOptimal:
                break
        stuck = offer(preferred(run, relaxed, solved, weights))
        if not stuck.any():
            run.details |= {BROKEN: not mixed, DUALS: (solved.bound, solved.duals)}
            break
        lazy &= ~stuck
    return run.gap_is_closed()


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
