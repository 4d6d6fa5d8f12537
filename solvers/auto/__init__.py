"""The default solver: a race of the routes that suit the model. See docs/solvers/auto.md."""

import math

from setpoint.formulations.problem import Feature
from setpoint.solvers.auto.race import Race
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.run import Run

DEFAULT_SECONDS = 60.0
"""The time limit when none is given: some gaps take days to close."""


def solve(run: Run, options: Options) -> Outcome:
    by_default = math.isinf(run.deadline)
    if by_default:
        run.deadline = run.began + DEFAULT_SECONDS
    if Feature.SWITCHED in run.snapshot.features:
        from setpoint.solvers.switched import portfolio

        run.details |= {"route": "switched", "chosen_because": "the model has switched dynamics"}
        outcome = portfolio.solve(run)
    else:
        outcome = Race(run).finish()
    if by_default and outcome.stopped_by == "time limit":
        note = f"No time limit was given, so auto stopped at its default of {DEFAULT_SECONDS:g} s."
        return Outcome("time limit", message=f"{outcome.message} {note}".strip())
    return outcome


SOLVER = Solver(
    "auto",
    f"The best certified route for the model (stops after {DEFAULT_SECONDS:g} s by default)",
    solve,
    frozenset(Feature),
)
