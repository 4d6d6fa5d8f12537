"""Checking what a solver claims before a user sees it. See docs/proofs.md."""

from collections.abc import Callable, Iterator

import numpy as np
from highspy import HighsModelStatus as Status

from setpoint.formulations.linear import LinearProgram, rows_conflict
from setpoint.formulations.piecewise.lift import lift_unchecked
from setpoint.formulations.piecewise.lifted import Unsupported
from setpoint.formulations.program import Program
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Outcome
from setpoint.solvers.exact.linear import solve_linear
from setpoint.solvers.execute.worker import apart
from setpoint.solvers.gradient.repair import nearest_feasible
from setpoint.solvers.run import Run

CONFIRM_SECONDS = 60.0
"""The most that a second opinion may take."""
INFEASIBLE, OPEN = Outcome("infeasibility", "infeasible"), Outcome("numerical limit")
ON_HIGHS = ("highs", "piecewise")
"""Solvers that cannot confirm each other, since both rest on HiGHS."""


def bound_stands(run: Run) -> bool:
    """False if the best point refutes the bound.

    A point may cost less than the true optimum by using the audit's tolerance. If one close by that
    does not use it agrees with the bound, that one takes its place.
    """
    if run.best is None or not run.refutes(run.cost, run.bound):
        return True
    if not isinstance(program := run.snapshot, Program):
        return False
    x = nearest_feasible(run, run.best, exactly=True)
    cost, violation = program.measure(x)
    close = np.abs(x - run.best) <= 1e-2 * np.maximum(np.abs(x), program.scaling.sizes)
    if violation > program.tolerance or not close.all() or run.refutes(cost, run.bound):
        return False
    run.replace_best(x)
    return True


def checked(run: Run, outcome: Outcome, claimant: str) -> Outcome:
    """The outcome, less any claim of infeasibility or unboundedness that is not confirmed."""
    if not outcome.proved or "confirmed_by" in run.details:
        return outcome
    with run.stage(CONFIRM_SECONDS):
        if outcome.proved == "infeasible":
            witness = _confirm_infeasible(run, claimant)
        else:
            found = run.best is not None and apart(run, _find_ray).proved
            witness = "a feasible point and a ray" if found else None
    if witness:
        run.details["confirmed_by"] = witness
        return outcome
    if outcome.proved == "unbounded":
        doubt = "The objective may be unbounded, or beyond the solver's range. Neither is proven."
        return Outcome(run.stop_reason() or "divergence", message=doubt)
    if run.best is not None:
        return refuted(run, claimant)
    doubt = f"{claimant} finds the model infeasible, but no second method has confirmed that."
    return Outcome(run.stop_reason() or "numerical limit", message=doubt)


def refuted(run: Run, claimant: str) -> Outcome:
    """Record that a feasible point has contradicted a solver's proof."""
    run.details["proofs_dropped"] = run.details.get("proofs_dropped", 0) + 1
    message = f"The proof by {claimant} is dropped: an audited schedule contradicts it."
    return Outcome("numerical limit", message=message)


def _confirm_infeasible(run: Run, claimant: str) -> str | None:
    """The name of a method that shares no library with the claimant, and agrees with it."""
    if run.best is not None:
        return None
    if not run.program.vars:
        return None if run.offer(np.empty(0)) else "the audit"
    if rows_conflict(run.program.linear):
        return "bound propagation"
    rows = run.program.without_cost()
    for name, work in _witnesses(claimant):
        if not run.stop_reason() and apart(run, work, rows).proved == "infeasible":
            return name
        if run.best is not None:
            break
    return None


def _witnesses(claimant: str) -> Iterator[tuple[str, Callable[[Run], Outcome]]]:
    if claimant not in ON_HIGHS:
        yield "highs", _relaxation
        yield "piecewise", _route("piecewise")
    if claimant != "scip":
        yield "scip", _route("scip")


def _route(name: str) -> Callable[[Run], Outcome]:
    solver = get_solver(name)

    def work(run: Run) -> Outcome:
        try:
            return solver.solve(run, solver.read_options())
        except Unsupported:
            return OPEN

    return work


def _relaxation(run: Run) -> Outcome:
    """The linear rows, with each nonlinear term free within its range."""
    try:
        linear: LinearProgram = lift_unchecked(run.program)
    except Unsupported:
        linear = run.program.linear
    return INFEASIBLE if solve_linear(linear, run).status == Status.kInfeasible else OPEN


def _find_ray(run: Run) -> Outcome:
    """Look for a direction, in variables that appear only linearly, that improves without end.

    HiGHS proposes it. That it keeps every limit is then verified by plain arithmetic.
    """
    program, scaling = run.program, run.program.scaling
    assert run.best is not None
    straight = program.appears_linearly()
    matrix, cost = program.jacobian_at(run.best), program.gradient_at(run.best)
    matrix = matrix[:, straight]
    lower = np.where(np.isinf(program.lower), -scaling.columns, 0.0)[straight]
    upper = np.where(np.isinf(program.upper), scaling.columns, 0.0)[straight]
    low, high = (np.where(np.isinf(s), s, 0.0) for s in (program.row_lower, program.row_upper))
    whole = np.zeros(len(lower), dtype=bool)  # some multiple of a rational ray is whole
    cone = LinearProgram(cost[straight], 0.0, matrix, low, high, lower, upper, whole)
    ray = solve_linear(cone, run).x if straight.any() else None
    if ray is None:
        return OPEN
    ray = ray.clip(lower, upper)
    change, rounding = matrix @ ray, 1e-12 * (abs(matrix) @ np.abs(ray))
    keeps = ((change >= low - rounding) & (change <= high + rounding)).all()
    improves = cone.cost @ ray < -1e-9 * (np.abs(cone.cost) @ np.abs(ray))
    return Outcome("unboundedness", "unbounded") if keeps and improves else OPEN
