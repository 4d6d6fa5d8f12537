"""Rolling horizon: solve a window, keep its first steps, move on.

Each window is the whole model with the past fixed and the future cut off. So charge, temperature,
last output, on/off history and unfinished jobs carry over through the model's own constraints, and
so does anything that a user adds.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray
from pyomo.core.base.set import SetData

from setpoint.data.errors import InputError
from setpoint.formulations.problem import Feature
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.loading import as_problem
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solving import read_limits, solve
from setpoint.studies.windows.changing import Changing
from setpoint.studies.windows.copies import Copies
from setpoint.studies.windows.cutter import Cutter
from setpoint.studies.windows.outlook import Outlook, outlook
from setpoint.studies.windows.solving import ON_ALGEBRA, WindowSolver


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
    """Solve a long horizon in overlapping windows, and join their schedules.

    A window that has no schedule reopens the steps before it.

    Args:
        problem: A problem or a Pyomo model with a set `steps` of integers, or a case. In a bare
            Pyomo model, a step counts as an hour.
        window_hours: How far ahead each window looks.
        commit_hours: How much of each window is kept. By default, half.
        solver: The solver of every window.
        seed: The seed of the random numbers.
        time_limit: Seconds for each window.
        gap: The relative gap at which each window stops.
        options: The solver's own options.
        progress: Called with the number of steps reached and the number of all steps.

    Returns:
        The joined schedule, audited on the full horizon. `details["windows"]` lists the windows.
    """
    problem, method = as_problem(problem), get_solver(solver)
    steps = problem.model.component("steps") if isinstance(problem, PyomoProblem) else None
    if not (isinstance(steps, SetData) and steps and all(isinstance(t, int) for t in steps)):
        raise InputError(
            f"{problem.name} cannot roll: it needs a Pyomo model with a set `steps` of integers."
        )
    step_hours = getattr(getattr(problem, "horizon", None), "step_hours", 1.0)
    window, commit = window_steps(window_hours, commit_hours, step_hours)
    read_limits(time_limit, gap, seed)
    settings = method.read_options(options)

    def roll(run: Run, _: Options) -> Outcome:
        windows = WindowSolver(run, method, time_limit, options)
        return _roll(run, window, commit, windows, progress or (lambda done, total: None))

    result = solve(problem, Solver(method.name, "", roll, frozenset(Feature)), gap=gap, seed=seed)
    result.options = settings.model_dump(mode="json")
    return result


def window_steps(window_hours: float, commit_hours: float | None, hours: float) -> tuple[int, int]:
    """The steps, of so many `hours`, in a window and in the part of it that is kept."""
    window = _steps("window_hours", window_hours, hours)
    if commit_hours is None:
        return window, max(1, window // 2)
    if (commit := _steps("commit_hours", commit_hours, hours)) > window:
        raise InputError(
            f"commit_hours {commit_hours:g} is more than window_hours {window_hours:g}."
        )
    return window, commit


def _steps(name: str, hours: float, step_hours: float) -> int:
    steps = hours / step_hours
    if not (math.isfinite(steps) and steps > 0.5 and math.isclose(steps, round(steps))):
        raise InputError(f"{name} {hours:g} is not a whole number of steps of {step_hours:g} h.")
    return round(steps)


def _roll(
    run: Run, window: int, commit: int, solver: WindowSolver, progress: Callable[[int, int], None]
) -> Outcome:
    program = run.program
    with run.stage(solver.seconds * len(program.model.steps) / commit):
        ahead = outlook(run)
    advance = _window_solver(solver, ahead)
    run.details["look_ahead"] = ahead.source
    first, last = min(program.model.steps), max(program.model.steps) + 1
    x = program.tidy(ahead.x)  # each window starts from the last one's plan, or else from this
    windows = run.details["windows"] = []
    run.details["windows_reopened"] = 0
    begin, end, reach = first, min(first + window, last), commit
    while not run.stop_reason():
        result = advance(x, begin, end)
        run.evaluations += result.evaluations
        span = {"first_step": begin, "last_step": end - 1}
        windows.append(span | {k: getattr(result, k) for k in ("status", "gap", "seconds")})
        if result.stopped_by == "interrupt":
            break
        if result.feasible:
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


def _window_solver(solver: WindowSolver, ahead: Outlook) -> Callable[[NDArray, int, int], Result]:
    """The function that solves the window between two steps, and writes its schedule into `x`."""
    program = solver.run.program
    if program.has_encoding and solver.method.name.partition(":")[0] not in ON_ALGEBRA:
        copies = Copies(program, ahead)

        def by_copy(x: NDArray, begin: int, end: int) -> Result:
            if (result := solver.problem(copies.window(x, begin, end))).feasible:
                copies.adopt(result.variables, x)
            return result

        return by_copy
    cutter = Cutter(program, ahead, Changing(program))

    def by_excerpt(x: NDArray, begin: int, end: int) -> Result:
        excerpt = cutter.window(x, begin, end)
        result, values = solver.excerpt(excerpt)
        if values is not None:
            x[excerpt.columns[: excerpt.own]] = values[: excerpt.own]
        return result

    return by_excerpt


def _begin_of(end: int, window: int, commit: int, first: int) -> int:
    """Where the window that ends at `end` begins: a whole number of commits from the start."""
    return first + commit * math.ceil((end - window - first) / commit)
