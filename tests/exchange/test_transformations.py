"""Pyomo's higher-level components. Optima are worked by hand or found by trying every choice."""

import gc
import io
import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port

import setpoint

FORMS = ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC"]
KNOTS, LEVELS = [0, 2, 4, 7, 10], [3, 9, 1, 8, 2]


def printed(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def broken(model, values):
    return {v.name: v.amount for v in setpoint.check(model, values).violations}


def curve(**keys):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var()
    m.curve = pyo.Piecewise(m.y, m.x, pw_pts=KNOTS, f_rule=LEVELS, pw_constr_type="EQ", **keys)
    m.demand = pyo.Constraint(expr=m.x == 5.5)
    m.cost = pyo.Objective(expr=m.y)
    return m


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_piecewise(form):
    m = curve(pw_repn=form)
    before, result = printed(m), setpoint.solve(m)
    assert (result.status, result.details["route"]) == ("optimal", "highs")
    assert result.objective == pytest.approx(np.interp(5.5, KNOTS, LEVELS))
    assert printed(m) == before
    assert set(result.variables) == {var.name for var in m.component_data_objects(pyo.Var)}
    assert setpoint.check(m, result).feasible and setpoint.check(m, result.schedule).feasible


def test_the_two_big_m_forms_agree():
    """Pyomo warns that both can misstate a curve, so they are only compared with each other."""
    binary, ordered = (setpoint.solve(curve(pw_repn=form)) for form in ("BIGM_BIN", "BIGM_SOS1"))
    assert ordered.status == "optimal" and ordered.objective == pytest.approx(binary.objective)


def test_a_piecewise_linear_function():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(5.5, 9))
    m.curve = PiecewiseLinearFunction(points=KNOTS, function=lambda x: np.interp(x, KNOTS, LEVELS))
    m.cost = pyo.Objective(expr=m.curve(m.x))
    result = setpoint.solve(m)
    assert (result.objective, result.variables) == (pytest.approx(4), {"x": pytest.approx(9)})
    assert setpoint.check(m, {"x": 7}).objective == pytest.approx(8)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_an_ordered_set_follows_its_weights(level, seed):
    draw, m = random.Random(seed), pyo.ConcreteModel()
    order, price = draw.sample(range(6), 6), [draw.uniform(-5, 5) for _ in range(6)]
    m.x = pyo.Var(range(6), bounds=(-1, 2))
    m.few = pyo.SOSConstraint(var=m.x, sos=level, weights={i: k + 1 for k, i in enumerate(order)})
    m.cost = pyo.Objective(expr=sum(price[i] * m.x[i] for i in m.x))
    best = [min(-price[i], 2 * price[i]) for i in order]
    expected = min(sum(best[k : k + level]) for k in range(7 - level))
    assert setpoint.solve(m).objective == pytest.approx(expected)
    assert broken(m, {f"x[{i}]": float(i in (order[0], order[-1])) for i in m.x}) == {"few": 1}


def test_an_ordered_set_without_bounds_is_exact():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2])
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.cost = pyo.Objective(expr=(m.x[1] - 3) ** 2 + (m.x[2] + 40) ** 2)
    assert setpoint.solve(m, "scip", time_limit=20).objective == pytest.approx(9, abs=1e-3)


def test_an_ordered_set_in_an_nl_file(tmp_path):
    curve().write(str(tmp_path / "curve.nl"))
    assert setpoint.solve(tmp_path / "curve.nl").objective == pytest.approx(4.5)


def boilers(upper=10):
    """Heat comes from a small boiler or a large one, which costs less from a need of 4."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=3, mutable=True)
    m.heat, m.fuel = pyo.Var(bounds=(0, upper)), pyo.Var(bounds=(0, upper and 50))
    m.small, m.large = Disjunct(), Disjunct()
    m.small.burn = pyo.Constraint(expr=m.fuel == 2 * m.heat, doc="It burns twice its heat [kW].")
    m.large.loss = pyo.Var(bounds=(4, 6))
    m.large.burn = pyo.Constraint(expr=m.fuel == m.heat + m.large.loss)
    m.choice = Disjunction(expr=[m.small, m.large])
    m.demand = pyo.Constraint(expr=m.heat >= m.need)
    m.cost = pyo.Objective(expr=m.fuel)
    return m


def test_a_disjunction_is_solved_checked_and_written_back_in_the_users_terms():
    m = boilers()
    before, result = printed(m), setpoint.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(6))
    assert printed(m) == before
    chosen = ["small.binary_indicator_var", "large.binary_indicator_var"]
    assert set(result.schedule["variable"]) == {"heat", "fuel", "large.loss", *chosen}

    (fault,) = setpoint.check(m, result.variables | {"fuel": 7.5}).violations
    assert (fault.name, fault.amount, fault.unit) == ("small.burn", pytest.approx(1.5), "kW")
    assert broken(m, result.variables | dict.fromkeys(chosen, 0)) == {"choice": 1}

    m.need = 7
    setpoint.solve(m, start=result).write_to(m)
    assert (m.fuel.value, m.large.loss.value) == pytest.approx((11, 4))
    assert (m.small.indicator_var.value, m.large.indicator_var.value) == (False, True)
    m.large.deactivate()
    assert setpoint.solve(m).objective == pytest.approx(14)


def test_a_fixed_variable_needs_no_bounds_for_the_model_to_stay_linear():
    m = boilers()
    m.large.loss.bounds = None, None
    m.large.loss.fix(1)
    assert setpoint.solve(m, "highs").objective == pytest.approx(4)


def test_a_disjunction_without_bounds_needs_no_big_m():
    m = boilers(upper=None)
    m.need = 7e3
    assert setpoint.solve(m, "scip", time_limit=20).objective == pytest.approx(7004, rel=1e-4)


@pytest.mark.parametrize(
    ("curve", "least"),
    [
        (pyo.sqrt, 1),
        (pyo.log, np.e),
        (lambda x: x**1.5, 1),
        (lambda x: 2 - 6 / (x + 4), 2),
        (lambda x: pyo.sqrt(pyo.log(x)), np.e),
    ],
)
def test_a_function_need_be_defined_only_where_its_disjunct_holds(curve, least):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-4, 4))
    m.either = Disjunction(expr=[[curve(m.x) >= 1, m.x >= 0], [m.x <= -1]])
    m.cost = pyo.Objective(expr=m.x)
    result = setpoint.solve(m, "scip", time_limit=20)
    assert result.objective == pytest.approx(-4)
    m.x.setlb(0.5)
    assert setpoint.solve(m, "scip", time_limit=20).objective == pytest.approx(least, abs=2e-3)


def test_a_block_that_uses_an_outer_variable():
    m = pyo.ConcreteModel()
    m.outer, m.part = pyo.Var(bounds=(0, None)), pyo.Block()
    m.part.x = x = pyo.Var(bounds=(0, 5))
    m.part.top = pyo.Constraint(expr=m.outer <= x)
    m.part.either = Disjunction(expr=[[x >= 2, m.outer >= 1], [x >= 3]])
    m.part.cost = pyo.Objective(expr=x + 0.5 * m.outer)
    snapshot = setpoint.loading.as_problem(m.part).freeze()
    gc.collect()
    assert "outer" in [var.name for var in snapshot.vars]
    assert setpoint.solve(m.part, "pyomo:highs").objective == pytest.approx(2.5)
    pyo.SolverFactory("setpoint").solve(m.part)
    assert (x.value, m.outer.value) == pytest.approx((2, 1)) and m.outer.ub is None


def test_the_mathematics_names_what_it_does_not_show():
    assert "not shown: `choice`" in setpoint.loading.as_problem(boilers())._repr_markdown_()


def test_a_model_that_its_user_has_transformed():
    m = boilers()
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    setpoint.solve(m).write_to(m)
    assert (m.fuel.value, m.small.indicator_var.value) == (pytest.approx(6), True)


def test_nested_disjunctions_with_logic_and_a_curve_inside():
    m = boilers()
    m.need, m.cheap = 7, pyo.BooleanVar()
    m.large.rebate = pyo.Var(bounds=(0, 3))
    m.large.tariff = Disjunction(expr=[[m.large.rebate == 1], [m.large.rebate == 0.5]])
    m.large.rule = pyo.LogicalConstraint(expr=~m.large.tariff.disjuncts[0].indicator_var)
    m.small.none = pyo.Constraint(expr=m.large.rebate == 0)
    m.follow = pyo.LogicalConstraint(expr=m.cheap.equivalent_to(m.large.indicator_var))
    m.cost.expr = m.fuel - m.large.rebate
    result = setpoint.solve(m)
    assert (result.objective, result.variables["cheap"]) == (pytest.approx(10.5), 1)


def test_logical_constraints_agree_with_pythons_logic():
    m, price = pyo.ConcreteModel(), [3, -2, 4, -1]
    m.run, m.on = pyo.BooleanVar(range(4)), pyo.Var(range(4), domain=pyo.Binary)
    for i in (0, 1, 2):
        m.run[i].associate_binary_var(m.on[i])
    m.rules = pyo.LogicalConstraintList()
    m.rules.add(m.run[1].implies(m.run[0] | m.run[2]))
    m.rules.add(pyo.atleast(2, *m.run.values()))
    m.rules.add(m.run[3].xor(m.run[0]))
    m.rules.add(~m.run[1]).deactivate()
    m.on[3].fix(0)
    m.cost = pyo.Objective(expr=sum(price[i] * m.on[i] for i in range(3)))
    costs = []
    for a, b, c, d in itertools.product((0, 1), repeat=4):
        holds = [not b or a or c, a + b + c + d >= 2, a != d]
        values = {"on[0]": a, "on[1]": b, "on[2]": c, "on[3]": 0, "run[3]": d}
        assert set(broken(m, values)) == {f"rules[{k + 1}]" for k in range(3) if not holds[k]}
        costs += [3 * a - 2 * b + 4 * c] * all(holds)
    result = setpoint.solve(m)
    assert result.objective == min(costs) and setpoint.check(m, result.schedule).feasible
    result.write_to(m)
    assert [m.run[i].value for i in m.run] == [True, True, False, False]
    assert result.value(m.run[0] & ~m.run[3]) == 1


def test_logic_that_pyomo_cannot_transform_is_refused_by_name(capfd):
    m = boilers()
    m.culprit = pyo.LogicalConstraint(expr=m.small.indicator_var.implies(m.heat >= 4))
    with pytest.raises(setpoint.InputError, match="culprit"):
        setpoint.solve(m)
    assert capfd.readouterr() == ("", "")


def test_arcs_join_and_split_flows():
    m = pyo.ConcreteModel()
    m.supply, m.use = pyo.Var(bounds=(0, 20)), pyo.Var([1, 2], bounds=(2, 9))
    m.source, m.sinks = Port(), Port([1, 2])
    m.source.add(m.supply, "flow", Port.Extensive)
    for i in m.sinks:
        m.sinks[i].add(m.use[i], "flow", Port.Extensive)
    m.pipe = Arc([1, 2], rule=lambda m, i: {"source": m.source, "destination": m.sinks[i]})
    m.cost = pyo.Objective(expr=m.supply - 2 * m.use[1])
    result = setpoint.solve(m)
    assert result.variables == pytest.approx({"supply": 11, "use[1]": 9, "use[2]": 2})
    assert setpoint.check(m, result).feasible and m.pipe[1].expanded_block is None
    assert sum(broken(m, result.variables | {"supply": 10}).values()) == pytest.approx(1)


def test_a_bundled_model_keeps_its_schedule_and_encoding():
    problem = setpoint.load("eld3")
    m, power = problem.model, problem.model.power["G1", 0]
    m.zone = Disjunction(expr=[[power <= 250], [power >= 550]])
    result = setpoint.solve(problem, "de", iterations=100, compile=False)
    assert list(result.schedule) == ["G1", "G2", "G3"]
    assert not 250.001 < result.schedule["G1"].item() < 549.999
    assert setpoint.check(problem, result).feasible
    assert setpoint.check(problem, result.schedule).feasible
    assert problem.freeze().fingerprint() == problem.freeze().fingerprint()


def test_an_infeasible_disjunction_is_explained_in_the_users_names():
    m = boilers()
    m.budget = pyo.Constraint(expr=m.fuel <= 5)
    result = setpoint.solve(m)
    assert result.status == "infeasible" and "_pyomo" not in result.message


def test_rolling_over_ordered_sets():
    m, need = pyo.ConcreteModel(), [1, 5.5, 8, 3]
    m.steps = pyo.RangeSet(0, 3)
    m.x, m.y = pyo.Var(m.steps, bounds=lambda m, t: (need[t], 10)), pyo.Var(m.steps)
    m.one = pyo.SOSConstraint(m.steps, rule=lambda m, t: [m.x[t], m.y[t]], sos=1)
    m.y.setlb(0)
    m.y.setub(3)
    m.cost = pyo.Objective(expr=sum(m.x[t] - m.y[t] for t in m.steps))
    assert setpoint.rolling(m, 2).objective == pytest.approx(sum(need))
