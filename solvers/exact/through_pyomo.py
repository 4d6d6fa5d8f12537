"""Any solver that Pyomo can drive, as `pyomo:NAME`. See docs/other-tools.md."""

import copy
import math
import re
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pydantic import ConfigDict, model_validator
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.common.tee import capture_output
from pyomo.common.tempfiles import TempfileManager
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import TerminationCondition as Ending
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from setpoint.formulations import InputError
from setpoint.formulations.exchange.variables import root_of
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.execute.worker import apart
from setpoint.solvers.run import Run

INTEGER, NONLINEAR = frozenset({Feature.INTEGER}), frozenset({Feature.NONLINEAR})
TIME_SHARE = 0.9
"""Of the time left. A solver reports only when it ends, and then its point must be read."""
MARGIN_SECONDS = 0.8
"""Kept back from a short limit, for the solver's program to start and to end."""
GAP_SHARE = 0.99
"""Of the gap asked for, to leave room for rounding."""


@dataclass(frozen=True)
class Dialect:
    """What a solver calls the shared settings, and what may be believed of it."""

    time_limit: str | None = None
    """None for those that take Pyomo's own `timelimit`."""
    gap: str | None = None
    seed: str | None = None
    takes: frozenset[Feature] = INTEGER | NONLINEAR
    global_on: frozenset[Feature] | None = None
    """Its bounds hold for models with no more than these features. None if they never do."""
    bound_is_rough: bool = False
    """Pyomo takes its bound from an early line of its log, where it has six digits."""
    gives_duals: bool = True

    def settings(self, seconds: float, gap: float, seed: int) -> dict[str, Any]:
        settings: dict[str, Any] = {self.gap: gap} if self.gap else {}
        if self.seed and seed:
            settings[self.seed] = seed
        if self.time_limit and math.isfinite(seconds):
            settings[self.time_limit] = seconds
        return settings


DIALECTS = {
    "cbc": Dialect(None, "ratioGap", "randomCbcSeed", INTEGER, INTEGER, bound_is_rough=True),
    "cplex": Dialect("timelimit", "mip_tolerances_mipgap", "randomseed", global_on=INTEGER),
    "glpk": Dialect("tmlim", None, "seed", INTEGER, INTEGER),  # stopped by a gap, it gives no bound
    "gurobi": Dialect("TimeLimit", "MIPGap", "Seed", global_on=INTEGER | NONLINEAR),
    "highs": Dialect(None, "mip_rel_gap", "random_seed", global_on=INTEGER),
    "ipopt": Dialect("max_cpu_time", takes=NONLINEAR),
    "scip": Dialect(
        None,
        "limits/gap",
        "randomization/randomseedshift",
        global_on=INTEGER | NONLINEAR,
        gives_duals=False,
    ),
}
"""By a word of the solver's name in Pyomo, as in `appsi_highs` or `gurobi_direct`."""

CONVERGED = (Ending.optimal, Ending.globallyOptimal, Ending.locallyOptimal)
NO_OPTIMUM = (Ending.infeasible, Ending.unbounded, Ending.infeasibleOrUnbounded)
"""Solvers confuse these: CBC calls some unbounded models infeasible."""
UNSURE = (Ending.infeasible, Ending.feasible, Ending.other, Ending.unknown)
"""What some solvers say when their time ends."""
LIMITS = {
    Ending.maxTimeLimit: "time limit",
    Ending.intermediateNonInteger: "time limit",
    Ending.maxIterations: "iterations",
    Ending.maxEvaluations: "evaluations",
}


class PassedOptions(Options):
    """Whatever the solver itself takes, under its own names."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        return values


def solver_named(name: str) -> Solver:
    """The solver behind `pyomo:NAME`, if Pyomo finds it on this machine."""
    with LoggingIntercept(module="pyomo"), capture_output():
        try:
            found = name[:1].isalpha() and pyo.SolverFactory(name).available(exception_flag=False)
        except Exception:
            found = False
    if not found:
        raise InputError(
            f"Pyomo finds no solver {name!r} here. Install it, or put its program on the PATH."
        )
    dialect = next((DIALECTS[word] for word in name.split("_") if word in DIALECTS), Dialect())
    work = partial(_solve_apart, name, dialect)
    return Solver(f"pyomo:{name}", f"{name}, through Pyomo", work, dialect.takes, PassedOptions)


def _solve_apart(name: str, dialect: Dialect, run: Run, options: PassedOptions) -> Outcome:
    """In a process that can be ended. Its files go to a folder that is removed even then."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:

        def work(branch: Run) -> Outcome:
            usual, TempfileManager.tempdir = TempfileManager.tempdir, folder
            try:
                return _solve(name, dialect, branch, options)
            finally:
                TempfileManager.tempdir = usual

        return apart(run, work)


def _solve(name: str, dialect: Dialect, run: Run, options: PassedOptions) -> Outcome:
    program, given = run.program, options.model_dump()
    if not program.vars:
        run.offer(np.empty(0))
        return Outcome("convergence")
    is_global = dialect.global_on is not None and program.features <= dialect.global_on
    priced = is_global and dialect.gives_duals and not program.features
    ending, bound = _attempt(name, dialect, run, given, priced=priced)
    run.details["termination"] = str(ending)
    if ending in CONVERGED or ending in LIMITS:
        run.prove(bound if is_global else -math.inf)
        return Outcome(LIMITS.get(ending, "gap" if is_global else "convergence"))
    if ending in NO_OPTIMUM and is_global:
        without_cost, _ = _attempt(name, dialect, run, given, with_cost=False)
        if without_cost in NO_OPTIMUM:
            return Outcome("infeasibility", "infeasible")
        if run.best is not None and not given:  # an option such as a cutoff also leaves no optimum
            return Outcome("unboundedness", "unbounded")
    reason = run.stop_reason() or "solver failure"
    return Outcome(reason, message=f"{name} ended as {ending}, which proves nothing.")


def _attempt(
    name: str,
    dialect: Dialect,
    run: Run,
    given: dict[str, Any],
    *,
    priced: bool = False,
    with_cost: bool = True,
) -> tuple[Any, float]:
    """Run the solver once and offer its point. Gives how it ended, and the bound that it states."""
    began, start = time.perf_counter(), run.start if run.best is None else run.best
    twin = _Twin(run.program, start, priced, with_cost)
    left = run.remaining()
    # Pyomo takes about as long to write the model for the solver as to copy it.
    seconds = max(
        0.01,
        min(TIME_SHARE * left, max(left - MARGIN_SECONDS, left / 2))
        - 2 * (time.perf_counter() - began),
    )
    if dialect.time_limit == "tmlim" and math.isfinite(seconds):
        seconds = max(1, int(seconds))  # GLPK takes whole seconds
    gap = GAP_SHARE * run.gap / (1 + run.gap)  # some solvers divide by the bound, not the cost
    shared = dialect.settings(seconds, gap, run.seed)
    shared = {k: v for k, v in shared.items() if k.lower() not in map(str.lower, given)}
    limit = None if dialect.time_limit or math.isinf(seconds) else seconds
    with LoggingIntercept(module="pyomo") as log, capture_output():
        try:
            results = _call(name, twin.model, shared | given, limit, warm=start is not None)
        except Exception as error:
            if not run.remaining():
                return Ending.maxTimeLimit, -math.inf
            reason = " ".join(f"{error} {log.getvalue()[-300:]}".split())
            raise InputError(
                f"pyomo:{name} failed on {run.program.problem.name}: {reason}"
            ) from None

    ending = results.solver.termination_condition
    run.offer(twin.point(), twin.multipliers() if ending in CONVERGED else None)
    if ending in UNSURE and time.perf_counter() - began > seconds:
        return Ending.maxTimeLimit, -math.inf
    own_gap = any(re.search("gap|^ratio|^allow", key.lower()) for key in given)
    return ending, _bound(results, dialect, run.program, None if own_gap else gap)


def _bound(results: Any, dialect: Dialect, program: Program, gap: float | None) -> float:
    """As much of the stated bound as is certain. `gap` is what the solver stops at, if known."""
    bound, cost = _number(results.problem.lower_bound), _number(results.problem.upper_bound)
    converged = results.solver.termination_condition in CONVERGED
    by_gap = cost - gap / (1 - gap) * abs(cost) if converged and gap is not None else -math.inf
    if bound != cost:
        return max(bound - 1e-5 * abs(bound), by_gap) if dialect.bound_is_rough else bound
    # Of a model without integers, some of Pyomo's interfaces give any point's cost as the bound.
    if program.features == NONLINEAR:
        return by_gap
    return bound if converged else -math.inf


def _call(name: str, model: Any, settings: dict, seconds: float | None, warm: bool) -> Any:
    """Solve, and load whatever point there is."""
    solver = pyo.SolverFactory(name)
    if not hasattr(solver, "options"):  # Pyomo's own algorithms, which take keywords
        config = solver.CONFIG
        keywords = {"options": settings} if "options" in config else dict(settings)
        if seconds is not None and "time_limit" in config:
            keywords.setdefault("time_limit", math.ceil(seconds))
        return solver.solve(model, **keywords)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    for key, value in settings.items():
        solver.options[key] = value
    warm = warm and getattr(solver, "warm_start_capable", bool)()
    keywords = {"timelimit": seconds} | ({"warmstart": True} if warm else {})
    results = solver.solve(model, load_solutions=False, **keywords)
    if len(results.solution):
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses a point found in time
        getattr(model, "solutions", ModelSolutions(model)).load_from(results)
    return results


def _number(bound: Any) -> float:
    return float(bound) if isinstance(bound, int | float) and math.isfinite(bound) else -math.inf


class _Twin:
    """A copy of the model that minimises, for the solver to write its point into."""

    def __init__(self, program: Program, start: Any, priced: bool, with_cost: bool) -> None:
        self._program, copies = program, dict[int, Any]()
        self._root = copy.deepcopy(root_of(program.model), copies)
        self.model = m = copies[id(program.model)]
        self._vars = [copies[id(var)] for var in program.vars]
        self._rows = [copies[id(row)] for row in program.constraints]
        cost = 0 * self._vars[0]
        if program.objective is not None:
            objective = copies[id(program.objective)]
            objective.deactivate()
            cost = program.sense * objective.expr if with_cost else cost
        m.add_component(unique_component_name(m, "cost"), pyo.Objective(expr=cost))
        for var, value in zip(self._vars, () if start is None else start.tolist(), strict=False):
            var.set_value(value, skip_validation=True)
        if isinstance(m.component("dual"), pyo.Suffix):
            m.del_component("dual")
        self._duals = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if priced and not hasattr(m, "dual"):
            m.dual = self._duals

    def point(self) -> Any:
        return self._program.start_from(np.array([var.value for var in self._vars], dtype=float))

    def multipliers(self) -> dict[str, float] | None:
        if not len(self._duals):
            return None
        linear = self._program.linear
        duals = np.array([self._duals.get(row, 0.0) for row in self._rows])
        return self._program.multipliers(duals, linear.cost - duals @ linear.matrix)
