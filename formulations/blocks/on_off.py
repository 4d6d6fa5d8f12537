"""A unit that is on or off: starts, stops, and how long each state must or may last.

The minimum times are the turn-on and turn-off inequalities of Rajan and Takriti (2005), which
describe the convex hull of the feasible on/off sequences.

At the horizon's edges:

- Time spent in the initial state before step 0 counts towards its minimum and maximum time.
- A run or a rest that the end of the horizon cuts short is allowed: a unit started in the last
  step stays on "until the horizon ends".
- Being on in step 0 is a start only if the unit was off before.
"""

import math
from collections.abc import Iterable

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap


def whole_steps(minutes: float, step_minutes: float) -> int:
    """The fewest steps that last at least `minutes`. An exact multiple is not rounded up."""
    return math.ceil(minutes / step_minutes - 1e-9)


def add_on_off(
    b: pyo.Block,
    steps: pyo.Set,
    *,
    min_up_steps: int = 1,
    min_down_steps: int = 1,
    max_up_steps: int | None = None,
    max_starts: int | None = None,
    initially_on: bool = False,
    steps_in_state: int | None = None,
) -> None:
    """Give `b` the binary variables `on`, `start` and `stop`, and the rules that link them.

    `steps_in_state` is how long the initial state has lasted; None means long enough to leave it
    at once. `max_starts` becomes a mutable parameter. The other numbers decide which terms each
    constraint has, so their parameters cannot be edited.
    """
    up, down = max(min_up_steps, 1), max(min_down_steps, 1)
    minimum = up if initially_on else down
    elapsed = minimum if steps_in_state is None else steps_in_state
    held = max(minimum - elapsed, 0)

    b.min_up_steps = pyo.Param(initialize=up, doc="Shortest run [steps].")
    b.min_down_steps = pyo.Param(initialize=down, doc="Shortest rest [steps].")
    b.max_up_steps = pyo.Param(
        initialize=math.inf if max_up_steps is None else max_up_steps, doc="Longest run [steps]."
    )
    b.initially_on = pyo.Param(initialize=int(initially_on), doc="State before step 0 [0/1].")
    b.steps_in_state = pyo.Param(initialize=elapsed, doc="Age of the initial state [steps].")
    b.max_starts = pyo.Param(
        initialize=len(steps) if max_starts is None else max_starts,
        mutable=True,
        within=pyo.NonNegativeReals,
        doc="Most starts in the horizon [count].",
    )

    b.on = pyo.Var(steps, within=pyo.Binary, doc="The unit is on [0/1].")
    b.start = pyo.Var(steps, within=pyo.Binary, doc="The unit starts in this step [0/1].")
    b.stop = pyo.Var(steps, within=pyo.Binary, doc="The unit stops in this step [0/1].")

    def recent(event: pyo.Var, t: int, length: int) -> pyo.Expression:
        return sum(event[s] for s in range(max(t - length + 1, 0), t + 1))

    @b.Constraint(steps, doc="The state changes only by a start or a stop [0/1].")
    def switching(b: pyo.Block, t: int) -> pyo.Expression:
        before = b.on[t - 1] if t else int(initially_on)
        return b.on[t] - before == b.start[t] - b.stop[t]

    @b.Constraint(steps, doc="Once started, the unit stays on for its minimum up time [0/1].")
    def min_up(b: pyo.Block, t: int) -> pyo.Expression:
        return recent(b.start, t, up) + int(initially_on and t < held) <= b.on[t]

    @b.Constraint(steps, doc="Once stopped, the unit stays off for its minimum down time [0/1].")
    def min_down(b: pyo.Block, t: int) -> pyo.Expression:
        return recent(b.stop, t, down) + int(not initially_on and t < held) <= 1 - b.on[t]

    @b.Constraint(doc="The unit starts no more often than max_starts [count].")
    def start_limit(b: pyo.Block) -> pyo.Expression:
        return sum(b.start[t] for t in steps) <= b.max_starts

    if max_up_steps is not None:

        @b.Constraint(steps, doc="No run lasts longer than the maximum up time [0/1].")
        def max_up(b: pyo.Block, t: int) -> pyo.Expression:
            first_run = int(initially_on and elapsed + t < max_up_steps)
            return b.on[t] <= recent(b.start, t, max_up_steps) + first_run


def on_off_values(b: pyo.Block, states: Iterable[float]) -> ComponentMap:
    """The values of the block's variables that go with a state in each step."""
    values, before = ComponentMap(), pyo.value(b.initially_on)
    for t, on in enumerate(map(int, states)):
        values[b.on[t]] = on
        values[b.start[t]], values[b.stop[t]] = max(on - before, 0), max(before - on, 0)
        before = on
    return values
