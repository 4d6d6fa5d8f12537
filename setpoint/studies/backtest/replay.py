"""A backtest's loop over time.

While it runs, the model's parameters hold measurements up to the present and forecasts after it.
So nothing that is derived from the model can see the future.
"""

import math
from collections.abc import Callable

import numpy as np

from setpoint.formulations.program import Program
from setpoint.models.timed_problem import TimedProblem
from setpoint.solvers.auto import DEFAULT_SECONDS
from setpoint.solvers.contract import Outcome
from setpoint.solvers.run import Run
from setpoint.studies.backtest.controller import Controller, NoSchedule
from setpoint.studies.backtest.forecasts import Forecaster
from setpoint.studies.windows.changing import Changing
from setpoint.studies.windows.outlook import outlook
from setpoint.studies.windows.solving import WindowSolver

OUTLOOK_DAYS, MOST_OUTLOOKS = 7, 12
"""What a plan leaves behind is priced anew each week, or less often over a long horizon."""


def as_forecast(problem: TimedProblem, forecaster: Forecaster, now: int) -> Program:
    """The whole model as it looks at a step."""
    forecaster.series.assume(now, forecaster.long_range(now))
    program = problem.freeze()
    program.initial = program.tidy(np.zeros(len(program.vars)))  # its own follow the measurements
    return program


class Replay:
    """The solver's run is on the model as it looks at the first step."""

    def __init__(self, problem: TimedProblem, forecaster: Forecaster, solver: WindowSolver) -> None:
        self._problem, self._forecaster, self._run = problem, forecaster, solver.run
        self._seconds = max(solver.seconds, DEFAULT_SECONDS)
        with self._run.stage(self._seconds):
            ahead = outlook(self._run)
        changing = Changing(self._run.program, forecaster.series.cells())
        self.controller = Controller(solver, problem, changing, ahead)
        self.seen = forecaster.series.measured.copy()
        """The forecast of each step in the first plan that reached it."""
        self.stop: Outcome | None = None
        """Why it did not reach the end, if it did not."""
        self._now = self._reached = self._priced = 0

    def run(self, window: int, commit: int, progress: Callable[[int, int], None]) -> None:
        steps = self._problem.horizon.steps
        try:
            for now in range(0, steps, commit):
                self._now = now
                if self._run.interrupted:
                    raise KeyboardInterrupt
                self._price_the_future()
                self._advance(min(now + window, steps), min(now + commit, steps))
                progress(min(now + commit, steps), steps)
        except (NoSchedule, KeyboardInterrupt) as error:
            when = self._problem.step_label(self._now)
            if self._run.interrupted or isinstance(error, KeyboardInterrupt):
                self.stop = Outcome("interrupt", message=f"The backtest had reached {when}.")
            else:
                reason = error.args[0].stopped_by
                failure = f"No plan was found at {when}, even with limits giving way"
                self.stop = Outcome(reason, message=f"{failure} (stopped by: {reason}).")

    def _price_the_future(self) -> None:
        horizon = self._problem.horizon
        week = horizon.steps_for(1440 * OUTLOOK_DAYS)
        if self._now - self._priced >= max(week, math.ceil(horizon.steps / MOST_OUTLOOKS)):
            program = as_forecast(self._problem, self._forecaster, self._now)
            ahead = outlook(Run(program, time_limit=self._seconds, seed=self._run.seed))
            self._priced = self._now
            if ahead.is_solved:
                self.controller.cutter.outlook = ahead

    def _advance(self, end: int, kept: int) -> None:
        """Plan up to the step `end`, and carry the plan out up to the step `kept`."""
        series, now = self._forecaster.series, self._now
        series.assume(now, assumed := self._forecaster(now, end))
        self.seen[self._reached : end], self._reached = assumed[self._reached - now :], end
        self.controller.plan(now, end)
        on_plan = True
        for t in range(now + 1, kept):
            self._now = t
            on_plan &= np.array_equal(assumed[t - now], series.measured[t])
            series.assume(t, series.measured[t : t + 1])
            if not on_plan:
                self.controller.follow(t)
