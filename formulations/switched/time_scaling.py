"""The time-scaling transformation (Woon, Rehbock and Loxton 2012, section 2.2).

Arc i takes one unit of scaled time, in which real time runs at the speed of its duration. The
switching times become fixed grid points, and the problem becomes smooth in the durations.
Runge-Kutta steps are also cut at fixed real times, among them the samples of the inputs, so no
step straddles a kink in the data or grows long with its arc.

One step is compiled, with its derivatives. The sequence, the durations, the number of steps and
the inputs' values are only arguments, so one build serves them all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dtbtrs

from setpoint.formulations.switched.buffered import Buffered
from setpoint.formulations.switched.equations import Equations, on_line
from setpoint.formulations.switched.plan import Modes

FIXED_CUTS = 32  # over the horizon, at level 0
STEPS_PER_ARC = 8  # at level 0, if there are path constraints to check at their ends


def runge_kutta(rate: Callable[[ca.SX, ca.SX], ca.SX], z: ca.SX, begin: ca.SX, end: ca.SX) -> ca.SX:
    """One classical fourth-order step of z' = rate(z, t)."""
    h, middle = end - begin, (begin + end) / 2
    k1 = rate(z, begin)
    k2 = rate(z + h / 2 * k1, middle)
    k3 = rate(z + h / 2 * k2, middle)
    k4 = rate(z + h * k3, end)
    return z + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def step_functions(equations: Equations) -> dict[str, ca.Function]:
    """A step, and what is evaluated at grid points. Each also gives its derivatives."""
    z = ca.SX.sym("z", len(equations.initial) + 1)
    line = ca.SX.sym("line", equations.inputs.lines.shape[1])
    time, end, mode = ca.SX.sym("time"), ca.SX.sym("end"), ca.SX.sym("mode")
    point = z[:-1], on_line(line, time), time, mode

    def function(name: str, value: ca.SX, *times: ca.SX) -> ca.Function:
        jacobian = ca.jacobian(value, ca.vertcat(z, *times))
        results = [ca.densify(value), ca.densify(ca.vec(jacobian.T))]
        return ca.Function(name, [z, *times, line, mode], results, {"cse": True})

    after = runge_kutta(lambda z, t: equations.motion(z, line, t, mode), z, time, end)
    total = z[-1] + ca.sum1(equations.terminal_cost(*point))
    return {
        "step": function("step", after, time, end),
        "path": function("path", equations.path(*point), time),
        "final": function("final", ca.vertcat(total, equations.terminal(*point)), time),
        "dwell": function("dwell", ca.sum1(equations.duration_cost(*point)), time),
    }


def fixed_cuts(equations: Equations, horizon: float, level: int) -> np.ndarray:
    """The real times at which a step always ends."""
    edges = np.concatenate([[0], equations.inputs.knots, [horizon]])
    counts = np.ceil(np.diff(edges) / horizon * FIXED_CUTS * 2**level - 1e-9).astype(int)
    pieces = zip(edges[:-1], edges[1:], np.maximum(counts, 1), strict=True)
    return np.concatenate([np.linspace(a, b, n, endpoint=False) for a, b, n in pieces])[1:]


@dataclass(frozen=True, eq=False)
class Values:
    """The lower-level problem at some durations, or its derivatives (a last axis of arcs)."""

    cost: np.ndarray
    path: np.ndarray  # [grid point, constraint]
    terminal: np.ndarray
    states: np.ndarray  # at the final time


class TimeScaling:
    """Problem C1 for every sequence of `arcs` arcs. Each `level` halves the steps."""

    def __init__(
        self,
        equations: Equations,
        functions: dict[str, ca.Function],
        horizon: float,
        arcs: int,
        level: int,
    ) -> None:
        self.equations = equations
        steps = STEPS_PER_ARC * 2**level if equations.path.names else 1
        self._cuts = fixed_cuts(equations, horizon, level)
        self._lines = equations.inputs.line(np.concatenate([[0], self._cuts]))
        # Equation 6, integrated: the grid's real times are `clock @ durations`.
        scaled_time = np.arange(arcs * steps + 1) / steps
        self._clock = np.clip(scaled_time[:, None] - np.arange(arcs), 0, 1)
        self._time_slopes = np.vstack([self._clock, np.zeros((len(self._cuts), arcs))])
        self._arc_after = np.minimum(scaled_time.astype(int), arcs - 1)
        # Path constraints hold on both sides of a switch.
        self._checked = (steps * np.arange(arcs)[:, None] + np.arange(steps + 1)).ravel()
        self._checked_arc = np.repeat(np.arange(arcs), steps + 1)
        self.checked_points = len(self._checked)

        count, size = len(self._time_slopes) - 1, len(equations.initial) + 1
        self._step = Buffered(functions["step"].mapaccum(count))
        self._path = Buffered(functions["path"].map(len(self._checked)))
        self._final = Buffered(functions["final"])
        self._dwell = Buffered(functions["dwell"].map(arcs))
        self._z = np.zeros((count + 1, size))
        self._z[0, :-1] = equations.initial

    def values(self, modes: Modes, durations: np.ndarray) -> Values:
        """The cost and the constraints' expressions."""
        sequence, grid, z = np.array(modes), self._clock @ durations, self._z
        times = np.concatenate([np.maximum.accumulate(grid), self._cuts])
        self._order = order = times.argsort(kind="stable")
        times, is_cut = times[order], order >= len(grid)
        piece = is_cut.cumsum()
        self._rows = rows = np.flatnonzero(~is_cut)  # where the grid lies among the steps' ends
        mode = sequence[self._arc_after[np.arange(len(times)) - piece]]
        lines = self._lines[piece]
        z[1:] = self._step(z[0], times[:-1], times[1:], lines[:-1], mode[:-1])

        last, checked = rows[-1], rows[self._checked]
        final = self._final(z[last], times[last], lines[last], modes[-1])[0]
        dwell = self._dwell(0.0, durations, 0.0, sequence)
        path = self._path(z[checked], times[checked], lines[checked], sequence[self._checked_arc])
        return Values(final[0] + dwell.sum(), path.copy(), final[1:].copy(), z[last, :-1].copy())

    def derivatives(self) -> Values:
        """The derivatives of the last `values` with respect to the durations."""
        last, size, arcs = self._rows[-1], self._z.shape[1], self._clock.shape[1]
        step = self._step.results[1][:last].reshape(last, size, size + 2)
        dt = self._time_slopes[self._order[: last + 1], None, :]
        # dz[k+1] - A[k] dz[k] = (what moving the step's ends adds): a banded triangular system.
        added = np.zeros((last + 1, size, arcs))
        added[1:] = step[:, :, -2:-1] * dt[:-1] + step[:, :, -1:] * dt[1:]
        band = np.zeros((last + 1, size, 2 * size))
        for j in range(size):
            band[:-1, j, size - j : 2 * size - j] = -step[:, :, j]
        dz, _ = dtbtrs(band.reshape(-1, 2 * size).T, added.reshape(-1, arcs), uplo="L", diag="U")
        moved = np.concatenate([dz.reshape(last + 1, size, arcs), dt], axis=1)

        checked = self._rows[self._checked]
        shape = len(checked), len(self.equations.path.names), size + 1
        path = self._path.results[1].reshape(shape) @ moved[checked]
        final = self._final.results[1].reshape(-1, size + 1) @ moved[last]
        dwell = self._dwell.results[1][:, -1]
        return Values(final[0] + dwell, path, final[1:], moved[last, : size - 1])
