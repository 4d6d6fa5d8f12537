"""The options of the dispatch model, on synthetic systems: by hand, and by brute force."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.data.case_file import read_case
from setpoint.data.workbook import write_workbook
from setpoint.models import dispatch


def unit(name, cost_lin, **more):
    return {"name": name, "p_min": 0, "p_max": 100, "cost_lin": cost_lin, **more}


def case(*units, **keys):
    return setpoint.load("eld3", units=list(units) or None, **keys)


def out(start=None, end=None):
    return [{"name": "B", "start": start, "end": end}]


def fuel(name, p_from, p_to, cost_lin, **more):
    return {"name": name, "p_from": p_from, "p_to": p_to, "cost_lin": cost_lin, **more}


def store(**more):
    return [{"name": "S", "capacity_mwh": 40, "power_mw": 30, "soc_initial": 0, **more}]


A = unit("A", 30)  # always there, and dear
B = unit("B", 10, p_min=20, p_max=60, cost_const=100)  # 700 an hour at 60 MW
UC = {"commitment": True}
STARTS = {"hot_start_cost": 5, "cold_start_cost": 50, "min_down": 1, "cold_start_hours": 1}
CLEAN, DIRTY = unit("A", 30, emis_lin=1), unit("B", 10, emis_lin=3)
WIND = [{"name": "wind", "power_mw": [50, 10]}]

WORKED = {
    "stop below p_min": ([A, B], UC | {"demand": [60, 10]}, 700 + 300),
    "min down": ([A, B | {"min_down": 2}], UC | {"demand": [60, 10, 60]}, 700 + 300 + 1800),
    "min up": (
        [A, B | {"min_up": 2, "initial_hours": -9}],
        UC | {"demand": [60, 10, 60]},
        1800 + 300 + 700,
    ),
    "held off": (
        [A, B | {"min_down": 3, "initial_hours": -2}],
        UC | {"demand": [60, 60]},
        1800 + 700,
    ),
    "held on": (
        [A, B | {"cost_const": 1000, "min_up": 3, "initial_hours": 2}],
        UC | {"demand": [20, 20]},
        1200 + 600,
    ),
    "last hot start": ([A, B | STARTS], UC | {"demand": [0, 0, 60]}, 705),
    "first cold start": ([A, B | STARTS], UC | {"demand": [0, 0, 0, 60]}, 750),
    "hot from before": ([A, B | STARTS | {"initial_hours": -1}], UC | {"demand": [0, 60]}, 705),
    "cold from before": ([A, B | STARTS | {"initial_hours": -2}], UC | {"demand": [0, 60]}, 750),
    "hot, in half hours": (
        [A, B | STARTS],
        UC | {"demand": [0] * 4 + [60], "step_minutes": 30},
        355,
    ),
    "cold, in half hours": (
        [A, B | STARTS],
        UC | {"demand": [0] * 5 + [60], "step_minutes": 30},
        400,
    ),
    "reserve keeps a unit on": (
        [A, B | {"cost_const": 1000}],
        UC | {"demand": 20, "reserve": 90},
        1200,
    ),
    "slow start": (
        [A, B | {"ramp_up": 5, "initial_hours": -1}],
        UC | {"demand": [60, 60]},
        200 + 10 * (20 + 25) + 30 * (40 + 35),
    ),
    "fast start": (
        [A, B | {"ramp_up": 25}],
        UC | {"demand": [60, 60], "initial": [{"name": "B", "p_initial": 0}]},
        200 + 10 * (25 + 50) + 30 * (35 + 10),
    ),
    "slow stop": (
        [A, B | {"ramp_down": 5}],
        UC | {"demand": [60, 60, 0]},
        200 + 10 * (25 + 20) + 30 * (35 + 40),
    ),
    "stop under a zone": (
        [A, B],
        UC | {"demand": [0, 45], "zones": [{"name": "B", "low": 30, "high": 50}]},
        400 + 450,
    ),
    "no ripple when stopped": (
        [A, B | {"valve_amp": 50, "valve_freq": math.pi / 40}],
        UC | {"demand": [60, 10]},
        700 + 300,
    ),
    "outage": ([A, B], {"demand": [70] * 3, "outage": out("01:00", "02:00")}, 4100),
    "outage, with ramps": (
        [A, B | {"ramp_up": 30, "ramp_down": 5}],
        {"demand": [60] * 4, "outage": out("02:00", "03:00")},
        300 + 10 * (25 + 20 + 30) + 30 * (35 + 40 + 60 + 30),
    ),
    "outage from the first step": (
        [A, B | {"ramp_down": 5, "min_up": 9, "initial_hours": 1}],
        UC
        | {
            "demand": [60] * 2,
            "outage": out(end="01:00"),
            "initial": [{"name": "B", "p_initial": 60}],
        },
        1800 + 700,
    ),
    "outage, then min down": (
        [A, B | {"min_down": 2, "hot_start_cost": 7}],
        UC | {"demand": [60] * 3, "outage": out("00:00", "01:00")},
        3600 + 707,
    ),
    "outage holds no reserve": (
        [A, B, unit("C", 1, cost_const=500)],
        UC | {"demand": 10, "reserve": 100, "outage": out()},
        510,
    ),
    "low emission price": ([CLEAN, DIRTY], {"demand": 50, "emission_price": 9}, 50 * 37),
    "high emission price": ([CLEAN, DIRTY], {"demand": 50, "emission_price": 11}, 50 * 41),
    "emission cap": ([CLEAN, DIRTY], {"demand": [50, 50], "emission_cap": 140}, 200 + 2400),
    "least emission": ([CLEAN, DIRTY], {"demand": 120, "objective": "emission"}, 100 + 60),
    "no emission when stopped": (
        [CLEAN, DIRTY | {"emis_const": 9, "emis_exp_amp": 4, "emis_exp_rate": 0.01}],
        UC | {"demand": 50, "objective": "emission", "step_minutes": 30},
        25,
    ),
    "fuels alone": (
        [],
        {"demand": [30, 80], "fuels": [fuel("B", 10, 50, 10), fuel("B", 50, 90, 20)]},
        300 + 1600,
    ),
    "the cheaper fuel at an edge": (
        [A, unit("B", 0)],
        {"demand": 80, "fuels": [fuel("B", 10, 50, 10), fuel("B", 50, 90, 29)]},
        500 + 900,
    ),
    "fuels that overlap": (
        [],
        {"demand": [20, 80], "fuels": [fuel("B", 0, 90, 10), fuel("B", 0, 90, 5, cost_const=200)]},
        200 + 600,
    ),
    "no fuel when stopped": (
        [A, B],
        UC | {"demand": [60, 10], "fuels": [fuel("B", 20, 60, 5, cost_const=7)]},
        307 + 300,
    ),
    "curtailment": ([A | {"p_min": 20}], {"demand": [40, 40], "renewable": WIND}, 30 * (20 + 30)),
    "storage": (
        [A, unit("B", 10)],
        {"demand": [50, 150], "storage": store(charge_efficiency=0.8)},
        10 * 180 + 30 * 26,
    ),
    "storage ends full": ([A], {"demand": [50, 50], "storage": store(soc_final=1)}, 30 * 140),
    "storage covers a peak": ([A], {"demand": [90, 90, 120], "storage": store()}, 30 * 300),
    "wind and storage stop a unit": (
        [B],
        UC | {"demand": [20, 40], "renewable": WIND, "storage": store()},
        0,
    ),
}


@pytest.mark.parametrize("name", WORKED)
def test_worked_by_hand(name):
    units, keys, expected = WORKED[name]
    problem = case(*units, **keys)
    result = setpoint.solve(problem, gap=1e-9)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, abs=1e-4)
    assert sum(result.terms.values()) == pytest.approx(expected, abs=1e-4)
    audit = setpoint.check(problem, result.schedule)
    assert audit.feasible and audit.objective == pytest.approx(expected, abs=1e-4)

    found = setpoint.solve(problem, "de", iterations=150, compile=False, preset="adaptive")
    assert found.objective == pytest.approx(expected, rel=1e-3, abs=1e-3)


def day_of(row, states):
    """What a unit's starts cost, or infinity if the states break its minimum times."""
    cost, on, age = 0, row["initial_hours"] > 0, abs(row["initial_hours"])
    for state in states:
        if state != on:
            if age < row["min_up" if on else "min_down"]:
                return math.inf
            hot = age <= row["min_down"] + row["cold_start_hours"]
            cost += state * row["hot_start_cost" if hot else "cold_start_cost"]
            on, age = state, 0
        age += 1
    return cost


def hour_of(rows, demand, reserve):
    """The cost of running units, loaded in merit order."""
    left = demand - sum(row["p_min"] for row in rows)
    if left < 0 or sum(row["p_max"] for row in rows) < demand + reserve:
        return math.inf
    cost = 0
    for row in sorted(rows, key=lambda row: row["cost_lin"]):
        extra = min(left, row["p_max"] - row["p_min"])
        cost += row["cost_const"] + row["cost_lin"] * (row["p_min"] + extra)
        left -= extra
    return cost


@pytest.mark.parametrize("seed", range(8))
def test_commitment_against_every_sequence_of_states(seed):
    rng, steps = np.random.default_rng(seed), 5
    ranges = {"cost_lin": (5, 30), "cost_const": (0, 600), "p_min": (5, 25), "p_max": (50, 90)}
    ranges |= {"min_up": (1, 4), "min_down": (1, 3), "cold_start_hours": (0, 4)}
    ranges |= {"hot_start_cost": (0, 200), "cold_start_cost": (0, 400)}
    rows = [
        {"name": name, "initial_hours": hours}
        | {k: int(rng.integers(*r)) for k, r in ranges.items()}
        for name, hours in zip("XYZ", (2, 1, -1 - seed % 3), strict=True)
    ]
    demand = [60, *rng.integers(30, 130, steps - 1).tolist()]
    days = [
        {s: c for s in itertools.product((0, 1), repeat=steps) if (c := day_of(row, s)) < math.inf}
        for row in rows
    ]
    costs = {
        states: sum(day[s] for day, s in zip(days, states, strict=True))
        + sum(
            hour_of(list(itertools.compress(rows, on)), load, 10)
            for on, load in zip(zip(*states, strict=True), demand, strict=True)
        )
        for states in itertools.product(*days)
    }
    problem = case(*rows, demand=demand, reserve=10, commitment=True)
    assert setpoint.solve(problem, gap=0).objective == pytest.approx(min(costs.values()))

    program = problem.freeze()
    fitness = program.fitness()
    for states in [states for states, cost in costs.items() if cost < math.inf][::7]:
        genes = np.where(np.transpose(states).ravel(), 1.0, -1.0)
        assert (states == (program.schedule(fitness.decode(genes)).to_numpy() > 0).T).all()


@pytest.mark.parametrize("demand", [25, 70, 130])
def test_fuels_valve_points_emissions_and_stops_against_a_grid(demand):
    emits = {"emis_const": 9, "emis_quad": 0.01, "emis_exp_amp": 2, "emis_exp_rate": 0.03}
    ripple = {"cost_quad": 0.02, "valve_amp": 40, "valve_freq": 0.2}
    ranges = [fuel("B", 20, 45, 6, cost_const=90, **ripple), fuel("B", 45, 80, 9, **ripple)]
    problem = case(
        unit("A", 8, p_min=10, cost_const=50, **ripple),
        unit("B", 0, p_min=20, p_max=80, **emits),
        fuels=ranges,
        demand=demand,
        commitment=True,
        emission_price=0.5,
    )

    def curve(p, low, high, const, lin):
        cost = const + lin * p + 0.02 * p**2 + np.abs(40 * np.sin(0.2 * (low - p)))
        return np.where(p == 0, 0, np.where((low <= p) & (p <= high), cost, np.inf))

    b = np.arange(800_001) / 10_000
    cost = np.minimum(curve(b, 20, 45, 90, 6), curve(b, 45, 80, 0, 9))
    cost += curve(demand - b, 10, 100, 50, 8)
    cost += 0.5 * (b > 0) * (9 + 0.01 * b**2 + 2 * np.exp(0.03 * b))
    result = setpoint.solve(problem, gap=1e-7)
    assert result.objective == pytest.approx(cost.min(), abs=2e-3)
    assert result.bound <= cost.min() + 1e-6


@pytest.fixture(scope="module")
def everything():
    path = Path(__file__).with_name("everything.toml")
    return path, setpoint.solve(path, "scip")


def test_all_options_together(everything, tmp_path):
    path, result = everything
    table = result.schedule
    assert result.status == "optimal" and list(table) == ["A", "B", "C", "wind", "S", "S_mwh"]
    loss = table[["A", "B", "C"]] ** 2 @ [1e-4, 2e-4, 1e-4]
    supplied = table.drop(columns="S_mwh").sum(axis=1) - loss
    assert supplied.tolist() == pytest.approx([90, 140, 190, 120, 60, 150])
    assert table["B"].iloc[3:5].tolist() == [0, 0]
    assert list(result.terms) == ["fuel", "valve_point", "starts", "emission_cost"]
    assert result.terms["emission_cost"] == pytest.approx(0.4 * result.report["emission"])
    burnt = np.select([table["C"] == 0, table["C"] < 30 + 1e-6], ["", "gas"], "oil")
    assert result.tables["Fuels"]["C"].tolist() == burnt.tolist()
    assert len(result.plot().axes) == 5

    workbook = write_workbook(read_case(path), dispatch.Inputs, tmp_path / "case.xlsx")
    audit = setpoint.check(workbook, table.drop(columns="S_mwh"))
    assert audit.feasible and audit.objective == pytest.approx(result.objective)


def test_the_encoding_reaches_the_optimum_and_scores_as_the_audit_does(everything):
    path, result = everything
    program = setpoint.load(path).freeze()
    fitness = program.fitness()
    cost, violation, _ = (
        fitness.function(fitness.encode(program.from_variables(result.variables))).full().ravel()
    )
    assert cost == pytest.approx(result.objective) and violation < 1e-5
    verdicts = set()
    for genes in np.random.default_rng(0).uniform(
        fitness.lower, fitness.upper, (40, len(fitness.lower))
    ):
        cost, violation, _ = fitness.function(genes).full().ravel()
        audit = program.audit(fitness.decode(genes))
        assert cost == pytest.approx(audit.objective) and (violation < 1e-6) == audit.feasible
        verdicts.add(audit.feasible)
    assert True in verdicts


@pytest.mark.parametrize("solver", ["de", "pso", "cso", "sa"])
def test_heuristics_on_all_options_together(everything, solver):
    path, best = everything
    result = setpoint.solve(path, solver, evaluations=3000, compile=False)
    assert best.bound <= result.objective < 1.15 * best.objective
    assert setpoint.check(path, result.schedule).objective == pytest.approx(result.objective)


EDITS = {
    "must run": lambda m: m.commitment["A"].on[0].fix(1),
    "start cost": lambda m: m.commitment["B"].hot_start_cost.set_value(9),
    "new outage": lambda m: m.available["B", 0].set_value(0),
    "no discharge": lambda m: m.storage["S"].discharge.fix(0),
    "less wind": lambda m: m.renewable["wind"].power_mw[0].set_value(30),
    "smaller store": lambda m: m.storage["S"].capacity_mwh.set_value(5),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_reaches_the_encoding(edit):
    problem = case(
        A | {"cost_const": 400},
        B | {"initial_hours": -1},
        **UC | {"demand": [70, 80], "renewable": WIND, "storage": store(capacity_mwh=10)},
        outage=[{"name": "A", "start": "2001-01-01", "end": "2001-01-02"}],
        start="2025-01-01",
    )
    before = setpoint.solve(problem, gap=0).objective
    EDITS[edit](problem.model)
    exact = setpoint.solve(problem, gap=0).objective
    found = setpoint.solve(problem, "de", iterations=200, compile=False, preset="adaptive")
    assert found.objective == pytest.approx(exact, rel=1e-3) and exact != pytest.approx(before)


@pytest.mark.parametrize("name", ["storage", "renewable", "commitment", "available", "emission"])
def test_a_users_own_component_may_have_the_name_of_an_option(name):
    problem = case(A, demand=[50, 50])
    m = problem.model
    m.add_component(name, own := pyo.Var(m.steps, bounds=(0, 10)))
    m.balance[0] = m.power["A", 0] + own[0] == 50
    result = setpoint.solve(problem, "de", iterations=100, compile=False)
    assert result.objective == pytest.approx(2700) and list(result.schedule) == ["A", name]


def test_a_front_of_cost_against_emission():
    for objective in ("cost", "emission"):
        problem = case(CLEAN, DIRTY, demand=50, objective=objective)
        with ThreadPoolExecutor(1) as pool:
            front = setpoint.pareto(problem, "cost", "emission", points=3, executor=pool).summary
        expected = [[1500, 50], [1000, 100], [500, 150]]
        assert front[["cost", "emission"]].to_numpy() == pytest.approx(np.array(expected), abs=0.01)


def test_a_rolling_horizon_carries_states_over():
    problem = case(A, B | STARTS | {"min_down": 2}, demand=[60, 0, 60, 60], commitment=True)
    assert setpoint.rolling(problem, 2, 1).objective == pytest.approx(700 + 1800 + 705)


def test_check_names_what_a_schedule_breaks():
    problem = case(
        A,
        B | {"min_down": 2},
        demand=[60] * 4,
        commitment=True,
        storage=store(),
        outage=out("03:00"),
    )
    table = pd.DataFrame({"A": [50, 60, 0, 35], "B": [10, 0, 60, 20], "S": [0, 0, 0, 5]})
    broken = {v.name: (v.amount, v.unit) for v in setpoint.check(problem, table).violations}
    assert broken["least_output[B,0]"] == (10, "MW")
    assert broken["storage[S].stored[3]"] == (5, "MWh")
    assert {"commitment[B].min_down[2]", "commitment[B].on[3]"} <= set(broken)


def test_start_costs_without_commitment_give_a_warning(recwarn):
    assert setpoint.solve(case(B | STARTS, demand=60, commitment=False)).objective == 700
    assert not [warning for warning in recwarn if warning.category is setpoint.InputWarning]
    with pytest.warns(setpoint.InputWarning, match="Set commitment = true"):
        case(B | STARTS, demand=60)


def test_a_unit_that_can_idle_shows_its_state():
    problem = case(unit("A", 1), unit("B", 2, cost_const=5), demand=50, reserve=60, **UC)
    table = setpoint.solve(problem).schedule
    assert table.iloc[0].to_dict() == {"A": 50, "B": 0, "A_on": 1, "B_on": 1}
    assert setpoint.check(problem, table).objective == 55
    assert not setpoint.check(problem, table[["A", "B"]]).feasible


@pytest.mark.parametrize(
    ("start", "end", "keys", "steps"),
    [
        ("01:30", "02:10", {}, [1, 2]),
        ("23:00", "01:00", {}, [0]),
        ("23:00", "01:00", {"start": "12:00"}, [11, 12]),
        ("01:00", "02:00", {"start": "12:00"}, [13]),
        ("11:00", "14:00", {"start": "12:00"}, [0, 1]),
        ("00:00", "24:00", {}, range(24)),
        ("22:00", None, {}, range(22, 30)),
        (None, "02:00", {}, [0, 1]),
        ("23:00", "day 2 02:00", {}, [23, 24, 25]),
        ("Day 2 1:00", "03:00", {}, [25, 26]),
        (
            "2025-03-30 01:00",
            "2025-03-30 04:00",
            {"start": "2025-03-30", "timezone": "CET"},
            [1, 2],
        ),
        ("2025-05-01", "2025-05-03", {"start": "2025-03-30"}, []),
    ],
)
def test_the_steps_of_an_outage(start, end, keys, steps):
    m = case(A, B, demand=50, hours=30, outage=out(start, end), **keys).model
    assert [t for t in m.steps if not m.available["B", t].value] == list(steps)


@pytest.mark.parametrize("keys", [{}, {"commitment": True}, {"commitment": True, "reserve": 0.05}])
def test_the_reason_for_no_schedule_names_the_outage(keys):
    problem = case(A, B, demand=120, hours=3, outage=out("01:00", "02:00"), **keys)
    assert "with no outage (available[B], at 01:00): set to 0" in setpoint.solve(problem).message


@pytest.mark.parametrize(
    ("units", "keys", "hint"),
    [
        ([], {}, "units: a value is required"),
        ([A], {"outage": out()}, "outage: no unit is named 'B'"),
        ([B], {"outage": out("05:00", "06:00")}, "outage of B: it lies outside the horizon"),
        ([B], {"outage": out("00:00", "00:00")}, "is not after its start"),
        ([B], {"outage": out("noon")}, r"\(B\), start: 'noon' is not a time of day"),
        ([B], {"outage": out("2025-01-01")}, "the case has none"),
        ([B], {"emission_cap": 5}, "emission_cap needs emissions"),
        ([B], {"objective": "emission"}, "needs emissions"),
        ([B | {"emis_exp_rate": 2.857}], {}, "per MW, not per unit"),
        ([B | {"initial_hours": 0}], UC, "initial_hours is 0"),
        ([B | {"p_min": -1}], UC, "p_min cannot be negative"),
        (
            [B | {"initial_hours": -2}],
            UC | {"initial": [{"name": "B", "p_initial": 30}]},
            "off, but p_initial is 30",
        ),
        ([B], {"fuels": [fuel("B", 50, 20, 1)]}, r"\(B\): p_from 50 is above p_to 20"),
        ([B], {"fuels": [fuel("b", 20, 60, 1)]}, "Did you mean 'B'"),
        (
            [B, {"name": "A", "p_min": 0, "p_max": 9}],
            {"fuels": [fuel("B", 20, 60, 1)]},
            "A has no cost_lin",
        ),
        ([B], {"storage": store(name="B")}, "2 columns named 'B'"),
        ([B], {"renewable": [{"name": "wind", "power_mw": -1}]}, "wind.power_mw"),
    ],
)
def test_bad_cases(units, keys, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        case(*units, **keys)
