"""What was released keeps working. The files in `saved` were written by the releases themselves."""

import importlib
import json
import runpy
from pathlib import Path

import pytest

import setpoint
from setpoint.moved import MOVED

SAVED = Path(__file__).parent / "saved"
OBJECTIVES = json.loads((SAVED / "objectives-1.json").read_text())


def test_every_released_name_is_still_there():
    now = set(runpy.run_path(str(SAVED.parent / "surface.py"))["surface"]())
    released = {line for path in SAVED.glob("surface-*") for line in path.read_text().splitlines()}
    assert len(released) > 1000
    assert sorted(released - now) == []


@pytest.mark.parametrize("package", MOVED)
def test_a_moved_module_is_the_same_under_its_old_name(package):
    layer = package.partition(".")[0]
    for name in MOVED[package]:
        old = importlib.import_module(f"setpoint.{layer}.{name}")
        assert old is importlib.import_module(f"setpoint.{package}.{name}")


@pytest.mark.parametrize("case", OBJECTIVES)
@pytest.mark.slow
def test_a_workbook_and_its_schedule_in_format_1_open_whole(case):
    for problem in (setpoint.load(SAVED / f"{case}-1.xlsx"), setpoint.load(case)):
        audit = setpoint.check(problem, SAVED / f"{case}-schedule-1.csv")
        assert audit.feasible and audit.objective == pytest.approx(OBJECTIVES[case])


def test_a_workbook_of_results_in_format_1_passes_the_check():
    audit = setpoint.check("microgrid", SAVED / "microgrid-results-1.xlsx")
    assert audit.feasible and audit.objective == pytest.approx(OBJECTIVES["microgrid"])


def test_a_result_in_format_1_opens_whole():
    path = SAVED / "result-1.json"
    result, saved = setpoint.Result.load(path), json.loads(path.read_text())
    assert all(result.to_dict()[key] == saved[key] for key in saved.keys() - {"format_version"})
    audit = setpoint.check(setpoint.load("eld3", demand=[800, 850]), result)
    assert audit.feasible and audit.objective == pytest.approx(result.objective)
    assert result.plot().axes
