"""The earlier time scaling, as compared in Table IV of Woon, Rehbock and Loxton (2012).

The modes run in a fixed cycle over all the arcs. Only the durations are optimised, and arcs that
shrink to nothing drop out. There is no search over sequences.
"""

import numpy as np
from pydantic import Field

from setpoint.formulations import InputError
from setpoint.formulations.problem import Feature
from setpoint.formulations.switched.plan import Plan, without_repeats
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.switched.subproblems import Subproblems, on_subproblems, only_switched


class CyclicOptions(Options):
    starts: int = Field(10, ge=1, le=100_000, description="Random choices of durations.")


def solve_cycle(subproblems: Subproblems, options: CyclicOptions) -> Outcome:
    rules, run = subproblems.rules, subproblems.run
    modes = without_repeats((np.argmax(rules.may_begin) + np.arange(rules.arcs)) % len(rules.names))
    if not rules.allows(modes):
        raise InputError(
            f"The cycle {[mode + 1 for mode in modes]} breaks the dwell times or transitions. "
            "Change the switches, or use auto."
        )
    totals = run.rng.uniform(*rules.horizon, size=(options.starts, 1))
    starts = run.rng.dirichlet(np.ones(len(modes)), options.starts) * totals
    trials = subproblems.solve(Plan(modes, durations) for durations in starts)
    run.details["local_minima"] = [trial.cost if trial.feasible else None for trial in trials]
    return Outcome("starts")


SOLVER = Solver(
    "cyclic",
    "A fixed cycle of modes with free durations, for switched systems (local)",
    on_subproblems(solve_cycle),
    frozenset({Feature.SWITCHED}),
    CyclicOptions,
    only_switched,
)
