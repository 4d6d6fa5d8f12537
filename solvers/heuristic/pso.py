"""Particle swarm optimization, with the variants of Riccietti's thesis on energy districts.

Equation and section numbers are the thesis's. The preset `paper` is its method for districts.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.formulations.program import Program
from setpoint.solvers.contract import LARGE_MODEL, Solver
from setpoint.solvers.heuristic.phases import storage_at_rest
from setpoint.solvers.search import ANYTHING, AdaptingOptions, Proposals, Scores, Search, heuristic

FIRST_PHASE = 2 / 3
"""The share of the budget spent with storage at rest: 1,000 iterations of 1,500."""
COLLAPSED = 1.1e-4
"""The swarm's radius, against its box's diameter, at which it regroups (eq. 4.6.5)."""
USUAL_JOINS = 0.1
"""The share of a phase after which the model's initial values join the swarm."""
MUTATION, PATIENCE = 0.3, 200
"""With `adapt`: the chance of mutation, and the iterations without gain before a fresh start."""
ANGLE = math.pi / 5
COLDEST = 1e-30
C3_UNTIL = {"basic": 0.0, "hybrid": 0.5, "c3": math.inf}
"""The share of a phase in which a stuck swarm gets the c3 term."""


class PsoOptions(AdaptingOptions):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "refined": {},
        "paper": {
            "from_initial": False,
            "stall_after": 0,
            "stall_infeasible": True,
            "adapt": False,
        },
        "standard": {
            "population": 60,
            "iterations": 1200,
            "stall": 100,
            "c1": 1.4961,
            "c2": 1.4961,
            "inertia": 0.72,
            "final_inertia": None,
            "variant": "basic",
            "regroup": False,
            "from_initial": False,
            "adapt": False,
        },
        "thorough": {"population": 40, "iterations": 10_000, "mutation": 0.3, "stall": 0},
    }

    preset: str = Field("refined", description="paper turns off what the thesis does not have.")
    population: int = Field(20, ge=2, le=100_000, description="Particles in the swarm.")
    iterations: int = Field(1500, ge=0, description="Moves of the swarm, in both phases together.")
    c1: float = Field(1.3, ge=0, le=10, description="Pull towards a particle's own best.")
    c2: float = Field(2.8, ge=0, le=10, description="Pull towards its neighbourhood's best.")
    c3: float = Field(
        1.0, ge=0, le=10, description="Push from the first to the second (eq. 4.9.1)."
    )
    variant: Literal["hybrid", "basic", "c3"] = Field(
        "hybrid", description="Use the c3 term in the first half of a phase, never, or throughout."
    )
    inertia: float = Field(0.6, ge=0, le=1.5, description="w at the start of a phase.")
    final_inertia: float | None = Field(
        0.1, ge=0, le=1.5, description="w at its end (eq. 4.3.3); none keeps w fixed."
    )
    topology: Literal["star", "ring"] = Field("star", description="Who hears whom (section 4.4).")
    neighbours: int = Field(
        2, ge=1, le=100, description="In a ring, the particles heard on each side."
    )
    clamp: float | None = Field(
        None, gt=0, le=1, description="Top speed, as a share of each gene's range (eq. 4.5.3)."
    )
    regroup: bool = Field(True, description="Scatter a collapsed swarm round its best (eq. 4.6.7).")
    mutation: float = Field(
        0, ge=0, le=1, description="Chance that a particle tries a mutant of the best (eq. 4.6.1)."
    )
    rotation: float = Field(
        0, ge=0, le=1, description="Share of the axes rotated (eq. 4.6.13); the thesis tried 0.4."
    )
    temperature: float = Field(0.1, gt=0, description="The penalty's first tau (eq. 4.10.1).")
    cooling: float = Field(0.01, ge=0, lt=1, description="Share by which tau falls per iteration.")
    stall: int = Field(40, ge=0, description="Stalled iterations that end a phase; 0 for no limit.")
    stall_tolerance: float = Field(
        1e-3, ge=0, description="Relative change in two iterations that is a stall (eq. 4.10.2)."
    )
    stall_after: float = Field(
        0.5, ge=0, le=1, description="Share of a phase that is run even if the swarm stalls."
    )
    stall_infeasible: bool = Field(
        False, description="A stall counts even while the best position is infeasible."
    )
    from_initial: bool = Field(
        True, description="One particle tries the model's initial values, if they are feasible."
    )
    two_phase: bool = Field(True, description="Optimise first with storage at rest (section 1.4).")


class Swarm:
    """Particles in a box, each with a velocity and a memory of its best position."""

    def __init__(
        self,
        position: NDArray,
        scores: Scores,
        box: tuple[NDArray, NDArray],
        options: PsoOptions,
        rng: np.random.Generator,
    ) -> None:
        self.options, self.rng = options, rng
        self.lower, self.upper = box
        self.span = self.upper - self.lower
        self.diameter = float(np.linalg.norm(self.span))
        self.position, self.velocity = position, np.zeros_like(position)
        self.best, self.scores = position.copy(), scores
        self.merit = penalised(scores, options.temperature)
        """The penalised cost of each particle's best position."""

        count = len(position)
        reach = min(options.neighbours, count // 2) if options.topology == "ring" else 0
        self._ring = (np.arange(count)[:, None] + np.arange(-reach, reach + 1)) % count

    @property
    def leader(self) -> int:
        return int(self.merit.argmin())

    def remember(self, scores: Scores, temperature: float) -> bool:
        """Eq. 4.1.5, with old and new at one temperature. Tells if the swarm's best moved."""
        old, new = penalised(self.scores, temperature), penalised(scores, temperature)
        better = np.flatnonzero(new < old)
        self.best[better] = self.position[better]
        self.scores.put(better, scores.take(better))
        self.merit = np.minimum(old, new)
        return bool(new.min() < old.min())

    def adopt(self, genes: NDArray, scores: Scores, temperature: float) -> None:
        """Put a candidate from elsewhere in the place of the worst particle."""
        k = self.merit.argmax()
        self.position[k], self.best[k], self.velocity[k] = genes, genes, 0.0
        self.scores.put(k, scores)
        self.merit = penalised(self.scores, temperature)

    def guides(self) -> NDArray:
        """The best position that each particle hears of (eq. 4.4.1)."""
        if self.options.topology == "star":
            return self.best[self.leader]
        nearest = self.merit[self._ring].argmin(axis=1)
        return self.best[self._ring[np.arange(len(nearest)), nearest]]

    def move(self, inertia: float, c3: float) -> None:
        """Eq. 4.9.1, then clamping, then the bound rule."""
        options, guides = self.options, self.guides()
        pulls = [(options.c1, self.best - self.position), (options.c2, guides - self.position)]
        pulls += [(c3, guides - self.best)] if c3 else []
        pairs = self._axes_to_rotate()
        self.velocity *= inertia
        for weight, pull in pulls:
            rotate(pull, pairs, self.span, ANGLE)
            pull *= self.rng.random(pull.shape)
            rotate(pull, pairs, self.span, -ANGLE)
            self.velocity += weight * pull
        if options.clamp:
            self.velocity.clip(-options.clamp * self.span, options.clamp * self.span, self.velocity)

        free = self.position + self.velocity
        self.position = np.minimum(np.maximum(free, self.lower), self.upper)  # eq. 4.7.3
        outside = np.flatnonzero(self.position != free)
        self.velocity.ravel()[outside] *= -self.rng.random(len(outside))  # eq. 4.7.4

    def _axes_to_rotate(self) -> NDArray:
        if not self.options.rotation:
            return np.empty((2, 0), dtype=int)
        axes = self.rng.permutation(np.flatnonzero(self.span))
        count = min(math.ceil(self.options.rotation * len(axes) / 2), len(axes) // 2)
        return axes[: 2 * count].reshape(2, count)

    def mutate(self, chance: float, whole: NDArray) -> None:
        """Send some particles to the best position, with one gene changed.

        A gene that is marked as `whole` is drawn afresh, since a small step would not change it.
        """
        chosen = np.flatnonzero(self.rng.random(len(self.position)) < chance)
        genes = self.rng.choice(np.flatnonzero(self.span), len(chosen))
        self.position[chosen], self.velocity[chosen] = self.best[self.leader], 0.0
        step = 0.1 * self.span[genes] * self.rng.standard_cauchy(len(chosen))
        moved = self.position[chosen, genes] + step
        if whole.any():
            drawn = self.lower[genes] + self.span[genes] * self.rng.random(len(genes))
            moved = np.where(whole[genes], drawn, moved)
        self.position[chosen, genes] = moved.clip(self.lower[genes], self.upper[genes])

    def start_afresh(self) -> None:
        """Scatter the particles over the box, and let them all forget."""
        self.position = self.lower + self.rng.random(self.position.shape) * self.span
        self.velocity[:], self.scores.cost[:] = 0.0, np.inf

    def collapsed(self) -> bool:
        """Eq. 4.6.2 to 4.6.5."""
        offset = self.position - self.best[self.leader]
        return np.einsum("ij,ij->i", offset, offset).max() < (COLLAPSED * self.diameter) ** 2

    def regroup(self) -> None:
        """Eq. 4.6.6 and 4.6.7. All but the leader forget, or they would fly straight back."""
        leader = self.leader
        centre = self.best[leader]
        spread = np.abs(self.position - centre).max(axis=0)
        span = np.minimum(self.span, 1.2 / COLLAPSED * spread) if spread.any() else self.span
        self.diameter = float(np.linalg.norm(span))
        scattered = centre + (self.rng.random(self.position.shape) - 0.5) * span
        self.position = scattered.clip(self.lower, self.upper)
        self.velocity[:] = 0.0
        self.scores.cost[np.arange(len(self.position)) != leader] = np.inf


def penalised(scores: Scores, temperature: float) -> NDArray:
    """Eq. 4.10.1."""
    with np.errstate(over="ignore"):
        return scores.cost + np.where(scores.violation > 0, scores.squares, 0) / (2 * temperature)


def rotate(vectors: NDArray, pairs: NDArray, span: NDArray, angle: float) -> None:
    """Turn each row in the planes of the paired axes, with each gene's range as its unit."""
    if pairs.size:
        i, j = pairs
        a, b = vectors[:, i] / span[i], vectors[:, j] / span[j]
        vectors[:, i] = (a * math.cos(angle) - b * math.sin(angle)) * span[i]
        vectors[:, j] = (a * math.sin(angle) + b * math.cos(angle)) * span[j]


def fly(
    search: Search,
    options: PsoOptions,
    swarm: Swarm,
    clock: Iterator[int],
    share: float,
    usual: NDArray | None,
) -> Proposals:
    """One phase, which takes at most `share` of the budget.

    The `usual` genes join late: at first they would beat every particle and draw the swarm to them.
    """
    began = search.progress()
    last = options.inertia if options.final_inertia is None else options.final_inertia
    stall = Stall(options, search)
    stuck, c3_until = False, C3_UNTIL[options.variant]
    mutation = MUTATION if search.adapts and not options.given("mutation") else options.mutation
    whole = (search.kinds != "continuous") & search.adapts
    for iteration in clock:
        done = min((search.progress() - began) / share, 1.0)
        if search.adapts and search.is_stuck(swarm.scores.take(swarm.leader), PATIENCE):
            swarm.start_afresh()
            stall.count = 0
        elif options.regroup and swarm.collapsed():
            swarm.regroup()
            search.run.details["regroupings"] += 1
            stall.count = 0
        else:
            pushed = stuck and done < c3_until
            swarm.move(options.inertia + (last - options.inertia) * done, options.c3 * pushed)
            if mutation:
                swarm.mutate(mutation, whole)
        if usual is not None and done >= USUAL_JOINS:
            swarm.position[swarm.merit.argmax()], usual = usual.clip(swarm.lower, swarm.upper), None
        temperature = max(options.temperature * (1 - options.cooling) ** iteration, COLDEST)
        stuck = not swarm.remember((yield swarm.position), temperature)
        for found in search.newcomers():
            swarm.adopt(*found, temperature)
        if done >= options.stall_after and stall.ends(swarm):
            if options.variant != "hybrid" or done >= c3_until:
                return "stall"
            c3_until, stall.count = 0.0, 0  # the hybrid's second half begins early
        if done >= 1:
            break
    return None


class Stall:
    """Eq. 4.10.2. While the best position is infeasible, the penalty's cooling may yet move it."""

    def __init__(self, options: PsoOptions, search: Search) -> None:
        timed = options.use_all_time and math.isfinite(search.run.deadline)
        budgeted = (timed or options.evaluations) and not options.given("stall")
        self.limit = math.inf if budgeted else options.stall or math.inf
        self.tolerance, self.even_infeasible = options.stall_tolerance, options.stall_infeasible
        self.count = 0
        self._recent = deque([math.inf] * 2, maxlen=2)

    def ends(self, swarm: Swarm) -> bool:
        before, now = self._recent[0], float(swarm.merit[swarm.leader])
        self._recent.append(now)
        flat = abs(before - now) <= self.tolerance * abs(now)
        settled = self.even_infeasible or not swarm.scores.violation[swarm.leader]
        self.count = self.count + 1 if flat and settled else 0
        return self.count >= self.limit


def usual_genes(search: Search) -> NDArray | None:
    """The genes of the model's own initial values, if those are a feasible schedule."""
    program = search.run.snapshot
    if not isinstance(program, Program) or program.measure(program.initial)[1] > program.tolerance:
        return None
    genes = search.fitness.encode(program.initial).clip(search.lower, search.upper)
    return genes if np.isfinite(genes).all() else None


def search_by_swarm(search: Search, options: PsoOptions) -> Proposals:
    """Algorithm 4, in one phase or two. A start that the user gave keeps its use of storage."""
    run = search.run
    run.details["regroupings"] = 0
    clock, share = search.iterations(), 1.0
    genes = search.sample(options.population)  # eq. 4.1.2
    usual = usual_genes(search) if options.from_initial else None
    if usual is not None:
        run.offer(run.program.initial)

    is_warm = run.start is not None
    if options.two_phase and not is_warm and (held := storage_at_rest(search.fitness)):
        position = genes.clip(*held)
        swarm = Swarm(position, (yield position), held, options, search.rng)
        yield from fly(search, options, swarm, clock, FIRST_PHASE, usual)
        # Each particle keeps its first draw for storage, and takes the rest from the best.
        genes[0] = swarm.best[swarm.leader]
        genes = np.where(held[0] == held[1], genes, genes[0])
        share = 1 - FIRST_PHASE
    swarm = Swarm(genes, (yield genes), (search.lower, search.upper), options, search.rng)
    return (yield from fly(search, options, swarm, clock, share, usual))


SOLVER = Solver(
    "pso",
    "Particle swarm optimization",
    heuristic(search_by_swarm),
    ANYTHING,
    PsoOptions,
    apart_from=LARGE_MODEL,
)
