"""Global optimisation by rigorous piecewise-linear relaxation. See docs/solvers/piecewise.md."""

from pydantic import Field

from setpoint.formulations.fitness.kernel import cores
from setpoint.formulations.piecewise.lift import lift
from setpoint.formulations.piecewise.lifted import Unsupported
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.exact import highs
from setpoint.solvers.exact.piecewise.coordinator import Coordinator
from setpoint.solvers.run import Run


class PiecewiseOptions(Options):
    threads: int | None = Field(None, ge=1, le=2, description="By default 2, given two cores.")
    decomposition: bool = Field(True, description="Use chains and balances, where there are any.")


def solve(run: Run, options: PiecewiseOptions) -> Outcome:
    if Feature.NONLINEAR not in run.program.features:
        return highs.solve(run, Options())
    return Coordinator(run, options.decomposition).solve(options.threads or min(cores(), 2))


def objection(program: Program) -> str | None:
    try:
        lift(program)
    except Unsupported as reason:
        return f"it has {reason}"
    return None


SOLVER = Solver(
    "piecewise",
    "Piecewise-linear relaxation and decomposition, for curves and products (proves a bound)",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    PiecewiseOptions,
    objection,
    apart_from=0,
)
