"""How far each heuristic lands from the proven bound, and fronts of cost against emission.

python benchmarks/systems.py [CASE ...] [--time-limit S] [--gap G] [--no-heuristics] [--no-fronts]
"""

import argparse
import sys

from certified import TARGETS, files_of, keep_record, money, percent
from common import table

import setpoint

SYSTEMS = list(TARGETS)[list(TARGETS).index("uc10") :]
HEURISTICS = ("de", "de-sqp", "sa", "pso", "cso")
FRONTS = ("deed5", "deed10")


def distances(name: str, seconds: float, gap: float) -> list[str]:
    """The bound of `auto`, and each heuristic's audited cost above it."""
    problem = setpoint.load(files_of(name)[0])
    certified = setpoint.solve(problem, time_limit=seconds, gap=gap)
    bound, record = certified.bound, keep_record(name, certified)
    row = [f"`{name}`", money(bound), money(record)]
    for solver in HEURISTICS:
        result = setpoint.solve(problem, solver, time_limit=seconds, use_all_time=True)
        keep_record(name, result)
        if result.objective is None or bound is None:
            row.append(money(result.objective))
        else:
            row.append(f"{money(result.objective)} ({percent(1 - bound / result.objective)})")
    print(*row, file=sys.stderr, flush=True)
    return row


def front(case: str, seconds: float, gap: float) -> list[list[str]]:
    study = setpoint.pareto(
        case, "cost", "emission", points=11, time_limit=seconds, gap=gap, workers=1
    )
    return [[money(p.cost), money(p.emission), percent(p.gap)] for p in study.summary.itertuples()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(SYSTEMS))
    parser.add_argument("--time-limit", type=float, default=20, help="for each run")
    parser.add_argument("--gap", type=float, default=1e-4, help="at which `auto` stops")
    parser.add_argument("--no-heuristics", action="store_true")
    parser.add_argument("--no-fronts", action="store_true")
    args = parser.parse_args()
    if unknown := [case for case in args.cases if case not in TARGETS]:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(TARGETS)}")
    cases, seconds = args.cases or SYSTEMS, args.time_limit

    if not args.no_heuristics:
        header = ["Case", "Bound", "Record", *(f"`{solver}`" for solver in HEURISTICS)]
        rows = [distances(case, seconds, args.gap) for case in cases]
        table(f"Heuristics, {seconds:g} s each: cost (distance from the bound)", header, rows)
    for case in cases:
        if case in FRONTS and not args.no_fronts:
            title = f"`{case}`: cost against emission, {seconds:g} s a point"
            table(title, ["Cost", "Emission", "Gap"], front(case, seconds, args.gap))


if __name__ == "__main__":
    main()
