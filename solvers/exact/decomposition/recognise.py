"""Find chains and balances in a model's rows. What they do not hold becomes a side row."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from setpoint.formulations import clock
from setpoint.formulations.linear import LinearProgram, implied_bounds
from setpoint.formulations.piecewise.curves import SQUARE, Curve, X, combine, nonconvexity
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import (
    CurveTerm,
    Lifted,
    LinearTerm,
    Mask,
    QuadraticTerm,
    Term,
)
from setpoint.solvers.exact.decomposition.chains import Balance, Chains
from setpoint.solvers.exact.decomposition.sources import Source
from setpoint.solvers.exact.decomposition.states import States


def has_nonconvex_curves(model: Lifted) -> bool:
    """A quick test. Without them the relaxation is tight, and nothing is gained by decomposing."""
    signed = {
        (combine([(curve, -1 if model.cost[y] < 0 else 1)]), model.lower[x], model.upper[x])
        for y, x, curve in model.curves
    }
    return any(nonconvexity(*curve) for curve in signed)


def find_chains(model: Lifted) -> Chains | None:
    """The structure, if the model has one that covers all nonlinear costs."""
    lower, upper = implied_bounds(model, rounds=3)
    model = replace(model, lower=lower, upper=upper)
    rows = _Rows(model)
    if not rows.balances:
        return None
    balances = [rows.balances[i] for i in sorted(rows.balances)]
    states = States(model, balances, rows.sources)
    nodes = states.nodes()
    if nodes is None:
        return None

    ends = model.matrix.maximum(0), model.matrix.minimum(0)
    is_side = (ends[0] @ lower + ends[1] @ upper < model.row_lower) | (
        ends[0] @ upper + ends[1] @ lower > model.row_upper
    )
    is_side[[*rows.taken, *states.taken]] = False
    kept = np.flatnonzero(is_side[: model.constraints])
    limits = model.row_lower[kept], model.row_upper[kept]
    sides = LinearProgram(
        model.cost, model.offset, model.matrix[kept], *limits, lower, upper, model.integer
    )
    chains = Chains(nodes, balances, sides, kept, np.zeros(len(kept)))
    if model.cost[model.variables :][chains.loose[model.variables :]].any():
        return None
    return chains


class _Rows:
    """Disjoint balances over bounded continuous variables, and the sources of their nodes."""

    def __init__(self, model: Lifted) -> None:
        self.model, self.by_column = model, model.matrix.tocsc()
        self.terms = {term.column: term for term in model.terms}
        self.plain: Mask = ~model.integer & np.isfinite(model.upper - model.lower)
        self.plain[model.variables :] = False
        self.balances: dict[int, Balance] = {}
        self.sources: dict[int, Source] = {}
        self.taken: set[int] = set()

        curved, rough = np.zeros((2, len(model.cost)))
        for _, argument, curve in model.curves:
            x, inner = argument, self.terms.get(argument)
            if isinstance(inner, LinearTerm):  # as in sin(power - least * on)
                x = inner.arguments[model.integer[inner.arguments].argmin()]
            curved[x] = 1
            if self.plain[x] and curve != SQUARE:
                rough[x] += nonconvexity(curve, model.lower[argument], model.upper[argument]) > 0
        pattern, lengths = abs(model.matrix), np.diff(model.matrix.indptr)
        # Equalities come first, then rows with nonconvex curves, then long ones.
        order = np.lexsort((-lengths, pattern @ rough == 0, model.row_lower != model.row_upper))
        fit = (lengths >= 2) & (pattern @ curved > 0) & (np.arange(len(order)) < model.constraints)
        for i in order[fit[order]].tolist():
            clock.look()
            if balance := self._balance(i):
                self.balances[i] = balance
                self.taken.add(i)
                self.plain[balance.columns] = False
                for column in balance.columns:
                    if not rough[column]:
                        self._find_source(column)

    def _balance(self, i: int) -> Balance | None:
        model = self.model
        entries, weights = model.row(i)
        own = entries < model.variables
        columns = entries[own].tolist()
        ramp = len(entries) == 2 and weights.sum() == 0
        if ramp or not columns or not self.plain[columns].all():
            return None
        # Narrow variables first: the tables of partial sums then stay short for longest.
        linear = dict(zip(columns, weights[own], strict=True))
        columns.sort(key=lambda column: model.upper[column] - model.lower[column])
        place = {column: k for k, column in enumerate(columns)}
        quadratic, shift = np.zeros((len(columns), len(columns))), 0.0
        slopes = np.array([linear[column] for column in columns])
        for column, weight in zip(entries[~own], weights[~own], strict=True):
            form = _form(self.terms[column])
            if form is None or not all(j in place for j in form.arguments):
                return None
            at = [place[j] for j in form.arguments]
            quadratic[np.ix_(at, at)] += weight * form.matrix
            slopes[at] += weight * form.linear
            shift += weight * form.constant
        limits = model.row_lower[i] - shift, model.row_upper[i] - shift
        return Balance(columns, slopes, quadratic, *limits)

    def _find_source(self, node: int) -> None:
        model = self.model
        for i in self.by_column.indices[slice(*self.by_column.indptr[node : node + 2])].tolist():
            entries, weights = model.row(i)
            if i in self.taken or i >= model.constraints or len(entries) > 8:
                continue
            columns, own = entries[entries != node].tolist(), weights[entries == node][0]
            terms = [j for j in columns if j >= model.variables]
            forms = [form for j in terms if (form := _form(self.terms[j]))]
            inputs = sorted({*columns}.union(*(form.arguments for form in forms)) - {*terms})
            if not (0 < len(forms) == len(terms) and len(inputs) <= 2 and self.plain[inputs].all()):
                continue
            owned, count = [*inputs, *terms], len(inputs)
            constants, linear, matrices = (np.zeros((len(owned), *[2] * k)) for k in range(3))
            linear[:count, :count] = np.eye(count)
            for k, form in enumerate(forms, start=count):
                at = [inputs.index(j) for j in form.arguments]
                constants[k], linear[k, at] = form.constant, form.linear
                matrices[k][np.ix_(at, at)] = form.matrix
            box = np.zeros((2, 2))
            box[:, :count] = model.lower[inputs], model.upper[inputs]
            low, high = sorted([model.row_lower[i] / own, model.row_upper[i] / own])
            shares = np.array([weights[entries == j].sum() / own for j in owned])
            self.sources[node] = Source(owned, constants, linear, matrices, shares, low, high, box)
            self.plain[inputs] = False
            self.taken.add(i)
            return


class _Form(NamedTuple):
    """constant + linear . y + y' matrix y, for some columns y."""

    arguments: list[int]
    constant: float
    linear: Array
    matrix: Array


def _form(term: Term) -> _Form | None:
    if isinstance(term, QuadraticTerm):
        return _Form(term.arguments.tolist(), 0.0, np.zeros(len(term.matrix)), term.matrix)
    if isinstance(term, CurveTerm) and (found := _coefficients(term.curve)) is not None:
        return _Form([term.argument], found[0], found[1:2], found[2:, None])
    return None


@lru_cache(maxsize=1024)
def _coefficients(curve: Curve) -> Array | None:
    """Those of 1, x and x^2, if the curve is a parabola or a line."""
    if curve == X:
        return np.array([0.0, 1.0, 0.0])
    parts = [found for found in map(_coefficients, curve.parts) if found is not None]
    if len(parts) < len(curve.parts):
        return None
    if curve.kind == "sum":
        return np.array([curve.numbers[0], 0, 0]) + curve.numbers[1:] @ np.array(parts)
    if curve.kind == "product" or (curve.kind, curve.numbers) == ("power", (2.0,)):
        product = np.convolve(parts[0], parts[-1])
        return None if product[3:].any() else product[:3]
    return None
