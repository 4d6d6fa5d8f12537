"""A problem's fitness as a plain function, for optimisers that run their own loop."""

import inspect
import tokenize
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from setpoint.formulations import InputError
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.execute import execute
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run
from setpoint.solvers.search import ANYTHING, Proposals, Scores, Search, SearchOptions


class _Stop(BaseException):
    """Ends an optimiser from within its call to the fitness, past any handler of its own."""


class BlackBox(Search):
    """A problem's fitness function, as `fitness` returns it.

    Attributes:
        size: The number of genes in a candidate.
        lower: The least value of each gene.
        upper: The greatest value of each gene.
        kinds: For each gene, "continuous", "integer" or "categorical". The last two are rounded to
            the nearest whole number.
        seed: The seed of the run, for an optimiser that is used as a solver.
    """

    def __init__(self, run: Run, options: SearchOptions) -> None:
        """Nothing but the user's own optimiser improves a candidate, unless they ask for help."""
        super().__init__(run, options.model_copy(update={"complete": bool(options.complete)}))
        self.seed = run.seed

    def __call__(self, genes: ArrayLike) -> Scores:
        """Score candidates. A gene outside its range counts as being at the nearer end of it.

        Args:
            genes: A matrix with a candidate in each row, or one candidate.

        Returns:
            Each candidate's `cost`, to be minimised, and its `violation`, which is 0 if it is
                feasible. They are arrays for a matrix, and numbers for one candidate.
        """
        rows = self._within_box(genes)
        if reason := self.run.stop_reason():
            raise _Stop(reason)
        allowed = np.atleast_2d(rows)[: int(min(rows.size, self._budget - self._spent))]
        scores = self._score(allowed) if len(allowed) else Scores(*np.empty((3, 0)))
        if self._spent >= self._budget:
            raise _Stop("evaluations")
        return scores if rows.ndim == 2 else scores.take(0)

    def result(self, genes: ArrayLike) -> Result:
        """One candidate, audited on the model. It is neither repaired nor improved."""
        candidate = self._within_box(genes)
        if candidate.ndim != 1:
            raise InputError("A result is of one candidate: give one row of genes.")
        snapshot, x = self.run.snapshot, self.fitness.decode(candidate)
        if worst := max(snapshot.audit(x).violations, key=lambda v: v.amount, default=None):
            return Result(
                status="no_solution",
                stopped_by="candidate",
                problem=snapshot.problem.name,
                sense="minimize" if snapshot.sense > 0 else "maximize",
                solver="fitness",
                seed=self.seed,
                message=f"The candidate is not feasible: {worst}",
            )

        def offer(run: Run, _: Options) -> Outcome:
            run.evaluations = self.run.evaluations
            run.offer(x)
            return Outcome("candidate")

        return execute(Solver("fitness", "", offer, ANYTHING), Options(), Run(snapshot))

    def _within_box(self, genes: ArrayLike) -> NDArray:
        try:
            rows = np.asarray(genes, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"Genes must be numbers, not {genes!r:.60}.") from None
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.size:
            raise InputError(
                f"Give a candidate per row, each of {self.size} genes, not the shape {rows.shape}."
            )
        if np.isnan(rows).any():
            raise InputError("A gene is NaN.")
        return np.clip(rows, self.lower, self.upper)


@dataclass(frozen=True)
class OwnOptimiser(Solver):
    source: str = ""
    """Its code, so that a study does not resume from the runs of an earlier version."""


def solver_from(optimise: Callable[[BlackBox], Any]) -> Solver:
    """A solver, from a function that is given the fitness. The best candidate it scores counts."""
    source = ""
    with suppress(OSError, TypeError, SyntaxError, tokenize.TokenError):
        source = inspect.getsource(optimise)
    name = getattr(optimise, "__name__", type(optimise).__name__)
    work = partial(_solve, optimise)
    return OwnOptimiser(name, "A user's optimiser", work, ANYTHING, SearchOptions, source=source)


def _solve(optimise: Callable[[BlackBox], Any], run: Run, options: SearchOptions) -> Outcome:
    if options.given("iterations"):
        raise InputError("Your optimiser counts its own iterations: limit its evaluations or time.")
    fitness = BlackBox(run, options)

    def whole_run() -> Proposals:
        """It proposes nothing, since the optimiser has its candidates scored as it goes."""
        yield from ()
        try:
            optimise(fitness)
        except _Stop as stop:
            return str(stop)
        return "iterations"

    return fitness.drive(whole_run())
