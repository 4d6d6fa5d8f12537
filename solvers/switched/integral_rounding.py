"""Combinatorial integral approximation: the plan that stays closest to a mixture of modes."""

import highspy
import numpy as np

from setpoint.formulations.switched.plan import Plan, Rules
from setpoint.solvers.run import Run


def round_shares(
    shares: np.ndarray, horizon: float, rules: Rules, run: Run, nodes: int
) -> Plan | None:
    """Pick a mode for each interval, to minimise the worst gap in accumulated running time.

    Returns the best plan found within the limits, or None.
    """
    intervals, modes = shares.shape
    length = horizon / intervals
    highs = highspy.Highs()
    highs.silent()
    on = highs.addBinaries(intervals, modes)
    begins = highs.addVariables(intervals, modes, lb=0, ub=1)
    gap = highs.addVariable(lb=0)
    wanted = shares.cumsum(axis=0)

    highs.addConstr(begins.sum() <= rules.arcs)
    for k in range(intervals):
        highs.addConstr(on[k].sum() == 1)
    for mode in range(modes):
        if run.stop_reason():
            return None
        fewest = max(1, np.ceil(rules.min_dwell[mode] / length - 1e-9))
        most = np.floor(rules.max_dwell[mode] / length + 1e-9)
        highs.addConstr(on[0, mode] <= int(rules.may_begin[mode]))
        for k in range(intervals):
            so_far = on[: k + 1, mode].sum()
            highs.addConstr(so_far - gap <= wanted[k, mode])
            highs.addConstr(so_far + gap >= wanted[k, mode])
            highs.addConstr(begins[k, mode] >= on[k, mode] - (on[k - 1, mode] if k else 0))
            recent = begins[int(max(0, k + 1 - fewest)) : k + 1, mode].sum()
            highs.addConstr(recent <= on[k, mode])
            if k + fewest > intervals:
                highs.addConstr(begins[k, mode] <= 0)
            if k >= most:
                highs.addConstr(on[k - int(most) : k + 1, mode].sum() <= most)
            barred = ~rules.may_follow[:, mode] & (np.arange(modes) != mode)
            if k and barred.any():
                highs.addConstr(on[k, mode] + on[k - 1, barred].sum() <= 1)

    highs.setOptionValue("mip_max_nodes", nodes)
    highs.setOptionValue("time_limit", run.remaining())
    highs.setOptionValue("random_seed", run.seed % 2**31)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(run.stop_reason() is not None))
    highs.minimize(gap)
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    chosen = np.argmax(highs.vals(on), axis=1)
    return Plan(tuple(chosen), np.full(intervals, length)).merged()
