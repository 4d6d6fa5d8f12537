"""The default solver: it picks the best certified route by the model's structure."""

import math

from setpoint.formulations.problem import Feature
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.run import Run

DEFAULT_SECONDS = 60.0


def solve(run: Run, options: Options) -> Outcome:
    with run.stage(DEFAULT_SECONDS if math.isinf(run.deadline) else math.inf):
        if Feature.SWITCHED in run.snapshot.features:
            from setpoint.solvers.switched import solve_switched

            run.details["route"] = "switched"
            return solve_switched(run)
        solvers = map(get_solver, ("highs", "piecewise", "de-sqp"))
        solver = next(solver for solver in solvers if not solver.refusal(run.snapshot))
        run.details["route"] = solver.name
        return solver.solve(run, solver.read_options())


SOLVER = Solver("auto", "The best certified route for the model", solve, frozenset(Feature))
