"""Both SLPs and PSO on the fourteen districts, with their distance to the proven bound.

The first table times whole calls of `setpoint.solve`: `slp` with its defaults, and `pso` with 20
particles for all of 1,500 iterations, its kernel already compiled. The bound is that of `auto` at a
1% gap, so a distance overstates the true excess by up to that much.

The second is the thesis's table. SLP1 and SLP2 have `preset="paper"` and, as in the thesis, share
a random start in each run; PSO has its defaults. These runs reuse one translation of the model, so
their times are of the search and the audit. There is one run of each, or ten with `--full`. The
two SLPs differ only once a step breaks a constraint, which the districts' encoding mostly prevents.
"""

import argparse

import numpy as np
from common import table

import setpoint
from setpoint.formulations.problem import Snapshot
from setpoint.solvers import get_solver
from setpoint.solvers.execute import execute
from setpoint.solvers.result import Result
from setpoint.solvers.run import Run

DISTRICTS = ["electric", *(f"hot{k}" for k in range(1, 9)), *(f"cold{k}" for k in range(1, 5))]
DISTRICTS += ["pisa"]
METHODS = {
    "PSO": ("pso", {}),
    "SLP1": ("slp", {"preset": "paper", "random_start": True, "variant": "feasible"}),
    "SLP2": ("slp", {"preset": "paper", "random_start": True}),
}
TARGET_SECONDS = 5


def above(cost: float | None, bound: float | None) -> str:
    return "" if cost is None or bound is None else f"{(cost - bound) / abs(cost):.1%}"


def figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"


def repeat(snapshot: Snapshot, method: str, runs: int) -> list[Result]:
    name, options = METHODS[method]
    solver = get_solver(name)
    return [
        execute(solver, solver.read_options(options), Run(snapshot, seed=s)) for s in range(runs)
    ]


def statistics(results: list[Result], bound: float | None) -> list[str]:
    costs = np.array([result.objective for result in results if result.feasible])
    counts = np.array([result.details["iterations"] for result in results])
    cells = [f"{len(costs)}/{len(results)}"]
    if len(costs):
        cells += map(figure, (costs.mean(), costs.std(), costs.max(), costs.min()))
        cells.append(above(costs.mean(), bound))
    else:
        cells += [""] * 5
    cells.append(f"{counts.mean():.0f} ({counts.std():.0f}; {counts.min()} to {counts.max()})")
    return [*cells, f"{np.median([result.seconds for result in results]):.1f}"]


def main(districts: list[str], runs: int) -> None:
    targets, rows = [], []
    for district in districts:
        problem = setpoint.load(f"district-{district}")
        bound = setpoint.solve(problem, gap=0.01, time_limit=30).bound
        snapshot = problem.freeze()
        snapshot.fitness().kernel  # noqa: B018  (compiles it)
        for method in METHODS:
            rows.append([district, method, *statistics(repeat(snapshot, method, runs), bound)])

        timed = [setpoint.solve(problem, "slp"), setpoint.solve(problem, "pso", stall=0)]
        cells = [district, figure(timed[0].report.get("baseline_cost")), figure(bound)]
        for result in timed:
            cells += [figure(result.objective), above(result.objective, bound)]
            cells.append(f"{result.seconds:.1f}")
        met = all(result.feasible and result.seconds < TARGET_SECONDS for result in timed)
        targets.append([*cells, "yes" if met else "no"])

    header = ["District", "Unoptimised", "Bound", "`slp`", "To bound", "Seconds"]
    header += ["`pso`", "To bound", "Seconds", f"Both audited in {TARGET_SECONDS} s"]
    table("Districts: `slp` and `pso`", header, targets)
    header = ["District", "Method", "Audited", "Mean", "SD", "Max", "Min", "Mean to bound"]
    header += ["Iterations (SD; range)", "Seconds"]
    table(f"Districts: the thesis's table, runs of each method: {runs}", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="ten runs of each method")
    parser.add_argument("--only", nargs="+", choices=DISTRICTS, default=DISTRICTS)
    arguments = parser.parse_args()
    main(arguments.only, 10 if arguments.full else 1)
