"""Algorithms 1 and 2 of Woon, Rehbock and Loxton (2012), for any J on a box of integers."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

Point = tuple[int, ...]
INFEASIBLE = 1e30


def high_cost(violation: float) -> float:
    """J at an infeasible point. It falls with the violation, so a descent heads for feasibility."""
    return INFEASIBLE * (1 + (violation if violation < 1e12 else 1e12))


class Parameters(Protocol):
    """The constants of equation 16 and of step 1."""

    c: float
    omega: float
    mu: float
    mu_factor: float
    rho: float
    rho_factor: float
    rho_min: float


@dataclass
class FilledFunctionMethod:
    """The search. `objective` may raise to end it; what was found stays in the fields.

    Values of J that differ by less than `tolerance`, relatively, count as equal. `synonyms` gives
    other points that stand for the same solution as a point; their neighbours count as its own
    before it is called a local minimiser.
    """

    objective: Callable[[Point], float]
    lower: Point
    upper: Point
    parameters: Parameters
    tolerance: float
    synonyms: Callable[[Point], Iterable[Point]] = lambda v: ()
    minima: list[tuple[Point, float]] = field(default_factory=list)
    filled_evaluations: int = 0
    mu: float = field(init=False)
    rho: float = field(init=False)

    def __post_init__(self) -> None:
        self.mu, self.rho = self.parameters.mu, self.parameters.rho

    def minimise(self, start: Point) -> Point:
        """Algorithm 2."""
        better: Point | None = start
        while better is not None:
            best = self.descend(better)  # step 2
            self.minima.append((best, self.objective(best)))
            better = self._escape(best)
        return best

    def descend(self, v: Point) -> Point:
        """Algorithm 1: steepest descent to a local minimiser."""
        while True:
            value = self.objective(v)
            steepest = min(self.neighbours(v), key=self.objective, default=v)
            if not self._below(self.objective(steepest), value):
                farther = (w for same in self.synonyms(v) for w in self.neighbours(same))
                steepest = min(farther, key=self.objective, default=v)
            if not self._below(self.objective(steepest), value):
                return v
            v = steepest

    def neighbours(self, v: Point) -> Iterator[Point]:
        """The points of the box that differ by one in one place."""
        for i, value in enumerate(v):
            for moved in (value + 1, value - 1):
                if self.lower[i] <= moved <= self.upper[i]:
                    yield (*v[:i], moved, *v[i + 1 :])

    def filled(self, v: Point, best: Point) -> float:
        """G, equation 16."""
        self.filled_evaluations += 1
        c, mu = self.parameters.c, self.mu
        y = max(self.objective(v) - self.objective(best), 0.0)  # step 4a has caught y < 0
        fading = ((mu - c * mu) / (1 - c * mu)) ** (y / self.parameters.omega)
        return y * mu * ((1 - c) * fading + c) - self.rho * math.dist(v, best)

    def _escape(self, best: Point) -> Point | None:
        """Steps 3 and 6: a point better than `best`, if G leads to one."""
        while True:
            for neighbour in self.neighbours(best):
                if (better := self._follow(neighbour, best)) is not None:
                    return better
            if self.rho * self.parameters.rho_factor < self.parameters.rho_min * (1 - 1e-9):
                return None
            self.rho *= self.parameters.rho_factor

    def _follow(self, v: Point, best: Point) -> Point | None:
        """Steps 4 and 5: descend G from `v`, to a better point or to a vertex."""
        j, record = self.objective, self.objective(best)
        while True:
            around = list(self.neighbours(v))
            for w in around:
                if self._below(j(w), record):  # 4a
                    return w
            here = self.filled(v, best)
            falling = {w: g for w in around if (g := self.filled(w, best)) < here}
            both = {w: j(w) + g for w, g in falling.items() if self._below(j(w), j(v))}
            if choices := both or falling:  # 4b, else 4c
                v = min(choices, key=choices.__getitem__)
            elif self._is_vertex(v) or self.mu == 0:  # 5a
                return None
            else:  # 5b
                self.mu *= self.parameters.mu_factor

    def _is_vertex(self, v: Point) -> bool:
        return all(value in ends for value, *ends in zip(v, self.lower, self.upper, strict=True))

    def _below(self, value: float, other: float) -> bool:
        return value < other - self.tolerance * abs(other)
