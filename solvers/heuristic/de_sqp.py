"""Differential evolution, then sequential quadratic programming (Elaiw, Xia and Shehata 2012)."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from setpoint.formulations.problem import Feature
from setpoint.solvers.contract import Outcome, Solver
from setpoint.solvers.gradient.local import Sqp
from setpoint.solvers.gradient.polish import descend
from setpoint.solvers.heuristic.de import DeOptions, evolve
from setpoint.solvers.run import Run
from setpoint.solvers.search import Search


class DeSqpOptions(DeOptions):
    presets: ClassVar[dict[str, dict[str, Any]]] = DeOptions.presets | {
        "paper": DeOptions.presets["paper"] | {"hessian": "bfgs"}
    }

    hessian: Literal["exact", "bfgs"] = Field(
        "exact", description="SQP's Hessian. bfgs is the paper's, and is dense."
    )
    sqp_iterations: int = Field(100, ge=1, le=10**6, description="Limit on SQP's iterations.")
    polish_share: float = Field(0.2, gt=0, lt=1, description="Share of a time limit kept for SQP.")


def solve(run: Run, options: DeSqpOptions) -> Outcome:
    with run.stage((1 - options.polish_share) * run.remaining()):
        search = Search(run, options, penalty=options.penalty)
        outcome = search.drive(evolve(search, options))
    if search.best is None or run.stop_reason() or run.program.integer.all():
        return outcome
    if run.best is not None:
        run.details["objective_before_sqp"] = run.program.sense * run.cost
    # Under a penalty, SQP starts as in the paper: from the best member, in balance or not.
    x = search.fitness.decode(search.best) if run.best is None or options.penalty else run.best
    before, repaired_by = run.cost, run.details.pop("repaired_by", None)
    end = descend(run, Sqp(options.sqp_iterations, bfgs=options.hessian == "bfgs"), x)
    if repaired_by and run.cost == before:  # the repaired member is still the last word
        run.details["repaired_by"] = repaired_by
    run.details["sqp_iterations"] = end.iterations
    return outcome if run.best is None else Outcome(run.stop_reason() or outcome.stopped_by)


SOLVER = Solver(
    "de-sqp",
    "Differential evolution, polished by SQP with the integers held",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    DeSqpOptions,
    apart_from=0,
)
