"""Sequential linear programming with a trust region (Riccietti's thesis, chapters 1 and 3).

It is local, so it proves no bound. Equation and section numbers are the thesis's.
"""

import math

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.fitness import DERIVED
from setpoint.formulations.linear import search_box
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import LARGE_MODEL, Outcome, Solver
from setpoint.solvers.gradient.local import with_integers_fixed
from setpoint.solvers.gradient.slp.forms import FEASIBLE, Algebra, Form, Iterate, SetPoints
from setpoint.solvers.gradient.slp.method import Descent
from setpoint.solvers.gradient.slp.options import SlpOptions
from setpoint.solvers.heuristic.phases import storage_at_rest
from setpoint.solvers.run import Run

FIRST_PHASE = 0.3
"""The share of the iterations with storage at rest: 30 of 100."""
PRICED = 1e-3
"""The KKT residual up to which multipliers are reported: the thesis's tolerance."""
HELD = "SLP does not move the integers that no set point stands for: they follow the start."
ADVICE = {
    "divergence": "The iterates grew without limit, so the problem may be unbounded.",
    "small step": "SLP could not reduce the violation further, which proves nothing.",
    "undefined value": "The model or its derivatives are undefined at the start: give another.",
}


def solve(run: Run, options: SlpOptions) -> Outcome:
    program = run.program
    run.details |= {"iterations": 0, "simplex_iterations": 0}
    x = next(x for x in (run.best, run.start, program.initial) if x is not None)
    is_given = x is not program.initial
    if not is_given and program.integer.any() and program.fitness().is_derived:
        x = x if (rule := program.by_rule()) is None else rule
    discrete = program.integer.any()
    if options.formulation == "setpoints" or (options.formulation == "auto" and discrete):
        reason, x = _on_setpoints(run, options, x, is_given)
        if options.polish and not run.stop_reason() and reason != "undefined value":
            if run.best is not None:
                run.details["objective_before_polish"] = program.sense * run.cost
                x = run.best
            reason = _on_algebra(run, options, x, options.polish, "polish")
    else:
        if options.random_start and not is_given:
            x = run.rng.uniform(*search_box(program.linear, x))
        limit = 1000 if options.iterations is None else options.iterations
        reason = _on_algebra(run, options, x, limit, "algebra")
    advice = ADVICE.get(reason, "") if run.best is None or reason == "divergence" else ""
    remarks = [advice]
    if discrete and options.formulation != "algebra":
        fitness = program.fitness()
        remarks += [HELD * bool((fitness.kinds != "continuous").any()), fitness.remark]
    return Outcome(run.stop_reason() or reason, message=" ".join(filter(None, remarks)))


def _on_setpoints(run: Run, options: SlpOptions, x: NDArray, is_given: bool) -> tuple[str, NDArray]:
    """Descend on the encoding's genes. A start that the user gave keeps its use of storage."""
    fitness = run.program.fitness()
    form = SetPoints(fitness, options)
    if options.random_start and not is_given:
        genes = run.rng.uniform(fitness.lower, fitness.upper)
    else:
        run.offer(x)  # the first phase may give up more than the second regains
        genes = fitness.encode(x)
        genes = np.where(np.isfinite(genes), genes, (fitness.lower + fitness.upper) / 2)

    limit = 100 if options.iterations is None else options.iterations
    if options.two_phase and not is_given and (held := storage_at_rest(fitness)):
        first = round(FIRST_PHASE * limit)
        form.lower, form.upper = held
        _, genes = _phase(run, options, form, genes, first, "storage at rest")
        form.lower, form.upper = fitness.lower, fitness.upper
        limit -= first
    reason, genes = _phase(run, options, form, genes, limit, "set points")
    return reason, form.point(genes)


def _on_algebra(run: Run, options: SlpOptions, x: NDArray, limit: int, name: str) -> str:
    """Descend on the model's continuous variables, with any integers held as in `x`."""
    program = run.program
    x = program.tidy(x)
    smooth = with_integers_fixed(program, x) if program.integer.any() else program.smooth
    if np.all(smooth.lower == smooth.upper):
        run.offer(smooth.lower[: len(x)])
        return "convergence"
    return _phase(run, options, Algebra(program, smooth), smooth.lift(x), limit, name)[0]


def _phase(
    run: Run, options: SlpOptions, form: Form, x: NDArray, limit: int, name: str
) -> tuple[str, NDArray]:
    """Descend from `x` and offer what is found. Returns why it stopped, and where."""
    if (start := _defined_near(x, form, run.rng)) is None:
        return "undefined value", x
    descent, reason = Descent(run, options, form, start), "interrupt"
    try:
        reason = descent.descend(limit, name)
        if reason != "divergence":
            descent.restore()
    finally:
        run.details["iterations"] += descent.iterations
        run.details["simplex_iterations"] += descent.subproblem.pivots
        if reason != "divergence":
            _offer(run, descent)
    return reason, descent.here.x


def _defined_near(x: NDArray, form: Form, rng: np.random.Generator) -> Iterate | None:
    """`x`, or a point close by if the model or a slope is undefined there, as sqrt's is at 0."""
    for reach in (0.0, 1e-6, 1e-4, 1e-2, 0.1, 1.0):
        noise = reach * np.maximum(np.abs(x), 1.0) * rng.uniform(0.5, 1.0, len(x))
        for sign in (1, -1, np.where(x + noise < form.upper, 1, -1)):
            trial = form.at(x + sign * noise)
            if math.isfinite(trial.cost) and form.slopes(trial.x, 1.0).finite:
                return trial
    return None


def _offer(run: Run, descent: Descent) -> None:
    """The last iterate with its multipliers, and an earlier one if that is clearly better."""
    form, last, best, optimality = descent.form, descent.here, descent.best, descent.optimality
    multipliers = None
    if isinstance(form, Algebra) and optimality and last.violation <= FEASIBLE:
        run.details["kkt_residual"] = optimality.residual
        if optimality.residual <= max(descent.options.tolerance, PRICED):
            multipliers = run.program.multipliers(optimality.row_prices, optimality.bound_prices)
    if best and best.cost < last.cost - 1e-7 * (1 + abs(last.cost)):
        run.offer(form.point(best.x))
    if not run.offer(form.point(last.x), multipliers) and best:
        run.offer(form.point(best.x))


def _objection(program: Program) -> str | None:
    if not program.integer.any():
        return None
    groups = {gene.group for gene in program.fitness().genes if gene.kind != "continuous"}
    if groups - {DERIVED} or (groups and not program.has_encoding):
        return "it has integer variables that no continuous set points stand for"
    return None


SOLVER = Solver(
    "slp",
    "Sequential linear programming, on the algebra or on device set points (local)",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    SlpOptions,
    _objection,
    apart_from=LARGE_MODEL,
)
