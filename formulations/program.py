"""A Pyomo model as a mathematical program over one vector of variables."""

import copy
import hashlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations import components
from setpoint.formulations.algebra import Algebra
from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.auditor import RELATIVE_TOLERANCE, audit_point
from setpoint.formulations.edits import Edits
from setpoint.formulations.problem import Feature
from setpoint.formulations.scaling import Scaling, linear_scaling, nonlinear_scaling
from setpoint.formulations.smooth import KinkRemover, SmoothProgram
from setpoint.formulations.walk import Magnitude, NonlinearVariables, Point

NEAR = 1e-2
"""A point misses narrowly if its violation is within this share of its largest value."""


class Program(Algebra):
    """A model's algebra as solvers use it: scaled or smoothed, with points judged and named."""

    @cached_property
    def smooth(self) -> SmoothProgram:
        """An equivalent program without abs, min and max, for gradient solvers."""
        limits = self.lower, self.upper, self.row_lower, self.row_upper
        plain = SmoothProgram(self.x, self.cost, self.rows, *limits, np.array, self.scaling)
        if not self.has_kinks:
            return plain
        translate = KinkRemover(self.symbol)
        cost, rows = self._cost_by(translate), self._rows_by(translate)
        return translate.completed(replace(plain, cost=cost, rows=rows))

    @cached_property
    def scaling(self) -> Scaling:
        """Units of ordinary size for the variables, the rows and the cost."""
        if Feature.NONLINEAR not in self.features:
            return linear_scaling(self.linear)
        curved = ~np.append(self.row_is_linear, self.cost_is_linear)
        outputs = self.nonlinear_parts()[1]
        limits = np.array([self.row_lower, self.row_upper])
        return nonlinear_scaling(self.linear, self.x, outputs, limits, curved)

    @cached_property
    def cost_size(self) -> float:
        """The size of the cost at points of typical size, but no more than 1."""
        shares = np.random.default_rng(0).uniform(-1, 1, (8, len(self.vars)))
        points = self.initial + shares * np.maximum(self.scaling.sizes, self.scaling.columns)
        costs = np.array([self.evaluate(self.tidy(x))[0] for x in points])
        return min(1.0, float(np.abs(costs[np.isfinite(costs)]).max(initial=0.0))) or 1.0

    def without_cost(self) -> Self:
        """The question of feasibility alone."""
        other = copy.copy(self)
        for name in ("cost", "function", "linear", "smooth", "scaling", "cost_size"):
            vars(other).pop(name, None)
        count = len(self.bodies)
        other.objective, other._constants = None, np.append(self._constants[:-1], 0.0)
        other._matrix = sparse.csr_array(self._spread(list(range(count))) @ self._matrix[:-1])
        other._rest = {j: term for j, term in self._rest.items() if j < count}
        other._classify()
        return other

    @cached_property
    def steps(self) -> NDArray:
        """Each variable's time step, or -1."""
        steps = (self.problem.step_of(var) for var in self.vars)
        return np.array([-1 if step is None else step for step in steps], dtype=int)

    def fingerprint(self) -> str:
        arrays = self.lower, self.upper, self.row_lower, self.row_upper, self.integer, self.initial
        text = f"{self.function.serialize()}{self.sense}{[var.name for var in self.vars]}"
        return hashlib.sha256(text.encode() + np.concatenate(arrays).tobytes()).hexdigest()

    # Points

    _latest: tuple[bytes, Mapping[int, float]] = b"", {}

    def point(self, x: NDArray) -> Point:
        """An evaluator of Pyomo expressions at `x`. The model's own values stay as they are."""
        x = np.asarray(x, dtype=float)
        latest, values = self._latest
        if x.tobytes() != latest:  # a result evaluates one point many times
            ids = itertools.chain(self.position, map(id, self.fixed))
            values = dict(zip(ids, x.tolist(), strict=False))
            self._latest = x.tobytes(), values
        return _ProgramPoint(self, values)

    def appears_linearly(self) -> NDArray:
        """For each variable, whether no nonlinear term, step or condition holds it."""
        inside = NonlinearVariables()
        for body in [*self.bodies, *([] if self.objective is None else [self.objective.expr])]:
            inside(body)
        return np.array([id(var) not in inside.found for var in self.vars], dtype=bool)

    def measure(self, x: NDArray) -> tuple[float, float]:
        cost, rows = self.evaluate(x)
        if not (math.isfinite(cost) and np.isfinite(rows).all() and np.isfinite(x).all()):
            return math.inf, math.inf
        excess = np.maximum(self.row_lower - rows, rows - self.row_upper)
        outside = np.maximum(self.lower - x, x - self.upper)
        outside = outside[outside > RELATIVE_TOLERANCE * np.abs(x)]
        fraction = np.abs(x - np.round(x))[self.integer]
        violation = float(np.concatenate([outside, fraction]).max(initial=0.0))
        point = Point(_ByPosition(self.position, x))
        magnitude, over = Magnitude(point), np.flatnonzero(excess > self.tolerance)
        for j in over[np.argsort(-excess[over])].tolist():
            if excess[j] > RELATIVE_TOLERANCE * magnitude(self.bodies[j]):
                return cost, max(violation, float(excess[j]))
            excess[j] = self.tolerance
        violation = max(violation, float(excess.max(initial=0.0)))
        # CasADi computes on through 1 / 0 and log(0), where the audit stops.
        if violation <= self.tolerance and not np.isfinite(point.array(self._partial)).all():
            return math.inf, math.inf
        return cost, violation

    def is_near(self, x: NDArray, violation: float) -> bool:
        if violation <= NEAR * np.abs(x).max(initial=1.0):
            return True
        rows = self.evaluate(x)[1]  # a row may have a much smaller unit than its variables
        excess = np.maximum(self.row_lower - rows, rows - self.row_upper)
        return bool((excess <= NEAR * self.scaling.rows).all()) and excess.max(initial=0.0) > 0

    def audit(self, x: NDArray) -> Audit:
        return audit_point(self, x)

    def violation(self, data: Any, amount: float, remark: str = "") -> Violation:
        """A violation of a constraint or variable, in the words of its `doc`."""
        description, unit = components.documentation(data)
        step = self.problem.step_of(data)
        when = "" if step is None else self.problem.step_label(step)
        return Violation(data.name, float(amount), f"{description} {remark}".strip(), unit, when)

    # What users see

    @cached_property
    def edits(self) -> Edits:
        return Edits(self.model, None)

    @property
    def is_edited(self) -> bool:
        return bool(self.edits)

    @property
    def has_encoding(self) -> bool:
        """Whether the problem tells heuristics how to build a schedule."""
        return False

    @cached_property
    def preference(self) -> NDArray:
        """A second cost, by variable, that decides between points of equal cost."""
        return np.zeros(len(self.vars))

    def by_rule(self) -> NDArray | None:
        """The point that the model's initial values stand for, if it gives them all."""
        return self.initial if all(var.value is not None for var in self.vars) else None

    def start_from(self, x: NDArray) -> NDArray:
        x = x[: len(self.vars)]
        return self.tidy(np.where(np.isfinite(x), x, self.initial))

    def variables(self, x: NDArray) -> dict[str, float]:
        point = self.point(x)
        everyone = [*self.vars, *self.fixed]
        return dict(zip(components.names(everyone), map(point, everyone), strict=True))

    def from_variables(self, values: Mapping[str, float]) -> NDArray | None:
        names = components.names(self.vars)
        if not any(name in values for name in names):
            return None
        free = [values.get(name, x) for name, x in zip(names, self.initial, strict=True)]
        return np.array(free + [values.get(v.name, v.value) for v in self.fixed], dtype=float)

    def multipliers(self, row_prices: NDArray, bound_prices: NDArray) -> dict[str, float]:
        """By name, how the objective changes as each constraint's limit, or active bound, rises.

        The prices are the same rates for the cost; any beyond this program's own are ignored.
        """
        rows = zip(self.constraints, row_prices, strict=False)
        least = 1e-6 * self.scaling.cost / self.scaling.columns
        priced = zip(self.vars, bound_prices, least, strict=False)
        bounds = [(var, price) for var, price, small in priced if abs(price) > small]
        pairs = [*rows, *bounds]
        rates = (self.sense * float(price) + 0.0 for _, price in pairs)
        return dict(zip(components.names(part for part, _ in pairs), rates, strict=True))


class _ProgramPoint(Point):
    def __init__(self, program: Program, values: Mapping[int, float]) -> None:
        super().__init__(values)
        self.program = program

    def first_broken_by(self, other: Point, model: Any) -> Any:
        """The program's matrix tells much sooner that nothing is."""
        p = self.program
        if model is p.model and p.measure(other.array(p.vars))[1] <= p.tolerance:
            return None
        return super().first_broken_by(other, model)


class _ByPosition:
    """A point's values by variable, without the cost of listing them all."""

    def __init__(self, position: Mapping[int, int], x: NDArray) -> None:
        self._position, self._x = position, x

    def get(self, key: int, default: Any) -> Any:
        return self._x[self._position[key]] if key in self._position else default
