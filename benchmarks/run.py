"""Runs benchmarks one after another, and rewrites their sections of the manual.

    python benchmarks/run.py [NAME ...]

A section lies between `<!-- begin COMMAND -->` and `<!-- end -->`, and holds what the command
prints.
"""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def refresh(page, command):
    script, *arguments = command.split()
    print(f"Running {command}", file=sys.stderr, flush=True)
    words = [sys.executable, ROOT / "benchmarks" / script, *arguments]
    tables = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT).stdout
    before, begin, rest = page.read_text(encoding="utf-8").partition(f"<!-- begin {command} -->")
    section = f"\n\n`python benchmarks/{command}`\n\n{tables.strip()}\n\n"
    page.write_text(before + begin + section + rest[rest.index("<!-- end -->") :], encoding="utf-8")


if __name__ == "__main__":
    names = {
        (page, command): command.partition(".")[0]
        for page in PAGES
        for command in re.findall(r"<!-- begin (.+?) -->", page.read_text(encoding="utf-8"))
    }
    if unknown := set(sys.argv[1:]) - set(names.values()):
        known = ", ".join(dict.fromkeys(names.values()))
        sys.exit(f"No benchmark is named {unknown.pop()}. There are: {known}.")
    for section, name in names.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            refresh(*section)
