"""The default solver: the best certified route for the model. See docs/solvers/auto.md."""

import math
from collections.abc import Callable
from typing import TypeVar

from setpoint.formulations import InputError
from setpoint.formulations.problem import Feature
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.gradient.local import ipopt
from setpoint.solvers.gradient.polish import descend, first_point, repair_near_miss
from setpoint.solvers.run import Run

DEFAULT_SECONDS = 60.0
"""The time limit when none is given: some gaps take days to close."""
HEURISTIC = "de-sqp"


def solve(run: Run, options: Options) -> Outcome:
    by_default = math.isinf(run.deadline)
    if by_default:
        run.deadline = run.began + DEFAULT_SECONDS
    if Feature.SWITCHED in run.snapshot.features:
        from setpoint.solvers.switched import portfolio

        run.details |= {"route": "switched", "chosen_because": "the model has switched dynamics"}
        outcome = portfolio.solve(run)
    else:
        outcome = _follow_routes(run)
    if by_default and outcome.stopped_by == "time limit":
        note = f"No time limit was given, so auto stopped at its default of {DEFAULT_SECONDS:g} s."
        return Outcome("time limit", message=f"{outcome.message} {note}".strip())
    return outcome


def _follow_routes(run: Run) -> Outcome:
    """Try each route that takes the model, until one settles the matter or a limit is met."""
    nonlinear = Feature.NONLINEAR in run.program.features
    tried: list[str] = []
    reasons = [] if nonlinear else ["the model is linear"]
    outcome = Outcome("solver failure")
    for name in ("piecewise" if nonlinear else "highs", "scip", HEURISTIC):
        solver = get_solver(name)
        if refusal := _guarded(solver.refusal, run.program):
            reasons.append(f"{name} does not take the model ({refusal})")
            continue
        if name == HEURISTIC and run.best is not None and math.isfinite(run.bound):
            break  # it has nothing to add to a search that ended at its tolerances
        tried.append(name)
        run.details["route"] = ", then ".join(tried)
        run.details["chosen_because"] = "; ".join(reasons) or "it can bound every nonlinear term"
        ended = _guarded(_run_route, solver, run)
        outcome = Outcome("solver failure", message=ended) if isinstance(ended, str) else ended
        if outcome.proved == "unbounded" or (outcome.proved and run.best is None):
            return outcome
        if reason := run.stop_reason():
            return Outcome(reason, message="" if reason == "gap" else outcome.message)
        if outcome.stopped_by in ("time limit", "divergence"):
            break
        cause = ended if isinstance(ended, str) else outcome.stopped_by
        reasons.append(f"{name} ended early ({cause})")
    return outcome


def _run_route(solver: Solver, run: Run) -> Outcome:
    program = run.program
    if solver.name in ("scip", HEURISTIC) and run.best is None and not program.integer.any():
        # Both can be slow to find a first point where IPOPT is quick.
        with run.stage(run.remaining() / 4):
            descend(run, ipopt(program.smooth, settings={"max_iter": 500}), first_point(run))
    settings: dict[str, dict[str, object]] = {
        "scip": {"patience": 0.1 + min(5.0, run.remaining() / 2)},
        HEURISTIC: {"preset": "adaptive", "iterations": 3000},
    }
    outcome = solver.solve(run, solver.read_options(settings.get(solver.name)))
    if not outcome.proved:
        repair_near_miss(run)
    return outcome


T = TypeVar("T")


def _guarded(step: Callable[..., T], *arguments: object) -> T | str:
    """What a step returns, or the text of its error, so that the next route gets its turn."""
    try:
        return step(*arguments)
    except InputError:
        raise
    except Exception as error:
        return f"{type(error).__name__}: {error}".splitlines()[0]


SOLVER = Solver(
    "auto",
    f"The best certified route for the model (stops after {DEFAULT_SECONDS:g} s by default)",
    solve,
    frozenset(Feature),
)
