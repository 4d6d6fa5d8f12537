"""The encoding, and every heuristic on the household."""

import copy

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations.fitness.kernel import Kernel
from setpoint.solvers import all_solvers
from setpoint.solvers.search import SearchOptions

HEURISTICS = [name for name, s in all_solvers().items() if issubclass(s.options, SearchOptions)]
SEARCH = {"population": 100, "iterations": 80, "compile": False}
BATTERY = {"capacity_kwh": 4, "soc_min": 0.25, "soc_initial": 0.5}


def assert_kernel_agrees_with_model(problem, *, repair=True):
    """On random genes, the fitness has the model's cost and finds just the violations it has."""
    program = problem.freeze()
    fitness = program.fitness(repair=repair)
    genes = np.random.default_rng(1).uniform(
        fitness.lower, fitness.upper, (150, len(fitness.genes))
    )
    scores = Kernel(fitness.function, compiled=False)(genes)
    costs, violations = np.array([program.measure(fitness.decode(row)) for row in genes]).T
    assert scores[:, 0] == pytest.approx(costs)
    assert (scores[:, 1] > 1e-6).tolist() == (violations > 1e-6).tolist()
    return np.mean(violations <= 1e-6)


@pytest.mark.parametrize(
    ("changes", "feasible"),
    [
        ({}, 1),
        ({"wiring": "shared"}, 1),
        ({"battery": None}, 1),
        ({"converters": {"pv_inverter_kw": 1, "battery_inverter_kw": 1}}, 1),
        ({"battery": BATTERY | {"soc_initial": 0.1}}, 1),
        ({"battery": BATTERY | {"soc_initial": 1, "soc_max": 0.8}}, 1),
        ({"battery": BATTERY | {"soc_final": 0.9, "power_kw": 1}, "converters": {}}, 0.5),
        ({"battery": BATTERY | {"self_discharge_per_hour": 0.1}}, 0.9),
        ({"grid_limit_kw": 2.5}, 0.1),
    ],
)
def test_the_filter_gives_feasible_schedules(small, changes, feasible):
    assert assert_kernel_agrees_with_model(small(**changes)) >= feasible


def test_without_the_filter_violations_are_left_to_the_penalty(small):
    assert assert_kernel_agrees_with_model(small(), repair=False) < 0.1


def test_an_optimal_schedule_survives_encoding(small):
    for wiring in ("per_appliance", "shared"):
        problem = small(wiring=wiring)
        exact = setpoint.solve(problem)
        program = problem.freeze()
        fitness = program.fitness()
        genes = fitness.encode(program.from_schedule(exact.schedule))
        assert program.measure(fitness.decode(genes)) == pytest.approx(
            (exact.objective, 0), abs=1e-6
        )


@pytest.mark.parametrize("solver", HEURISTICS)
def test_every_heuristic_comes_close(small, solver):
    problem = small(weights={"inconvenience": 0.1})
    exact = setpoint.solve(problem)
    result = setpoint.solve(problem, solver, evaluations=30_000)
    assert (result.status, result.bound) == ("feasible", None)
    assert exact.bound - 1e-6 <= result.objective <= 1.25 * exact.objective
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(result.objective)


def forbid_early_charging(m):
    m.quiet = pyo.Constraint(expr=m.grid_charge[0] == 0)


EDITS = {
    "floor": lambda m: m.battery.soc_min.set_value(0.5),
    "power": lambda m: m.power_kw["oven"].set_value(4),
    "profile": lambda m: m.job["washer"].profile_kw[0].set_value(3),
    "price": lambda m: m.price[0].set_value(2),
    "pv": lambda m: m.pv_kw[2].set_value(0),
    "fixed start": lambda m: m.job["washer"].start[3].fix(1),
    "fixed switch": lambda m: m.switch["oven", "grid", 5].fix(1),
    "open switch": lambda m: m.switch["oven", "battery", 5].fix(0),
    "bound": lambda m: m.battery.stored[3].setub(2.5),
    "new constraint": forbid_early_charging,
    "no floor": lambda m: m.battery.del_component("floor"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_reaches_exact_and_heuristic_solvers(small, edit):
    problem = small()
    before = setpoint.solve(problem).objective
    problem = copy.deepcopy(problem)
    EDITS[edit](problem.model)
    after = setpoint.solve(problem).objective
    assert after != pytest.approx(before)
    assert_kernel_agrees_with_model(problem)
    assert setpoint.solve(problem, "cso", **SEARCH).objective == pytest.approx(after, rel=0.02)


def test_the_filter_drops_an_order_that_the_user_has_deactivated(home):
    washer = {"name": "washer", "power_kw": 1, "minutes": 60}
    problem = home(washer, washer | {"name": "dryer", "after": "washer"}, price=[5, 1])
    assert setpoint.solve(problem, "cso", **SEARCH).objective == pytest.approx(6)
    problem.model.job["dryer"].after.deactivate()
    assert setpoint.solve(problem, "cso", **SEARCH).objective == pytest.approx(2)
