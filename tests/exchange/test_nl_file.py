import json
import random

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations.pyomo_problem import PyomoProblem


def mixed_model(sense=pyo.maximize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(1, 3))
    m.on = pyo.Var(domain=pyo.Binary)
    m.count = pyo.Var(domain=pyo.Integers, bounds=(0, 5), initialize=2)
    m.twice = pyo.Expression(expr=m.x[1] ** 2 + m.x[2])
    m.product = pyo.Constraint(expr=m.x[1] * m.count + m.on <= 4)
    m.curve = pyo.Constraint(expr=(2, m.twice + pyo.log10(m.x[1]) + pyo.exp(-m.x[2]), 7))
    m.line = pyo.Constraint(expr=m.x[2] + 2 * m.on == 3)
    m.gain = pyo.Objective(expr=m.twice * m.twice + abs(m.x[1] - 2) + m.count + 3, sense=sense)
    return m


def written(model, folder, labels=False):
    model.write(str(folder / "model.nl"), io_options={"symbolic_solver_labels": labels})
    return folder / "model.nl"


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_file_keeps_the_values_of_the_model_that_wrote_it(sense, tmp_path):
    m = mixed_model(sense)
    read = setpoint.load(written(m, tmp_path, labels=True)).model
    assert read.f.sense == sense
    assert read.x["count"].value == 2 and read.x["on"].value is None
    for var in m.component_data_objects(pyo.Var):
        twin = read.x[var.name]
        assert (twin.bounds, twin.is_integer()) == (var.bounds, var.is_integer())
        var.value = twin.value = 1 if var.is_integer() else 1 + var.index() / 3
    assert read.f() == pytest.approx(m.gain())
    for row in m.component_data_objects(pyo.Constraint):
        twin = read.g[row.name]
        assert (twin.lslack(), twin.uslack()) == pytest.approx((row.lslack(), row.uslack()))


def test_the_command_solves_a_linear_file_as_linear(cli, tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers)
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: m.x[0] + (1 + 2 * i) * m.x[1] <= 4.5 + 2 * i)
    m.gain = pyo.Objective(expr=2 * m.x[0] + 3 * m.x[1] + 10, sense=pyo.maximize)
    status, out, _ = cli("solve", written(m, tmp_path), "--solver", "highs", "--json")
    result = json.loads(out)
    assert (status, result["sense"], result["objective"]) == (0, "maximize", 19)


def test_without_an_objective_or_without_constraints(tmp_path):
    m = mixed_model()
    m.gain.deactivate()
    program = setpoint.load(written(m, tmp_path)).freeze()
    assert program.objective is None and program.row_is_linear.tolist() == [False, False, True]
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + 1)
    assert setpoint.solve(written(m, tmp_path), "ipopt").objective == pytest.approx(1)


def test_other_suffixes_and_windows_line_ends_change_nothing(tmp_path):
    m = mixed_model()
    plain = setpoint.load(written(m, tmp_path)).freeze()
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.on] = 2
    path = written(m, tmp_path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert setpoint.load(path).freeze().fingerprint() == plain.fingerprint()


def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path):
    path = written(mixed_model(), tmp_path)
    lines = path.read_text().splitlines()
    for end in range(len(lines)):
        path.write_text("\n".join(lines[:end]))
        with pytest.raises(setpoint.InputError, match="model.nl"):
            setpoint.load(path)


def test_damage_is_refused_or_harmless(tmp_path):
    path = written(mixed_model(), tmp_path)
    lines, draw, refused = path.read_text().splitlines(), random.Random(0), 0
    for _ in range(150):
        damaged = list(lines)
        junk = ["", "n1e999", "o54", "v99", "7", "0 x", "o999", "J9 0", draw.choice(lines)]
        damaged[draw.randrange(len(lines))] = draw.choice(junk)
        path.write_text("\n".join(damaged))
        try:
            problem = setpoint.load(path)
        except setpoint.InputError:
            refused += 1
        else:
            assert isinstance(problem, PyomoProblem) and np.size(problem.freeze().lower) == 4
    assert refused > 120


def test_refusals_name_their_cause(tmp_path):
    m = mixed_model()
    m.other = pyo.Objective(expr=m.on)
    with pytest.raises(setpoint.InputError, match="2 objectives"):
        setpoint.load(written(m, tmp_path))
    m.gain.deactivate()
    m.other.expr = pyo.Expr_if(m.x[1] <= 2, m.x[2], m.count)
    with pytest.raises(setpoint.InputError, match=r"line \d+ holds an if-then-else"):
        setpoint.load(path := written(m, tmp_path))
    with pytest.raises(setpoint.InputError, match="no key 'demand'"):
        setpoint.load(path, demand=1)
    path.write_bytes(b"b3 1 1 0\n\0\0")
    with pytest.raises(setpoint.InputError, match="binary"):
        setpoint.load(path)
