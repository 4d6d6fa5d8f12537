"""What the solvers of switched systems share, and the route that `auto` takes through them."""

from setpoint.solvers.contract import Outcome
from setpoint.solvers.run import Run


def solve_switched(run: Run, options: object = None) -> Outcome:
    """Enumeration, rounding, growth of the best plans and the filled function, in one search."""
    from setpoint.solvers.switched.portfolio import solve  # it imports solvers that import this

    return solve(run)
