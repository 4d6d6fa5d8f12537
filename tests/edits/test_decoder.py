"""The decoder that is derived from the algebra, and the completion of its candidates."""

import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.loading import as_problem

plain = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("plain_models.py"))))

SMALL = {
    "commitment": lambda seed: plain.commitment(seed, units=4, hours=6),
    "lot_sizing": lambda seed: plain.lot_sizing(seed, items=2, periods=5),
    "job_shop": lambda seed: plain.job_shop(seed, jobs=3, machines=3),
    "assignment": lambda seed: plain.assignment(seed, tasks=12, agents=3),
    "heat_and_power": lambda seed: plain.heat_and_power(seed, engines=1, hours=6),
    "warehouses": lambda seed: plain.warehouses(seed, sites=4, customers=6),
}
QUICK = {"compile": False}


def sample(fitness, count=40):
    share = np.random.default_rng(1).random((count, len(fitness.genes)))
    return fitness.lower + share * (fitness.upper - fitness.lower)


@pytest.mark.parametrize("name", SMALL)
def test_the_optimum_has_genes(name):
    problem = as_problem(SMALL[name](3))
    best, program = setpoint.solve(problem, "scip", gap=0), problem.freeze()
    fitness = program.fitness()
    x = fitness.decode(fitness.encode(program.from_variables(best.variables)))
    cost, violation = program.measure(x)
    assert violation < 1e-5
    assert program.sense * cost == pytest.approx(best.objective, rel=1e-6)


@pytest.mark.parametrize("name", SMALL)
def test_random_genes_often_give_schedules_and_the_score_agrees_with_the_audit(name):
    program = as_problem(SMALL[name](0)).freeze()
    fitness, feasible = program.fitness(), 0
    for genes in sample(fitness, 20):
        cost, violation, _ = fitness.function(genes).full().ravel()
        audit = program.audit(fitness.decode(genes))
        assert audit.feasible == (violation < 1e-7)
        assert program.sense * audit.objective == pytest.approx(cost)
        feasible += audit.feasible
    assert feasible >= 3


def random_model(seed):
    """Four small integers, with rows of every sense that a planted point meets."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    tops = rng.choice([1, 1, 3], 5).tolist()
    m.x = pyo.Var(range(5), within=pyo.Integers, bounds=lambda m, i: (0, tops[i]))
    planted, m.rows = rng.integers(0, np.add(tops, 1)), pyo.ConstraintList()
    for _ in range(rng.integers(1, 4)):
        a = rng.choice([-2, -1, 0, 0, 1, 1], 5)
        a[rng.integers(5)] = 1
        body, value = sum(int(k) * m.x[i] for i, k in enumerate(a) if k), int(a @ planted)
        m.rows.add([body == value, body <= value, body >= value][rng.integers(3)])
    m.cost = pyo.Objective(expr=sum(int(c) * m.x[i] for i, c in enumerate(rng.integers(-2, 3, 5))))
    return m, tops


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.slow)])
def test_no_optimum_is_shut_out_of_random_models(seeds):
    for seed in seeds:
        m, tops = random_model(seed)
        program = as_problem(m).freeze()
        points = np.array(list(itertools.product(*(range(top + 1) for top in tops))), dtype=float)
        rows, linear = points @ program.linear.matrix.T, program.linear
        feasible = ((rows >= linear.row_lower) & (rows <= linear.row_upper)).all(axis=1)
        fitness = program.fitness()
        values = [np.arange(np.ceil(gene.lower), gene.upper + 0.1) for gene in fitness.genes]
        genes = np.array(list(itertools.product(*values)))
        cost, violation, _ = fitness.function.map(len(genes))(genes.T).full()
        assert cost[violation < 1e-9].min() == (points[feasible] @ linear.cost).min(), seed


def test_a_one_hot_row_is_one_categorical_gene():
    fitness = as_problem(plain.assignment(tasks=5, agents=3)).freeze().fitness()
    assert fitness.kinds.tolist() == ["categorical"] * 5


def test_followers_and_solved_variables_have_no_genes():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-4, 4))
    m.peak, m.bought, m.sold = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(3))
    m.square = pyo.Var()
    m.rows = pyo.ConstraintList()
    m.rows.add(m.bought - m.sold == m.x[0] + m.x[1])
    m.rows.add(m.peak >= m.bought)
    m.rows.add(m.square == (1 + m.x[0]) ** 2)
    m.cost = pyo.Objective(expr=m.peak + 2 * m.bought - m.sold + m.x[0] * m.x[1] + m.square)
    program = as_problem(m).freeze()
    fitness = program.fitness()
    assert len(fitness.genes) == 2
    for genes in sample(fitness, 10):
        x0, x1, peak, bought, sold, square = fitness.decode(genes)
        assert (bought, sold, peak) == pytest.approx((max(x0 + x1, 0), max(-x0 - x1, 0), bought))
        assert square == pytest.approx((1 + x0) ** 2)


def test_an_equality_that_is_nonlinear_in_all_its_variables_is_solved():
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(2), bounds=(10, 200))
    m.balance = pyo.Constraint(expr=sum(p - 2e-4 * p**2 for p in m.p.values()) == 200)
    m.cost = pyo.Objective(expr=m.p[0] + 2 * m.p[1])
    fitness = as_problem(m).freeze().fitness()
    assert fitness.function([100.0]).full()[1] < 1e-9


def test_a_stock_without_bounds_has_the_same_decoder_in_any_unit():
    def order(unit):
        m = plain.lot_sizing(3, items=2)
        m.scaling_factor = pyo.Suffix()
        for part in (*m.make.values(), *m.stock.values(), *m.rows.values()):
            m.scaling_factor[part] = unit
        program = as_problem(pyo.TransformationFactory("core.scale_model").create_using(m)).freeze()
        fitness = program.fitness()
        x = fitness.decode(0.3 * fitness.lower + 0.7 * fitness.upper)
        return x / np.where(program.integer, 1, unit)

    assert order(1e6) == pytest.approx(order(1), abs=1e-6)


def test_a_best_point_at_the_end_of_an_invented_range_is_named():
    def message(goal):
        m = pyo.ConcreteModel()
        m.x = pyo.Var()
        m.cost = pyo.Objective(expr=(m.x - goal) ** 2)
        return setpoint.solve(m, "de", iterations=30, **QUICK).message

    assert message(500).startswith("x has no bound, and is at 100,") and not message(50)


def test_help_is_named_and_can_be_turned_off():
    m = SMALL["heat_and_power"](1)
    exact = setpoint.solve(m, "highs", gap=0).objective
    helped = setpoint.solve(m, "de", evaluations=3000, **QUICK)
    alone = setpoint.solve(m, "de", evaluations=3000, complete=False, **QUICK)
    assert helped.details["helped_by"] == "LP (HiGHS)" and "helped_by" not in alone.details
    assert helped.evaluations == alone.evaluations == 3000
    assert helped.objective == pytest.approx(exact) and alone.objective > exact + 1e-3
    assert setpoint.solve(m, "de", evaluations=3000, **QUICK).variables == helped.variables


@pytest.mark.parametrize("case", ["eld3", "rastrigin"])
def test_an_unedited_case_gets_no_help_unless_it_is_asked_for(case):
    assert "helped_by" not in setpoint.solve(case, "pso", iterations=5, **QUICK).details
    assert "helped_by" in setpoint.solve(case, "pso", iterations=5, complete=True, **QUICK).details


@pytest.mark.parametrize("solver", ["de", "sa", "pso"])
def test_a_method_adapts_to_a_plain_model_but_not_to_its_papers_or_as_the_paper(solver):
    def adapts(problem, **options):
        result = setpoint.solve(problem, solver, evaluations=200, **QUICK, **options)
        return "adapted" in result.details

    m = SMALL["assignment"](0)
    assert adapts(m) and adapts("eld3", adapt=True)
    assert not (adapts(m, preset="paper") or adapts(m, adapt=False) or adapts("eld3"))


@pytest.mark.parametrize("solver", ["de", "pso"])
def test_a_search_that_is_stuck_starts_afresh_and_keeps_its_best(solver):
    m = plain.assignment(tasks=4, agents=2)
    result = setpoint.solve(m, solver, population=5, evaluations=6000, **QUICK)
    assert result.details["fresh_starts"] >= 1
    assert result.objective == pytest.approx(setpoint.solve(m, "highs").objective)


def test_annealing_measures_its_first_temperature_in_the_models_units():
    def first_temperature(unit):
        m = SMALL["assignment"](0)
        m.profit.expr *= unit
        return setpoint.solve(m, "sa", evaluations=2000, **QUICK).details["first_temperature"]

    assert first_temperature(1e6) == pytest.approx(1e6 * first_temperature(1))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["de", "sa", "pso", "cso"])
@pytest.mark.parametrize("name", [*SMALL, "design", "collocation", "hydro_cascade"])
def test_every_heuristic_comes_near_the_optimum(name, solver):
    others = {
        "design": lambda seed: plain.design(seed, stages=3),
        "collocation": lambda seed: plain.collocation(seed, elements=4),
        "hydro_cascade": lambda seed: plain.hydro_cascade(seed, lakes=2, hours=5),
    }
    m = (SMALL | others)[name](5)
    exact = setpoint.solve(m, gap=1e-3).objective
    found = setpoint.solve(m, solver, evaluations=20_000, population=40)
    assert found.objective == pytest.approx(exact, rel=0.05)
