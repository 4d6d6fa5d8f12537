"""Energy districts: how soon `auto` proves its gap, and what the schedule saves.

Times are of the whole solve, after loading the case. The saving is against the unoptimised rule.
The week repeats the day of `district-hot2` and runs in a process of its own, whose peak memory is
given. `--full` adds Pisa's other price days and heat loads (Riccietti, section 6.2).
"""

import argparse
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import setpoint

DISTRICTS = [
    "district-electric",
    *(f"district-hot{k}" for k in range(1, 9)),
    *(f"district-cold{k}" for k in range(1, 5)),
    "district-pisa",
]
PISA_VARIATIONS = {
    "grid.sell.column": ["pun_2012_12_11", "pun_2012_12_25", "pun_2012_02_08"],
    "heat_load.building.power_kw.column": ["heat_peaky", "heat_high"],
}
HEADER = ["Case", "Cost", "Bound", "Gap", "Unoptimised", "Saving", "Seconds", "Target", "Met"]


def show(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def begin(title: str, header: list[str]) -> None:
    print(f"\n### {title}\n")
    show(*header)
    show(*["---"] * len(header))


def measure(case: str, gap: float, seconds: float, changes: dict[str, object]) -> list[str]:
    r = setpoint.solve(setpoint.load(case, **changes), gap=gap, time_limit=max(seconds, 30))
    figures = [r.status] * 5
    if r.gap is not None:
        figures = [f"{r.objective:.3f}", f"{r.bound:.3f}", f"{r.gap:.2%}"]
        figures += [f"{r.report['baseline_cost']:.3f}", f"{r.report['saving_percent']:.1f}%"]
    met = r.status == "optimal" and r.seconds < seconds
    return [*figures, f"{r.seconds:.1f}", f"{gap:.2%} in {seconds} s", "yes" if met else "no"]


def week() -> list[str]:
    row = measure("district-hot2", 0.02, 120, {"hours": 168})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    return [*row, f"{gigabytes:.2f} GB", "yes" if gigabytes < 2 else "no"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full

    begin("Districts: `auto` on one day", HEADER)
    show("home", *measure("home", 1e-4, 2, {}))
    for case in DISTRICTS:
        show(case, *measure(case, 0.01, 30, {}))

    begin("Districts: `auto` on a week", [*HEADER, "Peak memory", "Under 2 GB"])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        show("district-hot2", *pool.submit(week).result())

    if full:
        begin("Pisa: other prices and heat loads", HEADER)
        for key, columns in PISA_VARIATIONS.items():
            for column in columns:
                show(column, *measure("district-pisa", 0.01, 30, {key: column}))


if __name__ == "__main__":
    main()
