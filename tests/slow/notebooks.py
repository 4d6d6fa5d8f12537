"""Each notebook is stored without outputs, and runs from top to bottom in an empty folder."""

import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"


def execute(notebook, folder):
    # With no folders to search, "python3" is the kernel of this very interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    client = NotebookClient(notebook, km=kernel, timeout=900, startup_timeout=300)
    client.execute(cwd=str(folder), cleanup_kc=True)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs."
    for cell in notebook.cells:
        for link in re.findall(r"\]\((\.[^)#]+)", cell.source):
            assert (FOLDER / link).exists()

    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))  # no profile, no history
    execute(notebook, folder)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert any("image/png" in data for data in shown)
    # A display that fails leaves an error among the outputs, but does not stop the notebook.
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert not list(folder.iterdir())
