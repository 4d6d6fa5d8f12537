"""Models and schedules at the edge of what Pyomo allows."""

import json
import math

import pyomo.environ as pyo
import pytest

import setpoint


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_ipopt_with_every_variable_fixed(m):
    m.x.fix(3)
    m.y.fix(2)
    assert setpoint.solve(m, "ipopt").objective == 3
    m.order = pyo.Constraint(expr=m.x <= m.y)
    assert setpoint.solve(m, "ipopt").status == "infeasible"


@pytest.mark.parametrize("solver", ["auto", "ipopt", "de"])
def test_nan_in_a_nonlinear_row_is_named(m, solver):
    m.rate = pyo.Param(initialize=math.nan, mutable=True, within=pyo.Any)
    m.heat = pyo.Constraint(expr=m.rate * m.x * m.y + m.y**2 <= 1)
    with pytest.raises(setpoint.InputError, match=r"heat.*NaN"):
        setpoint.solve(m, solver)


def test_highs_keeps_a_small_coefficient(m):
    m.y.setub(1e10)
    m.joules = pyo.Constraint(expr=m.x + 1e-10 * m.y >= 2)
    result = setpoint.solve(m, "highs")
    assert (result.objective, result.bound) == pytest.approx((1, 1))


@pytest.mark.parametrize(("solver", "small"), [("scip", 1e-10), ("highs", 1e-13)])
def test_a_coefficient_that_would_be_dropped_counts(m, solver, small):
    m.joules = pyo.Constraint(expr=m.x + small * m.y >= 2)
    assert setpoint.solve(m, solver).objective == pytest.approx(2)
    m.y.setub(1 / small)
    result = setpoint.solve(m, solver)
    assert (result.objective, result.bound) == pytest.approx((1, 1))


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_small_price_on_a_large_amount_counts(m, solver, domain):
    m.x.domain = domain
    m.y.setub(1e12)
    m.cost.expr = 1 + m.x - 1e-10 * m.y
    result = setpoint.solve(m, solver)
    assert (result.objective, result.bound) == pytest.approx((-99, -99))


def test_a_scaled_cost_keeps_its_multipliers(m):
    m.need = pyo.Constraint(expr=m.x >= 1)
    m.cost.expr = 3 * m.x + 1e-8 * m.y
    assert setpoint.solve(m, "highs").multipliers["need"] == pytest.approx(3)


def test_piecewise_bounds_a_small_multiple_of_a_large_curve(m):
    m.y.setub(5000)
    m.cost.expr = 1 + m.x - 1e-10 * m.y**3
    result = setpoint.solve(m, "piecewise")
    assert (result.objective, result.bound) == pytest.approx((-11.5, -11.5), rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_curve_undefined_at_its_bound_raises_no_warning(m):
    m.cost.expr = m.x * pyo.log(m.x)
    with pytest.raises(setpoint.InputError, match="a term in x"):
        setpoint.solve(m, "piecewise")


def test_sqp_is_silent_about_a_row_without_limits(capfd):
    unit = {"p_min": 0, "p_max": 90, "cost_lin": 0}  # with no ramp limits
    units = [{**unit, "name": "A", "cost_quad": 1}, {**unit, "name": "B", "cost_quad": 3}]
    problem = setpoint.load("eld3", units=units, demand=[40, 80])
    result = setpoint.solve(problem, "de-sqp", iterations=1, compile=False)
    assert result.schedule["A"].tolist() == pytest.approx([30, 60])
    assert result.multipliers["balance[1]"] == pytest.approx(120)
    assert capfd.readouterr() == ("", "")


def test_empty_and_undefined_terms_load_back(m):
    m.terms = pyo.Expression(["empty", "undefined", "x"])
    m.terms["undefined"], m.terms["x"] = pyo.log(m.x - 9), m.x
    saved = json.dumps(setpoint.solve(m, "highs").to_dict(), allow_nan=False)
    result = setpoint.Result.from_dict(json.loads(saved))
    assert list(result.terms) == ["undefined", "x"] and "nan" in repr(result)


def test_schedule_holds_just_the_variables_that_have_values(m):
    m.y.fix()
    m.off = pyo.Block()
    m.off.used, m.off.unused = pyo.Var(bounds=(1, 2)), pyo.Var()
    m.off.deactivate()
    m.cost.expr += m.off.used
    schedule = setpoint.solve(m, "highs").schedule
    assert schedule["variable"].tolist() == ["x", "off.used"]
    assert setpoint.check(m, schedule).objective == 1


@pytest.mark.parametrize(
    ("values", "hint"),
    [({"x": 1}, "no value for y"), ({"x": 1, "z": 2}, "no variable 'z'"), ({"x": "a"}, "number")],
)
def test_check_guesses_no_value(m, values, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        setpoint.check(m, values)


def test_a_result_of_another_case_can_start_a_solve_but_not_pass_a_check():
    longer = setpoint.solve(setpoint.load("eld3", demand=[850, 800]), "ipopt")
    assert setpoint.solve("eld3", "ipopt", start=longer, time_limit=0).feasible
    with pytest.raises(setpoint.InputError, match="2 rows"):
        setpoint.check("eld3", longer)


def test_rolling_needs_whole_steps(m):
    m.steps = pyo.Set(initialize=["day", "night"])
    with pytest.raises(setpoint.InputError, match="integers"):
        setpoint.rolling(m, 1)


@pytest.mark.parametrize("name", ["", "x[", "x[*"])
def test_front_refuses_what_is_no_name(m, name):
    with pytest.raises(setpoint.InputError, match="no term"):
        setpoint.pareto(m, "x", name)


def test_a_variable_with_an_empty_index_is_not_drawn(m):
    m.none = pyo.Var([])
    assert len(setpoint.solve(m, "highs").plot().axes) == 2


def test_a_unit_cannot_take_the_name_of_the_time_column():
    with pytest.raises(setpoint.InputError, match="Rename"):
        setpoint.load("eld3", units=[{"name": "time", "p_min": 0, "p_max": 9, "cost_lin": 1}])


def test_a_result_displays_its_lines_units_and_text():
    result = setpoint.Result(status="feasible", stopped_by="gap", problem="<b>", solver="x", seed=0)
    result.message, result.gap, result.report = "one\ntwo", 2e-10, {"grid_kwh": 1.0}
    page = result._repr_html_()
    assert all(part in page for part in ("one\ntwo", "&lt;b&gt;", ">0%<", "Grid [kWh]"))
