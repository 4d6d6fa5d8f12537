"""Heat and power, hydrothermal scheduling, and the bundled systems beyond the plain dispatch."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Polygon

import setpoint
from setpoint.data.case_file import BUNDLED, read_case

RECORDS = Path(__file__).parents[2] / "benchmarks" / "records"
NOTCHED = [(10, 0), (20, 10), (10, 20), (40, 30), (50, 0)]  # power and heat


def corners(points):
    return [{"name": "C", "vertex": k, "power": p, "heat": h} for k, (p, h) in enumerate(points)]


def chp(**keys):
    """Synthetic. Power from the cogeneration unit is dear, and its heat is cheap."""
    usual = {
        "power_units": [{"name": "G", "p_min": 0, "p_max": 100, "cost_lin": 1}],
        "chp_units": [{"name": "C", "cost_p": 3, "cost_h": 1, "cost_ph": 0.01}],
        "heat_units": [{"name": "B", "h_min": 0, "h_max": 100, "cost_lin": 9}],
        "regions": corners(NOTCHED),
        "power_demand": [60, 60],
        "heat_demand": [10, 25],
    }
    return setpoint.load("chp24", **usual | keys)


def plant(name, **more):
    volumes = {"v_min": 0, "v_max": 100, "v_initial": 50, "v_final": 50}
    return (
        {"name": name, "inflow": 0, "q_min": 0, "q_max": 20, "p_max": 99, "c_q": 1} | volumes | more
    )


def cascade(*plants, **keys):
    """Synthetic. The thermal cost is the square of the output, so water levels it."""
    unit = {"name": "G", "p_min": 0, "p_max": 100, "cost_lin": 0, "cost_quad": 1}
    return setpoint.load("hydrothermal", units=[unit], plant=list(plants), **keys)


def solved(problem, expected):
    result = setpoint.solve(problem, gap=1e-7)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-6)
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(expected, rel=1e-6)
    found = setpoint.solve(problem, "de", iterations=200, compile=False, preset="adaptive")
    assert found.objective == pytest.approx(expected, rel=1e-3)
    return result


@pytest.mark.parametrize("points", [NOTCHED, NOTCHED[::-1], NOTCHED[2:] + NOTCHED[:2]])
def test_a_region_that_is_not_convex(points):
    """At 10 of heat the notch holds power at 20, where the hull allows 10. At 25 it is 25."""
    expected = (40 + 60 + 10 + 2) + (35 + 75 + 25 + 6.25)
    result = solved(chp(regions=corners(points)), expected)
    assert result.schedule["C_power"].tolist() == pytest.approx([20, 25])
    assert len(result.plot().axes) == 2


def test_cogeneration_alone_along_a_line():
    keys = {"power_units": [], "heat_units": [], "power_demand": 20, "heat_demand": 40}
    result = solved(chp(regions=corners([(10, 20), (30, 60)]), **keys), 60 + 40 + 8)
    assert len(result.plot().axes) == 2


def test_the_bundled_regions_are_their_polygons():
    m, rng = setpoint.load("chp24").model, np.random.default_rng(0)
    for name, region in pd.read_csv(BUNDLED / "chp24/regions.csv").groupby("name"):
        points = region[["power", "heat"]].to_numpy()
        for power, heat in rng.uniform(points.min(axis=0), points.max(axis=0), (200, 2)):
            m.power[name, 0].value, m.heat[name, 0].value = power, heat
            inside = min(m.least_power[name, 0].slack(), m.most_power[name, 0].slack()) >= 0
            assert inside == Polygon(points).contains_point((power, heat))


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"regions": corners([(0, 0), (9, 9), (0, 9), (9, 0)])}, "regions, C: .* in order"),
        ({"regions": corners([(0, 0), (0, 9), (4, 3), (9, 9), (9, 0)])}, "one range of power"),
        ({"regions": corners([(0, 0), (0, 9), (4, 9), (4, 4), (9, 4), (9, 0)])}, "do not jump"),
        ({"regions": []}, "regions, C: a region needs"),
        ({"regions": corners(NOTCHED) * 2}, "2 rows named 'C, vertex 0'"),
        ({"heat_units": [{"name": "G", "h_min": 0, "h_max": 1, "cost_lin": 1}]}, "2 units named"),
    ],
)
def test_bad_heat_and_power_cases(keys, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        chp(**keys)


def test_water_levels_the_thermal_output():
    solved(cascade(plant("H", inflow=5), demand=[30, 40, 35]), 3 * 30**2)
    solved(cascade(plant("H", inflow=5, v_max=52), demand=[30, 40, 35]), 27**2 + 2 * 31.5**2)
    solved(cascade(plant("H", inflow=5), demand=[30, 40, 35], step_minutes=30), 1.5 * 30**2)


def test_water_reaches_the_next_plant_after_its_delay():
    """Only what is released in the first hour arrives in time to be used again."""
    upper = plant("up", v_final=40, downstream="down", delay_hours=2)
    result = solved(cascade(plant("down", c_q=2), upper, demand=[40, 40, 40]), 3 * 30**2)
    assert result.schedule["up_discharge"].tolist() == pytest.approx([10, 0, 0], abs=1e-3)
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize(
    ("plants", "hint"),
    [
        ([plant("H", downstream="h2"), plant("H2")], "Did you mean 'H2'"),
        ([plant("H", downstream="K"), plant("K", downstream="H")], "runs in a circle"),
        ([plant("H", delay_hours=1.5)], "not a whole number of steps"),
        ([plant("H", v_final=101)], "plant.H: v_final 101 is above v_max 100"),
        ([plant("G")], "2 columns named 'G'"),
    ],
)
def test_bad_hydrothermal_cases(plants, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        cascade(*plants)


def test_the_hydrothermal_record_against_numpy():
    table = pd.read_csv(RECORDS / "hydrothermal.csv")
    units = pd.read_csv(BUNDLED / "hydrothermal/units.csv", index_col="name")
    water = pd.read_csv(BUNDLED / "hydrothermal/inflow.csv").astype(float)
    plants = read_case("hydrothermal").values["plant"]
    p = table[units.index]
    supplied = p.sum(axis=1)
    for h in plants:  # they are listed from upstream down
        q = table[f"{h['name']}_discharge"]
        v = h["v_initial"] + (water[h["name"]] - q).cumsum()
        if "downstream" in h:
            water[h["downstream"]] += q.shift(h["delay_hours"], fill_value=0)
        power = h["c_vv"] * v**2 + h["c_qq"] * q**2 + h["c_vq"] * v * q
        power += h["c_v"] * v + h["c_q"] * q + h["c_const"]
        assert v.iloc[-1] == pytest.approx(h["v_final"]) and power.min() > -1e-5
        assert v.between(h["v_min"] - 1e-5, h["v_max"] + 1e-5).all()
        supplied += power
    demand = pd.read_csv(BUNDLED / "hydrothermal/demand.csv")["demand"]
    assert supplied.tolist() == pytest.approx(demand.tolist())
    valve = np.abs(units.valve_amp * np.sin(units.valve_freq * (units.p_min - p)))
    cost = units.cost_const + units.cost_lin * p + units.cost_quad * p**2 + valve
    audit = setpoint.check("hydrothermal", table.filter(regex="^G|discharge"))
    assert audit.feasible and audit.objective == pytest.approx(cost.sum().sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "optimum"),
    [
        ("uc10", {}, 563_937.69),
        ("eld140", {}, 1_658_002.73),
        ("chp24", {}, 57_825.44),
        ("deed5", {"objective": "emission"}, 17_852.96),
        ("deed10", {"objective": "emission"}, 291_816.09),
    ],
)
def test_known_optima(name, keys, optimum):
    result = setpoint.solve(setpoint.load(name, keys), "piecewise")
    assert result.status == "optimal" and result.bound <= optimum + 0.01
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["uc10", "multifuel10", "eld140", "chp48", "deed5", "hydrothermal"]
)
def test_genes_give_schedules_that_the_kernel_scores_as_the_audit_does(name):
    program = setpoint.load(name).freeze()
    fitness = program.fitness()
    size = 3, len(fitness.lower)
    for genes in np.random.default_rng(0).uniform(fitness.lower, fitness.upper, size):
        cost, violation, _ = fitness.function(genes).full().ravel()
        audit = program.audit(fitness.decode(genes))
        assert cost == pytest.approx(audit.objective, rel=1e-12)
        assert violation == pytest.approx(sum(v.amount for v in audit.violations), abs=1e-6)
        assert audit.feasible or name == "hydrothermal"


TABLE = re.findall(
    r"^\| `([\w-]+)`( \*)? \|[^|]*\| ([\d,.]+) \| \S+ \| ([\d,.]+) \|",
    (RECORDS.parents[1] / "docs/models/systems.md").read_text(encoding="utf-8"),
    re.MULTILINE,
)


def test_the_manual_lists_every_record():
    names = {path.stem for path in (*RECORDS.glob("*.csv"), *RECORDS.glob("variants/*.csv"))}
    assert {row[0] for row in TABLE} == names


@pytest.mark.slow
@pytest.mark.parametrize(("name", "variant", "cost", "bound"), TABLE, ids=[row[0] for row in TABLE])
def test_the_manual_gives_the_audited_cost_of_each_record(name, variant, cost, bound):
    record = RECORDS / ("variants" if variant else "") / f"{name}.csv"
    audit = setpoint.check(record.with_suffix(".toml") if variant else name, record)
    assert audit.feasible and f"{audit.objective:,.{len(cost.partition('.')[2])}f}" == cost
    assert float(bound.replace(",", "")) <= float(cost.replace(",", ""))
