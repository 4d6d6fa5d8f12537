"""The trust-region iteration: Algorithms 1 and 3, and the stopping test of section 3.3."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from setpoint.solvers.gradient.slp.forms import FEASIBLE, Form, Iterate
from setpoint.solvers.gradient.slp.options import SlpOptions
from setpoint.solvers.gradient.slp.subproblem import Step, Subproblem
from setpoint.solvers.run import Run

ACCEPT, BAD, GOOD = 1e-3, 0.10, 0.75
"""Thresholds on the ratio: eta, rho_bad and rho_good."""
NEARLY_FEASIBLE = 1e-2
"""The violation that Algorithm 1 allows its iterates (eq. 1.3.9)."""
SLP1_STEP = 1e-8
"""The step below which Algorithm 1 stops (eq. 5.0.2)."""
SMALLEST_STEP = 1e-10
"""The share of a variable's scale below which a step gains no more than rounding error."""
LARGEST_PENALTY = 1e12
DIVERGED = 1e11
"""The distance from the start, in each variable's scale, that suggests an unbounded problem."""
LINEAR_SHARE = 100.0
"""With move limits, the radii by which a variable may move if the model is linear in it."""
REOPEN_BELOW, REOPEN_TO = 1e-3, 0.5
RESTORING_STEPS = 8


class Optimality(NamedTuple):
    """Multipliers, as the cost's rates of change with each limit, and how far they are from KKT."""

    row_prices: NDArray
    bound_prices: NDArray
    residual: float


class Descent:
    """One phase of the method, from a point at which the model and its slopes are defined."""

    def __init__(self, run: Run, options: SlpOptions, form: Form, start: Iterate) -> None:
        self.run, self.options, self.form = run, options, form
        self.radius = options.radius
        self.here, self.slopes = start, form.slopes(start.x, self.radius)
        self.best = start if start.violation <= FEASIBLE else None
        """The cheapest feasible iterate."""
        self.optimality: Optimality | None = None
        """The latest estimate, unless the iterate has moved since."""
        self.iterations = 0

        span = np.minimum(form.upper - form.lower, 10 * np.maximum(np.abs(start.x), 1.0))
        self.scale = np.where(span > 0, span, 1.0)
        self.shares = np.where(form.linear & options.move_limits, LINEAR_SHARE, 1.0)
        self._heading = np.zeros_like(self.scale)
        self._merit_at_opening = math.inf
        self._origin, self._trail = start.x, deque([start.x], maxlen=2)
        self.subproblem = Subproblem(form, self.scale, run)
        steepest = float(np.abs(self.slopes.gradient).max(initial=0.0))
        self.penalty = options.penalty or 1e-3 * (steepest or 1.0)

    def descend(self, limit: int, phase: str) -> str:
        """Iterate until a stopping test is met, and say which."""
        while not (reason := self.run.stop_reason()):
            # Algorithm 1 needs a feasible start, which Algorithm 3 finds for it.
            strict = self.options.variant == "feasible" and self.here.violation <= NEARLY_FEASIBLE
            if self.options.move_limits and not self.form.is_smooth:
                self._reopen()
            self.subproblem.pose(self.here, self.slopes, self.radius, self.shares)
            step = (self.subproblem.cheapest(None) if strict else None) or self._steered_step()
            if step is None:
                return self.run.stop_reason() or "solver failure"
            self.optimality = self._optimality(step)
            length = float(np.abs(step.change / self.scale / self.shares).max())
            if reason := self._stopping_test(step, self.optimality, length):
                return reason
            if np.abs((self.here.x - self._origin) / self.scale).max() >= DIVERGED:
                return "divergence"
            if self.iterations >= limit:
                return "iterations"

            self.iterations += 1
            trial = self.form.at(self.here.x + step.change)
            ratio, radius = self._ratio(step, trial, strict), self.radius
            accepted = self._judge(step, trial, ratio, length, strict)
            self.run.log(
                math.inf if self.best is None else self.best.cost,
                phase=phase,
                iteration=self.iterations,
                radius=radius,
                ratio=ratio if math.isfinite(ratio) else None,
                accepted=accepted,
                iterate=self.run.snapshot.sense * self.here.cost,
                violation=self.here.violation,
                penalty=None if strict else self.penalty,
            )
        return reason

    def restore(self) -> None:
        """Take Newton steps onto the constraints, so that an unfinished descent is feasible."""
        for _ in range(RESTORING_STEPS):
            if self.here.violation <= FEASIBLE or self.run.stop_reason():
                return
            self.subproblem.pose(self.here, self.slopes, 1.0, np.ones_like(self.shares))
            if (step := self.subproblem.shortest()) is None:
                return
            trial = self.form.at(self.here.x + step.change)
            if trial.excess.sum() >= self.here.excess.sum() or not self._move(trial):
                return

    def _stopping_test(self, step: Step, optimality: Optimality, length: float) -> str | None:
        """Eq. 5.0.2 for SLP1 and eq. 5.0.3 and 5.0.4 for SLP2, unless both tests serve both."""
        options, here = self.options, self.here
        is_stationary = optimality.residual <= options.tolerance
        if options.both_tests:
            converged = is_stationary and here.violation <= FEASIBLE
        elif options.variant == "penalty":
            allowed = options.tolerance * (1 + float(np.linalg.norm(here.x)))
            converged = is_stationary and here.violation < allowed
        else:
            return "small step" if np.abs(step.change).max() < SLP1_STEP else None
        if converged:
            return "convergence"
        return "small step" if length <= SMALLEST_STEP else None

    def _judge(self, step: Step, trial: Iterate, ratio: float, length: float, strict: bool) -> bool:
        """Steps 5 and 6 of Algorithm 3: resize the region, and take the step or not."""
        refined, radius = self.options.move_limits, self.radius
        if refined and not self.form.is_smooth and abs(ratio) < 1e-9:
            ratio = GOOD  # a plateau, across which the sigmoid points to a switch
        self.radius = next_radius(radius, length, ratio)
        if not (ratio > ACCEPT and self._move(trial)):
            self.radius = next_radius(radius, length, -math.inf)
            self.slopes = self.form.slopes(self.here.x, self.radius)
            return False
        if refined:
            self._damp_zigzags(step, length)
        if refined and self.form.is_smooth:
            self._follow_valley(strict)
        return True

    def _move(self, trial: Iterate) -> bool:
        """Make `trial` the iterate, unless its slopes are undefined."""
        slopes = self.form.slopes(trial.x, self.radius)
        if not slopes.finite:
            return False
        self.here, self.slopes, self.optimality = trial, slopes, None
        if trial.violation <= FEASIBLE and (self.best is None or trial.cost < self.best.cost):
            self.best = trial
        return True

    def _steered_step(self) -> Step | None:
        """Steps 3 and 4 of Algorithm 3, with the steering rules of Byrd, Nocedal and Waltz.

        The penalty rises until the step meets the linearised rows, or if no step can, until it
        makes a tenth of the possible progress towards them.
        """
        excess, nil = self.here.excess.sum(), 1e-9 * min(self.radius, 1.0)
        step = self.subproblem.cheapest(self.penalty)
        if step and step.excess > nil and (least := self.subproblem.most_feasible()):
            allowed = nil + (0.0 if least.excess <= nil else 0.9 * excess + 0.1 * least.excess)
            while step and step.excess > allowed and self.penalty < LARGEST_PENALTY:
                self.penalty *= 4
                step = self.subproblem.cheapest(self.penalty)
        if step and (gain := excess - step.excess) > nil:  # feasibility must be worth its cost
            self.penalty = max(self.penalty, 1.5 * float(self.slopes.gradient @ step.change) / gain)
        return step

    def _ratio(self, step: Step, trial: Iterate, strict: bool) -> float:
        """Actual over predicted reduction, in cost (eq. 1.3.10) or in merit (eq. 3.1.7)."""
        if not math.isfinite(trial.cost) or (strict and trial.violation > NEARLY_FEASIBLE):
            return -math.inf
        excess = self.here.excess.sum()
        predicted, actual = -self.slopes.gradient @ step.change, self.here.cost - trial.cost
        if not strict:
            predicted += self.penalty * (excess - step.excess)
            actual += self.penalty * (excess - trial.excess.sum())
        elif predicted <= 0:  # the step pays for the violation that Algorithm 1 has let pass
            return BAD if trial.excess.sum() < excess else -math.inf
        return float(actual / predicted) if predicted > 0 else -math.inf

    def _reopen(self) -> None:
        """A region too small to reach a switch opens wide again, for as long as that pays."""
        merit = self._merit(self.here)
        if self.radius < REOPEN_BELOW and merit < self._merit_at_opening - 1e-4 * abs(merit):
            self.radius, self._merit_at_opening = REOPEN_TO, merit
            self.shares[:], self._heading[:] = 1.0, 0.0
            self.slopes = self.form.slopes(self.here.x, self.radius)

    def _damp_zigzags(self, step: Step, length: float) -> None:
        """A variable that turns back is near its optimum or a kink, and must not brake others."""
        heading = np.sign(step.change)
        turned = heading * self._heading < 0
        pressing = (heading == self._heading) & (
            np.abs(step.change) >= 0.8 * length * self.shares * self.scale
        )
        shares = self.shares * np.select([turned, pressing], [0.5, 1.2], 1.0)
        self.shares = np.where(self.form.linear, self.shares, shares.clip(1e-3, 1.0))
        self._heading = heading

    def _follow_valley(self, strict: bool) -> None:
        """Two steps that zigzag add up to the valley's direction: follow it while that pays."""
        best, direction = self.here, self.here.x - self._trail[0]
        for factor in (1, 2, 4, 8):
            trial = self.form.at(self.here.x + factor * direction)
            allowed = best.violation + FEASIBLE / 10 if strict else math.inf
            if self._merit(trial) >= self._merit(best) or trial.violation > allowed:
                break
            best = trial
        if best is not self.here:
            self._move(best)
        self._trail.append(self.here.x)

    def _merit(self, iterate: Iterate) -> float:
        """Eq. 3.1.1."""
        return iterate.cost + self.penalty * float(iterate.excess.sum())

    def _optimality(self, step: Step) -> Optimality:
        """Eq. 3.3.1, in which what is left of the gradient is the multipliers of the bounds."""
        form, here = self.form, self.here
        left = self.slopes.gradient - self.slopes.jacobian.T @ step.prices
        to_bound = _distance(left, here.x, form.lower, form.upper)
        to_limit = _distance(step.prices, here.rows, form.row_lower, form.row_upper)
        error = np.abs(np.append(left * to_bound, step.prices * to_limit)).max()
        residual = float(error / (1 + np.linalg.norm(step.prices)))
        return Optimality(step.prices, np.where(to_bound <= 1e-6, left, 0.0), residual)


def next_radius(radius: float, length: float, ratio: float) -> float:
    """Step 5 of Algorithm 3. A region that still held the failed step would only repeat it."""
    if ratio <= BAD:
        return min(radius, length) / 2
    return 2 * radius if ratio >= GOOD and length >= 0.8 * radius else radius


def _distance(prices: NDArray, values: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    """From each value to the limit that its multiplier's sign calls active, up to 1."""
    return np.minimum(np.abs(values - np.where(prices > 0, lower, upper)), 1.0)
