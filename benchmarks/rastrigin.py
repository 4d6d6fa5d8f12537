"""PSO's variants and both SLPs on Rastrigin's function, beside the thesis's tables 5.1.1 to 5.1.8.

Each row is ten seeds, as in the thesis, or fifty with `--full`. The global minimum is 0. The last
row is the thesis's long run with regrouping, for which it reports values below 2.
"""

import argparse

import numpy as np

import setpoint

FALLING = {"inertia": 0.9, "final_inertia": 0.1}
CLAMPED = {"clamp": 0.15}
LAST = {**FALLING, **CLAMPED, "iterations": 1000}
REGROUPED = {**CLAMPED, "regroup": True}
SLP = {"preset": "paper", "iterations": 50, "random_start": True}

# Table, dimension, label, solver, options, and the thesis's mean and standard deviation.
ROWS = [
    ("5.1.1", 2, "PSO, 10 particles", "pso", {"population": 10, "iterations": 500}, 1e-7, 3e-7),
    ("5.1.1", 2, "SLP1", "slp", {"variant": "feasible"}, 26.1, 11.7),
    ("5.1.1", 2, "SLP2", "slp", {}, 25.1, 12.2),
    ("5.1.2", 30, "30 particles", "pso", {"population": 30}, 63.8, 15.2),
    ("5.1.2", 30, "60 particles", "pso", {}, 60.3, 14.2),
    ("5.1.2", 30, "120 particles", "pso", {"population": 120}, 43.0, 11.2),
    ("5.1.3", 30, "Falling inertia", "pso", FALLING, 52.8, 10.2),
    ("5.1.4", 30, "Ring, falling inertia", "pso", {"topology": "ring", **FALLING}, 66.1, 12.2),
    ("5.1.4", 30, "Ring, fixed inertia", "pso", {"topology": "ring"}, 56.4, 14.2),
    ("5.1.5", 30, "Clamping, 30 particles", "pso", {"population": 30, **CLAMPED}, 45.7, 9.6),
    ("5.1.5", 30, "Clamping, 60 particles", "pso", CLAMPED, 39.5, 9.3),
    ("5.1.5", 30, "Clamping, 120 particles", "pso", {"population": 120, **CLAMPED}, 32.3, 7.9),
    ("5.1.6", 30, "Clamping, regrouping", "pso", REGROUPED, 20.4, 4.8),
    ("5.1.6", 30, "The same, no stall stop", "pso", {**REGROUPED, "stall": 0}, 20.4, 4.8),
    ("5.1.7", 30, "Basic", "pso", LAST, 41.0, 5.7),
    ("5.1.7", 30, "c3", "pso", {"variant": "c3", **LAST}, 49.5, 9.7),
    ("5.1.7", 30, "Hybrid", "pso", {"variant": "hybrid", **LAST}, 40.4, 8.4),
    ("5.1.8", 30, "SLP1", "slp", {"variant": "feasible"}, 243.6, 50.4),
    ("5.1.8", 30, "SLP2", "slp", {}, 276.4, 37.8),
    ("", 30, "Rotation", "pso", {"rotation": 0.4}, None, None),
    ("", 30, "Mutation", "pso", {"mutation": 0.05}, None, None),
    ("", 30, "Preset `thorough`", "pso", {"preset": "thorough"}, None, None),
    (
        *("", 30, "Regrouping, 20 particles, a million evaluations", "pso"),
        *({**REGROUPED, "population": 20, "iterations": 50_000, "stall": 0}, None, None),
    ),
]


def main(runs: int) -> None:
    header = ["Table", "n", "Method", "Mean", "SD", "Max", "Min", "Thesis: mean (SD)"]
    header += ["Iterations", "Norm of x", "Seconds"]
    print(f"### Rastrigin, {runs} seeds\n")
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for table, dimension, label, solver, options, mean, spread in ROWS:
        problem = setpoint.load("rastrigin", dimension=dimension)
        options = {**(SLP if solver == "slp" else {"preset": "standard"}), **options}
        results = [setpoint.solve(problem, solver, seed=s, options=options) for s in range(runs)]
        costs = np.array([result.objective for result in results])
        cells = [
            *(table, dimension, label),
            *(f"{figure:.3g}" for figure in (costs.mean(), costs.std(), costs.max(), costs.min())),
            "" if mean is None else f"{mean:g} ({spread:g})",
            f"{np.mean([result.details['iterations'] for result in results]):.0f}",
            f"{np.mean([np.linalg.norm(result.schedule['value']) for result in results]):.2g}",
            f"{np.median([result.seconds for result in results]):.2f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="fifty seeds for each row")
    main(50 if parser.parse_args().full else 10)
