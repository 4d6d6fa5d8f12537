"""What is particular to de, ipopt and highs. The conformance suite covers the rest."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.solvers.gradient import local
from setpoint.solvers.heuristic import de

BACKENDS = [
    "casadi",
    pytest.param("cyipopt", marks=pytest.mark.skipif(not local.has_cyipopt(), reason="an extra")),
]


@pytest.mark.parametrize("backend", BACKENDS)
def test_ipopt_on_hock_schittkowski_71(backend, capfd):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    result = setpoint.solve(m, "ipopt", backend=backend)
    assert result.objective == pytest.approx(17.0140173, abs=1e-6)
    assert (result.details["backend"], result.bound) == (backend, None)
    expected = {"product": 0.5522937, "sphere": -0.1614686, "x[0]": 1.0878712}
    assert result.multipliers == pytest.approx(expected, abs=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("route", ["highs", *BACKENDS])
def test_multipliers_are_the_objectives_rates(route, sign):
    m = pyo.ConcreteModel()
    m.cheap, m.dear = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 9))
    m.demand = pyo.Constraint(expr=m.cheap + m.dear >= 6)
    m.cost = pyo.Objective(expr=sign * (2 * m.cheap + 5 * m.dear), sense=sign)
    how = {"solver": "highs"} if route == "highs" else {"solver": "ipopt", "backend": route}
    multipliers = setpoint.solve(m, **how).multipliers
    assert multipliers == pytest.approx({"demand": 5 * sign, "cheap": -3 * sign}, abs=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
def test_multistart_leaves_a_local_minimum_without_constraints(backend):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), initialize=1)
    m.cost = pyo.Objective(expr=(m.x**2 - 1) ** 2 + 0.3 * m.x)
    assert setpoint.solve(m, "ipopt", backend=backend).objective > 0
    assert setpoint.solve(m, "ipopt", backend=backend, starts=12).objective < -0.3


def test_without_cyipopt_the_default_is_casadi(monkeypatch):
    monkeypatch.setattr(local, "has_cyipopt", lambda: False)
    assert setpoint.solve("eld3", "ipopt").details["backend"] == "casadi"
    with pytest.raises(setpoint.InputError, match="not installed"):
        setpoint.solve("eld3", "ipopt", backend="cyipopt")


@pytest.mark.parametrize("seed", range(4))
def test_highs_against_enumeration(seed):
    worth, weight = np.random.default_rng(seed).uniform(1, 9, (2, 9)).tolist()
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(9), domain=pyo.Binary)
    m.room = pyo.Constraint(expr=sum(w * m.take[i] for i, w in enumerate(weight)) + 2 <= 20)
    m.worth = pyo.Objective(expr=5 + sum(w * m.take[i] for i, w in enumerate(worth)), sense=-1)
    choices = np.array(list(itertools.product([0, 1], repeat=9)))
    best = 5 + (choices[choices @ weight <= 18] @ worth).max()
    result = setpoint.solve(m, "highs", gap=0)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best))


def test_unsuitable_solver_and_unknown_option_are_refused():
    with pytest.raises(setpoint.InputError, match=r"nonlinear terms\. Solvers that can: .*de-sqp"):
        setpoint.solve("eld3", "highs")
    with pytest.raises(setpoint.InputError, match="Did you mean 'population'"):
        setpoint.solve("eld3", "de", populaton=9)
    with pytest.raises(setpoint.InputError, match="Did you mean 'adaptive'"):
        setpoint.solve("eld3", "de", preset="adaptiv")


def test_de_draws_three_distinct_partners_evenly():
    draws = np.array(list(itertools.islice(de._draws(np.random.default_rng(0), 5, 3), 4000)))
    partners = draws[:, :3]
    own = np.broadcast_to(np.arange(5), (4000, 1, 5))
    assert (np.diff(np.sort(np.hstack([own, partners]), axis=1), axis=1) > 0).all()
    for r in range(3):
        assert np.bincount(partners[:, r, 0])[1:] == pytest.approx([1000] * 4, rel=0.1)
    assert (draws[:, 3] // 3 == np.arange(5)).all()
    assert de._coins(np.random.default_rng(0), 0.885, 300, 301).mean() == pytest.approx(
        0.885, abs=0.01
    )


def test_de_has_the_papers_settings_and_keeps_a_budget_exactly():
    result = setpoint.solve("eld13", "de", evaluations=1000)
    keys = ("population", "iterations", "mutation", "crossover")
    assert [result.options[key] for key in keys] == [60, 20_000, 0.423, 0.885]
    assert (result.evaluations, result.stopped_by) == (1000, "evaluations")
    costs = [row["objective"] for row in result.history]
    assert np.all(np.diff(costs) <= 1e-8) and costs[-1] == result.objective
