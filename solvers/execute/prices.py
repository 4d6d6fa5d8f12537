"""The multipliers of a schedule with its integers held, from which marginal prices are stated."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd
from highspy import HighsModelStatus as Status
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.clock import OutOfTime, give_up_when
from setpoint.formulations.exclusions import completed, find_exclusions, left_out
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.problem import Feature
from setpoint.formulations.program import Program
from setpoint.formulations.translate import jacobian
from setpoint.solvers.exact.linear import solve_linear
from setpoint.solvers.exact.ties import DUALS
from setpoint.solvers.result import PRICES, Result
from setpoint.solvers.run import Run

GRACE = 0.5
"""Seconds by which the prices may pass the time limit."""
STATIONARY = 0.02
"""The share of its cost that a local optimum may seem to gain along the model's tangents."""


def price_tables(result: Result, run: Run) -> Callable[[], dict[str, pd.DataFrame]]:
    """What states the marginal prices, if the result's schedule is an optimum of some kind.

    The multipliers are found here, within the run's time.
    """
    program, x = run.snapshot, run.best
    if not (isinstance(program, Program) and result.schedule is not None and x is not None):
        return dict
    state, times = getattr(program.problem, "marginal_prices", None), result.schedule.index.copy()
    if state is None or run.interrupted or not (run.multipliers or result.bound is not None):
        return dict
    try:
        with give_up_when(lambda: run.interrupted or not run.remaining(GRACE)):
            rates = _rates(run, x)
    except OutOfTime:
        return dict

    def tables() -> dict[str, pd.DataFrame]:
        if rates is None or (table := state(program.point(x), rates)).empty:
            return {}
        return {PRICES: table.set_axis(times)}

    return tables


def _rates(run: Run, x: NDArray) -> Callable[[Iterable[Any]], NDArray] | None:
    """For some constraints, how the objective changes as their limits rise. 0 if inactive."""
    program = run.program
    if run.multipliers and not program.integer.any():
        known = dict(run.multipliers)
        return lambda rows: np.array([known.get(row and row.name, 0.0) for row in rows])
    cost, duals = run.details.get(DUALS, (np.inf, None))
    if not np.isclose(cost, run.cost, rtol=1e-9, atol=0) and (duals := _duals(run, x)) is None:
        return None
    by_id = dict(zip(map(id, program.constraints), (program.sense * duals).tolist(), strict=False))
    return lambda rows: np.array([by_id.get(id(row), 0.0) for row in rows])


def _duals(run: Run, x: NDArray) -> NDArray | None:
    """Of one linear program. A binary that only forbids two things at once is held if it matters.

    Holding it always would bar an idle battery or grid from meeting the next kWh.
    """
    program = run.program
    linear, free = program.linear, find_exclusions(program.linear)
    if curved := Feature.NONLINEAR in program.features:
        free[program.pattern[1][~program.row_is_linear[program.pattern[0]]]] = False
        linear, x = _tangents(program, x)
        free = _padded(free, len(x))
    size = max(abs(run.cost), program.cost_size)
    for last in (False, False, False, True):
        free &= not last
        rest = left_out(linear, free).holding(linear.integer & ~free, x)
        solved = solve_linear(rest, run, grace=GRACE, stop=lambda: run.interrupted)
        if solved.status == Status.kOptimal and solved.x is not None:
            gain, stuck = linear.cost @ (x - solved.x), completed(linear, free, solved.x)[1]
            if gain <= 1e-7 * size or not stuck.any():
                return None if curved and gain > STATIONARY * size else solved.duals
            free &= ~stuck
        elif free.any() and run.remaining(GRACE):
            free[:] = False
        else:
            break
    return None


def _tangents(program: Program, x: NDArray) -> tuple[LinearProgram, NDArray]:
    """The linearisation at a point, which at a local optimum has the same multipliers.

    Kinks get variables of their own, so the point may come back longer.
    """
    linear, source = program.linear, program.smooth if program.has_kinks else program
    if program.has_kinks:
        x, outputs = program.smooth.lift(x), ca.vertcat(source.rows, source.cost)
        numbers, integer = np.arange(outputs.numel()), _padded(program.integer, len(x))
        linear = LinearProgram.over(np.zeros(len(x)), source.lower, source.upper, integer)
        linear = replace(linear, matrix=sparse.csr_array((len(numbers) - 1, len(x))))
        limits = np.array([source.row_lower, source.row_upper])
    else:
        numbers, outputs = program.nonlinear_parts()
        given = [program.row_lower, program.row_upper]
        limits = np.where(program.row_is_linear, [linear.row_lower, linear.row_upper], given)
    values, slopes = ca.Function("tangents", [source.x], [outputs, jacobian(outputs, source.x)])(x)
    slopes, steep = sparse.csr_array(slopes.sparse()), np.zeros(len(x), dtype=bool)
    steep[slopes.indices[~np.isfinite(slopes.data)]] = True  # such as a root at zero
    slopes.data[~np.isfinite(slopes.data)] = 0.0
    spread = sparse.eye_array(limits.shape[1] + 1, format="csc")[:, numbers]
    added = sparse.csr_array(spread @ slopes)
    low, high = limits + (spread @ (slopes @ x - values.full().ravel()))[:-1]
    cost, matrix = linear.cost + added[[-1]].toarray().ravel(), linear.matrix + added[:-1]
    linear = replace(linear, cost=cost, matrix=matrix, row_lower=low, row_upper=high)
    return linear.holding(steep, x), x


def _padded(flags: NDArray, length: int) -> NDArray:
    return np.pad(flags, (0, length - len(flags)))
