import json
import pickle

import casadi as ca
import cloudpickle
import numpy as np
import pytest

import setpoint
from setpoint.formulations.nlp_dict import OPERATIONS
from setpoint.loading import as_problem

X, P = ca.SX.sym("x", 2), ca.SX.sym("p")


@pytest.mark.parametrize("code", OPERATIONS)
def test_every_operation_keeps_its_value(code):
    unary = ca.Function("f", [X], [ca.SX.binary(code, X[0], X[1])]).n_instructions() < 4
    expression = ca.SX.unary(code, X[0]) if unary else ca.SX.binary(code, X[0], X[1])
    original = ca.Function("f", [X], [expression])
    program = as_problem({"x": X, "f": expression}).freeze()
    for x in np.array([[0.3, 0.7], [-0.6, 0.25], [1.7, -2], [-2.5, -1], [2, 2], [0, 1]]):
        if np.isfinite(expected := float(original(x))):
            assert program.audit(x).objective == pytest.approx(expected)
            assert program.evaluate(x)[0] == pytest.approx(expected)


def test_parameters_stay_editable():
    nlp = {"x": X, "p": P, "p0": 2, "f": X[0] + X[1], "g": ca.sumsqr(X) - P, "lbg": 0, "ubg": 0}
    problem = as_problem(nlp)
    assert setpoint.solve(problem).objective == pytest.approx(-2, rel=1e-4)
    problem.model.p[0] = 8
    assert setpoint.solve(problem).objective == pytest.approx(-4, rel=1e-4)


def test_a_linear_dict_goes_to_highs():
    x = ca.MX.sym("x", 2)
    rows = ca.DM([[1, 1], [1, 3]]) @ x
    nlp = {"x": x, "f": -ca.dot(ca.DM([2, 3]), x), "g": rows, "ubg": ca.DM([4, 6]), "lbx": 0}
    result = setpoint.solve(nlp)
    assert (result.details["route"], result.objective) == ("highs", pytest.approx(-9))
    assert result.variables == pytest.approx({"x[0]": 3, "x[1]": 1})


def test_a_matrix_is_laid_out_by_columns_and_x0_is_the_start():
    x = ca.SX.sym("x", 2, 2)
    start = np.array([[1, -1], [1, -1]])
    result = setpoint.solve({"x": x, "f": ca.sumsqr(x * x - 4), "x0": start}, "ipopt")
    assert list(result.schedule["value"]) == pytest.approx([2, 2, -2, -2])


@pytest.mark.slow
def test_a_long_simulation_stays_small():
    """Written out as a tree, this cost would have more terms than could ever be stored."""
    u, a, b, cost = ca.SX.sym("u", 200), 0, 1, 0
    for k in range(200):
        a, b = a + 0.05 * ((1 - b * b) * a - b + u[k]), b + 0.05 * a
        cost += a * a + b * b + u[k] ** 2
    nlp = {"x": u, "f": cost}
    silent = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    expected = ca.nlpsol("own", "ipopt", nlp, silent)(lbx=-1, ubx=1)["f"]
    problem = pickle.loads(cloudpickle.dumps(as_problem({**nlp, "lbx": -1, "ubx": 1})))
    assert setpoint.solve(problem, "ipopt").objective == pytest.approx(float(expected))


def table():
    x = ca.MX.sym("x")
    return {"x": x, "f": ca.interpolant("t", "linear", [[0, 1, 2]], [1, 0, 3])(x)}


@pytest.mark.parametrize(
    ("nlp", "words"),
    [
        ({"f": X[0]}, "needs its variables as x"),
        ({"x": 2 * X, "f": X[0]}, "only symbols"),
        ({"x": X, "f": X}, "must be a scalar"),
        ({"x": X, "f": ca.MX.sym("y")}, "must be an SX"),
        ({"x": X, "f": X[0] * P}, "uses p, which is in neither"),
        ({"x": X, "p": P, "f": X[0] * P}, "p0"),
        ({"x": X, "g": X[0]}, "lbg, ubg or both"),
        ({"x": X, "lbx": [0, 0, 0]}, "3 entries. It needs 2"),
        ({"x": X, "lbx": [0, np.nan]}, r"lbx\[1\] cannot be nan"),
        ({"x": X, "x0": "zero"}, "must be numbers"),
        ({"x": X, "discrete": [0, 2]}, "True or False"),
        ({"x": X, "lb": 0}, "Did you mean 'lbx'"),
        (table(), "Write it as algebra"),
    ],
)
def test_mistakes_are_named(nlp, words):
    with pytest.raises(setpoint.InputError, match=words):
        setpoint.solve(nlp)


FILES = {
    "pyomo": """
import pyomo.environ as pyo
model = pyo.ConcreteModel()
model.n = pyo.Var(within=pyo.Integers)
model.gain = pyo.Objective(expr=4 - (model.n - 2.5) ** 2, sense=pyo.maximize)
print("built")
""",
    "casadi": """
import casadi as ca
x = ca.SX.sym("x")
model = {"x": x, "f": (x - 2) ** 2 + 3.75}
""",
}


@pytest.mark.parametrize("kind", FILES)
def test_a_python_file_is_a_case(kind, cli, tmp_path):
    (tmp_path / "model.py").write_text(FILES[kind])
    status, out, _ = cli("solve", tmp_path / "model.py", "--json", "--out", tmp_path / "out")
    result = json.loads(out)
    assert (status, result["status"], result["objective"]) == (0, "optimal", pytest.approx(3.75))
    assert cli("check", tmp_path / "model.py", tmp_path / "out" / "schedule.csv")[0] == 0


def test_a_file_without_a_model(cli, tmp_path):
    (tmp_path / "model.py").write_text("model = 3")
    status, _, err = cli("solve", tmp_path / "model.py")
    assert status == 2 and "model.py: Cannot solve" in err
