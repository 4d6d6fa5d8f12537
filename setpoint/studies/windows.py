"""Rolling horizon: solve a window, keep its first steps, move on.

Each window is the whole model with the past fixed and the future cut off. So charge, temperature,
last output, on/off history and unfinished jobs carry over through the model's own constraints, and
so does anything that a user adds.
"""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.set import SetData

from setpoint.data.errors import InputError
from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.problem import Feature, Problem
from setpoint.formulations.program import Program
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.loading import as_problem
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solving import read_limits, solve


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
        return _roll(run, window, commit, solve_window, progress or (lambda done, total: None))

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
) -> Outcome:
    program, cutter = run.program, _Cutter(run.program)
    first, last = min(program.model.steps), max(program.model.steps) + 1
    x = program.tidy(np.zeros(len(program.vars)))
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
            x = np.array([result.variables[var.name] for var in program.vars])
            progress(end - first, last - first)
            if end == last:
                if begin == first and result.bound is not None:
                    run.prove(program.sense * result.bound)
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


class _Cutter:
    """Makes the windows of one program."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._lower, self._upper = implied_bounds(
            program.linear, rounds=10 * len(program.model.steps)
        )
        self._rows, self._columns = program.pattern

    def window(self, x: NDArray, begin: int, end: int) -> Problem:
        """The problem over the steps from `begin` up to `end`, with all other steps as in `x`."""
        p = self._program
        future = p.steps >= end
        free = (p.steps < 0) | ((p.steps >= begin) & ~future)
        memo: dict[int, Any] = {}
        problem = copy.deepcopy(p.problem, memo)
        variables = [memo[id(var)] for var in p.vars]
        for i in np.flatnonzero(~free):
            variables[i].fix(float(x[i]), skip_validation=True)

        m = problem.model
        links = pyo.ConstraintList(doc="The steps after the window stay within reach.")
        m.add_component(unique_component_name(m, "beyond_window"), links)
        has_free, has_future = self._touching(free), self._touching(future)
        settled = self._touching(~free) & ~has_free
        for j in np.flatnonzero(settled | has_future).tolist():
            memo[id(p.constraints[j])].deactivate()
            if has_free[j] and p.row_is_linear[j]:
                low, body, high = self._link(j, variables, future)
                if low is not None or high is not None:
                    links.add((low, body, high))
        return problem

    def _touching(self, chosen: NDArray) -> NDArray:
        """For each row, whether it holds one of the chosen variables."""
        return np.bincount(self._rows, chosen[self._columns], len(self._program.constraints)) > 0

    def _link(self, j: int, variables: list[Any], future: NDArray) -> tuple[Any, Any, Any]:
        """A row that reaches past the window, widened by the most its later variables can give."""
        linear = self._program.linear
        row = linear.matrix[[j]]
        i, a, later = row.indices, row.data, future[row.indices]
        ends = np.sort([a * self._lower[i], a * self._upper[i]], axis=0)[:, later].sum(axis=1)
        body = sum(float(w) * variables[k] for k, w in zip(i[~later], a[~later], strict=True))
        low, high = float(linear.row_lower[j] - ends[1]), float(linear.row_upper[j] - ends[0])
        if later.all():
            return None, body, None
        return (low if low > -math.inf else None), body, (high if high < math.inf else None)
