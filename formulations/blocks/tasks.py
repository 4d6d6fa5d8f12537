"""A timed task: one uninterrupted run of a fixed power profile, whose start is chosen.

A window bounds the start, by the clock. One whose `latest` is before its `earliest` runs over
midnight: 22:00 to 06:00 allows every step of the horizon that begins at or after 22:00, or at or
before 06:00. A task always finishes within the horizon; it never wraps round to step 0.

A task that runs several times is several blocks, each placed after the one before.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from setpoint.data.errors import InputError
from setpoint.formulations.blocks.on_off import whole_steps

MINUTES_PER_DAY = 24 * 60


def step_profile(
    power_kw: float | Sequence[float],
    minutes: float | Sequence[float] | None,
    step_minutes: float,
    elapsed_minutes: float = 0.0,
) -> list[float]:
    """A task's mean power in each step that it touches. Its energy is kept exactly.

    `power_kw` is one power or a list of phases. `minutes` is the whole duration, shared equally
    among the phases, or the duration of each phase; None means one step each. With
    `elapsed_minutes`, it is the rest of a run that is so far along.

    >>> step_profile(3, 50, 15)
    [3.0, 3.0, 3.0, 1.0]
    """
    power = np.atleast_1d(np.asarray(power_kw, dtype=float))
    lengths = np.asarray(step_minutes * len(power) if minutes is None else minutes, dtype=float)
    if lengths.ndim == 0:
        lengths = np.full(len(power), lengths / len(power))
    edges = np.concatenate([[0], np.cumsum(lengths)])
    energy = np.concatenate([[0], np.cumsum(lengths * power)])
    steps = max(whole_steps(edges[-1] - elapsed_minutes, step_minutes), not elapsed_minutes)
    grid = elapsed_minutes + step_minutes * np.arange(steps + 1)
    return (np.diff(np.interp(grid, edges, energy)) / step_minutes).round(12).tolist()


def allowed_starts(
    name: str,
    clock_minutes: Sequence[float],
    duration_steps: int,
    earliest: float | None = None,
    latest: float | None = None,
) -> list[int]:
    """The steps in which the task `name` may start, on any day of the horizon.

    `clock_minutes` holds the time at which each step begins. It, `earliest` and `latest` are in
    minutes after midnight. A window with no usable step is an error.
    """
    first = 0 if earliest is None else earliest
    last = MINUTES_PER_DAY if latest is None else latest
    clock = np.asarray(clock_minutes) % MINUTES_PER_DAY
    after, before = clock >= first, clock <= last
    inside = np.flatnonzero(after & before if first <= last else after | before)
    window = f"{_clock(first)} to {_clock(last)}"
    if not len(inside):
        raise InputError(
            f"{name}: no step begins in its start window, {window}. The horizon's {len(clock)} "
            f"steps begin from {_clock(clock[0])} to {_clock(clock[-1])}. Widen the window or the "
            "horizon."
        )
    starts = inside[inside + duration_steps <= len(clock)]
    if not len(starts):
        raise InputError(
            f"{name}: it takes {duration_steps} steps, but only {len(clock) - inside[0]} remain "
            f"after its first possible start, {_clock(clock[inside[0]])} (window {window}). "
            "Start it earlier or lengthen the horizon."
        )
    return starts.tolist()


def add_task(
    b: pyo.Block, steps: pyo.Set, *, profile_kw: Sequence[float], starts: Sequence[int]
) -> None:
    """Give `b` a binary `start[s]` for each allowed step, of which exactly one is chosen.

    The expressions `power[t]`, `running[t]` and `start_step` follow from that choice.
    """
    b.starts = pyo.Set(initialize=sorted(starts), doc="Steps in which the task may start.")
    b.phases = pyo.RangeSet(0, len(profile_kw) - 1, doc="Steps since the start.")
    b.profile_kw = pyo.Param(
        b.phases,
        initialize=dict(enumerate(profile_kw)),
        mutable=True,
        doc="Power in each step of a run [kW].",
    )

    b.start = pyo.Var(b.starts, within=pyo.Binary, doc="The task starts in this step [0/1].")

    @b.Constraint(doc="The task runs exactly once, starting within its window [count].")
    def once(b: pyo.Block) -> pyo.Expression:
        return sum(b.start[s] for s in b.starts) == 1

    @b.Expression(steps, doc="The task is running [0/1].")
    def running(b: pyo.Block, t: int) -> pyo.Expression:
        return sum(b.start[t - k] for k in b.phases if t - k in b.starts)

    @b.Expression(steps, doc="Power that the task draws [kW].")
    def power(b: pyo.Block, t: int) -> pyo.Expression:
        return sum(b.profile_kw[k] * b.start[t - k] for k in b.phases if t - k in b.starts)

    b.start_step = pyo.Expression(
        expr=sum(s * b.start[s] for s in b.starts), doc="Step in which the task starts [step]."
    )


def add_precedence(
    later: pyo.Block, earlier: pyo.Block, *, gap_steps: int = 0, name: str = "after"
) -> None:
    """Add to `later` the constraint `name`: it starts `gap_steps` or more after `earlier` ends.

    There is one row per step, "started by now only if the other had started in time", which is
    much tighter than one inequality between the two start times.
    """
    lag = len(earlier.phases) + gap_steps

    def rule(later: pyo.Block, t: int) -> pyo.Expression:
        if t - lag >= earlier.starts.last():
            return pyo.Constraint.Skip
        started = sum(later.start[s] for s in later.starts if s <= t)
        return started <= sum(earlier.start[s] for s in earlier.starts if s <= t - lag)

    doc = "The task starts only after the one before it has finished [0/1]."
    later.add_component(name, pyo.Constraint(later.starts, rule=rule, doc=doc))


def _clock(minutes: float) -> str:
    return f"{int(minutes) // 60:02d}:{int(minutes) % 60:02d}"
