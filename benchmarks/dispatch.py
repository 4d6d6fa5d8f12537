"""Differential evolution on the paper's two systems, over 30 seeds with a limit of 20 s.

Runs use the paper's budget (60 members, 20,000 generations) on two workers. The speed-up is that
of the whole `compare` call, starting of processes included.
"""

import time

import setpoint

SEEDS = 30


def study(case, solvers, workers):
    options = {solver: {"iterations": 20_000} for solver in solvers}
    began = time.perf_counter()
    comparison = setpoint.compare(
        case, solvers, runs=SEEDS, time_limit=20, options=options, workers=workers
    )
    return comparison, time.perf_counter() - began


if __name__ == "__main__":
    print("| Case | Solver | Best | Mean | Spread | Worst | Feasible | Seconds |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for case in ("ded5", "ded10"):
        setpoint.solve(case, "de", iterations=1)  # compiles the kernel
        for solver in ("de-sqp:adaptive", "de-sqp"):
            comparison, on_two = study(case, [solver], 2)
            (r,) = comparison.summary.to_dict("records")
            costs = " | ".join(f"{r[key]:,.0f}" for key in ("best", "mean", "std", "worst"))
            effort = f"{r['feasible_share']:.0%} | {r['seconds']:.1f}"
            print(f"| `{case}` | `{solver}` | {costs} | {effort} |")
    alone, on_one = study("ded10", ["de-sqp"], 1)
    same = "yes" if alone.table["objective"].equals(comparison.table["objective"]) else "no"
    print("\n| 30 seeds of `de-sqp` on `ded10` | One worker | Two | Speed-up | Same results |")
    print("|---|--:|--:|--:|---|")
    print(f"| Seconds | {on_one:.1f} | {on_two:.1f} | {on_one / on_two:.2f} | {same} |")
