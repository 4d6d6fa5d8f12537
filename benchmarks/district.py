"""Energy districts: how soon `auto` proves its gap, and what the schedule saves.

Times are of the whole solve, after loading the case. The saving is against the unoptimised rule.
The week repeats the day of `district-hot2` and runs in a process of its own, whose peak memory is
given. `--full` adds Pisa's other price days and heat loads (Riccietti, section 6.2).
"""

import argparse

from common import alone, table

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


def measure(case: str, gap: float, seconds: float, changes: dict[str, object]) -> list[str]:
    r = setpoint.solve(setpoint.load(case, **changes), gap=gap, time_limit=max(seconds, 30))
    figures = [r.status] * 5
    if r.gap is not None:
        figures = [f"{r.objective:.3f}", f"{r.bound:.3f}", f"{r.gap:.2%}"]
        figures += [f"{r.report['baseline_cost']:.3f}", f"{r.report['saving_percent']:.1f}%"]
    met = r.status == "optimal" and r.seconds < seconds
    return [*figures, f"{r.seconds:.1f}", f"{gap:.2%} in {seconds} s", "yes" if met else "no"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full

    rows = [[case, *measure(case, 0.01, 30, {})] for case in DISTRICTS]
    table("`auto` on one day", HEADER, [["home", *measure("home", 1e-4, 2, {})], *rows])

    row, megabytes = alone(measure, "district-hot2", 0.02, 120, {"hours": 168})
    memory = f"{megabytes:.0f}", "yes" if megabytes < 2000 else "no"
    table(
        "`auto` on a week", [*HEADER, "Peak MB", "Under 2 GB"], [["district-hot2", *row, *memory]]
    )

    if full:
        rows = [
            [column, *measure("district-pisa", 0.01, 30, {key: column})]
            for key, columns in PISA_VARIATIONS.items()
            for column in columns
        ]
        table("Pisa: other prices and heat loads", HEADER, rows)


if __name__ == "__main__":
    main()
