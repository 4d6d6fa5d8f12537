"""What makes long horizons quick must change no answer."""

import itertools
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import setpoint
from setpoint.formulations.exclusions import find_exclusions
from setpoint.loading import as_problem

BATTERY = {"name": "store", "capacity_kwh": 10, "power_kw": 3, "soc_initial": 0.6}
LOSSES = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def site(grid, load=1, pv=0, **battery):
    devices = {
        "load": [{"name": "house", "power_kw": load}],
        "pv": [{"name": "roof", "power_kw": pv}],
    }
    case = {"model": "district", "step_minutes": 60, "grid": grid, "battery": [BATTERY | battery]}
    return setpoint.load(case | devices)


@pytest.mark.parametrize("case", ["microgrid", "household", "district-hot4", "ded5"])
def test_the_matrix_the_graph_and_the_audit_agree(case):
    program = as_problem(case).freeze()
    x = program.tidy(program.initial + np.random.default_rng(0).random(len(program.vars)))
    (cost, rows), (graph_cost, graph_rows) = program.evaluate(x), program.function(x)
    assert rows == pytest.approx(graph_rows.full().ravel(), abs=1e-9)
    assert rows == pytest.approx(program.point(x).array(program.bodies), abs=1e-9)
    assert cost == pytest.approx(float(graph_cost))


def test_a_linear_model_builds_no_graph_and_a_shared_one_no_tree():
    m = pyo.ConcreteModel()
    m.x, m.rate = pyo.Var(bounds=(1, 2)), pyo.Param(initialize=4, mutable=True)
    m.plain = pyo.Constraint(expr=-(m.x + 1) * m.rate / 2 + 3 * m.x <= 5)
    program = as_problem(m).freeze()
    assert (program.linear.matrix[0, 0], program.linear.row_upper[0]) == (1, 7)
    assert "x" not in vars(program)
    state = m.x
    for _ in range(80):
        state = 0.5 * (state + 1) + 0.5 * (state - 1)
    m.decayed = pyo.Expression(range(80), rule=lambda m, t: (m.decayed[t - 1] if t else m.x) * 0.99)
    m.cost = pyo.Objective(expr=state)
    m.left = pyo.Constraint(expr=m.decayed[79] <= 9)
    assert setpoint.solve(m, "highs").objective == pytest.approx(1)


def test_exclusions_are_told_from_other_binaries():
    program = setpoint.load("microgrid").freeze()
    found = {
        program.vars[i].parent_component().name
        for i in find_exclusions(program.linear).nonzero()[0]
    }
    assert found == {"battery.charging"}


@pytest.mark.parametrize("seed", range(4))
def test_binaries_that_matter_are_brought_in(seed):
    """At a negative price a full battery would burn energy by charging while it discharges."""
    buy = np.random.default_rng(seed).uniform(-0.3, 0.2, 4).round(2)
    problem = site({"buy": buy.tolist(), "export_limit_kw": 0}, soc_initial=0.95, **LOSSES)
    best = np.inf
    for charging in map(np.array, itertools.product([True, False], repeat=4)):
        level = np.tri(4) * np.where(charging, 0.9, 1 / 0.9)
        bounds = [(0, 3) if c else (-1, 0) for c in charging]
        limits = np.vstack([level, -level]), np.repeat([0.5, 9.5], 4)
        best = min(best, linprog(buy, *limits, bounds=bounds).fun + buy.sum())
    result = setpoint.solve(problem, "highs", gap=1e-9)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("solver", ["auto", "scip"])
@pytest.mark.parametrize("curved", [False, True])
def test_at_equal_cost_the_battery_fills_and_feeds_nothing(solver, curved):
    problem = site({"buy": 0.3}, pv=[4, 4, 4, 4, 0, 0], **LOSSES)
    if curved:
        problem.model.z = pyo.Var(bounds=(1, 2))
        problem.model.cost.expr += problem.model.z**2 - 1
    result = setpoint.solve(problem, solver)
    table = result.schedule
    assert result.objective == pytest.approx(0, abs=1e-7)
    assert table["store.stored_kwh"].tolist()[:4] == pytest.approx([8.7, 10, 10, 10])
    assert table["store.discharge_kw"].tolist() == pytest.approx([0, 0, 0, 0, 1, 1])
    assert table["roof.power_kw"].tolist() == pytest.approx([4, 4, 4, 4, 0, 0])


def test_a_flat_price_cycles_no_battery():
    result = setpoint.solve(site({"buy": [0.2] * 6}, soc_final=0.6), "highs")
    assert result.schedule["store.power_kw"].tolist() == pytest.approx([0] * 6)


def test_the_saving_follows_an_edit_between_solves():
    problem = site({"buy": [0.2] * 8})
    assert setpoint.solve(problem).report["baseline_cost"] == pytest.approx(0.4)
    problem.model.battery["store"].soc_initial = 0.3
    assert setpoint.solve(problem).report["baseline_cost"] == pytest.approx(1.0)


def test_what_cannot_fit_in_memory_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr("setpoint.models.memory.memory_bytes", lambda: 1e9)
    with pytest.raises(setpoint.InputError, match=r"about \d+ GB for its 96,000 steps.*rolling"):
        setpoint.load("home", hours=24_000)


@pytest.mark.parametrize(
    "script",
    [
        "import sys, setpoint.cli; assert not {'pyomo', 'casadi', 'pandas'} & set(sys.modules)",
        "import setpoint, pyomo.opt as opt; assert 'setpoint' in opt.SolverFactory",
        pytest.param("import setpoint; setpoint.solvers.contract.Solver", marks=pytest.mark.slow),
    ],
)
def test_libraries_are_imported_when_they_are_used(script):
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
