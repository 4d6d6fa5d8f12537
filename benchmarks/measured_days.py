"""Two districts on twelve measured days: how soon `auto` proves a gap of 1%.

    python benchmarks/measured_days.py [--days N] [--seconds S]

The days are the second Wednesday of each month of 2019. The electric load, the heat load (85% of
the metered gas) and the weather are those of a building in Cambridge, unscaled: see
data/cases/sites/SOURCES.md. The plant, the prices and the synthetic wind stay the case's own.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

import setpoint

FILE = Path(__file__).with_suffix(".csv").absolute()
CASES = "district-hot2", "district-hot4"
SERIES = {
    "load.offices.power_kw": {"column": "load_kw"},
    "heat_load.radiators.power_kw": {"column": "gas_kw", "scale": 0.85},
    "weather.temperature": {"column": "outdoor_c"},
    "weather.irradiance": {"column": "ghi_w_m2"},
}


def solve(case, day, seconds):
    keys = {key: {"file": str(FILE), **series} for key, series in SERIES.items()}
    problem = setpoint.load(case, keys, start=day, hours=24)
    return setpoint.solve(problem, gap=0.01, time_limit=seconds)


def cells(result):
    if result.gap is None:
        return [result.status, "none", f"{result.seconds:.1f}"]
    return [f"{result.objective:.2f}", f"{result.gap:.2%}", f"{result.seconds:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--seconds", type=float, default=30, help="The limit of each solve.")
    args = parser.parse_args()
    days = pd.read_csv(FILE)["time_utc"].str[:10].unique()[: args.days]
    results = {case: [solve(case, day, args.seconds) for day in days] for case in CASES}

    header = ["Day", *(h for case in CASES for h in (f"Cost of `{case}`", "Gap", "Seconds"))]
    rows = [
        [day, *(cell for case in CASES for cell in cells(results[case][k]))]
        for k, day in enumerate(days)
    ]
    table(f"To a gap of 1%, or for {args.seconds:g} s", header, rows)
    print()
    for case, runs in results.items():
        proven, seconds = sum(r.status == "optimal" for r in runs), [r.seconds for r in runs]
        print(
            f"`{case}` reaches the gap on {proven} of {len(runs)} days. The median time is "
            f"{np.median(seconds):.1f} s, and the longest {max(seconds):.1f} s."
        )


if __name__ == "__main__":
    main()
