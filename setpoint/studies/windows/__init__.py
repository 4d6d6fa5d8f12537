"""Rolling horizon: solve a window, keep its first steps, move on.

Each window is the whole model with the past fixed and the future cut off. So charge, temperature,
last output, on/off history and unfinished jobs carry over through the model's own constraints, and
so does anything that a user adds.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core.base.set import SetData

from setpoint.data.errors import InputError
from setpoint.formulations.problem import Feature, Problem
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.loading import as_problem
from setpoint.solvers import get_solver
from setpoint.solvers.auto import DEFAULT_SECONDS
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solving import read_limits, solve
from setpoint.studies.windows.copies import Copies
from setpoint.studies.windows.excerpt import Excerpts
from setpoint.studies.windows.outlook import outlook

ON_ALGEBRA = ("auto", "highs", "piecewise", "scip", "bonmin", "ipopt", "pyomo")
"""Solvers that need no encoding, and so can take a window as a small model of its own."""


def rolling(
    problem: Any,
    window_hours: float,
    commit_hours: float | None = None,
    *,
    solver: str | Solver = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    gap: float = 1e-4,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Look `window_hours` ahead, keep `commit_hours` (by default half), and move on to the end.

    The result is the joined schedule, audited on the full horizon. `time_limit` and `gap` hold for
    each window, and `details["windows"]` lists them. A window without a schedule reopens the one
    before it.
    """
    problem, method = as_problem(problem), get_solver(solver)
    steps = problem.model.component("steps") if isinstance(problem, PyomoProblem) else None
    if not (isinstance(steps, SetData) and steps and all(isinstance(t, int) for t in steps)):
        raise InputError(
            f"{problem.name} cannot roll: it needs a Pyomo model with a set `steps` of integers."
        )
    step_hours = getattr(getattr(problem, "horizon", None), "step_hours", 1.0)
    window = _steps("window_hours", window_hours, step_hours)
    commit = (
        max(1, window // 2)
        if commit_hours is None
        else _steps("commit_hours", commit_hours, step_hours)
    )
    if commit > window:
        raise InputError(
            f"commit_hours {commit_hours:g} is more than window_hours {window_hours:g}."
        )
    read_limits(time_limit, gap, seed)
    settings = method.read_options(options)

    def solve_window(part: Problem) -> Result:
        return solve(part, method, time_limit=time_limit, gap=gap, seed=seed, options=options)

    def roll(run: Run, _: Options) -> Outcome:
        seconds = DEFAULT_SECONDS if time_limit is None else time_limit
        keep_encoding = run.program.has_encoding and method.name.partition(":")[0] not in ON_ALGEBRA
        report = progress or (lambda done, total: None)
        return _roll(run, window, commit, solve_window, report, seconds, keep_encoding)

    result = solve(problem, Solver(method.name, "", roll, frozenset(Feature)), gap=gap, seed=seed)
    result.options = settings.model_dump(mode="json")
    return result


def _steps(name: str, hours: float, step_hours: float) -> int:
    steps = hours / step_hours
    if not (math.isfinite(steps) and steps > 0.5 and math.isclose(steps, round(steps))):
        raise InputError(f"{name} {hours:g} is not a whole number of steps of {step_hours:g} h.")
    return round(steps)


def _roll(
    run: Run,
    window: int,
    commit: int,
    solve_window: Callable[[Problem], Result],
    progress: Callable[[int, int], None],
    seconds: float,
    keep_encoding: bool,
) -> Outcome:
    program = run.program
    with run.stage(seconds * len(program.model.steps) / commit):
        ahead = outlook(run)
    cutter = Copies(program, ahead) if keep_encoding else Excerpts(program, ahead)
    run.details["look_ahead"] = ahead.source
    first, last = min(program.model.steps), max(program.model.steps) + 1
    x = program.tidy(ahead.x)  # each window starts from the last one's plan, or else from this
    windows = run.details["windows"] = []
    run.details["windows_reopened"] = 0
    begin, end, reach = first, min(first + window, last), commit
    while not run.stop_reason():
        result = solve_window(cutter.window(x, begin, end))
        run.evaluations += result.evaluations
        span = {"first_step": begin, "last_step": end - 1}
        windows.append(span | {k: getattr(result, k) for k in ("status", "gap", "seconds")})
        if result.stopped_by == "interrupt":
            break
        if result.feasible:
            cutter.adopt(result.variables, x)
            progress(end - first, last - first)
            if end == last:
                if begin == first and result.bound is not None:
                    run.prove(result.bound if result.sense == "minimize" else -result.bound)
                run.offer(x)
                return Outcome("horizon")
            end = min(end + commit, last)
            begin, reach = _begin_of(end, window, commit, first), commit
        elif begin > first:
            run.details["windows_reopened"] += 1
            begin, reach = max(first, begin - reach), 2 * reach
        else:  # with nothing fixed, a window is a relaxation of the whole
            if result.status == "infeasible":
                return Outcome(result.stopped_by, "infeasible")
            return Outcome(result.stopped_by, message=f"The window to step {end - 1} has none.")
    return Outcome("interrupt", message="The windows had not reached the end of the horizon.")


def _begin_of(end: int, window: int, commit: int, first: int) -> int:
    """Where the window that ends at `end` begins: a whole number of commits from the start."""
    return first + commit * math.ceil((end - window - first) / commit)
