"""A problem's compiled fitness, for anyone's optimiser."""

from typing import Any

from setpoint.loading import as_problem
from setpoint.solvers.heuristic.black_box import BlackBox
from setpoint.solvers.run import Run
from setpoint.solvers.search import SearchOptions


def fitness(problem: Any) -> BlackBox:
    """The problem as it stands now, as a function of genes between `lower` and `upper`.

    Called with a candidate per row, it gives their `cost`, to be minimised, and their `violation`,
    which is 0 if they are feasible. Its `result(genes)` is the audited result of one candidate.

    >>> score = fitness("eld3")
    >>> middle = (score.lower + score.upper) / 2
    >>> bool(abs(score([middle]).cost[0] - score.result(middle).objective) < 1e-6)
    True
    """
    return BlackBox(Run(as_problem(problem).freeze()), SearchOptions())
