"""Simulating a plan with an adaptive integrator, apart from any solver's grid."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np
from scipy.integrate import ODEintWarning, odeint

from setpoint.formulations.switched.buffered import Buffered
from setpoint.formulations.switched.equations import Block, Equations, on_line
from setpoint.formulations.switched.plan import Plan

SAMPLES = 2000  # over the horizon, at least
SAMPLES_PER_STEP = 8  # for each step that the integrator takes, at least


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A simulated plan, a row for each sample. A switching time is sampled on both sides."""

    times: np.ndarray
    arcs: np.ndarray
    modes: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    terms: dict[str, float]

    def evaluate(self, block: Block, rows: slice = slice(None)) -> np.ndarray:
        """A block's expressions, a row for each sample."""
        columns = [a[rows] for a in (self.states, self.inputs, self.times, self.modes)]
        return Buffered(block.function.map(len(columns[0])))(*columns)


class Simulator:
    """LSODA, restarted at every switch and at every sample of an input."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        size = len(equations.initial)
        z = ca.SX.sym("z", size + len(equations.running_cost.names))
        line = ca.SX.sym("line", equations.inputs.lines.shape[1])
        time, mode = ca.SX.sym("time"), ca.SX.sym("mode")
        arguments = z[:size], on_line(line, time), time, mode
        rate = ca.vertcat(equations.rate(*arguments), equations.running_cost(*arguments))
        self._rate = Buffered(ca.Function("rate", [z, time, line, mode], [rate]))

    def __call__(self, plan: Plan) -> Trajectory:
        """Simulate a merged plan. From where the integrator fails, the states are NaN."""
        equations, size = self.equations, len(self.equations.initial)
        z = np.concatenate([equations.initial, np.zeros(len(equations.running_cost.names))])
        edges = np.concatenate([[0], np.cumsum(plan.durations)])
        knots, pieces = equations.inputs.knots, []
        for arc, (begin, end) in enumerate(pairwise(edges)):
            for a, b in pairwise([begin, *knots[(knots > begin) & (knots < end)], end]):
                line = equations.inputs.line(a)
                samples = 2 + int(SAMPLES * (b - a) / (edges[-1] or 1))
                times, values = self._piece(z, a, b, line, plan.modes[arc], samples)
                intercept, slope = np.split(line, 2)
                inputs = intercept + slope * times[:, None]
                pieces.append((times, np.full(len(times), arc), values[:, :size], inputs))
                z = values[-1]
        times, arcs, states, inputs = (np.concatenate(c) for c in zip(*pieces, strict=True))
        final = states[-1], inputs[-1]
        by_arc = [
            equations.duration_cost(*final, duration, mode).full().ravel()
            for mode, duration in zip(plan.modes, plan.durations, strict=True)
        ]
        closing = equations.terminal_cost(*final, edges[-1], plan.modes[-1]).full().ravel()
        terms: dict[str, float] = {}
        for block, costs in (
            (equations.running_cost, z[size:]),
            (equations.duration_cost, np.sum(by_arc, axis=0)),
            (equations.terminal_cost, closing),
        ):
            for name, cost in zip(block.names, costs, strict=True):
                terms[name] = terms.get(name, 0.0) + float(cost)
        return Trajectory(times, arcs, np.array(plan.modes)[arcs], states, inputs, terms)

    def _piece(
        self, z: np.ndarray, begin: float, end: float, line: np.ndarray, mode: int, samples: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if end - begin <= 1e-12 * end or not np.isfinite(z).all():
            return np.array([begin, end]), np.array([z, z])
        self._rate(z, begin, line, mode)
        for _ in range(2):
            times = np.linspace(begin, end, samples)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ODEintWarning)
                values, report = odeint(
                    lambda z, t: self._rate(z, t)[0],
                    z,
                    times,
                    rtol=1e-10,
                    atol=1e-11,
                    tcrit=[end],
                    mxstep=5000,
                    full_output=True,
                )
            if report["message"] != "Integration successful.":
                return times, np.full_like(values, np.nan)
            needed = min(SAMPLES_PER_STEP * int(report["nst"][-1]), 200_000)
            if samples >= needed or not self.equations.path.names:
                break
            samples = needed
        return times, values
