import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from distributed import LocalCluster

import setpoint
from setpoint.formulations.problem import Feature
from setpoint.solvers.contract import Outcome, Solver
from setpoint.studies.comparison import Comparison

BUDGET = {"runs": 5, "seed": 7, "evaluations": 1200}


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def edited():
    problem = setpoint.load("eld13")

    @problem.model.Constraint(problem.model.steps)
    def cap(m, t):
        return m.power["G1", t] <= 300

    return problem


def objectives(study):
    return [run.objective for run in study.runs]


@pytest.mark.slow
def test_results_differ_by_seed_but_not_by_workers_and_edits_travel():
    one, two = (setpoint.compare(edited(), ["de"], workers=n, **BUDGET) for n in (1, 2))
    alone = [
        setpoint.solve(edited(), "de", seed=s, evaluations=1200).objective for s in range(7, 12)
    ]
    assert objectives(one) == objectives(two) == alone
    assert len(set(alone)) == 5
    assert all(run.schedule["G1"].iloc[0] <= 300 + 1e-6 for run in two.runs)


@pytest.mark.slow
def test_dask_cluster_with_a_worker_killed_midway():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", silence_logs=50, **settings) as cluster:
        victim = next(iter(cluster.workers.values())).pid

        def kill_one(done, total):
            if done == 2:
                os.kill(victim, signal.SIGKILL)

        budget = {"runs": 10, "evaluations": 60_000}
        study = setpoint.compare(
            edited(), ["de"], scheduler=cluster.scheduler_address, progress=kill_one, **budget
        )
    alone = [setpoint.solve(edited(), "de", seed=s, evaluations=60_000) for s in range(10)]
    assert objectives(study) == [run.objective for run in alone]


@pytest.mark.slow
def test_a_crash_is_recorded_and_the_rest_go_on(tmp_path):
    def fragile(run, options):
        if run.seed == 1:
            os._exit(9)
        if run.seed == 2:
            raise ZeroDivisionError("<oops>")
        run.offer([300, 400, 150])
        return Outcome("iterations")

    solver = Solver("fragile", "", fragile, frozenset(Feature))
    study = setpoint.compare("eld3", [solver], runs=4, workers=1, out=tmp_path)
    assert [run.stopped_by for run in study.runs] == ["iterations", "error", "error", "iterations"]
    assert study.summary["feasible_share"].item() == 0.5
    report = (tmp_path / "report.html").read_text()
    assert "&lt;oops&gt;" in report and "<oops>" not in report and "http" not in report[:2000]


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_an_edit_starts_afresh(tmp_path, threads):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    def study(problem, **more):
        return setpoint.compare(problem, ["de"], executor=threads, out=tmp_path, **BUDGET, **more)

    part = study("eld13", progress=interrupt)
    assert part.interrupted and len(part.runs) == 2 and "2 of 5" in repr(part)
    next((tmp_path / "runs").iterdir()).write_text("damaged")
    whole = study("eld13")
    assert len(whole.runs) == 5
    assert len({run.seconds for run in part.runs} & {run.seconds for run in whole.runs}) == 1
    assert not set(objectives(study(edited()))) & set(objectives(whole))


@pytest.mark.slow
def test_ctrl_c_ends_a_script_that_has_no_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import setpoint\n"
        "study = setpoint.compare('eld3', ['ipopt', 'de'], runs=1, time_limit=200, workers=1,\n"
        "    options={'de': {'population': 5000}},\n"
        "    progress=lambda done, total: print(done, flush=True))\n"
        "print(len(study.runs), study.interrupted)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as process:
        assert [process.stdout.readline() for _ in range(2)] == ["0\n", "1\n"]
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60) == ("1 True\n", "")


def test_table_and_rank_tests_against_values_worked_by_hand():
    profits = {"a": [9, 8, 7, 6, 10], "b": [1, 2, 3, 4, None], "c": [5, 5, 5, 5, 5], "exact": [10]}
    labels = [{"solver": name} for name, values in profits.items() for _ in values]
    results = [
        setpoint.Result(
            status="no_solution" if value is None else "feasible",
            objective=value,
            bound=11 if name == "exact" else None,
            stopped_by="",
            problem="",
            solver=name,
            seed=0,
        )
        for name, values in profits.items()
        for value in values
    ]
    study = Comparison("", labels, results, -1.0, ["a", "b"])
    a, b = study.summary.set_index("solver").loc[["a", "b"]].to_dict("records")
    assert (a["best"], a["mean"], a["worst"], a["gap"]) == (10, 8, 6, 0.1)
    assert a["std"] == pytest.approx(np.sqrt(2.5))
    assert (b["feasible_share"], b["mean"]) == (0.8, 2.5)
    (test,) = study.rank_tests.to_dict("records")
    assert test["p_value"] == pytest.approx(2 / 252)  # 2 of the 252 orders are this extreme
    assert (test["win_share"], test["better"]) == (1, "a")
    three = Comparison("", labels, results, -1.0, ["a", "b", "c"]).rank_tests
    assert (three["p_value"] > 2 * 2 / 252).all()


def test_a_time_limit_lifts_the_default_iterations(threads):
    study = setpoint.compare("eld13", ["pso"], runs=1, time_limit=0.2, executor=threads)
    assert study.runs[0].options["use_all_time"]
    capped = {"pso": {"iterations": 3}}
    study = setpoint.compare(
        "eld13", ["pso"], runs=1, time_limit=99, options=capped, executor=threads
    )
    assert study.runs[0].stopped_by == "iterations"


@pytest.mark.slow
def test_command_line(cli, tmp_path):
    words = ("--solvers", "auto,de,de:adaptive", "--runs", 2, "--evaluations", 600, "--workers", 1)
    status, out, _ = cli(
        "compare", "eld3", *words, "--option", "de.population=20", "--out", tmp_path, "--json"
    )
    printed = json.loads(out)
    assert status == 0 and [row["solver"] for row in printed["summary"]] == [
        "auto",
        "de",
        "de:adaptive",
    ]
    assert [run["options"].get("population") for run in printed["runs"]] == [None] * 2 + [20] * 4
    assert all(0 <= row["gap"] < 0.02 for row in printed["summary"])
    written = {"summary.csv", "rank_tests.csv", "runs.csv", "plot.png", "report.html", "runs"}
    assert {path.name for path in tmp_path.iterdir()} == written


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"solvers": ["highs"]}, "cannot solve"),
        ({"solvers": ["de", "de"]}, "twice"),
        ({"solvers": ["de"], "options": {"pso": {}}}, "not compared"),
        ({"solvers": ["de"], "options": {"de": {"x": 1}}}, "unknown key"),
        ({"runs": 0}, "from 1 to"),
        ({"workers": 0}, "from 1 to"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one"),
    ],
)
def test_bad_arguments_fail_before_any_run(keys, hint):
    with pytest.raises(setpoint.InputError, match=hint):
        setpoint.compare("eld3", **keys)


@pytest.mark.slow
def test_a_switched_system_and_a_maximised_model_travel(threads):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.profit = pyo.Objective(expr=m.x * (2 - m.x), sense=pyo.maximize)
    study = setpoint.compare(m, ["auto", "de"], runs=1, evaluations=3000, executor=threads)
    assert (study.best.objective, study.bound) == pytest.approx((1, 1), abs=2e-4)
    assert study.plot().axes[0].get_legend().get_texts()[-1].get_text() == "proven bound"
    fishing = setpoint.load("fishing", switches=2)
    assert setpoint.compare(fishing, ["de"], runs=1, evaluations=300, executor=threads).best
