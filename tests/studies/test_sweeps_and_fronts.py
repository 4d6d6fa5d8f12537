import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint

UNITS = [
    {"name": "A", "p_min": 0, "p_max": 50, "cost_lin": 1},
    {"name": "B", "p_min": 0, "p_max": 50, "cost_lin": 3},
]


@pytest.fixture
def threads():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.mark.slow
def test_grid_of_parameters_and_scenario_files(tmp_path, threads):
    (tmp_path / "high.csv").write_text("hour,demand\n1,80\n")
    (tmp_path / "high.toml").write_text('demand = "high.csv"')
    (tmp_path / "too-high.toml").write_text("demand = 200")
    study = setpoint.sweep(
        "eld3",
        {"units.B.cost_lin": np.array([2, 4])},
        scenarios=[tmp_path / "high.toml", tmp_path / "too-high.toml"],
        overrides={"units": UNITS},
        executor=threads,
        out=tmp_path / "out",
    )
    assert study.summary["objective"].tolist()[:2] == pytest.approx([110, 170])
    assert study.summary["status"].tolist()[2:] == ["infeasible"] * 2
    assert study.summary["scenario"].tolist() == ["high", "high", "too-high", "too-high"]
    assert (tmp_path / "out" / "report.html").exists()
    assert UNITS[1]["cost_lin"] == 3


def test_sweep_over_an_edit(threads):
    def capped(cap):
        problem = setpoint.load("eld3", units=UNITS, demand=50)
        problem.model.power["A", 0].setub(cap)
        return problem

    study = setpoint.sweep(capped, {"cap": [10, 40]}, executor=threads)
    assert study.summary["objective"].tolist() == pytest.approx([130, 70])


@pytest.mark.slow
def test_sweep_command(cli):
    status, out, _ = cli("sweep", "eld3", "--vary", "demand=700,850", "--workers", 1, "--json")
    rows = json.loads(out)["summary"]
    assert (status, [row["demand"] for row in rows]) == (0, [700, 850])
    assert rows[1]["objective"] == pytest.approx(8234.07, abs=1)
    assert cli("sweep", "eld3")[0] == 2


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.slow
def test_front_against_enumeration(sense, threads):
    costs = np.random.default_rng(3).integers(0, 6, (2, 6))
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(6), domain=pyo.Binary)
    m.three = pyo.Constraint(expr=sum(m.take.values()) == 3)
    m.money, m.smoke = (
        pyo.Expression(expr=sum(int(c) * m.take[i] for i, c in enumerate(row))) for row in costs
    )
    m.total = pyo.Objective(expr=m.money + m.smoke, sense=sense)
    points = {tuple(costs[:, chosen].sum(axis=1)) for chosen in itertools.combinations(range(6), 3)}
    best = {
        p
        for p in points
        if not any(q != p and np.all(sense * np.subtract(q, p) <= 0) for q in points)
    }
    front = setpoint.pareto(m, "money", "smoke", points=14, executor=threads)
    assert (
        len(best) > 1
        and set(zip(front.summary["money"], front.summary["smoke"], strict=True)) == best
    )
    assert m.total.active and m.component("epsilon") is None


@pytest.mark.slow
def test_front_command_and_its_refusals(cli):
    quick = ("--points", 3, "--solver", "de", "--option", "iterations=200")
    status, out, _ = cli("pareto", "eld3", "fuel", "valve_point", *quick, "--workers", 1, "--json")
    fuel = [row["fuel"] for row in json.loads(out)["summary"]]
    assert status == 0 and len(fuel) > 1 and fuel == sorted(fuel, reverse=True)
    assert "Did you mean 'fuel'" in cli("pareto", "eld3", "fule", "valve_point")[2]
    assert "constant" in cli("pareto", "eld6", "fuel", "valve_point")[2]


def test_a_weak_solver_has_a_schedule_under_every_limit(threads):
    weak = {"iterations": 0, "population": 4, "compile": False}
    front = setpoint.pareto(
        "eld13",
        "fuel",
        "valve_point",
        points=3,
        solver="de",
        options=weak,
        executor=threads,
        seed=1,
    )
    assert len(front.runs) > 3 and all(run.feasible for run in front.runs)
