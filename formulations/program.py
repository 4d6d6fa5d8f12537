"""A Pyomo model as a mathematical program over one vector of variables."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from scipy import sparse

from setpoint.data.errors import InputError
from setpoint.formulations import components
from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature, Problem, Snapshot
from setpoint.formulations.smooth import KinkRemover, SmoothProgram
from setpoint.formulations.translate import Term, Translator, column, jacobian, jacobian_pattern
from setpoint.formulations.walk import Point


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
        for var in self.model.component_data_objects(pyo.Var, active=True):
            if var.fixed:
                self.fixed.append(var)
            else:
                self.symbol(var)

        translate = Translator(self.symbol)
        self._read_objective(translate)
        self._read_constraints(translate)
        self._read_variables()
        self.has_kinks = translate.has_kinks
        present = {
            Feature.INTEGER: self.integer.any(),
            Feature.NONLINEAR: not (self.cost_is_linear and self.row_is_linear.all()),
        }
        self.features = frozenset(feature for feature, found in present.items() if found)
        self.function = ca.Function("program", [self.x], [self.cost, self.rows])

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
                limits.append(components.limits(low, high))
        self.rows = column([term.value for term in terms])
        self.row_is_linear = np.array([term.linear for term in terms], dtype=bool)
        self.row_lower, self.row_upper = np.array(limits).reshape(-1, 2).T.copy()

    def _read_variables(self) -> None:
        limits = []
        for var in self.vars:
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
        plain = SmoothProgram(self.x, self.cost, self.rows, *limits, np.array)
        if not self.has_kinks:
            return plain
        translate = KinkRemover(self.symbol)
        cost = 0 if self.objective is None else self.sense * translate(self.objective.expr).value
        rows = column([translate(body).value for body in self.bodies])
        return translate.completed(replace(plain, cost=ca.SX(cost), rows=rows))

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

    def measure(self, x: NDArray) -> tuple[float, float]:
        cost, rows = self.evaluate(x)
        if not (math.isfinite(cost) and np.isfinite(rows).all() and np.isfinite(x).all()):
            return math.inf, math.inf
        excess = (
            *(self.row_lower - rows, rows - self.row_upper, self.lower - x, x - self.upper),
            np.abs(x - np.round(x))[self.integer],
        )
        return cost, float(np.concatenate(excess).max(initial=0.0))

    def audit(self, x: NDArray) -> Audit:
        point = self.point(x)
        objective = 0.0 if self.objective is None else point(self.objective.expr)
        found = list(self._excesses(point))
        if not math.isfinite(objective):
            found.append((self.objective, math.inf, ""))
        return Audit(
            objective,
            self._terms(point, objective),
            max((amount for _, amount, _ in found), default=0.0),
            [self.violation(*entry) for entry in found if entry[1] > self.tolerance],
        )

    def _excesses(self, point: Point) -> Iterator[tuple[Any, float, str]]:
        for j, constraint in enumerate(self.constraints):
            value = point(self.bodies[j])
            yield constraint, _outside(value, self.row_lower[j], self.row_upper[j]), ""
        for var in (*self.vars, *self.fixed):
            value = point(var)
            if var.fixed and var.value is None:
                continue
            low, high = components.limits(*var.bounds)
            if amount := _outside(value, low, high):
                side = (
                    f"below its minimum {low:g}" if value < low else f"above its maximum {high:g}"
                )
                yield var, amount, f"{value:g} is {side}."
            if var.is_integer() and math.isfinite(value) and value != round(value):
                yield var, abs(value - round(value)), f"{value:g} is not a whole number."
            if var.fixed and value != var.value:
                yield var, abs(value - var.value), f"It is fixed at {var.value:g}."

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
        bounds = [(v, p) for v, p in zip(self.vars, bound_prices, strict=False) if abs(p) > 1e-6]
        return {part.name: self.sense * float(price) + 0.0 for part, price in (*rows, *bounds)}


def _outside(value: float, low: float, high: float) -> float:
    return float(max(low - value, value - high, 0.0)) if math.isfinite(value) else math.inf
