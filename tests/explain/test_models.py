"""Infeasible cases of each model, with amounts worked from the data."""

import json

import pyomo.environ as pyo
import pytest

import setpoint

DISTRICT = """
model = "district"
step_minutes = 60
grid = {{ buy = 0.2, import_limit_kw = 10 }}
load = [{{ name = "lights", power_kw = {load} }}]
{more}
"""
BATTERY = """
[[battery]]
name = "store"
capacity_kwh = 10
power_kw = 1
soc_initial = 0.2
soc_final = 0.8
charge_efficiency = 1
discharge_efficiency = 1
"""


@pytest.fixture
def district(tmp_path):
    def write(load, more=""):
        (tmp_path / "case.toml").write_text(DISTRICT.format(load=load, more=more))
        return tmp_path / "case.toml"

    return write


def assert_says(problem, *phrases, solver="auto", **options):
    result = setpoint.solve(problem, solver, **options)
    assert (result.status, result.schedule) == ("infeasible", None)
    for phrase in phrases:
        assert phrase in result.message
    return result.message


def test_the_step_the_limit_and_the_shortfall_are_named(district, cli):
    status, out, err = cli("solve", district([3, 12, 4, 13]), "--json")
    first, _, limit, later = json.loads(out)["message"].splitlines()
    assert (status, err) == (1, "")
    assert first.startswith("No schedule exists: at 01:00, ")
    assert first.endswith("falls short by 2 kW: 12 kW is needed, but at most 10 kW is possible.")
    assert "import_limit_kw" in limit and limit.endswith("at most 10 kW.")
    assert later.endswith("3 kW at 03:00.")


def test_an_end_charge_out_of_reach(district):
    phrases = "soc_final", "6 kWh is needed, but at most 2 kWh is possible", "at most 1 kW"
    assert_says(district([0, 0], BATTERY), *phrases)


def test_an_end_charge_does_not_hide_a_shortfall(district):
    assert_says(district([0, 12], BATTERY), "at 01:00", "12 kW is needed, but at most 11 kW")


def test_a_microgrids_end_charge():
    battery = {"capacity_kwh": 10, "power_kw": 1, "soc_min": 0, "soc_initial": 0.2}
    battery |= {"soc_final": 0.8, "charge_efficiency": 1}
    problem = setpoint.load("microgrid", load=[2, 2], battery=battery)
    assert_says(problem, "6 kWh is needed, but at most 2 kWh is possible")


@pytest.mark.parametrize("solver", ["auto", "sa"])
def test_a_microgrid_short_of_power(solver):
    problem = setpoint.load("microgrid", battery__power_kw=10)
    problem.model.load_kw[18] = 31
    options = {"evaluations": 100, "compile": False} if solver == "sa" else {}
    phrases = "at 18:00", "31 kW is needed, but at most 26.3 kW is possible", "p_max", "10 kW"
    message = assert_says(problem, *phrases, solver=solver, **options)
    assert "17:00" not in message and "soc_min" not in message


def test_a_microgrid_short_of_energy():
    """16.3 kW from the generator, and 26 kWh at 86% from the battery."""
    problem = setpoint.load("microgrid")
    problem.model.load_kw[18] = 60
    assert_says(problem, "at most 38.66 kW is possible", "soc_min")


def test_a_load_below_the_generators_minimum():
    battery = {"power_kw": 0.1, "soc_final": None}
    assert_says(setpoint.load("microgrid", load=[0.5], battery=battery), "at 00:00", "0.4 kW")


def test_a_job_that_fits_nowhere_in_its_window(district):
    kiln = 'cycle = [{name="kiln", power_kw=8, minutes=120, earliest="01:00", latest="03:00"}]'
    assert_says(district([3] * 6, kiln), "by 1 kW", "kiln", "import_limit_kw", "whole numbers")


@pytest.mark.slow
def test_a_household_on_a_weak_grid():
    """The 3 kW water heater must start before dawn, beside the 0.1 kW refrigerator."""
    problem = setpoint.load("household-grid", grid_limit_kw=1, battery=None)
    assert_says(problem, "grid_limit_kw", "exceeded by 2.1 kW", "water_heater")


def test_a_district_short_of_heat():
    problem = setpoint.load("district-hot1", {"boiler.1.rated_kw": 1}, step_minutes=60)
    assert_says(problem, "supply of heat", "falls short by", "boiler")


def dispatch(case, step, demand):
    problem = setpoint.load(case)
    problem.model.demand[step] = demand
    return problem


@pytest.mark.slow
def test_demand_above_capacity():
    problem = dispatch("ded10", 11, 2400)
    capacity = sum(p.value for p in problem.model.p_max.values())
    message = assert_says(problem, "at 11:00", f"at most {capacity:,.0f} MW is possible")
    assert "ramp" not in message


def test_demand_below_the_least_output():
    problem = dispatch("eld3", 0, 200)
    least = sum(p.value for p in problem.model.p_min.values())
    assert_says(problem, f"at least {least:.0f} MW is unavoidable")


@pytest.mark.slow
def test_a_step_in_demand_beyond_the_ramps():
    problem = dispatch("ded5-lossless", 4, 800)
    m = problem.model
    reach = m.demand[3].value + sum(ramp.value for ramp in m.ramp_up.values())
    assert_says(problem, "at 04:00", f"at most {reach:.0f} MW is possible", "ramp[G1]", "at 03:00")


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_demand_that_only_the_losses_put_out_of_reach(solver):
    problem = setpoint.load("ded5", demand=[740, 740, 920])
    m = problem.model
    for unit in m.units:
        m.power[unit, 2].value = m.p_max[unit].value
    output = sum(p.value for p in m.p_max.values())
    assert output > 920
    possible = output - pyo.value(m.loss[2])
    assert_says(problem, "at 02:00", f"at most {possible:.5g} MW is possible", solver=solver)


@pytest.mark.slow
def test_a_modelers_own_constraint():
    problem = setpoint.load("ded5-lossless")
    m = problem.model
    m.permit = pyo.Constraint(
        expr=m.power["G4", 11] + m.power["G5", 11] <= 300, doc="The permit caps the coast [MW]."
    )
    others = sum(m.p_max[unit].value for unit in ("G1", "G2", "G3"))
    excess = m.demand[11].value - others - 300
    headline = f'at 11:00, "The permit caps the coast" (permit) is exceeded by {excess:.0f} MW'
    assert_says(problem, headline, "Output meets demand")


def test_an_undocumented_constraint_is_shown_with_its_variables_unit():
    problem = setpoint.load("eld3")
    problem.model.cap = pyo.Constraint(expr=problem.model.power["G1", 0] <= 200)
    assert_says(problem, '"power[G1,0] <= 200" (cap) is exceeded by 50 MW')


def test_fixed_variables_are_named():
    problem = setpoint.load("eld3")
    problem.model.power["G1", 0].fix(200)
    assert_says(problem, "falls short by 50 MW", "fixed at 200 MW")
    problem.model.power["G1", 0].fix(700)
    assert_says(problem, "at 00:00, power[G1,0] is fixed at 700 MW, above its maximum of 600 MW")


def test_bounds_that_cross():
    problem = setpoint.load("eld3")
    problem.model.p_min["G3"] = 250
    assert_says(problem, "power[G3,0] must be at least 250 MW and at most 200 MW")
