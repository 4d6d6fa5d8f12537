"""Cars, peaks, inverters, flexible loads and buildings, on values worked by hand."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import setpoint
from setpoint import InputError, InputWarning
from setpoint.formulations.display import chart
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.models.district.devices import KINDS

CAR = {"capacity_kwh": 60, "power_kw": 7, "soc_initial": 0.35}
STORE = {"capacity_kwh": 4, "power_kw": 4, "soc_initial": 0}
ROOM = {"capacity_kwh_per_k": 2, "loss_kw_per_k": 0, "initial_c": 20, "min_c": 20, "max_c": 23}
HEATER = {"rated_kw": 10}


def column(result, name):
    return list(result.schedule[name])


def test_a_car_charges_at_its_minimum_power_or_not_at_all(best):
    car = CAR | {"min_kw": 4, "trips": [{"leave": "04:00", "soc": 0.5}]}
    result = best({"buy": [0.1, 0.3, 0.2, 0.4, 0.05, 0.05]}, ev=car)
    assert column(result, "ev.charge_kw") == approx([5, 0, 4, 0, 0, 0])
    assert result.objective == approx(1.3)


def test_a_trip_uses_energy_and_the_charger_loses_some(best):
    trip = {"leave": "01:30", "back": "02:30", "kwh": 6}
    car = CAR | {"trips": [trip], "soc_final": 0.35, "charge_efficiency": 0.75}
    result = best({"buy": [0.3, 0, 0, 0.1]}, ev=car)
    assert column(result, "ev.stored_kwh") == approx([21.75, 18.75, 15.75, 21])
    assert result.objective == approx(0.3 + 0.7)


@pytest.mark.parametrize("start", ["00:00", "06:00", "12:00", "18:00"])
def test_daily_trips_from_any_hour(best, start):
    """Two days hold two trips, some of them in parts."""
    trips = [{"leave": "06:00", "back": "18:00", "kwh": 12}]
    car = CAR | {"trips": trips, "daily": True, "soc_final": 0.35}
    result = best({"buy": [1] * 48}, start=start, ev=car)
    assert result.objective == approx(24)
    hour = (np.arange(48) + int(start[:2])) % 24
    assert result.schedule["ev.charge_kw"][(hour >= 6) & (hour < 18)].max() == approx(0)


def test_a_departure_at_the_end_of_the_horizon_counts(best):
    for daily in (False, True):
        car = CAR | {"trips": [{"leave": "07:00", "back": "18:00", "soc": 0.5}], "daily": daily}
        assert best({"buy": [1] * 9}, start="22:00", ev=car).objective == approx(9)


def test_trips_with_no_step_between_them_are_charged_for_together(best):
    trips = [
        {"leave": "02:00", "back": "02:20", "kwh": 3},
        {"leave": "02:40", "back": "04:00", "kwh": 2, "soc": 0.4},
    ]
    assert best({"buy": [1] * 4}, ev=CAR | {"trips": trips}).objective == approx(24 + 3 - 21)


@pytest.mark.parametrize(("export", "cost"), [(True, -3 * 0.5), (False, 0)])
def test_a_car_discharges_only_at_home_and_down_to_its_floor(best, export, cost):
    car = CAR | {"discharge_kw": 5, "soc_min": 17 / 60, "export": export}
    car |= {"trips": [{"leave": "01:00", "back": "02:00"}]}
    result = best({"buy": 9, "sell": [0.5, 5]}, load={"power_kw": [1, 0]}, ev=car)
    assert result.objective == approx(cost)


def test_a_car_that_cannot_be_ready_says_by_how_much(district, best):
    car = CAR | {"trips": [{"leave": "02:00", "soc": 0.8}]}
    message = setpoint.solve(district({"buy": [0.3] * 3}, ev=car)).message
    assert "ev[ev].ready" in message and "27 kWh is needed, but at most 14 kWh" in message
    result = best({"buy": [0.3] * 3}, ev=car | {"shortfall_cost": 1})
    assert (result.terms["purchases"], result.terms["shortfall"]) == approx((4.2, 13))
    assert result.report["shortfall"] == "ev misses its target by 13 kWh at 02:00"


@pytest.mark.parametrize(("kwh", "back_with", "missing"), [(10, 18, 20), (40, 0, 20), (50, 0, 22)])
def test_a_car_gets_on_the_road_only_what_it_lacks(best, kwh, back_with, missing):
    trips = [{"leave": "01:00", "back": "02:00", "soc": 0.8, "kwh": kwh}]
    car = CAR | {"trips": trips, "shortfall_cost": 1, "final_value": 0.9}
    result = best({"buy": [0.1, 0.1]}, ev=car)
    assert column(result, "ev.stored_kwh") == approx([28, back_with])
    assert result.report["shortfall_kwh"] == approx(missing)


@pytest.mark.parametrize(("so_far", "cost"), [(0, 1.6 + 7), (2, 1.6 + 1), (6, 1.6)])
def test_only_the_excess_over_the_peak_so_far_is_charged(best, so_far, cost):
    grid = {"buy": 0.2, "peak_price": 3, "peak_so_far_kw": so_far}
    assert best(grid, load={"power_kw": [1, 1, 5, 1]}, battery=STORE).objective == approx(cost)


def test_each_local_calendar_month_has_its_own_peak(best):
    grid = {"buy": 0, "peak_price": 10, "peak_so_far_kw": 4}
    when = {"start": "2025-01-31 22:00", "timezone": "Asia/Tokyo"}
    result = best(grid, load={"power_kw": [1, 5, 3, 2]}, **when)
    assert result.terms["peak"] == approx(10 + 30)
    assert list(result.tables["Grid and cost"]["peak"]) == approx([0, 10, 0, 30])


def test_a_battery_stores_what_a_shared_inverter_would_clip(best):
    keys = {"load": {"power_kw": 1}, "pv": {"power_kw": [12, 12, 9]}, "battery": STORE}
    inverter = {"rated_kw": 10, "devices": ["pv", "battery"]}
    result = best({"buy": 0.4, "sell": [0.1, 0.1, 0.3]}, inverter=inverter, **keys)
    assert result.objective == approx(-4.5)
    assert column(result, "inverter.power_kw") == approx([10, 10, 10])


def test_an_inverter_limits_charging_too(district, best):
    keys = {"inverter": {"rated_kw": 1, "devices": ["battery"]}, "pv": {"power_kw": 0}}
    assert best({"buy": [-1]}, battery=STORE, **keys).objective == approx(-1)
    problem = district({"buy": [1]}, battery=STORE | {"soc_final": 1}, **keys)
    assert "The inverter takes at most rated_kw" in setpoint.solve(problem).message


def test_a_rating_limits_a_given_power(best):
    result = best({"buy": 1, "sell": 1}, pv={"power_kw": [12, 9], "rated_kw": 10})
    assert column(result, "pv.power_kw") == approx([10, 9])


def test_without_export_a_battery_does_not_free_pv_for_sale(best):
    keys = {"load": {"power_kw": [1, 1]}, "pv": {"power_kw": 0.4}}
    battery = STORE | {"soc_initial": 1, "export": False}
    result = best({"buy": 0.3, "sell": 0.5}, battery=battery, **keys)
    assert result.objective == approx(0, abs=1e-9)
    assert column(result, "battery.power_kw") == approx([0.6, 0.6])


def test_without_grid_charging_a_battery_takes_only_the_surplus(district):
    keys = {"load": {"power_kw": [1, 4]}, "pv": {"power_kw": [3, 0]}}
    battery = STORE | {"grid_charging": False, "export": False}
    problem = district({"buy": [0.1, 1]}, battery=battery, **keys)
    result = setpoint.solve(problem)
    assert result.objective == approx(2)
    assert setpoint.check(problem, result.schedule).feasible
    assert result.report["saving"] == approx(0, abs=1e-9)


@pytest.mark.parametrize(("value", "cost"), [(0.25, 0.1 * 2 - 1), (0.04, -0.1)])
def test_energy_left_at_the_end_has_its_value(best, value, cost):
    battery = STORE | {"soc_initial": 0.5, "final_value": value}
    assert best({"buy": [0.1, 0.3], "sell": 0.05}, battery=battery).objective == approx(cost)


@pytest.mark.parametrize(("price", "cost", "missing"), [(1, 4.2 + 13, 13), (0.1, 2.7, 27)])
@pytest.mark.parametrize("solver", ["auto", "de"])
def test_best_effort_for_a_battery(district, solver, price, cost, missing):
    problem = district(
        {"buy": [0.3] * 2}, battery=CAR | {"soc_final": 0.8, "shortfall_cost": price}
    )
    result = setpoint.solve(problem, solver, **{"iterations": 60} if solver == "de" else {})
    assert (result.objective, result.report["shortfall_kwh"]) == approx((cost, missing), abs=1e-3)
    assert setpoint.check(problem, result.schedule).objective == approx(result.objective)


def test_best_effort_for_a_tank(best):
    tank = {"capacity_kj_per_k": 7200, "min_c": 4, "max_c": 12, "initial_c": 12, "final_c": 5}
    chiller = {"rated_kw": 3, "cop": 3}
    result = best({"buy": [1, 1]}, chiller=chiller, cold_tank=tank | {"shortfall_cost": 2})
    assert result.objective == approx(2 + 2 * (14 - 6))
    assert result.report["shortfall_kwh"] == approx(8)


@pytest.mark.parametrize("blocks", [1, 2, 3])
def test_a_flexible_load_matches_enumeration(best, blocks):
    price = np.random.default_rng(blocks).uniform(0, 1, 9)
    load = {"power_kw": 1, "min_kw": 1, "energy_kwh": 4, "max_blocks": blocks}
    costs = [
        price @ on
        for on in itertools.product((0, 1), repeat=9)
        if sum(on) == 4 and len(re.findall("1+", "".join(map(str, on)))) <= blocks
    ]
    assert best({"buy": price.tolist()}, flexible=load).objective == approx(min(costs))


@pytest.mark.parametrize(
    ("keys", "power"),
    [
        ({}, [1, 0, 0, 2]),
        ({"deadline": "01:30"}, [2, 1, 0, 0]),
        ({"earliest": "23:30", "deadline": "02:00"}, [0, 2, 1, 0]),
        ({"done_kwh": 2.5}, [0, 0, 0, 0.5]),
        ({"done_kwh": 4}, [0, 0, 0, 0]),
        ({"min_kw": 1.5}, [1.5, 0, 0, 1.5]),
        ({"min_kw": 2}, [2, 0, 0, 2]),
    ],
)
def test_a_flexible_load_takes_what_it_needs_even_if_paid(best, keys, power):
    load = {"power_kw": 2, "energy_kwh": 3} | keys
    result = best({"buy": [-3, -2, -1, -4]}, start="23:00", flexible=load)
    assert column(result, "flexible.power_kw") == approx(power)


def test_a_daily_flexible_load_counts_what_is_done_only_today(best):
    load = {"power_kw": 1, "energy_kwh": 4, "daily": True, "done_kwh": 3}
    load |= {"earliest": "08:00", "deadline": "19:00"}
    result = best({"buy": [3] * 11 + [1] * 24}, start="13:00", flexible=load)
    assert result.objective == approx(3 + 4)


def test_a_flexible_load_out_of_time(district, best):
    load = {"power_kw": 1, "energy_kwh": 4, "deadline": "03:00"}
    message = setpoint.solve(district({"buy": [1] * 5}, flexible=load)).message
    assert "4 kWh is needed, but at most 3 kWh" in message
    result = best({"buy": [1] * 5}, flexible=load | {"shortfall_cost": 5})
    assert (result.objective, result.report["shortfall_kwh"]) == approx((8, 1))


def test_a_building_is_heated_ahead_of_a_dear_hour(best):
    room = ROOM | {"gains_kw": -4, "min_c": [20, 20, 21]}
    result = best({"buy": [1, 5, 2]}, building=room, resistance=HEATER)
    assert column(result, "building.temperature_c") == approx([23, 21, 21])
    assert result.objective == approx(10 + 2 * 4)


@pytest.mark.parametrize("minutes", [240, 30])
def test_a_building_cools_exponentially_whatever_the_step(best, minutes):
    room = ROOM | {"loss_kw_per_k": 0.5, "min_c": 0, "temperature": 4, "gains_kw": 1}
    result = best({"buy": 1}, minutes, hours=4, building=room, resistance=HEATER)
    assert column(result, "building.temperature_c")[-1] == approx(6 + 14 * math.exp(-1))


def test_a_building_is_never_heated_and_cooled_at_once(best):
    room = ROOM | {"loss_kw_per_k": 0.5, "max_c": 20}
    plant = {"resistance": HEATER, "chiller": {"rated_kw": 10, "cop": 2, "cop_slope": 0}}
    result = best({"buy": -1}, weather={"temperature": [10, 28]}, building=room, **plant)
    assert result.objective == approx(-5 - 4 / 2)


def test_a_boiler_after_the_tank_serves_a_building(best):
    boiler = {"rated_kw": 9, "fuel_price": 1, "efficiency": 1, "after_tank": True}
    result = best({"buy": [1]}, building=ROOM | {"gains_kw": -3}, boiler=boiler)
    assert result.objective == approx(3)


def test_a_building_that_cannot_be_kept_warm(district, best):
    keys = {"building": ROOM | {"gains_kw": -12}, "resistance": HEATER}
    message = setpoint.solve(district({"buy": [1, 1]}, **keys)).message
    assert "no colder than min_c" in message and "missed by 2 kW" in message
    keys["building"] |= {"shortfall_cost": 10}
    result = best({"buy": [1, 1]}, **keys)
    assert (result.objective, result.report["shortfall_kelvin_hours"]) == approx((20 + 30, 3))


def test_a_cold_building_is_brought_back_at_full_power(best):
    room = ROOM | {"initial_c": 12, "gains_kw": -4}
    result = best({"buy": [9, 9, 9, 1]}, building=room, resistance=HEATER)
    assert column(result, "building.temperature_c") == approx([15, 18, 20, 20])
    assert "up to 5 K from 01:00 to 02:00" in result.report["shortfall"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ev": CAR | {"min_kw": 8}}, "min_kw 8 is above power_kw 7"),
        ({"ev": CAR | {"trips": [{"leave": "01:00", "kwh": 61}]}}, "uses 61 kWh"),
        ({"ev": CAR | {"trips": [{"leave": "01:00"}], "daily": True}}, "needs back"),
        ({"ev": CAR | {"trips": [{"leave": "01:00", "back": "02:00"}] * 2}}, "not yet back"),
        ({"flexible": {"power_kw": 1, "energy_kwh": 1, "earliest": "09:00"}}, "no whole step"),
        ({"inverter": {"rated_kw": 1, "devices": ["batery"]}, "battery": STORE}, "'battery'"),
        ({"building": ROOM}, "nothing heats or cools it"),
        ({"building": ROOM | {"loss_kw_per_k": 1}, "resistance": HEATER}, "give temperature"),
        ({"building": ROOM | {"min_c": [20, 24]}, "resistance": HEATER}, r"step 2 \(01:00\)"),
    ],
)
def test_bad_input_is_refused_in_the_users_words(district, keys, message):
    with pytest.raises(InputError, match=message):
        district({"buy": [1, 1]}, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"heat_pump": {"rated_kw": 6, "cop": 3, "min_up_minutes": 180}}, "min_up_minutes.*min_kw"),
        ({"flexible": {"power_kw": 1, "energy_kwh": 1, "max_blocks": 1}}, "max_blocks.*min_kw"),
        ({"ev": CAR | {"trips": [{"leave": "09:00"}]}}, "after the horizon"),
        ({"ev": CAR | {"trips": [{"leave": "00:30", "soc": 1}]}}, "leaves in the first step"),
    ],
)
def test_keys_without_effect_get_a_warning(district, keys, message):
    with pytest.warns(InputWarning, match=message):
        district({"buy": [1, 1]}, **keys)


SITE = Path(__file__).with_name("site.toml")


@pytest.mark.slow
def test_every_device_survives_a_workbook_and_a_saved_result(cli, tmp_path):
    assert cli("init", SITE, tmp_path, "--excel")[0] == 0
    same = [setpoint.load(case) for case in (tmp_path / "case.xlsx", SITE)]
    assert len({str(problem.freeze().function.serialize()) for problem in same}) == 1
    assert cli("solve", tmp_path / "case.xlsx", "--out", tmp_path / "out")[0] == 0
    result = setpoint.Result.load(tmp_path / "out/result.json")
    assert {"ev car", "flexible pool", "building rooms", "inverter hybrid"} <= set(result.tables)
    labels = [axes.get_ylabel().split(" [")[0] for axes in result.plot().axes]
    assert labels[2:] == ["Car", "Battery", "Inverter", "Import", "Heat", "rooms"]


@pytest.mark.slow
def test_rolling_windows_carry_every_device():
    whole, rolled = setpoint.solve(SITE), setpoint.rolling(SITE, 12, 6)
    assert rolled.objective == approx(whole.objective, rel=0.01)


def test_a_kind_of_device_has_one_colour_in_every_plot():
    def colours(**kinds):
        axes = Chart("", "", [Panel("", dict.fromkeys(kinds, [1]), kinds=kinds)]).draw().axes[0]
        return [patch.get_facecolor() for patch in axes.patches]

    pv, battery = colours(roof="pv", store="battery")
    _, first, second, third = colours(house="load", a="battery", b="battery", garage="pv")
    assert (first, third) == (battery, pv) and second not in (battery, pv)
    assert set(KINDS) < set(chart.KINDS)


HAND_WORKED = {
    "car": ({"ev": CAR | {"min_kw": 4, "trips": [{"leave": "03:00", "soc": 0.5}]}}, 5 + 8, 28 + 4),
    "flexible": ({"flexible": {"power_kw": 2, "energy_kwh": 3}}, 4, 1.5 * (4 + 1)),
    "peak": (
        {"grid": {"peak_price": 9}, "load": {"power_kw": [0, 4, 0]}, "battery": STORE},
        28,
        40,
    ),
    "inverter": (
        {"grid": {"sell": [1, 1, 2]}, "pv": {"power_kw": [5, 0, 0]}, "battery": STORE}
        | {"inverter": {"rated_kw": 2, "devices": ["pv", "battery"]}},
        -2 - 1 - 4,
        -1,
    ),
    "switches": (
        {"grid": {"sell": 9}, "pv": {"power_kw": [2, 0, 0]}, "load": {"power_kw": 1}}
        | {"battery": STORE | {"grid_charging": False, "export": False}},
        -9 + 1 + 2,
        2,
    ),
    "building": (
        {"building": ROOM | {"gains_kw": -2, "shortfall_cost": 50}}
        | {"boiler": {"rated_kw": 9, "fuel_price": [4, 1, 2], "efficiency": 1, "after_tank": True}},
        8 + 4,
        8 + 2 + 4,
    ),
}
"""Keys, the optimum, and the cost of the unoptimised rule, at prices of 4, 1 and 2."""


def hand_worked(district, name):
    keys, optimum, by_rule = HAND_WORKED[name]
    return district(**keys | {"grid": {"buy": [4, 1, 2]} | keys.get("grid", {})}), optimum, by_rule


@pytest.mark.parametrize("name", HAND_WORKED)
def test_the_saving_and_the_check_need_only_the_required_columns(district, name):
    problem, optimum, by_rule = hand_worked(district, name)
    result = setpoint.solve(problem)
    assert (result.objective, result.report["baseline_cost"]) == approx((optimum, by_rule))
    required = [d.column_name(q) for d in problem.inputs.devices for q in d.required()]
    audit = setpoint.check(problem, result.schedule[required])
    assert audit.feasible and audit.objective == approx(optimum)


@pytest.mark.parametrize("name", HAND_WORKED)
def test_a_heuristic_reaches_the_optimum(district, name):
    problem, optimum, _ = hand_worked(district, name)
    assert setpoint.solve(problem, "de", iterations=100).objective == approx(optimum, abs=0.05)


def test_the_rule_gives_each_daily_window_its_energy(best):
    load = {"power_kw": 1, "min_kw": 1, "energy_kwh": 12, "max_blocks": 2, "daily": True}
    result = best({"buy": [4, 3, 1, 2] * 3}, 360, flexible=load)
    assert (result.objective, result.report["baseline_cost"]) == approx((3 * 18, 3 * 42))
