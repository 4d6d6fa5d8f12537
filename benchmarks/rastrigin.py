"""PSO's variants and both SLPs on Rastrigin's function, beside the thesis's tables 5.1.1 to 5.1.8.

Each row is ten seeds, as in the thesis, or fifty with `--full`. The global minimum is 0. The swarm
stops by the thesis's stall test, and in the last two columns by Setpoint's, which starts to count
halfway through the run.
"""

import argparse

import numpy as np
from common import table

import setpoint

FALLING = {"inertia": 0.9, "final_inertia": 0.1}
SMALL = {"population": 10, "iterations": 500}
RING = {"topology": "ring"}
CLAMPED = {"clamp": 0.15}
LAST = {**FALLING, **CLAMPED, "iterations": 1000}
REGROUPED = {**CLAMPED, "regroup": True}
SLP = {"preset": "paper", "iterations": 50, "random_start": True}

# Table, dimension, label, solver, options, and the thesis's mean, deviation and iterations.
ROWS = [
    ("5.1.1", 2, "PSO, 10 particles", "pso", SMALL, 1e-7, 3e-7, 273),
    ("5.1.1", 2, "SLP1", "slp", {"variant": "feasible"}, 26.1, 11.7, 31),
    ("5.1.1", 2, "SLP2", "slp", {}, 25.1, 12.2, 3),
    ("5.1.2", 30, "30 particles", "pso", {"population": 30}, 63.8, 15.2, 752),
    ("5.1.2", 30, "60 particles", "pso", {}, 60.3, 14.2, 676),
    ("5.1.2", 30, "120 particles", "pso", {"population": 120}, 43.0, 11.2, 645),
    ("5.1.3", 30, "Falling inertia", "pso", FALLING, 52.8, 10.2, 892),
    ("5.1.4", 30, "Ring, falling inertia", "pso", {**RING, **FALLING}, 66.1, 12.2, 859),
    ("5.1.4", 30, "Ring, fixed inertia", "pso", RING, 56.4, 14.2, 841),
    ("5.1.5", 30, "Clamping, 30 particles", "pso", {"population": 30, **CLAMPED}, 45.7, 9.6, 749),
    ("5.1.5", 30, "Clamping, 60 particles", "pso", CLAMPED, 39.5, 9.3, 780),
    ("5.1.5", 30, "Clamping, 120 particles", "pso", {"population": 120, **CLAMPED}, 32.3, 7.9, 782),
    ("5.1.6", 30, "Clamping, regrouping", "pso", REGROUPED, 20.4, 4.8, 678),
    ("5.1.7", 30, "Basic", "pso", LAST, 41.0, 5.7, 551),
    ("5.1.7", 30, "c3", "pso", {"variant": "c3", **LAST}, 49.5, 9.7, 460),
    ("5.1.7", 30, "Hybrid", "pso", {"variant": "hybrid", **LAST}, 40.4, 8.4, 553),
    ("5.1.8", 30, "SLP1", "slp", {"variant": "feasible"}, 243.6, 50.4, 40),
    ("5.1.8", 30, "SLP2", "slp", {}, 276.4, 37.8, 5),
]  # fmt: skip
BEYOND = {
    "Rotation": {"rotation": 0.4},
    "Mutation": {"mutation": 0.05},
    "Clamping, regrouping, no stall stop": {**REGROUPED, "stall": 0},
    "The same, 20 particles, a million evaluations": {
        **REGROUPED, "population": 20, "iterations": 50_000, "stall": 0,
    },
    "Preset `thorough`": {"preset": "thorough"},
}  # fmt: skip


def measure(dimension, solver, options, runs):
    """The mean cost with its deviation, and the mean of the iterations."""
    problem = setpoint.load("rastrigin", dimension=dimension)
    options = {**(SLP if solver == "slp" else {"preset": "standard"}), **options}
    results = [setpoint.solve(problem, solver, seed=s, options=options) for s in range(runs)]
    costs = np.array([result.objective for result in results])
    iterations = np.mean([result.details["iterations"] for result in results])
    return f"{costs.mean():.3g} ({costs.std():.3g})", f"{iterations:.0f}"


def published(runs):
    for number, dimension, label, solver, options, mean, spread, iterations in ROWS:
        cells = [number, dimension, label, f"{mean:g} ({spread:g})", iterations]
        if solver == "slp":
            yield [*cells, *measure(dimension, solver, options, runs), "", ""]
        else:
            stated = measure(dimension, solver, {**options, "stall_after": 0}, runs)
            yield [*cells, *stated, *measure(dimension, solver, options, runs)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="fifty seeds for each row")
    runs = 50 if parser.parse_args().full else 10
    header = ["Table", "n", "Method", "Thesis: mean (SD)", "Iterations", "Here", "Iterations"]
    header += ["`stall_after=0.5`", "Iterations"]
    table(f"The thesis's tables, {runs} seeds", header, published(runs))
    rows = ([label, *measure(30, "pso", options, runs)] for label, options in BEYOND.items())
    table("Other variants, in 30 dimensions", ["Method", "Mean (SD)", "Iterations"], rows)
