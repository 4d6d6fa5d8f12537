"""Backtests: plan on forecasts, carry out the first steps against measurements, and plan again."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from setpoint.data.errors import InputError, warn
from setpoint.formulations.exchange.transformations import needs_transforming
from setpoint.loading import as_problem
from setpoint.models.timed_problem import TimedProblem
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Solver
from setpoint.solvers.execute import require_fit, stop_on_interrupt
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solving import Private, read_limits, solve
from setpoint.studies.backtest import report
from setpoint.studies.backtest.forecasts import Forecaster, Method, read_method
from setpoint.studies.backtest.replay import Replay, as_forecast
from setpoint.studies.backtest.series import Uncertain
from setpoint.studies.windows import window_steps
from setpoint.studies.windows.solving import ON_ALGEBRA, WindowSolver

PLAN_SECONDS = 10.0
"""The time limit of a plan when none is given."""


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
    """Plan on forecasts, carry out each plan's first steps against measurements, and plan again.

    Args:
        problem: A problem with time steps, or its case. Its series are the measurements, and their
            rows before its start are what the first forecasts learn from.
        window_hours: How far ahead each plan looks.
        commit_hours: How much of a plan is carried out before the next. By default, one step.
        forecast: "profile" for the mean day of the last `history_days`, "yesterday", "perfect", or
            a function `(past, times)` that gives the columns of the DataFrame `past` at those
            times.
        uncertain: Parameters to forecast beside loads and renewable power, such as "grid.buy".
        history_days: How many past days a forecast learns from.
        solver: An exact solver or "ipopt".
        seed: The seed of the random numbers.
        time_limit: Seconds for each plan. By default, 10.
        gap: The relative gap at which each plan stops.
        options: The solver's own options.
        progress: Called with the number of steps done and the number of all steps.

    Returns:
        What was carried out, costed and audited on the measurements. Its `report` has the costs of
            perfect foresight and of the model's simple rule, where there is one.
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
    result.details["forecast"] = (
        forecast if isinstance(forecast, str) else getattr(forecast, "__name__", "a function")
    )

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
        run = Run(as_forecast(problem, forecaster, 0), gap=limits.gap, seed=limits.seed)
        with stop_on_interrupt(run):
            replay = Replay(problem, forecaster, WindowSolver(run, method, seconds, options))
            replay.run(window, commit, progress or (lambda done, total: None))
    report.state_effort(result, replay)
    if replay.stop is None:
        report.state_schedule(result, measured, replay)
        spent = max(seconds, time.perf_counter() - began)
        start = result if result.feasible else None
        perfect = solve(Private(problem), time_limit=spent, gap=gap, seed=seed, start=start)
        report.compare(result, measured, replay.controller.x, perfect)
        report.show_forecasts(result, problem, series, replay.seen)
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
