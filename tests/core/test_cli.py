import json
import os
import pty
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import setpoint

QUICK = ("--solver", "de-sqp", "--option", "iterations=200")


def test_listings(cli):
    status, out, _ = cli("cases")
    assert status == 0 and {"ded5-lossless", "ded100", "eld15"} <= set(out.split())
    assert {"de", "de-sqp", "ipopt", "highs"} <= set(cli("solvers")[1].split())
    assert "0.423" in cli("solvers", "de")[1]


@pytest.mark.slow
def test_solve_writes_files_that_load_back_and_pass_the_check(cli, tmp_path):
    status, out, _ = cli("solve", "ded5", *QUICK, "--seed", 3, "--out", tmp_path, "--json")
    printed, saved = json.loads(out), setpoint.Result.load(tmp_path / "result.json")
    assert (status, printed["format_version"], printed["seed"]) == (0, 1, 3)
    assert saved.to_dict() == printed
    assert list(printed["schedule"]) == ["G1", "G2", "G3", "G4", "G5"]
    assert (tmp_path / "schedule.png").read_bytes().startswith(b"\x89PNG")
    assert saved.plot().axes[0].get_ylabel() == "Output [MW]"
    table = pd.read_csv(tmp_path / "schedule.csv", index_col=0)
    pd.testing.assert_frame_equal(table, saved.schedule)

    status, out, _ = cli("check", "ded5", tmp_path / "schedule.csv", "--json")
    assert (status, json.loads(out)["objective"]) == (0, printed["objective"])
    status, out, _ = cli("check", "ded5-lossless", tmp_path / "schedule.csv")
    assert status == 1 and "balance[11] at 11:00" in out


def test_init_gives_a_case_to_edit_and_never_overwrites(cli, tmp_path):
    assert cli("init", "eld3", tmp_path)[0] == 0
    (tmp_path / "units.csv").write_text("name,p_min,p_max,cost_lin\n=A,0,50,1\n$B$,0,80,2\n")
    (tmp_path / "demand.csv").write_text("hour,demand\n1,40\n2,100\n")
    case, out = tmp_path / "case.toml", tmp_path / "out"
    result = json.loads(cli("solve", case, *QUICK, "--json", "--out", out)[1])
    assert result["objective"] == pytest.approx(40 + 50 + 2 * 50)
    assert cli("check", case, out / "schedule.csv")[0] == 0
    assert cli("init", "eld3", tmp_path)[0] == 2
    assert "=A" in (tmp_path / "units.csv").read_text()


def test_no_schedule_exits_with_one(cli):
    status, out, _ = cli("solve", "ded10", "--solver", "de", "--time-limit", 0, "--json")
    result = json.loads(out)
    assert (status, result["status"], result["stopped_by"]) == (1, "no_solution", "time limit")
    assert result["objective"] is result["schedule"] is None


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (("solve", "ded11"), "Did you mean"),
        (("solve", "eld3", "--solver", "dee"), "Did you mean 'de'"),
        (("solve", "eld3", "--set", "demnd=3"), "Did you mean 'demand'"),
        (("solve", "eld3", "--set", "demand"), "KEY=VALUE"),
        (("solve", "eld3", "--time-limit", "-1"), "time_limit"),
        (("solve", "eld3", "--gap", "nan"), "gap"),
        (("solve", "ded10", "--solver", "de", "--option", "population=900000"), "too large"),
        (("solve", "eld3", "--out", os.devnull + "/out"), "null"),
        (("solve", "absent.py"), "absent.py"),
        (("check", "eld3", "absent.csv"), "absent.csv"),
    ],
)
def test_bad_input_exits_with_two(cli, words, hint):
    status, out, err = cli(*words)
    assert (status, out) == (2, "") and hint in err


@pytest.mark.parametrize(("text", "hint"), [("[", "not a saved"), ('{"format_version": 99}', "99")])
def test_unreadable_result(tmp_path, text, hint):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(setpoint.InputError, match=hint):
        setpoint.Result.load(tmp_path / "result.json")


@pytest.mark.slow
def test_terminal_shows_progress_and_ctrl_c_keeps_the_best_point():
    screen, terminal = pty.openpty()
    words = ["solve", "eld40", "--solver", "de", "--option", "evaluations=10000000000", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "setpoint", *words, "--time-limit", "120"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
    ) as process:
        os.close(terminal)
        shown = b""
        while b"best" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.read())
    os.close(screen)
    assert (process.returncode, result["status"], result["stopped_by"]) == (
        0,
        "feasible",
        "interrupt",
    )


def test_version(cli):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert cli("--version")[:2] == (0, f"setpoint {project['version']}\n")
