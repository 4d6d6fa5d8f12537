"""Marginal prices, against values worked by hand and against solving again with more demand."""

import pytest

import setpoint

UNITS = [
    {"name": "A", "p_min": 0, "p_max": 200, "cost_lin": 10, "cost_quad": 0.05},
    {"name": "B", "p_min": 0, "p_max": 200, "cost_lin": 12, "cost_quad": 0.1},
]
SITE = {
    "model": "district",
    "step_minutes": 30,
    "grid": {"buy": [0.1, 0.3, 0.3], "sell": 0.02},
    "load": [{"name": "house", "power_kw": [1, 2, 1]}],
    "pv": [{"name": "roof", "power_kw": [0, 0, 4]}],
    "battery": [
        {"name": "store", "capacity_kwh": 9, "power_kw": 9, "soc_initial": 0}
        | {"charge_efficiency": 0.8, "discharge_efficiency": 1}
    ],
    "heat_load": [{"name": "rooms", "power_kw": 5}],
    "boiler": [{"name": "gas", "rated_kw": 9, "efficiency": 0.8, "fuel_price": 0.04}],
}


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_prices_are_per_mwh_and_multipliers_per_step(solver):
    """10 + 0.1 a = 12 + 0.2 b and a + b = 110 give 18."""
    case = {"model": "dispatch", "step_minutes": 5, "demand": [110, 110], "units": UNITS}
    result = setpoint.solve(case, solver)
    assert result.marginal_prices["electricity_per_mwh"].tolist() == pytest.approx([18, 18])
    assert result.multipliers["balance[0]"] == pytest.approx(1.5)


def test_each_network_has_a_price_that_is_saved(tmp_path):
    setpoint.solve(SITE).save(tmp_path / "result.json")
    result = setpoint.Result.load(tmp_path / "result.json")
    prices = result.marginal_prices
    assert prices["electricity_per_kwh"].tolist() == pytest.approx([0.1, 0.1 / 0.8, 0.02])
    assert prices["heat_per_kwh"].tolist() == pytest.approx([0.05] * 3)
    assert prices.index.equals(result.schedule.index) and not result.multipliers


def test_a_stopped_unit_does_not_set_the_price():
    units = [
        {"name": "A", "p_min": 0, "p_max": 200, "cost_lin": 20},
        {"name": "B", "p_min": 50, "p_max": 200, "cost_lin": 5, "cost_const": 10},
    ]
    case = {"model": "dispatch", "commitment": True, "demand": [30, 100], "units": units}
    prices = setpoint.solve(case).marginal_prices
    assert prices["electricity_per_mwh"].tolist() == pytest.approx([20, 5])


def test_selling_above_the_purchase_price_holds_the_direction():
    case = SITE | {"battery": [], "grid": {"buy": 0.1, "sell": 0.4}}
    prices = setpoint.solve(case).marginal_prices
    assert prices["electricity_per_kwh"].tolist() == pytest.approx([0.1, 0.1, 0.4])


def test_a_load_at_the_most_that_the_site_can_take_pays_the_tariff():
    boiler = SITE["boiler"][0]
    boilers = [boiler | {"name": "dear", "fuel_price": 0.4}, boiler | {"after_tank": True}]
    prices = setpoint.solve(SITE | {"battery": [], "boiler": boilers}).marginal_prices
    assert prices["electricity_per_kwh"].tolist() == pytest.approx([0.1, 0.3, 0.02])
    assert prices["heat_per_kwh"].tolist() == pytest.approx([0.05] * 3)


def test_a_household_has_a_price_for_each_source():
    case = {"model": "household", "step_minutes": 30, "price": [0.1, 0.3], "pv": [0, 5]}
    case |= {"appliance": [{"name": "fridge", "always_on": True, "power_kw": 1.0}]}
    prices = setpoint.solve(case).marginal_prices
    assert prices["grid_per_kwh"].tolist() == pytest.approx([0.1, 0.3])
    assert prices["pv_per_kwh"].iloc[1] == 0


def test_a_heuristic_has_none():
    assert setpoint.solve("eld3", "de", iterations=5, compile=False).marginal_prices is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "demand", "column"),
    [
        ("eld3", "demand", "electricity_per_mwh"),
        ("eld6", "demand", "electricity_per_mwh"),
        ("microgrid", "load_kw", "electricity_per_kwh"),
    ],
)
def test_a_price_is_the_cost_of_a_little_more(case, demand, column):
    problem = setpoint.load(case, {"load": [3, 15, 12], "hours": 3} if case == "microgrid" else {})
    first = setpoint.solve(problem, gap=1e-6)
    problem.model.component(demand)[0].value += 0.05
    more = setpoint.solve(problem, gap=1e-6).objective - first.objective
    assert first.marginal_prices[column].iloc[0] == pytest.approx(more / 0.05, rel=0.01)
