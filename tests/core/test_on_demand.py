"""A result's report, tables and chart wait until they are asked for, where no edit can follow."""

import copy
import dataclasses
import gc
import pickle
import sys
import types
import weakref

import pytest
from typer.testing import CliRunner

import setpoint
from setpoint.cli import app
from setpoint.formulations.pyomo_problem import PyomoSnapshot
from setpoint.solvers.deferred import defer, waiting

PARTS = ("report", "tables", "chart")
SITE = {
    "model": "district",
    "step_minutes": 60,
    "grid": {"buy": [0.1, 0.1, 0.4, 0.4]},
    "load": [{"name": "house", "power_kw": 1}],
    "battery": [{"name": "store", "capacity_kwh": 4, "power_kw": 2, "soc_initial": 0}],
}


@pytest.fixture
def computed(monkeypatch):
    """The parts that have been computed, in order."""
    setpoint.solve(setpoint.load(SITE))  # settles any result of an earlier test
    calls = []

    def counted(method):
        return lambda self, x: calls.append(method.__name__) or method(self, x)

    for name in PARTS:
        monkeypatch.setattr(PyomoSnapshot, name, counted(getattr(PyomoSnapshot, name)))
    return calls


def shown(result):
    saved = result.to_dict()
    return [saved[name] for name in PARTS]


def test_each_part_is_computed_once_when_it_is_asked_for(computed):
    result = setpoint.solve(SITE)
    assert (result.status, len(result.schedule), computed) == ("optimal", 4, [])
    assert "Baseline cost" in str(result)
    assert result.report["baseline_cost"] == pytest.approx(1.0)
    assert computed == ["report"]
    assert result.marginal_prices["electricity_per_kwh"].iloc[0] == pytest.approx(0.1)
    assert result.tables is result.tables
    assert computed == ["report", "tables"]


@pytest.mark.parametrize("case", [SITE, "eld6", "microgrid"])
def test_waiting_changes_nothing(case):
    at_once = setpoint.solve(setpoint.load(case), gap=0.05)
    result = setpoint.solve(case, gap=0.05)
    result.schedule.iloc[:] = 0
    result.variables.clear()
    result.multipliers.clear()
    assert shown(result) == shown(at_once)


@pytest.mark.parametrize(
    "read",
    [
        vars,
        dataclasses.asdict,
        lambda result: vars(copy.copy(result)),
        lambda result: vars(dataclasses.replace(result, seed=1)),
        lambda result: vars(pickle.loads(pickle.dumps(result))),
    ],
)
def test_a_copy_or_a_listing_has_every_field(read):
    fields = read(setpoint.solve(SITE))
    assert set(fields) == {field.name for field in dataclasses.fields(setpoint.Result)}
    assert all(fields[name] for name in PARTS)


def test_a_part_that_is_set_is_not_computed(computed):
    result = setpoint.solve(SITE)
    result.chart = None
    assert (vars(result)["chart"], computed) == (None, ["report", "tables"])


@pytest.mark.parametrize("through_a_file", [False, True])
def test_an_edit_after_the_solve_does_not_reach_the_result(through_a_file, tmp_path, monkeypatch):
    problem = source = setpoint.load(SITE)
    if through_a_file:
        monkeypatch.setitem(sys.modules, "mine", types.SimpleNamespace(model=problem))
        (source := tmp_path / "site.py").write_text("from mine import model\n")
    expected, result = shown(setpoint.solve(source)), setpoint.solve(source)
    problem.model.grid.buy[2] = 9
    problem.model.del_component("step_cost")
    assert shown(result) == expected


def test_a_result_holds_its_model_only_until_the_next_solve(monkeypatch):
    models, report = [], PyomoSnapshot.report

    def noting(self, x):
        models.append(weakref.ref(self.model))
        return report(self, x)

    monkeypatch.setattr(PyomoSnapshot, "report", noting)
    first = setpoint.solve(SITE)
    setpoint.solve("eld3", "ipopt")
    gc.collect()
    assert models[-1]() is None
    assert first.report["baseline_cost"] == pytest.approx(1.0)


def test_a_time_limit_is_spent_on_no_other_result_and_one_result_waits_at_most(computed):
    first = setpoint.solve(SITE, time_limit=20)
    assert computed == []
    second = setpoint.solve(SITE, time_limit=20)
    assert (list(waiting(first)), waiting(second), computed) == (list(PARTS), {}, list(PARTS))


def test_of_two_readers_at_once_the_first_value_stands():
    result = setpoint.Result(status="feasible", stopped_by="gap", problem="p", solver="s", seed=0)
    calls = []

    def compute():
        calls.append(1)
        if len(calls) == 1:  # as another thread might, in the meantime
            result.report["mine"] = 1
        return {}

    defer(result, report=compute)
    assert result.report == {"mine": 1}


def test_windows_compute_no_part(computed):
    result = setpoint.rolling("eld3", 1, solver="slp")
    assert (result.feasible, computed) == (True, list(PARTS))


def test_the_command_computes_what_it_shows(computed):
    assert CliRunner().invoke(app, ["solve", "eld3", "--solver", "ipopt"]).exit_code == 0
    assert computed == ["report"]
