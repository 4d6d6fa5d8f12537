"""Backtests: plan on forecasts, carry out the first steps against measurements, and plan again.

While plans are made, the model's parameters hold measurements up to the present and forecasts
after it. So nothing that is derived from the model can see the future.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setpoint.data.errors import InputError, warn
from setpoint.formulations.exchange.transformations import needs_transforming
from setpoint.formulations.program import Program
from setpoint.loading import as_problem
from setpoint.models.timed_problem import TimedProblem
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Solver
from setpoint.solvers.execute import require_fit, stop_on_interrupt
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solving import read_limits, solve
from setpoint.studies.backtest import report
from setpoint.studies.backtest.controller import Controller, NoSchedule
from setpoint.studies.backtest.forecasts import Forecaster, Method, read_method
from setpoint.studies.backtest.series import Uncertain
from setpoint.studies.windows import window_steps
from setpoint.studies.windows.changing import Changing
from setpoint.studies.windows.outlook import outlook
from setpoint.studies.windows.solving import ON_ALGEBRA, WindowSolver

PLAN_SECONDS = 10.0
"""The time limit of a plan when none is given."""
OUTLOOK_DAYS, MOST_OUTLOOKS = 7, 12
"""What a plan leaves behind is priced anew each week, or less often over a long horizon."""


def backtest(
    problem: Any,
    window_hours: float = 24,
    commit_hours: float | None = None,
    forecast: Method = "profile",
    *,
    uncertain: Iterable[Any] = (),
    history_days: float = 30,
    solver: str | Solver = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    gap: float = 1e-4,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Plan `window_hours` on a forecast, carry out `commit_hours` (by default a step), and repeat.

    The result is what was carried out, costed and audited on the measured series. `forecast` is
    "perfect", "yesterday", "profile" (the mean day of the `history_days` before the present), or a
    function `(past, times)` that gives the columns of the DataFrame `past` at those times.
    `uncertain` names further parameters to forecast, such as "grid.buy". `time_limit` and `gap`
    hold for each plan. See docs/backtest.md.
    """
    began = time.perf_counter()
    problem, method, forecast = _timed(problem), get_solver(solver), read_method(forecast)
    horizon, limits = problem.horizon, read_limits(time_limit, gap, seed)
    hours = horizon.step_hours
    window, commit = window_steps(
        window_hours, hours if commit_hours is None else commit_hours, hours
    )
    if not 1 <= history_days <= 3660:
        raise InputError(f"history_days is {history_days:g}, but must be from 1 to 3660.")
    if method.name.partition(":")[0] not in ON_ALGEBRA:
        raise InputError(
            f"{method.name} cannot make a backtest's plans: it needs the whole model's encoding. "
            f"Solvers that can: {', '.join(ON_ALGEBRA)}:NAME."
        )
    result = Result(
        status="no_solution",
        stopped_by="horizon",
        problem=problem.name,
        readings=dict(problem.readings),
        solver=method.name,
        seed=seed,
        options=method.read_options(options).model_dump(mode="json"),
    )
    measured = problem.freeze()
    require_fit(method, measured)
    result.sense = "minimize" if measured.sense > 0 else "maximize"
    result.details["forecast"] = getattr(forecast, "__name__", str(forecast))

    memory = horizon.steps_for(1440 * history_days)
    more = [uncertain] if isinstance(uncertain, str) or hasattr(uncertain, "ctype") else uncertain
    series = Uncertain(problem, more, 0 if forecast == "perfect" else memory)
    if forecast != "perfect" and (new := series.without_past()):
        warn(
            f"Less than a day of {', '.join(new)} is known before the start, so the first "
            "forecasts have little to learn from. Give dated files that begin earlier than `start`."
        )
    forecaster = Forecaster(series, horizon, forecast, memory)
    seconds = PLAN_SECONDS if time_limit is None else time_limit
    with series.restored():
        run = Run(_as_forecast(problem, series, forecaster, 0), gap=limits.gap, seed=limits.seed)
        planner = WindowSolver(run, method, seconds, options)
        with stop_on_interrupt(run):
            done = _replay(result, planner, series, forecaster, window, commit, progress)
    if done is not None:
        x, seen = done
        report.state_schedule(result, measured, x)
        spent = max(seconds, time.perf_counter() - began)
        start = result if result.feasible else None
        perfect = solve(problem, time_limit=spent, gap=gap, seed=seed, start=start)
        report.compare(result, measured, x, perfect)
        report.show_forecasts(result, problem, series, seen)
    result.seconds = time.perf_counter() - began
    return result


def _timed(source: Any) -> TimedProblem:
    problem = as_problem(source)
    if not isinstance(problem, TimedProblem):
        raise InputError(
            f"{problem.name} cannot be backtested: that needs a case with series over time, such "
            "as a district."
        )
    if needs_transforming(problem.model):
        raise InputError(
            f"{problem.name} cannot be backtested: disjunctions, logic and SOS constraints are "
            "transformed on the measured series, which a plan must not see. Write them as algebra."
        )
    return problem


def _as_forecast(problem: Any, series: Uncertain, forecaster: Forecaster, now: int) -> Program:
    """The whole model as it looks at a step."""
    series.assume(now, forecaster.long_range(now))
    program: Program = problem.freeze()
    program.initial = program.tidy(np.zeros(len(program.vars)))  # its own follow the measurements
    return program


def _replay(
    result: Result,
    planner: WindowSolver,
    series: Uncertain,
    forecaster: Forecaster,
    window: int,
    commit: int,
    progress: Callable[[int, int], None] | None,
) -> tuple[NDArray, NDArray] | None:
    """The point that was carried out, and the first forecast of each step that a plan used."""
    run = planner.run
    assert isinstance(problem := run.program.problem, TimedProblem)
    steps, plans = problem.horizon.steps, []
    period = max(problem.horizon.steps_for(1440 * OUTLOOK_DAYS), math.ceil(steps / MOST_OUTLOOKS))
    with run.stage(planner.seconds * steps / commit):
        ahead, priced = outlook(run), 0
    controller = Controller(planner, problem, Changing(run.program, series.cells()), ahead)
    seen, reached = series.measured.copy(), 0
    try:
        for now in range(0, steps, commit):
            if run.interrupted:
                raise KeyboardInterrupt
            if now >= priced + period:
                later = Run(_as_forecast(problem, series, forecaster, now), seed=run.seed)
                with later.stage(planner.seconds * steps / commit):
                    ahead, priced = outlook(later), now
                if ahead.is_solved:
                    controller.cutter.outlook = ahead
            end = min(now + window, steps)
            series.assume(now, assumed := forecaster(now, end))
            seen[reached:end], reached = assumed[reached - now :], end
            plans.append(controller.plan(now, end))
            plans[-1].variables = plans[-1].multipliers = {}
            plans[-1].schedule = plans[-1].chart = None
            on_plan = True
            for t in range(now + 1, min(now + commit, steps)):
                on_plan &= np.array_equal(assumed[t - now], series.measured[t])
                series.assume(t, series.measured[t : t + 1])
                if not on_plan:
                    controller.follow(t)
            if progress:
                progress(min(now + commit, steps), steps)
    except (NoSchedule, KeyboardInterrupt) as stop:
        when = problem.step_label(min(commit * len(plans), steps - 1))
        if run.interrupted or isinstance(stop, KeyboardInterrupt):
            result.stopped_by, result.message = "interrupt", f"The backtest had reached {when}."
        else:
            result.stopped_by = stop.args[0].stopped_by
            result.message = (
                f"No plan was found at {when}, even with limits giving way "
                f"(stopped by: {result.stopped_by})."
            )
        return None
    finally:
        result.evaluations = sum(plan.evaluations for plan in plans)
        result.details |= {
            "plans": len(plans),
            "plans_short_of_the_gap": sum(plan.status != "optimal" for plan in plans),
            "plans_that_missed_a_limit": sum(plan.details["limits_gave_way"] for plan in plans),
            "look_ahead": controller.cutter.outlook.source,
        }
    return controller.x, seen
