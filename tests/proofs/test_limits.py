"""A solve ends although a library does not. The stalls here would outlast any test run."""

import dataclasses
import functools
import gc
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import pytest

import setpoint
from setpoint.formulations import clock
from setpoint.formulations.piecewise.lift import lift_unchecked
from setpoint.loading import as_problem
from setpoint.solvers import auto
from setpoint.solvers.contract import Outcome, Solver
from setpoint.solvers.exact import linear, piecewise
from setpoint.solvers.execute import worker
from setpoint.solvers.run import Run

linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs a fork")


def solver_of(work):
    return Solver("mine", "", work, auto.SOLVER.takes, apart_from=0)


def stall(run, options):
    run.offer([300, 400, 150])
    run.prove(8000)
    threading.Event().wait(3600)


@pytest.mark.parametrize("fork", [pytest.param(True, marks=linux), False])
def test_ctrl_c_abandons_a_stalled_solver_and_keeps_what_it_found(fork, monkeypatch):
    def interrupt(row):
        if row["bound"] is not None:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(worker, "FORK", fork)
    result = setpoint.solve("eld3", solver_of(stall), progress=interrupt)
    assert (result.status, result.stopped_by, result.bound) == ("feasible", "interrupt", 8000)


def test_so_does_the_time_limit():
    assert setpoint.solve("eld3", solver_of(stall), time_limit=0.3).stopped_by == "time limit"


def test_auto_outlives_a_stalled_route(monkeypatch):
    monkeypatch.setattr(piecewise, "SOLVER", dataclasses.replace(piecewise.SOLVER, solve=stall))
    result = setpoint.solve("eld3", time_limit=600)
    assert (result.status, result.details["route"]) == ("optimal", "piecewise and scip")


@pytest.mark.parametrize("threads", ["1", "2"])
def test_the_race_runs_on_threads_where_there_is_no_fork(threads, monkeypatch):
    monkeypatch.setattr(worker, "FORK", False)
    monkeypatch.setenv("SETPOINT_THREADS", threads)
    assert setpoint.solve("eld3").objective == pytest.approx(8234.07, abs=0.5)


@linux
def test_a_crash_loses_nothing():
    def crash(run, options):
        run.offer([300, 400, 150])
        os.kill(os.getpid(), signal.SIGKILL)

    result = setpoint.solve("eld3", solver_of(crash))
    assert (result.status, result.stopped_by) == ("feasible", "solver failure")


@linux
def test_a_fork_does_not_wait_for_locks_that_other_threads_held():
    """There are two, since the fork's thread may take the identity of one, and with it its lock."""
    entered, done, parent = threading.Barrier(3), threading.Event(), os.getpid()

    def wait(self):
        return os.getpid() == parent and (entered.wait(), done.wait())

    class Slow:
        first, second = functools.cached_property(wait), functools.cached_property(wait)

    def offer(run, options):
        assert not (Slow().first or Slow().second)
        run.offer([300, 400, 150])
        return Outcome("convergence")

    for name in ("first", "second"):
        threading.Thread(target=getattr, args=(Slow(), name), daemon=True).start()
    entered.wait()
    result = setpoint.solve("eld3", solver_of(offer), time_limit=10)
    done.set()
    assert (result.status, result.stopped_by) == ("feasible", "convergence")


def test_solves_can_run_in_threads():
    def cost(kw):
        case = {"model": "district", "step_minutes": 60, "grid": {"buy": [0.5] * 200}}
        return setpoint.solve(case | {"load": [{"name": "a", "power_kw": kw}]}, time_limit=20)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            costs = [result.objective for result in pool.map(cost, range(1, 9))]
    finally:
        sys.setswitchinterval(interval)
    assert costs == pytest.approx(range(100, 900, 100))
    assert gc.isenabled()


def test_highs_keeps_to_the_threads_that_a_solve_may_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setenv("SETPOINT_THREADS", "1")
    program = as_problem("home").freeze()
    assert linear._loaded(program.linear, Run(program), {}).getOptions().threads == 1


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        setpoint.solve("eld3", solver_of(lambda run, options: Outcome(str(1 / 0))))


def shooting(steps):
    rate, level = ca.SX.sym("rate"), 0.3
    for _ in range(steps):
        level = level + 0.1 * level * (rate - level)
    return {"x": rate, "f": (level - 0.5) ** 2, "lbx": 0, "ubx": 1}


def test_shared_terms_are_lifted_as_a_graph():
    """As a tree, this has 3 to the power of 60 leaves."""
    assert len(lift_unchecked(as_problem(shooting(60)).freeze()).terms) < 500


@pytest.mark.parametrize("step", ["freeze", "lift", "fitness", "scip"])
def test_every_analysis_looks_at_the_clock(step):
    problem = setpoint.load("eld3")
    program = problem.freeze()
    work = {
        "freeze": problem.freeze,
        "lift": lambda: lift_unchecked(program),
        "fitness": program.fitness,
        "scip": lambda: setpoint.solvers.get_solver("scip").refusal(program),
    }
    with clock.give_up_when(lambda: True), pytest.raises(clock.OutOfTime):
        work[step]()


def test_a_limit_that_passes_while_the_model_is_read(monkeypatch):
    monkeypatch.setattr("setpoint.solving.READING_GRACE", 0.0)
    result = setpoint.solve("home", time_limit=0)
    assert (result.status, result.stopped_by, result.problem) == (
        "no_solution",
        "time limit",
        "home",
    )


@pytest.mark.parametrize("case", ["home", "microgrid"])
def test_auto_starts_from_the_rule(case, monkeypatch):
    def idle(name, variant):
        return lambda run: Outcome("numerical limit")

    monkeypatch.setattr(auto.routes, "work_of", idle)
    result = setpoint.solve(case)
    assert result.objective == pytest.approx(result.report["baseline_cost"])
