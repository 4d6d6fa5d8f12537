"""The relaxed problem: on each interval of a grid the modes are mixed, with shares that sum to 1.

It has no switch limit, dwell times, transitions or duration costs.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from setpoint.formulations.smooth import SmoothProgram
from setpoint.formulations.switched.equations import Block, Equations
from setpoint.formulations.switched.plan import Rules
from setpoint.formulations.switched.time_scaling import runge_kutta


@dataclass(frozen=True, eq=False)
class MixedModes:
    """A multiple-shooting program in [final time, shares, states], and a point to start from."""

    program: SmoothProgram
    start: np.ndarray
    shape: tuple[int, int]

    def read(self, x: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The final time, the shares with a row for each interval, and the cost."""
        shares = x[1 : 1 + self.shape[0] * self.shape[1]].reshape(self.shape)
        cost = ca.Function("cost", [self.program.x], [self.program.cost])
        return float(x[0]), shares, float(cost(x))


def relax(equations: Equations, rules: Rules, intervals: int, steps: int) -> MixedModes:
    """Build the relaxed problem, with `steps` Runge-Kutta steps in each interval."""
    size, modes = len(equations.initial), len(rules.names)
    step, closing = _mixed_functions(equations, modes)
    final_time = ca.MX.sym("final_time")
    shares = ca.MX.sym("shares", modes, intervals)
    ends = ca.MX.sym("states", size, intervals)

    times = final_time * ca.DM(np.linspace(0, 1, intervals * steps + 1)).T
    inputs = _inputs(equations, rules, times)
    z = ca.vertcat(ca.horzcat(equations.initial, ends[:, :-1]), ca.MX(1, intervals))
    for k in range(steps):
        a, b = slice(k, intervals * steps, steps), slice(k + 1, None, steps)
        z, path = step.map(intervals)(z, shares, times[a], times[b], inputs[:, a], inputs[:, b])
    cost, terminal = closing(ends[:, -1], inputs[:, -1], final_time, shares[:, -1])

    equalities = ca.veccat(z[:-1, :] - ends, ca.sum1(shares) - 1)
    zeros, free = np.zeros(equalities.numel()), np.full(ends.numel(), np.inf)
    limits, final = equations.path, equations.terminal
    program = SmoothProgram(
        x=ca.veccat(final_time, shares, ends),
        cost=ca.sum2(z[-1, :]) + cost,
        rows=ca.veccat(equalities, path, terminal),
        lower=np.r_[rules.horizon[0], np.zeros(shares.numel()), -free],
        upper=np.r_[rules.horizon[1], np.ones(shares.numel()), free],
        row_lower=np.r_[zeros, np.tile(limits.lower, intervals), final.lower],
        row_upper=np.r_[zeros, np.tile(limits.upper, intervals), final.upper],
        lift=np.array,
    )
    even = np.full(shares.numel(), 1 / modes)
    start = np.r_[np.mean(rules.horizon), even, np.tile(equations.initial, intervals)]
    return MixedModes(program, start, (intervals, modes))


def _mixed_functions(equations: Equations, modes: int) -> tuple[ca.Function, ca.Function]:
    z, shares = ca.SX.sym("z", len(equations.initial) + 1), ca.SX.sym("shares", modes)
    begin, end, length = ca.SX.sym("begin"), ca.SX.sym("end"), ca.SX.sym("length")
    first, last = (ca.SX.sym(name, len(equations.inputs.names)) for name in ("first", "last"))

    def mixed(block: Block, *point: ca.SX) -> ca.SX:
        return sum(shares[mode] * block(*point, mode) for mode in range(modes))

    def rate(z: ca.SX, part: ca.SX) -> ca.SX:
        point = z[:-1], first + part * (last - first), begin + part * length
        cost = ca.sum1(mixed(equations.running_cost, *point))
        return length * ca.vertcat(mixed(equations.rate, *point), cost)

    after = ca.substitute(runge_kutta(rate, z, ca.SX(0), ca.SX(1)), length, end - begin)
    path = mixed(equations.path, after[:-1], last, end)
    states = ca.SX.sym("states", len(equations.initial))
    point = states, last, end
    closing = [ca.sum1(mixed(equations.terminal_cost, *point)), mixed(equations.terminal, *point)]
    return (
        ca.Function("step", [z, shares, begin, end, first, last], [after, path], {"cse": True}),
        ca.Function("closing", [*point, shares], closing),
    )


def _inputs(equations: Equations, rules: Rules, times: ca.MX) -> ca.MX:
    grid = np.linspace(0, rules.horizon[1], times.numel())
    values = equations.inputs.at(grid)
    if rules.horizon[0] == rules.horizon[1] or not values.size:
        return ca.MX(ca.DM(values.T)) if values.size else ca.MX(0, len(grid))
    return ca.interpolant("inputs", "linear", [grid], values.ravel()).map(len(grid))(times)
