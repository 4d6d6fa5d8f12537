"""The whole solver, against brute force, SCIP and values worked by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations import InputError


def model_of(cost, bounds, rows=lambda *x: [], integer=(), sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(len(bounds)),
        bounds=lambda m, i: bounds[i],
        domain=lambda m, i: pyo.Integers if i in integer else pyo.Reals,
    )
    m.rows = pyo.ConstraintList()
    for row in rows(*m.x.values()):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(*m.x.values()), sense=sense)
    return m


def solve(model, **settings):
    return setpoint.solve(model, "piecewise", **{"gap": 1e-6, "time_limit": 300, **settings})


@pytest.mark.parametrize("seed", range(14))
def test_bounds_never_pass_brute_force(two_units, seed):
    system = two_units(seed, 1 if seed < 10 else 3, losses=seed % 3 == 0, zone=seed % 4 > 1)
    best, result = system.brute_force(), solve(system.model())
    assert result.status == "optimal"
    assert max(row["bound"] or 0 for row in result.history) <= best * (1 + 1e-9)
    assert result.objective <= best * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_indefinite_programs_with_integers_agree_with_scip(seed):
    rng = np.random.default_rng(seed)
    q, c, a = rng.normal(size=(3, 3)), rng.normal(size=3), rng.normal(size=3)
    model = model_of(
        lambda *x: sum(v * x[i] * x[j] for (i, j), v in np.ndenumerate(q)) + np.dot(c, x) + 20,
        [(-2, 3), (-1, 2), (-2, 2)],
        lambda x, y, n: [x * y + a[0] * n <= 1, pyo.exp(x / 3) + a[1] * y + a[2] * n**2 >= 0.5],
        integer=[2],
    )
    ours, theirs = solve(model, gap=1e-4), setpoint.solve(model, "scip", gap=1e-6)
    assert ours.status == "optimal"
    assert ours.bound <= theirs.objective + 1e-5
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-4)


FREE = (None, None)
WORKED = {
    "root of a sum": (lambda x, y: pyo.sqrt(x + y) - 0.3 * x, [(0, 16), (0, 1)], None, -0.8),
    "quotient": (lambda x, y: x / y + y, [(4, 9), (1, 5)], None, 4.0),
    "logarithm": (lambda x: x - 2 * pyo.log(x), [(0.1, 9)], None, 2 - 2 * math.log(2)),
    "domain of a root": (lambda x: x + pyo.sqrt(x - 1), [(-5, 5)], None, 1.0),
    "kink": (lambda x, y: abs(x - y) + (x - 1) ** 2 + (y - 4) ** 2, [(0, 5)] * 2, None, 2.5),
    "range from a circle": (lambda x, y: x + y, [FREE] * 2, lambda x, y: [x**2 + y**2 == 2], -2),
    "range from rows": (
        lambda x, y: -x * y,
        [(0, None)] * 2,
        lambda x, y: [x + 2 * y <= 4],
        -2.0,
    ),
    "cost set by an equation": (
        lambda x, y: y,
        [(0, 6), FREE],
        lambda x, y: [y == 2 + pyo.sin(x)],
        1.0,
    ),
}


@pytest.mark.parametrize("name", WORKED)
def test_values_worked_by_hand(name):
    cost, bounds, rows, optimum = WORKED[name]
    result = solve(model_of(cost, bounds, rows or (lambda *x: [])))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=2e-5)
    assert result.bound <= optimum + 1e-8


def test_maximising_gives_an_upper_bound():
    result = solve(model_of(lambda x: x * pyo.sin(x), [(0, 10)], sense=pyo.maximize))
    assert result.objective == pytest.approx(7.916727, abs=2e-5)
    assert result.bound >= 7.916727


@pytest.mark.parametrize("price", [1, 12])
def test_a_switched_curve_keeps_its_value_when_off(price):
    def cost(p, on):
        return (p - 2) ** 2 + 1 + 14 * on - price * p / 2

    model = model_of(cost, [(0, 9), (0, 1)], lambda p, on: [p <= 4 * on, p >= 3 * on], [1])
    on = min(cost(p, 1) for p in np.linspace(3, 4, 1001))
    assert solve(model).objective == pytest.approx(min(cost(0, 0), on), abs=1e-5)


def test_a_switched_variable_may_be_negative():
    def rows(p, on):
        return [p >= -8 * on, p <= -1 * on]

    result = solve(model_of(lambda p, on: (p + 6.3) ** 2 + on, [(-9, 0), (0, 1)], rows, [1]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, abs=1e-5))


def test_identical_units_may_end_at_different_outputs():
    def cost(*x):
        return sum(pyo.sqrt(p) for p in x)

    result = solve(model_of(cost, [(0, 4)] * 3, lambda *x: [sum(x) == 5]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(3, abs=1e-4))


@pytest.mark.slow
def test_an_edited_cost_curve_is_still_certified():
    problem = setpoint.load("eld3")
    assert solve(problem, gap=1e-7).objective == pytest.approx(8234.07, abs=0.005)
    problem.model.cost.expr += 40 * pyo.exp(problem.model.power["G1", 0] / 100)
    edited, other = solve(problem), setpoint.solve(problem, "scip", gap=1e-6)
    assert edited.status == "optimal"
    assert edited.objective == pytest.approx(other.objective, rel=3e-6)


def test_infeasibility_that_only_refinement_shows():
    def rows(x, y):
        return [x**2 + y**2 >= 1.2, x + y <= 1.05]

    assert solve(model_of(lambda x, y: x, [(0, 1)] * 2, rows)).status == "infeasible"


@pytest.mark.parametrize("jump", [80, 400])
def test_a_dispatch_beyond_its_ramps_or_capacity_is_infeasible(two_units, jump):
    system = two_units(1, 12)
    system.demand[5] = system.demand[4] + jump
    assert solve(system.model()).status == "infeasible"


def test_an_unbounded_model_is_shown_to_be():
    model = model_of(lambda x, y: pyo.sin(x) - y, [(0, 6), FREE], lambda x, y: [y >= x**2])
    assert solve(model).status == "unbounded"


@pytest.mark.parametrize(
    ("cost", "bounds", "reason"),
    [
        (lambda x: pyo.sin(x) + x**2, FREE, r"x\[0\], which needs finite bounds"),
        (lambda x: 1 / x, (-1, 1), "infinite or huge"),
        (lambda x: pyo.floor(x), (0, 3), "floor"),
    ],
)
def test_what_cannot_be_enclosed_is_refused(cost, bounds, reason):
    with pytest.raises(InputError, match=reason):
        solve(model_of(cost, [bounds]))
