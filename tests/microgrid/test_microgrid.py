"""The microgrid model against the paper, a grid search, and values worked by hand."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.solvers import all_solvers
from setpoint.solvers.search import SearchOptions

HEURISTICS = [n for n, solver in all_solvers().items() if issubclass(solver.options, SearchOptions)]
OPTIMUM = {"microgrid": 52.2828, "microgrid-90": 53.6610}
LOAD = [2.44, 2.42, 3, 3.4, 2.72, 3, 3.4, 4.2, 11.2, 9.1, 6.96, 7.58]
LOAD += [11.82, 10.88, 8.18, 8.78, 10, 15.15, 20, 17.28, 9.1, 5.76, 3.94, 2.72]
# The generator's settings in Table 3 of Fung, Ho and Nayar (1993).
FULL_START = [0] * 8 + [11.976, 9.403, 11.061, 11.755, 10.684, 10.201, 11.402, 11.169]
FULL_START += [11.493, 14, 14, 14, 11.809, 9.206, 11.993, 16.3]
LOWER_START = [0] * 7 + [11.921, 11.847, 11.32, 11.115, 10.798, 11.841, 10.848, 11.334, 11.147]
LOWER_START += [10.664, 14, 14, 14, 12.13, 11.183, 9.721, 10.758]


def small(load, generator=(), battery=(), **keys):
    """A kWh costs 1, a running hour 2, and the battery is lossless, empty and 10 kWh."""
    curve = [{"p_min": 0, "p_max": 10, "b": 1}]
    generator = {"fuel_price": 1, "maintenance": 2, "fuel_curve": curve, **dict(generator)}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    empty = {"capacity_kwh": 10, "soc_min": 0, "soc_initial": 0, "soc_final": None}
    battery = {**lossless, **empty, **dict(battery)}
    return setpoint.load("microgrid", load=load, generator=generator, battery=battery, **keys)


def table(power, load, initial_kwh, efficiency=0.86):
    net = np.subtract(power, load)
    charge, discharge = net.clip(min=0), (-net).clip(min=0)
    stored = initial_kwh + np.cumsum(efficiency * charge - discharge / efficiency)
    columns = {"charge_kw": charge, "discharge_kw": discharge, "stored_kwh": stored}
    return pd.DataFrame({"generator_kw": power, **columns})


@pytest.fixture(params=["auto", "sa"])
def solve(request):
    """An exact solver, then a heuristic on the encoding: both must give the answer."""
    quick = {"evaluations": 20_000, "compile": False} if request.param == "sa" else {}
    return lambda problem: setpoint.solve(problem, request.param, **quick)


@pytest.mark.parametrize("case", OPTIMUM)
@pytest.mark.slow
def test_the_optimum_is_proven_and_its_schedule_reads_back(case):
    result = setpoint.solve(case)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMUM[case], rel=1e-4)
    assert result.bound <= OPTIMUM[case] + 1e-4
    assert sum(result.terms.values()) == pytest.approx(result.objective)
    schedule = result.schedule
    assert result.terms["fuel"] == pytest.approx(0.68 * schedule["fuel_litres"].sum())
    assert set(schedule["mode"]) == {1, 2, 3}
    simulated = table(schedule["generator_kw"].to_numpy(), LOAD, 52 if case[-1] == "d" else 46.8)
    assert setpoint.check(case, simulated).objective == pytest.approx(result.objective)
    assert setpoint.check(case, simulated).max_violation < 1e-5
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize(
    "case, power, initial, cost, hours",
    [
        ("microgrid", FULL_START, 52, 54.41, ["07:00", "08:00", "09:00", "19:00", "20:00"]),
        ("microgrid-90", LOWER_START, 46.8, 56.75, ["06:00"]),
    ],
)
def test_the_papers_schedules_break_its_own_floor(case, power, initial, cost, hours, cli, tmp_path):
    path = tmp_path / "paper.csv"
    table(power, LOAD, initial).to_csv(path, index=False)
    verdict = setpoint.check(case, path)
    assert verdict.objective == pytest.approx(cost, abs=0.005)
    assert [v.when for v in verdict.violations if "floor" in v.name] == hours
    status, output, _ = cli("check", case, path)
    assert status == 1 and all(hour in output for hour in hours)


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_grid_beats_the_proven_optimum(seed):
    load = np.random.default_rng(seed).uniform(1, 14, 3)
    power = np.array(list(itertools.product([0, *np.linspace(1.4, 16.3, 60)], repeat=3)))
    net = power - load
    stored = 7 + np.cumsum(np.where(net > 0, 0.86 * net, net / 0.86), axis=1)
    allowed = (stored >= 2).all(axis=1) & (stored <= 10).all(axis=1) & (stored[:, -1] >= 5)
    low, high = ([-0.0113, 0.3527, 1.1531], [0.0188, -0.1816, 3.5551])
    litres = np.where(power <= 8.4, np.polyval(low, power), np.polyval(high, power))
    best = ((0.68 * litres + 0.6) * (power > 0)).sum(axis=1)[allowed].min()

    battery = {"capacity_kwh": 10, "soc_initial": 0.7, "soc_min": 0.2, "soc_final": 0.5}
    result = setpoint.solve(setpoint.load("microgrid", load=load.tolist(), battery=battery))
    assert result.bound <= best
    assert best - 0.1 < result.objective < best + 1e-3


def test_the_cheaper_side_of_the_jump_applies(solve):
    problem = setpoint.load("microgrid", load=[8.4], battery__capacity_kwh=0)
    result = solve(problem)
    assert result.report["fuel_litres"] == pytest.approx(3.3185, abs=1e-4)
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(result.objective)


def test_an_output_between_two_pieces_is_not_used(solve):
    curve = [{"p_min": 1, "p_max": 3, "b": 1}, {"p_min": 7, "p_max": 9, "b": 1}]
    assert solve(small([5], {"fuel_curve": curve})).objective == pytest.approx(7 + 2)


def test_surplus_is_not_burnt_in_a_full_battery():
    generator = {"fuel_curve": [{"p_min": 2, "p_max": 10, "b": 1}]}
    battery = {"soc_initial": 1, "soc_final": 1, "charge_efficiency": 0.5}
    problem = small([1], generator, battery)
    assert setpoint.solve(problem).status == "infeasible"
    burning = {"generator_kw": [2], "charge_kw": [2], "discharge_kw": [1], "stored_kwh": [10]}
    [violation] = setpoint.check(problem, pd.DataFrame(burning)).violations
    assert violation.name == "battery.discharge_only[0]"


def test_pv_is_stored_then_curtailed(solve):
    problem = small([1, 4], battery={"power_kw": 3}, pv=[9, 0])
    result = solve(problem)
    assert result.objective == pytest.approx(1 + 2, abs=1e-3)
    assert result.schedule["pv_kw"].tolist() == pytest.approx([4, 0], abs=1e-3)
    assert setpoint.check(problem, result.schedule.drop(columns=["pv_kw", "mode"])).feasible


@pytest.mark.parametrize("start_cost, cost", [(1, 4 + 4 + 2), (5, 4 + 6 + 5)])
def test_a_dear_start_keeps_the_generator_idling(solve, start_cost, cost):
    problem = small([2, 0, 2], {"start_cost": start_cost}, {"capacity_kwh": 0})
    result = solve(problem)
    assert result.objective == pytest.approx(cost)
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(cost)


@pytest.mark.parametrize("step, hours_on", [(0, 4), (2, 4), (7, 1)])
def test_minimum_up_time_at_the_edges(solve, step, hours_on):
    load = [5.0 * (t == step) for t in range(8)]
    result = solve(small(load, {"min_up_minutes": 240}, {"capacity_kwh": 0}))
    assert result.report["running_hours"] == hours_on


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_hours_are_not_steps(solve, minutes):
    battery = {"soc_initial": 0.5, "charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    problem = small({"values": [10, 4], "step_minutes": 60}, (), battery, step_minutes=minutes)
    result = solve(problem)
    assert result.objective == pytest.approx(10 + 2, abs=0.02)
    assert result.schedule["load_kw"].sum() * minutes / 60 == pytest.approx(14)


def test_a_charge_below_the_floor_is_kept_and_not_used(solve):
    problem = small([1, 1], {"maintenance": 0}, {"soc_initial": 0.14, "soc_min": 0.15})
    result = solve(problem)
    assert result.objective == pytest.approx(2, abs=1e-3)
    assert result.schedule["stored_kwh"].tolist() == pytest.approx([1.4, 1.4], abs=1e-3)
    assert setpoint.check(problem, result.schedule).feasible


def test_a_shortfall_names_its_step_and_size():
    result = setpoint.solve(small([5, 12], battery={"capacity_kwh": 0}))
    assert result.status == "infeasible"
    assert all(words in result.message for words in ("01:00", " 2 kW", "10 kW"))


def test_an_end_charge_out_of_reach_is_explained():
    battery = {"power_kw": 1, "soc_initial": 0.2, "soc_final": 0.8}
    message = setpoint.solve(small([0, 0], battery=battery)).message
    assert "6 kWh is needed" in message and "2 kWh is possible" in message


@pytest.mark.parametrize("solver", ["auto", "sa"])
def test_no_time_gives_no_solution(solver):
    result = setpoint.solve("microgrid", solver, time_limit=1e-9)
    assert (result.status, result.objective, result.schedule) == ("no_solution", None, None)


@pytest.mark.parametrize("day, steps", [("2025-03-30", 92), ("2025-10-26", 100)])
def test_clock_changes(day, steps):
    keys = {"start": day, "hours": 24, "timezone": "Europe/Rome", "step_minutes": 15}
    assert len(small(3, **keys).model.steps) == steps
    with pytest.raises(setpoint.InputError, match=f"(?s)96.*{steps}|{steps}.*96"):
        small([3] * 96, **keys)


@pytest.mark.parametrize(
    "keys, words",
    [
        *(({"load": [1, bad]}, "load.*step 2") for bad in (np.nan, np.inf, True, "", -1)),
        ({"battery__soc_max": 0.4}, "soc_min 0.5 is above soc_max 0.4"),
        ({"battery__soc_initial": 90}, "soc_initial"),
        ({"generator__fuel_curve": [{"p_min": 9, "p_max": 3, "b": 1}]}, "p_min 9 is above"),
        ({"generator__fuel_curve": [{"p_min": 1, "p_max": 3, "b": -1}]}, "cannot be negative"),
        ({"generator__fuel_curve": [{"p_min": 1, "p_max": 3, "b": 1}] * 2}, "without overlap"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(setpoint.InputError, match=words):
        setpoint.load("microgrid", **keys)


def test_edits_reach_the_next_solve(solve):
    problem = small([2, 4], battery={"soc_initial": 1})
    m = problem.model
    assert solve(problem).objective == pytest.approx(0)
    m.battery.soc_min = 0.8
    assert solve(problem).objective == pytest.approx(4 + 2, abs=0.01)
    m.cap = pyo.Constraint(m.steps, rule=lambda m, t: m.power[t] <= 2.5)
    assert solve(problem).objective == pytest.approx(4 + 4, abs=0.01)
    m.battery.floor.deactivate()
    m.power[1].fix(1)
    assert solve(problem).objective == pytest.approx(1 + 2)


def test_the_saving_against_load_following():
    report = setpoint.solve(small([2, 2, 2, 2], battery={"soc_initial": 0.2})).report
    assert report["baseline_cost"] == pytest.approx(3 * (2 + 2))
    assert report["saving"] == pytest.approx(2 * 2)


def test_load_following_stays_on_if_it_may_not_restart():
    problem = small([2, 0, 2], {"max_starts": 1})
    assert setpoint.solve(problem).report["baseline_cost"] == pytest.approx(4 + 3 * 2)
    problem.model.generator.on[2].fix(0)
    problem.model.early = pyo.Constraint(expr=problem.model.battery.stored[0] >= 5)
    assert "saving" not in setpoint.solve(problem).report


def test_any_genes_give_a_feasible_schedule_that_encodes_back():
    pv = (9 * np.sin(np.linspace(-1.5, 4.6, 24)).clip(min=0)).tolist()
    program = setpoint.load("microgrid", pv=pv, battery__power_kw=8).freeze()
    fitness = program.fitness()
    for genes in np.random.default_rng(0).uniform(-1, 1, (20, 24)):
        x = fitness.decode(genes)
        assert program.measure(x)[1] < 1e-9
        assert fitness.decode(fitness.encode(x)) == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("solver", HEURISTICS)
@pytest.mark.slow
def test_every_heuristic_runs_and_sees_an_edit(solver):
    problem = setpoint.load("microgrid")
    result = setpoint.solve(problem, solver, evaluations=6000)
    assert (result.status, result.bound) == ("feasible", None)
    assert OPTIMUM["microgrid"] - 1e-4 < result.objective < 1.07 * OPTIMUM["microgrid"]
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(result.objective)
    problem.model.battery.soc_min = 0.7
    edited = setpoint.solve(problem, solver, evaluations=3000)
    assert edited.schedule["stored_kwh"].min() >= 0.7 * 52 - 1e-6
