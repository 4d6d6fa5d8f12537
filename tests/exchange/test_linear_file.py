import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.data.errors import InputWarning
from setpoint.formulations.problem import Feature

MIX = """\
\\ Two plants and a battery
Maximize
 profit: 5 gas + 4 hydro + 3 packs + 10
Subject To
 grid: gas + hydro + 2 packs <= 12.5
 water: hydro - gas <= 1
Bounds
 gas <= 4
 1 <= hydro <= 9
General
 packs
End
"""
RANGED = """\
NAME ranged
ROWS
 N cost
 G need
COLUMNS
 coal cost 2 need 1
 wind cost -1 need 1
RHS
 rhs need 5 cost -7
RANGES
 rng need 3
BOUNDS
 MI bnd coal
 UP bnd wind 20
ENDATA
"""


def load(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return setpoint.load(folder / name)


def test_an_lp_file_keeps_its_sense_constant_integers_and_names(tmp_path):
    result = setpoint.solve(load(tmp_path, "MIX.LP", "\ufeff" + MIX.replace("\n", "\r\n")))
    assert (result.sense, result.objective) == ("maximize", pytest.approx(54))
    assert result.variables == pytest.approx({"x[gas]": 4, "x[hydro]": 4.5, "x[packs]": 2})


def test_an_mps_file_with_a_range_and_a_constant(tmp_path):
    result = setpoint.solve(load(tmp_path, "ranged.mps", RANGED))
    assert result.objective == pytest.approx(2 * -15 - 20 + 7)
    assert result.multipliers["g[need]"] == pytest.approx(2)


def test_a_quadratic_objective_and_a_semi_continuous_variable(tmp_path):
    text = "min\n [ 2 a^2 + 6 a * b + 4 b^2 ] / 2\nst\n a + b >= 1\n"
    text += "bounds\n 2 <= b <= 5\nsemi\n b\nend"
    problem = load(tmp_path, "q.lp", text)
    for b, on, feasible in ((0, 0, True), (1, 0, False), (1, 1, False), (3, 1, True)):
        audit = setpoint.check(problem, {"x[a]": 2, "x[b]": b, "on[b]": on})
        assert (audit.objective, audit.feasible) == (4 + 6 * b + 2 * b * b, feasible)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("empty.lp", ""),
        ("words.lp", "hello world"),
        ("cut.lp", MIX[: MIX.index("Bounds")]),
        ("curved.lp", MIX.replace("hydro - gas", "hydro + [ gas^2 ]")),
        ("sets.lp", MIX.replace("End", "SOS\n s: S1:: gas:1 hydro:2\nEnd")),
        ("cut.mps", RANGED[: RANGED.index("BOUNDS")]),
        ("words.mps", "hello"),
    ],
)
def test_a_file_that_cannot_be_read_whole_is_refused(name, text, tmp_path, capfd):
    with pytest.raises(setpoint.InputError, match=name):
        load(tmp_path, name, text)
    assert capfd.readouterr() == ("", "")


def test_what_the_reader_ignores_is_said(tmp_path):
    with pytest.warns(InputWarning, match="nede"):
        load(tmp_path, "typo.mps", RANGED.replace("-1 need", "-1 nede"))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("case", "keys"),
    [
        ("household-cost", {"step_minutes": 60}),
        ("household-grid", {"step_minutes": 60}),
        ("home", {}),
    ],
)
def test_a_bundled_linear_model_exports(case, keys, suffix, tmp_path):
    problem = setpoint.load(case, keys)
    assert Feature.NONLINEAR not in problem.freeze().features
    problem.model.write(str(tmp_path / f"model.{suffix}"))
    for model in (problem.model, read := setpoint.load(tmp_path / f"model.{suffix}").model):
        pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)  # for speed
    assert setpoint.solve(read).objective == pytest.approx(setpoint.solve(problem).objective)


def test_a_case_as_a_dict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "units.csv").write_text("name,p_min,p_max,cost_lin\nA,0,50,2\nB,0,50,3\n")
    case = {"model": "dispatch", "units": "units.csv", "demand": [60]}
    assert setpoint.solve(case).objective == pytest.approx(130)
    assert setpoint.solve(setpoint.load(case, demand=[70])).objective == pytest.approx(160)
    assert case["demand"] == [60]
    with pytest.raises(setpoint.InputError, match="'demand'"):
        setpoint.load({"model": "dispatch", "units": "units.csv", "demnad": 1})
    with pytest.raises(setpoint.InputError, match="not a list"):
        setpoint.load([case])
