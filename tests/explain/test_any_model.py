"""What is claimed of a conflict, checked with SciPy on random systems."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import setpoint
from setpoint.loading import as_problem
from setpoint.solvers.contract import Outcome
from setpoint.solvers.explain import explain
from setpoint.solvers.explain.conflict import Narrowing
from setpoint.solvers.explain.system import Prover
from setpoint.solvers.explain.wording import describe
from setpoint.solvers.run import Run


def is_feasible(matrix, low, high, integer):
    rows = LinearConstraint(matrix, low, high)
    return milp(0 * integer, constraints=rows, bounds=Bounds(0, 4), integrality=integer).success


def infeasible_system(rng):
    while True:
        matrix = rng.integers(-3, 4, (7, 5)) * (rng.random((7, 5)) < 0.6)
        middle = matrix @ rng.uniform(0, 4, 5) + rng.normal(0, 2, 7)
        low = np.where(rng.random(7) < 0.3, -np.inf, middle - rng.choice([0, 1, 3], 7))
        high = np.where(np.isfinite(low) & (rng.random(7) < 0.4), np.inf, middle)
        integer = (rng.random(5) < 0.3).astype(int)
        if not is_feasible(matrix, low, high, integer):
            return matrix, low, high, integer


@pytest.mark.parametrize("seed", range(25))
def test_the_named_rows_conflict_by_the_amount_stated(seed):
    matrix, low, high, integer = infeasible_system(np.random.default_rng(seed))
    x = ca.SX.sym("x", 5)
    nlp = {"x": x, "g": ca.DM(matrix) @ x, "lbg": low, "ubg": high, "discrete": integer}
    prover = Prover(Run(as_problem({**nlp, "lbx": 0, "ubx": 4}).freeze()))
    narrowing = Narrowing(prover)
    conflict = narrowing.find(narrowing.earliest(prover.cheapest_proof(prover.whole)))
    rows = [conflict.lead, *(j for family in conflict.rows for j in family.rows)]

    def feasible(rows, eased):
        ease = eased * np.equal(rows, conflict.lead)
        return is_feasible(matrix[rows], low[rows] - ease, high[rows] + ease, integer)

    amount = conflict.slack.proven
    assert not feasible(rows, 0.99 * amount)
    assert feasible(rows, amount + 1e-4)
    assert f"g[{conflict.lead}]" in describe(prover.program, conflict).splitlines()[0]


def small(*rules):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-3, 3)), pyo.Var()
    m.n = pyo.Var(within=pyo.NonNegativeIntegers)
    m.rules = pyo.ConstraintList()
    for rule in rules:
        m.rules.add(rule(m))
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_what_plays_no_part_is_left_out():
    m = small(lambda m: m.n >= 1, lambda m: m.y <= 2, lambda m: m.x + m.y >= 10)
    assert setpoint.solve(m).message.splitlines() == [
        'No schedule exists: "10 <= x + y" (rules[3]) falls short by 5: '
        "10 is needed, but at most 5 is possible.",
        "It conflicts with:",
        "- y <= 2 (rules[2]), unless eased by 5.",
        "- x: at most 3.",
    ]


def test_a_value_between_two_possible_ones_is_not_called_too_large():
    message = setpoint.solve(small(lambda m: 2 * m.n == 3)).message
    assert "is missed by 1." in message and "whole numbers are allowed for n" in message


def test_a_nonlinear_amount():
    m = small(lambda m: m.x**2 + m.y**2 <= 1, lambda m: m.x + m.y >= 3)
    assert "at most 1.4142 is possible" in setpoint.solve(m).message


def test_a_condition_does_not_stop_a_proof_that_does_not_need_it():
    m = small(lambda m: pyo.Expr_if(m.x >= 0, m.x, m.y) <= 1, lambda m: m.x**2 >= 10)
    m.n.fix(0)
    result = setpoint.solve(m, "ipopt")
    assert result.status == "infeasible" and "at most 9 is possible" in result.message


def test_a_constraint_without_variables():
    m = small(lambda m: m.y >= 2)
    m.y.fix(1)
    result = setpoint.solve(m)
    assert result.status == "infeasible" and "y: fixed at 1" in result.message


def test_no_whole_number_between_the_bounds():
    m = small()
    m.n.bounds = 0.2, 0.8
    assert "n must be a whole number, at least 0.2 and at most 0.8" in setpoint.solve(m).message


def test_a_feasible_model_is_never_called_infeasible():
    m = small(lambda m: m.x**2 + m.y**2 == 1)
    m.n.fix(0)
    assert setpoint.solve(m, "ipopt", iterations=0).status == "no_solution"


def test_a_proof_outlives_the_time_for_explaining_it():
    run = Run(as_problem(small(lambda m: m.x >= 4)).freeze(), time_limit=0)
    outcome = explain(run, Outcome("infeasibility", "infeasible"))
    assert outcome.proved == "infeasible" and outcome.message.startswith("No schedule exists")
