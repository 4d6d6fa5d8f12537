"""An edit reaches the heuristics, the schedule, the plot, the checks and the studies."""

import pickle
import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.models.district import NamedDevice
from setpoint.output import write_result
from setpoint.studies.runner import Parcel

edited = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("edited_models.py"))))
add_cost, add_store = edited.add_cost, edited.add_store

QUICK = {"compile": False, "evaluations": 600}


def site(**keys):
    """Four hours of 2 kW, at prices of 1, 3, 1 and 3."""
    case = {"model": "district", "hours": 4, "step_minutes": 60, "grid": {"buy": [1, 3, 1, 3]}}
    return setpoint.load(case | {"load": [{"name": "house", "power_kw": 2}]} | keys)


def island():
    return setpoint.load("microgrid", load=[6, 9, 4, 8], step_minutes=60)


def dispatch():
    return setpoint.load("eld3", demand=[600, 900, 750])


def household():
    kettle = {"name": "kettle", "power_kw": 2, "minutes": 240}
    case = {"model": "household", "hours": 4, "step_minutes": 60, "price": [1, 3, 1, 3], "pv": 0}
    return setpoint.load(case | {"appliance": [kettle]})


def with_gift(problem, kw, *, by_hand=None):
    m = problem.model
    m.gift = pyo.Var(m.steps, bounds=(0, kw), doc="Power for nothing [kW].")
    if by_hand is None:
        problem.connect("gift", m.gift)
    else:
        for t, row in m.component(by_hand).items():
            row.set_value(row.body + m.gift[t] == row.upper)
    return problem


def with_car(problem, *, by_hand):
    """It needs 6 kWh, which are cheapest in the first hour and the third."""
    m = problem.model
    m.car = pyo.Var(m.steps, bounds=(0, 5))
    m.needs = pyo.Constraint(expr=sum(m.car.values()) >= 6)
    if by_hand:
        for t, row in m.electricity_balance.items():
            row.set_value(row.body - m.car[t] == 0)
    else:
        problem.connect("charger", lambda t: -m.car[t])
    return problem


def areas(result):
    return {name: values for panel in result.chart.panels for name, values in panel.stack.items()}


@pytest.mark.parametrize(("make", "cost"), [(site, 4.0), (household, 4.0)])
def test_a_connected_gift_is_worth_what_it_saves(make, cost):
    assert setpoint.solve(with_gift(make(), 1.5)).objective == pytest.approx(cost)


def test_connecting_equals_lowering_the_load():
    lower = setpoint.load("microgrid", load=[3, 6, 1, 5], step_minutes=60)
    problem = island()
    problem.connect("neighbour", [3, 3, 3, 3])
    assert setpoint.solve(problem).objective == pytest.approx(setpoint.solve(lower).objective, 1e-3)


@pytest.mark.parametrize("make", [site, island, dispatch, household])
def test_an_added_store_reaches_every_result(make, tmp_path):
    problem = add_store(make(), 1.5, 4)
    result = setpoint.solve(problem, "de", **QUICK)
    assert result.feasible and not result.message
    assert {"new store", "fill", "draw", "level"} <= set(result.schedule)
    assert areas(result)["new store"] == pytest.approx(result.schedule["new store"].to_numpy())
    assert "level [kWh]" in [panel.label for panel in result.chart.panels]

    result.schedule.to_csv(tmp_path / "all.csv")
    assert setpoint.check(problem, tmp_path / "all.csv").objective == pytest.approx(
        result.objective
    )
    assert not setpoint.check(problem, result.schedule.assign(level=4.0)).feasible
    short = result.schedule.drop(columns=["new store", "fill", "draw", "level"])
    completed = setpoint.check(problem, short)
    assert completed.feasible and completed.objective <= result.objective + 1e-6
    started = setpoint.solve(
        problem, "de", start=short, iterations=0, complete=False, compile=False
    )
    assert started.objective <= result.objective + 1e-6


def test_the_workbook_and_the_report_show_an_added_variable(tmp_path):
    result = setpoint.solve(with_gift(site(), 1.5))
    write_result(result, tmp_path)
    sheets = pd.read_excel(tmp_path / "results.xlsx", sheet_name=None)
    assert any("gift" in sheet and sheet["gift"].tolist() == [1.5] * 4 for sheet in sheets.values())
    again = setpoint.Result.from_dict(result.to_dict())
    assert "gift" in [
        text.get_text()
        for axes in again.plot().axes
        if axes.get_legend()
        for text in axes.get_legend().texts
    ]


@pytest.mark.parametrize("write", ["in place", "turned round", "in watts", "anew"])
def test_an_encoding_closes_the_balance_as_it_stands(write):
    problem = island()
    m = problem.model
    m.gift = pyo.Var(m.steps, bounds=(0, 3))
    m.inverter_only.deactivate()
    supply = {t: row.body + m.gift[t] for t, row in m.balance.items()}
    if write == "anew":
        m.balance.deactivate()
        m.mine = pyo.Constraint(m.steps, rule=lambda m, t: supply[t] == m.load_kw[t])
    for t, row in m.balance.items() if write != "anew" else ():
        forms = {
            "in place": supply[t] == m.load_kw[t],
            "turned round": m.load_kw[t] - supply[t] == 0,
            "in watts": 1000 * supply[t] == 1000 * m.load_kw[t],
        }
        row.set_value(forms[write])
    result = setpoint.solve(problem, "de", complete=False, compile=False, iterations=30)
    assert result.schedule["gift"].sum() > 10 and not result.message
    assert areas(result)["gift"] == pytest.approx(result.schedule["gift"].to_numpy())


def test_an_encoding_that_no_longer_fits_gives_way_and_says_so():
    problem = island()
    m = problem.model
    for t, row in m.balance.items():
        row.set_value(row.body - 0.01 * m.power[t] ** 2 == m.load_kw[t])
    result = setpoint.solve(problem, "de", **QUICK)
    assert result.feasible and "cannot meet balance" in result.message


def test_an_encoding_that_keeps_a_lifted_restriction_says_so():
    problem = island()
    problem.model.battery.balance[1].deactivate()
    assert "still keeps to battery.balance" in setpoint.solve(problem, "de", **QUICK).message
    problem = island()
    problem.model.generator.on.domain = pyo.UnitInterval
    assert "whole values of generator.on" in setpoint.solve(problem, "de", **QUICK).message


def test_connect_widens_the_grids_big_m():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = setpoint.solve(with_car(site(), by_hand=False))
    assert result.objective == pytest.approx(16 + 6)
    assert result.report["baseline_cost"] == pytest.approx(16 + 1 + 3 * 5)  # as late as it can


def test_rows_that_a_hand_edit_left_behind_are_named():
    with pytest.warns(setpoint.InputWarning, match=r"grid.import_only\[0\] holds .* to 2 kW"):
        assert "most_import_kw" in setpoint.solve(with_car(site(), by_hand=True)).message
    with pytest.warns(setpoint.InputWarning, match=r"inverter_only\[0\]"):
        setpoint.solve(with_gift(island(), 3, by_hand="balance"), "de", **QUICK)

    mended = with_car(site(), by_hand=True)
    for most in mended.model.grid.most_import_kw.values():
        most.set_value(most.expr + 5)
    result = setpoint.solve(mended)
    assert result.objective == pytest.approx(22) and not result.message


def test_a_variable_with_no_step_is_a_column_and_keeps_the_saving():
    problem = site(battery=[{"name": "b", "capacity_kwh": 4, "power_kw": 2, "soc_initial": 0}])
    m = problem.model
    m.highest = pyo.Var(within=pyo.NonNegativeReals)
    m.below = pyo.Constraint(m.steps, rule=lambda m, t: m.grid.import_kw[t] <= m.highest)
    add_cost(m, "demand", 0.5 * m.highest)
    result = setpoint.solve(problem)
    assert result.report["baseline_cost"] == pytest.approx(16 + 0.5 * 2)
    assert result.schedule["highest"].tolist() == pytest.approx([4] * 4)
    assert setpoint.check(
        problem, result.schedule.drop(columns="highest")
    ).objective == pytest.approx(result.objective)
    with pytest.raises(setpoint.InputError, match="row 2, highest: 5 differs"):
        setpoint.check(problem, result.schedule.assign(highest=[4, 5, 4, 4]))
    plain = site(battery=[{"name": "b", "capacity_kwh": 4, "power_kw": 2, "soc_initial": 0}])
    saved = setpoint.Result.from_dict(result.to_dict())
    for schedule in (result.schedule, saved):
        assert setpoint.check(plain, schedule).objective == pytest.approx(result.objective - 2)


def test_an_added_name_that_the_schedule_has_already():
    problem = island()
    m = problem.model
    m.mode = pyo.Var(m.steps, bounds=(7, 7))
    result = setpoint.solve(problem, "de", **QUICK)
    assert result.schedule["added.mode"].tolist() == [7] * 4
    assert setpoint.check(problem, result.schedule).feasible


@pytest.mark.parametrize(
    ("power", "network", "fault"),
    [
        (lambda m: [1, 2], "electricity", "2 values for 4 steps"),
        (lambda m: {0: 1}, "electricity", "no power for step 1"),
        (lambda m: [1, 2, np.nan, 4], "electricity", "nan in step 2"),
        (lambda m: m.one, "electricity", "must be indexed by step"),
        (lambda m: m.endless, "electricity", "nothing limits what it can draw"),
        (lambda m: [1] * 4, "heat", "has no 'heat' network"),
    ],
)
def test_connect_refuses_with_the_cause_and_changes_nothing(power, network, fault):
    problem = site()
    m = problem.model
    m.one, m.endless = pyo.Var(), pyo.Var(m.steps)
    with pytest.raises(setpoint.InputError, match=fault):
        problem.connect("new", power(m), network)
    assert not problem.edits().changed and not problem.connected


def electrolyser_site():
    class Electrolyser(NamedDevice):
        """Makes a day's hydrogen."""

        key: ClassVar[str] = "electrolyser"
        draws: ClassVar[dict[str, str]] = {"electricity": "power_kw"}

        rated_kw: float
        kwh: float

        def build(self, b, site):
            b.power_kw = pyo.Var(site.steps, bounds=(0, self.rated_kw))
            b.on = pyo.Var(site.steps, within=pyo.Binary)
            b.range = pyo.Constraint(site.steps, rule=lambda b, t: b.power_kw[t] <= 5 * b.on[t])
            b.quota = pyo.Constraint(expr=sum(b.power_kw.values()) >= self.kwh)

        def costs(self, b, t, hours):
            return {"wear": 0.25 * b.on[t]}

    return site(electrolyser=[{"name": "h2", "rated_kw": 5, "kwh": 6}])


@pytest.mark.parametrize("solver", ["auto", "de", "slp"])
def test_a_kind_of_device_that_is_algebra_alone(solver):
    problem = electrolyser_site()
    result = setpoint.solve(problem, solver, **(QUICK if solver == "de" else {}))
    assert result.feasible if solver == "slp" else result.objective == pytest.approx(16 + 6 + 0.5)
    assert "h2" in areas(result) and result.report["baseline_cost"] == pytest.approx(32.5)
    short = result.schedule.drop(columns="h2.power_kw")
    assert setpoint.check(problem, short).objective <= result.objective + 1e-6
    assert not setpoint.check(problem, result.schedule.assign(**{"h2.power_kw": 1.0})).feasible


@pytest.mark.slow
def test_studies_take_edited_models(tmp_path):
    problem = add_store(electrolyser_site(), 1.5, 4)
    best = setpoint.solve(problem)
    study = setpoint.compare(
        problem, ["auto", "ipopt", "de"], runs=1, evaluations=5000, workers=1, out=tmp_path
    )
    summary = study.summary.set_index("solver")
    assert summary["note"].tolist() == [
        "",
        "Refused: it has integer variables.",
        "Helped by an LP (HiGHS). Adapted.",
    ]
    assert summary.loc[["auto", "de"], "best"].tolist() == pytest.approx([best.objective] * 2, 0.02)
    assert "Refused" in (tmp_path / "report.html").read_text()
    for solver in ("auto", "de"):
        rolled = setpoint.rolling(problem, solver=solver, window_hours=3, commit_hours=1)
        assert setpoint.check(problem, rolled.schedule).feasible and "level" in rolled.schedule
    front = setpoint.pareto(problem, "purchases", "wear", points=2, workers=1)
    assert all("level" in run.schedule for run in front.runs)


@pytest.mark.slow
def test_a_discretised_model_travels_to_a_worker():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t, bounds=(-0.5, 0.5))
    m.dx = dae.DerivativeVar(m.x)
    m.x[0].fix(1)
    m.moves = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.cost = pyo.Objective(expr=m.x[1] ** 2)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    study = setpoint.compare(m, ["de"], runs=1, evaluations=500, workers=1)
    assert study.best.objective == pytest.approx(0.25, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("make", edited.MODELS)
def test_full_sized_edits_give_schedules_that_check_accepts(make):
    problem = make()
    result = setpoint.solve(problem, "cso", evaluations=20_000, population=100)
    assert result.feasible and not result.message
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(result.objective)


def test_a_term_that_the_objective_leaves_out_is_pointed_out():
    problem = setpoint.load("eld3")
    m = problem.model
    m.terms.index_set().add("levy")
    m.terms["levy"] = sum(m.power.values())  # 850 MW
    result = setpoint.solve(problem, "ipopt")
    stated = result.summary()["Sum of the terms"].partition(", ")[0]
    assert float(stated.replace(",", "")) == pytest.approx(result.objective + 850, abs=0.01)

    m.cost.expr = sum(m.terms.values())
    assert "Sum of the terms" not in setpoint.solve(problem, "ipopt").summary()


def test_the_row_that_the_baseline_breaks_is_named():
    problem = setpoint.load("microgrid")
    m = problem.model
    m.few_hours = pyo.Constraint(expr=sum(m.generator.on.values()) <= 14)
    report = setpoint.solve(problem, gap=0.05).report
    assert report["baseline"] == "none: load following breaks few_hours" and "saving" not in report


@pytest.mark.parametrize("case", ["uc10", "household-cost"])
def test_a_model_is_not_edited_by_its_way_to_a_worker(case):
    """These hold expressions that are plain numbers, which a copy makes anew."""
    problem = setpoint.load(case, **({"step_minutes": 30} if "household" in case else {}))
    copied = pickle.loads(Parcel(problem).packed)
    assert not copied.freeze().is_edited

    members = copied.model.component_data_objects(pyo.Expression)
    next(member for member in members if member.expr.is_constant()).set_value(7)
    assert copied.freeze().is_edited
