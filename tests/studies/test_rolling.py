import json

import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.solvers.contract import Solver
from setpoint.solvers.exact import highs

UNITS = [
    {"name": "A", "p_min": 0, "p_max": 100, "cost_lin": 1, "ramp_up": 20, "ramp_down": 20},
    {"name": "B", "p_min": 0, "p_max": 100, "cost_lin": 3},
]


def case_file(tmp_path, text):
    (tmp_path / "case.toml").write_text(text)
    return setpoint.load(tmp_path / "case.toml")


def test_last_output_carries_over():
    problem = setpoint.load("eld3", units=UNITS, demand=[10, 90, 90, 90])
    result = setpoint.rolling(problem, 1)
    assert result.schedule["A"].tolist() == pytest.approx([10, 30, 50, 70])
    assert (result.status, result.bound, len(result.details["windows"])) == ("feasible", None, 4)
    assert setpoint.rolling(problem, 4).status == "optimal"
    assert not problem.model.power["A", 0].fixed


@pytest.mark.parametrize("solver", ["auto", "de"])
@pytest.mark.slow
def test_a_dead_end_reopens_earlier_steps(solver):
    problem = setpoint.load("eld3", units=UNITS, demand=[90, 90, 90, 10])
    problem.model.balance[3] = sum(p**1.0001 for p in problem.model.power[:, 3]) <= 10**1.0001
    options = {"iterations": 200} if solver == "de" else {}
    result = setpoint.rolling(problem, 1, solver=solver, options=options)
    assert result.details["windows_reopened"] > 0
    assert result.schedule["A"].tolist()[1:3] == pytest.approx([50, 30], abs=0.05)


def test_infeasible_case_stays_infeasible():
    result = setpoint.rolling(setpoint.load("eld3", units=UNITS, demand=[10, 10, 500]), 1)
    assert result.status == "infeasible" and "02:00" in result.message


@pytest.mark.slow
def test_microgrid_keeps_its_charge_and_reaches_the_end_charge():
    problem = setpoint.load("microgrid")
    result = setpoint.rolling(problem, 8, 4, gap=1e-2)
    assert setpoint.check(problem, result.schedule).feasible
    assert 52.2827 < result.objective < 70


def test_minimum_down_time_outlasts_a_window(tmp_path):
    problem = case_file(
        tmp_path,
        """
        model = "district"
        step_minutes = 60
        grid = { buy = [1, 1, 1, 0.01, 1, 1, 1, 1], sell = 0 }
        load = [{ name = "lights", power_kw = 5 }]
        [[generator]]
        name = "diesel"
        rated_kw = 10
        min_kw = 4
        fuel_price = 0.06
        efficiency = 0.3
        min_down_minutes = 240
        """,
    )
    result = setpoint.rolling(problem, 4, 4)
    assert result.schedule["diesel.power_kw"].tolist() == pytest.approx([5, 5, 5, 0, 0, 0, 0, 5])
    assert setpoint.check(problem, result.schedule).feasible


def test_jobs_are_finished_across_windows(tmp_path):
    problem = case_file(
        tmp_path,
        """
        model = "district"
        step_minutes = 60
        grid = { buy = [1, 1, 1, 1, 1, 1, 1, 1], sell = 0 }
        cycle = [
            { name = "wash", power_kw = 2, minutes = 180, earliest = "00:00", latest = "05:00" },
            { name = "dry", power_kw = 1, minutes = 120, after = "wash" },
        ]
        """,
    )
    result = setpoint.rolling(problem, 2, 2)
    assert result.objective == pytest.approx(3 * 2 + 2 * 1)


@pytest.mark.slow
def test_tank_temperature_carries_over(cli):
    words = ("--window-hours", 12, "--commit-hours", 8, "--gap", 0.05, "--set", "step_minutes=60")
    status, out, _ = cli("rolling", "district-hot2", *words, "--json")
    assert status == 0 and json.loads(out)["max_violation"] <= 1e-6


@pytest.mark.parametrize(
    ("case", "hours", "hint"),
    [
        ("ded5", (1.5,), "whole number"),
        ("ded5", (2, 3), "more than"),
        ("fishing", (2,), "cannot roll"),
    ],
)
def test_refusals(case, hours, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        setpoint.rolling(case, *hours)


def site(**keys):
    return setpoint.load({"model": "district", "step_minutes": 60, **keys})


def test_an_edit_that_values_the_end_keeps_the_store_full():
    battery = {"name": "store", "capacity_kwh": 8, "power_kw": 4, "soc_initial": 1}
    problem = site(grid={"buy": [0.3] * 9, "sell": 0.05}, battery=[battery])
    problem.model.cost.expr -= 0.25 * problem.model.battery["store"].stored[8]
    assert setpoint.rolling(problem, 3, 2).objective == pytest.approx(-2)


@pytest.mark.parametrize("solver", ["auto", "de"])
def test_a_job_is_not_put_off_past_its_cheapest_hour(solver):
    washer = {"name": "washer", "power_kw": 2, "minutes": 60}
    problem = site(grid={"buy": [0.05] + [0.2] * 4 + [0.4] * 4}, cycle=[washer])
    options = {"iterations": 30, "compile": False} if solver == "de" else {}
    assert setpoint.rolling(
        problem, 3, 3, solver=solver, options=options
    ).objective == pytest.approx(0.1)


def test_a_peak_charge_over_the_whole_horizon():
    """The peak of 6 kW cannot be shaved below 4, so the earlier one of 4 kW needs no battery."""
    battery = {"name": "store", "capacity_kwh": 2, "power_kw": 2, "soc_initial": 1}
    load = [{"name": "works", "power_kw": [4, 4, 4, 4, 6, 4]}]
    problem = site(grid={"buy": [0.11, 0.1, 0.1, 0.1, 0.1, 0.1]}, battery=[battery], load=load)
    m = problem.model
    m.peak = pyo.Var(bounds=(0, None))
    m.under = pyo.Constraint(m.steps, rule=lambda m, t: m.grid.import_kw[t] <= m.peak)
    m.cost.expr += 10 * m.peak
    assert setpoint.rolling(problem, 2, 1).objective == pytest.approx(40 + 0.44 + 2.0)


def test_a_store_is_filled_in_time_for_a_later_peak():
    load, price = [1, 4, 1, 4, 1, 4, 1, 1, 5, 5, 5, 5], [0.1, 0.3] * 3 + [0.1] * 6
    battery = {"name": "store", "capacity_kwh": 8, "power_kw": 9, "soc_initial": 0}
    problem = site(
        grid={"buy": price}, battery=[battery], load=[{"name": "works", "power_kw": load}]
    )
    m = problem.model
    m.peak = pyo.Var(bounds=(0, None))
    m.under = pyo.Constraint(m.steps, rule=lambda m, t: m.grid.import_kw[t] <= m.peak)
    m.cost.expr += 10 * m.peak
    assert setpoint.rolling(problem, 4, 2).variables["peak"] == pytest.approx(sum(load) / 12)


def test_a_maximised_nonlinear_model_of_ones_own():
    """Eight units of water earn their square root: one in each step is best."""
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, 7)
    m.use, m.left = pyo.Var(m.steps, bounds=(0.01, 8)), pyo.Var(m.steps, bounds=(0, 8))
    m.flow = pyo.Constraint(
        m.steps, rule=lambda m, t: m.left[t] == (m.left[t - 1] if t else 8) - m.use[t]
    )
    m.gain = pyo.Objective(expr=3 * sum(map(pyo.sqrt, m.use.values())), sense=pyo.maximize)
    assert setpoint.rolling(m, 2, 2, solver="ipopt").objective == pytest.approx(24, rel=1e-5)


def test_a_window_holds_only_its_own_steps():
    def sizes(run, options):
        seen.append(len(run.program.vars))
        return highs.solve(run, options)

    for steps in (8, 40):
        seen = []
        problem = setpoint.load("eld3", units=UNITS, demand=[50] * steps)
        setpoint.rolling(problem, 4, 4, solver=Solver("highs", "", sizes, frozenset()))
        assert max(seen) == 2 * (4 + 1)
