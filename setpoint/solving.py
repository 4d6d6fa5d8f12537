"""Solving a problem, and checking a schedule against one."""

import math
import numbers
import secrets
import time
import weakref
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from setpoint.data.errors import InputError, suggest
from setpoint.data.schema import Section, validate
from setpoint.data.tables import read_frame
from setpoint.formulations.additions import ADDED
from setpoint.formulations.audit import Audit
from setpoint.formulations.clock import OutOfTime, give_up_when
from setpoint.formulations.problem import Problem, Snapshot
from setpoint.formulations.program import Program
from setpoint.loading import as_problem, is_data
from setpoint.models.timed_problem import TimedProblem
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Solver
from setpoint.solvers.deferred import settle, waiting
from setpoint.solvers.execute import execute
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run

Schedule: TypeAlias = Result | pd.DataFrame | Mapping[str, float] | str | Path
READING_GRACE = 0.5
"""Seconds by which reading the model, or stating the result, may pass the time limit."""
FINISHING = 1.5
"""The time that stating a result takes, as a multiple of the time to read the model."""


class _Holder:
    """The one result that may hold a case's model. Or a list of results would fill the memory."""

    def __init__(self) -> None:
        self._result: Callable[[], Result | None] = lambda: None

    def admits(self, result: Result) -> bool:
        if (held := self._result()) and waiting(held):
            return False
        self._result = weakref.ref(result)
        return True

    def vacate(self) -> None:
        if held := self._result():
            settle(held)


_holder = _Holder()


class Private(NamedTuple):
    """A problem that nobody edits while its result is in use.

    Its report, tables and chart can wait until they are asked for. Those of any other problem are
    stated at once, since they must show the model as it was solved.
    """

    problem: Problem


class Limits(Section):
    """The settings that every solver shares."""

    time_limit: float | None = Field(None, ge=0)
    gap: float = Field(1e-4, ge=0)
    seed: int = Field(0, ge=0)


def read_limits(time_limit: float | None, gap: float, seed: int) -> Limits:
    seconds = None if time_limit == float("inf") else time_limit
    return validate(Limits, {"time_limit": seconds, "gap": gap, "seed": seed}, "Limits")


def solve(
    problem: Any,
    solver: str | Solver = "auto",
    *,
    time_limit: float | None = None,
    gap: float = 1e-4,
    seed: int | None = 0,
    start: Schedule | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[dict[str, Any]], None] | None = None,
    **more_options: Any,
) -> Result:
    """Solve a problem, and return its audited schedule. The problem is left unchanged.

    Ctrl-C returns the best schedule so far. A solve that finds no schedule raises no exception, so
    test `result.feasible`.

    Args:
        problem: A problem from `load`, anything that `load` takes, a concrete Pyomo model, a CasADi
            `Opti` or nlp dict, or a `SwitchedSystem`.
        solver: A name from `setpoint solvers`, "pyomo:NAME" for a solver that Pyomo drives, a
            `Solver`, or a function that optimises a `fitness`.
        time_limit: Seconds for the whole call. Without one, "auto" stops after 60 s.
        gap: A solver that proves a bound stops once the relative gap is this small.
        seed: The seed of the random numbers. None draws one.
        start: A result, a schedule, a file of either, or values by variable name, to start from.
        options: The solver's own options.
        progress: Called with each new row of the result's `history`.
        **more_options: The solver's own options, as keywords.

    Returns:
        The result, with its status, its schedule and any proven bound.

    Raises:
        InputError: If the problem or an option cannot be used, or the solver cannot take the model.

    Examples:
        >>> round(solve("eld3", "de-sqp", iterations=300).objective, 2)
        8234.07
    """
    began = time.perf_counter()
    is_own, is_private = is_data(problem), isinstance(problem, Private)
    problem = problem.problem if is_private else problem
    method = get_solver(solver)
    settings = method.read_options({**(options or {}), **more_options})
    limits = read_limits(time_limit, gap, secrets.randbits(31) if seed is None else seed)
    allowed = math.inf if limits.time_limit is None else limits.time_limit
    if limits.time_limit is None and not is_private:
        _holder.vacate()
    try:
        with give_up_when(lambda: time.perf_counter() - began > allowed + READING_GRACE):
            problem = as_problem(problem)
            loaded = time.perf_counter()
            snapshot = problem.freeze()
    except OutOfTime:
        return _unread(problem, method, limits.seed, time.perf_counter() - began)
    # The audit and the tables walk the model as reading it did, and must fit within the limit too.
    finishing = FINISHING * (time.perf_counter() - loaded) - READING_GRACE
    if start is not None:
        x = snapshot.start_from(snapshot.completed(_point(snapshot, start), min(allowed / 4, 60)))
    run = Run(
        snapshot,
        time_limit=allowed - max(finishing, 0.0),
        gap=limits.gap,
        seed=limits.seed,
        start=None if start is None else x,
        began=began,
        on_progress=progress,
    )
    result = execute(method, settings, run, on_demand=is_own or is_private)
    if is_own and not _holder.admits(result):
        settle(result)
        result.seconds = run.seconds()
    return result


def _unread(problem: Any, solver: Solver, seed: int, seconds: float) -> Result:
    name = problem.name if isinstance(problem, Problem) else "model"
    name = Path(problem).stem if isinstance(problem, str | Path) else name
    return Result(
        status="no_solution",
        stopped_by="time limit",
        problem=name,
        solver=solver.name,
        seed=seed,
        seconds=seconds,
        message="The time limit passed while the model was being read. Give it more time.",
    )


def check(problem: Any, schedule: Schedule) -> Audit:
    """Audit a schedule from anywhere: find its objective, and each constraint that it breaks.

    Variables that the schedule's table leaves out get the cheapest values that the constraints
    allow.

    Args:
        problem: A problem, or anything else that `solve` takes.
        schedule: A DataFrame with the columns of the model's own schedules, a result, a CSV, Excel
            or JSON file of either, or a value for every variable by name.

    Returns:
        The audit, with `feasible`, `objective` and `violations`.

    Examples:
        >>> verdict = check("eld3", pd.DataFrame({"G1": [300], "G2": [400], "G3": [149]}))
        >>> verdict.feasible, verdict.violations[0].name, verdict.max_violation
        (False, 'balance[0]', 1.0)
    """
    snapshot = as_problem(problem).freeze()
    return snapshot.audit(snapshot.completed(_point(snapshot, schedule, complete=True)))


def _in_time_order(table: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    """Undo any sorting of a schedule that holds the case's own times."""
    if isinstance(snapshot.problem, TimedProblem):
        named = (cells for name, cells in table.items() if str(name).strip().lower() == "time")
        rows = {str(time): row for row, time in enumerate(next(named, table.index))}
        stamps = snapshot.problem.horizon.stamps()
        if len(table) == len(stamps) == len(rows) and rows.keys() == set(stamps):
            return table.iloc[[rows[stamp] for stamp in stamps]]
    return table


def _names(snapshot: Snapshot) -> Collection[str]:
    return snapshot.variables(snapshot.initial) if isinstance(snapshot, Program) else ()


def _point(snapshot: Snapshot, source: Schedule, *, complete: bool = False) -> NDArray:
    """A start may leave variables out, or come from another problem. A `complete` point may not."""
    if isinstance(source, str | Path):
        path = Path(source)
        content = Result.load(path) if path.suffix.lower() == ".json" else read_frame(path)
        try:
            return _point(snapshot, content, complete=complete)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if isinstance(source, pd.DataFrame):
        return snapshot.from_schedule(_in_time_order(source, snapshot))
    if isinstance(source, Result):
        if source.schedule is None:
            raise InputError(f"The result has no schedule: its status is {source.status}.")
        x = snapshot.from_variables(source.variables)
        if x is None or (complete and snapshot.variables(x).keys() != source.variables.keys()):
            table = source.schedule.copy(deep=False)
            stems = {name.partition("[")[0] for name in source.variables.keys() - _names(snapshot)}
            foreign = [name for name in table if str(name).partition("[")[0] in stems]
            table.attrs[ADDED] = [*table.attrs.get(ADDED, ()), *foreign]
            return snapshot.from_schedule(table)
        return x
    if isinstance(source, Mapping):
        for name, value in source.items():
            undefined = value is None or value != value
            if not isinstance(value, numbers.Real | None) or (complete and undefined):
                raise InputError(f"The value of {name} must be a number, not {value!r:.60}.")
        if (x := snapshot.from_variables(source)) is not None:
            known = snapshot.variables(x)
            for name in source.keys() - known.keys():
                hint = suggest(str(name), known)
                raise InputError(f"The model has no variable {name!r}. {hint}")
            missing = [name for name in known.keys() - source.keys() if not math.isnan(known[name])]
            if complete and (missing := sorted(missing)):
                raise InputError(f"The schedule has no value for {', '.join(missing[:5])}.")
            return x
    raise InputError(
        "A schedule must be a result, a DataFrame, a file name, or values by the names of this "
        f"problem's variables, not {source!r:.60}."
    )
