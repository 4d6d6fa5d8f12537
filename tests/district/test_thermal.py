"""Thermal devices, against values worked by hand and against a second solver."""

import math

import pytest
from pytest import approx

import setpoint

BOILER = {"rated_kw": 20, "efficiency": 0.8, "fuel_price": 0.08}
CHP = {"rated_kw": 10, "min_kw": 2, "heat_kw": 20, "efficiency": 0.25, "fuel_price": 0.05}
TANK = {"capacity_kj_per_k": 3600, "min_c": 50, "max_c": 60, "initial_c": 50}


def test_chp_follows_its_fuel_and_heat_curves(best):
    chp = CHP | {"part_load": [0.1, 0.7, 0.2], "min_heat_kw": 8, "maintenance": 0.5}
    result = best({"buy": 1}, chp=chp, heat_load={"power_kw": [0, 14, 20]})
    assert list(result.schedule["chp.power_kw"]) == approx([0, 6, 10], abs=1e-6)
    assert list(result.schedule["chp.fuel_kw"]) == approx([0, 23.68, 40], abs=1e-5)
    assert result.terms["running"] == approx(1)


def test_heat_comes_from_the_cheapest_source(best):
    # Per kWh of heat: boiler 0.10, heat pump a quarter of the price, resistance the price.
    result = best(
        {"buy": [0.05, 0.2, 0.6]},
        heat_load={"power_kw": 10},
        boiler=BOILER,
        heat_pump={"rated_kw": 6, "cop": 4},
        resistance={"rated_kw": 10},
    )
    assert result.objective == approx(0.075 + 0.2 + 0.3 + 0.4 + 1)


@pytest.mark.parametrize(
    ("kind", "load", "outdoor"),
    [("heat_pump", "heat_load", [7, -3, 40]), ("chiller", "cold_load", [35, 45, 0])],
)
def test_cop_falls_with_the_lift(best, kind, load, outdoor):
    devices = {kind: {"rated_kw": 20, "cop": 4}, load: {"power_kw": 8}}
    result = best({"buy": 1}, weather={"temperature": outdoor}, **devices)
    assert list(result.schedule[f"{kind}.power_kw"]) == approx([2, 2.5, 0.8])


def test_a_warmer_tank_lowers_the_cop(district):
    # Storing q kWh costs q (1 + 0.1 q / 2) / 4 at price 1. What is left is made at price 1.6
    # against the same mean temperature. The total is least when all 6 kWh are stored.
    problem = district(
        {"buy": [1, 1.6]},
        heat_load={"power_kw": [0, 6]},
        heat_pump={"rated_kw": 20, "cop": 4, "cop_slope": 0.1, "rated_supply_c": 50}
        | {"tank": "hot_tank"},
        hot_tank=TANK,
    )
    expected = min((q + 1.6 * (6 - q)) * (1 + 0.05 * q) / 4 for q in [k / 100 for k in range(601)])
    for solver in ("piecewise", "scip"):
        result = setpoint.solve(problem, solver)
        assert (result.status, result.objective) == ("optimal", approx(expected, rel=1e-4))


@pytest.mark.parametrize(("kind", "room", "end"), [("hot_tank", 20, 20), ("cold_tank", 80, 80)])
def test_a_resting_tank_decays_towards_the_room(best, kind, room, end):
    tank = TANK | {"min_c": 0, "max_c": 99, "loss_kw_per_k": 0.1, "room_c": room}
    result = best({"buy": 1}, 15, hours=5, **{kind: tank})
    expected = end + (50 - end) * math.exp(-0.5)
    assert result.schedule[f"{kind}.temperature_c"].iloc[-1] == approx(expected, abs=1e-3)


@pytest.mark.parametrize(("after_tank", "cost"), [(False, 1.2), (True, 2.0)])
def test_only_a_parallel_boiler_charges_the_tank(best, after_tank, cost):
    boiler = BOILER | {"fuel_price": [0.08, 0.16], "after_tank": after_tank}
    result = best({"buy": 1}, heat_load={"power_kw": [4, 8]}, boiler=boiler, hot_tank=TANK)
    assert result.objective == approx(cost)


def test_chp_heat_is_stored_as_cold(best):
    result = best(
        {"buy": 1, "sell": [1, 0]},
        chp=CHP,
        absorption_chiller={"rated_kw": 30, "cop": 0.5},
        cold_load={"power_kw": [0, 5]},
        cold_tank=TANK | {"min_c": 5, "max_c": 12, "initial_c": 12},
    )
    assert list(result.schedule["cold_tank.temperature_c"]) == approx([5, 10])
    assert result.objective == approx(-7 + 28 * 0.05)
