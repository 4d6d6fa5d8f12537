"""Electric devices, against values worked by hand and against enumeration."""

import itertools
import re

import numpy as np
import pytest
from pytest import approx


def test_the_minimal_keys_give_the_fixed_columns(best):
    result = best(
        {"buy": 0.2, "sell": 0.05},
        step_minutes=15,
        load={"power_kw": [3, 3, 4]},
        cycle={"power_kw": 2, "minutes": 30, "earliest": "00:00", "latest": "00:15"},
        pv={"power_kw": [0, 1, 2]},
        battery={"capacity_kwh": 8, "power_kw": 10, "soc_initial": 0.5}
        | {"charge_efficiency": 0.92, "discharge_efficiency": 0.92},
        generator={"rated_kw": 10, "min_kw": 4, "fuel_price": 0.06, "efficiency": 0.3},
    )
    # The battery gives 3.68 kWh, the loads take 3.5 and PV gives 0.75: 0.93 kWh is sold.
    assert result.objective == approx(-0.05 * 0.93)
    kinds = ("load", "cycle", "pv", "battery", "generator")
    assert {"import_kw", "export_kw", *(f"{k}.power_kw" for k in kinds)} <= set(result.schedule)


def test_numbers_alone_give_96_quarter_hours(district):
    assert district({"buy": 0.2}, 15, load={"power_kw": 1}).horizon.steps == 96


def test_grid_limits_curtail_and_start_the_generator(best):
    result = best(
        {"buy": 0.1, "sell": 0.05, "import_limit_kw": 3, "export_limit_kw": 2},
        load={"power_kw": [5, 1]},
        pv={"power_kw": [0, 9]},
        generator={"rated_kw": 10, "fuel_price": 0.1, "efficiency": 0.25},
    )
    assert result.objective == approx(0.3 + 2 * 0.4 - 0.1)
    assert list(result.schedule["pv.power_kw"]) == approx([0, 3])


def test_incentives_pay_for_production_and_for_use_on_site(best):
    grid = {"buy": 0.2, "sell": -0.03}
    grid |= {"production_incentive": 0.04, "self_consumption_incentive": 0.1}
    result = best(
        grid,
        load={"power_kw": [2, 2]},
        pv={"power_kw": [5, 1]},
        wind={"power_kw": [0, 1], "incentives": False},
    )
    assert result.terms["incentives"] == approx(-(0.04 * 6 + 0.1 * 3))
    assert result.terms["sales"] == approx(0.09)


def test_pv_follows_irradiance_and_cell_temperature(best):
    pv = {"rated_kw": 10, "irradiance": [0, 800]}
    plain = best({"buy": 1, "sell": 0.1}, pv=pv)
    warm = best({"buy": 1, "sell": 0.1}, pv=pv, weather={"temperature": 30})
    assert list(plain.schedule["pv.power_kw"]) == approx([0, 8])
    assert list(warm.schedule["pv.power_kw"]) == approx([0, 8 * (1 - 0.004 * 30)])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"rated_kw": 9.73, "rated_speed": 10, "cut_out": 16}, [0, 0.98, 9.73, 9.73, 0]),
        ({"curve": [[3, 0], [7, 2], [16, 5]]}, [0, 1, 3, 5, 0]),
    ],
)
def test_wind_follows_its_curve(best, keys, expected):
    result = best({"buy": 1, "sell": 0.1}, wind=keys | {"wind_speed": [2, 5, 10, 16, 17]})
    assert list(result.schedule["wind.power_kw"]) == approx(expected)


def test_an_efficiency_table_holds_at_and_between_its_points(best):
    # Fuel is 10, 20, 22 and 40 kW at the points: neither convex nor concave.
    table = [[0.2, 0.2], [0.5, 0.25], [0.77, 0.35], [1, 0.25]]
    result = best(
        {"buy": 1, "import_limit_kw": 0, "export_limit_kw": 0},
        load={"power_kw": [0, 2, 3.5, 5, 7.7, 8.85, 10]},
        generator={"rated_kw": 10, "min_kw": 2, "fuel_price": 1, "efficiency": table},
    )
    assert list(result.schedule["generator.fuel_kw"]) == approx([0, 10, 15, 20, 22, 31, 40])


def test_battery_losses_leakage_and_wear(best):
    battery = {"capacity_kwh": 100, "power_kw": 1, "soc_initial": 0, "wear_cost": 0.1}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    result = best(
        {"buy": [0.1, 2], "sell": [0, 1]}, 1440, battery=battery | {"self_discharge_per_day": 0.1}
    )
    assert result.objective == approx(2.4 - 24 * 0.9 * 0.9 * 0.8 * (1 - 0.1))


@pytest.mark.parametrize("seed", range(4))
def test_generator_matches_enumeration(best, seed):
    price = np.random.default_rng(seed).uniform(0, 0.5, 9)
    was_on = seed % 2
    generator = {"rated_kw": 10, "min_kw": 4, "fuel_price": 0.1, "efficiency": 0.4}
    generator |= {"max_starts": 1 + seed // 2, "min_up_minutes": 120, "min_down_minutes": 150}
    generator |= {"initially_on": bool(was_on), "initial_minutes": 60, "start_cost": 0.2}

    def cost(on):
        history = f"{1 - was_on}{was_on}" + "".join(map(str, on))
        starts = history[1:].count("01")
        if re.search("010|10{1,2}1", history) or starts > generator["max_starts"]:
            return np.inf
        return np.minimum(4 * (0.25 - price), 10 * (0.25 - price)) @ on + 0.2 * starts

    result = best({"buy": 1, "sell": price.tolist()}, generator=generator)
    assert result.objective == approx(min(map(cost, itertools.product((0, 1), repeat=9))))


@pytest.mark.parametrize("seed", range(3))
def test_interruptible_load_matches_enumeration(best, seed):
    price = np.random.default_rng(seed).uniform(0.05, 0.5, 12)
    load = {"power_kw": 4, "max_interruptions": 2, "max_minutes": 40, "min_spacing_minutes": 45}
    load |= {"recovery_minutes": 20, "surge": 0.6}

    def cost(cut):
        text = "".join(map(str, cut))
        if re.search("111|10{1,2}1|10?$", text) or len(re.findall("1+", text)) > 2:
            return np.inf
        power = 4.0 * (1 - np.array(cut))
        for spell in re.finditer("1+", text):
            power[spell.end() : spell.end() + 2] += [2.4, 0.8]
        return price @ power / 4

    result = best({"buy": price.tolist()}, 15, interruptible=load)
    assert result.objective == approx(min(map(cost, itertools.product((0, 1), repeat=12))))


@pytest.mark.parametrize(("washes", "dries"), [(2, 2), (2, 1), (1, 2)])
def test_cycles_match_enumeration(best, washes, dries):
    price = np.random.default_rng(washes).uniform(0, 1, 10)
    washer = {"name": "washer", "power_kw": [3, 1], "count": washes, "earliest": "01:00"}
    dryer = {"name": "dryer", "power_kw": 2, "minutes": 60, "count": dries, "after": "washer"}
    costs = [
        sum(3 * price[s] + price[s + 1] for s in wash) + sum(2 * price[s] for s in dry)
        for wash in itertools.combinations(range(1, 9), washes)
        for dry in itertools.combinations(range(10), dries)
        if all(np.diff(wash) >= 2)
        and all(np.subtract(dry, wash if washes == dries else wash[-1]) >= 2)
    ]
    assert best({"buy": price.tolist()}, cycle=[dryer, washer]).objective == approx(min(costs))


def test_daily_limits_hold_in_each_day(best):
    result = best(
        {"buy": [1, 9, 2, 9, 5, 9, 6, 9]},
        360,
        cycle={"power_kw": [1], "daily": True},
        interruptible={"power_kw": 1, "max_minutes": 360},
    )
    assert list(result.schedule["cycle.power_kw"]) == approx([1, 0, 0, 0, 1, 0, 0, 0])
    assert list(result.schedule["interruptible.interrupted"].values.reshape(2, 4).sum(1)) == [1, 1]
