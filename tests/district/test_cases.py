"""The bundled cases, and what goes in and out: workbooks, schedules, sheets and charts."""

import copy

import pandas as pd
import pytest
from pytest import approx

import setpoint
from setpoint import InputError
from setpoint.data.schema import fields_of
from setpoint.models.district.devices import KINDS

PLANTS = {
    "hot1": "chp boiler",
    "hot2": "chp boiler hot_tank",
    "hot3": "chp boiler hot_tank",
    "hot4": "chp boiler heat_pump hot_tank",
    "hot5": "chp resistance hot_tank",
    "hot6": "boiler resistance hot_tank",
    "hot7": "heat_pump boiler",
    "hot8": "heat_pump boiler hot_tank",
    "cold1": "absorption_chiller chp chiller",
    "cold2": "absorption_chiller chp chiller cold_tank",
    "cold3": "absorption_chiller boiler chiller",
    "cold4": "absorption_chiller boiler chiller cold_tank",
}


@pytest.mark.parametrize("name", PLANTS)
def test_districts_have_the_thesis_devices_and_a_feasible_rule(name):
    problem = setpoint.load(f"district-{name}", step_minutes=60)
    common = "grid battery wind pv load cycle cycle interruptible interruptible"
    load = "heat_load" if "hot" in name else "cold_load"
    expected = f"{common} {load} {PLANTS[name]}".split()
    assert sorted(device.key for device in problem.inputs.devices) == sorted(expected)
    assert problem.report(problem.unoptimised())["baseline_cost"] > 50


@pytest.mark.parametrize(
    ("column", "figures"),
    [
        ("heat", [26, 12, 47.6, 0.3]),
        ("heat_peaky", [26, 14, 58.3, 0.4]),
        ("heat_high", [29, 16, 64, 0.3]),
    ],
)
def test_pisa_heat_loads_have_the_thesis_statistics(column, figures):
    problem = setpoint.load("district-pisa", **{"heat_load.building.power_kw.column": column})
    load = pd.Series(problem.inputs.heat_load[0].power_kw)
    assert list(load.agg(["mean", "std", "max", "min"])) == approx(figures, abs=0.01)


@pytest.mark.slow
def test_two_exact_solvers_agree_on_a_nonlinear_district():
    problem = setpoint.load("district-hot4", step_minutes=120)
    ours, theirs = (setpoint.solve(problem, name, gap=2e-3) for name in ("piecewise", "scip"))
    assert ours.status == theirs.status == "optimal"
    assert max(ours.bound, theirs.bound) <= min(ours.objective, theirs.objective) + 1e-5
    assert ours.report["saving"] > 1


def test_the_saving_is_against_the_stated_rule(best):
    result = best(
        {"buy": [0.3, 0.1, 0.5]},
        load={"power_kw": 2},
        cycle={"power_kw": [1]},
        battery={"capacity_kwh": 2, "power_kw": 2, "soc_initial": 1},
    )
    # By the rule the cycle runs at once, and the battery is spent in the first hour.
    assert result.report["baseline_cost"] == approx(0.3 + 0.2 + 1.0)
    assert result.report["saving"] == approx(1.5 - 0.5)


def test_no_saving_is_claimed_against_an_infeasible_rule(best):
    grid = {"buy": 1, "import_limit_kw": [0, 5]}
    report = best(grid, cycle={"power_kw": [1]}).report
    assert "saving" not in report and "import_kw" in report["baseline"]


@pytest.mark.slow
def test_excel_in_and_out(cli, tmp_path):
    assert cli("init", "district-hot2", tmp_path, "--excel")[0] == 0
    book = tmp_path / "case.xlsx"
    same = [setpoint.load(case, step_minutes=120) for case in (book, "district-hot2")]
    assert len({str(problem.freeze().function.serialize()) for problem in same}) == 1

    words = [book, "--set", "step_minutes=120"]
    assert cli("solve", *words, "--gap", 0.01, "--out", tmp_path / "out")[0] == 0
    assert cli("check", *words, tmp_path / "out/schedule.csv")[0] == 0
    sheets = pd.read_excel(tmp_path / "out/results.xlsx", sheet_name=None)
    result = setpoint.Result.load(tmp_path / "out/result.json")
    assert sheets["Grid and cost"]["cost"].sum() == approx(result.objective)
    assert list(sheets["chp chp"]["setpoint"]) == approx(list(result.schedule["chp.power_kw"] / 24))
    assert {"iterations", "battery store", "hot_tank tank", "cycle kiln"} <= set(sheets)
    labels = [axes.get_ylabel().split(" [")[0] for axes in result.plot().axes]
    assert labels == ["Price", "Electricity", "Battery", "Heat", "Hot tank"]


@pytest.fixture
def site(district):
    return district(
        {"buy": 0.2, "sell": 0.1},
        load={"power_kw": [3, 3, 3]},
        cycle={"power_kw": [2], "latest": "01:00"},
        interruptible={"power_kw": 1, "max_minutes": 60},
        battery={"capacity_kwh": 2, "power_kw": 2, "soc_initial": 1},
        generator={"rated_kw": 9, "min_kw": 4, "fuel_price": 0.1, "efficiency": 0.4},
    )


SETTINGS = {
    "import_kw": [6, 1, 0],
    "export_kw": [0, 0, 1],
    "cycle.power_kw": [2, 0, 0],
    "interruptible.power_kw": [1, 0, 1],
    "battery.power_kw": [0, 2, 0],
    "generator.power_kw": [0, 0, 5],
}


def test_a_schedule_needs_only_each_devices_setting(site):
    audit = setpoint.check(copy.deepcopy(site), pd.DataFrame(SETTINGS))
    assert audit.feasible and audit.objective == approx(1.4 - 0.1 + 1.25)
    with pytest.raises(InputError, match="generator.power_kw"):
        setpoint.check(site, pd.DataFrame(SETTINGS).drop(columns="generator.power_kw"))


@pytest.mark.parametrize(
    ("changes", "broken"),
    [
        ({"import_kw": [6, 2, 0]}, "electricity_balance[1]"),
        ({"import_kw": [7, 1, 0], "export_kw": [1, 0, 1]}, "grid.export_only[0]"),
        ({"generator.power_kw": [0, 1, 5], "import_kw": [6, 0, 0]}, "min_output[1]"),
        ({"cycle.power_kw": [0, 0, 2]}, "run_count"),
        ({"interruptible.power_kw": [0, 0, 1]}, "max_up[1]"),
        ({"battery.power_kw": [1, 2, 0]}, "floor[1]"),
        ({"battery.stored_kwh": [2, 1, 1]}, "battery[battery].balance[1]"),
        ({"generator.fuel_kw": [0, 0, 1]}, "fuel_use[2]"),
    ],
)
def test_check_names_what_a_schedule_breaks(site, changes, broken):
    audit = setpoint.check(site, pd.DataFrame(SETTINGS | changes))
    assert any(broken in violation.name for violation in audit.violations)


BURNER = {"rated_kw": 10, "fuel_price": 0.1, "efficiency": 0.3}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generator": BURNER | {"min_kw": 12}}, "min_kw 12 is above rated_kw 10"),
        ({"generator": BURNER | {"efficiency": 30}}, "at most 1, not 30"),
        ({"generator": BURNER | {"efficiency": [[50, 0.3]]}}, "load 50 must be a fraction"),
        ({"generator": BURNER | {"efficiency": [[1, 0.3], [0.5, 0.2]]}}, "rising order"),
        ({"generator": BURNER | {"part_load": [0.5, 0.9, 0]}}, "sum to 1"),
        ({"generator": BURNER | {"part_load": [0, 0, 1]}}, "above 1 at 1% load"),
        ({"chp": BURNER | {"heat_kw": 40}}, "50 kW from 33.33 kW of fuel"),
        ({"heat_load": {"power_kw": 1}}, "nothing supplies it.*boiler"),
        ({"heat_pump": {"rated_kw": 1, "cop": 3, "tank": "x"}}, "no hot_tank is named 'x'"),
        ({"pv": {"rated_kw": 1}}, "pv.pv: give power_kw, or rated_kw with irradiance"),
        ({"pv": {"power_kw": 1, "name": "A"}, "load": {"power_kw": 1, "name": "a"}}, "both named"),
        ({"cycle": {"power_kw": 1}}, "give minutes"),
        ({"cycle": {"power_kw": [1], "after": "cycle"}}, "circle"),
        ({"cycle": {"power_kw": 1, "minutes": 1e12}}, "horizon lasts 120"),
        ({"batery": []}, "Did you mean 'battery'"),
    ],
)
def test_bad_input_is_refused_in_the_users_words(district, keys, message):
    with pytest.raises(InputError, match=message):
        district({"buy": [1, 1]}, **keys)


def test_every_key_is_described():
    assert all(field.description for kind in KINDS.values() for field in fields_of(kind).values())
