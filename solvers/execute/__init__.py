"""One solve from end to end: check the fit, run the solver, audit its point, state the result."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import NDArray

from setpoint.formulations import InputError, warn
from setpoint.formulations.clock import OutOfTime, give_up_when
from setpoint.formulations.collector import collector_paused
from setpoint.formulations.problem import Snapshot
from setpoint.formulations.program import Program
from setpoint.solvers import all_solvers
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.deferred import defer, settle
from setpoint.solvers.exact.ties import BROKEN, DUALS, break_ties
from setpoint.solvers.execute.claims import bound_stands, checked, refuted
from setpoint.solvers.execute.contradiction import contradiction
from setpoint.solvers.execute.prices import price_tables
from setpoint.solvers.execute.worker import apart
from setpoint.solvers.gradient.repair import repair_near_miss
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solvers.search import SearchOptions

FIT_SECONDS = 0.3
"""How long past the time limit the question whether a solver fits may take."""
UNBUILT = "Building the model's fitness took all the time: give it more, or use an exact solver."


def require_fit(solver: Solver, snapshot: Snapshot) -> None:
    """Refuse an unsuitable solver, with the reason and the names of those that fit."""
    if reason := solver.refusal(snapshot):
        fitting = [name for name, other in all_solvers().items() if not other.refusal(snapshot)]
        raise InputError(
            f"{solver.name} cannot solve {snapshot.problem.name}: {reason}. "
            f"Solvers that can: {', '.join(fitting) or 'none'}."
        )


def execute(solver: Solver, options: Options, run: Run, *, on_demand: bool = False) -> Result:
    """With `on_demand`, the report, tables and chart read the model when they are asked for."""
    cautions = []
    with stop_on_interrupt(run):
        try:
            with give_up_when(lambda: run.interrupted or not run.remaining(FIT_SECONDS)):
                cautions = run.snapshot.cautions()
                outcome = _before_solving(solver, run)
            outcome = outcome or _solve(solver, options, run)
        except OutOfTime:
            outcome = Outcome(run.stop_reason() or "time limit")
        except KeyboardInterrupt:
            outcome = Outcome("interrupt")
        if run.progress_error:
            raise run.progress_error
        with collector_paused():
            result = _result(solver, options, run, outcome)
            if not on_demand:
                settle(result)
        result.seconds = run.seconds()
    for caution in cautions:
        warn(caution)
    result.message = " ".join(filter(None, [result.message, *cautions]))
    return result


def _before_solving(solver: Solver, run: Run) -> Outcome | None:
    """An outcome, if there is no need or no time for the solver."""
    if run.start is not None:
        run.offer(run.start)
        run.near_miss = None
    require_fit(solver, run.snapshot)
    if isinstance(run.snapshot, Program) and (reason := contradiction(run.program)):
        return Outcome("infeasibility", "infeasible", reason)
    if reason := run.stop_reason():
        late = reason == "time limit" and run.best is None
        return Outcome(reason, message="Reading the model left no time to solve it." * late)
    return None


def _solve(solver: Solver, options: Options, run: Run) -> Outcome:
    algebraic = isinstance(run.snapshot, Program)
    if algebraic and run.snapshot.operations >= solver.apart_from:
        outcome = apart(run, lambda branch: solver.solve(branch, options))
    else:
        with give_up_when(lambda: run.interrupted or not run.remaining()):
            outcome = solver.solve(run, options)
        if not outcome.proved:
            repair_near_miss(run)
    if not algebraic:
        return outcome
    outcome = checked(run, outcome, solver.name)
    if run.best is None:
        from setpoint.solvers.explain import explain  # it loads SCIP

        return explain(run, outcome)
    if math.isfinite(run.bound):  # a heuristic's schedule stays its own
        break_ties(run)
    return outcome


@contextmanager
def stop_on_interrupt(run: Run) -> Iterator[None]:
    """Ctrl-C asks the solver to stop at its next check. A second one does not wait for that."""

    def handle(*_: Any) -> None:
        if run.interrupted:
            raise KeyboardInterrupt
        run.interrupted = True

    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous is None:
        yield
        return
    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _result(solver: Solver, options: Options, run: Run, outcome: Outcome) -> Result:
    snapshot = run.snapshot
    result = Result(
        status="no_solution",
        stopped_by="interrupt" if run.interrupted else outcome.stopped_by,
        problem=snapshot.problem.name,
        readings=dict(snapshot.problem.readings),
        sense="minimize" if snapshot.sense > 0 else "maximize",
        solver=solver.name,
        seed=run.seed,
        options=options.model_dump(mode="json"),
        evaluations=run.evaluations,
        history=run.history,
        message=outcome.message,
        details={key: value for key, value in run.details.items() if key not in (BROKEN, DUALS)},
    )
    stands = bound_stands(run)
    if outcome.proved == "unbounded":
        result.status = "unbounded"
        result.message = outcome.message or "The objective can be improved without end."
    elif (x := _adopt_best_point(result, run)) is not None:
        _certify(result, run, stands and not outcome.proved)
        prices = price_tables(result, run)
        defer(
            result,
            report=lambda: snapshot.report(x),
            tables=lambda: snapshot.tables(x) | prices(),
            chart=lambda: snapshot.chart(x),
        )
    elif outcome.proved == "infeasible":
        result.status = "infeasible"
        result.message = outcome.message or "No schedule exists: the constraints conflict."
    else:
        result.bound = snapshot.sense * run.bound if math.isfinite(run.bound) else None
        missing = f"No feasible schedule was found (stopped by: {result.stopped_by})."
        is_unbuilt = isinstance(options, SearchOptions) and not run.evaluations
        cause = outcome.message or UNBUILT * (is_unbuilt and result.stopped_by == "time limit")
        result.message = f"{missing} {cause}".strip()
    if result.bound is None:
        result.details.pop("bound_by", None)
    return result


def _adopt_best_point(result: Result, run: Run) -> NDArray | None:
    """Fill the result from the best point that passes the audit, and return that point."""
    snapshot = run.snapshot
    for x in reversed(run.incumbents):
        audit = snapshot.audit(x)
        if audit.feasible:
            result.status = "feasible"
            result.objective, result.terms = audit.objective, audit.terms
            result.max_violation = audit.max_violation
            result.schedule, result.variables = snapshot.schedule(x), snapshot.variables(x)
            result.multipliers = run.multipliers if x is run.best else {}
            return x
    return None


def _certify(result: Result, run: Run, stands: bool) -> None:
    """Add bound and gap, unless the audited point itself refutes what the solver claims."""
    assert result.objective is not None
    cost = run.snapshot.sense * result.objective
    if not stands or run.refutes(cost, run.bound):
        result.message = refuted(run, result.solver).message
        if result.stopped_by in ("gap", "infeasibility"):
            result.stopped_by = "numerical limit"
        result.history = [{**row, "bound": None} for row in result.history]
    elif math.isfinite(run.bound):
        bound = min(run.bound, cost)
        gap = run.gap_between(cost, bound)
        result.bound = run.snapshot.sense * bound
        result.gap = gap if math.isfinite(gap) else None
        if run.within_gap(gap):
            result.status = "optimal"
        elif result.stopped_by == "gap":
            result.stopped_by = "numerical limit"
    result.history.append(
        {
            "seconds": run.seconds(),
            "evaluations": run.evaluations,
            "objective": result.objective,
            "bound": result.bound,
        }
    )
