"""Simulated annealing (Fung, Ho and Nayar 1993, steps A to G), as several chains side by side.

The paper's last temperature, 6.2, still accepts nearly every move on its own example. So by default
a few chains are quenched: they take over what the others find, and accept no rise in cost.
"""

from collections.abc import Generator, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.solvers.contract import LARGE_MODEL, Solver
from setpoint.solvers.search import ANYTHING, AdaptingOptions, Proposals, Scores, Search, heuristic

BATCH = 8192
"""Moves drawn at once, over all chains: NumPy's calls cost more than the numbers do."""
PROBES = 16
"""Trials per chain that measure the problem's scale."""


class SaOptions(AdaptingOptions):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "quenched": {},
        "unquenched": {"quenched": 0, "adapt": False},
        "paper": {"quenched": 0, "population": 1, "adapt": False},
        "scaled": {"temperature": None},
    }

    preset: str = Field("quenched", description="A named set of defaults.")
    population: int = Field(32, ge=1, le=100_000, description="Chains.")
    iterations: int = Field(100, ge=0, description="Temperatures.")
    trials: int = Field(1000, ge=1, description="Trials of each chain at each temperature.")
    temperature: float | None = Field(
        1000, ge=0, description="First CP; none measures the mean change in cost of a move."
    )
    cooling: float = Field(0.95, gt=0, le=1, description="Ratio of each CP to the one before.")
    quenched: float = Field(
        0.25, ge=0, le=0.5, description="Share of chains kept at CP 0; 0 is the paper's method."
    )


class Move(NamedTuple):
    """One trial of every chain. Each array has a row for each of the two genes it may change.

    The gene at `target` becomes the one at `source` plus `step`. Beyond `upper` it falls back by
    `wrap`, so that a discrete gene goes round its values while a continuous one stops at its limit.
    """

    target: NDArray
    source: NDArray
    step: NDArray
    wrap: NDArray
    lower: NDArray
    upper: NDArray

    def apply(self, genes: NDArray) -> NDArray:
        """Change the flattened chains in place, and return the values that were there."""
        old, new = genes[self.target], genes[self.source] + self.step
        new -= self.wrap * (new > self.upper)
        genes[self.target] = np.minimum(np.maximum(new, self.lower), self.upper)
        return old


def anneal(search: Search, options: SaOptions) -> Proposals:
    count, cold = options.population, int(options.quenched * options.population)
    chains = search.sample(count)  # step A
    genes = chains.reshape(-1)
    current = yield chains  # step B
    first = options.temperature
    if first is None or (search.adapts and not options.given("temperature")):
        first = yield from _measure_scale(search, chains, current)
    search.run.details["first_temperature"] = first

    trials = options.trials
    if options.evaluations and not (options.given("trials") or options.given("iterations")):
        trials = max(options.evaluations // (count * options.iterations), 1)

    for _ in search.iterations():  # step G
        for size in _batches(trials, max(BATCH // count, 1)):  # step F
            temperature = first * options.cooling ** (search.progress() * options.iterations)
            # A rise is accepted if exp(-rise / CP) > R (eq. 12), that is, if it is below -CP ln R.
            allowances = temperature * search.rng.standard_exponential((size, count))
            allowances[:, :cold] = 0
            for move, allowance in zip(_moves(search, count, size), allowances, strict=True):
                old = move.apply(genes)  # step C
                trial = yield chains  # step D
                accepted = np.where(  # step E, with less violation ahead of less cost
                    trial.violation == current.violation,
                    trial.cost <= current.cost + allowance,
                    trial.violation < current.violation,
                )
                genes[move.target] = np.where(accepted, genes[move.target], old)
                np.copyto(current.cost, trial.cost, where=accepted)
                np.copyto(current.violation, trial.violation, where=accepted)
                for found in search.newcomers():
                    worst = current.take(slice(cold or count)).worst()
                    if found[1].beats(current.take(worst)):
                        chains[worst] = found[0]
                        current.put(worst, found[1])
        if cold:  # the worst quenched chain starts afresh from the best annealing one
            order = np.lexsort((current.cost, current.violation))
            worst, best = order[order < cold][-1], order[order >= cold][0]
            chains[worst] = chains[best]
            current.put(worst, current.take(best))
    return None


def _measure_scale(
    search: Search, chains: NDArray, current: Scores
) -> Generator[NDArray, Scores, float]:
    """The mean change in cost of those moves that change it."""
    changes = []
    for move in _moves(search, len(chains), PROBES):
        moved = chains.copy()
        move.apply(moved.reshape(-1))
        trial = yield moved
        known = np.isfinite(trial.cost) & np.isfinite(current.cost)
        changes.append(np.abs(trial.cost[known] - current.cost[known]))
    change = np.concatenate(changes)
    return float(change[change > 0].mean()) if change.any() else 1.0


def _moves(search: Search, count: int, trials: int) -> Iterator[Move]:
    """Half the moves change one gene, a quarter change two, and a quarter exchange two like genes.

    A step's size is log-uniform, from the gene's whole range down to a share that shrinks as the
    search goes on, so no step size needs tuning. Near genes are paired more often than far ones.
    """
    rng, size, shape = search.rng, search.size, (trials, count)
    first = rng.integers(size, size=shape)
    distance = (size ** rng.random(shape)).astype(int) * rng.choice([-1, 1], shape)
    gene = np.stack([(first + distance) % size, first], axis=1)
    lower, upper = search.lower[gene], search.upper[gene]
    span, discrete = upper - lower, (search.kinds != "continuous")[gene]

    decades = 1 + 3 * search.progress()
    share = 10 ** (-decades * rng.random(shape)) * rng.uniform(-1, 1, shape)
    step = span * np.stack([-share, share], axis=1)
    if discrete.any():
        nearby = np.copysign(np.ceil(np.abs(step) / 2), step) % np.maximum(span, 1)
        any_other = 1 + np.floor(rng.random(step.shape) * (span - 1))
        step = np.where(discrete, nearby, step)
        step = np.where((search.kinds == "categorical")[gene], any_other, step)

    kind = rng.random(shape)
    step[:, 0] *= kind < 0.5
    alike = (lower[:, 0] == lower[:, 1]) & (upper[:, 0] == upper[:, 1])
    exchange = ((kind < 0.25) & alike)[:, None]
    target = gene + size * np.arange(count)
    source = np.where(exchange, target[:, ::-1], target)
    return map(Move, target, source, step * ~exchange, span * discrete, lower, upper)


def _batches(total: int, most: int) -> Iterator[int]:
    return (min(most, total - done) for done in range(0, total, most))


SOLVER = Solver(
    "sa", "Simulated annealing", heuristic(anneal), ANYTHING, SaOptions, apart_from=LARGE_MODEL
)
