"""The swarm's rules against values worked by hand, and whole solves against known optima."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations import InputError
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.solvers.heuristic.pso import PsoOptions, Stall, Swarm, penalised, rotate
from setpoint.solvers.search import Scores


class Halves:
    """Every random number is a half, as in the stability analysis of section 4.2."""

    def random(self, shape):
        return np.full(shape, 0.5)


def scores(cost, violation=0.0):
    cost = np.array(cost, dtype=float)
    violation = np.zeros_like(cost) + violation
    return Scores(cost, violation, violation**2)


def swarm(position, cost, rng=None, **options):
    position = np.array(position, dtype=float).reshape(len(cost), -1)
    box = np.full(position.shape[1], -10.0), np.full(position.shape[1], 10.0)
    return Swarm(position, scores(cost), box, PsoOptions(**options), rng or Halves())


def test_defaults_are_the_settings_of_section_5_2():
    o = PsoOptions()
    assert (o.population, o.iterations, o.c1, o.c2, o.c3) == (20, 1500, 1.3, 2.8, 1)
    assert (o.inertia, o.final_inertia, o.temperature, o.cooling) == (0.6, 0.1, 0.1, 0.01)
    assert (o.variant, o.topology, o.clamp, o.regroup, o.stall) == (
        "hybrid",
        "star",
        None,
        True,
        40,
    )


@pytest.mark.parametrize(("c3", "speed"), [(0, -6.3), (1, -7.8)])
def test_velocity(c3, speed):
    s = swarm([1, 4], [0, 5])
    s.position[1], s.velocity[1] = 5, -0.1
    s.move(0.5, c3)  # -0.05 + 0.65 (4 - 5) + 1.4 (1 - 5) + 0.5 c3 (1 - 4)
    assert (s.velocity[1, 0], s.position[1, 0]) == pytest.approx((speed, 5 + speed))


def test_clamping_limits_speed_to_a_share_of_the_range():
    s = swarm([-9, 9], [0, 5], clamp=0.15)
    s.move(0.5, 0)
    assert s.position.ravel() == pytest.approx([-9, 6])


def test_a_particle_that_leaves_the_box_stops_at_its_wall_and_turns_back():
    s = swarm([8, -2], [0, 5])
    s.move(0.5, 0)  # 1.4 (8 + 2) = 14
    assert (s.position[1, 0], s.velocity[1, 0]) == pytest.approx((10, -7))


def test_a_ring_hears_only_its_neighbours():
    s = swarm(range(6), [0, 5, 4, 3, 2, 6], topology="ring", neighbours=1)
    assert s.guides().ravel().tolist() == [0, 0, 3, 4, 4, 0]


def test_cooling_turns_the_swarm_from_a_cheap_infeasible_point():
    assert penalised(scores([1], 0.2), 0.1) == pytest.approx([1.2])
    s = swarm([0, 1], [9, 9])
    s.remember(scores([1, 2], [0.2, 0]), 0.1)
    assert s.leader == 0
    s.remember(scores([9, 9]), 0.001)
    assert s.leader == 1


def test_regrouping_scatters_in_proportion_to_the_spread_and_keeps_the_best():
    position = np.random.default_rng(0).uniform(-1, 1, (200, 2)) * [1e-3, 1e-5]
    position[0], position[1] = 0, [1e-3, 1e-5]
    s = swarm(position, range(200), np.random.default_rng(1))
    assert s.collapsed()
    s.regroup()
    assert np.ptp(s.position, axis=0) == pytest.approx([10.909, 0.10909], rel=0.05)
    s.remember(scores(np.full(200, 500)), 1.0)
    assert not s.collapsed()
    assert s.best[s.leader].tolist() == [0, 0] and (s.best[1:] == s.position[1:]).all()


def test_a_mutant_differs_from_the_best_in_one_gene():
    s = swarm(np.arange(12) / 2, [3, 1, 2], np.random.default_rng(0), mutation=1)
    s.mutate(s.options.mutation, np.zeros(len(s.span), dtype=bool))
    assert (s.position != s.best[1]).sum(axis=1).tolist() == [1, 1, 1]


def test_rotation_turns_in_units_of_each_range():
    vectors = np.array([[2.0, 7.0, 0.0]])
    rotate(vectors, np.array([[0], [2]]), np.array([2.0, 1.0, 10.0]), math.pi / 2)
    assert vectors[0] == pytest.approx([0, 7, 10])


@pytest.mark.parametrize(("x", "value"), [([0, 0, 0], 0), ([1, -2, 0], 5), ([0.5, 0, 0], 20.25)])
def test_rastrigin_by_hand(x, value):
    values = {f"x[{i}]": v for i, v in enumerate(x)}
    problem = setpoint.load("rastrigin", dimension=3)
    assert setpoint.check(problem, values).objective == pytest.approx(value)


def test_rastrigin_refuses_no_dimensions():
    with pytest.raises(InputError, match="dimension"):
        setpoint.load("rastrigin", dimension=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "standard"},
        {"topology": "ring"},
        {"variant": "c3"},
        {"rotation": 0.4},
        {"mutation": 0.2, "clamp": 0.15},
    ],
    ids=str,
)
def test_finds_the_global_minimum_in_two_dimensions(options):
    problem = setpoint.load("rastrigin", dimension=2)
    runs = [setpoint.solve(problem, "pso", seed=s, iterations=400, **options) for s in range(3)]
    assert np.median([run.objective for run in runs]) < 1e-6
    assert {(run.status, run.bound) for run in runs} == {("feasible", None)}


@pytest.mark.slow
def test_regrouping_frees_a_trapped_swarm():
    problem = setpoint.load("rastrigin", dimension=10)
    options = {"preset": "standard", "population": 20, "iterations": 4000, "stall": 0}
    plain, regrouped = (
        [setpoint.solve(problem, "pso", seed=s, regroup=on, **options) for s in range(3)]
        for on in (False, True)
    )
    assert all(run.details["regroupings"] for run in regrouped)
    assert sum(run.objective for run in regrouped) < 0.7 * sum(run.objective for run in plain)


def test_limits_and_seeds():
    problem = setpoint.load("rastrigin", dimension=5)
    stalled = setpoint.solve(problem, "pso", preset="standard", stall=10)
    assert stalled.stopped_by == "stall" and 600 < stalled.details["iterations"] < 1200
    first, again, other = (setpoint.solve(problem, "pso", iterations=30, seed=s) for s in (1, 1, 2))
    assert (first.stopped_by, first.evaluations) == ("iterations", 20 * 31)
    assert first.objective == again.objective != other.objective
    counted = setpoint.solve(problem, "pso", evaluations=40_010)
    assert (counted.stopped_by, counted.evaluations) == ("evaluations", 40_010)


def pushes(monkeypatch, **options):
    """The iterations of a run on Rastrigin's function that had the c3 term, and the result."""
    weights, move = [], Swarm.move
    with monkeypatch.context() as patch:
        patch.setattr(Swarm, "move", lambda s, w, c3: (weights.append(c3), move(s, w, c3)))
        result = setpoint.solve("rastrigin", "pso", regroup=False, compile=False, **options)
    return np.flatnonzero(weights), result


def test_the_hybrid_is_c3_in_its_first_half_and_basic_in_its_second(monkeypatch):
    (never, basic), (early, hybrid), (always, c3) = (
        pushes(monkeypatch, variant=variant, iterations=200, stall=0)
        for variant in ("basic", "hybrid", "c3")
    )
    assert len(never) == 0 and 0 < len(early) < len(always)
    assert early.tolist() == always[always < 100].tolist()
    assert len({basic.objective, hybrid.objective, c3.objective}) == 3


def test_a_stall_in_the_hybrids_first_half_hands_over_to_the_basic_swarm(monkeypatch):
    (early, hybrid), (always, c3) = (
        pushes(monkeypatch, variant=variant, preset="standard", stall=10, stall_after=0)
        for variant in ("hybrid", "c3")
    )
    assert early.tolist() == always.tolist()
    assert c3.details["iterations"] + 10 <= hybrid.details["iterations"] < 600
    assert hybrid.objective < c3.objective


def test_the_thesis_swarm_knows_no_start_and_stalls_whenever_its_best_does():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.5)
    m.cost = pyo.Objective(expr=1 - pyo.exp(-((1e9 * (m.x - 0.5)) ** 2)))  # a needle at the start
    options = {"compile": False, "variant": "basic", "regroup": False, "iterations": 200}
    assert setpoint.solve(m, "pso", **options).objective == 0
    thesis = setpoint.solve(m, "pso", preset="paper", **options)
    assert (thesis.objective, thesis.details["iterations"]) == (1, 41)


@pytest.mark.parametrize(("preset", "ends"), [("paper", True), ("refined", False)])
def test_only_the_thesis_stalls_at_an_infeasible_best(preset, ends):
    s, options = swarm([0, 1], [9, 9]), PsoOptions(preset=preset, stall=3)
    s.remember(scores([1, 2], 0.2), 0.1)
    stall = Stall(options, search=None)
    assert [stall.ends(s) for _ in range(5)] == [False] * 4 + [ends]


def test_annealed_penalty_reaches_a_curved_constraint():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-3, 3))
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 2)
    assert setpoint.solve(m, "pso").objective == pytest.approx(2, abs=1e-3)


class Stored(PyomoProblem):
    def encode(self, encoding):
        m = self.model
        encoding.set(m.output, encoding.gene(0, 1, start=m.output))
        encoding.set(m.charge, encoding.gene(-1, 1, start=m.charge, group="storage"))


def test_storage_rests_for_two_thirds_of_the_iterations():
    m = pyo.ConcreteModel()
    m.output, m.charge = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(-1, 1))
    m.cost = pyo.Objective(expr=(m.output - 0.3) ** 2 + m.charge)
    result = setpoint.solve(Stored(m), "pso", iterations=300, stall=0)
    gains = [
        row["iteration"] for row in result.history if row["objective"] < 0 and "iteration" in row
    ]
    assert min(gains) == 200
    assert (result.objective, result.details["iterations"]) == (pytest.approx(-1), 300)


@pytest.mark.parametrize(
    ("case", "optimum", "excess"),
    [("eld3", 8234.07, 0.01), ("microgrid", 52.2828, 0.05), ("fishing", 1.34408, 0.2)],
)
def test_on_other_models(case, optimum, excess):
    result = setpoint.solve(case, "pso", iterations=300)
    assert optimum - 1e-2 <= result.objective <= optimum * (1 + excess)


@pytest.mark.slow
def test_saves_on_a_district():
    result = setpoint.solve("district-pisa", "pso", compile=False, iterations=300)
    assert result.max_violation <= 1e-6
    assert result.objective < result.report["baseline_cost"]
