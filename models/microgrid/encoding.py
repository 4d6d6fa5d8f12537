"""One gene per step, the generator's setting. The battery takes up the difference to the load.

A setting is raised where the battery could not cover the rest, now or later, and lowered where it
could not take the surplus. So nearly all genes give a feasible schedule (the paper's step C).
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import casadi as ca

from setpoint.formulations.blocks.encoders import NOISE, OnOffEncoder, StorageEncoder
from setpoint.formulations.fitness.arithmetic import clip, greater, lesser
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.simulation import Simulation
from setpoint.formulations.walk import Point


def encode(m: Any, encoding: Encoding) -> None:
    """A gene below 0 is off. From 0 to 1 it spans the outputs, mostly the high, efficient ones."""
    least, rated = m.p_min[m.pieces.first()].value, m.p_max[m.pieces.last()].value

    def gene_at(t: int, point: Point) -> float:
        below_rated = (rated - point(m.power[t])) / (rated - least or 1)
        return max(1 - math.cbrt(below_rated), NOISE) if point(m.generator.on[t]) > 0.5 else -0.5

    genes = [
        -1.0 if m.power[t].fixed else encoding.gene(-1.0, 1.0, start=functools.partial(gene_at, t))
        for t in m.steps
    ]
    wishes = [(gene > 0, rated - (rated - least) * (1 - gene) ** 3) for gene in genes]
    operate(m, Simulation(encoding), wishes, plan=True)
    battery = m.battery
    encoding.satisfies(
        *(encoding.edits.balance("balance", t) for t in m.steps),
        *map(m.component, ("one_piece", "output", "least_output", "most_output")),
        *map(battery.component, ("charge_only", "discharge_only", "ceiling")),
        *map(m.generator.component, ("on", "start", "stop", "min_up", "min_down")),
        *(
            m.on_piece,
            m.piece_power,
            m.power,
            battery.charge,
            battery.charging,
            m.component("inverter_only"),
        ),
    )


def operate(m: Any, sim: Simulation, wishes: Sequence[tuple[Any, Any]], *, plan: bool) -> None:
    """Set every variable from a wish per step: whether the generator runs, and at what output.

    With `plan`, a running generator also charges enough for the rests that are wished after it.
    """
    value = sim.value
    pieces = [(value(m.p_min[k]), value(m.p_max[k])) for k in m.pieces]
    ranges = [sim.window(m.power[t]) for t in m.steps]
    rated = [min(pieces[-1][1], ranges[t][1]) * sim.bounds(m.generator.on[t])[1] for t in m.steps]
    demands = [value(m.load_kw[t]) - sim.added_supply("balance", t) for t in m.steps]
    net_load = [demands[t] - sim.bounds(m.pv[t])[1] for t in m.steps]
    battery = StorageEncoder(sim, m.battery, [rated[t] - net_load[t] for t in m.steps])
    generator = OnOffEncoder(sim, m.generator)
    planned = battery.reserve_for([wishes[t][0] * rated[t] - net_load[t] for t in m.steps])

    for t, (wish_on, wish_kw) in enumerate(wishes):
        if plan:
            wish_kw = greater(wish_kw, net_load[t] + battery.power_to_reach(t, planned[t]))
        least_charge, most_charge = battery.limits(t)
        demand = demands[t]
        least = greater(net_load[t] + least_charge, ranges[t][0])
        most = lesser(demand - sim.bounds(m.pv[t])[0] + most_charge, ranges[t][1])
        fits = ca.ge(most, pieces[0][0] - NOISE)
        on = generator.set(t, ca.logic_or(ca.gt(least, NOISE), ca.logic_and(wish_on, fits)))
        power = _set_output(m, sim, t, on, clip(wish_kw, least, most), most)
        charge = lesser(power - net_load[t], most_charge)
        battery.set(t, charge)
        sim.set(m.pv[t], demand + charge - power)


def _set_output(m: Any, sim: Simulation, t: int, on: Any, wanted: Any, most: Any) -> Any:
    """Choose the piece of the fuel curve. An output in a gap moves up, unless there is no room."""
    value = sim.value
    entered = [on]
    for below, k in itertools.pairwise(m.pieces):
        beyond = ca.logic_and(ca.gt(wanted, value(m.p_max[below])), ca.ge(most, value(m.p_min[k])))
        entered.append(on * beyond)
    for k, (this, following) in zip(m.pieces, itertools.pairwise([*entered, 0.0]), strict=True):
        sim.set(m.on_piece[k, t], this - following)
        output = clip(wanted, value(m.p_min[k]), value(m.p_max[k]))
        sim.set(m.piece_power[k, t], output * value(m.on_piece[k, t]))
    sim.set(m.power[t], sum(value(m.piece_power[k, t]) for k in m.pieces))
    return value(m.power[t])
