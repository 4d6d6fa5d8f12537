"""Tie quadratic forms to squares of linear terms, so that only curves need a relaxation."""

import itertools

import numpy as np

from setpoint.formulations.linear import Builder
from setpoint.formulations.piecewise.curves import SQUARE
from setpoint.formulations.piecewise.lifted import (
    CurveTerm,
    Lifted,
    LinearTerm,
    Mask,
    QuadraticTerm,
    Term,
)


def pressures(model: Lifted) -> tuple[Mask, Mask]:
    """For each term's column: would the model gain from too low a value? From too high a one?"""
    entries = model.matrix.tocoo()
    defining = [term.row for term in model.terms if isinstance(term, LinearTerm)]
    counts = ~np.isin(entries.row, defining)
    capped = np.isfinite(model.row_upper)[entries.row]
    floored = np.isfinite(model.row_lower)[entries.row]
    down, up = model.cost > 0, model.cost < 0
    down[entries.col[counts & np.where(entries.data > 0, capped, floored)]] = True
    up[entries.col[counts & np.where(entries.data > 0, floored, capped)]] = True
    inputs = model.nonlinear_inputs()
    down, up = down | inputs, up | inputs
    for term in reversed(model.terms):
        if isinstance(term, LinearTerm):
            down[term.arguments] |= np.where(term.weights > 0, down[term.column], up[term.column])
            up[term.arguments] |= np.where(term.weights > 0, up[term.column], down[term.column])
    return down, up


def with_squares(model: Lifted) -> tuple[Lifted, Mask, Mask]:
    """The model with rows that make its forms exact, and the pressures on its columns.

    A form is a weighted sum of squares along its eigenvectors, and each weight keeps its sign:
    an indefinite form gets concave squares, which are relaxed as such.
    """
    builder, terms = Builder(len(model.cost)), list(model.terms)
    down, up = (list(mask) for mask in pressures(model))
    binary = model.integer & (model.upper - model.lower <= 1)
    for form in model.quadratics:
        if not np.diag(form.matrix).any():
            _add_envelope(builder, model, form)
            if binary[form.arguments].any():
                continue
        for weight in _add_squares(builder, model, form, terms):
            pair = down[form.column], up[form.column]
            down += [True, pair[0 if weight > 0 else 1]]
            up += [True, pair[1 if weight > 0 else 0]]
    linear = builder.appended_to(model)
    lifted = Lifted(
        **vars(linear), variables=model.variables, constraints=model.constraints, terms=terms
    )
    return lifted, np.array(down), np.array(up)


def _add_envelope(builder: Builder, model: Lifted, product: QuadraticTerm) -> None:
    """McCormick's (1976) four planes, which are exact when a factor is at a bound."""
    (x, y), bounds = product.arguments, (model.lower, model.upper)
    for i, j in itertools.product((0, 1), repeat=2):
        a, b = bounds[i][x], bounds[j][y]
        low, high = (-a * b, np.inf) if i == j else (-np.inf, -a * b)
        builder.row(low, [(product.column, 1.0), (x, -b), (y, -a)], high)


def _add_squares(
    builder: Builder, model: Lifted, form: QuadraticTerm, terms: list[Term]
) -> list[float]:
    low, high = model.lower[form.arguments], model.upper[form.arguments]
    centre, radius = (low + high) / 2, np.where(high - low > 1e-9, (high - low) / 2, 1.0)
    weights, axes = np.linalg.eigh(form.matrix * np.outer(radius, radius))
    kept = np.abs(weights) > 1e-14 * np.abs(weights).max()
    entries = [(form.column, -1.0), *zip(form.arguments, 2 * form.matrix @ centre, strict=True)]
    for weight, axis in zip(weights[kept], axes.T[kept], strict=True):
        slopes = axis / radius
        reach, shift = np.abs(slopes) @ (high - low) / 2, slopes @ centre
        along, square = builder.column(-reach, reach), builder.column(0.0, reach**2)
        row = len(model.row_lower) + builder.height
        builder.row(shift, [*zip(form.arguments, slopes, strict=True), (along, -1.0)], shift)
        terms.append(LinearTerm(along, form.arguments, slopes, -shift, row))
        terms.append(CurveTerm(square, along, SQUARE))
        entries.append((square, weight))
    constant = float(centre @ form.matrix @ centre)
    builder.row(constant, entries, constant)
    return list(weights[kept])
