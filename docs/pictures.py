"""Runs the tutorial's code, which prints its output, and keeps the pictures that it saves."""

import contextlib
import re
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    tutorial = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", tutorial, re.DOTALL)), {})
        for path in Path(folder).glob("*.png"):
            image = Image.open(path).convert("RGB")
            image = image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            image.save(DOCS / "pictures" / path.name, optimize=True)
