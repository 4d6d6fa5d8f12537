"""Improve the best point by solving the relaxation again in a small part of the model."""

import time

import numpy as np
from highspy import HighsModelStatus as Status
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import LinearTerm, Mask
from setpoint.formulations.piecewise.relaxation import Relaxation
from setpoint.solvers.exact.piecewise.descent import settle
from setpoint.solvers.exact.piecewise.shared import Shared

PATIENCE = 2.0  # seconds for one neighbourhood


class Neighbourhoods:
    """Integers and nonlinear variables outside the part are held; linear ones stay free."""

    def __init__(self, shared: Shared, relaxation: Relaxation, rng: np.random.Generator) -> None:
        self.shared, self.relaxation, self.rng = shared, relaxation, rng
        model = shared.model
        hard = model.integer | model.nonlinear_inputs()
        for term in reversed(model.terms):
            if isinstance(term, LinearTerm) and hard[term.column]:
                hard[term.arguments[model.integer[term.arguments]]] = True
        self.hard = (hard & (model.lower < model.upper))[: model.variables]
        self.steps = shared.run.program.steps
        self.kinds = ["ball", "thread"] + ["window"] * 3 * bool(self.steps.max(initial=0) > 1)
        self.sizes = dict.fromkeys(self.kinds, min(150.0, self.hard.sum() / 2))
        self._cursor = 0

    def move(self) -> None:
        run, best = self.shared.run, self.shared.best
        assert best is not None
        kind = self.kinds[self.rng.integers(len(self.kinds))]
        size = max(2, round(self.sizes[kind]))
        part = self._window(size) if kind == "window" else self._nearby(size, kind == "thread")
        point = self.relaxation.model.extend(best)
        milp = self.relaxation.around(point, part | ~self.hard)
        began, cost = time.perf_counter(), self.relaxation.model.measure(point)[0]
        solved = self.shared.solve(
            milp.linear,
            PATIENCE,
            start=milp.integers_at(point),
            mip_rel_gap=max(run.gap / 20, 1e-6),
            random_seed=int(self.rng.integers(2**31)),
        )
        quick = time.perf_counter() - began < PATIENCE / 3
        self.sizes[kind] *= 0.75 if solved.status != Status.kOptimal else 1.2 if quick else 1.0
        self.sizes[kind] = min(self.sizes[kind], 0.8 * self.hard.sum())
        if solved.x is not None:
            relaxed = milp.linear.offset + milp.linear.cost @ solved.x
            if relaxed < cost - 1e-7 * abs(cost) and not self.shared.offer(solved.x):
                settle(self.shared, solved.x)

    def _window(self, size: int) -> Mask:
        """Consecutive time steps. Successive windows overlap, and sweep the horizon in a circle."""
        count = self.steps.max() + 1
        length = max(2, round(size * count / self.hard.sum()))
        self._cursor += int(self.rng.integers(length // 3, length)) + 1
        return (self.steps < 0) | ((self.steps - self._cursor) % count < length)

    def _nearby(self, size: int, along_short_rows: bool) -> Mask:
        """The variables nearest to a few random ones in the graph of rows and variables.

        Short rows tie a device to itself in time, so following them frees whole devices.
        """
        entries = self.shared.model.matrix.tocoo()
        height, width = entries.shape
        lengths: Array = self.rng.uniform(0.5, 1.0, height)
        if along_short_rows:
            when = np.append(self.steps, np.full(width - len(self.steps), -1))[entries.col]
            first, last = np.full(height, np.inf), np.full(height, -1.0)
            np.minimum.at(first, entries.row[when >= 0], when[when >= 0])
            np.maximum.at(last, entries.row, when)
            lengths *= np.where(last > first, 1.0, np.bincount(entries.row, minlength=height) ** 3)
        ends = entries.col, width + entries.row
        graph = sparse.csr_array((lengths[entries.row], ends), shape=(width + height,) * 2)
        seeds = self.rng.choice(np.flatnonzero(self.hard), 3 if along_short_rows else 2)
        distance = dijkstra(graph, directed=False, indices=seeds, min_only=True)[: len(self.hard)]
        order = np.lexsort((self.rng.random(len(distance)), distance, ~self.hard))
        return np.isin(np.arange(len(distance)), order[:size])
