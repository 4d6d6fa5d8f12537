"""SCIP: spatial branch and bound on the model as it is written. See docs/solvers/scip.md."""

from collections import deque
from typing import Any

import numpy as np
from pydantic import Field
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr

from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.exact.magnitudes import cost_scale, lost_coefficient
from setpoint.solvers.exact.scip.drive import optimize
from setpoint.solvers.exact.scip.model import Inexpressible, ScipModel
from setpoint.solvers.gradient.polish import polish, repair_near_miss
from setpoint.solvers.run import Run

ENDINGS = {"optimal": "gap", "gaplimit": "gap", "userinterrupt": "time limit"}
HUGE = 1e15
"""SCIP's own threshold, beyond which its arithmetic proves nothing."""
ZERO = 1e-9
"""SCIP drops coefficients up to this size from linear rows."""
MAGNIFIED = 1e4
"""SCIP's tolerance on the cost is absolute, so a cost near zero is solved again, enlarged."""


class ScipOptions(Options):
    parameters: dict[str, bool | int | float | str] = Field(
        {}, description='SCIP\'s own, such as {"limits/nodes" = 1000}.'
    )
    patience: float | None = Field(
        None, gt=0, description="Give up after so many seconds without any finite bound."
    )


class _Progress(Eventhdlr):
    """Collects points and bounds in SCIP's thread, and passes them to the run in the caller's."""

    def __init__(self, built: ScipModel, run: Run, scale: float, patience: float | None) -> None:
        self.built, self.run, self.scale = built, run, scale
        self.give_up_at = run.seconds() + (patience or np.inf)
        self.points: deque[Any] = deque()
        self.bound = -np.inf
        self.gave_up = False

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.GAPUPDATED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self.points.append(self.built.read(self.model.getBestSol()))
        else:
            self.bound = self.model.getDualbound() / self.scale

    def pass_on(self) -> bool:
        """Tells whether to give up."""
        while self.points:
            self.run.offer(self.points.popleft())
        bound = self.bound
        if abs(bound) < HUGE / self.scale and bound - self.run.bound > 1e-6 * abs(bound):
            self.run.prove(bound)
        self.gave_up = bound < -HUGE and self.run.seconds() > self.give_up_at
        return self.gave_up


def solve(run: Run, options: ScipOptions) -> Outcome:
    linear = run.program.linear
    scale = cost_scale(linear.cost, linear.lower, linear.upper)
    outcome = _search(run, options, scale)
    if outcome.stopped_by == "gap" and not run.stop_reason() and abs(run.cost) < 1:
        _search(run, options, max(scale, MAGNIFIED))
    if outcome.stopped_by == "gap" and not run.gap_is_closed():
        message = "SCIP finished, but within its tolerances the gap asked for cannot be closed."
        return Outcome(run.stop_reason() or "numerical limit", message=message)
    return outcome


def _search(run: Run, options: ScipOptions, scale: float) -> Outcome:
    program, proven_before = run.program, run.bound
    built = _build(program, scale)
    model = built.scip
    if (start := run.start if run.best is None else run.best) is not None:
        built.suggest(start)
    parameters = {"limits/gap": 0.9 * run.gap, **options.parameters}  # leaves room for a repair
    progress = _Progress(built, run, scale, options.patience)
    model.includeEventhdlr(progress, "progress", "Passes on points and bounds")
    nonlinear = Feature.NONLINEAR in program.features
    with run.stage(max(0.97 * run.remaining(), run.remaining() - 1) if nonlinear else np.inf):
        status = optimize(model, run, parameters, progress.pass_on)
    run.evaluations += max(1, model.getNTotalNodes())
    bound = model.getDualbound()
    x = built.read(model.getBestSol()) if model.getNSols() else None
    model.free()  # not after an exception: a second Ctrl-C leaves SCIP's thread using it

    if status == "infeasible":
        return Outcome("infeasibility", "infeasible")
    if status in ("unbounded", "inforunbd"):
        return _unbounded_or_infeasible(run)
    if x is not None:
        run.offer(x)
        if nonlinear:
            polish(run, x)
        repair_near_miss(run)
    if status == "error":
        run.retract(proven_before)
        return Outcome("solver failure", message="SCIP met numerical trouble that it cannot mend.")
    if x is not None and max(abs(program.evaluate(x)[0]), np.abs(x).max(initial=0)) >= HUGE:
        run.retract(proven_before)
        message = "Values grew past what SCIP can represent, so the problem may be unbounded."
        return Outcome("divergence", message=message)
    if abs(bound) < HUGE:
        run.prove(bound / scale)
    if status == "userinterrupt" and progress.gave_up:
        return Outcome("no bound", message="SCIP found no bound. Give the variables finite bounds.")
    return Outcome(ENDINGS.get(status, status.replace("limit", " limit")))


def _build(program: Program, scale: float | None) -> ScipModel:
    """The whole program. Without a `scale` for its cost, only its constraints."""
    built, linear = ScipModel(program, program.lower, program.upper), program.linear
    for j, is_linear in enumerate(program.row_is_linear):
        limits = linear if is_linear else program
        built.add_row(j, limits.row_lower[j], limits.row_upper[j])
    if scale is not None:
        built.minimise_cost(scale)
    return built


def _unbounded_or_infeasible(run: Run) -> Outcome:
    """With an unbounded direction, the problem is unbounded exactly if it has a feasible point."""
    if run.best is not None:
        return Outcome("unboundedness", "unbounded")
    status = optimize(_build(run.program, None).scip, run)
    if status == "optimal":
        return Outcome("unboundedness", "unbounded")
    if status == "infeasible":
        return Outcome("infeasibility", "infeasible")
    return Outcome(run.stop_reason() or "solver failure")


def objection(program: Program) -> str | None:
    rows = np.flatnonzero(~program.row_is_linear)
    parts = [(program.constraints[j], program.bodies[j]) for j in rows]
    if not program.cost_is_linear:
        parts.append((program.objective, program.objective.expr))
    translate = ScipModel(program, program.lower, program.upper)
    for part, expression in parts:
        try:
            translate(expression)
        except Inexpressible as term:
            return f"it has {term} in {part.name}"
    return lost_coefficient(program, ZERO)


SOLVER = Solver(
    "scip",
    "SCIP's spatial branch and bound, for nonconvex mixed-integer models (proves a bound)",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    ScipOptions,
    objection,
)
