"""Runs the notebooks and stores their outputs: `python notebooks/refresh.py [NAME ...]`."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parent


def execute(notebook: nbformat.NotebookNode, folder: Path) -> None:
    """Run a notebook from top to bottom in a folder, with no profile and no history."""
    # With no folders to search, "python3" is the kernel of this very interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    settings = {"timeout": 900, "startup_timeout": 300, "record_timing": False}
    client = NotebookClient(notebook, km=kernel, coalesce_streams=True, **settings)
    with tempfile.TemporaryDirectory() as profile:
        client.execute(cwd=str(folder), env={**os.environ, "IPYTHONDIR": profile}, cleanup_kc=True)


def with_few_colours(png: str) -> str:
    """The same plot in about a third of the bytes."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    image = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        execute(notebook, Path(folder))
    notebook.metadata = metadata  # without the versions of this machine
    for cell in notebook.cells:
        for data in (output.get("data", {}) for output in cell.get("outputs", [])):
            if "image/png" in data:
                data["image/png"] = with_few_colours(data["image/png"])
            if len(data) > 1:
                data.pop("text/plain", None)  # a second copy, or an address in memory
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in sorted(FOLDER.glob("*.ipynb")):
        if path.stem in sys.argv[1:] or len(sys.argv) == 1:
            refresh(path)
            print(f"{path.name}: {path.stat().st_size // 1000} kB")
