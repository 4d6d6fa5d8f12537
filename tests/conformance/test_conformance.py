"""What every solver promises. A new solver is tested here as soon as its file exists.

Each model goes to every solver that takes it. The optima are worked by hand.
"""

import io
import math
import signal

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations.switched import SwitchedSystem
from setpoint.loading import as_problem
from setpoint.solvers import all_solvers
from setpoint.solvers.execute import execute
from setpoint.solvers.run import Run

SOLVERS = all_solvers()
PROVERS = ("auto", "highs", "piecewise", "scip")


def linear():
    """Maximised, with a constant. Both rows bind at (3, 1)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    m.limit = pyo.Param(initialize=4, mutable=True)
    m.total = pyo.Constraint(expr=m.x[1] + m.x[2] <= m.limit)
    m.mix = pyo.Constraint(expr=m.x[1] + 3 * m.x[2] <= 6)
    m.gain = pyo.Objective(expr=2 * m.x[1] + 3 * m.x[2] + 10, sense=pyo.maximize)
    return m


def knapsack():
    """The best load is items 1 and 2; the greedy one holds item 0."""
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(4), within=pyo.Binary)
    m.room = pyo.Constraint(expr=np.dot([6, 5, 5, 9], list(m.take.values())) <= 10)
    m.worth = pyo.Objective(expr=np.dot([9, 7, 6, 11], list(m.take.values())), sense=pyo.maximize)
    return m


def free():
    """No bounds and no start values. The point of the line nearest to (3, 2) is (1, 0)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.line = pyo.Constraint(expr=m.x + m.y == 1)
    m.distance = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 2) ** 2)
    return m


def disc():
    """Maximised on a curved limit, at (1, 1), beside a fixed and an unused variable."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(-2, 2), initialize=0.1)
    m.bonus, m.unused = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.bonus.fix(5)
    m.inside = pyo.Constraint(expr=m.x[1] ** 2 + m.x[2] ** 2 <= 2)
    m.reach = pyo.Objective(expr=m.x[1] + m.x[2] + m.bonus, sense=pyo.maximize)
    return m


def nlp():
    """A CasADi dict with an integer. The best is (1, 2.5); (2, 1.5) costs 2.57."""
    x = ca.MX.sym("x", 2)
    cost = ca.sumsqr(x - ca.DM([1.4, 2.6])) + 1
    limits = {"lbx": 0, "ubx": 5, "ubg": 3.5, "discrete": [True, False]}
    return {"x": x, "f": cost, "g": ca.sum1(x), **limits}


def switched():
    """Falling for half the time and then resting costs the integral of (1 - t)^2, plus 2."""
    system = SwitchedSystem(modes=["fall", "rest"], horizon=2, switches=1)
    level = system.state("level", initial=1)
    system.rate["level"] = system.control("flow", [-1, 0])
    system.running_cost["level"] = level**2 + 1
    return system


OPTIMA = {linear: 19, knapsack: 13, free: 8, disc: 7, nlp: 1.17, switched: 7 / 3}


def short_of_supply():
    m = linear()
    m.need = pyo.Constraint(expr=m.x[1] + m.x[2] >= 6, doc="Supply meets the load [kW].")
    return m


def odd():
    m = knapsack()
    m.need = pyo.Constraint(expr=2 * m.take[0] + 2 * m.take[1] == 1)
    return m


def outside_the_disc():
    m = disc()
    m.need = pyo.Constraint(expr=m.x[1] + m.x[2] >= 3)
    return m


def unreachable():
    system = switched()
    system.terminal["need"] = (None, system.states["level"], -5)
    return system


def endless():
    m = linear()
    m.total.deactivate()
    m.mix.deactivate()
    return m


def endless_and_curved():
    m = disc()
    m.more = pyo.Var(within=pyo.NonNegativeReals)
    m.reach.expr += m.more
    return m


def market_split():
    """Cornuejols and Dawande's family: points are easy to find, and a proof takes hours."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(50), within=pyo.Binary, initialize=0)
    halves = weights.sum(axis=1) // 2
    loads = [sum(int(w) * m.take[i] for i, w in enumerate(row)) for row in weights]
    m.split = pyo.Constraint(range(6), rule=lambda m, k: loads[k] <= int(halves[k]))
    m.left = pyo.Objective(expr=int(halves.sum()) - sum(loads))
    return m


def rippled():
    return setpoint.load("eld13")


def fishing():
    return setpoint.load("fishing")


def fits(name, build):
    return SOLVERS[name].refusal(as_problem(build()).freeze()) is None


def pairs(*builds, first_only=False):
    """Each solver with the models that it takes, or with the first of them."""
    found = [[(name, build) for build in builds if fits(name, build)] for name in SOLVERS]
    chosen = [pair for own in found for pair in (own[:1] if first_only else own)]
    ids = [f"{name}-{build.__name__}" for name, build in chosen]
    return pytest.mark.parametrize(("name", "build"), chosen, ids=ids)


def budget(name, evaluations=6000):
    """Options that keep a heuristic short."""
    fields = SOLVERS[name].options.model_fields
    options = {"evaluations": evaluations, "population": 20, "compile": False}
    return {key: value for key, value in options.items() if key in fields}


def state(model):
    if not isinstance(model, pyo.Block):
        return repr(model) + repr(getattr(model, "rate", ""))
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


@pytest.fixture(autouse=True)
def quiet_and_tidy(capfd):
    """No solver prints, even from C, and none keeps the handler of Ctrl-C."""
    handler = signal.getsignal(signal.SIGINT)
    yield
    assert tuple(capfd.readouterr()) == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr("setpoint.solvers.explain.PROOF_SECONDS", 600)


def assert_no_schedule(result):
    assert (result.objective, result.terms, result.schedule, result.gap) == (None,) * 4
    assert result.message


def assert_audited(problem, result):
    assert result.feasible, result.message
    audit = setpoint.check(problem, result.schedule)
    assert audit.feasible
    assert audit.objective == pytest.approx(result.objective, rel=1e-6, abs=1e-9)


def test_every_solver_is_covered():
    assert [name for name in SOLVERS if not any(fits(name, build) for build in OPTIMA)] == []


@pairs(*OPTIMA)
def test_the_optimum_is_found_and_the_model_left_unchanged(name, build):
    model, best = build(), OPTIMA[build]
    before = state(model)
    restarts = {"starts": 5} if name == "filled-function" else {}  # one ends at a local optimum
    result = setpoint.solve(model, name, **budget(name), **restarts)
    assert state(model) == before
    assert_audited(model, result)
    sense = 1 if result.sense == "minimize" else -1
    assert -1e-5 <= sense * (result.objective - best) / best <= (1e-4 if name in PROVERS else 2e-2)
    if name in PROVERS and build is not switched:
        assert result.status == "optimal"
        assert sense * result.bound <= sense * best + 1e-6
        assert result.gap == pytest.approx(abs(1 - result.bound / result.objective), abs=1e-9)
    else:
        assert (result.status, result.bound, result.gap) == ("feasible", None, None)


def all_fixed():
    m = disc()
    m.x.fix(1)
    m.unused.fix(0)
    return m


def no_objective():
    m = disc()
    m.reach.deactivate()
    m.far = pyo.Constraint(expr=m.x[1] >= 1)
    return m


def undefined_at_zero():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=m.x - pyo.log(m.x))
    return m


@pairs(all_fixed, no_objective, undefined_at_zero)
def test_awkward_models(name, build):
    best = {all_fixed: 7, no_objective: 0, undefined_at_zero: 1}[build]
    result = setpoint.solve(build(), name, **budget(name, 2000))
    assert result.feasible, result.message
    assert result.objective == pytest.approx(best, rel=2e-2)


@pairs(short_of_supply, odd, outside_the_disc)
def test_infeasibility_is_proven_and_explained(name, build):
    result = setpoint.solve(build(), name, **budget(name, 200))
    assert (result.status, result.bound) == ("infeasible", None)
    assert_no_schedule(result)
    assert "need" in result.message
    assert " by " in result.message


@pairs(unreachable)
def test_nothing_is_called_infeasible_without_proof(name, build):
    result = setpoint.solve(build(), name, **budget(name, 200))
    assert result.status == "no_solution"
    assert_no_schedule(result)


@pairs(endless, endless_and_curved)
def test_an_unbounded_model_gets_no_bound(name, build):
    result = setpoint.solve(build(), name, **budget(name, 200))
    assert result.bound is None
    if name in PROVERS:
        assert result.status == "unbounded"
        assert_no_schedule(result)
    else:
        assert result.status in ("feasible", "no_solution", "unbounded")


@pairs(disc, linear, switched, knapsack, first_only=True)
def test_a_time_limit_without_a_point(name, build):
    result = setpoint.solve(build(), name, time_limit=0)
    assert (result.status, result.stopped_by) == ("no_solution", "time limit")
    assert_no_schedule(result)


HARD = pairs(market_split, rippled, fishing, first_only=True)


def endless_search(name):
    # Bonmin reports its point only as it ends. Its own tests stop it midway.
    own = {"ipopt": {"starts": 10**6}, "bonmin": {"nodes": 60}}
    return budget(name, 10**12) | own.get(name, {})


@HARD
def test_a_time_limit_keeps_the_point(name, build):
    """The limit falls as the first point is reported, however fast the machine is."""

    def expire(row):
        if row["objective"] is not None:
            run.deadline = min(run.deadline, run.began + run.seconds())

    problem, solver = as_problem(build()), SOLVERS[name]
    run = Run(problem.freeze(), on_progress=expire)
    result = execute(solver, solver.read_options(endless_search(name)), run)
    assert_audited(problem, result)
    assert (result.status, result.stopped_by) == ("feasible", "time limit")


@HARD
def test_an_interrupt_keeps_the_point(name, build):
    sent = []

    def interrupt(row):
        if row["objective"] is not None and not sent:
            sent.append(row)
            signal.raise_signal(signal.SIGINT)

    problem = as_problem(build())
    result = setpoint.solve(problem, name, progress=interrupt, **endless_search(name))
    assert_audited(problem, result)
    assert result.stopped_by == "interrupt"
    assert result.objective <= sent[0]["objective"] + 1e-3 * abs(result.objective)


@pairs(disc, linear, switched, knapsack, first_only=True)
def test_a_seed_repeats_the_result_and_a_start_is_never_lost(name, build):
    options = budget(name, 200)
    np.random.seed(1)
    first, again = (setpoint.solve(build(), name, seed=7, **options) for _ in range(2))
    assert np.random.random() == np.random.RandomState(1).random()
    assert first.seed == 7
    assert first.schedule.equals(again.schedule)

    best = setpoint.solve(build(), gap=1e-7)
    restarted = setpoint.solve(build(), name, start=best, **options)
    assert restarted.objective == pytest.approx(best.objective, rel=1e-5)


@pytest.mark.parametrize("name", [n for n in SOLVERS if "population" in budget(n)])
def test_seeds_differ(name):
    results = [setpoint.solve(rippled(), name, seed=k, **budget(name, 100)) for k in (1, 2)]
    assert not math.isclose(*(result.history[0]["objective"] for result in results))


@pytest.mark.parametrize("name", SOLVERS)
def test_misuse_is_refused(name):
    with pytest.raises(setpoint.InputError, match="no_such_option"):
        setpoint.solve(linear(), name, no_such_option=1)
    for build in (build for build in OPTIMA if not fits(name, build)):
        with pytest.raises(setpoint.InputError, match="Solvers that can: auto"):
            setpoint.solve(build(), name)
