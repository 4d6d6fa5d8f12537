"""The compiled kernel and a whole DE run on ded10, beside what one would otherwise use."""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import casadi as ca
import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

import setpoint
from setpoint.formulations.fitness.kernel import Kernel

POPULATION = 60

DRIVER = """
void evaluate_all(const double *rows, double *results, long count) {
    static casadi_real w[WORK];
    for (long k = 0; k < count; k++) {
        const casadi_real *arg[] = {rows + k * INPUTS};
        casadi_real *res[] = {results + 3 * k};
        fitness(arg, res, 0, w, 0);
    }
}
"""
FIRST_COMPILE = """
import json, resource, sys, time, setpoint
from setpoint.formulations.fitness.kernel import Kernel
setpoint.load("eld3").freeze().fitness()  # imports the libraries
began = time.perf_counter()
function = setpoint.load(sys.argv[1]).freeze().fitness().function
built = time.perf_counter()
assert Kernel(function).compiled
ended = time.perf_counter()
both = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
peak = sum(resource.getrusage(who).ru_maxrss for who in both)
print(json.dumps([function.n_instructions(), built - began, ended - built, peak / 1024]))
"""


def numpy_fitness(m):
    """The same clipping, repair and cost, written by hand for a whole population at once."""
    u = {
        key: np.array([p.value for p in m.component(key).values()])[:, None]
        for key in [
            "p_min",
            "p_max",
            "cost_const",
            "cost_lin",
            "cost_quad",
            "valve_amp",
            "valve_freq",
        ]
        + ["ramp_up", "ramp_down", "demand"]
    }

    def fitness(rows):
        wanted = np.ascontiguousarray(rows.T).reshape(len(m.steps), len(m.units), -1)
        power, low, high = np.empty_like(wanted), u["p_min"], u["p_max"]
        for t, demand in enumerate(u["demand"]):
            p = np.minimum(np.maximum(wanted[t], low), high)
            lack = demand - p.sum(axis=0)
            room = np.where(lack > 0, high, low) - p
            power[t] = p + np.fmin(np.fmax(lack / room.sum(axis=0), 0), 1) * room
            low = np.maximum(u["p_min"], power[t] - u["ramp_down"])
            high = np.minimum(u["p_max"], power[t] + u["ramp_up"])
        cost = u["cost_const"] + (u["cost_lin"] + u["cost_quad"] * power) * power
        cost += np.abs(u["valve_amp"] * np.sin(u["valve_freq"] * (u["p_min"] - power)))
        miss = np.abs(power.sum(axis=1) - u["demand"])
        return np.stack([cost.sum(axis=(0, 1)), miss.sum(axis=0), (miss**2).sum(axis=0)], axis=1)

    free = np.flatnonzero(np.tile((u["p_min"] < u["p_max"]).ravel(), len(m.steps)))

    def of_genes(genes):  # a unit with no range has no gene
        rows = np.zeros((len(genes), len(m.steps) * len(m.units)))
        rows[:, free] = genes
        with np.errstate(invalid="ignore", divide="ignore"):
            return fitness(rows)

    return of_genes


def generated_c(function, folder):
    """CasADi's own C at -O2 for this CPU, with the loop over candidates in C too."""
    generator = ca.CodeGenerator("fitness")
    generator.add(function)
    sizes = f"#define WORK {function.sz_w() + 1}\n#define INPUTS {function.nnz_in()}\n"
    Path(folder, "f.c").write_text(generator.dump() + sizes + DRIVER)
    command = "cc -O2 -march=native -shared -fPIC f.c -o f.so -lm"
    subprocess.run(command.split(), cwd=folder, check=True)
    run = ctypes.CDLL(str(Path(folder, "f.so"))).evaluate_all
    run.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_long]

    def evaluate(rows):
        results = np.empty((len(rows), 3))
        run(rows.ctypes.data, results.ctypes.data, len(rows))
        return results

    return evaluate


def fitness_table(fitness, by_hand):
    rows = np.random.default_rng(0).uniform(fitness.lower, fitness.upper, (64, len(fitness.lower)))
    with tempfile.TemporaryDirectory() as folder:
        kernel = Kernel(fitness.function)
        ways = {
            f"Kernel ({kernel.description})": kernel,
            "CasADi's generated C, `-O2 -march=native`": generated_c(fitness.function, folder),
            "NumPy, batched by hand": by_hand,
            "CasADi's interpreter": Kernel(fitness.function, compiled=False),
        }
    times = dict.fromkeys(ways, np.inf)
    for _ in range(15):
        for name, way in ways.items():
            np.testing.assert_allclose(way(rows), kernel(rows), rtol=1e-12, atol=1e-8)
            times[name] = min(
                times[name], timeit.timeit(lambda w=way: w(rows), number=40) / 40 / 64
            )
    print_ratios("Fitness of 64 candidates", times)


def de_table(problem, fitness, by_hand):
    def penalised(genes):
        values = by_hand(genes)
        return values[:, 0] + 1e3 * values[:, 1]

    class Dispatch(Problem):
        def _evaluate(self, genes, out, *_, **__):
            out["F"] = penalised(genes)

    def ours():
        return setpoint.solve(problem, "de").evaluations

    def with_scipy():
        start = np.random.default_rng(0).uniform(*bounds, (POPULATION, len(fitness.lower)))
        result = differential_evolution(
            lambda columns: penalised(columns.T),
            np.transpose(bounds),
            strategy="rand1bin",
            init=start,
            mutation=0.423,
            recombination=0.885,
            maxiter=1500,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return (result.nit + 1) * POPULATION

    def with_pymoo():
        task = Dispatch(n_var=len(fitness.lower), n_obj=1, xl=fitness.lower, xu=fitness.upper)
        method = DE(pop_size=POPULATION, variant="DE/rand/1/bin", F=0.423, CR=0.885)
        return minimize(task, method, ("n_gen", 400), seed=0).algorithm.evaluator.n_eval

    bounds = fitness.lower, fitness.upper
    ways = {"`de`": ours, "SciPy, vectorised": with_scipy, "pymoo": with_pymoo}
    times = dict.fromkeys(ways, np.inf)
    for _ in range(3):
        for name, way in ways.items():
            began = time.perf_counter()
            evaluations = way()
            times[name] = min(times[name], (time.perf_counter() - began) / evaluations)
    print_ratios("Whole DE run, population 60", times)


def print_ratios(title, times):
    print(f"| {title} | µs per candidate | Times ours |\n|---|--:|--:|")
    for name, seconds in times.items():
        print(f"| {name} | {1e6 * seconds:.2f} | {seconds / next(iter(times.values())):.1f} |")
    print()


def compile_table():
    print("| First use, empty cache | Instructions | Model to fitness, s | Compile, s | Peak MB |")
    print("|---|--:|--:|--:|--:|")
    for case in ("ded10", "ded30", "ded100"):
        with tempfile.TemporaryDirectory() as cache:
            environment = {**os.environ, "SETPOINT_CACHE": cache}
            out = subprocess.check_output(
                [sys.executable, "-c", FIRST_COMPILE, case], env=environment
            )
        print("| `{}` | {:,} | {:.1f} | {:.1f} | {:.0f} |".format(case, *json.loads(out)))
    print()


if __name__ == "__main__":
    compile_table()
    problem = setpoint.load("ded10")
    fitness, by_hand = problem.freeze().fitness(), numpy_fitness(problem.model)
    fitness_table(fitness, by_hand)
    de_table(problem, fitness, by_hand)
