"""Backtests: Haessig's solar home beside its published controllers, and a measured building.

    python benchmarks/backtest.py [--other-months AUSGRID.csv]

The file, with `load_kw` and `pv_kw` from July 2011 to June 2012, adds the nine other months.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from common import table

import setpoint

PUBLISHED = {
    "Predictive control, 24 hours": 0.508601,
    "Tuned rule": 0.512103,
    "Stochastic predictive control": 0.522335,
    "Stochastic dynamic programming": 0.523341,
}
OTHER_MONTHS = ["2011-08", "2011-09", "2011-10", *(f"2012-0{month}" for month in range(1, 7))]


def blend(past, times):
    """Half the mean day and half the latest one, in half-hours."""
    days = past.to_numpy().reshape(-1, 48, past.shape[1])
    return (days.mean(axis=0) + days[-1]) / 2


def frozen():
    """The mean day before the start, which is never brought up to date."""
    day = []

    def frozen(past, times):
        if not day:
            day.append(past.groupby(past.index.time).mean())
        return day[0].loc[times.time].reset_index(drop=True)

    return frozen


def home(forecast, commit_hours=0.5, **keys):
    """As the benchmark has it, a controller need not end at any charge."""
    problem = setpoint.load("solar-home", battery__soc_final=None, **keys)
    return setpoint.backtest(problem, 24, commit_hours, forecast)


def solar_home():
    rows = []
    for forecast, hours in (
        ("profile", 0.5),
        (blend, 0.5),
        (frozen(), 0.5),
        ("yesterday", 0.5),
        ("profile", 6),
    ):
        cpu, r = time.process_time(), home(forecast, hours)
        label = f"`{r.details['forecast']}`, planned every {hours:g} h"
        times = f"{r.seconds:.0f}", f"{time.process_time() - cpu:.0f}"
        rows.append([label, f"{r.objective / 30:.4f}", r.details["plans"], *times])
    rows += [
        [label, f"{r.report[key] / 30:.4f}", "", "", ""]
        for label, key in (
            ("Self-consumption rule", "baseline_cost"),
            ("Perfect foresight", "perfect_foresight_cost"),
        )
    ]
    rows += [[f"Published: {name}", f"{cost:.4f}", "", "", ""] for name, cost in PUBLISHED.items()]
    table("The solar home", ["Controller", "Cost a day", "Plans", "Seconds", "CPU seconds"], rows)


def building():
    rows = []
    for forecast, hours in (("profile", 1), ("yesterday", 1), ("profile", 24)):
        r = setpoint.backtest("campus-building", 24, hours, forecast)
        costs = r.objective, r.report["baseline_cost"], r.report["perfect_foresight_cost"]
        figures = *(f"{cost:.2f}" for cost in costs), r.status, f"{r.seconds:.0f}"
        rows.append([f"`{forecast}`", hours, *figures])
    header = ["Forecast", "Hours between plans", "Cost", "Rule", "Perfect", "Status", "Seconds"]
    table("A week of `campus-building`", header, rows)


def other_months(file):
    files = {
        f"{kind}__power_kw__file": str(file.absolute()) for kind in ("load__house", "pv__roof")
    }
    costs = []
    for month in OTHER_MONTHS:
        plain, mixed = (home(f, start=f"{month}-01", **files) for f in ("profile", blend))
        rule, perfect = (
            plain.report.get(f"{k}_cost", np.nan) for k in ("baseline", "perfect_foresight")
        )
        costs.append(np.array([plain.objective, mixed.objective, rule, perfect]) / 30)
    named = zip([*OTHER_MONTHS, "Mean"], [*costs, np.mean(costs, axis=0)], strict=True)
    rows = [[name, *(f"{cost:.4f}" for cost in row)] for name, row in named]
    header = ["30 days from", "`profile`", "`blend`", "Rule", "Perfect"]
    table("The solar home in other months: cost a day", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other-months", type=Path, metavar="AUSGRID.csv")
    file = parser.parse_args().other_months
    solar_home()
    building()
    if file:
        other_months(file)
