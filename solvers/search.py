"""The loop that all heuristics share: budget, time limit, seed, history and Ctrl-C.

A method is a generator. It yields a matrix of candidates, one per row, and is sent their `Scores`.
"""

import itertools
import math
import time
from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.formulations import InputError
from setpoint.formulations.fitness import DERIVED
from setpoint.formulations.fitness.doubts import at_edge
from setpoint.formulations.fitness.kernel import Kernel
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Options, Outcome
from setpoint.solvers.gradient.repair import repair_near_miss
from setpoint.solvers.run import Run

if TYPE_CHECKING:
    from setpoint.solvers.heuristic.completion import Completion

ANYTHING = frozenset(Feature)
MOST_GENES = 100_000_000
"""In one population: 800 MB."""
SHARE_SECONDS = 0.2
LEAST_HELP = 3.0
"""Seconds of completion, by its own estimate, that a run of the default length may add."""
UNAIDED = 0.3
"""The share of a run in which completed candidates stay out of the population."""
COMPILE_SHARE = 0.8
"""Of the time left. A compile that needs more is put off, and the interpreter gets the rest."""


class SearchOptions(Options):
    """Settings of every heuristic. A method gives `iterations` its paper's default."""

    preset: str = Field("paper", description="A named set of defaults.")
    iterations: int = Field(1000, ge=0, description="Stop after this many.")
    evaluations: int | None = Field(
        None, ge=1, description="Stop after this many fitness values; lifts the default iterations."
    )
    use_all_time: bool = Field(False, description="A time limit lifts the default iterations.")
    compile: bool = Field(True, description="False runs the fitness in CasADi's interpreter.")
    complete: bool | None = Field(
        None,
        description="An LP or NLP completes the best candidates, with their integers held. "
        "By default it does on an edited model, and on one with constraints but no encoding.",
    )


class AdaptingOptions(SearchOptions):
    """Of a method whose paper's constants suit only the paper's own problem and budget."""

    adapt: bool | None = Field(
        None,
        description="Fit the method to the problem, as its page says. By default it does "
        "where candidates are completed by default, and with use_all_time.",
    )


class Scores(NamedTuple):
    """Per candidate: cost, summed violation (0 if feasible), and summed squared violation.

    All three are infinite for a candidate on which the model is undefined.
    """

    cost: NDArray
    violation: NDArray
    squares: NDArray

    def beats(self, other: "Scores") -> NDArray:
        """Where these are at least as good: less violation first, then less cost (Deb 2000)."""
        tie = self.violation == other.violation
        return (self.violation < other.violation) | (tie & (self.cost <= other.cost))

    def best(self) -> int:
        return int(np.lexsort((self.cost, self.violation))[0])

    def worst(self) -> int:
        return int(np.lexsort((self.cost, self.violation))[-1])

    def take(self, rows: Any) -> "Scores":
        return Scores(self.cost[rows], self.violation[rows], self.squares[rows])

    def put(self, rows: Any, scores: "Scores") -> None:
        """Overwrite the scores of `rows`."""
        self.cost[rows], self.violation[rows], self.squares[rows] = scores


Proposals = Generator[NDArray, Scores, str | None]
"""A running method. It may return a reason for ending early, such as "stall"."""


class Search:
    """What a method knows of the problem: a box of genes, and how much of the budget is spent.

    With a `penalty`, the encoding repairs nothing, and the best candidate is the one with the least
    `cost + penalty * squares`.
    """

    def __init__(
        self, run: Run, options: SearchOptions, *, repair: bool = True, penalty: float | None = None
    ) -> None:
        self.run = run
        self.rng = run.rng
        self.fitness = run.snapshot.fitness(repair=repair and penalty is None)
        self.lower, self.upper = self.fitness.lower, self.fitness.upper
        self.kinds = self.fitness.kinds
        self.size = len(self.lower)

        self.best: NDArray | None = None
        """The best genes so far, feasible or not."""
        self.iteration = 0
        self._best_score = (math.inf, math.inf)
        self._spent = self._logged_at = 0
        self._share_at = 0.0
        self._budget = options.evaluations or math.inf
        timed = options.use_all_time and math.isfinite(run.deadline)
        counted = options.given("iterations") or not (timed or options.evaluations)
        self._iterations = options.iterations if counted else math.inf
        self._began = time.perf_counter()
        self._compile, self._penalty, self._timed = options.compile, penalty, timed
        is_edited = isinstance(run.snapshot, Program) and run.snapshot.is_edited
        is_foreign = is_edited or self.fitness.is_derived
        self._completion = self._help(is_foreign if options.complete is None else options.complete)
        adapt = options.adapt if isinstance(options, AdaptingOptions) else False
        self.adapts = (is_foreign or (timed and not counted)) if adapt is None else adapt
        if self.adapts:
            run.details["adapted"] = True
        self._newcomers: list[tuple[NDArray, Scores]] = []
        self._is_brief = counted and not options.given("iterations")
        self._granted, self._standstill = 0.0, (0, math.nan)

    def _help(self, wanted: bool) -> "Completion | None":
        snapshot = self.run.snapshot
        if not wanted or not isinstance(snapshot, Program) or snapshot.integer.all():
            return None
        from setpoint.solvers.heuristic.completion import Completion  # it loads HiGHS

        return Completion(self.run, self.fitness)

    @cached_property
    def kernel(self) -> Kernel:
        with self.run.stage(COMPILE_SHARE * self.run.remaining()):
            function = (self._completion or self.fitness).function
            kernel = Kernel(function, compiled=self._compile)
        self.run.details["kernel"] = kernel.description
        self._began = time.perf_counter()
        return kernel

    @property
    def makes_choices(self) -> bool:
        """Whether the genes decide whole numbers, as a continuous one does that can stop a unit."""
        whole = self.fitness.whole
        follows = whole is not None and not whole.is_constant()
        return follows or bool((self.kinds != "continuous").any())

    def sample(self, count: int) -> NDArray:
        """A uniform random population. Its first member is the best point known, or the start."""
        if count * self.size > MOST_GENES:
            raise InputError(
                f"A population of {count:,} with {self.size:,} genes each is too large: "
                f"use at most {MOST_GENES // self.size:,}."
            )
        genes = self.lower + self.rng.random((count, self.size)) * (self.upper - self.lower)
        start = self.run.start if self.run.best is None else self.run.best
        if start is not None:
            given = np.clip(self.fitness.encode(start), self.lower, self.upper)
            genes[0] = np.where(np.isnan(given), genes[0], given)
        return genes

    def is_stuck(self, scores: Scores, patience: int) -> bool:
        """Whether a method that adapts should start afresh. It asks in each iteration.

        It should once the scores of its leading or typical candidate have
        stood still for `patience` iterations.
        """
        level, (since, record) = float(scores.violation or scores.cost), self._standstill
        if not math.isclose(level, record, rel_tol=1e-4):
            self._standstill = self.iteration, level
        elif self.iteration - since >= patience and self.adapts:
            self._standstill = self.iteration, math.nan
            self.run.details["fresh_starts"] = self.run.details.get("fresh_starts", 0) + 1
            return True
        return False

    def newcomers(self) -> list[tuple[NDArray, Scores]]:
        """The candidates that completion has given since the last call, for a method to take in.

        One of them can so outshine a young population that it never finds better integers. So a
        search goes without them at first, and after every other fresh start. The run keeps them
        all the same.
        """
        found, self._newcomers = self._newcomers, []
        is_alone = self.progress() < UNAIDED or self.run.details.get("fresh_starts", 0) % 2
        return [] if is_alone else found

    def iterations(self) -> Iterator[int]:
        """Counts the method's iterations, for as many as are allowed."""
        for self.iteration in itertools.count():  # noqa: B020
            if self.iteration >= self._iterations:
                return
            yield self.iteration

    def progress(self) -> float:
        """From 0 to 1, the share spent of whichever limit is nearest: for cooling schedules.

        The clock counts only once a fifth of the time is gone, so a loose limit changes nothing.
        """
        used = (time.perf_counter() - self._began) / max(self.run.deadline - self._began, 1e-9)
        shares = (self.iteration / max(self._iterations, 1), self._spent / self._budget)
        return min(1.0, max(*shares, used if self._timed else (used - 0.2) / 0.8))

    def ranking(self, scores: Scores) -> Scores:
        """The scores to compare by: with a penalty, violation is folded into cost (eq. 3.5)."""
        if self._penalty is None:
            return scores
        none = np.zeros_like(scores.cost)
        return Scores(scores.cost + self._penalty * scores.squares, none, none)

    def drive(self, proposals: Proposals) -> Outcome:
        """Score what the method proposes until a limit is met, then offer the best point."""
        try:
            genes = next(proposals)
            while not (reason := self._stop_reason()):
                scores = self._score(genes[: int(min(len(genes), self._budget - self._spent))])
                if self._spent >= self._budget:
                    reason = "evaluations"
                    break
                genes = proposals.send(scores)
        except StopIteration as end:
            reason = end.value or "iterations"
        finally:
            self.run.details["iterations"] = self.iteration
            if self.best is not None:
                self.run.offer(self.fitness.decode(self.best))
        if self._completion and self.best is not None and not self.run.stop_reason():
            self._completion.finish(self.best)
        repair_near_miss(self.run)
        if self.best is None or self.run.best is not None:
            return Outcome(reason, message=f"{self.fitness.remark} {self._at_edge()}".strip())
        broken = self.run.snapshot.audit(self.fitness.decode(self.best)).violations
        worst = max(broken, key=lambda violation: violation.amount, default=None)
        fault = f"In the search's best point, {worst}" if worst else ""
        return Outcome(reason, message=f"{fault} {self.fitness.remark}".strip())

    def _at_edge(self) -> str:
        program, x = self.run.snapshot, self.run.best
        if x is None or not any(gene.group == DERIVED for gene in self.fitness.genes):
            return ""
        return at_edge(program, x) if isinstance(program, Program) else ""

    def _stop_reason(self) -> str | None:
        """As the run's, but it leaves the time for a last completion."""
        is_late = self._completion and self.run.remaining() < 2 * self._completion.latest
        return self.run.stop_reason() or ("time limit" if is_late else None)

    def _score(self, genes: NDArray) -> Scores:
        scores, marks = self._evaluate(genes)
        self._spent += len(genes)
        self.run.evaluations += len(genes)
        self._keep_best(genes, scores)
        if self._completion:
            self._completion.see(genes, scores.cost, scores.violation, marks[0])
            if self._is_brief:
                progress = self.iteration / max(self._iterations, 1)
                self._completion.grant(LEAST_HELP * (progress - self._granted))
                self._granted = progress
            if completed := list(self._completion.turn()):
                again = self._evaluate(genes := np.array(completed))[0]
                self._keep_best(genes, again)
                self._newcomers = [(row, again.take(k)) for k, row in enumerate(genes)]
        return scores

    def _evaluate(self, genes: NDArray) -> tuple[Scores, NDArray]:
        """The scores, and any further outputs of the kernel."""
        values = self.kernel(genes)
        if not math.isfinite(values.sum()):
            values[~np.isfinite(values).all(axis=1)] = np.inf
        outputs = values.T.copy()
        scores = Scores(*outputs[:3])
        scores.violation[scores.violation <= self.run.snapshot.tolerance / 10] = 0.0
        return scores, outputs[3:]

    def _keep_best(self, genes: NDArray, scores: Scores) -> None:
        ranked = self.ranking(scores)
        k = ranked.best()
        if (score := (ranked.violation[k], ranked.cost[k])) < self._best_score:
            self.best, self._best_score = genes[k].copy(), score
            due = self._spent > 1.03 * self._logged_at  # keeps the history short
            if due and scores.violation[k] == 0:
                self._logged_at = self._spent
                self.run.log(float(scores.cost[k]), iteration=self.iteration)
            if scores.violation[k] == 0 and time.perf_counter() > self._share_at:
                self.run.share(self.fitness.decode(genes[k]))
                self._share_at = time.perf_counter() + SHARE_SECONDS


def heuristic(method: Callable[[Search, Any], Proposals]) -> Callable[[Run, Any], Outcome]:
    """A solver's function, from a method that only proposes candidates."""

    def solve(run: Run, options: SearchOptions) -> Outcome:
        search = Search(run, options)
        return search.drive(method(search, options))

    return solve
