"""`auto` on MINLPLib instances, beside SCIP alone on the same files.

python benchmarks/minlplib.py FOLDER [NAME ...] [--time-limit S] [--no-scip]

FOLDER holds `.nl` files, and `reference.csv` with the columns name and best_known.
"""

import argparse
import math
import sys
import time
from pathlib import Path

import pandas as pd
import pyscipopt
from common import table

import setpoint

GAP = 1e-4


def scip_alone(path: Path, seconds: float) -> dict:
    """SCIP's own reader and defaults."""
    model, began = pyscipopt.Model(), time.perf_counter()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/time": seconds, "limits/gap": GAP})
    model.optimize()
    return {
        "closed": model.getStatus() in ("optimal", "gaplimit"),
        "objective": model.getObjVal() if model.getNSols() else math.nan,
        "bound": model.getDualbound(),
        "seconds": time.perf_counter() - began,
    }


def with_setpoint(path: Path, solver: str, seconds: float) -> tuple[dict, setpoint.Result]:
    result = setpoint.solve(path, solver, time_limit=seconds, gap=GAP)
    figures = {"closed": result.status == "optimal", "seconds": result.seconds}
    values = {key: getattr(result, key) for key in ("objective", "bound")}
    return figures | {key: math.nan if v is None else v for key, v in values.items()}, result


def is_false(figures: dict, sense: float, best: float) -> bool:
    """Whether the bound passes the best known value, which may itself use a tolerance."""
    return sense * (figures["bound"] - best) > 1e-5 * abs(best) + 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--no-scip", action="store_true")
    args = parser.parse_args()

    reference = pd.read_csv(args.folder / "reference.csv", index_col="name")["best_known"]
    found: dict[str, dict] = {args.solver: {}} | ({} if args.no_scip else {"SCIP alone": {}})
    for name in args.names or reference.index:
        path, best = args.folder / f"{name}.nl", reference[name]
        ours, result = with_setpoint(path, args.solver, args.time_limit)
        rows = [ours] if args.no_scip else [ours, scip_alone(path, args.time_limit)]
        for results, row in zip(found.values(), rows, strict=True):
            row["false"] = is_false(row, 1 if result.sense == "minimize" else -1, best)
            results[name] = row
        ours["false"] |= result.status in ("infeasible", "unbounded")
        shown = "{closed:d} {objective:12.7g} {bound:12.7g} {seconds:5.1f}s {false:d}"
        notes = result.details.get("route"), result.details.get("proofs_dropped", "")
        line = [f"{name:24}{best:12.7g}", *(shown.format_map(row) for row in rows), *notes]
        print(*line, sep=" | ", file=sys.stderr, flush=True)

    frames = {solver: pd.DataFrame(rows.values(), rows) for solver, rows in found.items()}
    rows = []
    for solver, frame in frames.items():
        others = [other for other in frames.values() if other is not frame]
        missed = [name for o in others for name in o.index[o["closed"] & ~frame["closed"]]]
        counts = frame["closed"].sum(), frame["objective"].notna().sum(), frame["false"].sum()
        rows.append([solver, *counts, f"{frame['seconds'].max():.1f}", ", ".join(missed)])
    header = ["Solver", "Closed", "With a point", "False bounds", "Longest, s"]
    title = f"{len(found[args.solver])} MINLPLib instances, {args.time_limit:g} s each"
    table(title, [*header, "Closed only by the other"], rows)


if __name__ == "__main__":
    main()
