"""A Pyomo model as a mathematical program over one vector of variables."""

import copy
import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from scipy import sparse

from setpoint.data.errors import InputError
from setpoint.formulations import clock, components
from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature, Problem, Snapshot
from setpoint.formulations.scaling import Scaling, linear_scaling, nonlinear_scaling
from setpoint.formulations.smooth import KinkRemover, SmoothProgram
from setpoint.formulations.translate import (
    Term,
    Translator,
    add,
    column,
    jacobian,
    jacobian_pattern,
)
from setpoint.formulations.walk import Magnitude, NonlinearVariables, Point

RELATIVE_TOLERANCE = 1e-12
"""Of the summed sizes of a row's terms. It passes the absolute tolerance where they pass 1e6."""
NEAR = 1e-2
"""A point misses narrowly if its violation is within this share of its largest value."""


class Program(Snapshot):
    """Minimise `cost` over `lower <= x <= upper` subject to `row_lower <= rows <= row_upper`.

    `x`, `cost` and `rows` are CasADi expressions. `vars[i]` is the Pyomo variable behind `x[i]`;
    `constraints[j]` and `bodies[j]` are the Pyomo constraint and expression behind `rows[j]`.
    Fixed variables and parameters are constants.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model = problem.model
        components.refuse_unsupported(self.model)
        self.vars: list[Any] = []
        self.position: dict[int, int] = {}
        self.symbols: list[ca.SX] = []
        self.fixed: list[Any] = []
        self._partial: list[Any] = []
        """The objective and the bodies that may be undefined."""
        self.hidden = ca.SX(0)
        """NaN where the model is undefined, but neither `cost` nor `rows` shows it."""
        for var in self.model.component_data_objects(pyo.Var, active=True):
            clock.look()
            if var.fixed:
                self.fixed.append(var)
            else:
                self.symbol(var)

        translate = Translator(self.symbol)
        self._read_objective(translate)
        self._read_constraints(translate)
        self._read_variables()
        self.has_kinks = translate.has_kinks
        self._compile()

    def _compile(self) -> None:
        present = {
            Feature.INTEGER: self.integer.any(),
            Feature.NONLINEAR: not (self.cost_is_linear and self.row_is_linear.all()),
        }
        self.features = frozenset(feature for feature, found in present.items() if found)
        self.function = ca.Function("program", [self.x], [self.cost, self.rows])
        self.operations = self.function.n_instructions()

    def symbol(self, var: Any) -> ca.SX:
        """The CasADi symbol of a free variable."""
        if id(var) not in self.position:
            self.position[id(var)] = len(self.vars)
            self.symbols.append(ca.SX.sym(f"x{len(self.vars)}"))
            self.vars.append(var)
        return self.symbols[self.position[id(var)]]

    def _read_objective(self, translate: Translator) -> None:
        self.objective = components.objective_of(self.model)
        term = Term(0.0)
        if self.objective is not None:
            self.sense = 1.0 if self.objective.is_minimizing() else -1.0
            with components.blame(self.objective):
                term = translate(self.objective.expr)
        self._note_domain(self.objective, term)
        self.cost = ca.SX(self.sense * term.value)
        self.cost_is_linear = term.linear

    def _read_constraints(self, translate: Translator) -> None:
        self.constraints = list(self.model.component_data_objects(pyo.Constraint, active=True))
        self.bodies, terms, limits = [], [], []
        for constraint in self.constraints:
            with components.blame(constraint):
                low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
                self.bodies.append(body)
                terms.append(translate(body))
                self._note_domain(body, terms[-1])
                limits.append(components.limits(low, high))
        self.rows = column([term.value for term in terms])
        self.row_is_linear = np.array([term.linear for term in terms], dtype=bool)
        self.row_lower, self.row_upper = np.array(limits).reshape(-1, 2).T.copy()

    def _note_domain(self, expression: Any, term: Term) -> None:
        if term.partial:
            self._partial.append(expression)
            self.hidden = add(self.hidden, term.hidden)

    def _read_variables(self) -> None:
        limits = []
        for var in self.vars:
            clock.look()
            with components.blame(var):
                if not (var.is_continuous() or var.is_integer()):
                    raise ValueError("its domain is neither an interval nor a range of integers")
                limits.append(components.limits(*var.bounds))
        self.x = column(self.symbols)
        self.integer = np.array([var.is_integer() for var in self.vars], dtype=bool)
        self.lower, self.upper = np.array(limits).reshape(-1, 2).T.copy()
        self.lower[self.integer] = np.ceil(self.lower[self.integer] - 1e-9)
        self.upper[self.integer] = np.floor(self.upper[self.integer] + 1e-9)
        given = np.array([var.value for var in self.vars], dtype=float)
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num((self.lower + self.upper) / 2, posinf=0, neginf=0)
        self.initial = self.tidy(np.where(np.isfinite(given), given, middle))

    # Other forms of the same program

    @cached_property
    def linear(self) -> LinearProgram:
        """The program with its nonlinear rows empty and free, and a nonlinear cost at zero."""
        keep = np.append(self.row_is_linear, self.cost_is_linear)
        kept = np.flatnonzero(keep).tolist()
        expressions = ca.SX(len(keep), 1)
        if kept:
            expressions[kept] = ca.vertcat(self.rows, self.cost)[kept]
        at = ca.Function("at", [self.x], [expressions, jacobian(expressions, self.x)])
        constants, coefficients = at(np.zeros(len(self.vars)))
        matrix = sparse.csr_array(coefficients.sparse())
        matrix.eliminate_zeros()
        constants = constants.full().ravel()
        for j in np.flatnonzero(~np.isfinite(constants + abs(matrix).sum(axis=1))):
            name = [*self.constraints, self.objective][j].name
            raise InputError(f"Cannot use {name}: it holds a number that is NaN or infinite.")
        return LinearProgram(
            cost=matrix[[-1]].toarray().ravel(),
            offset=float(constants[-1]),
            matrix=matrix[:-1],
            row_lower=np.where(keep[:-1], self.row_lower - constants[:-1], -np.inf),
            row_upper=np.where(keep[:-1], self.row_upper - constants[:-1], np.inf),
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
        )

    @cached_property
    def smooth(self) -> SmoothProgram:
        """An equivalent program without abs, min and max, for gradient solvers."""
        limits = self.lower, self.upper, self.row_lower, self.row_upper
        plain = SmoothProgram(self.x, self.cost, self.rows, *limits, np.array, self.scaling)
        if not self.has_kinks:
            return plain
        translate = KinkRemover(self.symbol)
        cost = 0 if self.objective is None else self.sense * translate(self.objective.expr).value
        rows = column([translate(body).value for body in self.bodies])
        return translate.completed(replace(plain, cost=ca.SX(cost), rows=rows))

    @cached_property
    def scaling(self) -> Scaling:
        """Units of ordinary size for the variables, the rows and the cost."""
        if Feature.NONLINEAR not in self.features:
            return linear_scaling(self.linear)
        curved = ~np.append(self.row_is_linear, self.cost_is_linear)
        outputs, limits = (
            ca.vertcat(self.rows, self.cost),
            np.array([self.row_lower, self.row_upper]),
        )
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
        for name in ("linear", "smooth", "scaling", "cost_size"):
            vars(other).pop(name, None)
        other.objective, other.cost, other.cost_is_linear = None, ca.SX(0), True
        other._partial = [part for part in self._partial if part is not self.objective]
        other._compile()
        return other

    @cached_property
    def steps(self) -> NDArray:
        """Each variable's time step, or -1."""
        steps = (self.problem.step_of(var) for var in self.vars)
        return np.array([-1 if step is None else step for step in steps], dtype=int)

    @cached_property
    def pattern(self) -> NDArray:
        """The row numbers and the variable numbers of the Jacobian's nonzeros."""
        return jacobian_pattern(self.rows, self.x)

    def fingerprint(self) -> str:
        arrays = self.lower, self.upper, self.row_lower, self.row_upper, self.integer, self.initial
        text = f"{self.function.serialize()}{self.sense}{[var.name for var in self.vars]}"
        return hashlib.sha256(text.encode() + np.concatenate(arrays).tobytes()).hexdigest()

    # Points

    def tidy(self, x: NDArray) -> NDArray:
        """A point with its integers rounded and its bounds kept exactly."""
        return np.clip(np.where(self.integer, np.round(x), x), self.lower, self.upper) + 0.0

    def point(self, x: NDArray) -> Point:
        """An evaluator of Pyomo expressions at `x`. The model's own values stay as they are."""
        ids = [id(var) for var in (*self.vars, *self.fixed)]
        return Point(dict(zip(ids, np.asarray(x, dtype=float).tolist(), strict=False)))

    def evaluate(self, x: NDArray) -> tuple[float, NDArray]:
        """The cost and the rows at `x`."""
        cost, rows = self.function(x)
        return float(cost), rows.full().ravel()

    def jacobian_at(self, x: NDArray) -> sparse.csr_array:
        """The derivatives of the rows at `x`."""
        if self.row_is_linear.all():
            return self.linear.matrix
        return sparse.csr_array(self._jacobian(x).sparse())

    def gradient_at(self, x: NDArray) -> NDArray:
        """The derivatives of the cost at `x`."""
        return ca.Function("gradient", [self.x], [ca.gradient(self.cost, self.x)])(x).full().ravel()

    def appears_linearly(self) -> NDArray:
        """For each variable, whether no nonlinear term, step or condition holds it."""
        inside = NonlinearVariables()
        for body in [*self.bodies, *([] if self.objective is None else [self.objective.expr])]:
            inside(body)
        return np.array([id(var) not in inside.found for var in self.vars], dtype=bool)

    @cached_property
    def _jacobian(self) -> ca.Function:
        return ca.Function("jacobian", [self.x], [jacobian(self.rows, self.x)])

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
        point = self.point(x)
        objective = 0.0 if self.objective is None else point(self.objective.expr)
        found = list(self._excesses(point))
        if not math.isfinite(objective):
            found.append((self.objective, math.inf, "", None))
        magnitude = Magnitude(point)
        broken = [
            self.violation(part, amount, remark)
            for part, amount, remark, body in found
            if amount > self.tolerance
            and not (body is not None and amount <= RELATIVE_TOLERANCE * magnitude(body) < math.inf)
        ]
        largest = max((amount for _, amount, *_ in found), default=0.0)
        return Audit(objective, self._terms(point, objective), largest, broken)

    def _excesses(self, point: Point) -> Iterator[tuple[Any, float, str, Any]]:
        """Each part's excess, a remark, and the expression whose size may excuse it."""
        for j, (constraint, body) in enumerate(zip(self.constraints, self.bodies, strict=True)):
            yield constraint, _outside(point(body), self.row_lower[j], self.row_upper[j]), "", body
        for var in (*self.vars, *self.fixed):
            value = point(var)
            if var.fixed and var.value is None:
                continue
            low, high = components.limits(*var.bounds)
            if amount := _outside(value, low, high):
                side = (
                    f"below its minimum {low:g}" if value < low else f"above its maximum {high:g}"
                )
                yield var, amount, f"{value:g} is {side}.", var
            if var.is_integer() and math.isfinite(value) and value != round(value):
                yield var, abs(value - round(value)), f"{value:g} is not a whole number.", None
            if var.fixed and value != var.value:
                yield var, abs(value - var.value), f"It is fixed at {var.value:g}.", var

    def violation(self, data: Any, amount: float, remark: str = "") -> Violation:
        """A violation of a constraint or variable, in the words of its `doc`."""
        description, unit = components.documentation(data)
        step = self.problem.step_of(data)
        when = "" if step is None else self.problem.step_label(step)
        return Violation(data.name, float(amount), f"{description} {remark}".strip(), unit, when)

    def _terms(self, point: Point, objective: float) -> dict[str, float]:
        terms = self.model.component("terms")
        if terms is not None and terms.ctype is pyo.Expression and terms.is_indexed():
            return {str(name): point(t) for name, t in terms.items() if t.expr is not None}
        return {} if self.objective is None else {self.objective.name: objective}

    # What users see

    @property
    def has_encoding(self) -> bool:
        """Whether the problem tells heuristics how to build a schedule."""
        return False

    def by_rule(self) -> NDArray | None:
        """The point that the model's initial values stand for, if it gives them all."""
        return self.initial if all(var.value is not None for var in self.vars) else None

    def start_from(self, x: NDArray) -> NDArray:
        x = x[: len(self.vars)]
        return self.tidy(np.where(np.isfinite(x), x, self.initial))

    def variables(self, x: NDArray) -> dict[str, float]:
        point = self.point(x)
        return {var.name: point(var) for var in (*self.vars, *self.fixed)}

    def from_variables(self, values: Mapping[str, float]) -> NDArray | None:
        names = [var.name for var in self.vars]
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
        return {part.name: self.sense * float(price) + 0.0 for part, price in (*rows, *bounds)}


class _ByPosition:
    """A point's values by variable, without the cost of listing them all."""

    def __init__(self, position: Mapping[int, int], x: NDArray) -> None:
        self._position, self._x = position, x

    def get(self, key: int, default: Any) -> Any:
        return self._x[self._position[key]] if key in self._position else default


def _outside(value: float, low: float, high: float) -> float:
    return float(max(low - value, value - high, 0.0)) if math.isfinite(value) else math.inf
