"""Combinatorial integral approximation: the plan that stays closest to a mixture of modes."""

import numpy as np
from numpy.typing import ArrayLike

from setpoint.formulations.linear import Builder, LinearProgram
from setpoint.formulations.switched.plan import Plan, Rules
from setpoint.solvers.exact.linear import solve_linear
from setpoint.solvers.run import Run


def round_shares(
    shares: np.ndarray, horizon: float, rules: Rules, run: Run, nodes: int
) -> Plan | None:
    """Pick a mode for each interval, to minimise the worst gap in accumulated running time.

    Returns the best plan found within the limits, or None.
    """
    intervals, modes = shares.shape
    length = horizon / intervals
    builder = Builder(0)
    on, begins = (
        np.reshape([builder.column(0, 1, whole) for _ in range(shares.size)], shares.shape)
        for whole in (True, False)
    )
    gap = builder.column(0)
    wanted = shares.cumsum(axis=0)

    def row(low: float, plus: ArrayLike, minus: ArrayLike, high: float) -> None:
        """The sum of the columns `plus`, less that of the columns `minus`, is within the limits."""
        entries = [(i, 1.0) for i in np.ravel(plus)] + [(i, -1.0) for i in np.ravel(minus)]
        builder.row(low, entries, high)

    def at_most(limit: float, plus: ArrayLike, minus: ArrayLike = ()) -> None:
        row(-np.inf, plus, minus, limit)

    at_most(rules.arcs, begins)
    for k in range(intervals):
        row(1, on[k], (), 1)
    for mode in range(modes):
        if run.stop_reason():
            return None
        fewest = max(1, np.ceil(rules.min_dwell[mode] / length - 1e-9))
        most = np.floor(rules.max_dwell[mode] / length + 1e-9)
        at_most(int(rules.may_begin[mode]), on[0, mode])
        for k in range(intervals):
            so_far = on[: k + 1, mode]
            at_most(wanted[k, mode], so_far, minus=gap)
            row(wanted[k, mode], [*so_far, gap], (), np.inf)
            at_most(0, on[k, mode], minus=[begins[k, mode], *so_far[-2:-1]])
            at_most(0, begins[int(max(0, k + 1 - fewest)) : k + 1, mode], minus=on[k, mode])
            if k + fewest > intervals:
                at_most(0, begins[k, mode])
            if k >= most:
                at_most(most, so_far[k - int(most) :])
            barred = ~rules.may_follow[:, mode] & (np.arange(modes) != mode)
            if k and barred.any():
                at_most(1, [on[k, mode], *on[k - 1, barred]])

    none = np.empty(0)
    linear = builder.appended_to(LinearProgram.over(none, none, none, none > 0))
    linear.cost[gap] = 1.0
    x = solve_linear(linear, run, mip_max_nodes=nodes).x
    if x is None:
        return None
    return Plan(tuple(np.argmax(x[on], axis=1)), np.full(intervals, length)).merged()
