"""Certified dispatch: the cost and the proven bound of `auto` on each test system.

python benchmarks/certified.py [CASE ...] [--scip] [--time-limit S] [--seed N]

A schedule that is cheaper than the one in benchmarks/records/ replaces it. `--scip` sets `auto`
beside SCIP on the plain model.
"""

import argparse
import math
import sys
from pathlib import Path

from common import table

import setpoint
from setpoint.data.tables import write_csv

RECORDS = Path(__file__).parent / "records"
CLOSED = 1e-7
"""The gap that `auto` is asked for on a single hour. Over a day it is 1e-4."""

HOURS = {
    "eld3": "3 units, 850 MW, valve points (Walters and Sheble 1993)",
    "eld6": "6 units, zones, ramps, losses (Gaing 2003)",
    "eld15": "15 units, zones, ramps, losses (Gaing 2003)",
    "eld13": "13 units, 1,800 MW, valve points (Sinha, Chakrabarti and Chattopadhyay 2003)",
    "eld40": "40 units, 10,500 MW, valve points (the same)",
    "eld140": "140 units, valve points, zones, ramps (Park et al. 2010)",
    "multifuel10": "10 units, 2,700 MW, several fuels, valve points (Chiang 2005)",
    "chp24": "24 units, heat and power",
    "chp48": "2 copies of `chp24`",
}
DAYS = {
    "ded5": "5 units, valve points, ramps, losses (Panigrahi et al. 2006)",
    "ded5-lossless": "`ded5` without losses",
    "ded10": "10 units, valve points, ramps (Attaviriyanupap et al. 2002)",
    "ded10-loss": "`ded10` with losses",
    "ded30": "3 copies of `ded10`",
    "ded100": "10 copies of `ded10`",
    "deed5": "`ded5` with emissions (Basu 2006)",
    "deed10": "10 units, valve points, ramps, losses, emissions (Basu 2008)",
    "uc10": "10 units, commitment, 10% reserve (Kazarlis, Bakirtzis and Petridis 1996)",
    "uc100": "10 copies of `uc10`",
    "hydrothermal": "4 hydro plants, 3 units with valve points",
    "deed5-emission": "`deed5`, least emission in lb",
    "deed10-emission": "`deed10`, least emission in lb",
    "deed5-cap": "`deed5`, at most 19,000 lb",
    "ded5-commitment": "`ded5`, commitment at a synthetic 50 dollars a start",
}
SYSTEMS = HOURS | DAYS


def files_of(name: str) -> tuple[str | Path, Path]:
    """The case and its record. A variant of a bundled case has its own file, beside its record."""
    variant = RECORDS / "variants" / f"{name}.toml"
    if variant.exists():
        return variant, variant.with_suffix(".csv")
    return name, RECORDS / f"{name}.csv"


def keep_record(name: str, result: setpoint.Result) -> float | None:
    """Save the schedule if it beats the record. Returns the record's cost, as audited."""
    case, path = files_of(name)
    record = setpoint.check(case, path).objective if path.exists() else None
    to_beat = math.inf if record is None else record - min(0.005, 1e-7 * record)
    if result.objective is not None and result.objective < to_beat:
        write_csv(result.schedule, path)
        record = setpoint.check(case, path).objective
    return record


def money(value: float | None) -> str:
    return "none" if value is None else f"{value:,.{2 if value > 1000 else 4}f}"


def percent(gap: float | None) -> str:
    return "none" if gap is None else "closed" if gap <= CLOSED else f"{100 * gap:.2g}%"


def figures(result: setpoint.Result) -> list[str]:
    return [money(result.objective), money(result.bound), percent(result.gap)]


def solve(name: str, solver: str, **limits: float) -> setpoint.Result:
    gap = CLOSED if name in HOURS else 1e-4
    return setpoint.solve(files_of(name)[0], solver, gap=gap, **limits)


def certified(name: str, **limits: float) -> list[str]:
    result = solve(name, "auto", **limits)
    label = f"`{name}`" + ("" if files_of(name)[0] == name else " *")
    row = [label, SYSTEMS[name], money(keep_record(name, result)), *figures(result)]
    print(*row, file=sys.stderr, flush=True)
    return [*row, f"{result.seconds:.0f}"]


def beside_scip(name: str, **limits: float) -> list[str]:
    """SCIP's result, and when `auto`, given a tenth of the time, passed its cost and bound."""
    scip = solve(name, "scip", **limits)
    history = solve(name, "auto", **limits | {"time_limit": limits["time_limit"] / 10}).history

    def passed(key: str, theirs: float | None, sign: int) -> str:
        if theirs is None:
            return "-"
        rows = (r for r in history if r[key] is not None and sign * (r[key] - theirs) <= 0.005)
        return next((f"{row['seconds']:.1f}" for row in rows), "not reached")

    times = passed("objective", scip.objective, 1), passed("bound", scip.bound, -1)
    return [f"`{name}`", *figures(scip), *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(SYSTEMS))
    parser.add_argument("--scip", action="store_true")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := [case for case in args.cases if case not in SYSTEMS]:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(SYSTEMS)}")
    cases, limits = args.cases or SYSTEMS, {"time_limit": args.time_limit, "seed": args.seed}

    if args.scip:
        header = ["Case", "SCIP's cost", "Bound", "Gap", "Seconds for `auto` to pass that cost"]
        rows = [beside_scip(case, **limits) for case in cases]
        table("", [*header, "and that bound"], rows)
        return
    header = ["Case", "System", "Best cost", "Cost of this run", "Proven bound", "Gap", "Seconds"]
    for title, group in (("One hour", HOURS), ("24 hours", DAYS)):
        if rows := [certified(case, **limits) for case in cases if case in group]:
            table(title, header, rows)


if __name__ == "__main__":
    main()
