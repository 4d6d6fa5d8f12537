"""The household of Wang et al. (2019): proofs, `cso` against the paper, and the two wirings.

Each solve runs in a new process, so times include loading the case and, for `cso`, compiling the
kernel into an empty cache. The paper's figures are means of 20 runs of 18.4 minutes each. Under the
shared wiring, the saving's range follows from the two objectives and their bounds.

python benchmarks/household.py [--full]

`--full` gives more seeds, longer proofs under the shared wiring, and the variants of `cso`.
"""

import argparse
import os
import statistics
import tempfile
import time
from typing import Any, NamedTuple

from common import alone, table

import setpoint


class Case(NamedTuple):
    gap: float
    paper: float
    paper_shared: float


CASES = {
    "household-grid": Case(1e-3, 14.00, 15.07),
    "household-cost": Case(1e-3, 7.06, 7.72),
    "household": Case(1e-2, 34.64, 39.97),
}
VARIANTS: dict[str, dict[str, Any]] = {
    "modified, neighbours (default)": {},
    "modified, global centre": {"centre": "global"},
    "original, neighbours": {"variant": "original"},
    "original, global centre": {"preset": "original"},
    "modified, no filter": {"repair": False},
}


class Measured(NamedTuple):
    result: setpoint.Result
    seconds: float
    megabytes: float

    @property
    def objective(self) -> float:
        return float("inf") if self.result.objective is None else self.result.objective

    def seconds_to(self, objective: float) -> float:
        """When a schedule at least this good was first found."""
        rows = (row for row in self.result.history if row["objective"] is not None)
        found = min(
            (r["seconds"] for r in rows if r["objective"] <= objective), default=float("inf")
        )
        return found + self.seconds - self.result.seconds


def _solve(case: str, wiring: str, settings: dict[str, Any]) -> tuple[setpoint.Result, float]:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SETPOINT_CACHE"] = cache
        began = time.perf_counter()
        result = setpoint.solve(setpoint.load(case, wiring=wiring), **settings)
        return result, time.perf_counter() - began


def measure(case: str, wiring: str = "per_appliance", **settings: Any) -> Measured:
    (result, seconds), megabytes = alone(_solve, case, wiring, settings)
    return Measured(result, seconds, megabytes)


def number(value: float | None) -> str:
    return "none" if value is None else f"{value:.4f}"


def proofs(seeds: int) -> dict[str, Measured]:
    """The run of median time, for each case."""
    runs, rows = {}, []
    for name, case in CASES.items():
        tries = (measure(name, gap=case.gap, time_limit=60, seed=seed) for seed in range(seeds))
        ranked = sorted(tries, key=lambda run: run.seconds)
        runs[name] = run = ranked[seeds // 2]
        figures = number(run.result.objective), number(run.result.bound), f"{run.seconds:.1f}"
        rows.append([name, *figures, f"{ranked[0].seconds:.1f} to {ranked[-1].seconds:.1f}"])
    header = ["Case", "Objective", "Bound", "Seconds", "Range of seconds"]
    table(f"`auto`, median of {seeds} seeds", header, rows)
    return runs


def wirings(separate: dict[str, Measured], seconds: float) -> None:
    rows = []
    for case, known in CASES.items():
        new, old = (
            separate[case].result,
            measure(case, "shared", gap=1e-3, time_limit=seconds).result,
        )
        saving = "unknown"
        if new.objective and new.bound and old.objective and old.bound:
            saving = f"{1 - new.objective / old.bound:.1%} to {1 - new.bound / old.objective:.1%}"
        figures = number(old.objective), number(old.bound)
        paper = f"{known.paper:.2f}, {known.paper_shared:.2f}"
        rows.append([case, *figures, saving, paper, f"{1 - known.paper / known.paper_shared:.1%}"])
    header = ["Case", "Objective when shared", "Bound", "Proven saving"]
    table("The two wirings", [*header, "Paper's objectives", "Paper's saving"], rows)


def swarm(seeds: int, iterations: int) -> None:
    rows = []
    for case, known in CASES.items():
        settings = {"solver": "cso", "iterations": iterations, "time_limit": 60}
        runs = [measure(case, seed=seed, **settings) for seed in range(1, seeds + 1)]
        passed = statistics.median(run.seconds_to(known.paper) for run in runs)
        objective = statistics.median(run.objective for run in runs)
        rows.append([case, known.paper, f"{passed:.1f}", number(objective)])
    header = [
        "Case",
        "Paper",
        "Seconds to pass it",
        f"After {iterations} iterations",
    ]
    table(f"`cso` with the paper's settings, median of {seeds} seed(s)", header, rows)


def full_budget() -> None:
    run = measure("household", solver="cso", seed=0)
    figures = f"{run.result.evaluations:,}", number(run.objective), f"{run.seconds:.0f}"
    table(
        "`cso` on `household`, 1,500 particles and 10,000 iterations",
        ["Evaluations", "Objective", "Seconds", "Peak MB"],
        [[*figures, f"{run.megabytes:.0f}"]],
    )


def variants() -> None:
    def median(case: str, options: dict[str, Any]) -> str:
        settings = {"solver": "cso", "iterations": 1500, **options}
        return number(
            statistics.median(measure(case, seed=k, **settings).objective for k in (1, 2, 3))
        )

    rows = [
        [name, *(median(case, options) for case in CASES)] for name, options in VARIANTS.items()
    ]
    table("Variants of `cso`, 1,500 iterations, median of 3 seeds", ["Variant", *CASES], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    wirings(proofs(5 if full else 3), 120 if full else 60)
    swarm(*((5, 2000) if full else (3, 700)))
    full_budget()
    if full:
        variants()
