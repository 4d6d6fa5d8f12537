"""The same model in other units has the same answer. Optima are worked by hand or published."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.loading import as_problem

PER_MW = {"TW": 1e-6, "GW": 1e-3, "kW": 1e3, "W": 1e6, "J": 3.6e9}
ELD3 = [  # p_min, p_max, and the constant, linear, quadratic and valve-point coefficients
    (100, 600, 561, 7.92, 0.001562, 300, 0.0315),
    (100, 400, 310, 7.85, 0.00194, 200, 0.042),
    (50, 200, 78, 7.97, 0.00482, 150, 0.063),
]


def dispatch(k, money=1.0, demand=850, loss=0.0, valves=1):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(3), bounds=lambda m, i: (k * ELD3[i][0], k * ELD3[i][1]))
    m.balance = pyo.Constraint(expr=sum(p - loss / k * p**2 for p in m.p.values()) == k * demand)
    m.cost = pyo.Objective(
        expr=sum(
            money * (a + b / k * p + c / k**2 * p**2 + valves * abs(d * pyo.sin(e * (low - p / k))))
            for p, (low, _, a, b, c, d, e) in zip(m.p.values(), ELD3, strict=True)
        )
    )
    return m


@pytest.mark.parametrize(("unit", "money"), [*zip(PER_MW, (1e6, 1e-3, 1, 1e-3, 1e6), strict=True)])
@pytest.mark.parametrize("solver", ["piecewise", "scip"])
def test_valve_point_dispatch(unit, money, solver):
    result = setpoint.solve(dispatch(PER_MW[unit], money), solver, gap=1e-6)
    assert result.status == "optimal"
    assert result.objective / money == pytest.approx(8234.07, abs=0.02)
    assert result.bound / money <= 8234.072


@pytest.mark.parametrize("unit", PER_MW)
@pytest.mark.parametrize("solver", ["auto", "scip", "ipopt", "slp", "bonmin", "de-sqp"])
def test_losses_and_their_marginal_cost(unit, solver):
    """Without valve points, each unit's marginal cost is the price times 1 - 2 B p."""
    low, high, loss, k = 0.0, 20.0, 1e-4, PER_MW[unit]
    least, most, a, b, c = np.array(ELD3).T[:5]
    for _ in range(60):
        price = (low + high) / 2
        p = np.clip((price - b) / (2 * c + 2 * loss * price), least, most)
        low, high = (price, high) if (p - loss * p**2).sum() < 850 else (low, price)
    options = {"iterations": 30, "compile": False} if solver == "de-sqp" else {}
    result = setpoint.solve(dispatch(k, loss=loss, valves=0), solver, **options)
    slack = 2e-3 if unit == "TW" and solver in ("slp", "de-sqp") else 1e-4  # the audit allows 1 MW
    assert result.objective == pytest.approx((a + b * p + c * p**2).sum(), rel=slack)
    assert (result.status == "optimal") == (solver in ("auto", "scip"))
    if solver == "ipopt":
        assert result.multipliers["balance"] * k == pytest.approx(price, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_commitment_in_joules_against_enumeration(seed, solver):
    rng, k = np.random.default_rng(seed), PER_MW["J"]
    most, price, fixed = rng.uniform([50, 10, 100], [300, 40, 2000], (6, 3)).T
    demand, best = 0.5 * most.sum(), np.inf
    for on in map(np.array, itertools.product([0, 1], repeat=6)):
        p = 0.3 * most * on
        for i in np.argsort(price):
            p[i] += np.clip(demand - p.sum(), 0, 0.7 * most[i] * on[i])
        best = min(best, price @ p + fixed @ on if np.isclose(p.sum(), demand) else np.inf)
    m = pyo.ConcreteModel()
    m.e, m.on = pyo.Var(range(6), bounds=(0, None)), pyo.Var(range(6), within=pyo.Binary)
    m.most = pyo.Constraint(range(6), rule=lambda m, i: m.e[i] <= k * most[i] * m.on[i])
    m.least = pyo.Constraint(range(6), rule=lambda m, i: m.e[i] >= 0.3 * k * most[i] * m.on[i])
    m.need = pyo.Constraint(expr=sum(m.e.values()) == k * demand)
    m.cost = pyo.Objective(expr=sum(price[i] / k * m.e[i] + fixed[i] * m.on[i] for i in range(6)))
    result = setpoint.solve(m, solver, gap=1e-7)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def test_multipliers_of_a_linear_program_in_joules():
    m = pyo.ConcreteModel()
    m.cheap, m.dear = pyo.Var(bounds=(0, 4e12)), pyo.Var(bounds=(0, 9e12))
    m.demand = pyo.Constraint(expr=m.cheap + m.dear >= 6e12)
    m.cost = pyo.Objective(expr=2e-9 * m.cheap + 5e-9 * m.dear)
    expected = {"demand": 5e-9, "cheap": -3e-9}
    assert setpoint.solve(m, "highs").multipliers == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("solver", ["auto", "scip", "ipopt"])
def test_loose_bounds_are_not_taken_for_a_unit(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-1e9, 1e9))
    m.cost = pyo.Objective(expr=1 + (m.x[0] - 3) ** 2 + (m.x[1] - m.x[0] - 0.5) ** 2)
    result = setpoint.solve(m, solver)
    assert result.objective == pytest.approx(1, rel=1e-4)
    assert result.status == ("feasible" if solver == "ipopt" else "optimal")


@pytest.mark.parametrize("case", ["eld13", "ded5", "microgrid", "home"])
def test_ordinary_models_keep_their_units(case):
    assert as_problem(case).freeze().scaling.changes_nothing


@pytest.mark.parametrize(
    ("k", "miss", "passes"),
    [(1, 2e-6, False), (1, 5e-7, True), (3.6e9, 1, True), (3.6e9, 50, False)],
)
def test_the_audit_allows_for_rounding_only_in_huge_rows(k, miss, passes):
    values = {"p[0]": 300 * k + miss, "p[1]": 400 * k, "p[2]": 150 * k}
    assert setpoint.check(dispatch(k), values).feasible == passes
    assert setpoint.solve(dispatch(k), "de", start=values, time_limit=0).feasible == passes


@pytest.mark.parametrize("solver", ["de", "pso"])
def test_heuristics_rank_by_cost_in_joules(solver):
    m, k = dispatch(3.6e9, valves=0), 3.6e9
    m.pair = pyo.Constraint(expr=m.p[0] + m.p[1] + m.p[2] >= 850 * k)  # met but for rounding
    result = setpoint.solve(m, solver, evaluations=5000, compile=False)
    assert result.objective == pytest.approx(8194.36, abs=0.5)
