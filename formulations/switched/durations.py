"""The durations of one sequence on one grid: problem C1, solved locally by SLSQP."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from setpoint.formulations.switched.blas import one_blas_thread
from setpoint.formulations.switched.plan import Plan, Rules
from setpoint.formulations.switched.time_scaling import TimeScaling

FEASIBLE = 1e-5  # on the grid
DIVERGED = 1e20  # stands for any value from a simulation that overflowed


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan with its cost and worst violation on a grid. It has not been audited."""

    plan: Plan
    cost: float
    violation: float

    @property
    def feasible(self) -> bool:
        """Whether the constraints hold on the grid."""
        return self.violation <= FEASIBLE

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts feasible plans by cost, ahead of the others by violation."""
        return (0.0 if self.feasible else self.violation, self.cost)


class Durations:
    """The nonlinear program for one sequence, in durations divided by their mean."""

    def __init__(self, scaling: TimeScaling, rules: Rules, start: Plan) -> None:
        self._scaling, self._rules, self._modes = scaling, rules, start.modes
        self._unit = rules.horizon[1] / len(start.modes)
        self._start = rules.fit(start.modes, start.durations) / self._unit
        self._at, self._differentiated_at = b"", b""
        path, terminal = scaling.equations.path, scaling.equations.terminal
        # Every constraint reads a row of [total time, terminal values, path values].
        lower = np.concatenate([rules.horizon[:1], terminal.lower, _tiled(path.lower, scaling)])
        upper = np.concatenate([rules.horizon[1:], terminal.upper, _tiled(path.upper, scaling)])
        equal = (lower == upper) & (np.arange(len(lower)) <= len(terminal.names))
        above, below = (np.flatnonzero(np.isfinite(b) & ~equal) for b in (lower, upper))
        self._equalities = int(equal.sum())
        self._rows = np.concatenate([np.flatnonzero(equal), above, below])
        self._bounds = np.concatenate([lower[equal], lower[above], upper[below]])
        self._signs = np.concatenate([np.ones(self._equalities + len(above)), -np.ones(len(below))])

    def trial(self, durations: np.ndarray) -> Trial:
        """The sequence with these durations, scored."""
        x = durations / self._unit
        return Trial(Plan(self._modes, durations), self._evaluate(x)[0], self._violation(x))

    def optimise(self, tolerance: float, stop: Callable[[], object]) -> Trial:
        """Minimise the cost. The result is never worse than the start."""
        first = self.trial(self._start * self._unit)
        if first.cost >= DIVERGED:
            return first
        with np.errstate(all="ignore"):
            slope = self._differentiate(self._start)[0]
            # Only differences between the slopes count when the durations have a fixed sum.
            scale = max(np.ptp(slope), 1e-2 * np.abs(slope).max()) or 1.0
        last = self._minimise(
            lambda x: self._evaluate(x)[0] / scale,
            lambda x: self._differentiate(x)[0] / scale,
            tolerance,
            stop,
        )
        return min(last, first, key=lambda trial: trial.rank)

    def project(self, tolerance: float, stop: Callable[[], object]) -> Trial:
        """Move as little as possible to meet the constraints, whatever it costs."""
        start = self._start
        return self._minimise(
            lambda x: (x - start) @ (x - start) / 2, lambda x: x - start, tolerance, stop
        )

    def _minimise(
        self, cost: Callable, slope: Callable, tolerance: float, stop: Callable[[], object]
    ) -> Trial:
        # SLSQP takes no more equalities than variables; `trial` still checks them all.
        equal = slice(min(self._equalities, len(self._start)))
        constraints = [
            {
                "type": kind,
                "fun": lambda x, rows=rows: self._evaluate(x)[1][rows],
                "jac": lambda x, rows=rows: self._differentiate(x)[1][rows],
            }
            for kind, rows in (("eq", equal), ("ineq", slice(self._equalities, None)))
        ]

        previous = np.inf

        def watch(x: np.ndarray) -> None:
            # Where no durations are feasible, SLSQP would spend all its iterations on one spot.
            nonlocal previous
            violation = self._violation(x)
            stuck = abs(violation - previous) < 1e-6 * violation
            previous = violation
            if (stuck and 100 * FEASIBLE < violation < DIVERGED) or stop():
                raise StopIteration

        lower, upper = (limit / self._unit for limit in self._rules.limits(self._modes))
        with warnings.catch_warnings(), one_blas_thread():
            warnings.simplefilter("ignore", RuntimeWarning)
            x = minimize(
                cost,
                self._start,
                jac=slope,
                method="SLSQP",
                bounds=list(zip(lower, upper, strict=True)),
                constraints=constraints,
                callback=watch,
                options={"ftol": tolerance, "maxiter": 30 + 10 * len(lower)},
            ).x
        x = x if np.isfinite(x).all() else self._start
        return self.trial(self._rules.fit(self._modes, x * self._unit))

    def _violation(self, x: np.ndarray) -> float:
        slack = self._evaluate(x)[1]
        return float(max(slack[: self._equalities].max(initial=0), -slack.min(initial=0)))

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        if x.tobytes() != self._at:
            self._at, durations = x.tobytes(), x * self._unit
            values = self._scaling.values(self._modes, durations)
            rows = np.concatenate([[durations.sum()], values.terminal, values.path.ravel()])
            self._cost, self._slack = (
                float(values.cost),
                (rows[self._rows] - self._bounds) * self._signs,
            )
            if not abs(self._cost) + np.abs(self._slack).sum() < DIVERGED:
                self._cost, self._slack = DIVERGED, np.full_like(self._slack, -DIVERGED)
        return self._cost, self._slack

    def _differentiate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() != self._differentiated_at:
            self._evaluate(x)
            self._differentiated_at, slopes = self._at, self._scaling.derivatives()
            rows = np.vstack([np.ones(len(x)), slopes.terminal, slopes.path.reshape(-1, len(x))])
            self._slopes = (
                slopes.cost * self._unit,
                rows[self._rows] * (self._signs * self._unit)[:, None],
            )
        return self._slopes


def _tiled(bounds: np.ndarray, scaling: TimeScaling) -> np.ndarray:
    return np.tile(bounds, scaling.checked_points)
