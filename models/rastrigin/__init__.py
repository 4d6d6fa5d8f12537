"""The Rastrigin function, a test of global search with 11**n local minima."""

import math

import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.schema import Case
from setpoint.formulations.pyomo_problem import PyomoProblem

__all__ = ["Inputs", "build"]

LIMIT = 5.12


class Inputs(Case):
    dimension: int = Field(30, ge=1, le=100_000, description="Number of variables.")


def build(inputs: Inputs, name: str) -> PyomoProblem:
    m = pyo.ConcreteModel(name)
    m.axes = pyo.RangeSet(0, inputs.dimension - 1)
    m.amplitude = pyo.Param(initialize=10, mutable=True, doc="Height of the ripples [-].")

    # Left unset, a local solver would start mid-range, which is the global minimum.
    start = {i: 2.2 + 2.5 * i / inputs.dimension for i in m.axes}
    m.x = pyo.Var(m.axes, bounds=(-LIMIT, LIMIT), initialize=start, doc="Position [-].")

    terms = {
        "bowl": sum(m.x[i] ** 2 for i in m.axes),
        "ripples": m.amplitude * sum(1 - pyo.cos(2 * math.pi * m.x[i]) for i in m.axes),
    }
    m.terms = pyo.Expression(list(terms), initialize=terms, doc="The function's two parts [-].")
    m.cost = pyo.Objective(expr=sum(m.terms.values()), doc="The Rastrigin function (eq. 5.1.1).")
    return PyomoProblem(m, name)
