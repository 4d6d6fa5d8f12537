"""What `auto` can run: solvers with the settings that suit a race."""

from contextlib import suppress
from typing import Any

from setpoint.formulations.clock import OutOfTime
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers import get_solver
from setpoint.solvers.contract import Outcome, Solver
from setpoint.solvers.execute.branch import Work
from setpoint.solvers.gradient.local import ipopt
from setpoint.solvers.gradient.polish import descend, first_point
from setpoint.solvers.run import Run

REFUSAL = "refusal"
SCOUT = "heuristic"
"""A short search for a first good schedule, while the exact routes have none."""
SCOUT_SECONDS = 4.0
LAST_RESORT = "de-sqp"


def provers(program: Program) -> list[str]:
    """The routes that prove a bound, in the order in which they start."""
    return ["piecewise" if Feature.NONLINEAR in program.features else "highs", "scip"]


def work_of(name: str, variant: bool = False) -> Work:
    """A route's work. Its modules are loaded here, once, and not in each process."""
    if name == SCOUT:
        swarm, evolution = get_solver("cso"), get_solver("de")
        return lambda run: _scout(run, swarm, evolution)
    solver = get_solver(name)
    return lambda run: _follow(run, solver, variant)


def _follow(run: Run, solver: Solver, variant: bool) -> Outcome:
    program = run.program
    if variant:
        run.seed += 2  # SCIP itself goes on to the next seed after numerical trouble
    elif solver.name in ("scip", LAST_RESORT) and run.best is None and not program.integer.any():
        # Both can be slow to find a first point where IPOPT is quick.
        with run.stage(run.remaining() / 4), suppress(OutOfTime):
            descend(run, ipopt(program.smooth, settings={"max_iter": 500}), first_point(run))
    if refusal := solver.refusal(program):
        return Outcome(REFUSAL, message=refusal)
    settings: dict[str, dict[str, Any]] = {
        "scip": {"patience": 0.1 + min(5.0, run.remaining() / 2)},
        LAST_RESORT: {"preset": "adaptive", "iterations": 3000},
    }
    return solver.solve(run, solver.read_options(settings.get(solver.name)))


def _scout(run: Run, swarm: Solver, evolution: Solver) -> Outcome:
    """The swarm is the one method that moves categorical genes well."""
    solver, preset = evolution, "adaptive"
    if (run.program.fitness().kinds != "continuous").any():
        solver, preset = swarm, "fast"
    # Compiling can take longer than there is, so a first search goes without.
    for seconds, compiled, size in ((SCOUT_SECONDS / 4, False, 50), (SCOUT_SECONDS, True, 100)):
        with run.stage(seconds):
            settings = {"preset": preset, "compile": compiled, "population": size}
            outcome = solver.solve(run, solver.read_options(settings))
    return outcome
