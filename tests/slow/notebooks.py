"""Each notebook is stored with small outputs, and runs from top to bottom in an empty folder."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest

FOLDER = Path(__file__).parents[2] / "notebooks"
MOST_BYTES = 300_000

each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def assert_shows_plots_and_no_errors(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # A display that fails leaves an error among the outputs, but does not stop the notebook.
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]


@each_notebook
def test_notebook_is_stored_with_its_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "Run make refresh-notebooks."
    assert_shows_plots_and_no_errors(notebook)
    assert path.stat().st_size < MOST_BYTES
    text = re.sub(r'"image/png": ".*"', "", path.read_text(encoding="utf-8"))
    assert not re.search(r"(?<![\w.])/(home|root|tmp|work|Users|usr|var|opt)/|site-packages", text)
    for cell in notebook.cells:
        for link in re.findall(r"\]\((\.[^)#]+)", cell.source):
            assert (FOLDER / link).exists()


@each_notebook
def test_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    runpy.run_path(str(FOLDER / "refresh.py"))["execute"](notebook, tmp_path)
    assert_shows_plots_and_no_errors(notebook)
    assert not list(tmp_path.iterdir())
