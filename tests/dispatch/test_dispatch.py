import copy

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.data.case_file import BUNDLED


def unit(name, cost_lin, **more):
    return {"name": name, "p_min": 0, "p_max": 100, "cost_lin": cost_lin, **more}


def case(*units, **keys):
    return setpoint.load("eld3", units=list(units), **keys)


def test_cost_balance_and_ramps_of_ded5_against_numpy():
    result = setpoint.solve("ded5", "de", iterations=50)
    u, p = pd.read_csv(BUNDLED / "ded5/units.csv"), result.schedule.to_numpy()
    b = np.loadtxt(BUNDLED / "ded5/loss_b.csv", delimiter=",")
    c = {key: u[key].to_numpy() for key in u}
    ripple = np.abs(c["valve_amp"] * np.sin(c["valve_freq"] * (c["p_min"] - p)))
    cost = c["cost_const"] + c["cost_lin"] * p + c["cost_quad"] * p**2 + ripple
    assert result.objective == pytest.approx(cost.sum(), rel=1e-12)
    assert result.terms["valve_point"] == pytest.approx(ripple.sum())
    demand = pd.read_csv(BUNDLED / "ded5/demand.csv").demand
    assert np.abs(p.sum(axis=1) - ((p @ b) * p).sum(axis=1) - demand).max() < 1e-9
    assert (np.abs(np.diff(p, axis=0)) <= c["ramp_up"] + 1e-9).all()


@pytest.mark.parametrize(
    ("name", "cost"), [("eld3", 8234.07), ("eld6", 15449.90), ("eld15", 32704.45)]
)
def test_known_optima(name, cost):
    result = setpoint.solve(name, "de-sqp", iterations=1000, preset="adaptive")
    assert result.objective == pytest.approx(cost, abs=0.01)
    assert (result.status, result.bound) == ("feasible", None)


@pytest.mark.parametrize("name", ["ded5", "ded5-lossless", "ded10-loss", "ded30", "eld13", "eld40"])
def test_kernel_score_is_the_audits(name):
    program = setpoint.load(name).freeze()
    fitness = program.fitness()
    feasible = 0
    for genes in np.random.default_rng(0).uniform(
        fitness.lower, fitness.upper, (6, len(fitness.lower))
    ):
        cost, violation, _ = fitness.function(genes).full().ravel()
        audit = program.audit(fitness.decode(genes))
        assert cost == pytest.approx(audit.objective, rel=1e-12)
        assert violation == pytest.approx(sum(v.amount for v in audit.violations), abs=1e-8)
        assert all(v.name.startswith("balance") for v in audit.violations)
        feasible += audit.feasible
    assert feasible or name == "ded10-loss"


CHEAP, DEAR = unit("A", 1, ramp_up=20, ramp_down=10), unit("B", 3)
WORKED = {
    "ramp up": ({"demand": [10, 90]}, 10 + 30 + 3 * 60),
    "ramp down": ({"demand": [90, 10]}, 20 + 3 * 70 + 10),
    "initial": ({"demand": 90, "initial": [{"name": "A", "p_initial": 30}]}, 50 + 3 * 40),
    "zone": ({"demand": 55, "zones": [{"name": "A", "low": 40, "high": 60}]}, 40 + 3 * 15),
    "losses": ({"demand": 85, "loss_b0": [0.1, 0], "loss_b00": 5}, 100),
    "reserve": ({"demand": 100, "reserve": 100}, 100),
    "half hours": ({"demand": [10, 90], "step_minutes": 30}, (10 + 20 + 3 * 70) / 2),
}


@pytest.mark.parametrize("solver", ["highs", "de-sqp"])
@pytest.mark.parametrize("name", WORKED)
def test_worked_by_hand(name, solver):
    keys, cost = WORKED[name]
    problem = case(CHEAP, DEAR, **keys)
    result = setpoint.solve(problem, solver, **({"iterations": 200} if solver != "highs" else {}))
    assert result.objective == pytest.approx(cost, abs=1e-5)
    assert setpoint.check(problem, result.schedule).feasible


@pytest.mark.parametrize("reserve", [25, 0.25])
def test_reserve_is_limited_by_ramps(reserve):
    problem = case(CHEAP, unit("B", 3, ramp_up=10), demand=100, reserve=reserve)
    for result in (setpoint.solve(problem, "highs"), setpoint.solve(problem, "de", iterations=200)):
        assert result.objective == pytest.approx(85 + 3 * 15, abs=1e-4)
    assert not setpoint.check(problem, pd.DataFrame({"A": [100], "B": [0]})).feasible


def add_cap(m):
    m.cap = pyo.Constraint(expr=m.power["A", 1] <= 15)


def add_joint_limit(m):
    m.joint = pyo.Constraint(expr=m.power["A", 0] ** 2 + m.power["A", 1] ** 2 <= 200)


def add_import(m):
    m.bought = pyo.Var(bounds=(0, 50))
    m.balance[1] = m.bought + m.power["A", 1] + m.power["B", 1] == 90
    m.cost.expr += 2 * m.bought


EDITS = {
    "added bound": (add_cap, 10 + 15 + 3 * 75),
    "added nonlinear limit": (add_joint_limit, 10 + 10 + 3 * 80),
    "added variable": (add_import, 10 + 30 + 2 * 50 + 3 * 10),
    "parameter": (lambda m: m.ramp_up["A"].set_value(50), 10 + 60 + 3 * 30),
    "price": (lambda m: m.cost_lin["A"].set_value(4), 300),
    "deactivated": (lambda m: m.ramp.deactivate(), 100),
    "deleted": (lambda m: m.del_component("balance"), 0),
    "rewritten": (lambda m: m.ramp["A", 1].set_value(m.power["A", 1] <= m.power["A", 0] + 5), 250),
    "reversed": (lambda m: m.balance[1].set_value(90 - sum(m.power[:, 1]) <= 0), 220),
    "fixed": (lambda m: m.power["B", 0].fix(4), 6 + 12 + 26 + 3 * 64),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_after_a_first_solve_reaches_every_solver(edit):
    problem = case(CHEAP, DEAR, demand=[10, 90])
    assert setpoint.solve(problem, "de", iterations=100).objective == pytest.approx(220)
    change, cost = EDITS[edit]
    change(problem.model)
    for solver in ("de", "de-sqp", "ipopt"):
        result = setpoint.solve(copy.deepcopy(problem), solver, iterations=400)
        assert result.objective == pytest.approx(cost, abs=1e-3), solver


@pytest.mark.slow
def test_cap_binds_on_ded10():
    problem = setpoint.load("ded10")
    first = setpoint.solve(problem, "de-sqp", iterations=300)
    cap = first.schedule["G1"].iloc[11] - 40
    problem.model.cap = pyo.Constraint(expr=problem.model.power["G1", 11] <= cap)
    for solver in ("de", "de-sqp", "ipopt"):
        result = setpoint.solve(problem, solver, iterations=300, start=first)
        assert result.schedule["G1"].iloc[11] <= cap + 1e-6


def test_plain_penalty_then_sqp():
    fitness = setpoint.load("eld3").freeze().fitness(repair=False)
    assert fitness.function([300, 400, 140]).full().ravel()[1:].tolist() == [10, 100]
    result = setpoint.solve("eld3", "de-sqp", penalty=10, iterations=500)
    assert result.feasible and result.objective < 8260


@pytest.mark.slow
def test_polish_improves_and_a_start_is_never_lost():
    rough = setpoint.solve("ded5", "de", iterations=50)
    polished = setpoint.solve("ded5", "de-sqp", iterations=50)
    assert polished.details["objective_before_sqp"] == pytest.approx(rough.objective)
    assert polished.objective < rough.objective - 100
    again = setpoint.solve("ded5", "de", iterations=5, start=polished.schedule)
    assert again.objective <= polished.objective


@pytest.mark.parametrize(
    ("units", "keys", "hint"),
    [
        ([unit("G3", 1, p_min=175)], {}, r"\(G3\): p_min 175 is above p_max 100"),
        ([CHEAP, CHEAP], {}, "2 rows named 'A'"),
        ([CHEAP, DEAR], {"loss_b": [[1, 2, 3]] * 3}, "is 3 by 3, but 2 units need 2 by 2"),
        ([CHEAP], {"zones": [{"name": "a", "low": 1, "high": 2}]}, "Did you mean 'A'"),
        ([CHEAP], {"initial": [{"name": "A", "p_initial": 1, "ramp_up": 5}]}, "20 in units but 5"),
        ([CHEAP], {"demand": [1, float("nan")]}, "demand"),
    ],
)
def test_bad_cases(units, keys, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        case(*units, **keys)


@pytest.mark.parametrize(
    ("columns", "hint"),
    [
        ({"G1": [1], "G2": [1]}, "no column 'G3'"),
        ({"G1": [1], "G2": [1], "G3": [1], "G4": [1]}, "column 'G4'"),
        ({"G1": [1], "G2": [np.nan], "G3": [1]}, "row 1, G2"),
        ({"G1": [1, 1], "G2": [1, 1], "G3": [1, 1]}, "2 rows"),
    ],
)
def test_bad_schedules(columns, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        setpoint.check("eld3", pd.DataFrame(columns))
