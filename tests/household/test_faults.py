"""Mistakes that schedulers are known for, each with an answer worked out from the physics."""

import pytest

import setpoint
from setpoint import InputError

SEARCH = {"population": 60, "iterations": 60, "compile": False}
BOTH = pytest.mark.parametrize(("solver", "options"), [("auto", {}), ("cso", SEARCH)])


def lamp(kw=1):
    return {"name": "lamp", "power_kw": kw, "always_on": True}


def job(**keys):
    return {"name": "job", "power_kw": 1, "minutes": 60, **keys}


@BOTH
def test_a_full_battery_burns_no_energy_at_a_negative_price(home, solver, options):
    battery = {"capacity_kwh": 10, "soc_initial": 1, "power_kw": 5}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    problem = home(lamp(1), price=[-0.1], battery=battery)
    assert setpoint.solve(problem, solver, **options).objective == pytest.approx(-0.1)


@BOTH
def test_surplus_pv_is_curtailed(home, solver, options):
    assert setpoint.solve(home(lamp(), price=[1], pv=[5]), solver, **options).objective == 0


@pytest.mark.parametrize(("date", "steps"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_clock_changes(home, tmp_path, date, steps):
    day = {"start": date, "hours": 24, "timezone": "Europe/Rome", "step_minutes": 15}
    appliances = lamp(), job(start="02:30"), job(name="tea", start="17:00")
    problem = home(*appliances, price=1, **day)
    result = setpoint.solve(problem)
    assert result.objective == pytest.approx(steps / 4 + 2)
    assert result.tables["runs"]["start"].iloc[2] == "17:00"
    result.schedule.to_csv(tmp_path / "schedule.csv")
    assert len(result.schedule) == steps
    assert setpoint.check(problem, tmp_path / "schedule.csv").feasible
    with pytest.raises(InputError, match=f"(?s)96.*{steps}|{steps}.*96"):
        home(*appliances, price=[1] * 96, **day)


def test_infeasibility_names_the_step_the_limit_and_the_shortfall(home):
    result = setpoint.solve(home(job(power_kw=12, start="01:00"), price=[1] * 3, grid_limit_kw=10))
    assert result.status == "infeasible"
    for words in ("01:00", "grid_limit", "2 kW"):
        assert words in result.message


@BOTH
def test_a_battery_below_its_band_keeps_its_charge_and_gives_nothing(home, solver, options):
    battery = {"capacity_kwh": 10, "soc_initial": 0.14, "soc_min": 0.15}
    problem = home(lamp(0.1), price=[1, 1], battery=battery, converters={"charger_kw": 0})
    result = setpoint.solve(problem, solver, **options)
    assert result.schedule["stored_kwh"].tolist() == pytest.approx([1.4, 1.4])
    assert result.schedule["source.lamp"].tolist() == ["grid", "grid"]
    assert setpoint.check(problem, result.schedule).feasible


@BOTH
def test_a_battery_above_its_band_keeps_its_charge(home, solver, options):
    battery = {"capacity_kwh": 10, "soc_initial": 0.95, "soc_max": 0.9}
    problem = home(job(start="01:00"), price=[-1, 1], pv=[2, 0], battery=battery)
    result = setpoint.solve(problem, solver, **options)
    assert result.schedule["stored_kwh"].iloc[0] == pytest.approx(9.5)
    assert result.objective == pytest.approx(0)
    assert setpoint.check(problem, result.schedule).feasible


def test_an_end_charge_out_of_reach(home):
    battery = {"capacity_kwh": 10, "power_kw": 1, "soc_initial": 0.2, "soc_final": 0.8}
    result = setpoint.solve(home(lamp(), price=[1, 1], battery=battery))
    assert result.status == "infeasible"
    assert "6 kWh is needed" in result.message
    assert "2 kWh is possible" in result.message


@BOTH
def test_an_end_charge_just_in_reach(home, solver, options):
    battery = {"capacity_kwh": 10, "power_kw": 1, "soc_initial": 0.2, "soc_final": 0.5}
    result = setpoint.solve(home(lamp(), price=[1, 2, 3], battery=battery), solver, **options)
    assert result.objective == pytest.approx(12)


@BOTH
@pytest.mark.parametrize(("begins", "cheap"), [("00:00", 3), ("21:00", 1), ("12:00", 11)])
def test_an_overnight_window(home, solver, options, begins, cheap):
    price = [0.5 if t in (cheap, cheap + 1) else 1 for t in range(24)]
    noon = (12 - int(begins[:2])) % 24
    price[noon] = price[noon + 1] = 0
    problem = home(job(minutes=120, earliest="22:00", latest="06:00"), price=price, start=begins)
    assert setpoint.solve(problem, solver, **options).objective == pytest.approx(1)


def test_a_shift_is_measured_across_midnight_in_an_overnight_window(home):
    problem = home(job(earliest="22:00", latest="06:00", preferred="23:00"), price=1, start="12:00")
    shifts = problem.jobs[0].shift_minutes
    assert (shifts[10], shifts[13]) == (-60, 120)


def test_a_window_outside_the_horizon_is_reported(home):
    with pytest.raises(InputError, match=r"job.*22:00 to 06:00"):
        home(job(earliest="22:00", latest="06:00"), price=[1] * 4, start="10:00")


@pytest.mark.parametrize("solver", ["auto", "cso"])
def test_a_time_limit_with_no_point(small, solver):
    result = setpoint.solve(small(), solver, time_limit=0)
    assert (result.status, result.objective, result.schedule) == ("no_solution", None, None)


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), True, ""])
@pytest.mark.parametrize("series", ["price", "pv"])
def test_bad_numbers(home, series, bad):
    with pytest.raises(InputError, match=f"{series}.*2"):
        home(lamp(), **{"price": [1, 1, 1], series: [1, bad, 1]})


@BOTH
def test_a_duration_off_the_grid_keeps_its_energy(home, solver, options):
    problem = home(job(power_kw=3, minutes=50), price=[1] * 6, step_minutes=15)
    result = setpoint.solve(problem, solver, **options)
    assert (result.schedule["source.job"] == "grid").sum() == 4
    assert result.objective == pytest.approx(2.5)


@BOTH
def test_a_duration_on_the_grid_is_held_exactly(home, solver, options):
    problem = home(job(minutes=30), price=[-1] * 6, step_minutes=10)
    assert (setpoint.solve(problem, solver, **options).schedule["source.job"] != "off").sum() == 3


@pytest.mark.parametrize("step_minutes", [60, 30, 15])
def test_hours_are_not_confused_with_steps(home, step_minutes):
    problem = home(
        job(power_kw=2, earliest="01:00", latest="01:00", preferred="02:00"),
        price={"values": [0.1, 1, 1], "step_minutes": 60},
        battery={"capacity_kwh": 5, "soc_initial": 0, "charge_efficiency": 0.8, "wear_cost": 0.05},
        step_minutes=step_minutes,
    )
    report = setpoint.solve(problem).report
    expected = {"energy_cost": 0.25, "wear_cost": 0.1, "grid_kwh": 2.5, "inconvenience": 6**0.5}
    assert report == pytest.approx(expected)


@pytest.mark.parametrize(
    ("appliances", "message"),
    [
        ([job(), job(name="Job")], "two appliances"),
        ([job(after="jbo")], "no appliance has that name.*job"),
        ([job(after="b"), job(name="b", after="job")], "circular"),
        ([job(start="02:00"), job(name="b", after="job", latest="02:00")], "b must start by 02:00"),
        ([job(start="02:00", latest="03:00")], "either start"),
        ([job(always_on=True)], "takes no minutes"),
        ([{"name": "job", "power_kw": 1}], "give minutes"),
        ([{"name": "job", "minutes": 5, "run": [{"power_kw": 1}, {}]}], "run 2, power_kw"),
        ([job(power_kw=[1, 2], minutes=[5, 5, 5])], "3 phases"),
        ([job(power_kw=-1)], r"appliance\.job\.power_kw"),
        ([job(minutes=600)], "takes 10 steps"),
        ([job(start="05:00", minutes=120)], "cannot start at 05:00"),
        ([job(start="09:00")], "cannot start at 09:00"),
        ([job(earliest=31)], "HH:MM"),
        ([job(minuets=5)], "unknown key"),
    ],
)
def test_bad_appliances_are_refused_in_the_users_words(home, appliances, message):
    with pytest.raises(InputError, match=message):
        home(*appliances, price=[1] * 6)


@BOTH
@pytest.mark.parametrize(
    ("keys", "cost"), [({}, 0.75), ({"running_minutes": 90}, 0.375), ({"done": True}, 0)]
)
def test_a_plan_made_at_night_keeps_this_nights_run(home, solver, options, keys, cost):
    dishes = job(minutes=180, earliest="22:00", latest="04:00", **keys)
    problem = home(dishes, lamp(0), price=[0.25] * 6 + [0.3] * 15 + [0.2] * 3, start="01:00")
    result = setpoint.solve(problem, solver, **options)
    assert result.objective == pytest.approx(cost)
    assert setpoint.check(problem, result.schedule).feasible


def test_a_plan_may_have_nothing_left_to_run(home):
    assert setpoint.solve(home(job(done=True), price=[1, 1])).objective == 0


def test_an_appliance_waits_for_a_run_under_way(home):
    appliances = job(minutes=180, running_minutes=60), job(name="dryer", after="job")
    result = setpoint.solve(home(*appliances, price=[1, 2, 3, 4], start="12:00"))
    assert result.schedule["source.dryer"].tolist() == ["off", "off", "grid", "off"]


def test_a_window_that_the_clocks_skip_keeps_its_run(home):
    days = {"start": "2025-03-29", "hours": 72, "timezone": "Europe/Berlin"}
    problem = home(job(earliest="02:00", latest="02:45"), price=1, **days)
    assert [problem.horizon.clock[run.starts[0]] for run in problem.jobs] == [120, 180, 120]


@BOTH
def test_leakage_may_take_a_battery_below_its_floor(home, solver, options):
    battery = {"capacity_kwh": 10, "soc_initial": 0.2, "soc_min": 0.2}
    battery |= {"self_discharge_per_hour": 1e-4}
    problem = home(lamp(0.1), price=[0.3] * 4, battery=battery, converters={"charger_kw": 0})
    result = setpoint.solve(problem, solver, **options)
    assert result.objective == pytest.approx(0.12)
    assert setpoint.check(problem, result.schedule).feasible


@BOTH
def test_best_effort_and_a_final_value(home, solver, options):
    battery = {"capacity_kwh": 10, "power_kw": 1, "soc_initial": 0.2, "soc_final": 0.8}
    battery |= {"shortfall_cost": 5, "final_value": 0.5}
    problem = home(lamp(0), price=[1, 1], battery=battery)
    result = setpoint.solve(problem, solver, **options)
    assert result.objective == pytest.approx(2 + 5 * 4 - 0.5 * 4, abs=0.01)
    assert result.report["shortfall_kwh"] == pytest.approx(4, abs=0.01)
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(result.objective)


def test_a_run_that_no_longer_fits_today_is_left_out(home):
    with pytest.warns(setpoint.InputWarning, match="job: too little is left"):
        problem = home(job(run=[{}, {"power_kw": 2}]), price=1, start="23:00")
    assert [run.starts for run in problem.jobs] == [[0]]


def test_tomorrows_run_that_would_outlast_the_day_is_left_to_the_next_plan(home):
    with pytest.warns(setpoint.InputWarning, match="17:00 on day 2"):
        problem = home(job(start="17:00", minutes=120), lamp(), price=1, start="18:00")
    assert [run.name for run in problem.jobs] == ["lamp"]
