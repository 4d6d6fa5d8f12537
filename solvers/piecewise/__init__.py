"""Global optimisation by rigorous piecewise-linear relaxation. See docs/solvers/piecewise.md."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from pydantic import Field

from setpoint.formulations.piecewise.chains import find_chains
from setpoint.formulations.piecewise.lift import lift
from setpoint.formulations.piecewise.lifted import Unsupported
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.piecewise.decomposition import Decomposition
from setpoint.solvers.piecewise.neighbourhoods import Neighbourhoods
from setpoint.solvers.piecewise.refinement import Refinement
from setpoint.solvers.piecewise.shared import Shared
from setpoint.solvers.run import Run

HEAD_START = 1.0
"""Seconds before the second thread starts, so that short solves repeat exactly."""
FEW_NODES = 20
"""Up to this size, the relaxation closes the gap faster than a decomposition narrows it."""


class PiecewiseOptions(Options):
    neighbourhoods: bool = Field(True, description="Improve the schedule in a second thread.")
    decomposition: bool = Field(True, description="Use chains and balances, where there are any.")


class _Search:
    """The calling thread raises the bound. A second one improves the best point."""

    def __init__(self, run: Run, options: PiecewiseOptions) -> None:
        self.shared = Shared(run, lift(run.program))
        self.refinement: Refinement | None = None
        self.decomposition: Decomposition | None = None
        chains = find_chains(self.shared.model) if options.decomposition else None
        if chains and FEW_NODES < len(chains.nodes) > len(chains.paths()) and chains.roughness():
            self.decomposition = Decomposition(self.shared, chains)

    def prove(self) -> Outcome:
        run = self.shared.run
        if self.decomposition:
            self.decomposition.start()
            self.decomposition.raise_bound()
        refinement = Refinement(self.shared)
        refinement.start()
        self.refinement = refinement
        seconds, rng = 2.0 if self.decomposition else np.inf, np.random.default_rng([run.seed, 0])
        while True:
            before = run.bound
            if outcome := refinement.advance(seconds):
                return outcome
            seconds *= 3
            if self.decomposition and run.best is not None and run.bound == before:
                # The relaxation is behind the decomposition, so moves are the better use of time.
                until = time.perf_counter() + 4 * seconds
                while time.perf_counter() < until:
                    self.decomposition.move(rng)

    def improve(self) -> None:
        """Give each kind of move time in proportion to how often it has succeeded."""
        run, rng = self.shared.run, np.random.default_rng([self.shared.run.seed, 1])
        self.shared.finished.wait(HEAD_START)
        moves: dict[str, Callable[[], None]] = {}
        spent, wins = {"lattice": 0.0, "milp": 1.0}, {"lattice": 3, "milp": 1}
        while not self.shared.stopping():
            if (chained := self.decomposition) and chained.prices is not None:
                moves["lattice"] = lambda: chained.move(rng)
            if self.refinement and "milp" not in moves:
                moves["milp"] = Neighbourhoods(self.shared, self.refinement.relaxation, rng).move
            if not moves:
                self.shared.finished.wait(0.05)
                continue
            kind = min(moves, key=lambda kind: spent[kind] / wins[kind])
            began, cost = time.perf_counter(), run.cost
            moves[kind]()
            spent[kind] += time.perf_counter() - began
            wins[kind] += run.cost < cost - 1e-7 * abs(run.cost)


def solve(run: Run, options: PiecewiseOptions) -> Outcome:
    search = _Search(run, options)
    shared, outcome = search.shared, None

    def improve() -> None:
        with shared.until_stopped():
            search.improve()

    with ThreadPoolExecutor(1) as pool:
        helper = pool.submit(improve) if options.neighbourhoods else None
        try:
            with shared.until_stopped():
                outcome = search.prove()
        finally:
            shared.finished.set()
    if helper:
        helper.result()
    return outcome or Outcome(run.stop_reason() or "time limit")


def objection(program: Program) -> str | None:
    try:
        lift(program)
    except Unsupported as reason:
        return f"it has {reason}"
    return None


SOLVER = Solver(
    "piecewise",
    "Piecewise-linear relaxation and decomposition, for curves and products (proves a bound)",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    PiecewiseOptions,
    objection,
)
