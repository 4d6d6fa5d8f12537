"""Long horizons: a year beside PyPSA, a rolling window, and how time and memory grow with size.

python benchmarks/horizons.py SOLAR_HOME.toml [year] [rolling] [growth]

The case is Haessig's solar home, on a file that holds July 2011 to June 2012. It needs the extra
`benchmarks`.
"""

import argparse
import logging
import subprocess
import sys
import time

import numpy as np
import pyomo.environ as pyo
from common import alone, table

import setpoint

YEAR = {"start": "2011-07-01", "hours": 8760, "grid.import_limit_kw": 20}


def load_and_solve(case, keys, **limits):
    """Seconds from the case to the result, with the libraries imported."""
    setpoint.solve(setpoint.load("eld3", demand=800), "ipopt")
    began = time.perf_counter()
    result = setpoint.solve(setpoint.load(case, keys), **limits)
    seconds = time.perf_counter() - began
    return seconds, result.objective, result.gap


def series_of(case, keys):
    m = setpoint.load(case, keys).model
    parts = m.grid.buy, m.electric_load["house"].power_kw, m.pv["roof"].available_kw
    return [np.array([pyo.value(value) for value in part.values()]) for part in parts]


def with_pypsa(buy, load, pv):
    """Seconds to build and solve the same home, and its cost. A first, short solve is not timed."""
    import pypsa

    logging.disable(logging.WARNING)
    for steps in (2, len(buy)):
        began, network = time.perf_counter(), pypsa.Network()
        network.set_snapshots(range(steps))
        network.snapshot_weightings *= 0.5
        network.add("Bus", "home")
        network.add("Load", "house", bus="home", p_set=load[:steps])
        network.add("Generator", "grid", bus="home", p_nom=20, marginal_cost=buy[:steps])
        network.add("Generator", "roof", bus="home", p_nom=1, p_max_pu=pv[:steps])
        floor = np.append(np.zeros(steps - 1), 0.5)
        network.add("Store", "store", bus="home", e_nom=8, e_initial=4, e_min_pu=floor)
        network.optimize(solver_name="highs", solver_options={"output_flag": False}, progress=False)
    return time.perf_counter() - began, network.objective


def year(case):
    (theirs, cost), memory = alone(with_pypsa, *series_of(case, YEAR))
    (ours, objective, _), own = alone(load_and_solve, case, YEAR, time_limit=600)
    rows = [
        [
            "Setpoint",
            f"{objective:.5f}",
            f"{ours:.1f}",
            f"{ours / theirs:.1f}",
            f"{own:.0f}",
        ],
        ["PyPSA", f"{cost:.5f}", f"{theirs:.1f}", "1.0", f"{memory:.0f}"],
    ]
    table("A year in half-hours", ["Tool", "Cost", "Seconds", "Times PyPSA's", "Peak MB"], rows)


def windows(case, keys, count):
    """The median time from one window's end to the next, and the cost if all are solved."""
    ends = []

    def note(done, total):
        ends.append(time.perf_counter())
        if len(ends) == count:
            raise KeyboardInterrupt

    result = setpoint.rolling(setpoint.load(case, keys), 24, 12, progress=note)
    return float(np.median(np.diff(ends))), result.objective


def rolling(case):
    (day, _), _ = alone(with_pypsa, *series_of(case, {"hours": 24}))
    (month, cost), _ = alone(windows, case, {}, None)
    (whole_year, _), _ = alone(windows, case, YEAR, 59)
    rows = [
        [name, f"{1e3 * seconds:.0f}", f"{seconds / day:.2f}"]
        for name, seconds in (("A month's", month), ("A year's", whole_year), ("PyPSA, a day", day))
    ]
    table("A window of 24 hours, with 12 kept", ["Window", "Milliseconds", "Times PyPSA's"], rows)
    best = setpoint.solve(case).objective
    print(f"\nThe month costs {cost / 30:.4f} a day by windows, and {best / 30:.4f} as a whole.")


def growth(case):
    day = [pyo.value(mw) for mw in setpoint.load("ded10").model.demand.values()]
    week = (day + day[::-1]) * 3 + day  # mirrored, so that no midnight is beyond the ramps
    cases = [("ded10", {"demand": week[:n]}, f"{n} h") for n in (17, 168)]
    cases += [("district-hot2", {"hours": 24 * n}, f"{n} days") for n in (3, 30)]
    rows = []
    for name, keys, length in cases:
        (seconds, cost, gap), own = alone(load_and_solve, name, keys, gap=0.01, time_limit=90)
        proven = "none" if gap is None else f"{100 * gap:.2f}%"
        rows.append(
            [
                f"`{name}`",
                length,
                f"{cost:,.0f}",
                proven,
                f"{seconds:.1f}",
                f"{own:.0f}",
            ]
        )
    header = ["Case", "Horizon", "Cost", "Gap", "Seconds", "Peak MB"]
    table("Ten times the horizon, to a gap of 1% or for 90 s", header, rows)


def start_up():
    def once():
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "setpoint", "--help"], capture_output=True, check=True
        )
        return time.perf_counter() - began

    print(f"\n`setpoint --help` takes {min(once() for _ in range(5)):.2f} s.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (year, rolling, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("parts", nargs="*", default=list(parts))
    args = parser.parse_args()
    for name in args.parts:
        parts[name](args.case)
    start_up()
