"""IPOPT, from one start or many. It is local, so it proves no bound."""

from pydantic import Field

from setpoint.formulations.linear import search_box
from setpoint.formulations.problem import Feature
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.gradient.local import Backend, ipopt
from setpoint.solvers.gradient.polish import descend, first_point
from setpoint.solvers.run import Run

RETRIES = 5
"""Random starts tried, beyond those asked for, while the model is undefined at each."""
ADVICE = {
    "divergence": "IPOPT's iterates grew without limit, so the problem may be unbounded.",
    "local infeasibility": "IPOPT could not reduce the violation further, which proves nothing.",
    "undefined value": "The model or a derivative is undefined at the start: give start values.",
}


class IpoptOptions(Options):
    backend: Backend = Field("auto", description="auto takes cyipopt where it is installed.")
    starts: int = Field(1, ge=1, description="The first is the given start; the rest are random.")
    iterations: int = Field(3000, ge=0, le=10**9, description="Per start.")
    tolerance: float = Field(1e-8, gt=0, description="IPOPT's tol.")


def solve(run: Run, options: IpoptOptions) -> Outcome:
    program = run.program
    settings = {"max_iter": options.iterations, "tol": options.tolerance}
    solver = ipopt(program.smooth, options.backend, settings)
    run.details |= {"backend": solver.name, "iterations": 0}
    x = first_point(run)
    box = search_box(program.linear, x)
    for attempt in range(1, options.starts + RETRIES + 1):
        end = descend(run, solver, x)
        run.evaluations += 1
        run.details["iterations"] += end.iterations
        if run.stop_reason() or (attempt >= options.starts and end.ending != "undefined value"):
            break
        x = run.rng.uniform(*box)
    reason = run.stop_reason() or (end.ending if options.starts == 1 else "starts")
    return Outcome(reason, message=ADVICE.get(end.ending, "") if run.best is None else "")


SOLVER = Solver(
    "ipopt",
    "Interior-point method for continuous models (local)",
    solve,
    frozenset({Feature.NONLINEAR}),
    IpoptOptions,
    apart_from=0,
)
