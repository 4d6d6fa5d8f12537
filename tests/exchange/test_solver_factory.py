"""Scripts in the style of Pyomo's manual, with only the solver's name changed."""

import io
import json
import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.opt import TerminationCondition as Ending

import setpoint
from setpoint.data.errors import InputWarning


def plants(sense=pyo.minimize):
    m = pyo.AbstractModel()
    m.plants = pyo.Set()
    m.price, m.size = pyo.Param(m.plants), pyo.Param(m.plants)
    m.power = pyo.Var(m.plants, bounds=lambda m, p: (0, m.size[p]))
    m.cost = pyo.Objective(rule=lambda m: sense * pyo.summation(m.price, m.power), sense=sense)
    m.demand = pyo.Constraint(rule=lambda m: pyo.summation(m.power) >= 70)
    m.line = pyo.Constraint(rule=lambda m: (5, m.power["hydro"], 25))
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    names = ["wind", "hydro", "gas", "oil"]
    data = {
        "plants": {None: names},
        "price": dict(zip(names, [1, 2, 5, 9], strict=True)),
        "size": dict.fromkeys(names, 30),
    }
    return m.create_instance({None: data})


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_bounds_and_duals_agree_with_pyomos_highs(sense):
    m, theirs = plants(sense), plants(sense)
    results = pyo.SolverFactory("setpoint").solve(m, symbolic_solver_labels=True)
    pyo.SolverFactory("highs").solve(theirs)
    pyo.assert_optimal_termination(results)
    assert pyo.value(m.cost) == pytest.approx(sense * 155)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx(
        [m.cost()] * 2
    )
    for suffix in ("dual", "rc"):
        ours, expected = ({c.name: v for c, v in x.component(suffix).items()} for x in (m, theirs))
        assert ours == pytest.approx(expected)
    assert m.dual[m.demand] == pytest.approx(sense * 5)
    m.solutions.store_to(results)
    assert results.solution[0].variable["power[gas]"]["Value"] == pytest.approx(15)
    results.write(ostream=(text := io.StringIO()), format="json")
    assert json.loads(text.getvalue())["Solver"][0]["Termination condition"] == "optimal"


def test_loading_later_and_cutting_off_each_solution_in_turn():
    m = pyo.ConcreteModel()
    m.on, m.cuts = pyo.Var(range(2), domain=pyo.Binary), pyo.ConstraintList()
    m.cost = pyo.Objective(expr=m.on[0] + 2 * m.on[1])
    costs = []
    with pyo.SolverFactory("setpoint") as solver:
        assert solver.available()
        while pyo.check_optimal_termination(results := solver.solve(m, load_solutions=False)):
            assert (m.on[0].value is None) == (not costs)
            m.solutions.load_from(results)
            costs.append(pyo.value(m.cost))
            m.cuts.add(sum(1 - on if on.value else on for on in m.on.values()) >= 1)
    assert costs == [0, 1, 2, 3]
    assert results.solver.termination_condition == Ending.infeasible
    assert solver.solve(m).solver.status == pyo.SolverStatus.warning and m.cost() == 3


def valley():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 0.5), initialize=-1), pyo.Var(bounds=(-2, 2), initialize=1)
    m.height = pyo.Objective(expr=(1 - m.x) ** 2 + 10 * (m.y - m.x**2) ** 2)
    return m


def test_a_local_solver_claims_a_local_optimum_and_gives_the_bounds_multipliers():
    m = valley()
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("setpoint:ipopt").solve(m)
    assert results.solver.termination_condition == Ending.locallyOptimal
    assert results.problem.lower_bound == -math.inf
    assert (m.x(), m.y(), m.ipopt_zU_out[m.x]) == pytest.approx((0.5, 0.25, -1), abs=1e-5)


def test_a_heuristic_claims_no_optimum_and_takes_its_options():
    m, solver = valley(), pyo.SolverFactory("setpoint")
    solver.options["iterations"] = 40
    results = solver.solve(m, options={"solver": "de", "seed": 1, "compile": False}, timelimit=10)
    assert results.solver.termination_condition == Ending.maxIterations
    assert (
        m.height() == setpoint.solve(valley(), "de", seed=1, iterations=40, compile=False).objective
    )


def test_limits_under_other_solvers_names():
    m, solver = plants(), pyo.SolverFactory("setpoint", options={"TimeLimit": 0, "MIPGap": 0.1})
    assert solver.solve(m).solver.termination_condition == Ending.maxTimeLimit
    assert m.power["gas"].value is None
    m.power.set_values(dict.fromkeys(m.plants, 20))
    assert solver.solve(m, warmstart=True).problem.upper_bound == 340
    with pytest.warns(InputWarning, match="Threads"):
        pyo.SolverFactory("setpoint").solve(m, options={"Threads": 2})
    with pytest.raises(setpoint.InputError, match="nonsense"):
        solver.solve(m, options={"nonsense": 1})


def test_unbounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost, m.top = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x <= 1)
    assert pyo.SolverFactory("setpoint").solve(m).solver.termination_condition == Ending.unbounded


def test_two_jobs_on_one_machine(capsys):
    m = pyo.ConcreteModel()
    m.start, m.early = pyo.Var(["a", "b"], bounds=(0, 10)), pyo.BooleanVar()
    a, b = m.start.values()
    m.order = Disjunction(expr=[[a + 4 <= b], [b + 1 <= a]])
    m.mark = pyo.LogicalConstraint(expr=m.early.equivalent_to(m.order.disjuncts[1].indicator_var))
    m.waiting = pyo.Objective(expr=a + b)
    pyo.SolverFactory("setpoint").solve(m, tee=True)
    assert (a(), b()) == pytest.approx((1, 0))
    assert m.early.value is True and m.order.disjuncts[0].indicator_var.value is False
    assert "optimal" in capsys.readouterr().out


def test_write_to_and_value():
    problem = setpoint.load("eld3")
    m, result = problem.model, setpoint.solve(problem, "ipopt")
    assert result.value(m.cost) == pytest.approx(result.objective)
    assert sum(result.value(m.power).values()) == pytest.approx(850)
    result.write_to(problem)
    assert pyo.value(m.cost) == pytest.approx(result.objective)
    with pytest.raises(setpoint.InputError, match="another model"):
        result.write_to(plants())
    with pytest.raises(setpoint.InputError, match="no value for x"):
        result.value(valley().x)
    with pytest.raises(setpoint.InputError, match="no_solution"):
        setpoint.solve(plants(), time_limit=0).write_to(m)
    with pytest.raises(setpoint.InputError, match="Cannot write to a str"):
        result.write_to("eld3")
