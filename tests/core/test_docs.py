"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import doctest
import functools
import importlib
import re
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import setpoint
from setpoint import pyomo_solver
from setpoint.solvers.heuristic.black_box import BlackBox
from setpoint.studies import runner

ROOT = Path(__file__).parents[2]
PAGES = {
    p.relative_to(ROOT).as_posix(): p
    for p in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
}
EXAMPLES = {
    name: blocks
    for name, page in PAGES.items()
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}
SLOW = {
    "docs/tutorial.md",
    "docs/own-optimiser.md",
    "docs/backtest.md",
    "docs/studies.md",
    "docs/models/household.md",
}
"""The pages whose examples take more than about two seconds."""
SOLVING = [
    *((setpoint, name) for name in ("solve", "rolling", "backtest", "compare", "sweep", "pareto")),
    (pyomo_solver, "solve"),
    (BlackBox, "result"),
]


@pytest.fixture
def run_examples(tmp_path, monkeypatch):
    """Runs a page's blocks in order. Every solve in them, or in a study, must find a schedule.

    The exception is a solve on a line that ends in `# infeasible`, which must prove just that.
    """
    monkeypatch.chdir(tmp_path)
    # Starting a study's processes takes longer than any example's solves.
    monkeypatch.setattr(runner, "Processes", lambda *_: ThreadPoolExecutor(1))
    results = []

    def watched(function):
        @functools.wraps(function)
        def call(*arguments, **keys):
            answer = function(*arguments, **keys)
            results.extend(getattr(answer, "runs", [answer]))
            return answer

        return call

    for owner, name in SOLVING:
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))

    def run(page, blocks):
        names = {"__name__": "__main__"}
        for block in blocks:
            results.clear()
            exec(compile(block, f"<{page}>", "exec"), names)
            lacking = [result for result in results if not result.feasible]
            meant = ["infeasible"] * len(re.findall(r"# infeasible$", block, re.MULTILINE))
            assert [result.status for result in lacking] == meant, f"{block}\n{lacking}"

    return run


@pytest.mark.parametrize(
    "page", [pytest.param(p, marks=[pytest.mark.slow] if p in SLOW else []) for p in EXAMPLES]
)
def test_examples_run(page, run_examples):
    run_examples(page, EXAMPLES[page])


@pytest.mark.parametrize(
    "example",
    [
        'setpoint.solve(setpoint.load("eld3", demand=5000))',
        'setpoint.solve("eld3", time_limit=0)  # infeasible',
        'setpoint.solve("eld3", "ipopt")  # infeasible',
        'setpoint.sweep("eld3", {"demand": [850, 5000]})',
    ],
)
def test_an_example_with_the_wrong_outcome_fails(example, run_examples):
    with pytest.raises(AssertionError):
        run_examples("example", ["import setpoint", example])


@pytest.mark.parametrize("module", ["kernel", "loading", "solving", "formulations.fitness.kernel"])
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(f"setpoint.{module}"))
    assert outcome.attempted and not outcome.failed


def test_api_reference_has_every_public_name():
    shown = re.findall(r"^::: setpoint\.(\w+)$", PAGES["docs/api.md"].read_text(), re.MULTILINE)
    assert sorted(shown) == sorted(setpoint.__all__)


def test_links():
    for page in PAGES.values():
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is stale: run make docs"
