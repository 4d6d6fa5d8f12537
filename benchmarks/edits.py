"""How near the heuristics come to `auto` on plain Pyomo models and on edited cases.

python benchmarks/edits.py [FILE.py] [--only NAME ...] [--time-limit S] [--seed N]

FILE.py defines other models, as functions with no arguments that return a model or a problem.
"""

import argparse
import inspect
import runpy
import statistics
from pathlib import Path

from common import table

import setpoint

FOLDER = Path(__file__).parents[1] / "tests" / "edits"
HEURISTICS = ("de", "sa", "pso", "cso")


def models_in(path):
    names = runpy.run_path(str(path))
    if "MODELS" in names:
        return list(names["MODELS"])
    functions = filter(inspect.isfunction, names.values())
    return [f for f in functions if len(f.__defaults__ or ()) == f.__code__.co_argcount]


def row(make, seconds, seed):
    """One run of each solver, on a core of its own. The first two compile the kernel."""
    study = setpoint.compare(make(), [*HEURISTICS, "auto"], runs=1, seed=seed, time_limit=seconds)
    *runs, exact = study.runs
    sense = 1 if exact.sense == "minimize" else -1
    if not exact.feasible:
        return [make.__name__, "none", *(run.objective for run in runs), "", ""]
    behind = [
        sense * (run.objective - exact.objective) / abs(exact.objective) if run.feasible else None
        for run in runs
    ]
    ranked = [float("inf") if share is None else share for share in behind]
    shares = [*behind, min(ranked), statistics.median(ranked)]
    cells = ["none" if share is None else f"{round(100 * share, 1) + 0.0}%" for share in shares]
    return [make.__name__.replace("_", " "), f"{exact.objective:,.6g}", *cells]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", metavar="NAME")
    parser.add_argument("--time-limit", type=float, default=15)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    files = [args.file] if args.file else [FOLDER / "plain_models.py", FOLDER / "edited_models.py"]
    models = [m for f in files for m in models_in(f) if not args.only or m.__name__ in args.only]
    header = ["Model", "`auto`", *(f"`{name}`" for name in HEURISTICS), "Best", "Median"]
    rows = (row(make, args.time_limit, args.seed) for make in models)
    table(f"Distance from `auto`, {args.time_limit:g} s each", header, rows)


if __name__ == "__main__":
    main()
