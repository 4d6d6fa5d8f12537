"""The variables that follow from outputs and states, for the encoding and for a schedule alike."""

import functools
import math
from collections import ChainMap
from typing import Any

from setpoint.formulations.fitness.arithmetic import AT_REST, Value, clip, greater, lesser, reaches
from setpoint.formulations.fitness.simulation import Simulation
from setpoint.formulations.walk import Point
from setpoint.models.dispatch.commitment import is_on
from setpoint.models.dispatch.options import blocks

OUT_OF_RANGE = 1e12
"""Per MW. It ranks a range that holds the output before any that does not."""


def set_consequences(m: Any, sim: Simulation, t: int) -> None:
    for b in blocks(m, "commitment").values():
        if hasattr(b, "cold"):
            is_hot = reaches(sim.value(b.recent_stops[t]), 0.5)
            sim.set(b.cold[t], sim.value(b.start[t]) * (1 - is_hot))
    for unit in blocks(m, "fuels"):
        _choose_fuel(m, sim, unit, t)


def _choose_fuel(m: Any, sim: Simulation, unit: str, t: int) -> None:
    """Use the cheapest range that holds the output, or else the nearest."""
    b, power = m.fuels[unit], sim.value(m.power[unit, t])
    shares = {k: clip(power, b.p_min[k].value, b.p_max[k].value) for k in b.ranges}
    required = [k for k in b.ranges if sim.bounds(b.in_use[k, t])[0]]
    allowed = required or [k for k in b.ranges if sim.bounds(b.in_use[k, t])[1]]

    def rank(k: int) -> Value:
        values = [(b.in_use[j, t], float(j == k)) for j in b.ranges]
        values += [(b.share[j, t], shares[k] if j == k else 0.0) for j in b.ranges]
        cost = m.fuel_cost[unit, t] + m.valve_cost[unit, t]
        distance = greater(power - shares[k], shares[k] - power)
        return _trial(sim, cost, values) + OUT_OF_RANGE * greater(distance - AT_REST, 0.0)

    ranks = {k: rank(k) for k in allowed}
    best = functools.reduce(lesser, ranks.values(), math.inf)
    left = sim.value(is_on(m, unit, t))
    for k in b.ranges:
        in_use = sim.set(b.in_use[k, t], left * reaches(best, ranks[k]) if k in ranks else 0.0)
        sim.set(b.share[k, t], in_use * shares[k])
        left = left - in_use


def _trial(sim: Simulation, expression: Any, values: list[tuple[Any, Value]]) -> Value:
    if sim.encoding:
        return sim.encoding.trial(expression, values)
    return Point(ChainMap({id(var): value for var, value in values}, sim.known))(expression)
