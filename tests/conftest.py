"""Tests compile into a cache of their own, so they neither use nor fill the user's."""

import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True, scope="session")
def kernel_cache(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent  # shared by the workers of this run
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SETPOINT_CACHE", str(folder / "kernels"))
        yield


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command in this process. Gives its exit status, output and error output."""
    from setpoint.cli import main

    def run(*words):
        capfd.readouterr()
        monkeypatch.setattr("sys.argv", ["setpoint", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capfd.readouterr()

    return run
