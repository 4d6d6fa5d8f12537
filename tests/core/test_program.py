"""The walker, the smooth form, the default encoding and the audit, on models of any kind."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct

import setpoint
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.formulations.translate import jacobian

PYOMO_FUNCTIONS = ["exp", "log", "log10", "sqrt", "ceil", "floor"]
PYOMO_FUNCTIONS += [a + f + h for f in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h")]
EXPRESSIONS = {
    **{
        name: lambda x, y, f=name: getattr(pyo, f)(x + int(f == "acosh"))
        for name in PYOMO_FUNCTIONS
    },
    "arithmetic": lambda x, y: -(x * y) / (1 + y) - 3 * x + x**y + 2**x + y**2 + x**1 + y**0,
    "abs": lambda x, y: abs(x - y) + abs(abs(x) - 0.5),
    "if": lambda x, y: pyo.Expr_if(x <= y, x**2, 3 * y) + pyo.Expr_if(x == x, 1, y),
    "ranged": lambda x, y: pyo.Expr_if(pyo.inequality(0.3, x, 0.6, strict=True), y, -y),
    "min and max": lambda x, y: MaxExpression((x, y, 0.5)) - MinExpression((x, 2 * y)),
}


def two_variables():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    return m


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_translation_agrees_with_pyomo(name):
    m = two_variables()
    m.cost = pyo.Objective(expr=EXPRESSIONS[name](m.x, m.y))
    program = PyomoProblem(m).freeze()
    assert not program.cost_is_linear
    for x in np.random.default_rng(0).uniform(0.05, 0.95, (10, 2)):
        m.x.value, m.y.value = x
        expected = pytest.approx(pyo.value(m.cost), rel=1e-13)
        assert program.measure(x)[0] == expected
        assert program.audit(x).objective == expected


def test_blocks_parameters_fixed_variables_and_deactivation():
    m = two_variables()
    m.price = pyo.Param(initialize=2, mutable=True)
    m.part = pyo.Block([1, 2])
    for k, block in m.part.items():
        block.z = pyo.Var(bounds=(0, 3 * m.price))
        block.worth = pyo.Expression(expr=m.price * block.z * m.y)
        block.cap = pyo.Constraint(expr=block.z <= k)
    m.off = pyo.Constraint(expr=m.x <= 0)
    m.profit = pyo.Objective(expr=m.x + m.part[1].worth + m.part[2].worth, sense=pyo.maximize)
    m.y.fix(0.5)
    assert setpoint.solve(m, "highs").objective == pytest.approx(3)
    m.off.deactivate()
    m.part[2].deactivate()
    m.price = 4
    result = setpoint.solve(m, "highs")
    assert (result.status, result.objective, result.bound) == ("optimal", 28, 28)
    assert m.x.value is None


def test_deep_and_shared_expressions():
    m = two_variables()
    expression, expected = m.x, 0.3
    for _ in range(3000):
        expression, expected = (
            pyo.sin(expression) + 1e-3 * expression,
            np.sin(expected) + 1e-3 * expected,
        )
    m.cost = pyo.Objective(expr=expression)
    assert setpoint.check(m, {"x": 0.3, "y": 0}).objective == pytest.approx(expected)


def add_external(m):
    m.f = pyo.ExternalFunction(lambda x: x)
    m.culprit = pyo.Constraint(expr=m.f(m.x) <= 1)


def add_empty_parameter(m):
    m.p = pyo.Param(mutable=True)
    m.culprit = pyo.Constraint(expr=m.p * m.x <= 1)


@pytest.mark.parametrize(
    "spoil",
    [
        add_external,
        add_empty_parameter,
        lambda m: m.add_component("culprit", pyo.Objective(expr=m.y)),
        lambda m: m.add_component("culprit", pyo.Var(domain=pyo.Set(initialize=[1, 3, 9]))),
        lambda m: m.add_component("culprit", Disjunct()),
        lambda m: m.add_component("culprit", pyo.Constraint(expr=(m.y, m.x, 1))),
        lambda m: m.add_component("culprit", pyo.Constraint(expr=float("nan") * m.x + m.y <= 1)),
    ],
)
def test_what_cannot_be_translated_is_refused_by_name(spoil):
    m = two_variables()
    m.cost = pyo.Objective(expr=m.x)
    spoil(m)
    with pytest.raises(setpoint.InputError, match="culprit"):
        setpoint.solve(m, "highs")


@pytest.mark.parametrize(
    ("cost", "rule", "optimum"),
    [
        (lambda x, y: abs(x - 1) + 2 * abs(y + 0.5) + 0.1 * x, lambda x, y: x + y <= 9, 0.1),
        (lambda x, y: -x - 2 * y, lambda x, y: abs(x) + abs(y) <= 1, -2),
        (lambda x, y: (x - 0.2) ** 2 + y**2, lambda x, y: abs(x) >= 1, 0.64),
        (lambda x, y: x**2 - abs(x) + y**2, lambda x, y: y <= 9, -0.25),
        (lambda x, y: abs(abs(x) - 1) + MaxExpression((y, -2 * y - 3)), lambda x, y: x <= 9, -1),
    ],
)
def test_abs_is_smoothed_exactly_whichever_way_it_pulls(cost, rule, optimum):
    m = two_variables()
    m.x.value = m.y.value = 1.5
    m.cost, m.rule = pyo.Objective(expr=cost(m.x, m.y)), pyo.Constraint(expr=rule(m.x, m.y))
    result = setpoint.solve(m, "ipopt")
    assert (result.status, result.stopped_by) == ("feasible", "convergence")
    assert result.objective == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    ("weight", "is_pressed"),
    [(lambda on: 3 * on, True), (lambda on: 1 - on, True), (lambda on: on - 0.5, False)],
)
def test_a_kink_with_a_weight_that_is_never_negative_needs_no_equality(weight, is_pressed):
    m = two_variables()
    m.on = pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=weight(m.on) * abs(m.x - 1) + m.y**2)
    smooth = PyomoProblem(m).freeze().smooth
    assert (smooth.row_lower < smooth.row_upper).all() == is_pressed


def test_audit_covers_constraints_bounds_integrality_and_fixed_values():
    m = two_variables()
    m.n, m.k = pyo.Var(domain=pyo.Integers), pyo.Var(initialize=1)
    m.k.fix()
    m.cap = pyo.Constraint(expr=m.x + m.y <= 1, doc="The line is rated [kW].")
    m.root = pyo.Constraint(expr=pyo.sqrt(m.y) <= 5)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.y >= 0, pyo.log(m.y), 7))
    audit = setpoint.check(m, {"x": 2.5, "y": -1, "n": 0.25, "k": 3})
    found = {violation.name: violation.amount for violation in audit.violations}
    assert found == {"cap": 0.5, "root": np.inf, "x": 0.5, "n": 0.25, "k": 2}
    assert audit.objective == 7
    assert str(audit.violations[0]) == "cap is off by 0.5 kW. The line is rated."


def test_equalities_define_variables_for_heuristics():
    m = two_variables()
    m.z = pyo.Var()
    m.link = pyo.Constraint(expr=2 * m.z == m.x**2 + m.y**2)
    m.sum = pyo.Constraint(expr=m.x + m.y == 1)
    m.cost = pyo.Objective(expr=m.z)
    result = setpoint.solve(m, "de", iterations=100)
    assert result.objective == pytest.approx(0.25)
    assert "repaired_by" not in result.details


def test_a_false_claim_of_an_encoding_is_dropped():
    class Boastful(PyomoProblem):
        def encode(self, encoding):
            encoding.set(self.model.x, encoding.gene(-3, 3))
            encoding.satisfies(self.model.floor, self.model.x)

    m = two_variables()
    m.floor = pyo.Constraint(expr=m.y >= 1)
    m.cost = pyo.Objective(expr=m.x + m.y**2)
    assert setpoint.solve(Boastful(m), "de", iterations=150).objective == pytest.approx(
        -1, abs=1e-5
    )


def test_a_jacobian_of_long_and_short_rows_keeps_their_order():
    matrix = np.random.default_rng(0).normal(size=(5, 100))
    matrix[[1, 2, 4], 3:] = 0
    x = ca.SX.sym("x", 100)
    assert np.array_equal(ca.evalf(jacobian(ca.sparsify(ca.DM(matrix)) @ x, x)).full(), matrix)
