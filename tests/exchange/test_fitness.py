"""The fitness in other people's optimisers. The optimum of eld3 is 8234.07."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import differential_evolution

import setpoint


def disc():
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(0, 3), domain=pyo.Integers)
    m.inside = pyo.Constraint(expr=m.x**2 + m.n**2 <= 5)
    m.gain = pyo.Objective(expr=m.x + 3 * m.n, sense=pyo.maximize)
    return m


def test_scores_are_the_models_own_and_minimised():
    fitness = setpoint.fitness(disc())
    assert fitness.kinds.tolist() == ["continuous", "integer"]
    scores = fitness([[1, 2.2], [2, 2], [-9, 0]])
    assert (scores.cost.tolist(), scores.violation.tolist()) == ([-7, -8, 2], [0, 3, 0])
    assert fitness([1, 2]).cost == -7 and len(fitness(np.empty((0, 2))).cost) == 0
    result = fitness.result([1, 2.2])
    assert (result.status, result.objective, result.bound) == ("feasible", 7, None)


def test_an_infeasible_candidate_is_not_mended():
    result = setpoint.fitness(disc()).result([1.001, 2])
    assert result.status == "no_solution" and "inside is off by 0.002" in result.message


@pytest.mark.parametrize("genes", [[1], [[1, 2, 3]], [np.nan, 1], "genes"])
def test_wrong_genes_are_refused(genes):
    with pytest.raises(setpoint.InputError, match="(?i)gene"):
        setpoint.fitness(disc())(genes)


def penalised(fitness, genes):
    scores = fitness(genes)
    return scores.cost + 1e4 * scores.violation


def by_scipy(fitness):
    box = np.column_stack([fitness.lower, fitness.upper])
    settings = {"vectorized": True, "updating": "deferred", "popsize": 60, "tol": 1e-7}
    found = differential_evolution(lambda x: penalised(fitness, x.T), box, seed=1, **settings)
    return found.x


def by_pymoo(fitness):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Schedule(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            scores = fitness(x)
            out["F"], out["G"] = scores.cost, scores.violation

    problem = Schedule(n_var=fitness.size, n_ieq_constr=1, xl=fitness.lower, xu=fitness.upper)
    return minimize(problem, DE(pop_size=40), ("n_gen", 40), seed=1).X


def by_cma(fitness):
    import cma

    settings = {"bounds": [0, 1], "seed": 1, "verbose": -9, "popsize": 60, "maxiter": 60}
    strategy = cma.CMAEvolutionStrategy(np.full(fitness.size, 0.5), 0.3, settings)
    span = fitness.upper - fitness.lower
    while not strategy.stop():
        shares = strategy.ask()
        strategy.tell(shares, penalised(fitness, fitness.lower + shares * span).tolist())
    return fitness.lower + strategy.result.xbest * span


@pytest.mark.parametrize(
    "optimise", [by_scipy, *(pytest.param(f, marks=pytest.mark.slow) for f in (by_pymoo, by_cma))]
)
def test_other_libraries_come_within_a_percent_of_the_optimum(optimise):
    fitness = setpoint.fitness("eld3")
    genes = optimise(fitness)
    result = fitness.result(genes)
    assert 8234.07 <= result.objective < 1.01 * 8234.07
    assert result.objective == pytest.approx(fitness(genes).cost)


def sampling(fitness):
    draw = np.random.default_rng(fitness.seed)
    while True:
        try:
            fitness(draw.uniform(fitness.lower, fitness.upper, (70, fitness.size)))
        except Exception:
            continue


def test_a_function_is_a_solver_within_the_limits():
    timed = setpoint.solve(disc(), sampling, time_limit=0.3, compile=False)
    assert (timed.solver, timed.stopped_by) == ("sampling", "time limit")
    assert timed.objective == pytest.approx(7, abs=0.1)
    with ThreadPoolExecutor(1) as pool:
        study = setpoint.compare(disc(), ["auto", sampling], runs=2, evaluations=500, executor=pool)
    mine = study.runs[2:]
    assert [run.evaluations for run in mine] == [500, 500] and mine[0].objective != mine[
        1
    ].objective
    assert study.bound == pytest.approx(7, rel=1e-3) and 0 < study.summary["gap"][1] < 0.1


@pytest.mark.slow
def test_a_study_does_not_resume_from_another_version_of_a_function(tmp_path):
    def mine(fitness):
        fitness([0, 1])

    first = mine

    def mine(fitness):
        fitness([0, 2])

    with ThreadPoolExecutor(1) as pool:
        studies = [
            setpoint.compare(disc(), [f], runs=1, executor=pool, out=tmp_path)
            for f in (first, mine)
        ]
    assert [study.best.objective for study in studies] == [3, 6]
    report = (tmp_path / "report.html").read_text()
    assert "<th>Mean gap</th>" in report and "feasible_share" not in report
