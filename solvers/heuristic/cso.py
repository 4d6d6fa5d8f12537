"""Cheng and Jin's competitive swarm optimizer, as Wang et al. (2019) give and modify it.

Equation numbers are those of Wang et al. Continuous and integer genes are ordered, and move by
velocity. Categorical genes have no order, and are copied from the teacher.
"""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.solvers.contract import LARGE_MODEL, Outcome, Solver
from setpoint.solvers.run import Run
from setpoint.solvers.search import ANYTHING, Proposals, Scores, Search, SearchOptions

BLOCK = 128
"""Particles whose neighbours are sought at once, so that their distances stay in the cache."""


class CsoOptions(SearchOptions):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "paper": {},
        "original": {"variant": "original", "centre": "global"},
        "fast": {"population": 500, "iterations": 1500, "centre": "global"},
    }

    population: int = Field(1500, ge=2, le=100_000, description="Particles in the swarm.")
    iterations: int = Field(10_000, ge=0, description="Rounds of pairwise competition.")
    variant: Literal["modified", "original"] = Field(
        "modified", description="Section 4.2, with three learning cases, or Algorithm 1."
    )
    centre: Literal["neighbours", "global"] = Field(
        "neighbours", description="The nearest better and worse particle, or the swarm's mean."
    )
    phi: float = Field(0.1, ge=0, le=10, description="Pull towards the centre (eq. 23).")
    crossover: float = Field(
        0.5, ge=0, le=1, description="Chance of copying each categorical gene (eq. 24)."
    )
    mutations: float = Field(2, ge=1, le=1000, description="Mean number of genes in a mutation.")
    penalty: float | None = Field(
        None, gt=0, description="M of eq. 26, per unit of violation. Default: feasible ones first."
    )
    repair: bool = Field(True, description="False turns off the model's knowledge-guided filter.")


class Swarm:
    """Particles, with their ordered and their categorical genes kept apart."""

    def __init__(self, search: Search, count: int) -> None:
        self.rng, self.size = search.rng, search.size
        self.ordered = np.flatnonzero(search.kinds != "categorical")
        self.unordered = np.flatnonzero(search.kinds == "categorical")
        self.lower, self.upper = search.lower[self.ordered], search.upper[self.ordered]
        self.is_integer = search.kinds[self.ordered] == "integer"
        self.first = np.ceil(search.lower[self.unordered]).astype(int)
        self.choices = np.floor(search.upper[self.unordered]).astype(int) - self.first + 1
        self.columns = np.argsort(np.concatenate([self.ordered, self.unordered]))

        genes = search.sample(count)
        self.position = genes.take(self.ordered, axis=1)
        self.velocity = np.zeros_like(self.position)
        choice = (genes.take(self.unordered, axis=1).round() - self.first).clip(0, self.choices - 1)
        self.choice = choice.astype(np.min_scalar_type(self.choices.max(initial=1)))
        """Each categorical gene's value, counting from 0."""

    def genes(self, particles: NDArray) -> NDArray:
        if not len(self.unordered):
            return self.position[particles]
        genes = np.hstack([self.position[particles], self.choice[particles]])
        if self.first.any():
            genes[:, len(self.ordered) :] += self.first
        return genes if (np.diff(self.columns) > 0).all() else genes.take(self.columns, axis=1)

    def adopt(self, particle: int, genes: NDArray) -> None:
        self.position[particle], self.velocity[particle] = genes[self.ordered], 0.0
        choice = genes[self.unordered].round() - self.first
        self.choice[particle] = choice.clip(0, self.choices - 1)

    def move(self, pupils: NDArray, teachers: NDArray, centre: NDArray, phi: float) -> None:
        """Eq. 22 and 23."""
        position, velocity = self.position[pupils], self.velocity[pupils]
        velocity *= self._uniform(position.shape)
        for target, weight in ((self.position[teachers], 1.0), (centre, phi)):
            pull = target - position
            pull *= self._uniform(position.shape, weight)
            velocity += pull
        position += velocity
        np.minimum(np.maximum(position, self.lower, out=position), self.upper, out=position)
        self.position[pupils], self.velocity[pupils] = position, velocity

    def cross(self, pupils: NDArray, teachers: NDArray, chance: float) -> None:
        """Eq. 24, by arithmetic, which is several times faster than a random mask."""
        choice = self.choice[pupils]
        copied = self._bits(choice.shape) < round(chance * 2**16)
        self.choice[pupils] = choice + copied * (self.choice[teachers] - choice)

    def mutate(self, particles: NDArray, mean_genes: float) -> None:
        """Change a few genes: to another category, or by 0.1% to 100% of the range."""
        rng, split = self.rng, len(self.ordered)
        who = particles.repeat(1 + rng.poisson(mean_genes - 1, len(particles)))
        gene = rng.integers(self.size, size=len(who))

        i, k = who[gene < split], gene[gene < split]
        step = (self.upper - self.lower)[k] * 10 ** rng.uniform(-3, 0, len(k))
        step = np.maximum(step, self.is_integer[k]) * rng.choice([-1, 1], len(k))
        self.position[i, k] = (self.position[i, k] + step).clip(self.lower[k], self.upper[k])

        i, k = who[gene >= split], gene[gene >= split] - split
        self.choice[i, k] = (self.choice[i, k] + rng.integers(1, self.choices[k])) % self.choices[k]

    def _bits(self, shape: tuple[int, ...]) -> NDArray:
        """Random 16-bit integers, four from each draw of the generator."""
        count = shape[0] * shape[1]
        return (
            self.rng.bit_generator.random_raw(count // 4 + 1).view(np.uint16)[:count].reshape(shape)
        )

    def _uniform(self, shape: tuple[int, ...], high: float = 1.0) -> NDArray:
        return self._bits(shape) * (high / 2**16)


def compete(search: Search, options: CsoOptions) -> Proposals:
    """Algorithm 1, or its modification in section 4.2."""
    count = options.population
    swarm = Swarm(search, count)
    scores = yield swarm.genes(np.arange(count))

    for _ in search.iterations():
        fitness = penalised(scores, options.penalty)
        first, second = search.rng.permutation(count)[: count // 2 * 2].reshape(2, -1)
        won = fitness[first] <= fitness[second]
        winners, losers = np.where(won, first, second), np.where(won, second, first)
        if options.variant == "original":
            pupils, teachers, mutants = losers, winners, losers[:0]
        else:
            pupils, teachers, mutants = learning_cases(fitness, winners, losers)

        if options.centre == "global" or not options.phi or not len(swarm.ordered):
            centre = swarm.position.mean(axis=0)
        else:
            better, worse = neighbours(swarm.position, swarm.upper - swarm.lower, fitness, pupils)
            centre = (swarm.position[better] + swarm.position[worse]) / 2
        swarm.move(pupils, teachers, centre, options.phi)
        swarm.cross(pupils, teachers, options.crossover)
        swarm.mutate(mutants, options.mutations)

        changed = np.concatenate([pupils, mutants])
        scores.put(changed, (yield swarm.genes(changed)))
        for found in search.newcomers():
            swarm.adopt(worst := scores.worst(), found[0])
            scores.put(worst, found[1])
    return None


def penalised(scores: Scores, penalty: float | None) -> NDArray:
    """Eq. 25 to 27. Without M, an infeasible particle ranks just behind the worst feasible one."""
    if penalty is not None:
        return scores.cost + penalty * scores.violation
    feasible = scores.violation == 0
    worst = scores.cost[feasible].max() if feasible.any() else 0.0
    return np.where(feasible, scores.cost, worst + scores.violation)


def learning_cases(
    fitness: NDArray, winners: NDArray, losers: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Who learns, from whom, and who mutates (section 4.2)."""
    defined = fitness[np.isfinite(fitness)]
    mean = max(defined.mean(), defined.min()) if len(defined) else np.inf  # despite rounding
    superior = fitness[losers] <= mean  # (ii): the loser mutates
    inferior = winners[fitness[winners] > mean]  # (i): the winner learns from the best
    pupils = np.concatenate([losers[~superior], inferior])  # (i), (iii): the loser learns
    teachers = np.concatenate([winners[~superior], np.full(len(inferior), fitness.argmin())])
    return pupils, teachers, losers[superior]


def neighbours(
    position: NDArray, span: NDArray, fitness: NDArray, particles: NDArray
) -> tuple[NDArray, NDArray]:
    """The nearest better and the nearest worse particle to each, or itself where there is none.

    Distance is Euclidean, with each gene's range as its unit.
    """
    order = np.argsort(fitness)
    rank = np.argsort(order)[particles]
    points = np.empty((len(order), len(span) + 1), dtype=np.float32)
    offset = position[order]
    offset -= offset[0].copy()  # so that single precision still tells close particles apart
    points[:, :-1] = offset
    points[:, :-1] *= (1 / span).astype(np.float32)
    points[:, -1] = np.einsum("ij,ij->i", points[:, :-1], points[:, :-1])

    better, worse = np.empty_like(rank), np.empty_like(rank)
    for rows in np.array_split(np.argsort(rank), len(rank) // BLOCK + 1) if len(rank) else []:
        own = rank[rows, None]
        query = -2 * points[rank[rows]]
        query[:, -1] = 1
        distance = query @ points.T  # squared, less a constant in each row
        low, high = own[0, 0], own[-1, 0] + 1
        band, ranks = distance[:, low:high].copy(), np.arange(low, high)
        distance[:, low:high] = np.where(ranks < own, band, np.inf)
        better[rows] = distance[:, :high].argmin(axis=1)
        distance[:, low:high] = np.where(ranks > own, band, np.inf)
        worse[rows] = low + distance[:, low:].argmin(axis=1)
    return order[better], order[np.maximum(worse, rank)]


def solve(run: Run, options: CsoOptions) -> Outcome:
    search = Search(run, options, repair=options.repair)
    return search.drive(compete(search, options))


SOLVER = Solver(
    "cso", "Competitive swarm optimizer", solve, ANYTHING, CsoOptions, apart_from=LARGE_MODEL
)
