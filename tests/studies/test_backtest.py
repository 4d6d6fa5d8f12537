"""Backtests: what a plan may know, who takes up an error, and limits that cannot be kept."""

import json
import signal

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import setpoint
from setpoint.cli import app

slow = pytest.mark.slow
STORE = {"name": "store", "capacity_kwh": 4, "power_kw": 4, "soc_initial": 0.5}
STORE |= {"charge_efficiency": 1, "discharge_efficiency": 1}


def dated(*days, step_minutes=60):
    """Days of values, of which the last one's first is at the start of 2024-01-10."""
    values = np.concatenate(days).astype(float)
    first = pd.Timestamp("2024-01-10") - pd.Timedelta(days=len(days) - 1)
    return pd.Series(values, pd.date_range(first, periods=len(values), freq=f"{step_minutes}min"))


def site(hours, load, pv=None, **keys):
    case = {"model": "district", "step_minutes": 60, "start": "2024-01-10", "hours": hours}
    case |= {"grid": {"buy": 0.2}, "load": [{"name": "house", "power_kw": load}]}
    return case | ({} if pv is None else {"pv": [{"name": "roof", "power_kw": pv}]}) | keys


def exactly(values):
    return pytest.approx(values, abs=1e-6)


def test_a_plan_buys_for_the_forecast_and_pays_for_the_measurement():
    """Earlier days needed 1 and 3 kWh in the dear hour, and today needs 4."""
    load = dated([0, 1] + [0] * 22, [0, 3] + [0] * 22, [0, 4])
    case = site(2, load, grid={"buy": [0.1, 0.5]}, battery=[STORE | {"soc_initial": 0}])
    costs = {"profile": 0.2 + 1.0, "yesterday": 0.3 + 0.5, "perfect": 0.4}
    for forecast, cost in costs.items():
        result = setpoint.backtest(case, 2, 1, forecast)
        assert (result.status, result.objective) == ("feasible", exactly(cost))
    assert result.report["baseline_cost"] == exactly(2.0)
    assert result.report["perfect_foresight_cost"] == exactly(0.4)
    assert result.tables["Cost so far"].iloc[-1].tolist() == exactly([0.4, 2.0, 0.4])
    assert setpoint.check(case, result.schedule).objective == exactly(0.4)


def test_a_function_sees_the_rows_before_the_present_only():
    calls = []

    def mine(past, times):
        calls.append((past, times))
        return {"house.power_kw": 2.5}

    case = site(2, dated([1] * 24, [0, 4]), grid={"buy": [0.1, 0.5]}, battery=[STORE])
    result = setpoint.backtest(case, 2, 1, mine)
    assert result.schedule["import_kw"].tolist() == exactly([0.5, 1.5])
    past, times = calls[1]
    assert past["house.power_kw"].tolist() == [1] * 24 + [0]
    assert [t.hour for t in (past.index[-1], *times)] == [0, 1]


def test_the_past_of_a_series_with_its_own_start_and_of_the_weather():
    sun = dated([500] * 24, [100] * 2)
    sun.index -= pd.Timedelta(days=100)
    weather = {"irradiance": {"values": sun, "start": str(sun.index[24].date())}}
    case = site(2, 1, weather=weather) | {"pv": [{"name": "roof", "rated_kw": 2}]}
    table = setpoint.backtest(case, 2, 1).tables["Forecasts"]
    assert table.to_dict("list") == {
        "roof.available_kw": exactly([0.2, 0.2]),
        "roof.available_kw forecast": exactly([0.2, 1.0]),
    }


@pytest.mark.parametrize(
    ("load", "pv", "bought", "sold", "given", "used"),
    [
        (2.5, 1, 1.5, 0, 0, 1),  # the grid takes it all
        (4.0, 1, 2, 0, 1, 1),  # beyond the import limit, the store
        (1.0, 2.5, 0, 1, -0.5, 2.5),  # beyond the export limit, the store
        (1.0, 6, 0, 1, -2, 4),  # once that is full, curtailment
    ],
)
def test_who_takes_up_an_error(load, pv, bought, sold, given, used):
    grid = {"buy": 0.2, "sell": 0.01, "import_limit_kw": 2, "export_limit_kw": 1}
    store = STORE | {"wear_cost": 1}
    case = site(2, dated([1] * 24, [1, load]), dated([1] * 24, [1, pv]), grid=grid, battery=[store])
    step = setpoint.backtest(case, 2, 2).schedule.iloc[1]
    columns = ["import_kw", "export_kw", "store.power_kw", "roof.power_kw"]
    assert step[columns].tolist() == exactly([bought, sold, given, used])


def test_a_tank_takes_up_heat_before_a_boiler():
    """The plan refills the tank's 3 kWh in the second hour, when 5 kWh more are needed."""
    boiler = {"name": "gas", "rated_kw": 30, "efficiency": 1, "fuel_price": [0.06, 0.05, 0.5]}
    tank = {"name": "tank", "capacity_kj_per_k": 3600, "min_c": 50, "max_c": 53, "initial_c": 53}
    heat = [{"name": "rooms", "power_kw": dated([5] * 24, [5, 10, 5])}]
    case = site(3, 0, heat_load=heat, boiler=[boiler], hot_tank=[tank])
    schedule = setpoint.backtest(case, 3, 3).schedule
    assert schedule["gas.heat_kw"].tolist() == exactly([2, 10, 5])
    assert schedule["tank.temperature_c"].tolist()[1:] == exactly([50, 50])


def test_a_limit_that_cannot_be_kept_is_named(tmp_path):
    grid = {"buy": 0.2, "import_limit_kw": 3}
    case = site(3, dated([1] * 24, [0, 9, 0]), grid=grid, battery=[STORE | {"soc_initial": 1}])
    result = setpoint.backtest(case, 3, 1)
    assert (result.status, result.feasible, result.max_violation) == ("violated", False, exactly(2))
    assert "grid.import_kw[1] at 01:00" in result.message and "maximum 3" in result.message
    assert result.schedule["store.stored_kwh"].iloc[1] == exactly(0)
    assert result.objective == exactly(1.0)
    result.save(tmp_path / "result.json")
    assert setpoint.Result.load(tmp_path / "result.json").details["violations"][0]["amount"] == 2


def test_a_target_gives_way_before_the_connection():
    grid = {"buy": [0.5, 0.1], "import_limit_kw": 3}
    case = site(2, dated([1] * 24, [0, 2.5]), grid=grid, battery=[STORE | {"soc_final": 1}])
    violations = setpoint.backtest(case, 2, 1).details["violations"]
    assert [(v["name"], v["amount"]) for v in violations] == [
        ("battery[store].end_charge[1]", exactly(1.5))
    ]


def test_a_car_that_cannot_be_charged_in_time_gets_what_there_is():
    trips = [{"leave": "02:00", "back": "03:00", "soc": 0.8}]
    car = {"name": "car", "capacity_kwh": 10, "power_kw": 3, "soc_initial": 0.1, "trips": trips}
    result = setpoint.backtest(site(4, 0, ev=[car | {"charge_efficiency": 1}]), 1)
    assert result.schedule["import_kw"].tolist() == exactly([3, 3, 0, 0])
    assert "ev[car].ready[1] at 01:00 is off by 1 kWh" in result.message


def test_the_profile_follows_the_clock_when_it_changes():
    times = pd.date_range("2024-03-30", "2024-03-31 07:00", freq="h", tz="Europe/Rome")
    load = pd.Series(1.0 + (times.hour == 5), times)
    case = site(6, load, start="2024-03-31") | {"timezone": "Europe/Rome"}
    assert "Forecasts" not in setpoint.backtest(case, 6, 6, history_days=1).tables  # no error


def test_edits_carry_over_and_the_model_is_left_as_it_was():
    case = site(3, dated([2] * 24, [2, 4, 6]), grid={"buy": [0.1, 0.2, 0.3]})
    m = (problem := setpoint.load(case)).model
    load = m.electric_load["house"].power_kw
    m.shed = pyo.Var(m.steps, bounds=(0, None))
    m.half = pyo.Constraint(m.steps, rule=lambda m, t: m.shed[t] <= load[t] / 2)
    m.budget = pyo.Constraint(expr=sum(m.shed.values()) <= 2.5)
    for t in m.steps:
        m.electricity_balance[t].set_value(m.electricity_balance[t].body + m.shed[t] == 0)
    result = setpoint.backtest(problem, 3, 1)
    # It expects 2 kW, so it keeps 1 kWh of the budget for each later hour, and then for the last.
    assert [result.variables[f"shed[{t}]"] for t in m.steps] == exactly([0.5, 1, 1])
    assert [kw.value for kw in load.values()] == [2, 4, 6]


def test_a_source_of_ones_own_can_be_forecast():
    m = (problem := setpoint.load(site(3, 5))).model
    m.breeze = pyo.Param(m.steps, initialize={0: 1, 1: 3, 2: 0.5}, mutable=True)
    m.wind = pyo.Var(m.steps, bounds=lambda m, t: (0, m.breeze[t]))
    problem.connect("wind", m.wind)
    with pytest.warns(setpoint.InputWarning, match="breeze"):
        result = setpoint.backtest(problem, 3, 3, uncertain=[m.breeze])
    assert result.schedule["import_kw"].tolist() == exactly([4, 2, 4.5])
    assert result.tables["Forecasts"]["breeze forecast"].tolist() == [1, 1, 1]


def test_ctrl_c_leaves_the_model_as_it_was():
    problem = setpoint.load(site(3, dated([1] * 24, [1, 2, 3])))
    result = setpoint.backtest(problem, 3, progress=lambda *_: signal.raise_signal(signal.SIGINT))
    assert (result.status, result.stopped_by) == ("no_solution", "interrupt")
    assert [kw.value for kw in problem.model.electric_load["house"].power_kw.values()] == [1, 2, 3]


def test_at_equal_cost_it_buys_late():
    """The forecast's 2 kWh are never needed, and the store holds enough until that is known."""
    case = site(2, dated([2] * 24, [2, 0]), battery=[STORE])
    assert setpoint.backtest(case, 2).objective == exactly(0)


def test_prices_are_forecast_if_asked():
    grid = {"buy": dated([0.1] * 24, [0.2, 0.9])}
    case = site(2, 1, grid=grid, battery=[STORE | {"soc_initial": 0}])
    assert setpoint.backtest(case, 2, 1).objective == exactly(0.4)
    assert setpoint.backtest(case, 2, 1, uncertain=["grid.buy"]).objective == exactly(1.1)


def test_warnings_of_a_missing_past_and_of_an_edited_series():
    with pytest.warns(setpoint.InputWarning, match="Less than a day of house.power_kw"):
        assert setpoint.backtest(site(2, [1, 2]), 2).objective == exactly(0.6)
    problem = setpoint.load(site(2, dated([1] * 24, [1, 2])))
    problem.model.electric_load["house"].power_kw[1] = 3
    with pytest.warns(setpoint.InputWarning, match="house.power_kw was edited"):
        assert setpoint.backtest(problem, 2).objective == exactly(0.8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"forecast": "profil"}, "profile"),
        ({"commit_hours": 3}, "more than window_hours"),
        ({"commit_hours": 0.5}, "whole number of steps"),
        ({"history_days": 0}, "history_days"),
        ({"solver": "de"}, "cannot make a backtest's plans"),
        ({"uncertain": ["grid.bye"]}, "grid.buy"),
        ({"forecast": lambda past, times: None}, "must be a DataFrame"),
        ({"forecast": lambda past, times: {"load": 1}}, "no column 'house.power_kw'"),
        ({"forecast": lambda past, times: past.tail(1)}, "1 values of house.power_kw, but 2"),
        ({"forecast": lambda past, times: past * np.nan}, "no number for house.power_kw at 01:00"),
    ],
)
def test_bad_input(keys, words):
    problem = setpoint.load(site(2, dated([1] * 24, [1, 2])))
    with pytest.raises(setpoint.InputError, match=words):
        setpoint.backtest(problem, 2, **keys)
    assert problem.model.electric_load["house"].power_kw[1].value == 2


def test_a_model_without_series_is_refused():
    with pytest.raises(setpoint.InputError, match="cannot be backtested"):
        setpoint.backtest("rastrigin")


def synthetic(seed, mean, changed_from):
    """Three days before the start and two after it, with other values from some hour on."""
    values = mean * np.random.default_rng(seed).uniform(0.3, 1.7, 120)
    values[72 + changed_from :] *= np.random.default_rng(99).uniform(0.2, 1.6, 48)[changed_from:]
    return pd.Series(values, pd.date_range("2024-01-07", periods=120, freq="h"))


def district(changed_from):
    load, heat, sun, air = (synthetic(k, v, changed_from) for k, v in enumerate((3, 6, 300, 6)))
    tariff = {"values": [0.1, 0.25, 0.2, 0.3], "step_minutes": 360, "repeat": True}
    trips = [{"leave": "07:00", "back": "18:00", "soc": 0.7, "kwh": 9}]
    building = {"capacity_kwh_per_k": 8, "loss_kw_per_k": 0.2, "initial_c": 20}
    return site(
        36,
        load,
        grid={"buy": tariff, "sell": 0.04, "peak_price": 0.3},
        weather={"irradiance": sun, "temperature": air},
        battery=[STORE | {"charge_efficiency": 0.9, "final_value": 0.15}],
        inverter=[{"name": "hybrid", "rated_kw": 4, "devices": ["roof", "store"]}],
        ev=[{"name": "car", "capacity_kwh": 30, "power_kw": 7, "soc_initial": 0.3, "trips": trips}],
        flexible=[{"name": "pool", "power_kw": 1, "energy_kwh": 3, "min_kw": 1, "daily": True}],
        cycle=[{"name": "washer", "power_kw": [2, 1], "latest": "10:00", "daily": True}],
        building=[building | {"name": "office", "min_c": 19, "max_c": 23}],
        heat_load=[{"name": "taps", "power_kw": heat}],
        heat_pump=[{"name": "pump", "rated_kw": 9, "cop": 3}],
        boiler=[
            {"name": "gas", "rated_kw": 25, "min_kw": 2, "efficiency": 0.9, "fuel_price": 0.07}
        ],
        hot_tank=[{"name": "tank", "litres": 500, "min_c": 40, "max_c": 60, "initial_c": 50}],
    ) | {"pv": [{"name": "roof", "rated_kw": 9}]}


def dispatch(changed_from):
    units = [
        {"name": "A", "p_min": 0, "p_max": 60, "cost_lin": 10, "cost_quad": 0.1, "ramp_up": 15},
        {"name": "B", "p_min": 0, "p_max": 300, "cost_lin": 40},
    ]
    wind = [{"name": "wind", "power_mw": synthetic(1, 20, changed_from)}]
    case = {"model": "dispatch", "start": "2024-01-10", "hours": 12, "units": units}
    return case | {"demand": synthetic(0, 80, changed_from), "renewable": wind}


@slow
@pytest.mark.parametrize(
    ("case", "commit", "forecast"),
    [(district, 1, "profile"), (district, 6, "yesterday"), (dispatch, 6, "profile")],
)
def test_changing_the_future_changes_no_earlier_decision(case, commit, forecast):
    one, other = (setpoint.backtest(case(hour), 12, commit, forecast) for hour in (48, 9))
    assert one.feasible and other.feasible
    pd.testing.assert_frame_equal(one.schedule[:9], other.schedule[:9], atol=1e-7, rtol=0)
    assert not np.allclose(one.schedule[9:], other.schedule[9:])
    assert setpoint.check(case(48), one).objective == pytest.approx(one.objective)
    assert one.objective >= one.report["perfect_foresight_cost"] * (1 - 1e-4)


@slow
def test_a_perfect_forecast_of_the_whole_horizon_gives_the_optimum():
    result = setpoint.backtest(district(48), 36, 12, "perfect")
    assert result.objective == pytest.approx(setpoint.solve(district(48)).objective, rel=3e-4)


@slow
def test_the_command(tmp_path):
    words = ["backtest", "solar-home", "--set", "hours=24", "--commit-hours", "1", "--json"]
    done = CliRunner().invoke(app, [*words, "--set", "battery.soc_final=0", "--out", str(tmp_path)])
    result = json.loads(done.stdout)
    assert (done.exit_code, result["status"], result["details"]["plans"]) == (0, "feasible", 24)
    assert (tmp_path / "schedule.png").exists()


@slow
def test_the_solar_home_has_haessigs_published_costs():
    assert setpoint.solve("solar-home").objective / 30 == pytest.approx(0.353734, abs=1e-6)
    free = setpoint.solve(setpoint.load("solar-home", battery__soc_final=None))
    assert free.report["baseline_cost"] / 30 == pytest.approx(0.563307, abs=1e-6)
