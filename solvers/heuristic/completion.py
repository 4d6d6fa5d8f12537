"""Help for a heuristic: an LP or NLP finds the best values to go with a candidate's integers."""

import math
import time
from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.fitness import Fitness
from setpoint.solvers.gradient.held import HeldSolver
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import Run

# Work is shared by estimated seconds, and not by the clock, so that a seed repeats its run.
PER_BATCH, PER_GENE, PER_INSTRUCTION = 4e-5, 4e-9, 1e-10
PER_DECODING = 8e-9
"""For each instruction, which CasADi's interpreter runs."""
SHARE = 1.5
"""The work of completion, as a multiple of the search's own, as long as it is of use."""
LEAST_USE, WORTHWHILE = 0.1, 1e-3
"""The least part of that share, and the gain in a candidate's cost that counts as of use."""
PATIENCE = 4
"""With no new integers to try, an NLP starts again elsewhere after this many times the wait."""
MOST_WAITING = 32


class Completion:
    """Sees every candidate, and now and then completes the best whose integers are new."""

    def __init__(self, run: Run, fitness: Fitness) -> None:
        self._run, self._fitness, self._solve = run, fitness, HeldSolver(run)
        self._tried: dict[float, float] = {}
        """By the mark of some integers, the least cost that completing them gave."""
        self._waiting: dict[float, tuple[float, float, NDArray]] = {}
        """By mark, the violation, cost and genes of the best candidates since the last turn."""
        self._credit = self._last_work = 0.0
        self._failures = 0
        self._use = 1.0
        """A running mean of how often a completion improves its candidate."""
        self.latest = 0.0
        """The seconds that the latest successful completion took."""

    @cached_property
    def function(self) -> ca.Function:
        """The fitness, with a fourth output that marks a candidate's integers."""
        fitness = self._fitness
        assert fitness.whole is not None
        weights = np.random.default_rng(0).random(fitness.whole.numel())
        mark = ca.dot(fitness.whole, weights) if len(weights) else 0
        scores = fitness.function(fitness.symbols)
        return ca.Function("fitness", [fitness.symbols], [ca.vertcat(scores, mark)])

    @cached_property
    def _instructions(self) -> int:
        return self.function.n_instructions()

    def see(self, genes: NDArray, cost: NDArray, violation: NDArray, marks: NDArray) -> None:
        per_candidate = PER_GENE * genes.shape[1] + PER_INSTRUCTION * self._instructions
        share = SHARE * min(max(2 * self._use, LEAST_USE), 1.0)
        self.grant(share * (PER_BATCH + len(genes) * per_candidate))
        room = 1 + int(min(max(self._credit, 0.0) / (self._last_work or math.inf), MOST_WAITING))
        waiting, ranked = self._waiting, np.lexsort((cost, violation))
        ranked = ranked[np.isfinite(cost[ranked])]
        worst = max((entry[:2] for entry in waiting.values()), default=(math.inf, math.inf))
        found, columns = 0, (values[ranked].tolist() for values in (violation, cost, marks))
        for k, (excess, price, mark) in zip(ranked, zip(*columns, strict=True), strict=True):
            if found == room or (len(waiting) >= room and (excess, price) >= worst):
                break
            known = self._tried.get(mark)
            is_new = known is None or (not excess and price < known - 1e-6 * abs(price))
            if is_new and (mark not in waiting or (excess, price) < waiting[mark][:2]):
                waiting[mark], found = (excess, price, genes[k].copy()), found + 1
        if len(waiting) > room:
            self._waiting = dict(sorted(waiting.items(), key=lambda item: item[1][:2])[:room])
        is_idle = not waiting and self._credit > PATIENCE * self._last_work
        if is_idle and not self._solve.is_linear and len(ranked):
            k = self._run.rng.choice(ranked)
            waiting[float(marks[k])] = violation[k], cost[k], genes[k].copy()

    def grant(self, seconds: float) -> None:
        self._credit += seconds

    def turn(self) -> Iterator[NDArray]:
        """The genes of the completed candidates, as many as are due."""
        while self._waiting and self._credit >= 0 and not self._run.stop_reason():
            mark = min(self._waiting, key=lambda mark: self._waiting[mark][:2])
            if (genes := self._complete(mark, *self._waiting.pop(mark))) is not None:
                yield genes
        self._credit = min(self._credit, max(PATIENCE + 1, MOST_WAITING) * self._last_work or 1.0)

    def finish(self, genes: NDArray) -> None:
        """Complete the search's best candidate, and take the best point to a local optimum."""
        x, run = self._fitness.decode(genes), self._run
        if run.best is None or run.program.evaluate(x)[0] <= run.cost or self._solve.is_linear:
            self._offer(self._solve(x, thoroughly=True)[0])
        else:
            self._offer(self._solve(run.best, thoroughly=True)[0])

    def _complete(
        self, mark: float, violation: float, cost: float, genes: NDArray
    ) -> NDArray | None:
        began, fitness = time.perf_counter(), self._fitness
        x, work = self._solve(fitness.decode(genes))
        self._last_work = work + PER_DECODING * self._instructions
        # While nothing comes of it, the search needs the time more.
        self._failures = 0 if x is not None else min(self._failures + 1, 3)
        self._credit -= self._last_work * 2**self._failures
        reached = self._offer(x)
        self._tried[mark] = min(reached, self._tried.get(mark, math.inf))
        if x is None:
            return None
        is_gain = violation > 0 or reached < cost - WORTHWHILE * abs(cost)
        self._use += 0.05 * (is_gain - self._use)
        self.latest = time.perf_counter() - began
        found = fitness.encode(x).clip(fitness.lower, fitness.upper)
        # If each whole-number gene went to the middle of its value, small steps could change none.
        is_same = (fitness.kinds != "continuous") & (np.abs(found - genes) < 0.5)
        return np.where(np.isnan(found) | is_same, genes, found)

    def _offer(self, x: NDArray | None) -> float:
        """Returns the point's cost."""
        run = self._run
        run.details["completions"] = run.details.get("completions", 0) + 1
        run.details["helped_by"] = "LP (HiGHS)" if self._solve.is_linear else "NLP (IPOPT)"
        cost = math.inf if x is None else run.program.evaluate(x)[0]
        if x is not None and cost < run.cost:
            offer_repaired(run, x)
        return cost
