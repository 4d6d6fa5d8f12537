"""Programs in the style of CasADi's guide, with only the solve call changed."""

import casadi as ca
import numpy as np
import pytest

import setpoint


def by_casadi(opti):
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti.solve()


def test_a_valley_on_a_circle_with_a_parameter():
    opti = ca.Opti()
    x, y, radius = opti.variable(), opti.variable(), opti.parameter()
    opti.minimize((1 - x) ** 2 + 50 * (y - x**2) ** 2)
    opti.subject_to(x**2 + y**2 <= radius**2)
    opti.subject_to(y >= x / 2)
    for size in (0.8, 1.1):
        opti.set_value(radius, size)
        sol, theirs = setpoint.solve(opti), by_casadi(opti)
        assert sol.status == "optimal"
        for expression in (x, y, opti.f, radius * x):
            assert sol.value(expression) == pytest.approx(theirs.value(expression), abs=1e-3)


def test_a_train_in_least_time(tmp_path):
    steps, opti = 15, ca.Opti()
    state, force, duration = opti.variable(2, steps + 1), opti.variable(1, steps), opti.variable()
    s, u = ca.MX.sym("s", 2), ca.MX.sym("u")
    motion, step = (
        ca.Function("motion", [s, u], [ca.vertcat(s[1], u - 0.3 * s[1])]),
        duration / steps,
    )
    for k in range(steps):
        middle = state[:, k] + step / 2 * motion(state[:, k], force[k])
        opti.subject_to(state[:, k + 1] == state[:, k] + step * motion(middle, force[k]))
    opti.subject_to([opti.bounded(-1, force, 1), state[:, 0] == 0, state[:, -1] == [1, 0]])
    opti.subject_to(duration >= 0.1)
    opti.minimize(duration)
    opti.set_initial(duration, 2)
    setpoint.solve(opti, "ipopt").save(tmp_path / "train.json")
    sol, theirs = setpoint.Result.load(tmp_path / "train.json"), by_casadi(opti)
    for expression in (duration, force, state, state[0, :].T):
        assert np.shape(sol.value(expression)) == np.shape(theirs.value(expression))
        assert sol.value(expression) == pytest.approx(theirs.value(expression), abs=1e-4)
    sol.write_to(opti)
    assert opti.value(state, opti.initial()) == pytest.approx(sol.value(state))


def test_integers_bounds_scales_and_unused_symbols():
    opti = ca.Opti("conic")
    unused, x, n, limit = opti.variable(), opti.variable(2), opti.variable(), opti.parameter(2)
    opti.parameter()
    opti.set_domain(n, "integer")
    opti.set_linear_scale(x, 100, 1)
    opti.set_value(limit, [2, 3])
    opti.subject_to(opti.bounded(0, x, limit))
    opti.subject_to(-2 * n + 1 >= -6)
    opti.subject_to(x[0] + x[1] + n <= 7.5, 10)
    opti.minimize(-x[0] - 2 * x[1] - 3 * n)
    sol = setpoint.solve(opti)
    assert (sol.details["route"], sol.objective) == ("highs", pytest.approx(-16.5))
    assert sol.value(ca.vertcat(x, n)) == pytest.approx([1.5, 3, 3])
    assert setpoint.loading.as_problem(opti).model.x[1].bounds == (0, 3)
    with pytest.raises(setpoint.InputError, match="no value for opti"):
        sol.value(unused)


def test_only_bounds_or_no_constraint_at_all():
    opti = ca.Opti()
    x = opti.variable(2, 2)
    opti.minimize(ca.sumsqr(x - np.array([[1, 2], [3, 4]])))
    assert setpoint.solve(opti, "ipopt").value(x) == pytest.approx(np.array([[1, 2], [3, 4]]))
    opti.subject_to(x[1, 0] <= 1)
    assert setpoint.solve(opti, "ipopt").objective == pytest.approx(4)


def test_refusals():
    with pytest.raises(setpoint.InputError, match="no variable"):
        setpoint.solve(ca.Opti())
    opti = ca.Opti("conic")
    x, p = opti.variable(2, 2), opti.parameter()
    opti.minimize(p * ca.trace(x))
    with pytest.raises(setpoint.InputError, match="set_value"):
        setpoint.solve(opti)
    opti.set_value(p, 1)
    opti.subject_to(x + x.T >= 0)
    with pytest.raises(setpoint.InputError, match="semidefinite"):
        setpoint.solve(opti)
