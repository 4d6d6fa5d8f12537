"""Certified dispatch: the cost and proven gap of `auto`, beside SCIP on the plain model.

python benchmarks/certified.py [CASE ...] [--full] [--time-limit S] [--seed N]

A schedule that is cheaper than the one in benchmarks/records/ replaces it.
"""

import argparse
import math
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import alone, table

import setpoint
from setpoint.data.tables import write_csv

RECORDS = Path(__file__).parent / "records"
MOST_MEGABYTES = 4000
SHORT_GAP = 0.0015
"""Where the two large cases stop without --full, in place of using all their time."""


class Target(NamedTuple):
    cost: float | None
    proven_gap: float
    seconds: float = 60.0
    gap_asked: float = 1e-4


TARGETS = {
    "ded10": Target(1_016_311, 0.003),
    "ded5": Target(43_000, 0.015),
    "ded5-lossless": Target(42_525, 0.013),
    "ded10-loss": Target(1_038_108, 0.01),
    "eld3": Target(8_234.07, 1e-7, gap_asked=1e-7),
    "eld13": Target(17_963.83, 1e-7, gap_asked=1e-7),
    "eld40": Target(121_412.54, 1e-7, gap_asked=1e-7),
    "ded30": Target(3 * 1_016_311, 0.005, seconds=300),
    "ded100": Target(10 * 1_016_311, 0.005, seconds=300),
    "uc10": Target(563_937.69, 1e-4),
    "uc100": Target(5_597_797, 1e-4),
    "multifuel10": Target(623.83, 1e-4, gap_asked=1e-6),
    "eld140": Target(1_658_002.73, 1e-4, gap_asked=1e-7),
    "chp24": Target(57_825.44, 1e-4, gap_asked=1e-7),
    "chp48": Target(115_611.74, 1e-4, gap_asked=1e-7),
    "deed5": Target(None, 0.005),
    "deed10": Target(None, 0.005),
    "deed5-emission": Target(17_852.96, 0.001),
    "deed10-emission": Target(291_816.09, 0.001),
    "deed5-cap": Target(None, 0.005),
    "ded5-commitment": Target(None, 0.01),
    "hydrothermal": Target(40_986.9, 0.005),
}
BESIDE_SCIP = ("ded10", "ded5", "ded5-lossless", "ded10-loss")
"""With --full, SCIP runs on every case."""


def files_of(name: str) -> tuple[str | Path, Path]:
    """The case and its record. A variant of a bundled case has its own file, beside its record."""
    variant = RECORDS / "variants" / f"{name}.toml"
    if variant.exists():
        return variant, variant.with_suffix(".csv")
    return name, RECORDS / f"{name}.csv"


def run(case: str, solver: str, limits: dict) -> tuple[setpoint.Result, float]:
    """The result and the peak memory in MB."""
    return alone(partial(setpoint.solve, files_of(case)[0], solver, **limits))


def keep_record(name: str, result: setpoint.Result) -> float | None:
    """Save the schedule if it beats the record. Returns the record's cost, as audited."""
    case, path = files_of(name)
    record = setpoint.check(case, path).objective if path.exists() else None
    to_beat = math.inf if record is None else record - min(0.005, 1e-7 * record)
    if result.objective is not None and result.objective < to_beat:
        write_csv(result.schedule, path)
        record = setpoint.check(case, path).objective
    return record


def time_to(result: setpoint.Result, cost: float | None = None, bound: float | None = None) -> str:
    """When the history first reached a cost, or a bound."""
    for row in result.history:
        if cost is not None and row["objective"] is not None and row["objective"] <= cost + 0.005:
            return f"{row['seconds']:.1f}"
        if bound is not None and row["bound"] is not None and row["bound"] >= bound - 0.005:
            return f"{row['seconds']:.1f}"
    return "-" if cost is None and bound is None else "not reached"


def money(value: float | None) -> str:
    return "none" if value is None else f"{value:,.2f}"


def percent(gap: float | None) -> str:
    return "none" if gap is None else "closed" if gap <= 1e-7 else f"{100 * gap:.3g}%"


def figures(result: setpoint.Result) -> list[str]:
    return [money(result.objective), money(result.bound), percent(result.gap)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(TARGETS))
    parser.add_argument("--full", action="store_true", help="whole limits, and SCIP on all cases")
    parser.add_argument("--no-scip", action="store_true")
    parser.add_argument("--time-limit", type=float, help="in place of each target's own")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := [case for case in args.cases if case not in TARGETS]:
        parser.error(f"no target for {', '.join(unknown)}; choose from {', '.join(TARGETS)}")

    ours, theirs = [], []
    for case in args.cases or TARGETS:
        target = TARGETS[case]
        seconds = args.time_limit or target.seconds
        gap = SHORT_GAP if target.seconds > 60 and not args.full else target.gap_asked
        limits = {"time_limit": seconds, "gap": gap, "seed": args.seed}
        result, megabytes = run(case, "auto", limits)
        met = (
            result.gap is not None
            and round(result.objective, 2) <= (target.cost or math.inf)
            and result.gap <= target.proven_gap
            and result.seconds <= seconds + 5
            and megabytes < MOST_MEGABYTES
        )
        ours.append(
            [
                *(f"`{case}`", f"{money(target.cost)}; {percent(target.proven_gap)}"),
                *(*figures(result), time_to(result, cost=target.cost)),
                *(f"{result.seconds:.1f} ({result.stopped_by})", f"{megabytes:.0f}"),
                *(money(keep_record(case, result)), "yes" if met else "NO"),
            ]
        )
        print(*ours[-1], file=sys.stderr, flush=True)
        if not args.no_scip and (args.full or case in BESIDE_SCIP):
            scip, _ = run(case, "scip", limits)
            passed = time_to(result, cost=scip.objective), time_to(result, bound=scip.bound)
            theirs.append([f"`{case}`", *figures(scip), f"{scip.seconds:.1f}", *passed])

    found = ["Cost", "Bound", "Gap"]
    header = ["Case", "Target", *found, "Seconds to target cost", "Seconds", "MB", "Record", "Met"]
    table(f"Certified dispatch with `auto`, seed {args.seed}", header, ours)
    if theirs:
        passing = ["Seconds for `auto` to pass its cost", "and its bound"]
        table("SCIP on the plain model, same limits", ["Case", *found, "Seconds", *passing], theirs)


if __name__ == "__main__":
    main()
