"""Simulated annealing: its acceptance rule, its moves, and its results on each kind of gene."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.solvers.heuristic.sa import SaOptions, _moves, anneal
from setpoint.solvers.run import Run
from setpoint.solvers.search import Scores, Search


def mixed():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.n = pyo.Var(within=pyo.Integers, bounds=(-3, 20))
    m.colour = pyo.Var(within=pyo.Integers, bounds=(0, 4))
    m.limit = pyo.Constraint(expr=m.x + m.n <= 7.5)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + 3 * (m.n - 7.2) ** 2 + pyo.cos(5 * m.colour))
    problem = PyomoProblem(m)
    problem.encode = lambda e: e.set(m.colour, e.gene(0, 4, kind="categorical", start=m.colour))
    return problem


def search_on(problem, **settings):
    options = SaOptions(compile=False, **settings)
    return Search(Run(problem.freeze()), options), options


def test_defaults_are_the_papers_schedule():
    o = SaOptions()
    assert (o.temperature, o.cooling, o.iterations, o.trials) == (1000, 0.95, 100, 1000)
    paper = SaOptions(preset="paper")
    assert (paper.quenched, paper.population) == (0, 1)


def test_chains_settle_into_the_boltzmann_distribution_of_each_temperature():
    m = pyo.ConcreteModel()
    m.on = pyo.Var(within=pyo.Binary)
    m.cost = pyo.Objective(expr=m.on)
    settings = {"temperature": 2, "cooling": 0.25, "iterations": 2, "trials": 40}
    search, options = search_on(PyomoProblem(m), preset="paper", population=4000, **settings)
    method = anneal(search, options)
    chains = next(method)
    for temperature in (2, 0.5):
        for _ in range(40):
            chains = method.send(Scores(chains[:, 0].round(), np.zeros(4000), np.zeros(4000)))
        # A quarter of the moves exchange the one gene with itself; the others flip it.
        on = 1 / (1 + math.exp(1 / temperature))
        assert chains.round().mean() == pytest.approx(0.25 * on + 0.75 * (1 - on), abs=0.025)


def test_moves_stay_in_the_box_and_visit_every_category_equally():
    search, _ = search_on(mixed())
    chains = search.sample(200)
    seen = []
    for move in _moves(search, 200, 100):
        move.apply(chains.reshape(-1))
        assert ((chains >= search.lower) & (chains <= search.upper)).all()
        seen.append(chains[:, search.kinds == "categorical"].round())
    assert np.bincount(np.ravel(seen).astype(int)) / 20_000 == pytest.approx([0.2] * 5, abs=0.02)


@pytest.mark.parametrize("preset", ["quenched", "scaled"])
def test_a_mixed_problem_is_solved(preset):
    result = setpoint.solve(mixed(), "sa", preset=preset, trials=20, compile=False)
    assert result.objective == pytest.approx(0.5**2 + 3 * 0.2**2 + math.cos(10), abs=1e-3)


def test_the_scaled_preset_ignores_the_unit_of_cost():
    results = []
    for unit in (1, 2**20):
        problem = mixed()
        problem.model.cost.expr *= unit
        results.append(setpoint.solve(problem, "sa", preset="scaled", trials=2, compile=False))
    small, large = results
    assert large.details["first_temperature"] == 2**20 * small.details["first_temperature"]
    assert large.variables == small.variables


def test_budget_seed_and_start():
    runs = [setpoint.solve("microgrid", "sa", seed=s, trials=2) for s in (1, 1, 2)]
    assert runs[0].objective == runs[1].objective != runs[2].objective
    assert runs[0].evaluations == 32 * (1 + 100 * 2)
    resumed = setpoint.solve("microgrid", "sa", start=runs[0], population=1, evaluations=10)
    assert resumed.objective <= runs[0].objective + 1e-9


@pytest.mark.parametrize("case, optimum", [("microgrid", 52.2828), ("microgrid-90", 53.6610)])
@pytest.mark.slow
def test_within_two_percent_on_a_tenth_of_the_trials(case, optimum):
    assert setpoint.solve(case, "sa", trials=100).objective < 1.02 * optimum


@pytest.mark.parametrize("case", ["eld3", "household", "home", "rastrigin"])
@pytest.mark.slow
def test_other_models(case):
    result = setpoint.solve(case, "sa", evaluations=1500, population=8, compile=False)
    assert result.status == "feasible"
    assert result.objective < next(row for row in result.history if row["objective"])["objective"]
