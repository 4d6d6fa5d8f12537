"""Relax the choice of mode, round it on HiGHS, then optimise the switching times."""

import math

import numpy as np
from pydantic import Field

from setpoint.formulations.problem import Feature
from setpoint.formulations.switched.relaxation import relax
from setpoint.formulations.switched.time_scaling import fixed_cuts
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.gradient.local import ipopt
from setpoint.solvers.switched.integral_rounding import round_shares
from setpoint.solvers.switched.subproblems import Subproblems, on_subproblems, only_switched

MOST_STEPS = 64  # of Runge-Kutta, in one interval
RETRIES = 5  # random durations, if the rounded ones lead to no feasible plan


class RoundingOptions(Options):
    intervals: int = Field(96, ge=1, le=2000, description="Of the grid that is rounded on.")
    nodes: int = Field(50, ge=1, le=10**9, description="Of HiGHS's search for the best rounding.")


def relax_and_round(subproblems: Subproblems, options: RoundingOptions) -> Outcome:
    run, rules, lower_level = subproblems.run, subproblems.rules, subproblems.lower_level
    cuts = len(fixed_cuts(lower_level.equations, rules.horizon[1], lower_level.level + 1))
    steps = min(math.ceil(cuts / options.intervals), MOST_STEPS)
    relaxed = relax(lower_level.equations, rules, options.intervals, steps)
    with run.stage(run.remaining() / 2):
        solver = ipopt(relaxed.program, settings={"max_iter": 300})
        end = solver(relaxed.program, relaxed.start, lambda _: run.stop_reason())
    horizon, shares, cost = relaxed.read(end.x)
    run.details["relaxed_objective"] = cost if end.ending == "convergence" else None
    if not (horizon > 0 and np.isfinite(shares).all()):
        return Outcome("rounding", message=f"The relaxed problem failed: {end.ending}.")

    with run.stage(run.remaining() * 0.8):
        plan = round_shares(shares, horizon, rules, run, options.nodes)
    if plan is None or not rules.allows(plan.modes):
        advice = (
            "No rounding was found that keeps the switching rules. Try other intervals, or auto."
        )
        return Outcome("rounding", message=advice)
    rounded = lower_level.audit(plan)
    run.details["rounded_objective"] = rounded.objective if rounded.feasible else None
    run.offer(plan.point(rules.arcs))
    if not any(trial.feasible for trial in subproblems.solve([plan])):
        subproblems.solve([plan.modes], attempts=RETRIES)
    return Outcome("rounding")


SOLVER = Solver(
    "rounding",
    "Relaxation, combinatorial rounding and switching-time polish, for switched systems",
    on_subproblems(relax_and_round),
    frozenset({Feature.SWITCHED}),
    RoundingOptions,
    only_switched,
)
