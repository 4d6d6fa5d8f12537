"""The order of work: one thread raises the bound while another improves the best point."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lift import lift
from setpoint.formulations.switched.blas import one_blas_thread
from setpoint.solvers.contract import Outcome
from setpoint.solvers.exact.decomposition.chains import Chains
from setpoint.solvers.exact.decomposition.method import Decomposition, is_worth_it
from setpoint.solvers.exact.decomposition.recognise import find_chains, has_nonconvex_curves
from setpoint.solvers.exact.piecewise.descent import Finisher, settle
from setpoint.solvers.exact.piecewise.neighbourhoods import Neighbourhoods
from setpoint.solvers.exact.piecewise.refinement import Refinement
from setpoint.solvers.exact.piecewise.rounding import complete, mend, relax_and_fix
from setpoint.solvers.exact.piecewise.shared import Shared
from setpoint.solvers.run import Run

HEAD_START = 1.0
"""Seconds before the second thread starts, so that short solves repeat exactly."""
MANY_NODES = 500


class Coordinator:
    def __init__(self, run: Run, decompose: bool) -> None:
        self.run, self.shared = run, Shared(run, lift(run.program))
        self.finish = Finisher(self.shared)
        self.refinement: Refinement | None = None
        self.decomposition: Decomposition | None = None
        decompose = decompose and has_nonconvex_curves(self.shared.model)
        self._chains = find_chains(self.shared.model) if decompose else None

    def solve(self, threads: int) -> Outcome:
        shared, outcome = self.shared, None

        def assist() -> None:
            shared.finished.wait(HEAD_START)
            with shared.until_stopped():
                _Improver(self, 1).work(math.inf)

        with one_blas_thread(), ThreadPoolExecutor(1) as pool:
            assistant = pool.submit(assist) if threads > 1 else None
            try:
                with shared.until_stopped():
                    outcome = self._prove(alone=assistant is None)
            finally:
                shared.finished.set()
        if assistant:
            assistant.result()
        return outcome or Outcome(self.run.stop_reason() or "time limit")

    def _decompose(self, duals: Array | None) -> None:
        """Start on the chains, if there are any. With duals, start again if other rows bind."""
        chains = self._chains and self._chains.charged(duals)
        if chains is None:
            return
        if duals is None:  # side rows are worth waiting for, unless the relaxation is slow to solve
            equations = (chains.sides.row_lower == chains.sides.row_upper).any()
            is_due = not len(chains.charges) or (len(chains.nodes) > MANY_NODES and not equations)
        else:
            is_due = self.decomposition is None or bool(chains.charges.any())
        if is_due and is_worth_it(chains):
            decomposition = Decomposition(self.shared, chains, partial(self._settle, chains))
            decomposition.start()
            self.decomposition = decomposition

    def _settle(self, chains: Chains, x: Array) -> None:
        if self.shared.model.integer.any():
            x = mend(self.shared, x, chains.binaries)
        # Valve points rest on kinks, where linear programs do best. Sources are smooth.
        if any(node.source for node in chains.nodes.values()):
            self.finish(x, share=0.5)
        else:
            settle(self.shared, x)

    def _prove(self, alone: bool) -> Outcome:
        run, improver = self.run, _Improver(self, 0)
        self._decompose(None)
        refinement = Refinement(self.shared, self.finish)
        if refinement.root:
            self._decompose(refinement.duals)
            complete(self.shared, *refinement.root)
        self.refinement = refinement
        if self.decomposition and run.best is not None:
            self.decomposition.raise_bound()
        seconds = 2.0 if alone or self.decomposition else math.inf
        while True:
            before = run.bound
            if outcome := refinement.advance(seconds):
                return outcome
            seconds *= 3
            if self.decomposition and run.best is not None:
                self.decomposition.raise_bound()
                # While the relaxation is behind the decomposition, moves use the time better.
                improver.work(4 * seconds if run.bound == before else alone * seconds / 3)
            elif alone:
                improver.work(seconds / 3)


class _Improver:
    """Gives each kind of move time in proportion to how often it has succeeded."""

    def __init__(self, coordinator: Coordinator, stream: int) -> None:
        self.coordinator, self.shared = coordinator, coordinator.shared
        self.rng = np.random.default_rng([coordinator.run.seed, stream])
        self.neighbourhoods: Neighbourhoods | None = None
        self.roundings = [60, 200]
        self.spent = {"lattice": 0.0, "milp": 1.0}
        self.wins = {"lattice": 4, "milp": 1}

    def work(self, seconds: float) -> None:
        run, until = self.shared.run, time.perf_counter() + seconds
        while (began := time.perf_counter()) < until:
            self.shared.check()
            if moves := self._moves():
                kind = min(moves, key=lambda kind: self.spent[kind] / self.wins[kind])
                cost = run.cost
                moves[kind]()
                self.spent[kind] += time.perf_counter() - began
                self.wins[kind] += run.cost < cost - 1e-7 * abs(run.cost)
            elif math.isinf(seconds):
                self.shared.finished.wait(0.05)
            else:
                return

    def _moves(self) -> dict[str, Callable[[], None]]:
        decomposition, refinement = self.coordinator.decomposition, self.coordinator.refinement
        moves: dict[str, Callable[[], None]] = {}
        if refinement and refinement.root and self.roundings and self._needs_rounding():
            root = refinement.root
            return {"milp": lambda: relax_and_fix(self.shared, *root, self.roundings.pop(0))}
        if decomposition:
            moves["lattice"] = lambda: decomposition.move(self.rng)
        if refinement and self.shared.run.best is not None:
            if self.neighbourhoods is None:
                self.neighbourhoods = Neighbourhoods(self.shared, refinement.relaxation, self.rng)
            if self.neighbourhoods.hard.any():
                moves["milp"] = self.neighbourhoods.move
        return moves

    def _needs_rounding(self) -> bool:
        run = self.shared.run
        untried = len(self.roundings) == 2 and not self.coordinator.decomposition
        return run.best is None or (untried and run.cost - run.bound > 0.03 * abs(run.cost))
