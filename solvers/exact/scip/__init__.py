"""SCIP: spatial branch and bound on the model as it is written. See docs/solvers/scip.md."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pydantic import Field

from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.formulations.scaling import LARGE, Scaling, power_of_two
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.exact.scip.drive import optimize
from setpoint.solvers.exact.scip.exchange import Exchange
from setpoint.solvers.exact.scip.forms import HUGE
from setpoint.solvers.exact.scip.model import ScipModel
from setpoint.solvers.exact.scip.translate import Inexpressible
from setpoint.solvers.gradient.polish import polish
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import ROUNDING, Run

ENDINGS = {"optimal": "gap", "gaplimit": "gap", "userinterrupt": "time limit"}
MAGNIFIED = 2.0**13
"""SCIP's tolerance on the cost is absolute, so a cost near zero is solved again, enlarged."""
BEYOND_RANGE = "A term can be beyond the solver's range, so nothing is proven."


class ScipOptions(Options):
    parameters: dict[str, bool | int | float | str] = Field(
        {}, description='SCIP\'s own, such as {"limits/nodes" = 1000}.'
    )
    patience: float | None = Field(
        None, gt=0, description="Give up after so many seconds without any finite bound."
    )


def solve(run: Run, options: ScipOptions) -> Outcome:
    scaling = run.program.scaling
    outcome = _search(run, options, scaling)
    if outcome.stopped_by == "solver failure" and not run.stop_reason():
        # Numerical trouble depends on the path taken, so a fresh start often avoids it.
        outcome = _search(run, options, scaling, afresh=True)
    if outcome.stopped_by == "gap" and not run.stop_reason() and (finer := _finer(run, scaling)):
        _search(run, options, finer)
    if outcome.stopped_by == "gap" and not run.gap_is_closed():
        message = "SCIP finished, but within its tolerances the gap asked for cannot be closed."
        return Outcome(run.stop_reason() or "numerical limit", message=message)
    return outcome


def _finer(run: Run, scaling: Scaling) -> Scaling | None:
    """Other units, if the best point shows that these were too coarse for it."""
    if run.best is None or abs(run.cost) >= scaling.cost:
        return None
    if np.abs(run.best).max(initial=0.0) < LARGE:
        columns, rows = np.minimum(scaling.columns, 1.0), np.minimum(scaling.rows, 1.0)
        scaling = replace(scaling, columns=columns, rows=rows, cost=min(scaling.cost, 1.0))
    return replace(scaling, cost=scaling.cost / MAGNIFIED)


def _search(run: Run, options: ScipOptions, scaling: Scaling, afresh: bool = False) -> Outcome:
    program, proven_before = run.program, run.bound
    built = _build(program, scaling)
    model, exchange = built.scip, Exchange(built, run, options.patience, take_points=not afresh)
    limits = {"limits/gap": 0.9 * run.gap, "limits/absgap": 0.5 * ROUNDING}  # room for a repair
    seed = {"randomization/randomseedshift": (run.seed + afresh) % 2**30}
    parameters = limits | seed | options.parameters
    nonlinear = Feature.NONLINEAR in program.features
    with run.stage(max(0.97 * run.remaining(), run.remaining() - 1) if nonlinear else np.inf):
        status = optimize(model, run, parameters, exchange.pass_on)
    run.evaluations += max(1, model.getNTotalNodes())
    bound = model.getDualbound()
    x = built.read(model.getBestSol()) if model.getNSols() else None
    model.free()  # not after an exception: a second Ctrl-C leaves SCIP's thread using it

    if x is not None:
        offer_repaired(run, x)
    if status == "infeasible" and not built.is_unsound:
        return Outcome("infeasibility", "infeasible")
    if status in ("unbounded", "inforunbd"):
        run.retract(proven_before)
        return _unbounded_or_infeasible(run)
    if status == "error":
        run.retract(proven_before)
        return Outcome("solver failure", message="SCIP met numerical trouble that it cannot mend.")
    if x is not None:
        sizes = np.append(x / built.scaling.columns, program.evaluate(x)[0] / scaling.cost)
        if np.abs(sizes).max() >= HUGE:
            run.retract(proven_before)
            return Outcome("divergence", message=f"{BEYOND_RANGE} The problem may be unbounded.")
    exchange.prove(bound)
    if x is not None and nonlinear:
        polish(run, x)
    if built.is_unsound and status != "timelimit":
        return Outcome(run.stop_reason() or "numerical limit", message=BEYOND_RANGE)
    if status == "userinterrupt" and exchange.gave_up:
        return Outcome("no bound", message="SCIP found no bound. Give the variables finite bounds.")
    return Outcome(ENDINGS.get(status, status.replace("limit", " limit")))


def _build(program: Program, scaling: Scaling) -> ScipModel:
    """The whole program. If a power has too small a weight, its variables get larger units."""
    ranges = implied_bounds(program.linear)

    def build(scaling: Scaling) -> ScipModel:
        built = ScipModel(program, program.lower, program.upper, scaling)
        built.assume(*ranges)
        for j, is_linear in enumerate(program.row_is_linear):
            limits = program.linear if is_linear else program
            with suppress(Inexpressible):  # a second opinion on infeasibility can do without it
                built.add_row(j, limits.row_lower[j], limits.row_upper[j])
        built.minimise_cost()
        return built

    built = build(scaling)
    if built.has_faint_terms:
        reach = np.abs(ranges).max(axis=0)
        reach = np.where(reach < LARGE * scaling.sizes, reach, scaling.sizes)
        wide = ~program.integer & (reach > 8 * scaling.columns)
        columns = np.where(wide, power_of_two(np.where(wide, reach, 8.0) / 8), scaling.columns)
        if not (other := build(replace(scaling, columns=columns))).has_faint_terms:
            return other
    return built


def _unbounded_or_infeasible(run: Run) -> Outcome:
    """With an unbounded direction, the problem is unbounded exactly if it has a feasible point."""
    if run.best is None:
        rows = run.program.without_cost()
        built = _build(rows, rows.scaling)
        if optimize(built.scip, run) == "infeasible" and not built.is_unsound:
            return Outcome("infeasibility", "infeasible")
        if built.scip.getNSols():
            offer_repaired(run, built.read(built.scip.getBestSol()))
    if run.best is None:
        return Outcome(run.stop_reason() or "solver failure")
    return Outcome("unboundedness", "unbounded")


def objection(program: Program) -> str | None:
    rows = np.flatnonzero(~program.row_is_linear)
    parts = [(program.constraints[j], program.bodies[j]) for j in rows]
    if not program.cost_is_linear:
        parts.append((program.objective, program.objective.expr))
    translate = ScipModel(program, program.lower, program.upper, Scaling.none(program.linear))
    translate.assume(*implied_bounds(program.linear))
    for part, expression in parts:
        try:
            translate(expression)
        except Inexpressible as term:
            return f"it has {term} in {part.name}"
    return None


SOLVER = Solver(
    "scip",
    "SCIP's spatial branch and bound, for nonconvex mixed-integer models (proves a bound)",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    ScipOptions,
    objection,
    apart_from=0,
)
