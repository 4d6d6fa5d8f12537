"""scip, bonmin and auto, beyond what the conformance suite asks of every solver."""

import dataclasses
import itertools

import casadi as ca
import numpy as np
import pytest

import setpoint
from setpoint.loading import as_problem
from setpoint.solvers import auto
from setpoint.solvers.contract import Outcome, Solver
from setpoint.solvers.exact import bonmin, piecewise
from setpoint.solvers.execute import execute
from setpoint.solvers.run import Run

X = ca.SX.sym("x", 2)
A, B = X[0], X[1]
CURVES = {
    "valve points": ca.fabs(3 * ca.sin(9 * A)) + (A - 0.6) ** 2 + ca.fabs(ca.cos(7 * B)) + A * B,
    "logarithms": ca.log(A) * B + ca.log10(B) + ca.exp(-A) + ca.sqrt(A + B) + A / B,
    "hyperbolas": ca.sinh(A) - 2 * ca.tanh(3 * A) + ca.cosh(2 * B - 1) + ca.asinh(B) * ca.atanh(A),
    "inverses": ca.asin(A) * ca.acos(B) - ca.atan(4 * A) + ca.acosh(1 + B) + ca.tan(B),
    "powers": A**B + 2**A + B**-1.5 + (A - B) ** 3,
    "extremes": ca.fmax(A, ca.fmax(1 - A, B)) + ca.fmin(A * A, 0.3 - B),
}


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.slow
def test_scip_matches_a_fine_grid(name):
    grid = np.reshape(np.meshgrid(*2 * [np.linspace(0.1, 0.9, 201)]), (2, -1))
    best = ca.Function("f", [X], [CURVES[name]])(grid).full().min()
    result = setpoint.solve({"x": X, "f": CURVES[name], "lbx": 0.1, "ubx": 0.9}, "scip")
    assert result.status == "optimal"
    assert result.bound <= best + 1e-6
    assert best - 0.1 <= result.objective <= best + 1e-4 * abs(best)


@pytest.mark.parametrize("solver", ["scip", "auto"])
def test_an_optimum_of_zero_is_proven(solver):
    result = setpoint.solve({"x": X, "f": (1 - A) ** 2 + 100 * (B - A**2) ** 2}, solver)
    assert result.status == "optimal"
    assert result.variables == pytest.approx({"x[0]": 1, "x[1]": 1}, abs=1e-4)


def test_scip_reaches_the_published_dispatch():
    assert setpoint.solve("eld3", "scip", gap=1e-6).objective == pytest.approx(8234.07, abs=0.01)


def test_scip_follows_terms_that_are_shared_many_times():
    state = A
    for _ in range(40):
        state = 0.25 * state + 0.25 * ca.fabs(state) + B
    result = setpoint.solve({"x": X, "f": state, "lbx": 1, "ubx": 2}, "scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(2))


def test_scip_proves_nothing_about_values_beyond_its_range():
    result = setpoint.solve({"x": A, "f": -ca.log(A), "lbx": 1}, "scip")
    assert result.status != "optimal" and result.bound is None
    assert all(row["bound"] is None for row in result.history)


def test_scip_takes_its_own_parameters():
    result = setpoint.solve("eld13", "scip", parameters={"limits/nodes": 1})
    assert (result.stopped_by, result.evaluations) == ("node limit", 1)
    with pytest.raises(setpoint.InputError, match="Did you mean 'limits/nodes'"):
        setpoint.solve("eld3", "scip", parameters={"limits/node": 1})


@pytest.mark.slow
def test_scip_survives_many_solves_in_one_process():
    nlp = {"x": X, "f": ca.sin(3 * A) * B + A**2, "lbx": -2, "ubx": 2}
    for _ in range(70):
        assert setpoint.solve(nlp, "scip", parameters={"limits/nodes": 1}).feasible


def least_squares(size):
    rng, x = np.random.default_rng(0), ca.SX.sym("x", size)
    matrix, target = rng.normal(size=(size, size)), rng.uniform(0, 3, size)
    cost = ca.sumsqr(matrix @ (x - target))
    return {"x": x, "f": cost, "lbx": 0, "ubx": 3, "discrete": True}, matrix, target


def test_bonmin_gives_a_bound_only_for_a_model_declared_convex():
    nlp, matrix, target = least_squares(5)
    points = np.array(list(itertools.product(range(4), repeat=5)))
    best = (((points - target) @ matrix.T) ** 2).sum(axis=1).min()
    declared = setpoint.solve(nlp, "bonmin", convex=True)
    assert (declared.status, declared.objective) == ("optimal", pytest.approx(best))
    assert declared.bound <= best
    assert setpoint.solve(nlp, "bonmin").bound is None


@pytest.mark.slow
def test_bonmin_stopped_midway_keeps_its_point_and_works_again(monkeypatch):
    def stop_once_it_has_a_point(log, lines):
        def watched():
            for line in lines:
                if line.startswith(b"Cbc0010I") and b"1e+50" not in line:
                    run.interrupted = True
                yield line

        follow(log, watched())

    follow = bonmin._Log.follow
    run = Run(as_problem(least_squares(40)[0]).freeze())
    with monkeypatch.context() as patch:
        patch.setattr(bonmin._Log, "follow", stop_once_it_has_a_point)
        patch.setattr(bonmin, "GRACE_SECONDS", 60)
        result = execute(bonmin.SOLVER, bonmin.BonminOptions(convex=True), run)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert result.bound is None or result.bound < result.objective
    assert setpoint.solve(least_squares(3)[0], "bonmin", convex=True).status == "optimal"


def test_a_near_miss_is_polished():
    def sloppy(run, options):
        run.offer(np.array([300.27, 400, 149.7301]))
        return Outcome("iterations")

    result = setpoint.solve("eld3", Solver("sloppy", "", sloppy, auto.SOLVER.takes))
    assert result.status == "feasible" and result.max_violation <= 1e-6
    assert result.objective == pytest.approx(8234.07, abs=0.1)


@pytest.mark.parametrize(
    ("cost", "limits", "route", "status"),
    [
        (A + B, {"lbx": 1}, "highs", "optimal"),
        (1 + (A - 1) ** 2 + B**2, {"lbx": -5, "ubx": 5}, "piecewise", "optimal"),
        (2 + (A - 1) ** 2 + B**2, {}, "scip", "optimal"),
        (
            ca.if_else(A > 1, 2 + (A - 2) ** 2, 5) + B**2,
            {"lbx": -5, "ubx": 5},
            "de-sqp",
            "feasible",
        ),
    ],
)
def test_auto_picks_by_structure_and_says_so(cost, limits, route, status):
    result = setpoint.solve({"x": X, "f": cost, **limits})
    assert (result.solver, result.summary()["Route"], result.status) == ("auto", route, status)
    assert result.details["chosen_because"]
    assert result.objective == pytest.approx(1 if route == "piecewise" else 2, rel=1e-4)
    assert (result.bound is None) == (route == "de-sqp")


@pytest.mark.parametrize("failure", [RuntimeError("out of luck"), Outcome("numerical limit")])
def test_auto_falls_back_when_a_route_fails(failure, monkeypatch):
    def fail(run, options):
        if isinstance(failure, Exception):
            raise failure
        return failure

    monkeypatch.setattr(piecewise, "SOLVER", dataclasses.replace(piecewise.SOLVER, solve=fail))
    result = setpoint.solve("eld3")
    assert (result.status, result.details["route"]) == ("optimal", "piecewise, then scip")
    assert "piecewise ended early" in result.details["chosen_because"]


def test_auto_stops_at_its_default_limit_and_says_so(monkeypatch):
    monkeypatch.setattr(auto, "DEFAULT_SECONDS", 0.3)
    result = setpoint.solve("ded5")
    assert result.stopped_by == "time limit" and "default of 0.3 s" in result.message
    assert setpoint.solve("eld3", time_limit=600).status == "optimal"


def test_auto_does_not_hide_an_error_in_the_users_callback():
    def broken(row):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        setpoint.solve("eld3", progress=broken)
