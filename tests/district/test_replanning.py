"""Plans that begin at any hour, from a measured state."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import setpoint
from setpoint import InputError, InputWarning

BOILER = {"power_kw": 2, "minutes": 60, "daily": True, "earliest": "08:00", "latest": "19:00"}
TODAY_AND_TOMORROW = [0.3] * 11 + [0.2] * 12 + [0.1] * 2 + [0.2] * 10
TANK = {"capacity_kj_per_k": 3600, "min_c": 50, "max_c": 60}


def steps_on(result, name="cycle"):
    return np.flatnonzero(result.schedule[f"{name}.power_kw"] > 1e-6).tolist()


@pytest.mark.parametrize(
    ("keys", "hours", "cost"),
    [
        ({}, 35, 0.6 + 0.2),
        ({"earliest": "00:00", "latest": "24:00"}, 35, 0.6 + 0.2),
        ({"done": True}, 35, 0.2),
        ({"running_minutes": 45}, 35, 0.15 + 0.2),
        ({"running_minutes": 45, "count": 2}, 35, 0.15 + 0.6 + 0.4),
        ({"done": True, "latest": "12:00"}, 35, 0.2),
        ({}, 24, 0.6),
        ({"done": True}, 24, 0),
        ({"done": True, "daily": False}, 35, 0),
    ],
)
def test_each_window_has_its_run(district, keys, hours, cost):
    problem = district({"buy": TODAY_AND_TOMORROW[:hours]}, start="13:00", cycle=BOILER | keys)
    result = setpoint.solve(problem)
    assert result.objective == approx(cost)
    assert setpoint.check(problem, result.schedule).feasible and "saving" in result.report


def test_a_run_under_way_goes_on_through_its_phases_and_holds_up_its_follower(best):
    washer = {"name": "washer", "power_kw": [3, 1], "minutes": [120, 90], "running_minutes": 90}
    washer |= {"daily": True, "earliest": "09:00", "latest": "11:00"}
    dryer = {"name": "dryer", "power_kw": [2], "after": "washer", "daily": True}
    result = best({"buy": [1, 2, 3, 4]}, start="12:00", cycle=[washer, dryer])
    assert list(result.schedule["washer.power_kw"]) == approx([2, 1, 0, 0])
    assert steps_on(result, "dryer") == [2]


def test_a_run_begun_yesterday_is_not_todays(best):
    cycle = {"power_kw": 1, "minutes": 120, "daily": True, "running_minutes": 60}
    assert steps_on(best({"buy": [1, 3, 2, 2]}, cycle=cycle)) == [0, 2, 3]


def test_a_run_under_way_may_outlast_the_horizon_but_not_itself(best, district):
    cycle = {"power_kw": 1, "minutes": 600, "running_minutes": 60}
    assert best({"buy": [1, 2]}, cycle=cycle).objective == approx(3)
    with pytest.raises(InputError, match="running_minutes is 700, but a run takes only 600"):
        district({"buy": [1, 2]}, cycle=cycle | {"running_minutes": 700})


def test_a_follower_waits_for_the_night_before_it(best):
    job = {"power_kw": [1], "daily": True}
    washer = job | {"name": "washer", "earliest": "22:00", "latest": "06:00"}
    dryer = job | {"name": "dryer", "earliest": "05:00", "latest": "09:00", "after": "washer"}
    price = [5] * 17 + [1, 2, 3] + [5] * 4
    result = best({"buy": price * 2}, start="12:00", cycle=[dryer, washer])
    assert (steps_on(result, "washer"), steps_on(result, "dryer")) == ([17, 41], [18, 42])


def test_a_follower_whose_leader_is_past_gets_a_warning(district):
    dryer = BOILER | {"name": "dryer", "latest": "21:00", "after": "cycle"}
    with pytest.warns(InputWarning, match="dryer: its first run is taken to follow"):
        district({"buy": 1}, start="20:00", cycle=[BOILER | {"name": "cycle"}, dryer])


@pytest.mark.parametrize(("day", "second"), [("03-29", "03:00"), ("10-25", "02:00")])
def test_a_clock_change_neither_loses_a_run_nor_adds_one(best, day, second):
    cycle = BOILER | {"earliest": "02:00", "latest": "02:00"}
    when = {"start": f"2025-{day}", "hours": 72, "timezone": "Europe/Berlin"}
    result = best({"buy": 0.2}, cycle=cycle, **when)
    assert [result.schedule.index[t][11:16] for t in steps_on(result)] == ["02:00", second, "02:00"]


def test_trips_and_deadlines_follow_the_clock_on_a_short_day(best):
    car = {"capacity_kwh": 10, "power_kw": 1, "soc_initial": 0, "shortfall_cost": 9}
    car |= {"trips": [{"leave": "05:00", "back": "07:00", "soc": 1}]}
    load = {"power_kw": 1, "energy_kwh": 9, "deadline": "02:30", "shortfall_cost": 9}
    when = {"start": "2025-03-30", "hours": 8, "timezone": "Europe/Berlin"}
    assert best({"buy": 1}, ev=car, flexible=load, **when).terms["purchases"] == approx(4 + 2)


@pytest.mark.parametrize("solver", ["auto", "de"])
@pytest.mark.parametrize(
    ("initial", "price", "temperatures"),
    [(45, [9, 8, 7], [45, 45, 45]), (45, [1, 8, 7], [54, 52, 50]), (65, [-1, 8, -1], [65, 63, 63])],
)
def test_a_tank_outside_its_band_only_moves_towards_it(
    district, solver, initial, price, temperatures
):
    plant = {"resistance": {"rated_kw": 20}, "heat_load": {"power_kw": 2}}
    problem = district({"buy": price}, hot_tank=TANK | {"initial_c": initial}, **plant)
    result = setpoint.solve(problem, solver, **{"iterations": 100} if solver == "de" else {})
    assert list(result.schedule["hot_tank.temperature_c"]) == approx(temperatures, abs=0.01)
    assert setpoint.check(problem, result.schedule).feasible and "saving" in result.report


def test_a_warm_cold_tank_is_not_drawn_on(district):
    tank = TANK | {"min_c": 4, "max_c": 10, "initial_c": 14}
    plant = {"chiller": {"rated_kw": 4, "cop": 1}, "cold_load": {"power_kw": 1}}
    problem = district({"buy": [1, 9]}, cold_tank=tank, **plant)
    assert setpoint.solve(problem).objective == approx(10)
    table = {"import_kw": [2, 0], "export_kw": 0, "chiller.cold_kw": [2, 0]}
    audit = setpoint.check(problem, pd.DataFrame(table | {"cold_tank.cold_kw": [-1, 1]}))
    assert [v.name for v in audit.violations] == ["cold_tank[cold_tank].towards_band[1]"]


@pytest.mark.parametrize("solver", ["auto", "de"])
def test_a_battery_that_the_grid_cannot_top_up_may_leak_below_its_floor(district, solver):
    battery = {"capacity_kwh": 10, "power_kw": 5, "soc_initial": 0.5, "soc_min": 0.2}
    battery |= {"self_discharge_per_day": 0.2, "grid_charging": False}
    problem = district({"buy": [9, 1, 1]}, 1440, load={"power_kw": 1}, battery=battery)
    result = setpoint.solve(problem, solver, **{"iterations": 60} if solver == "de" else {})
    assert list(result.schedule["battery.stored_kwh"]) == approx([2, 1.6, 1.28], abs=1e-3)
    assert setpoint.check(problem, result.schedule).feasible


@pytest.mark.slow
@pytest.mark.parametrize("hour", [3, 9, 13, 20, 23])
def test_a_plan_made_from_an_optimums_state_costs_the_rest_of_it(best, hour):
    """Bellman's principle, on two days with every device that has a state."""
    price = np.random.default_rng(hour).uniform(0.1, 0.5, 48)
    trips = [{"leave": "07:00", "back": "18:00", "soc": 0.7, "kwh": 11}]
    room = {"capacity_kwh_per_k": 5, "loss_kw_per_k": 0.2, "min_c": 19, "max_c": 22}
    daily = {"daily": True, "earliest": "08:00"}
    site = {
        "ev": {
            "capacity_kwh": 40,
            "power_kw": 7,
            "soc_initial": 0.3,
            "trips": trips,
            "daily": True,
        },
        "flexible": {"power_kw": 1, "energy_kwh": 5, "deadline": "21:00"} | daily,
        "cycle": {"power_kw": [2, 1], "minutes": 300, "latest": "15:00"} | daily,
        "building": room | {"initial_c": 20, "temperature": 0},
        "resistance": {"rated_kw": 8},
    }
    whole = best({"buy": price.tolist(), "peak_price": 0.2}, **site)
    past = whole.schedule.iloc[:hour]
    site["ev"]["soc_initial"] = past["ev.stored_kwh"].iloc[-1] / 40
    site["flexible"]["done_kwh"] = past["flexible.power_kw"].sum()
    site["building"]["initial_c"] = past["building.temperature_c"].iloc[-1]
    if ran := int((past["cycle.power_kw"] > 0.1).sum()):
        site["cycle"] |= {"done": True} if ran == 5 else {"running_minutes": 60 * ran}
    peak = past["import_kw"].max()
    grid = {"buy": price[hour:].tolist(), "peak_price": 0.2, "peak_so_far_kw": peak}
    rest = best(grid, start=f"{hour:02}:00", **site)
    paid = price[:hour] @ past["import_kw"] + 0.2 * peak
    assert paid + rest.objective == approx(whole.objective, rel=1e-5)


def test_runs_that_no_longer_fit_in_the_open_window_are_left_out(best):
    washer = BOILER | {"name": "washer", "count": 2}
    dryer = washer | {"name": "dryer", "after": "washer"}
    with pytest.warns(InputWarning, match="dryer: too little is left"):
        result = best({"buy": 1}, start="18:00", cycle=[washer, dryer])
    assert (steps_on(result, "washer"), len(steps_on(result, "dryer"))) == ([0, 1], 1)


@pytest.mark.parametrize(
    ("leader", "follower", "steps"),
    [
        (("06:00", "20:00"), ("21:00", "08:00"), ([0], [9])),
        (("01:00", "05:00"), ("22:00", "08:00"), ([13], [14])),
    ],
)
def test_an_overnight_follower_waits_for_the_nearer_window(best, leader, follower, steps):
    cycles = [
        BOILER | {"name": "washer", "earliest": leader[0], "latest": leader[1]},
        BOILER
        | {"name": "dryer", "earliest": follower[0], "latest": follower[1], "after": "washer"},
    ]
    result = best({"buy": list(range(24))}, start="12:00", cycle=cycles)
    assert (steps_on(result, "washer"), steps_on(result, "dryer")) == steps
