"""The filled function on integer test functions and on mixed problems."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.solvers.switched.filled_function import FilledFunctionOptions
from setpoint.solvers.switched.filled_function.method import FilledFunctionMethod


def colville(x):
    return (
        100 * (x[1] - x[0] ** 2) ** 2
        + (1 - x[0]) ** 2
        + 90 * (x[3] - x[2] ** 2) ** 2
        + (1 - x[2]) ** 2
        + 10.1 * ((x[1] - 1) ** 2 + (x[3] - 1) ** 2)
        + 19.8 * (x[1] - 1) * (x[3] - 1)
    )


def rosenbrock(x):
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))


def goldstein_price(whole):
    x, y = whole[0] / 100, whole[1] / 100
    first = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
    second = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return (1 + (x + y + 1) ** 2 * first) * (30 + (2 * x - 3 * y) ** 2 * second)


def integer_model(function, size, limit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Integers, bounds=(-limit, limit))
    m.cost = pyo.Objective(expr=function(m.x))
    return m


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("function", "limit", "best", "cost"),
    [(colville, 10, [1] * 4, 0), (rosenbrock, 5, [1] * 6, 0), (goldstein_price, 200, [0, -100], 3)],
)
def test_integer_test_functions(function, limit, best, cost, seed):
    result = setpoint.solve(integer_model(function, len(best), limit), "filled-function", seed=seed)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(cost)
    assert result.details["local_minima"][-1]["point"] == best
    assert result.evaluations < 0.1 * (2 * limit + 1) ** len(best)


def test_it_leaves_a_local_minimum_and_counts_each_point_once():
    result = setpoint.solve(integer_model(colville, 4, 10), "filled-function", initial=[3, 9, 3, 9])
    assert result.details["local_minima"][0]["objective"] > 0
    assert result.objective == 0
    assert result.evaluations == result.details["points_visited"]
    assert result.details["filled_evaluations"] > result.evaluations
    assert result.details["rho"] == pytest.approx(1e-3)


def test_equation_16():
    method = FilledFunctionMethod(sum, (0, 0), (9, 9), FilledFunctionOptions(), 0)
    a = 7 * 0.1 * (0.5 * ((1 - 0.05) / (0.1 - 0.05)) ** -7 + 0.5)
    assert method.filled((3, 4), (0, 0)) == pytest.approx(a - 0.1 * 5, rel=1e-12)


def test_a_constrained_maximum_against_brute_force():
    m = integer_model(lambda x: x[0] * x[1] - (x[2] - 2) ** 2 + 3 * x[0], 3, 4)
    m.cost.sense = pyo.maximize
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 + m.x[2] <= 12)
    points = (
        p for p in itertools.product(range(-4, 5), repeat=3) if p[0] ** 2 + p[1] ** 2 + p[2] <= 12
    )
    best = max(a * b - (c - 2) ** 2 + 3 * a for a, b, c in points)
    result = setpoint.solve(m, "filled-function")
    assert result.objective == result.details["local_minima"][-1]["objective"] == best


def test_a_mixed_problem_with_infeasible_subproblems():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(-6, 6))
    m.y = pyo.Var(bounds=(0, 4))
    m.above = pyo.Constraint(expr=m.y >= m.n)
    m.cost = pyo.Objective(expr=(m.y - 1) ** 2 / 4 + 3 * pyo.cos(2 * m.n) - m.n)
    costs = [(max(n, 1) - 1) ** 2 / 4 + 3 * math.cos(2 * n) - n for n in range(-6, 5)]
    result = setpoint.solve(m, "filled-function", initial=[-5])
    assert result.objective == pytest.approx(np.min(costs), abs=1e-6)


def test_limits_and_refusals():
    m = integer_model(colville, 4, 10)
    result = setpoint.solve(m, "filled-function", evaluations=7)
    assert (result.evaluations, result.stopped_by) == (7, "evaluations")
    with pytest.raises(setpoint.InputError, match="value 2 is 11"):
        setpoint.solve(m, "filled-function", initial=[0, 11, 0, 0])
    m.x[2].setub(None)
    with pytest.raises(setpoint.InputError, match=r"x\[2\] has no finite bounds"):
        setpoint.solve(m, "filled-function")


@pytest.mark.slow
def test_the_papers_descent_inserts_no_mode():
    """No neighbour of [1, 2, 2, 1] is better, but one of the same plan as [1, 2, 1, 1] is."""
    problem = setpoint.load("fishing", switches=3)
    paper, refined = (
        setpoint.solve(problem, "filled-function", preset=preset, initial=[2, 2, 2, 1], starts=1)
        for preset in ("paper", "refined")
    )
    minima = [[found["point"] for found in r.details["local_minima"]] for r in (paper, refined)]
    assert minima == [[[1, 2, 2, 1], [1, 2, 1, 2]], [[1, 2, 1, 2]]]
