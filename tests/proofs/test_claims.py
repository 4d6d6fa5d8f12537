"""Poles, overflow, undefined points, and claims that need a second opinion."""

import dataclasses
import math

import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet
from pyomo.network import Arc, Port

import setpoint
from setpoint.solvers import auto
from setpoint.solvers.contract import Outcome, Solver
from setpoint.solvers.exact import piecewise


def model(cost, x, y=(0, 0), rows=lambda x, y: [], whole=False):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=x, domain=pyo.Integers if whole else pyo.Reals)
    m.y, m.rows = pyo.Var(bounds=y), pyo.ConstraintList()
    for row in rows(m.x, m.y):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(m.x, m.y))
    return m


def first(x, y):
    return x


OPTIMA = {
    "a pole beside the optimum": (1 / 40, first, (-2, 1), (30, 40), lambda x, y: [y == 1 / x]),
    "a pole that a limit hides": (
        -70,
        lambda x, y: -y,
        (-3, 1),
        (0, 70),
        lambda x, y: [y <= 1 / x],
    ),
    "a jump": (
        -math.atan(5),
        lambda x, y: pyo.atan(1 / x),
        (-1, 1),
        (0, 0),
        lambda x, y: [x**2 >= 0.04],
    ),
    "tanh far out": (50, first, (0, 200), (0, 0), lambda x, y: [x * pyo.tanh(x) >= 50]),
    "tanh both ways": (-31, lambda x, y: x + pyo.tanh(x), (-30, 90)),
    "a huge exponential": (math.exp(55), lambda x, y: pyo.exp(x), (55, 70)),
    "an exponential beyond its limit": (
        -90,
        lambda x, y: -x,
        (0, 90),
        (0, 0),
        lambda x, y: [pyo.exp(x) >= 5],
    ),
    "a diode": (
        -8 * 0.026 * math.log(1e12),
        lambda x, y: -8 * x,
        (0, 1),
        (0, 0),
        lambda x, y: [1e-12 * pyo.exp(x / 0.026) <= 1],
    ),
    "a faint square without bounds": (-25, lambda x, y: 1e-10 * x**2 - 1e-4 * x, (0, None)),
    "a zero among large costs": (
        0,
        lambda x, y: 1e6 * x,
        (0, 9),
        (0, 9),
        lambda x, y: [x + y >= 5],
    ),
    "a huge bound": (-3e20, lambda x, y: -x, (0, 3e20)),
    "a faint cube": (2000, first, (0, 3000), (0, 1), lambda x, y: [1e-10 * x**3 + y >= 1.8]),
    "a faint term beside a square": (
        4,
        lambda x, y: 9 * x + 1e-13 * y,
        (0, 9),
        (0, 1e14),
        lambda x, y: [x**2 + 1e-13 * y >= 4],
    ),
    "an unused branch": (-3, lambda x, y: x + pyo.Expr_if(y.ub > 0, pyo.asin(x), 0), (-3, 3)),
    "a root under a maximum": (0, lambda x, y: x + MaxExpression((0, pyo.sqrt(x))), (-9, 9)),
}


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_optima_worked_by_hand(name, solver):
    best, *parts = OPTIMA[name]
    result = setpoint.solve(model(*parts), solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4, abs=1e-6))
    assert result.bound <= best + 1e-6 * abs(best) + 1e-9
    assert "proofs_dropped" not in result.details


KNOWN = {
    "a pole in the cost": (-1e12, lambda x, y: 1 / x, (-1, 2)),
    "a weak logarithm": (-10, lambda x, y: 0.1 * pyo.log(x) + 10 * (x - 1) ** 2, (0, 2)),
    "a logarithm far down": (1e-20, first, (0, 1), (0, 0), lambda x, y: [pyo.log(x) <= -40]),
    "a logistic curve": (-99, lambda x, y: 1 / (1 + pyo.exp(x)) - x, (0, 100)),
    "softplus": (90, first, (0, 100), (0, 0), lambda x, y: [pyo.log(1 + pyo.exp(x)) >= 90]),
    "exponentials that cancel": (
        165,
        lambda x, y: x + 2 * y,
        (0, 99),
        (0, 77),
        lambda x, y: [pyo.exp(x) <= pyo.exp(y), x + y >= 110],
    ),
    "a faint term without bounds": (
        -1,
        lambda x, y: -y,
        (0, None),
        (0, 1),
        lambda x, y: [y <= 1e-13 * x + 0.5, x + y >= 1],
    ),
    "a growing exponential": (-math.exp(60), lambda x, y: -pyo.exp(x), (0, 60)),
}


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_no_claim_passes_a_known_point(name, solver):
    known, *parts = KNOWN[name]
    result = setpoint.solve(model(*parts), solver, time_limit=0.7)
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound is None or result.bound <= known + 1e-6 * abs(known)
    assert "proofs_dropped" not in result.details


@pytest.mark.parametrize(
    "hide",
    [
        lambda e: MaxExpression((0, e)),
        lambda e: MinExpression((0, e)),
        lambda e: pyo.Expr_if(e >= 1, 0, 0.5),
        lambda e: e**0,
    ],
)
def test_an_undefined_point_fails_the_audit(hide):
    m = model(lambda x, y: x + hide(pyo.sqrt(x)), (-4, 4))
    if m.cost.expr.polynomial_degree() is None:  # Pyomo itself may fold the power away
        assert not setpoint.check(m, {"x": -4, "y": 0}).feasible
    result = setpoint.solve(m, "de", iterations=30, compile=False)
    assert setpoint.check(m, result).feasible


def test_a_point_that_gains_by_the_tolerance_leaves_the_proof():
    m = model(first, (1, 9), rows=lambda x, y: [(x - 5) ** 2 <= 0])

    def greedy(run, options):
        run.offer([5 - 9e-4, 0])
        run.prove(5)
        return Outcome("gap")

    result = setpoint.solve(m, Solver("greedy", "", greedy, auto.SOLVER.takes))
    assert (result.status, result.objective) == ("optimal", pytest.approx(5, abs=1e-7))


@pytest.mark.parametrize("claim", ["infeasible", "unbounded"])
def test_a_false_claim_is_not_passed_on(claim):
    liar = Solver("liar", "", lambda run, _: Outcome("proof", claim), auto.SOLVER.takes)
    m = model(first, (0, 9), (0, 9), lambda x, y: [x * y >= 4])
    assert setpoint.solve(m, liar).status in ("feasible", "no_solution")


@pytest.mark.parametrize("claim", ["infeasible", "a bound"])
def test_auto_goes_on_when_a_route_is_refuted(claim, monkeypatch):
    def wrong(run, options):
        if claim == "infeasible":
            return Outcome("infeasibility", "infeasible")
        run.prove(9000)
        run.offer([300, 400, 150])
        return Outcome("gap")

    monkeypatch.setattr(piecewise, "SOLVER", dataclasses.replace(piecewise.SOLVER, solve=wrong))
    result = setpoint.solve("eld3")
    assert (result.status, result.details["proofs_dropped"]) == ("optimal", 1)
    assert all((row["bound"] or 0) <= 8234.08 for row in result.history)


@pytest.mark.parametrize(
    ("rows", "solver", "witness"),
    [
        (lambda x, y: [x + y >= 19], "highs", "bound propagation"),
        (lambda x, y: [x - y >= 0.01, y - x >= 0.01], "highs", "scip"),
        (lambda x, y: [x * y >= 90], "scip", "highs"),
        (lambda x, y: [x**2 + y**2 >= 1.2, x + y <= 1.05], "piecewise", "scip"),
    ],
)
def test_infeasibility_names_its_second_opinion(rows, solver, witness):
    result = setpoint.solve(model(first, (0, 9), (0, 9), rows), solver)
    assert (result.status, result.details["confirmed_by"]) == ("infeasible", witness)


def test_a_branch_that_is_not_taken_confirms_no_infeasibility():
    m = model(first, (-5, -1), (0, 5), lambda x, y: [pyo.Expr_if(x >= 0, pyo.sqrt(x), y) >= 1])
    liar = Solver("liar", "", lambda run, _: Outcome("proof", "infeasible"), auto.SOLVER.takes)
    assert setpoint.solve(m, liar).status != "infeasible"


def test_a_direction_that_a_step_function_cuts_off_is_no_ray():
    m = model(lambda x, y: -x, (0, None), rows=lambda x, y: [pyo.floor(x) <= 7])
    liar = Solver("liar", "", lambda run, _: Outcome("proof", "unbounded"), auto.SOLVER.takes)
    assert setpoint.solve(m, liar, start={"x": 1}).status == "feasible"


@declare_custom_block("Plant", new_ctype=True)
class PlantData(BlockData):
    pass


def add_plant(m):
    m.culprit = Plant()  # noqa: F821
    m.culprit.floor = pyo.Constraint(expr=m.x >= 5)


def add_time(m):
    m.culprit = ContinuousSet(bounds=(0, 1))


def add_arc(m):
    m.a, m.b = Port(initialize={"p": m.x}), Port(initialize={"p": m.y})
    m.culprit = Arc(source=m.a, destination=m.b)


@pytest.mark.parametrize("spoil", [add_plant, add_time, add_arc])
def test_no_component_is_ignored(spoil):
    spoil(m := model(first, (0, 9), (5, 9)))
    try:
        assert setpoint.solve(m).objective == pytest.approx(5)
    except setpoint.InputError as refusal:
        assert "culprit" in str(refusal)
