"""Real solvers as `pyomo:NAME`. Those that are not installed are skipped."""

import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.solvers import get_solver

LINEAR = ["cbc", "glpk", "highs", "appsi_highs", "scip_direct", "cplex_direct"]
LINEAR += ["gurobi", "gurobi_direct", "gurobi_persistent"]


def installed(name):
    try:
        return get_solver(f"pyomo:{name}").name
    except setpoint.InputError:
        pytest.skip(f"{name} is not installed")


@pytest.fixture(params=LINEAR)
def solver(request):
    return installed(request.param)


def blend():
    """Maximised, with a constant and an unused variable. Both rows bind at (3, 1)."""
    m = pyo.ConcreteModel()
    m.x, m.unused = pyo.Var([1, 2, 3], within=pyo.NonNegativeReals), pyo.Var(bounds=(1, 2))
    m.total = pyo.Constraint(expr=(1, m.x[1] + m.x[2] + m.x[3], 4))
    m.mix = pyo.Constraint(expr=-m.x[1] - 3 * m.x[2] >= -6)
    m.gain = pyo.Objective(expr=2 * m.x[1] + 3 * m.x[2] + m.x[3] + 10, sense=pyo.maximize)
    return m


def knapsack(items, rows, seed=2):
    draw, m = np.random.default_rng(seed), pyo.ConcreteModel()
    weights = draw.integers(100, 999, (rows, items))
    worth = weights.mean(axis=0) + draw.uniform(0, 99, items)
    m.take = pyo.Var(range(items), within=pyo.Binary)
    take = list(m.take.values())
    m.room = pyo.Constraint(range(rows), rule=lambda m, j: weights[j] @ take <= 270 * items)
    m.worth = pyo.Objective(expr=worth @ take + 17, sense=pyo.maximize)
    return m, weights, worth


def test_a_linear_program_with_its_multipliers(solver, capfd):
    m = blend()
    result = setpoint.solve(m, solver, time_limit=20, seed=3)
    assert (result.status, result.solver) == ("optimal", solver)
    assert (result.objective, result.bound) == pytest.approx((19, 19))
    if "scip" not in solver:
        assert result.multipliers == pytest.approx({"total": 1.5, "mix": -0.5, "x[3]": -0.5})
    assert m.x[1].value is None and m.gain.active and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("gap", [0.2, 1e-4, 0])
def test_a_bound_is_true_and_within_the_gap(solver, gap):
    m, weights, worth = knapsack(14, 3)
    loads = np.array(list(itertools.product((0, 1), repeat=14)))
    best = (loads @ worth)[(loads @ weights.T <= 270 * 14).all(axis=1)].max() + 17
    result = setpoint.solve(m, solver, gap=gap)
    assert result.status == "optimal"
    assert result.objective - 1e-6 <= best <= result.bound + 1e-6


def test_infeasible_and_unbounded(solver):
    m = blend()
    m.more = pyo.Constraint(expr=m.x[1] + m.x[2] >= 5)
    assert setpoint.solve(m, solver).status == "infeasible"
    m.total.deactivate()
    assert setpoint.solve(m, solver).status == "unbounded"


@pytest.mark.slow
def test_the_time_limit_leaves_a_point_and_no_false_optimum(solver):
    result = setpoint.solve(knapsack(120, 15)[0], solver, time_limit=3, gap=0)
    assert (result.status, result.stopped_by) == ("feasible", "time limit")
    assert result.seconds < 3 and (result.bound is None or result.bound > result.objective)


def test_options_reach_the_solver_and_a_start_is_kept():
    m, solver = knapsack(60, 8)[0], installed("cbc")
    result = setpoint.solve(m, solver, maxNodes=1, gap=0)
    assert result.status == "feasible" and result.options == {"maxNodes": 1}
    again = setpoint.solve(m, solver, options={"maxNodes": 0}, start=result, gap=0)
    assert again.objective >= result.objective


def two_wells():
    """Least at x = -1, where it is -0.3. Descent from the start ends near x = 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1), initialize=0.9)
    m.cost = pyo.Objective(expr=1 - m.x**2 + 0.3 * m.x)
    return m


@pytest.mark.parametrize("name", ["gurobi", "scip_direct"])
def test_a_global_solver_bounds_a_nonconvex_model(name):
    result = setpoint.solve(two_wells(), installed(name))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.3, abs=1e-5))


@pytest.mark.parametrize("name", ["gurobi", "gurobi_direct", "gurobi_direct_minlp"])
@pytest.mark.parametrize("option", [{"SolutionLimit": 1}, {"MIPGap": 10}, {"NodeLimit": 0}])
def test_a_search_cut_short_on_a_nonconvex_model_claims_no_more_than_it_proved(name, option):
    weights, m = np.random.default_rng(1).normal(size=(14, 14)), pyo.ConcreteModel()
    np.fill_diagonal(weights, 0)  # so the least cost is at a corner
    m.x = pyo.Var(range(14), bounds=(-1, 1))
    m.cost = pyo.Objective(expr=sum(weights[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x))
    corners = np.array(list(itertools.product((-1, 1), repeat=14)))
    least = ((corners @ weights) * corners).sum(axis=1).min()
    result = setpoint.solve(m, installed(name), options=option | {"Heuristics": 0})
    assert result.bound is None or result.bound <= least + 1e-6


def test_the_bound_of_another_solver_is_not_believed(monkeypatch):
    class Local:
        """Calls the nearest minimum optimal, with a bound to match."""

        CONFIG = ()

        def available(self, exception_flag):
            return True

        def solve(self, model):
            model.x.value, results = 1, pyo.SolverFactory("setpoint").solve(blend())
            results.problem.lower_bound = results.problem.upper_bound = 0.3
            return results

    monkeypatch.setitem(pyo.SolverFactory._cls, "local", Local)
    result = setpoint.solve(two_wells(), "pyomo:local")
    assert (result.status, result.objective, result.bound) == ("feasible", pytest.approx(0.3), None)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["time limit", "interrupt"])
def test_a_solver_that_runs_on_is_ended_and_leaves_no_files(ending, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    m, solver = knapsack(120, 15)[0], installed("cbc")
    if ending == "interrupt":
        threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
    limit = 2 if ending == "time limit" else None
    result = setpoint.solve(m, solver, time_limit=limit, gap=0, options={"seconds": 60})
    assert result.stopped_by == ending and result.seconds < 4
    assert not list(tmp_path.iterdir())


def test_refusals(capfd):
    with pytest.raises(setpoint.InputError, match="finds no solver 'absent'"):
        setpoint.solve(blend(), "pyomo:absent")
    with pytest.raises(setpoint.InputError, match="pyomo:highs failed on eld3"):
        setpoint.solve("eld3", "pyomo:highs")
    with pytest.raises(setpoint.InputError, match="nonlinear terms"):
        setpoint.solve("eld3", installed("cbc"))
    assert capfd.readouterr() == ("", "")


def test_in_a_comparison():
    options = {"pyomo:highs": {"presolve": "off"}}
    with ThreadPoolExecutor(1) as pool:
        study = setpoint.compare(
            blend(), "highs,pyomo:highs", runs=1, options=options, executor=pool
        )
    assert study.summary["best"].tolist() == pytest.approx([19, 19])
    assert study.runs[1].options == {"presolve": "off"}
