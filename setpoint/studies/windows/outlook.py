"""What a window knows of the steps after it: multipliers from a relaxation of the whole."""

from dataclasses import dataclass, replace

import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray

from setpoint.formulations.exclusions import find_exclusions, left_out
from setpoint.formulations.problem import Feature
from setpoint.solvers.exact.linear import solve_linear
from setpoint.solvers.gradient.local import ipopt
from setpoint.solvers.gradient.polish import first_point
from setpoint.solvers.run import Run


@dataclass(frozen=True)
class Outlook:
    """The relaxation's solution, and how its cost changes as each row's limit or bound rises."""

    x: NDArray
    row_prices: NDArray
    bound_prices: NDArray
    source: str

    @property
    def is_solved(self) -> bool:
        return not self.source.startswith("none")


def outlook(run: Run) -> Outlook:
    """Relax the integers, and solve. If that fails, the later steps are taken as free of cost."""
    program, size = run.program, len(run.program.vars)
    if Feature.NONLINEAR in program.features:
        smooth = program.smooth
        solver = ipopt(smooth, settings={"max_iter": 300, "tol": 1e-6})
        end = solver(smooth, smooth.lift(first_point(run)), lambda _: run.stop_reason())
        if end.ending == "convergence":
            prices = -end.row_duals[: len(program.bodies)], -end.bound_duals[:size]
            return Outlook(end.x[:size], *prices, "multipliers of the continuous relaxation")
    else:
        linear = left_out(program.linear, find_exclusions(program.linear))
        solved = solve_linear(replace(linear, integer=np.zeros(size, dtype=bool)), run)
        if solved.status == Status.kOptimal and solved.x is not None:
            source = "multipliers of the linear relaxation"
            return Outlook(solved.x, solved.duals, solved.reduced_costs, source)
    nothing = np.zeros(len(program.bodies)), np.zeros(size)
    return Outlook(program.initial, *nothing, "none: the relaxation was not solved")
