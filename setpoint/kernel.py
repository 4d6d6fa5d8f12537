"""A problem's compiled fitness, for anyone's optimiser."""

from typing import Any

from setpoint.loading import as_problem
from setpoint.solvers.heuristic.black_box import BlackBox
from setpoint.solvers.run import Run
from setpoint.solvers.search import SearchOptions


def fitness(problem: Any) -> BlackBox:
    """The problem's compiled fitness function, for an optimiser of your own.

    It is made from the problem as it stands, so call this again after an edit.

    Args:
        problem: A problem, or anything else that `solve` takes.

    Returns:
        A function of genes between its `lower` and `upper`.

    Examples:
        >>> score = fitness("eld3")
        >>> middle = (score.lower + score.upper) / 2
        >>> bool(abs(score([middle]).cost[0] - score.result(middle).objective) < 1e-6)
        True
    """
    return BlackBox(Run(as_problem(problem).freeze()), SearchOptions())
