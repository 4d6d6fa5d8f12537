"""Units that are not always on: outages, and commitment after Kazarlis et al. (1996)."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.on_off import add_on_off
from setpoint.formulations.blocks.parameters import editable, positive_part
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.options import uses
from setpoint.models.dispatch.tables import Unit


def add_outages(m: Any, case: Inputs) -> None:
    out = case.steps_out()
    in_service = {(unit, t): int(t not in out[unit]) for unit, t in m.power}
    m.available = editable(
        in_service, "The unit is in service, with no outage [0/1].", m.units, m.steps
    )
    for (unit, t), power in m.power.items():
        power.bounds = m.p_min[unit] * m.available[unit, t], m.p_max[unit] * m.available[unit, t]


def add_commitment(m: Any, case: Inputs) -> None:
    m.commitment = pyo.Block(m.units)
    out = case.steps_out()
    for unit in case.units:
        _add_states(m.commitment[unit.name], m.steps, case, unit, out[unit.name])
        _add_start_costs(m.commitment[unit.name], m.steps, case, unit)
    for (unit, t), power in m.power.items():
        power.setlb(0)
        if case.outage:
            is_on(m, unit, t).setub(m.available[unit, t])

    @m.Constraint(m.units, m.steps, doc="A running unit gives at least its least output [MW].")
    def least_output(m: Any, unit: str, t: int) -> Any:
        return m.power[unit, t] >= m.p_min[unit] * is_on(m, unit, t)

    @m.Constraint(m.units, m.steps, doc="Output is within capacity, and 0 when stopped [MW].")
    def most_output(m: Any, unit: str, t: int) -> Any:
        return m.power[unit, t] <= m.p_max[unit] * is_on(m, unit, t)

    _add_start_and_stop_outputs(m)


def _add_start_and_stop_outputs(m: Any) -> None:
    """The ramps imply these limits. Stated apart, they tighten the linear relaxation."""

    def limit(unit: str, t: int, ramp: Any, event: Any) -> Any:
        above_least = positive_part(ramp[unit] * m.step_hours - m.p_min[unit])
        beyond_reach = positive_part(m.p_max[unit] - m.p_min[unit] - above_least)
        if not pyo.value(beyond_reach):
            return pyo.Constraint.Skip
        return m.power[unit, t] <= m.p_max[unit] * is_on(m, unit, t) - beyond_reach * event

    @m.Constraint(m.units, m.steps, doc="A unit starts to at most one ramp, or p_min [MW].")
    def start_output(m: Any, unit: str, t: int) -> Any:
        return limit(unit, t, m.ramp_up, m.commitment[unit].start[t])

    @m.Constraint(m.units, m.later_steps, doc="A unit stops from at most one ramp, or p_min [MW].")
    def stop_output(m: Any, unit: str, t: int) -> Any:
        return limit(unit, t - 1, m.ramp_down, m.commitment[unit].stop[t])


def _add_states(b: Any, steps: Any, case: Inputs, unit: Unit, out: set[int]) -> None:
    steps_for, hours = case.horizon.steps_for, case.initial_hours(unit)
    minimum = unit.min_up if hours > 0 else unit.min_down
    held = steps_for(60 * max(minimum - abs(hours), 0))
    if hours > 0:
        held = min([held, *out])  # an outage cuts short a run that began before the horizon
    add_on_off(
        b,
        steps,
        min_up_steps=steps_for(60 * unit.min_up),
        min_down_steps=steps_for(60 * unit.min_down),
        initially_on=hours > 0,
        steps_in_state=max(steps_for(60 * minimum), 1) - held,
    )


def _add_start_costs(b: Any, steps: Any, case: Inputs, unit: Unit) -> None:
    b.hot_start_cost = editable(unit.hot_start_cost, "Cost of a start after a short rest.")

    @b.Expression(steps, doc="Cost of starting.")
    def start_cost(b: Any, t: int) -> Any:
        return b.hot_start_cost * b.start[t]

    if unit.cold_start_cost is not None:
        _add_cold_starts(b, steps, case, unit)


def _add_cold_starts(b: Any, steps: Any, case: Inputs, unit: Unit) -> None:
    """A start is hot after at most `min_down + cold_start_hours` hours off."""
    b.cold_start_cost = editable(unit.cold_start_cost, "Cost of any other start.")
    b.cold = pyo.Var(steps, within=pyo.Binary, doc="The unit starts cold in this step [0/1].")
    for t in steps:
        b.start_cost[t].expr += (b.cold_start_cost - b.hot_start_cost) * b.cold[t]

    hot_hours, step_hours = unit.min_down + unit.cold_start_hours + 1e-9, case.horizon.step_hours
    rests = range(pyo.value(b.min_down_steps), int(hot_hours / step_hours) + 1)
    hours_off = -case.initial_hours(unit)
    # Two stops are at least a rest and a run apart.
    most_stops = 1 + len(rests) // pyo.value(b.min_down_steps + b.min_up_steps)

    @b.Expression(steps, doc="Stops so recent that a start would be hot [count].")
    def recent_stops(b: Any, t: int) -> Any:
        before_horizon = hours_off > 0 and hours_off + t * step_hours <= hot_hours
        return sum(b.stop[t - rest] for rest in rests if rest <= t) + int(before_horizon)

    @b.Constraint(steps, doc="A start is cold unless the unit stopped recently [0/1].")
    def cold_start(b: Any, t: int) -> Any:
        return b.cold[t] >= b.start[t] - b.recent_stops[t]

    @b.Constraint(steps, doc="Only a start can be cold [0/1].")
    def cold_is_start(b: Any, t: int) -> Any:
        return b.cold[t] <= b.start[t]

    @b.Constraint(steps, doc="A start soon after a stop is hot [0/1].")
    def hot_start(b: Any, t: int) -> Any:
        return b.recent_stops[t] <= most_stops * (1 - b.cold[t])


def may_stop(m: Any) -> bool:
    return uses(m, "commitment") or uses(m, "outage")


def is_on(m: Any, unit: str, t: int) -> Any:
    """1 while a unit runs: a variable with commitment, a parameter with outages, else just 1."""
    if uses(m, "commitment"):
        return m.commitment[unit].on[t]
    return m.available[unit, t] if uses(m, "outage") else 1


def while_on(curve: Callable[[Any], Any], power: Any, on: Any) -> Any:
    """A curve of the output that is 0 for a stopped unit. Unlike `on * curve`, it relaxes well."""
    return curve(power) if isinstance(on, int) else curve(power) - curve(0) * (1 - on)


def leap(m: Any, unit: str, t: int) -> Any:
    """The change that ramps do not count: a unit can always start to, or stop from, `p_min`."""
    if not may_stop(m):
        return 0
    if uses(m, "commitment"):
        start, stop = m.commitment[unit].start[t], m.commitment[unit].stop[t]
    else:
        before, now = m.available[unit, t - 1] if t else 1, m.available[unit, t]
        start, stop = now * (1 - before), before * (1 - now)
    up = positive_part(m.p_min[unit] - m.ramp_up[unit] * m.step_hours)
    down = positive_part(m.p_min[unit] - m.ramp_down[unit] * m.step_hours)
    return up * start - down * stop
