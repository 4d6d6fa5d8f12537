"""A Pyomo model as a mathematical program over one vector of variables."""

import copy
import functools
import hashlib
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from setpoint.data.errors import InputError
from setpoint.formulations import clock, components
from setpoint.formulations.affine import AffineRows
from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.auditor import RELATIVE_TOLERANCE, audit_point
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
        everyone = list(self.model.component_data_objects(pyo.Var, active=True))
        self.vars = [var for var in everyone if not var.fixed]
        self.fixed = [var for var in everyone if var.fixed]
        self.position = {id(var): i for i, var in enumerate(self.vars)}
        self._symbols: dict[int, ca.SX] = {}
        self._translate = Translator(self.symbol)
        self._rest: dict[int, Term] = {}
        """By row, the expressions that are not plainly linear. The cost is the last row."""
        constants = Point({})
        with PauseGC():  # it would scan the whole model again and again, and find nothing
            self._read_expressions(constants)
            self._read_variables(constants)
        self.has_kinks = self._translate.has_kinks
        self._classify()

    def column_of(self, var: Any) -> int:
        """A free variable's position. One in an inactive block gets it when a row uses it."""
        if (i := self.position.get(id(var))) is None:
            i = self.position[id(var)] = len(self.vars)
            self.vars.append(var)
        return i

    def symbol(self, var: Any) -> ca.SX:
        """The CasADi symbol of a free variable."""
        if (i := self.column_of(var)) not in self._symbols:
            self._symbols[i] = ca.SX.sym(f"x{i}")
        return self._symbols[i]

    def _read_expressions(self, constants: Point) -> None:
        self.objective = components.objective_of(self.model)
        self.sense = 1.0 if self.objective is None or self.objective.is_minimizing() else -1.0
        self.constraints = list(self.model.component_data_objects(pyo.Constraint, active=True))
        self.bodies, limits, rows = [], [], AffineRows(self.column_of, constants)
        try:
            for j, part in enumerate(self.constraints):
                clock.look()
                low, body, high = part.to_bounded_expression()
                low = -math.inf if low is None else constants(low)
                high = math.inf if high is None else constants(high)
                if not (low < math.inf and high > -math.inf):
                    raise ValueError(f"its limits are {low:g} and {high:g}".replace("nan", "NaN"))
                limits.append((low, high))
                self.bodies.append(body)
                if not rows.append(body):
                    self._rest[j] = self._translate(body)
            part = self.objective
            if not rows.append(0.0 if part is None else part.expr):
                self._rest[len(self.bodies)] = self._translate(part.expr)
        except (ValueError, TypeError) as error:
            raise components.unusable(part, error) from None
        self._matrix, self._constants = rows.finish(len(self.vars))
        self.row_lower, self.row_upper = np.array(limits).reshape(-1, 2).T.copy()

    def _read_variables(self, constants: Point) -> None:
        limits, domains = [], {}
        try:
            for var in self.vars:
                clock.look()
                if id(var.domain) not in domains:
                    if not (var.is_continuous() or var.is_integer()):
                        raise ValueError(
                            "its domain is neither an interval nor a range of integers"
                        )
                    domains[id(var.domain)] = var.is_integer()
                limits.append(constants.bounds(var))
        except (ValueError, TypeError) as error:
            raise components.unusable(var, error) from None
        self.integer = np.array([domains[id(var.domain)] for var in self.vars], dtype=bool)
        self.lower, self.upper = np.array(limits).reshape(-1, 2).T.copy()
        self.lower[self.integer] = np.ceil(self.lower[self.integer] - 1e-9)
        self.upper[self.integer] = np.floor(self.upper[self.integer] + 1e-9)
        given = np.array([var.value for var in self.vars], dtype=float)
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num((self.lower + self.upper) / 2, posinf=0, neginf=0)
        self.initial = self.tidy(np.where(np.isfinite(given), given, middle))

    def _classify(self) -> None:
        is_linear = np.ones(len(self.bodies) + 1, dtype=bool)
        is_linear[list(self._rest)] = [term.linear for term in self._rest.values()]
        self.row_is_linear, self.cost_is_linear = is_linear[:-1], bool(is_linear[-1])
        present = {Feature.INTEGER: self.integer.any(), Feature.NONLINEAR: not is_linear.all()}
        self.features = frozenset(feature for feature, found in present.items() if found)
        self.operations = 2 * self._matrix.nnz
        if self._rest:
            values = column([term.value for term in self._rest.values()])
            self._rest_function = ca.Function("rest", [self.x], [values])
            self.operations += self._rest_function.n_instructions()
        expressions = [*self.bodies, self.objective]
        self._partial = [expressions[j] for j, term in self._rest.items() if term.partial]

    # Other forms of the same program, each built when a solver first asks for it

    @cached_property
    def x(self) -> ca.SX:
        return column([self.symbol(var) for var in self.vars])

    @cached_property
    def cost(self) -> ca.SX:
        return self._cost_by(self._translate)

    @cached_property
    def rows(self) -> ca.SX:
        return self._rows_by(self._translate)

    def _cost_by(self, translate: Translator) -> ca.SX:
        value = 0.0 if self.objective is None else translate(self.objective.expr).value
        return ca.SX(self.sense * value)

    def _rows_by(self, translate: Translator) -> ca.SX:
        return column([translate(body).value for body in self.bodies])

    @cached_property
    def function(self) -> ca.Function:
        return ca.Function("program", [self.x], [self.cost, self.rows])

    @property
    def hidden(self) -> ca.SX:
        """NaN where the model is undefined, but neither `cost` nor `rows` shows it."""
        return ca.SX(functools.reduce(add, (term.hidden for term in self._rest.values()), 0.0))

    def _spread(self, rows: list[int]) -> sparse.csc_array:
        """The matrix that puts some rows back in their places among all."""
        return sparse.eye_array(len(self._constants), format="csc")[:, rows]

    @cached_property
    def linear(self) -> LinearProgram:
        """The program with its nonlinear rows empty and free, and a nonlinear cost at zero."""
        matrix, constants = self._matrix, self._constants.copy()
        if also := [j for j, term in self._rest.items() if term.linear]:
            expressions = column([self._rest[j].value for j in also])
            at = ca.Function("at", [self.x], [expressions, jacobian(expressions, self.x)])
            values, coefficients = at(np.zeros(len(self.vars)))
            constants[also] = values.full().ravel()
            matrix = sparse.csr_array(matrix + self._spread(also) @ coefficients.sparse())
        for j in np.flatnonzero(~np.isfinite(constants + abs(matrix).sum(axis=1))):
            name = [*self.constraints, self.objective][j].name
            raise InputError(f"Cannot use {name}: it holds a number that is NaN or infinite.")
        return LinearProgram(
            cost=self.sense * matrix[[-1]].toarray().ravel(),
            offset=self.sense * float(constants[-1]),
            matrix=matrix[:-1],
            row_lower=np.where(self.row_is_linear, self.row_lower - constants[:-1], -np.inf),
            row_upper=np.where(self.row_is_linear, self.row_upper - constants[:-1], np.inf),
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
        cost, rows = self._cost_by(translate), self._rows_by(translate)
        return translate.completed(replace(plain, cost=cost, rows=rows))

    @cached_property
    def scaling(self) -> Scaling:
        """Units of ordinary size for the variables, the rows and the cost."""
        if Feature.NONLINEAR not in self.features:
            return linear_scaling(self.linear)
        curved = ~np.append(self.row_is_linear, self.cost_is_linear)
        outputs = column([term.value for term in self._rest.values() if not term.linear])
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

    @cached_property
    def pattern(self) -> NDArray:
        """The row numbers and the variable numbers of the Jacobian's nonzeros."""
        entries = self._matrix[:-1].tocoo()
        pattern = np.array([entries.row, entries.col], dtype=int)
        if rest := [j for j in self._rest if j < len(self.bodies)]:
            rows, columns = jacobian_pattern(column([self._rest[j].value for j in rest]), self.x)
            pattern = np.hstack([pattern, [np.array(rest)[rows], columns]])
        return pattern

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
        return _ProgramPoint(self, x)

    def evaluate(self, x: NDArray) -> tuple[float, NDArray]:
        """The cost and the rows at `x`."""
        with np.errstate(all="ignore"):
            values = self._matrix @ np.asarray(x, dtype=float) + self._constants
        if self._rest:
            values[list(self._rest)] = self._rest_function(x).full().ravel()
        return self.sense * float(values[-1]), values[:-1]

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
        return audit_point(self, x)

    def violation(self, data: Any, amount: float, remark: str = "") -> Violation:
        """A violation of a constraint or variable, in the words of its `doc`."""
        description, unit = components.documentation(data)
        step = self.problem.step_of(data)
        when = "" if step is None else self.problem.step_label(step)
        return Violation(data.name, float(amount), f"{description} {remark}".strip(), unit, when)

    # What users see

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
    def __init__(self, program: Program, x: NDArray) -> None:
        ids = itertools.chain(program.position, map(id, program.fixed))
        super().__init__(dict(zip(ids, np.asarray(x, dtype=float).tolist(), strict=False)))
        self._program = program

    def first_broken_by(self, other: Point, model: Any) -> Any:
        """The program's matrix tells much sooner that nothing is."""
        p = self._program
        if model is p.model and p.measure(other.array(p.vars))[1] <= p.tolerance:
            return None
        return super().first_broken_by(other, model)


class _ByPosition:
    """A point's values by variable, without the cost of listing them all."""

    def __init__(self, position: Mapping[int, int], x: NDArray) -> None:
        self._position, self._x = position, x

    def get(self, key: int, default: Any) -> Any:
        return self._x[self._position[key]] if key in self._position else default
