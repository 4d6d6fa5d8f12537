"""Installed from a wheel or a git URL, and run from elsewhere, the package solves bundled cases."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def python(*words, **keys):
    done = subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, text=True, **keys
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_package_solves_bundled_cases(route, tmp_path):
    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        python("-m", "build", "--outdir", tmp_path / "dist", ROOT)  # by way of a source archive
        (source,) = (tmp_path / "dist").glob("*.whl")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--target", site, source)
    assert {p.name for p in site.iterdir() if "." not in p.name} == {"bin", "setpoint"}

    elsewhere = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    places = (
        "import setpoint.models.dispatch as d, setpoint.data as c; print(d.__file__, c.__file__)"
    )
    assert python("-c", places, **elsewhere).count(str(site)) == 2
    solve = ["-m", "setpoint", "solve", "--json"]
    result = json.loads(python(*solve, "eld3", "--solver", "de-sqp", **elsewhere))
    assert result["objective"] == pytest.approx(8234.07, abs=0.01)
    assert result["details"]["kernel"].startswith("compiled")
    assert json.loads(python(*solve, "home", **elsewhere))["status"] == "optimal"
