"""The competitive swarm's operators, and the solver on models that it knows nothing about."""

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint import InputError
from setpoint.solvers.heuristic.cso import learning_cases, neighbours, penalised
from setpoint.solvers.search import Scores


def mixed_model():
    """Least at x = 1.5, n = 4: 0.25 + 0.16."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.n = pyo.Var(within=pyo.Integers, bounds=(-10, 10))
    m.cap = pyo.Constraint(expr=m.x + m.n <= 5.5)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.n - 4.4) ** 2)
    return m


@pytest.mark.parametrize("count", [2, 7, 400])
def test_neighbours_equal_a_direct_search(count):
    rng = np.random.default_rng(count)
    span = np.array([1, 10, 1000.0])
    position, fitness = 1e6 + span * rng.random((count, 3)), rng.random(count)
    particles = rng.permutation(count)
    for i, *found in zip(particles, *neighbours(position, span, fitness, particles), strict=True):
        distance = (((position - position[i]) / span) ** 2).sum(axis=1)
        for k, side in zip(found, (fitness < fitness[i], fitness > fitness[i]), strict=True):
            assert k == (np.where(side, distance, np.inf).argmin() if side.any() else i)


def test_the_three_learning_cases():
    fitness = np.array([0, 1, 2, 8, 9, 10.0])
    pupils, teachers, mutants = learning_cases(fitness, np.array([0, 2, 4]), np.array([1, 3, 5]))
    assert dict(zip(pupils, teachers, strict=True)) == {3: 2, 5: 4, 4: 0}
    assert mutants.tolist() == [1]


def test_infeasible_particles_rank_last_unless_a_penalty_is_given():
    scores = Scores(np.array([5, 9, 1, 0.0]), np.array([0, 0, 0.1, 2]), np.zeros(4))
    assert penalised(scores, None).argsort().tolist() == [0, 1, 2, 3]
    assert penalised(scores, 10).tolist() == [5, 9, 2, 20]


@pytest.mark.parametrize("variant", ["original", "modified"])
@pytest.mark.parametrize("centre", ["global", "neighbours"])
def test_a_mixed_integer_model(variant, centre):
    options = {"variant": variant, "centre": centre, "population": 61, "iterations": 150}
    result = setpoint.solve(mixed_model(), "cso", compile=False, **options)
    assert result.objective == pytest.approx(0.41, abs=0.01)
    assert result.bound is None


def test_the_original_scores_only_the_losers():
    options = {"preset": "original", "population": 20, "iterations": 7, "compile": False}
    assert setpoint.solve(mixed_model(), "cso", **options).evaluations == 20 + 7 * 10


def test_a_model_that_is_undefined_in_part_of_its_box():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-9, 4))
    m.cost = pyo.Objective(expr=m.x - 2 * pyo.sqrt(m.x))
    result = setpoint.solve(m, "cso", population=30, iterations=60, compile=False)
    assert result.objective == pytest.approx(-1, abs=1e-4)


def test_the_smallest_swarm_keeps_its_start(small):
    exact = setpoint.solve(small())
    result = setpoint.solve(small(), "cso", start=exact, population=2, iterations=20, compile=False)
    assert result.objective == pytest.approx(exact.objective)


@pytest.mark.parametrize(("case", "optimum"), [("eld3", 8234.07), ("microgrid", 52.2828)])
def test_other_models(case, optimum):
    result = setpoint.solve(case, "cso", preset="fast", iterations=150)
    assert optimum - 0.01 <= result.objective <= 1.05 * optimum


def test_a_seed_repeats_and_another_differs():
    def run(seed):
        options = {"population": 10, "iterations": 5, "compile": False}
        return setpoint.solve(mixed_model(), "cso", seed=seed, **options).objective

    assert run(1) == run(1) != run(2)


def test_a_bad_option():
    with pytest.raises(InputError, match="neighbours"):
        setpoint.solve(mixed_model(), "cso", centre="ring")
