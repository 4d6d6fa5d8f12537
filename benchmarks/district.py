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
HEADER = ["Case", "Cost", "Bound", "Gap", "Unoptimised", "Saving", "Seconds"]


def measure(case: str, gap: float, changes: dict[str, object]) -> list[str]:
    r = setpoint.solve(setpoint.load(case, **changes), gap=gap, time_limit=120)
    figures = [r.status] * 5
    if r.gap is not None:
        figures = [f"{r.objective:.3f}", f"{r.bound:.3f}", f"{r.gap:.2%}"]
        figures += [f"{r.report['baseline_cost']:.3f}", f"{r.report['saving_percent']:.1f}%"]
    return [*figures, f"{r.seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full

    rows = [[case, *measure(case, 0.01, {})] for case in ("home", *DISTRICTS)]
    table("One day, to a gap of 1%", HEADER, rows)

    row, megabytes = alone(measure, "district-hot2", 0.02, {"hours": 168})
    rows = [["district-hot2", *row, f"{megabytes:.0f}"]]
    table("A week, to a gap of 2%", [*HEADER, "Peak MB"], rows)

    if full:
        rows = [
            [column, *measure("district-pisa", 0.01, {key: column})]
            for key, columns in PISA_VARIATIONS.items()
            for column in columns
        ]
        table("Pisa: other prices and heat loads", HEADER, rows)


if __name__ == "__main__":
    main()
