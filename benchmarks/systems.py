"""How far each heuristic lands from the proven bound, or fronts of cost against emission.

python benchmarks/systems.py [CASE ...] [--fronts] [--time-limit S]

The bounds are those of docs/models/systems.md.
"""

import argparse
import re
from pathlib import Path

from certified import files_of, keep_record, money, percent
from common import table

import setpoint

PAGE = Path(__file__).parents[1] / "docs" / "models" / "systems.md"
SYSTEMS = ["eld140", "multifuel10", "chp24", "chp48", "deed5", "deed10", "uc10", "uc100"]
SYSTEMS += ["hydrothermal", "deed5-emission", "deed10-emission", "deed5-cap", "ded5-commitment"]
HEURISTICS = ["de", "de-sqp", "sa", "pso", "cso"]
FRONTS = ["deed5", "deed10"]
SECONDS = {"uc100": 40}
"""Where 8 s would go into building the fitness."""


def bound_of(name: str) -> float:
    row = re.search(rf"^\| `{name}`.*", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    return float(row[0].split("|")[5].replace(",", ""))


def distances(name: str, seconds: float) -> list[str]:
    """Each heuristic's audited cost above the bound, as a share of that cost."""
    problem, bound = setpoint.load(files_of(name)[0]), bound_of(name)
    setpoint.solve(problem, "de", iterations=1)  # compiles the kernel
    runs = setpoint.compare(problem, HEURISTICS, runs=1, time_limit=seconds).runs
    for run in runs:
        keep_record(name, run)
    return [f"`{name}`", *(percent(1 - bound / r.objective if r.feasible else None) for r in runs)]


def front(case: str, seconds: float) -> list[list[str]]:
    """The cheapest point may be that of a run which minimised emission. Its gap is in cost too."""
    study = setpoint.pareto(case, "cost", "emission", points=11, time_limit=seconds, workers=1)
    *capped, cheapest = study.summary.itertuples()
    gaps = [*(point.gap for point in capped), 1 - study.runs[0].bound / cheapest.cost]
    points = zip([*capped, cheapest], gaps, strict=True)
    return [[money(point.cost), money(point.emission), percent(gap)] for point, gap in points]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--fronts", action="store_true")
    parser.add_argument("--time-limit", type=float, help="for each run, or for each point")
    args = parser.parse_args()
    if args.fronts:
        for case in args.cases or FRONTS:
            table(f"`{case}`", ["Cost", "Emission", "Gap"], front(case, args.time_limit or 20))
    else:
        rows = (distances(c, args.time_limit or SECONDS.get(c, 8)) for c in args.cases or SYSTEMS)
        table("", ["Case", *(f"`{solver}`" for solver in HEURISTICS)], rows)


if __name__ == "__main__":
    main()
