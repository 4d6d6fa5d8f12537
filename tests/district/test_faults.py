"""Faults that schedulers are known for, each on a case small enough to work by hand."""

import math

import pandas as pd
import pytest
from pytest import approx

import setpoint
from setpoint import InputError

BATTERY = {"capacity_kwh": 10, "power_kw": 5, "soc_initial": 1}
BATTERY |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
GENERATOR = {"rated_kw": 10, "min_kw": 5, "fuel_price": 0.1, "efficiency": 0.5}
CHP = {"rated_kw": 10, "heat_kw": 20, "efficiency": 0.25, "fuel_price": 0.05}


def test_a_battery_cannot_burn_energy(best):
    result = best({"buy": [-0.1], "export_limit_kw": 0}, battery=BATTERY)
    assert result.objective == approx(0, abs=1e-9)


def test_a_full_tank_cannot_dump_chp_heat(best):
    tank = {"litres": 1000, "min_c": 50, "max_c": 80, "initial_c": 80}
    grid = {"buy": 2, "sell": [1, 1]}
    assert best(grid, chp=CHP, hot_tank=tank).schedule["chp.power_kw"].max() == approx(0)
    dumped = best(grid, chp=CHP, hot_tank=tank, heat_dump={})
    assert dumped.objective == approx(2 * (2 - 10))


def test_no_buying_and_selling_at_once(best):
    result = best({"buy": 0.05, "sell": 0.1}, load={"power_kw": [1]})
    assert result.objective == approx(0.05)
    assert list(result.schedule.iloc[0][["import_kw", "export_kw"]]) == approx([1, 0])


def test_pv_is_curtailed_at_a_negative_price(best):
    result = best({"buy": 0.2, "sell": -0.06}, load={"power_kw": [1]}, pv={"power_kw": 5})
    assert result.objective == approx(0, abs=1e-9)
    assert result.schedule["pv.power_kw"].iloc[0] == approx(1)


@pytest.mark.parametrize(("day", "steps"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_clock_changes(district, tmp_path, day, steps):
    keys = {"start": day, "hours": 24, "timezone": "Europe/Rome"}
    cycle = {"power_kw": [4], "daily": True, "earliest": "23:45"}
    problem = district({"buy": 1}, 15, load={"power_kw": 1}, cycle=cycle, **keys)
    result = setpoint.solve(problem)
    assert result.objective == approx(steps / 4 + 1)
    result.save(tmp_path / "result.json")
    reloaded = setpoint.Result.load(tmp_path / "result.json").schedule
    assert len(set(reloaded.index)) == steps
    assert setpoint.check(problem, reloaded).feasible
    with pytest.raises(InputError, match=f"96.*{steps}"):
        district({"buy": [1] * 96}, 15, **keys)


def test_a_shortfall_names_the_step_the_limit_and_the_amount(district):
    problem = district({"buy": 0.2, "import_limit_kw": 10}, load={"power_kw": [3, 12, 4]})
    result = setpoint.solve(problem)
    assert result.status == "infeasible"
    assert all(part in result.message for part in ("01:00", "import_limit_kw", "by 2 kW"))


def test_a_charge_below_the_band_is_kept_and_not_drawn_on(best):
    battery = BATTERY | {"soc_initial": 0.14, "soc_min": 0.15}
    result = best({"buy": [1, 1]}, load={"power_kw": 1}, battery=battery)
    assert list(result.schedule["battery.stored_kwh"]) == approx([1.4, 1.4])
    assert result.report["saving"] == approx(0, abs=1e-9)


def test_a_tank_cannot_be_asked_to_end_outside_its_band(district):
    tank = {"litres": 9, "min_c": 50, "max_c": 80, "initial_c": 60, "final_c": 81}
    with pytest.raises(InputError, match="final_c 81 is outside"):
        district({"buy": 1}, hot_tank=tank)


def test_an_end_charge_out_of_reach_says_by_how_much(district):
    battery = {"capacity_kwh": 10, "power_kw": 1, "soc_initial": 0.2, "soc_final": 0.8}
    result = setpoint.solve(district({"buy": [1, 1]}, battery=battery))
    assert result.status == "infeasible"
    assert "6 kWh is needed, but at most 2 kWh" in result.message


def test_an_overnight_window(best, district):
    job = {"power_kw": 1, "minutes": 120, "earliest": "22:00", "latest": "06:00"}
    price = [0.1] * 10 + [5, 4, 1, 2, 5, 5, 5, 5, 5, 5] + [0.1] * 4
    result = best({"buy": price}, start="12:00", cycle=job)
    assert result.objective == approx(3)
    with pytest.raises(InputError, match="22:00 to 06:00"):
        district({"buy": [1] * 6}, start="12:00", cycle=job)


def test_no_time_gives_no_solution():
    result = setpoint.solve("home", time_limit=1e-9)
    assert (result.status, result.objective, result.schedule) == ("no_solution", None, None)


@pytest.mark.parametrize("bad", [math.nan, math.inf, True, ""])
def test_bad_numbers_name_the_series_and_the_step(district, bad):
    with pytest.raises(InputError, match=r"load\.load\.power_kw.*(step|value|entry) 2"):
        district({"buy": 1}, load={"power_kw": [1, bad, 1]})


def test_a_duration_off_the_grid_keeps_its_energy(best):
    result = best({"buy": [1, 1, 1, 1, 9]}, 15, cycle={"power_kw": 3, "minutes": 50})
    assert list(result.schedule["cycle.power_kw"]) == approx([3, 3, 3, 1, 0])


@pytest.mark.parametrize(("peak", "steps_on"), [(0, 4), (3, 4), (7, 1)])
def test_minimum_up_time_at_the_edges(best, peak, steps_on):
    sell = [9 if t == peak else 0 for t in range(8)]
    result = best({"buy": 9, "sell": sell}, generator=GENERATOR | {"min_up_minutes": 240})
    assert result.objective == approx(-90 + 2 + (steps_on - 1))
    assert result.schedule["generator.on"].sum() == steps_on


def test_minimum_times_are_not_off_by_one(best):
    generator = GENERATOR | {"min_up_minutes": 30, "min_down_minutes": 30}
    result = best({"buy": 9, "sell": [1, 1, 0, 0, 1, 1, 0]}, 15, generator=generator)
    assert list(result.schedule["generator.on"]) == [1, 1, 0, 0, 1, 1, 0]


def test_rolling_windows_remember_a_stop(district):
    grid = {"buy": 9, "sell": [2, 2, 2, -99, 1, 1, 1, 1]}
    problem = district(grid, generator=GENERATOR | {"min_down_minutes": 240})
    result = setpoint.rolling(problem, 4, 4)
    assert list(result.schedule["generator.on"]) == [1, 1, 1, 0, 0, 0, 0, 1]
    assert setpoint.check(problem, result.schedule).feasible


def test_only_global_solvers_give_a_bound(district):
    problem = district({"buy": [1, 2]}, load={"power_kw": 1}, battery=BATTERY)
    result = setpoint.solve(problem, "pso", iterations=20)
    assert (result.status, result.bound) == ("feasible", None)


def test_seeds_repeat_and_differ(district):
    problem = district({"buy": [1, 2, 3], "sell": 0.5}, load={"power_kw": 4}, battery=BATTERY)
    costs = [setpoint.solve(problem, "de", seed=s, iterations=1).objective for s in (1, 2, 1)]
    assert costs[0] == costs[2] != costs[1]


@pytest.mark.parametrize("solver", ["highs", "pso"])
def test_edits_reach_every_solver(district, solver):
    problem = district({"buy": [1, 1]}, load={"power_kw": 9}, battery=BATTERY)
    assert setpoint.solve(problem, solver).objective == approx(9, abs=0.01)
    problem.model.battery["battery"].soc_min = 0.5
    assert setpoint.solve(problem, solver).objective == approx(13.5, abs=0.01)
    problem.model.electric_load["load"].power_kw[0] = 100  # beyond the big-M as first built
    assert setpoint.solve(problem, solver).objective == approx(104.5, abs=0.01)


def test_the_step_length_changes_neither_energy_nor_cost(best):
    def hourly(*values):
        return {"values": list(values), "step_minutes": 60}

    results = [
        best(
            {"buy": hourly(0.1, 0.5, 0.15, 0.6)},
            minutes,
            load={"power_kw": hourly(6, 20, 6, 20)},
            heat_load={"power_kw": 4},
            cycle={"power_kw": 2, "minutes": 60},
            battery=BATTERY | {"soc_initial": 0, "wear_cost": 0.01},
            generator=GENERATOR | {"min_up_minutes": 60, "maintenance": 0.2},
            resistance={"rated_kw": 10},
            hot_tank={"litres": 200, "min_c": 50, "max_c": 60, "initial_c": 50},
        )
        for minutes in (60, 30, 15)
    ]
    figures = pd.DataFrame(
        {"cost": r.objective, "kw": r.schedule["import_kw"].mean(), **r.terms} for r in results
    )
    assert (figures.max() - figures.min()).max() < 1e-5


def test_a_sorted_schedule_keeps_its_cost(district, tmp_path):
    problem = district({"buy": [1, 2, 3]}, cycle={"power_kw": [1]})
    setpoint.solve(problem).schedule[::-1].to_csv(tmp_path / "sorted.csv")
    assert setpoint.check(problem, tmp_path / "sorted.csv").objective == approx(1)


def test_a_name_with_a_dot_can_be_overridden():
    problem = setpoint.load("home", {"pv.roof.name": "a.b", "pv.a.b.rated_kw": 7})
    assert problem.inputs.pv[0].rated_kw == 7


def test_an_end_temperature_out_of_reach_is_in_degrees(district):
    tank = {"capacity_kj_per_k": 3600, "min_c": 4, "max_c": 12, "initial_c": 12, "final_c": 5}
    problem = district({"buy": [1, 1]}, chiller={"rated_kw": 1, "cop": 3}, cold_tank=tank)
    assert "at most 5 °C is allowed, but at least 10 °C" in setpoint.solve(problem).message
