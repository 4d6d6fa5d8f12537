"""SLP and PSO on the fourteen districts, in costs and counts.

By default: `slp` with its defaults, and `pso` for all of its 1,500 iterations. Both know the
unoptimised rule. The bound is that of `auto` at a 1% gap.

With `--thesis`: tables 5.2.1 to 5.2.13, 6.1.1 and 6.2.1 to 6.2.5 of Riccietti's thesis. Every
method has `preset="paper"` and starts at random, and the two SLPs share the start of each run.
"""

import argparse

import numpy as np
from common import table

import setpoint
from setpoint.solvers import get_solver
from setpoint.solvers.execute import execute
from setpoint.solvers.run import Run

METHODS = {
    "PSO": ("pso", {}),
    "SLP1": ("slp", {"random_start": True, "variant": "feasible"}),
    "SLP2": ("slp", {"random_start": True}),
}
# The thesis's mean cost and mean iterations, for each of those methods.
CHAPTER_5 = {
    "electric": [(16.0, 1095), (15.9, 26), (15.7, 9)],
    "hot1": [(27.2, 1004), (27.8, 60), (26.9, 51)],
    "hot2": [(28.0, 1045), (28.3, 68), (27.8, 52)],
    "hot3": [(27.4, 1063), (28.0, 64), (27.2, 48)],
    "hot4": [(30.8, 1137), (27.7, 70), (27.9, 56)],
    "hot5": [(27.6, 1055), (29.7, 69), (27.2, 53)],
    "hot6": [(49.7, 998), (48.5, 72), (48.4, 52)],
    "hot7": [(45.7, 994), (44.4, 64), (44.7, 45)],
    "hot8": [(45.7, 1058), (44.9, 61), (44.4, 46)],
    "cold1": [(25.2, 1495), (26.0, 68), (25.6, 53)],
    "cold2": [(25.3, 1513), (26.2, 68), (25.6, 35)],
    "cold3": [(30.6, 1316), (30.0, 75), (30.0, 47)],
    "cold4": [(31.5, 1224), (30.8, 76), (30.8, 50)],
}
PRICE, HEAT = "grid.sell.column", "heat_load.building.power_kw.column"
# For each table: the change to `district-pisa`, and the thesis's figures as above.
CHAPTER_6 = {
    "6.1.1": ({}, [(73.5, 377), (74.8, 74), (74.9, 23)]),
    "6.2.1": ({PRICE: "pun_2012_12_11"}, [(73.6, 377), (77.0, 76), (77.0, 34)]),
    "6.2.2": ({PRICE: "pun_2012_12_25"}, [(72.3, 399), (75.7, 74), (75.7, 20)]),
    "6.2.3": ({PRICE: "pun_2012_02_08"}, [(77.7, 376), (79.2, 73), (79.2, 52)]),
    "6.2.4": ({HEAT: "heat_peaky"}, [(73.6, 383), (76.3, 77), (76.3, 22)]),
    "6.2.5": ({HEAT: "heat_high"}, [(73.5, 346), (76.6, 74), (76.6, 44)]),
}
CHAPTER_6_ITERATIONS = {"pso": 700, "slp": 80}
COLUMNS = ["Method", "Audited", "Mean", "SD", "Max", "Min", "Against PSO", "In the thesis"]
COLUMNS += ["Iterations (SD)", "In the thesis"]


def defaults():
    for district in [*CHAPTER_5, "pisa"]:
        problem = setpoint.load(f"district-{district}")
        proof = setpoint.solve(problem, gap=0.01, time_limit=60)
        cells = [district, f"{proof.report['baseline_cost']:.2f}", f"{proof.bound:.2f}"]
        for solver, options in (("slp", {}), ("pso", {"stall": 0})):
            cost = setpoint.solve(problem, solver, options=options).objective
            cells += [f"{cost:.2f}", f"{(cost - proof.bound) / cost:.1%}"]
        yield cells


def compared(problem, label, published, runs, limits=None):
    """A row for each method. The first begins with `label` and the unoptimised rule's cost."""
    snapshot, means = problem.freeze(), []
    for (method, (name, settings)), (mean, count) in zip(METHODS.items(), published, strict=True):
        solver = get_solver(name)
        settings = {"preset": "paper", **settings} | (
            {"iterations": limits[name]} if limits else {}
        )
        options = solver.read_options(settings)
        results = [execute(solver, options, Run(snapshot, seed=seed)) for seed in range(runs)]
        audited = [result for result in results if result.feasible]
        costs = np.array([result.objective for result in audited])
        counts = np.array([result.details["iterations"] for result in results])
        means.append(costs.mean())
        is_first = len(means) == 1
        against = means[-1] / means[0] - 1, mean / published[0][0] - 1
        yield [
            *([label, f"{audited[0].report['baseline_cost']:.2f}"] if is_first else ["", ""]),
            *(method, f"{len(costs)}/{runs}"),
            *(f"{figure:.2f}" for figure in (costs.mean(), costs.std(), costs.max(), costs.min())),
            *("" if is_first else f"{share:+.1%}" for share in against),
            *(f"{counts.mean():.0f} ({counts.std():.0f})", count),
        ]


def chapter_5():
    for district, published in CHAPTER_5.items():
        yield from compared(setpoint.load(f"district-{district}"), district, published, 10)


def chapter_6():
    for number, (change, published) in CHAPTER_6.items():
        label = " ".join([number, *(f"`{column}`" for column in change.values())])
        problem = setpoint.load("district-pisa", change)
        yield from compared(problem, label, published, 5, CHAPTER_6_ITERATIONS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--thesis", action="store_true", help="the thesis's tables")
    if parser.parse_args().thesis:
        table(
            "Tables 5.2.1 to 5.2.13, ten runs", ["District", "Unoptimised", *COLUMNS], chapter_5()
        )
        table("Pisa, five runs", ["Table", "Unoptimised", *COLUMNS], chapter_6())
    else:
        header = ["District", "Unoptimised", "Bound", "`slp`", "To bound", "`pso`", "To bound"]
        table("Districts: `slp` and `pso`", header, defaults())
