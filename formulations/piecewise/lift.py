"""From a program to its lifted form."""

from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from setpoint.formulations.piecewise.lifted import Lifted, LinearTerm, Unsupported
from setpoint.formulations.piecewise.ranges import tighten
from setpoint.formulations.piecewise.terms import find_terms
from setpoint.formulations.program import Program

LARGEST = 1e12
"""Ranges and values beyond this swamp the tolerances of a linear solver."""

_lifted: WeakKeyDictionary[Program, Lifted] = WeakKeyDictionary()


def lift(program: Program) -> Lifted:
    """The lifted program, with a finite range for every nonlinear term. Raises `Unsupported`."""
    if program not in _lifted:
        outputs = ca.densify(ca.vertcat(program.cost, program.rows))
        model = find_terms(
            ca.Function("terms", [program.x], [outputs]),
            (program.lower, program.upper),
            (program.row_lower, program.row_upper),
            program.integer,
        )
        _lifted[program] = tighten(model)
    _require_ranges(_lifted[program], program)
    return _lifted[program]


def _require_ranges(model: Lifted, program: Program) -> None:
    nonlinear = model.nonlinear_inputs()
    nonlinear[[term.column for term in model.terms if not isinstance(term, LinearTerm)]] = True
    size = np.maximum(np.abs(model.lower), np.abs(model.upper))
    for column in np.flatnonzero(nonlinear & ~(size < LARGEST))[:1]:
        sources = {term.column: np.atleast_1d(term[1]) for term in model.terms}
        while column >= model.variables:
            column = sources[column][size[sources[column]].argmax()]
        name = program.vars[column].name
        if not size[column] < LARGEST:
            raise Unsupported(f"a nonlinear term in {name}, which needs finite bounds")
        raise Unsupported(f"a term in {name} that is infinite or huge within the variable's bounds")
