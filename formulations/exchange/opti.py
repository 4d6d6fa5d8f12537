"""A `casadi.Opti` as a problem, and its expressions' values in a result."""

import re
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn

from setpoint.data.errors import InputError
from setpoint.formulations.components import limits
from setpoint.formulations.nlp_dict import model_from_nlp
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.formulations.walk import Point

Symbols = Mapping[str, list[float]]
"""The entries of each of an Opti's variables and parameters, by its name."""


class OptiProblem(PyomoProblem):
    """The Opti as it stands: `x[i]` is `opti.x[i]`, and `g[j]` is `opti.g[j]`.

    A constraint on one variable alone becomes a bound, which global solvers and heuristics need.
    """

    def __init__(self, opti: ca.Opti) -> None:
        inner = opti.advanced
        if any(inner.get_meta_con(row).type == ca.OPTI_PSD for row in inner.constraints()):
            raise InputError("The Opti has a semidefinite constraint, which Setpoint cannot solve.")
        self._sizes = {symbol.name(): symbol.nnz() for symbol in ca.symvar(opti.x)}
        if not self._sizes:
            raise InputError("The Opti has no variable in its objective or constraints.")
        given = {_side(e, True).name(): _numbers(_side(e, False)) for e in opti.value_parameters()}
        self._parameters = {name: v for name, v in given.items() if not np.isnan(v).any()}
        for symbol in ca.symvar(opti.p):
            if symbol.name() not in self._parameters:
                where = re.sub(r"\s+", " ", inner.describe(symbol))
                raise InputError(f"A parameter has no value: call set_value for {where}.")

        def value(expression: ca.MX) -> NDArray:
            return np.ravel(opti.value(expression, opti.initial()) if expression.numel() else [])

        whole = [inner.get_meta(s).domain == ca.OPTI_DOMAIN_INTEGER for s in ca.symvar(opti.x)]
        nlp = {"x": opti.x, "p": opti.p, "f": opti.f, "g": opti.g}
        nlp |= {"x0": value(opti.x), "p0": value(opti.p)}
        nlp |= {"lbg": value(opti.lbg), "ubg": value(opti.ubg)}
        nlp["discrete"] = np.repeat(whole, list(self._sizes.values()))
        super().__init__(model_from_nlp(nlp), "opti")
        starts = ca.jacobian_sparsity(opti.g, opti.x).T.colind() if opti.ng else [0]
        for j in np.flatnonzero(np.diff(starts) == 1).tolist():
            if j in self.model.g and _taken_as_bound(self.model.g[j]):
                del self.model.g[j]

    def report(self, point: Point) -> dict[str, Any]:
        ends = np.cumsum(list(self._sizes.values()))[:-1]
        parts = np.split(point.array(self.model.x.values()), ends)
        variables = {name: part.tolist() for name, part in zip(self._sizes, parts, strict=True)}
        return {"symbols": variables | self._parameters}


def _taken_as_bound(row: Any) -> bool:
    """Tighten a variable's bounds by a row, if the row is linear in that variable alone."""
    terms = generate_standard_repn(row.body, quadratic=False)
    if not terms.is_linear() or len(terms.linear_vars) != 1:
        return False
    (var,), (weight,) = terms.linear_vars, terms.linear_coefs
    low, high = sorted((side - terms.constant) / weight for side in limits(row.lb, row.ub))
    old_low, old_high = limits(*var.bounds)
    var.bounds = max(low, old_low), min(high, old_high)
    return True


def _side(assignment: ca.MX, symbolic: bool) -> ca.MX:
    """One side of `symbol == value`, which CasADi may have stored either way round."""
    return next(side for side in map(assignment.dep, (0, 1)) if side.is_symbolic() == symbolic)


def _numbers(constant: ca.MX) -> list[float]:
    return ca.evalf(constant).full().ravel(order="F").tolist()


def evaluate(expression: ca.MX, symbols: Symbols) -> float | NDArray:
    """An expression's value in the shape that CasADi gives it: a number, a vector or a matrix."""
    inputs = ca.symvar(expression)
    function = ca.Function("value", inputs, [expression])
    (matrix,) = function.call([_matrix(symbol, symbols) for symbol in inputs])
    if matrix.is_scalar():
        return float(matrix)
    return matrix.full().ravel() if matrix.is_vector() else matrix.full()


def set_initial(opti: ca.Opti, symbols: Symbols) -> None:
    values = [(symbol, _matrix(symbol, symbols)) for symbol in ca.symvar(opti.x)]
    for symbol, matrix in values:
        opti.set_initial(symbol, matrix)


def _matrix(symbol: ca.MX, symbols: Symbols) -> ca.DM:
    if symbol.name() not in symbols:
        raise InputError(
            f"The result has no value for {symbol.name()}: it is neither a parameter nor a "
            "variable in the objective or constraints of the Opti that was solved."
        )
    return ca.DM(symbol.sparsity(), symbols[symbol.name()])
