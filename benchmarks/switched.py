"""Switched systems: `auto` beside published values, and the lower level's speed.

python benchmarks/switched.py [--full]
"""

import argparse
import time

import casadi as ca
import numpy as np
from common import table

import setpoint
from setpoint.formulations.switched import SwitchedSnapshot

# Case, switches, and a published objective with its kind.
CASES = [
    ("hybrid-power", 4, ""),
    ("hybrid-power", 7, ""),
    ("hybrid-power", 9, ""),
    ("fishing", 2, "1.547, by rounding"),
    ("fishing", 4, "1.421, by rounding"),
    ("fishing", 6, "1.353, by rounding"),
    ("fishing", 8, "1.34544, the best"),
    ("f8", 3, "3.78086, the best"),
    ("three-tank", 12, "8.7895, by rounding on 100 intervals"),
]


def modes(result: setpoint.Result) -> list[int]:
    return [] if result.schedule is None else result.schedule["mode"].tolist()


def cost(result: setpoint.Result) -> str:
    return result.status if result.objective is None else f"{result.objective:.6f}"


def beside_published() -> None:
    rows = []
    for case, switches, published in CASES:
        r = setpoint.solve(setpoint.load(case, switches=switches), time_limit=60)
        rows.append((case, switches, len(modes(r)) - 1, cost(r), published, f"{r.seconds:.1f}"))
    header = ("Case", "Switches allowed", "Used", "Objective", "Published", "Seconds")
    table("`auto`", header, rows)


def plain_ipopt(snapshot: SwitchedSnapshot, steps: int = 40) -> ca.Function:
    """Problem C1 as one would first write it: midpoint steps in SX, the sequence a parameter."""
    equations, signals = snapshot.equations, snapshot.problem.model.inputs.values()
    durations, sequence = (ca.SX.sym(name, snapshot.rules.arcs) for name in "dv")
    charge, now, total, charges = ca.SX(equations.initial), 0, 0, []
    for duration, mode in zip(durations.nonzeros(), sequence.nonzeros(), strict=True):
        h = duration / steps
        for _ in range(steps):
            inputs = ca.vertcat(*(ca.pw_lin(now + h / 2, s.times, s.values) for s in signals))
            middle = charge + h / 2 * equations.rate(charge, inputs, now, mode)
            total += h * ca.sum1(equations.running_cost(middle, inputs, now, mode))
            charge, now = charge + h * equations.rate(middle, inputs, now, mode), now + h
            charges.append(charge)
        total += equations.duration_cost(0, 0, duration, mode)
    rows = ca.vertcat(ca.sum1(durations), *charges)
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 100}}
    return ca.nlpsol(
        "plain", "ipopt", {"x": durations, "p": sequence, "f": total, "g": rows}, quiet
    )


def lower_level() -> None:
    snapshot = setpoint.load("hybrid-power").freeze()
    assert isinstance(snapshot, SwitchedSnapshot)
    ours, plain = snapshot.lower_level, plain_ipopt(snapshot)
    inner = plain.numel_in("lbg") - 2
    limits = {"lbx": 0, "ubx": 24, "lbg": [24, *[20] * inner, 80], "ubg": [24, *[100] * inner, 80]}
    sequences = list(snapshot.rules.sequences(5))[::29]
    ours.optimise(ours.even(sequences[0]))  # both are built before the clock starts
    runs = []
    for sequence in sequences:
        began = time.perf_counter()
        feasible = ours.optimise(ours.even(sequence)).feasible
        between = time.perf_counter()
        plain(x0=24 / 5, p=sequence, **limits)
        after = time.perf_counter()
        runs.append((between - began, after - between, feasible and plain.stats()["success"]))
    times = np.array(runs)
    rows = []
    for name, part in (("all", times), ("solved by both", times[times[:, 2] > 0])):
        fast, slow = 1e3 * np.median(part[:, :2], axis=0)
        rows.append((name, len(part), f"{fast:.1f}", f"{slow:.1f}", f"{slow / fast:.0f}"))
    table(
        f"One lower-level solve of hybrid-power ({ours.description}), from equal durations",
        ("Sequences", "Count", "Setpoint, median ms", "Plain IPOPT, median ms", "Ratio"),
        rows,
    )


def earlier_transformation() -> None:
    result = setpoint.solve(setpoint.load("hybrid-power", switches=19), "cyclic", starts=10)
    costs = ["infeasible" if c is None else f"{c:.3f}" for c in result.details["local_minima"]]
    table(
        "cyclic on hybrid-power: 20 arcs, ten random starts (as Table IV)",
        ("Local minima", "Best, audited", "Its switches"),
        [(", ".join(costs), cost(result), len(modes(result)) - 1)],
    )


def every_solver() -> None:
    solvers, rows = ("rounding", "filled-function", "sa", "de", "pso", "cso"), []
    for case in ("hybrid-power", "fishing", "three-tank", "f8"):
        rows.append((case, *(cost(setpoint.solve(case, s, time_limit=10)) for s in solvers)))
    table("Other solvers, default options, 10 s limit", ("Case", *solvers), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also run every solver on every case")
    full = parser.parse_args().full
    beside_published()
    lower_level()
    earlier_transformation()
    if full:
        every_solver()
