"""The set-point encoding: feasible, faithful to the model, and able to reach the optimum."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import setpoint

STEPS = 10


def random_keys(seed):
    """A district with up to two of each kind of device, and awkward settings."""
    rng = np.random.default_rng(seed)

    def series(low, high):
        return rng.uniform(low, high, STEPS).round(2).tolist()

    def some(kind, make, least=0):
        return [{"name": f"{kind}{k}"} | make() for k in range(rng.integers(least, 3))]

    def pick(*options):
        return options[rng.integers(len(options))]

    def burner(table):
        curve = pick({}, {"part_load": [0.1, 0.8, 0.1]}, {"efficiency": table})
        rules = {"max_starts": pick(1, 2, None), "min_up_minutes": pick(0, 60)}
        rules |= {"min_down_minutes": pick(0, 90), "initially_on": pick(False, True)}
        return {"rated_kw": 6, "min_kw": 1, "fuel_price": 0.06, "efficiency": 0.3} | curve | rules

    def tank(low, high):
        band = {"min_c": low, "max_c": high, "initial_c": low + 3, "final_c": pick(None, low + 3)}
        return band | {"litres": 900, "loss_kw_per_k": 0.01, "power_kw": pick(None, 8)}

    def battery():
        band = {"soc_min": 0.2, "soc_max": 0.9, "soc_final": pick(None, 0.6)}
        keys = {"capacity_kwh": 6, "power_kw": 4, "soc_initial": pick(0.1, 0.5, 1)}
        return keys | band | {"charge_efficiency": 0.9, "self_discharge_per_day": 0.1}

    table = [[0.3, 0.2], [0.6, 0.31], [1, 0.3]]
    cut = {"power_kw": 2, "max_interruptions": 2, "max_minutes": 60, "surge": 0.3}
    return {
        "grid": {"buy": series(-0.1, 0.4), "sell": series(-0.1, 0.3)}
        | {"self_consumption_incentive": 0.02, "export_limit_kw": pick(None, 25)},
        "step_minutes": 30,
        "load": {"power_kw": series(1, 9)},
        "heat_load": {"power_kw": series(5, 15)},
        "cold_load": {"power_kw": series(0, 9)},
        "pv": some("pv", lambda: {"power_kw": series(0, 5)}),
        "cycle": [
            {"name": "dryer", "power_kw": [0, 2], "after": "washer", "count": pick(1, 2)},
            {"name": "washer", "power_kw": 2, "minutes": 40, "count": pick(1, 2)},
        ],
        "interruptible": some("cut", lambda: cut | {"recovery_minutes": pick(0, 45)}),
        "battery": some("battery", battery),
        "generator": some("generator", lambda: burner(table)),
        "chp": some("chp", lambda: burner(table) | {"heat_kw": 9, "min_heat_kw": 2}),
        "boiler": some(
            "boiler",
            lambda: (
                {"rated_kw": 30, "min_kw": pick(0, 1), "fuel_price": 0.07, "efficiency": 0.9}
                | {"after_tank": pick(False, True)}
            ),
            least=1,
        ),
        "heat_pump": some("pump", lambda: {"rated_kw": 6, "cop": pick(3, [[0.5, 4], [1, 3]])}),
        "resistance": some("heater", lambda: {"rated_kw": 5}, least=1),
        "heat_dump": some("dump", lambda: {"rated_kw": pick(None, 3)}),
        "hot_tank": some("hot", lambda: tank(50, 70)),
        "absorption_chiller": some("absorber", lambda: {"rated_kw": 4}),
        "chiller": some("chiller", lambda: {"rated_kw": 12, "cop": 3}, least=1),
        "cold_tank": some("cold", lambda: tank(5, 12)),
    }


def random_genes(fitness, count, seed=0):
    """Uniform genes, with a growing share of them at a bound."""
    rng = np.random.default_rng(seed)
    share = rng.random((count, len(fitness.lower)))
    share = np.where(
        rng.random(share.shape) < np.linspace(0, 1, count)[:, None], share.round(), share
    )
    return fitness.lower + share * (fitness.upper - fitness.lower)


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_agrees_with_the_model_on_any_district(district, seed):
    program = district(**random_keys(seed)).freeze()
    fitness = program.fitness()
    assert 0 < len(fitness.lower) < 20 * STEPS
    feasible = 0
    for genes in random_genes(fitness, 40):
        cost, violation, _ = fitness.function(genes).full().ravel()
        x = fitness.decode(genes)
        true_cost, true_violation = program.measure(x)
        assert cost == approx(true_cost)
        assert (violation < 1e-6) == (true_violation < 1e-6)
        if violation < 1e-6:
            feasible, last = feasible + 1, x
    assert feasible >= 30
    again = program.from_schedule(program.schedule(last))
    assert program.measure(again) == approx(program.measure(last), abs=1e-7)


@pytest.mark.parametrize(
    ("case", "genes"),
    [("electric", 294), ("hot2", 398), ("hot4", 494), ("cold1", 398), ("pisa", 288)],
)
@pytest.mark.slow
def test_bundled_cases_have_the_thesis_dimension_and_stay_feasible(case, genes):
    fitness = setpoint.load(f"district-{case}").freeze().fitness()
    assert len(fitness.lower) == genes
    scores = fitness.function.map(100)(random_genes(fitness, 100).T).full()
    assert (scores[1] < 1e-6).mean() >= 0.95
    storage = [gene for gene in fitness.genes if gene.group == "storage"]
    assert len(storage) == (0 if case in ("electric", "pisa") else 96)


def test_the_optimum_has_genes_that_give_it(district):
    keys = random_keys(0)
    generator = {"rated_kw": 6, "min_kw": 2, "fuel_price": 0.04, "efficiency": 0.3}
    problem = district(
        keys["grid"],
        30,
        load=keys["load"],
        cycle=keys["cycle"],
        pv={"power_kw": 3},
        battery={"capacity_kwh": 6, "power_kw": 4, "soc_initial": 0.5, "soc_final": 0.5},
        generator=generator | {"max_starts": 2, "min_up_minutes": 60},
        interruptible={"power_kw": 2, "max_interruptions": 3, "max_minutes": 60}
        | {"min_spacing_minutes": 60, "recovery_minutes": 30, "surge": 0.2},
    )
    exact, program = setpoint.solve(problem), problem.freeze()
    fitness = program.fitness()
    x = fitness.decode(fitness.encode(program.from_schedule(exact.schedule)))
    assert program.measure(x) == approx((exact.objective, 0), abs=1e-6)


def test_a_modelers_edits_are_kept(district):
    problem = district(
        {"buy": [1, 1, 1, 1]},
        load={"power_kw": 8},
        cycle={"power_kw": [1]},
        generator={"rated_kw": 10, "min_kw": 2, "fuel_price": 0.1, "efficiency": 0.5},
    )
    m = problem.model
    unit = m.generator["generator"]
    unit.cap = pyo.Constraint(expr=unit.power_kw[0] <= 5)
    unit.on[1].fix(0)
    unit.budget = pyo.Constraint(expr=unit.fuel_kw[2] + unit.fuel_kw[3] <= 30)
    unit.del_component("min_output")
    m.cycle["cycle"].start[1].fix(1)
    expected = 20 * 0.2 + 13
    assert setpoint.solve(problem).objective == approx(expected)
    assert setpoint.solve(problem, "de", iterations=300).objective == approx(expected, rel=0.01)
