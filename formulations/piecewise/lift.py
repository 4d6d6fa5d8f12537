"""From a program to its lifted form."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from setpoint.formulations.piecewise.curves import value_range
from setpoint.formulations.piecewise.lifted import Lifted, LinearTerm, Unsupported
from setpoint.formulations.piecewise.ranges import tighten
from setpoint.formulations.piecewise.terms import find_terms
from setpoint.formulations.program import Program

LARGEST = 1e12
"""Ranges and values beyond this swamp the tolerances of a linear solver."""

_lifted: WeakKeyDictionary[Program, Lifted] = WeakKeyDictionary()


def lift(program: Program) -> Lifted:
    """The lifted program, with a finite range for every nonlinear term. Raises `Unsupported`."""
    model = lift_unchecked(program)
    for name in model.unknown:
        raise Unsupported(f"an operation that cannot be enclosed by lines ({name})")
    _require_ranges(model, program)
    return model


def lift_unchecked(program: Program) -> Lifted:
    """The lifted program, in the units of `program.scaling`. Its linear rows are a relaxation."""
    if program not in _lifted:
        s = program.scaling
        curved, outputs = program.nonlinear_parts()
        if not s.changes_nothing:
            outputs = ca.substitute(outputs, program.x, program.x * s.columns)
            outputs = outputs / np.append(s.rows, s.cost)[curved] if len(curved) else outputs
        linear, is_linear = program.linear, program.row_is_linear
        low = np.where(is_linear, linear.row_lower, program.row_lower)
        high = np.where(is_linear, linear.row_upper, program.row_upper)
        base = s.applied_to(replace(linear, row_lower=low, row_upper=high))
        model = find_terms(base, ca.Function("terms", [program.x], [ca.densify(outputs)]), curved)
        _lifted[program] = tighten(model)
    return _lifted[program]


def _require_ranges(model: Lifted, program: Program) -> None:
    nonlinear = model.nonlinear_inputs()
    nonlinear[[term.column for term in model.terms if not isinstance(term, LinearTerm)]] = True
    size = np.maximum(np.abs(model.lower), np.abs(model.upper))
    for y, x, curve in model.curves:  # rows may limit a term's value, but not remove its pole
        if size[x] < LARGEST:
            size[y] = np.abs(value_range(curve, model.lower[x], model.upper[x])).max()
    for column in np.flatnonzero(nonlinear & ~(size < LARGEST))[:1]:
        sources = {term.column: np.atleast_1d(term[1]) for term in model.terms}
        while column >= model.variables:
            column = sources[column][size[sources[column]].argmax()]
        name = program.vars[column].name
        if not size[column] < LARGEST:
            raise Unsupported(f"a nonlinear term in {name}, which needs finite bounds")
        raise Unsupported(f"a term in {name} that is infinite or huge within the variable's bounds")
