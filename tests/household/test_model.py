"""The household's algebra against brute force, the paper's tables and values worked by hand."""

import itertools
import math

import numpy as np
import pytest

import setpoint

BATTERY = {"capacity_kwh": 10, "soc_initial": 0.5}


def lamp(kw=1, name="lamp"):
    return {"name": name, "power_kw": kw, "always_on": True}


def job(name="job", kw=1, minutes=60, **keys):
    return {"name": name, "power_kw": kw, "minutes": minutes, **keys}


def brute_force(price, pv, profiles, preferred, weights, shared, exponent):
    """The paper's rules, tried on every start and every switch. Prices are positive, so that
    charging all the PV that fits is never worse than charging less."""
    best = math.inf
    for starts in itertools.product(*(range(len(price) - len(p) + 1) for p in profiles)):
        if starts[1] < starts[0] + len(profiles[0]):
            continue
        states = {2.0: 0.0}
        for t in range(len(price)):
            loads = [p[t - s] for p, s in zip(profiles, starts, strict=True) if 0 <= t - s < len(p)]
            following = {}
            for sources in itertools.product(range(3), repeat=len(loads)):
                sun, battery, grid = np.bincount(sources, loads, 3) if loads else (0, 0, 0)
                spare = 0.9 * pv[t] - sun / 0.95
                if spare < 0 or (shared and len(set(sources)) > 1):
                    continue
                for (stored, paid), charger in itertools.product(states.items(), (0, 1.5)):
                    if battery:
                        level = math.nan if charger else stored - battery / 0.9
                    else:
                        level = (
                            stored + 0.8 * 0.85 * charger
                            if charger
                            else min(stored + 0.8 * spare, 4)
                        )
                    if 1 <= level <= 4 and grid + charger <= 3.5:
                        cost = price[t] * (grid + charger) + 0.05 * battery / 0.9
                        total = paid + weights[0] * cost + weights[1] * (grid + charger)
                        following[level] = min(total, following.get(level, math.inf))
            states = following
        shift = sum(abs(6 * (s - p)) ** exponent for s, p in zip(starts, preferred, strict=True))
        best = min(best, min(states.values(), default=math.inf) + weights[2] * math.sqrt(shift))
    return best


@pytest.mark.parametrize(
    ("seed", "weights", "wiring", "inconvenience"),
    [
        (0, (1, 0, 0), "per_appliance", "absolute"),
        (1, (0, 1, 0), "per_appliance", "absolute"),
        (2, (1, 0, 0), "shared", "absolute"),
        (3, (1, 1, 0.3), "per_appliance", "absolute"),
        (4, (1, 0.5, 0.1), "shared", "squared"),
        (5, (1, 0, 0.05), "per_appliance", "squared"),
    ],
)
def test_optimum_equals_brute_force(home, seed, weights, wiring, inconvenience):
    rng = np.random.default_rng(seed)
    price, pv = rng.uniform(0.1, 2, 5).round(2), rng.uniform(-1, 3, 5).clip(0).round(2)
    a, b, c, d = rng.uniform(0.5, 2.5, 4).round(2).tolist()
    problem = home(
        {"name": "washer", "power_kw": [a, b], "preferred": "02:00"},
        job("dryer", c, after="washer", preferred="04:00"),
        job("pump", d, 180, preferred="00:00"),
        price=price.tolist(),
        pv=pv.tolist(),
        grid_limit_kw=3.5,
        wiring=wiring,
        inconvenience=inconvenience,
        weights=dict(zip(("cost", "grid", "inconvenience"), weights, strict=True)),
        battery={"capacity_kwh": 4, "soc_initial": 0.5, "soc_min": 0.25}
        | {"charge_efficiency": 0.8, "wear_cost": 0.05},
        converters={"pv_controller_efficiency": 0.9, "pv_inverter_efficiency": 0.95}
        | {"battery_inverter_efficiency": 0.9, "charger_efficiency": 0.85}
        | {"charger_kw": 1.5, "charger": "fixed"},
    )
    exponent = 2 if inconvenience == "squared" else 1
    profiles = [[a, b], [c], [d] * 3]
    expected = brute_force(price, pv, profiles, (2, 4, 0), weights, wiring == "shared", exponent)
    result = setpoint.solve(problem, gap=1e-6)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, abs=1e-5)
    assert list(result.terms) == ["cost", "grid", "inconvenience"]
    assert sum(result.terms.values()) == pytest.approx(result.objective)
    verdict = setpoint.check(problem, result.schedule)
    assert verdict.feasible
    assert verdict.objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("case", ["household", "household-grid", "household-cost"])
def test_bundled_cases_hold_the_papers_tables(case):
    problem = setpoint.load(case)
    m = problem.model
    table_1 = {  # power, duration, baseline start and range of starts, in slots from 1
        "water_heater#1": (3, 12, 31, 19, 31),
        "water_heater#2": (3, 12, 104, 91, 121),
        "stove#1": (2.5, 3, 32, 25, 55),
        "stove#2": (2.5, 5, 113, 97, 127),
        "washing_machine": (0.5, 6, 109, 43, 133),
        "dryer": (2, 3, 116, 49, 139),
        "refrigerator": (0.1, 144, 1, 1, 1),
        "television": (0.2, 18, 104, 104, 104),
        "dishwasher": (1.8, 15, 116, 1, 130),
        "bread_maker": (1.5, 15, 118, 1, 130),
    }
    assert list(m.appliances) == list(dict.fromkeys(name.split("#")[0] for name in table_1))
    for run in problem.jobs:
        baseline = min(run.starts, key=lambda s: abs(run.shift_minutes.get(s, 0)))
        slots = baseline + 1, run.starts[0] + 1, run.starts[-1] + 1
        assert (m.power_kw[run.appliance].value, run.duration, *slots) == table_1[run.name]
    table_3 = [0.15, 0.85, 1.65, 2.35, 2.9, 3, 2.95, 2.55, 2, 1.45, 0.75, 0.1]
    pv = [kw.value for kw in m.pv_kw.values()]
    assert pv == pytest.approx([0] * 39 + np.repeat(table_3, 6).tolist() + [0] * 33)
    peak = [t // 6 for t in range(0, 144, 6) if m.price[t].value > 2]
    assert peak == [8, 9, 10, 19, 20]


def test_an_appliance_is_not_split_between_sources(home):
    assert setpoint.solve(home(lamp(2), price=[1], pv=[1.9])).objective == pytest.approx(2)


@pytest.mark.parametrize(("wiring", "cost"), [("per_appliance", 1), ("shared", 3)])
def test_wirings(home, wiring, cost):
    problem = home(lamp(2), lamp(1, "fan"), price=[1], pv=[2.5], wiring=wiring)
    assert setpoint.solve(problem).objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"pv": [9], "converters": {"pv_inverter_kw": 2.5}}, 1),
        ({"battery": BATTERY, "converters": {"battery_inverter_kw": 1.5}}, 2),
        ({"battery": BATTERY | {"power_kw": 2.5}}, 1),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "cso"])
def test_converter_limits(home, keys, cost, solver):
    problem = home(lamp(2), lamp(1, "fan"), price=[1], **keys)
    options = {"population": 40, "iterations": 10, "compile": False} if solver == "cso" else {}
    assert setpoint.solve(problem, solver, **options).objective == pytest.approx(cost)


def test_pv_and_grid_do_not_charge_together(home):
    problem = home(
        job(kw=2, start="01:00"),
        price=[0.1, 1],
        pv=[1, 0],
        battery=BATTERY | {"soc_initial": 0},
    )
    result = setpoint.solve(problem)
    assert result.objective == pytest.approx(0.2)  # both at once would cost 0.1
    assert result.schedule["pv_charge_kw"].iloc[0] == pytest.approx(0)


@pytest.mark.parametrize(("charger", "cost"), [("variable", 0.1), ("fixed", 0.3)])
def test_a_fixed_charger_takes_all_or_nothing(home, charger, cost):
    problem = home(
        job(start="01:00"),
        price=[0.1, 1],
        battery=BATTERY | {"soc_initial": 0},
        converters={"charger": charger, "charger_kw": 3},
    )
    assert setpoint.solve(problem).objective == pytest.approx(cost)


@pytest.mark.parametrize(("reading", "root"), [("absolute", 24**0.5), ("squared", 216**0.5)])
def test_both_readings_of_inconvenience(home, reading, root):
    problem = home(
        job("a", start="00:00", preferred="02:00"),
        job("b", start="01:00", preferred="00:00", importance=2),
        price=[0, 0, 0],
        inconvenience=reading,
        weights={"inconvenience": 0.5},
    )
    result = setpoint.solve(problem)
    assert result.report["inconvenience"] == pytest.approx(root)
    assert result.terms["inconvenience"] == pytest.approx(root / 2)


def test_runs_of_one_appliance_do_not_overlap(home):
    problem = home(job(run=[{}, {"power_kw": 2}]), price=[3, 1, 2])
    result = setpoint.solve(problem)
    assert result.objective == pytest.approx(1 * 1 + 2 * 2)
    assert result.tables["runs"]["start"].tolist() == ["01:00", "02:00"]


def test_each_day_has_its_run_but_for_a_last_part_without_room(home):
    result = setpoint.solve(home(job(earliest="10:00", latest="12:00"), price=1, hours=54))
    assert result.objective == pytest.approx(2)
    assert [start[:5] for start in result.tables["runs"]["start"]] == ["day 1", "day 2"]


def test_without_inconvenience_the_model_is_linear_until_its_weight_is_edited(small):
    problem = small()
    assert setpoint.solve(problem).details["route"] == "highs"
    problem.model.weight["inconvenience"] = 100
    assert setpoint.solve(problem).tables["runs"].set_index("run").start["washer"] == "03:00"
