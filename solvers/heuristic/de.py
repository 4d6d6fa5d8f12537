"""Differential evolution, rand/1/bin (Elaiw, Xia and Shehata 2012, section 3)."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.solvers.contract import LARGE_MODEL, Outcome, Solver
from setpoint.solvers.run import Run
from setpoint.solvers.search import ANYTHING, AdaptingOptions, Proposals, Scores, Search

REDRAW = 0.1
"""The chance that a self-adapting member tries a new F, or a new CR (Brest et al. 2006)."""
FEW_GENES = 0.1
"""The CR of two members in three when `adapt` meets discrete choices. A trial that changes most
of those at once is seldom any good."""
PATIENCE = 400
"""Generations in which the median member gains nothing, before `adapt` starts afresh."""


class DeOptions(AdaptingOptions):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "repaired": {},
        "paper": {"penalty": 100, "adapt": False},  # the paper does not give its lambda
        "adaptive": {"adaptive": True},
    }

    preset: str = Field("repaired", description="A named set of defaults.")
    population: int = Field(60, ge=4, le=1_000_000, description="NP.")
    iterations: int = Field(20_000, ge=0, description="Generations.")
    mutation: float = Field(0.423, gt=0, le=2, description="F.")
    crossover: float = Field(0.885, ge=0, le=1, description="CR.")
    adaptive: bool = Field(False, description="Each member evolves its own F and CR.")
    penalty: float | None = Field(
        None, gt=0, description="Lambda of eq. 3.5: a squared penalty in place of the repair."
    )


def evolve(search: Search, options: DeOptions) -> Proposals:
    rng, count, size = search.rng, options.population, search.size
    members = search.sample(count)  # eq. 3.1
    scores = search.ranking((yield members))
    mutation: Any = np.full((count, 1), options.mutation)
    crossover: Any = np.full((count, 1), options.crossover)
    f: Any = options.mutation
    cr: Any = options.crossover
    if search.adapts and search.makes_choices and not options.given("crossover"):
        crossover[np.arange(count) % 3 > 0] = FEW_GENES
        cr = crossover
    lower, upper = np.tile(search.lower, (count, 1)), np.tile(search.upper, (count, 1))

    for generation, (r1, r2, r3, forced) in zip(
        search.iterations(), _draws(rng, count, size), strict=False
    ):
        if options.adaptive:
            chance = rng.random((4, count, 1))
            f = np.where(chance[0] < REDRAW, 0.1 + 0.9 * chance[1], mutation)
            cr = np.where(chance[2] < REDRAW, chance[3], crossover)

        trials = members[r2]  # eq. 3.2, in place
        trials -= members[r3]
        trials *= f
        trials += members[r1]
        np.minimum(np.maximum(trials, lower, out=trials), upper, out=trials)
        from_mutant = _coins(rng, cr, count, size)  # eq. 3.3
        from_mutant.ravel()[forced] = True
        _keep_where(trials, from_mutant, members)

        trial_scores = search.ranking((yield trials))
        won = trial_scores.beats(scores).nonzero()[0]  # eq. 3.4
        if len(won):
            members[won] = trials[won]
            scores.put(won, trial_scores.take(won))
            if options.adaptive:
                mutation[won], crossover[won] = f[won], cr[won]
        for found in search.newcomers():
            k = _nearest(members, found[0], search.upper - search.lower)
            if (score := search.ranking(found[1])).beats(scores.take(k)):
                members[k] = found[0]
                scores.put(k, score)
        if generation % 100 < 99:
            continue
        if search.is_stuck(Scores(*np.median(scores, axis=1)), PATIENCE):
            members = lower + rng.random(members.shape) * (upper - lower)
            scores = search.ranking((yield members))
        elif not search.adapts and (members == members[0]).all():
            return "convergence"  # with no differences left, nothing can change
    return None


def _nearest(members: NDArray, genes: NDArray, span: NDArray) -> int:
    """The member to give way to a newcomer. If it were the worst, they would soon be all alike."""
    return int((np.abs(members - genes) / span).sum(axis=1).argmin())


def _draws(rng: np.random.Generator, count: int, size: int) -> Iterator[NDArray]:
    """Per generation: three distinct partners for each member, and the gene it must exchange."""
    own = np.arange(count)
    shape = (max(1, 8192 // count), count)  # many generations at once: NumPy's calls cost most
    while True:
        taken = [np.broadcast_to(own, shape)]
        for _ in range(3):
            partner = rng.integers(count - len(taken), size=shape)
            for used in np.sort(taken, axis=0):
                partner += partner >= used
            taken.append(partner)
        yield from np.stack([*taken[1:], own * size + rng.integers(size, size=shape)], axis=1)


def _coins(rng: np.random.Generator, chance: Any, count: int, size: int) -> NDArray:
    """True with the given chance. Each 64-bit random number serves for four tosses."""
    tosses = rng.bit_generator.random_raw(count * size // 4 + 1).view(np.uint16)[: count * size]
    return tosses.reshape(count, size) <= np.asarray(chance * 65535).astype(np.uint16)


def _keep_where(values: NDArray, keep: NDArray, otherwise: NDArray) -> None:
    """`np.where` in place, by arithmetic: a random mask defeats branch prediction."""
    values -= otherwise
    values *= keep
    values += otherwise


def solve(run: Run, options: DeOptions) -> Outcome:
    search = Search(run, options, penalty=options.penalty)
    return search.drive(evolve(search, options))


SOLVER = Solver("de", "Differential evolution", solve, ANYTHING, DeOptions, apart_from=LARGE_MODEL)
