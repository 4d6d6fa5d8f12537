"""Reading a Pyomo model into vectors, a sparse matrix and CasADi expressions."""

import functools
import math
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from scipy import sparse

from setpoint.data.errors import InputError
from setpoint.formulations import clock, components
from setpoint.formulations.affine import AffineRows
from setpoint.formulations.collector import collector_paused
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature, Problem, Snapshot
from setpoint.formulations.translate import (
    Term,
    Translator,
    add,
    column,
    jacobian,
    jacobian_pattern,
)
from setpoint.formulations.walk import Point


class Algebra(Snapshot):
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
        with collector_paused():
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

    def nonlinear_parts(self) -> tuple[NDArray, ca.SX]:
        """The numbers and the expressions of the nonlinear rows. The cost is the last row."""
        count = len(self.bodies)
        parts = {j: term.value for j, term in self._rest.items() if not term.linear}
        values = [self.sense * value if j == count else value for j, value in parts.items()]
        return np.array(list(parts), dtype=int), column(values)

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
    def pattern(self) -> NDArray:
        """The row numbers and the variable numbers of the Jacobian's nonzeros."""
        entries = self._matrix[:-1].tocoo()
        pattern = np.array([entries.row, entries.col], dtype=int)
        if rest := [j for j in self._rest if j < len(self.bodies)]:
            rows, columns = jacobian_pattern(column([self._rest[j].value for j in rest]), self.x)
            pattern = np.hstack([pattern, [np.array(rest)[rows], columns]])
        return pattern

    # Values at a point

    def tidy(self, x: NDArray) -> NDArray:
        """A point with its integers rounded and its bounds kept exactly."""
        return np.clip(np.where(self.integer, np.round(x), x), self.lower, self.upper) + 0.0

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

    @cached_property
    def _jacobian(self) -> ca.Function:
        return ca.Function("jacobian", [self.x], [jacobian(self.rows, self.x)])
