"""Runs benchmarks one after another, and rewrites their sections of docs/benchmarks.md.

    python benchmarks/run.py [NAME ...]

A section lies between `<!-- begin COMMAND -->` and `<!-- end -->`, and holds what the command
prints.
"""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"


def refresh(command):
    script, *arguments = command.split()
    print(f"Running {command}", file=sys.stderr, flush=True)
    words = [sys.executable, ROOT / "benchmarks" / script, *arguments]
    tables = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT).stdout
    before, begin, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- begin {command} -->")
    section = f"\n`python benchmarks/{command}`\n\n{tables.strip()}\n\n"
    PAGE.write_text(before + begin + section + rest[rest.index("<!-- end -->") :], encoding="utf-8")


if __name__ == "__main__":
    commands = re.findall(r"<!-- begin (.+?) -->", PAGE.read_text(encoding="utf-8"))
    names = {command: command.partition(".")[0] for command in commands}
    if unknown := set(sys.argv[1:]) - set(names.values()):
        sys.exit(f"No benchmark is named {unknown.pop()}. There are: {', '.join(names.values())}.")
    for command, name in names.items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            refresh(command)
