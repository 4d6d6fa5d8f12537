"""SLP on smooth problems, against published optima, values worked by hand and IPOPT."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.solvers.gradient.slp.forms import Algebra
from setpoint.solvers.gradient.slp.subproblem import Subproblem
from setpoint.solvers.run import Run


def model(start, bounds, objective, rows=lambda *x: [], sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=bounds)
    x = list(m.x.values())
    m.cost = pyo.Objective(expr=objective(*x), sense=sense)
    m.rows = pyo.ConstraintList(rule=lambda m: iter(rows(*x)))
    return m


# Numbered as by Hock and Schittkowski (1981), with their starts and optima.
PROBLEMS = {
    "hs6": (0, [-1.2, 1], None, lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2) == 0]),
    "hs7": (
        -math.sqrt(3), [2, 2], None,
        lambda a, b: pyo.log(1 + a**2) - b,
        lambda a, b: [(1 + a**2) ** 2 + b**2 == 4],
    ),
    "hs14": (
        9 - 2.875 * math.sqrt(7), [2, 2], None,
        lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
        lambda a, b: [a - 2 * b == -1, a**2 / 4 + b**2 <= 1],
    ),
    "hs35": (
        1 / 9, [0.5] * 3, (0, None),
        lambda a, b, c: 9 - 8*a - 6*b - 4*c + 2*a**2 + 2*b**2 + c**2 + 2*a*b + 2*a*c,
        lambda a, b, c: [a + b + 2 * c <= 3],
    ),
    "hs39": (
        -1, [2] * 4, None,
        lambda a, b, c, d: -a,
        lambda a, b, c, d: [b - a**3 - c**2 == 0, a**2 - b - d**2 == 0],
    ),
    "hs43": (
        -44, [0] * 4, None,
        lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        lambda a, b, c, d: [
            a**2 + b**2 + c**2 + d**2 + a - b + c - d <= 8,
            a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d <= 10,
            2 * a**2 + b**2 + c**2 + 2 * a - b - d <= 5,
        ],
    ),
    "hs71": (
        17.0140173, [1, 5, 5, 1], (1, 5),
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
    ),
    "hs100": (
        680.6300573, [1, 2, 0, 4, 0, 1, 1], None,
        lambda a, b, c, d, e, f, g: (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
        + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        lambda a, b, c, d, e, f, g: [
            2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127,
            7 * a + 3 * b + 10 * c**2 + d - e <= 282,
            23 * a + b**2 + 6 * f**2 - 8 * g <= 196,
            4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0,
        ],
    ),
}  # fmt: skip


def assert_same_multipliers(result, reference, tolerance=1e-3):
    assert result.multipliers
    for name in {*result.multipliers, *reference.multipliers}:
        expected = pytest.approx(reference.multipliers.get(name, 0), rel=tolerance, abs=tolerance)
        assert result.multipliers.get(name, 0) == expected, name


@pytest.mark.parametrize("variant", ["penalty", "feasible"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_agrees_with_ipopt_and_the_published_optimum(name, variant):
    optimum, *parts = PROBLEMS[name]
    result = setpoint.solve(model(*parts), "slp", variant=variant)
    reference = setpoint.solve(model(*parts), "ipopt")
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert result.variables == pytest.approx(reference.variables, abs=2e-3)
    assert_same_multipliers(result, reference)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_thesis_settings_converge_to_their_own_tolerance(name):
    optimum, *parts = PROBLEMS[name]
    result = setpoint.solve(model(*parts), "slp", preset="paper")
    assert result.objective == pytest.approx(optimum, rel=1e-3, abs=1e-3)
    assert result.stopped_by == "convergence" and result.max_violation <= 1e-6


def test_slp1_stops_on_its_step_and_slp2_on_the_kkt_test():
    slp1, slp2 = (
        setpoint.solve(model([0], (-1, 1), lambda a: (a - 1 / 3) ** 2), "slp", **options)
        for options in ({"preset": "paper", "variant": "feasible"}, {"preset": "paper"})
    )
    assert (slp1.stopped_by, slp2.stopped_by) == ("small step", "convergence")
    first, second = (abs(result.variables["x[0]"] - 1 / 3) for result in (slp1, slp2))
    assert first < 1e-7 < second < 1e-3  # the gradient is twice the error
    path, shorter = ([row["iterate"] for row in r.history if "radius" in row] for r in (slp1, slp2))
    assert len(shorter) < len(path) and path[: len(shorter)] == pytest.approx(shorter)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_multipliers_are_the_objectives_rates_of_change(sense):
    # Held by a lower limit, an upper limit, an equality and a bound: at 2, -1, 3 and 1.
    m = model(
        [5, -5, 0, 5], None,
        lambda a, b, c, d: sense * (a**2 + b**2 + c**2 + 4 * d**2),
        lambda a, b, c, d: [a >= 2, b <= -1, c == 3, a + b <= 50],
        sense,
    )  # fmt: skip
    m.x[3].setlb(1)
    rates = {"rows[1]": 4, "rows[2]": -2, "rows[3]": 6, "rows[4]": 0, "x[3]": 8}
    expected = {name: sense * rate for name, rate in rates.items()}
    assert setpoint.solve(m, "slp").multipliers == pytest.approx(expected, abs=1e-5)


def test_follows_rosenbrocks_valley():
    m = model([-1.2, 1], None, lambda a, b: 100 * (b - a**2) ** 2 + (1 - a) ** 2)
    result = setpoint.solve(m, "slp")
    assert result.stopped_by == "convergence" and result.objective < 1e-9


def test_the_penalty_rises_above_a_large_multiplier():
    m = model([0, 0], None, lambda a, b: 1e4 * (a + b), lambda a, b: [a**2 + b**2 == 2])
    result = setpoint.solve(m, "slp", penalty=1)
    assert result.objective == pytest.approx(-2e4)
    assert result.multipliers["rows[1]"] == pytest.approx(-5e3, rel=1e-4)
    assert [row["penalty"] for row in result.history if "penalty" in row][-1] >= 5e3 * (1 - 1e-4)


def test_the_history_follows_algorithm_1():
    result = setpoint.solve(model(*PROBLEMS["hs43"][1:]), "slp", variant="feasible", preset="paper")
    rows = [row for row in result.history if "radius" in row]
    assert len(rows) == result.details["iterations"] and rows[0]["radius"] == 0.1
    assert {row["accepted"] for row in rows} == {True, False}
    for row, following in zip(rows, rows[1:], strict=False):
        ratio, growth = row["ratio"] or -math.inf, following["radius"] / row["radius"]
        assert row["violation"] <= 1e-2
        assert row["accepted"] == (ratio > 1e-3)
        assert growth <= 0.5 if ratio <= 0.1 else growth in ((1, 2) if ratio >= 0.75 else (1,))


def test_kinks_are_met_exactly():
    m = model([5, 5], None, lambda a, b: abs(a - 1) + 2 * abs(a + b))
    assert setpoint.solve(m, "slp").variables == pytest.approx({"x[0]": 1, "x[1]": -1}, abs=1e-9)


def test_a_variable_that_nothing_depends_on_stays_put():
    m = model([3, 2], (-9, 9), lambda a, b: (a - 1) ** 2, lambda a, b: [a + b <= 100])
    assert setpoint.solve(m, "slp").variables["x[1]"] == 2


def test_starts_where_the_model_is_undefined():
    m = model([0, 0], (0, None), lambda a, b: a - pyo.log(a) + b - 2 * pyo.sqrt(b))
    assert setpoint.solve(m, "slp").variables == pytest.approx({"x[0]": 1, "x[1]": 1}, abs=1e-4)
    result = setpoint.solve(model([0], (-2, -1), pyo.log), "slp")
    assert (result.status, result.stopped_by) == ("no_solution", "undefined value")


def test_nothing_left_to_choose():
    assert setpoint.solve(model([2], (2, 2), lambda a: a**2), "slp").objective == 4


def test_an_unfinished_descent_is_still_feasible_and_has_no_multipliers():
    result = setpoint.solve(model(*PROBLEMS["hs43"][1:]), "slp", iterations=4)
    assert (result.status, result.stopped_by, result.multipliers) == ("feasible", "iterations", {})
    assert -44 < result.objective < 0


def test_failure_is_not_called_a_proof():
    m = model([0, 0], (0, None), lambda a, b: -a - b, lambda a, b: [a - b <= 1])
    result = setpoint.solve(m, "slp")
    assert (result.status, result.stopped_by) == ("no_solution", "divergence")
    assert "may be unbounded" in result.message
    m = model([1, 0], None, lambda a, b: a, lambda a, b: [a**2 + b**2 == 1, a * b >= 3])
    result = setpoint.solve(m, "slp")
    assert not result.feasible and result.objective is None


@pytest.mark.parametrize("seed", range(5))
def test_random_convex_programs_agree_with_ipopt(seed):
    rng = np.random.default_rng(seed)
    target, weight, matrix = rng.normal(0, 2, 12), rng.uniform(0.2, 5, 12), rng.normal(size=(4, 12))
    m = model(
        rng.uniform(-2, 2, 12).tolist(), (-2, 2),
        lambda *x: sum(w * (v - t) ** 2 for w, v, t in zip(weight, x, target, strict=True)),
        lambda *x: [
            matrix[0] @ x == 1, matrix[1] @ x >= 2, pyo.inequality(-1, matrix[2] @ x, 1),
            sum(v**2 for v in x) + pyo.exp(matrix[3] @ x / 4) <= 12,
        ],
    )  # fmt: skip
    result, reference = setpoint.solve(m, "slp"), setpoint.solve(m, "ipopt")
    assert result.objective == pytest.approx(reference.objective, rel=1e-6)
    assert_same_multipliers(result, reference)


def test_dispatch_with_losses_converges():
    problem = setpoint.load("ded5")
    result = setpoint.solve(problem, "slp")
    assert result.stopped_by == "convergence" and result.bound is None
    assert 42_900 < result.objective < 45_000
    again = setpoint.solve(problem, "slp", start=result)
    assert again.objective == pytest.approx(result.objective) and again.details["iterations"] <= 2


def test_a_nearby_program_is_solved_from_the_last_basis():
    program = setpoint.load("ded5").freeze()
    form, ones = Algebra(program, program.smooth), np.ones_like(program.smooth.lower)
    here = form.at(program.smooth.lift(program.initial))
    subproblem = Subproblem(form, 100 * ones, Run(program))
    pivots = []
    for radius in (1.0, 0.99):
        subproblem.pose(here, form.slopes(here.x, radius), radius, ones)
        assert subproblem.cheapest(1e3) is not None
        pivots.append(subproblem.pivots - sum(pivots))
    assert pivots[1] < pivots[0] / 5
