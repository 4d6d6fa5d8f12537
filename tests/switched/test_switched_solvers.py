"""The solvers on switched systems whose answers are known."""

import json

import numpy as np
import pandas as pd
import pytest

import setpoint
from setpoint.formulations.switched import SwitchedSystem
from setpoint.solvers.switched import workers

OPTIONS = {
    "auto": {},
    "enumerate": {"starts": 2},
    "filled-function": {},
    "rounding": {"intervals": 16},
}


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("SETPOINT_THREADS", "1")


def solve(system, solver, **options):
    return setpoint.solve(system, solver, **OPTIONS.get(solver, {}) | options)


def arcs(result):
    return result.schedule["mode"].tolist(), result.schedule["duration"].tolist()


@pytest.mark.parametrize("solver", [*OPTIONS, "cyclic"])
def test_zigzag(ramp, solver):
    """The best plan swings between -a and a in five legs of length a, each costing a**3 / 3."""
    result = solve(ramp(horizon=5), solver)
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(5 / 3, abs=1e-6)
    assert arcs(result)[1] == pytest.approx([1, 2, 2], abs=1e-3)


@pytest.mark.parametrize("solver", OPTIONS)
def test_a_dwell_time_on_the_grid_is_held_exactly(ramp, solver):
    system = ramp(min_dwell=[0, 1], initial_mode="up")
    system.running_cost["distance"] = system.states["x"]  # so go down as soon as allowed
    assert arcs(solve(system, solver)) == ([2, 1], pytest.approx([1, 3], abs=1e-7))


@pytest.mark.parametrize("solver", OPTIONS)
def test_a_maximum_dwell_forces_a_break(ramp, solver):
    system = ramp(min_dwell=[0, 0.5], max_dwell=[2, 4])
    system.running_cost["distance"] = system.states["x"]
    assert arcs(solve(system, solver)) == ([1, 2, 1], pytest.approx([2, 0.5, 1.5], abs=1e-7))


@pytest.mark.parametrize("solver", OPTIONS)
def test_an_arc_that_a_transition_needs_is_kept(solver):
    system = SwitchedSystem(3, 4, 2, transitions=[(1, 2), (2, 3)], initial_mode=1, min_dwell=0.5)
    system.state("x", initial=0)
    system.rate["x"] = system.control("speed", [0, -1, 1])
    system.terminal_cost["gain"] = -system.states["x"]
    assert arcs(solve(system, solver)) == ([1, 2, 3], pytest.approx([0.5, 0.5, 3], abs=1e-7))


@pytest.mark.parametrize("solver", OPTIONS)
def test_least_time_with_a_free_horizon_drops_empty_arcs(solver):
    system = SwitchedSystem(["brake", "push"], (0, 6), 2)
    system.state("position", initial=0, final=1)
    system.rate["position"] = system.state("speed", initial=0, final=0)
    system.rate["speed"] = system.control("force", [-1, 1])
    system.terminal_cost["time"] = system.time
    assert arcs(solve(system, solver)) == ([2, 1], pytest.approx([1, 1], abs=1e-5))


def test_a_bound_that_peaks_inside_an_arc_holds_there():
    system = SwitchedSystem(["brake", "push"], 3, 1, initial_mode="push")
    position = system.state("position", initial=0, bounds=(None, 1.37))
    system.rate["position"] = system.state("speed", initial=0)
    system.rate["speed"] = system.control("force", [-1, 1])
    system.running_cost["reach"] = -position
    push = arcs(solve(system, "enumerate"))[1][0]
    assert push**2 == pytest.approx(1.37, abs=1e-4)  # the peak, at twice that time


def test_a_stiff_system_gets_a_finer_grid():
    system = SwitchedSystem(2, 2, 1, initial_mode=2)
    x = system.state("x", initial=0)
    system.rate["x"] = 200 * (system.control("w", [0, 1]) - x)
    system.running_cost["miss"] = (system.time - 1) * x
    assert arcs(solve(system, "enumerate"))[1] == pytest.approx(
        [1 - 1 / 200, 1 + 1 / 200], abs=1e-3
    )


@pytest.mark.parametrize("solver", ["sa", "de", "pso", "cso"])
def test_heuristics_meet_a_terminal_equality(ramp, solver):
    system = ramp(switches=1)
    system.terminal["x"] = (1, system.states["x"], 1)
    result = solve(system, solver, evaluations=4000)
    assert result.max_violation <= 1e-5
    assert arcs(result) == ([1, 2], pytest.approx([1.5, 2.5]))


@pytest.mark.parametrize("solver", ["enumerate", "de"])
def test_an_edit_reaches_the_next_solve(ramp, solver):
    system, budget = ramp(switches=1), {"evaluations": 3000} if solver == "de" else {}
    system.running_cost["distance"] = system.states["x"]
    assert solve(system, solver, **budget).objective == pytest.approx(-8, abs=1e-3)
    system.path["floor"] = (-3, system.states["x"], None)
    assert solve(system, solver, **budget).objective == pytest.approx(-7, abs=1e-2)


@pytest.mark.parametrize("solver", [*OPTIONS, "cyclic", "de"])
def test_no_time_gives_no_solution(solver):
    result = solve("hybrid-power", solver, time_limit=1e-6)
    assert (result.status, result.objective, result.schedule) == ("no_solution", None, None)


def test_a_target_out_of_reach_is_explained_but_not_called_infeasible(ramp):
    system = ramp(switches=1)
    system.terminal["x"] = (6, system.states["x"], 6)
    result = solve(system, "enumerate")
    assert result.status == "no_solution"
    assert "terminal[x] at time 4 is off by 2. It is 4, but must be 6" in result.message


def test_dwell_times_that_cannot_fill_the_horizon_are_infeasible(ramp):
    result = solve(ramp(max_dwell=1), "auto")
    assert result.status == "infeasible"
    assert "3 arcs of at most 1 last 3, but the horizon is 4" in result.message


@pytest.mark.parametrize("fork", sorted({workers.FORK, False}))
@pytest.mark.slow
def test_workers_change_nothing(monkeypatch, fork):
    monkeypatch.setattr(workers, "FORK", fork)
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0)
    problem = setpoint.load("fishing", switches=4)
    alone, shared = (solve(problem, "enumerate", workers=count, seed=3) for count in (1, 2))
    pd.testing.assert_frame_equal(alone.schedule, shared.schedule)
    assert alone.evaluations == shared.evaluations == 10
    assert (alone.details["workers"], shared.details["workers"]) == (1, 2)


def test_seeds():
    first, again, other = (solve("fishing", "cyclic", starts=3, seed=s).details for s in (1, 1, 2))
    assert first == again != other


def test_without_a_compiler(ramp, monkeypatch):
    compiled = solve(ramp(), "enumerate")
    monkeypatch.setenv("CC", "no-such-compiler")
    interpreted = solve(ramp(), "enumerate")
    assert "interpreter" in interpreted.details["kernel"]
    assert interpreted.objective == pytest.approx(compiled.objective)


def test_too_many_sequences_and_other_models_are_refused():
    with pytest.raises(setpoint.InputError, match="at most 20,000 sequences"):
        solve(setpoint.load("hybrid-power", switches=9), "enumerate")
    with pytest.raises(setpoint.InputError, match="not a switched system|nonlinear"):
        solve("eld3", "rounding")


def test_fishing_by_rounding_reaches_the_published_value():
    result = setpoint.solve("fishing", "rounding")
    assert result.objective <= 1.34544
    assert result.details["relaxed_objective"] == pytest.approx(1.34408, abs=1e-3)
    assert result.bound is None


@pytest.mark.slow
def test_f8_and_three_tank_have_their_published_values():
    assert setpoint.solve("f8", "enumerate").objective == pytest.approx(3.78086, abs=2e-5)
    relaxed = solve("three-tank", "rounding", intervals=24).details["relaxed_objective"]
    assert relaxed == pytest.approx(8.775979, abs=1e-3)


@pytest.mark.slow
def test_the_filled_function_finds_the_papers_sequence_among_a_fifth_of_all():
    result = solve("hybrid-power", "filled-function", initial=[5, 4, 3, 2, 3], attempts=1)
    assert arcs(result)[0] == [2, 3, 4, 5, 4]
    assert result.objective <= 57.55
    assert result.evaluations == result.details["objective_evaluations"] < 625
    minima = [minimum["objective"] for minimum in result.details["local_minima"]]
    assert np.all(np.diff(minima) < 0)


@pytest.mark.slow
def test_a_saved_plan_passes_the_check_and_draws(cli, tmp_path):
    case = "hybrid-power", "--set", "switches=1"
    status, out, _ = cli("solve", *case, "--solver", "enumerate", "--json", "--out", tmp_path)
    result = json.loads(out)
    assert status == 0 and list(result["schedule"])[:2] == ["mode", "duration"]
    audit = setpoint.check("hybrid-power", tmp_path / "schedule.csv")
    assert audit.feasible and audit.objective == pytest.approx(result["objective"])
    labels = [axes.get_ylabel() for axes in solve("fishing", "cyclic", starts=1).plot().axes]
    assert labels == ["Mode", "effort", "prey", "predators"]
