"""The diesel and battery microgrid: proofs by `auto`, and simulated annealing beside the paper.

Times are of the whole solve. Each case's first annealing run compiles its kernel into an empty
cache. The week repeats the paper's day in 15-minute steps. `--full` takes ten seeds, not three.
"""

import argparse
import os
import statistics
import tempfile

from common import table

import setpoint

# The proven optimum, and the cost of the schedule printed by Fung, Ho and Nayar (1993).
CASES = {"microgrid": (52.2828, 54.41), "microgrid-90": (53.6610, 56.75)}


def proofs() -> None:
    week = setpoint.load("microgrid", hours=168, step_minutes=15)
    rows = []
    for name, problem, gap in [
        *((case, setpoint.load(case), 1e-4) for case in CASES),
        ("a week in 15-minute steps", week, 0.01),
    ]:
        r = setpoint.solve(problem, gap=gap, time_limit=60)
        figures = [r.status] * 4
        if r.gap is not None:
            saving = r.report["saving_percent"]
            figures = [f"{r.objective:.4f}", f"{r.bound:.4f}", f"{r.gap:.3%}", f"{saving:.1f}%"]
        rows.append([name, *figures, f"{r.seconds:.1f}"])
    table("`auto`", ["Case", "Cost", "Bound", "Gap", "Saving on load following", "Seconds"], rows)


def annealing(seeds: int) -> None:
    rows = []
    for case, (optimum, printed) in CASES.items():
        for preset in ("quenched", "scaled", "unquenched", "paper"):
            runs = [setpoint.solve(case, "sa", seed=s, preset=preset) for s in range(seeds)]
            costs = [run.objective or float("inf") for run in runs]
            excess = statistics.median(costs) / optimum - 1
            slowest = max(run.seconds for run in runs)
            rows.append(
                [
                    case,
                    preset + " (default)" * (preset == "quenched"),
                    f"{statistics.median(costs):.4f}",
                    f"{max(costs):.4f}",
                    f"{excess:.2%}",
                    printed,
                    f"{slowest:.1f}",
                ]
            )
    header = ["Case", "Preset", "Median", "Worst", "Median above optimum", "Paper (300 s)"]
    table(f"`sa`, {seeds} seeds", [*header, "Slowest, s"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SETPOINT_CACHE"] = cache
        proofs()
        annealing(10 if full else 3)
