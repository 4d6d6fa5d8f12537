"""One gene per output: kept out of zones, clipped to its ramp window, shifted into balance."""

import math
from typing import Any

import casadi as ca

from setpoint.formulations.blocks.balance import balanced
from setpoint.formulations.blocks.encoders import NOISE, StorageEncoder
from setpoint.formulations.components import active_row, limits
from setpoint.formulations.fitness.arithmetic import Value, clip, greater, lesser, reaches
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.simulation import Simulation
from setpoint.models.dispatch.commitment import is_on, may_stop
from setpoint.models.dispatch.consequences import set_consequences
from setpoint.models.dispatch.options import blocks, uses
from setpoint.models.dispatch.switching import set_states

OFF_RANGE = 0.5
"""A gene below 0 asks for a stop. Genes reach this share of a step's ramp, or of p_max, below."""


def encode(m: Any, encoding: Encoding) -> None:
    sim = Simulation(encoding)
    genes = {(unit, t): _output_gene(m, encoding, unit, t) for t in m.steps for unit in m.units}
    if uses(m, "commitment"):
        _commit(m, sim, encoding, genes)
    ceilings = _ceilings(m, encoding) if may_stop(m) else {}
    stores = [(b, _store(m, encoding, b)) for b in blocks(m, "storage").values()]

    def window(unit: str, t: int, keep: bool = True) -> tuple[Value, Value]:
        low, high = encoding.window(m.power[unit, t], keep=keep)
        if (unit, t) in ceilings:
            high = lesser(high, greater(low, ceilings[unit, t]))
        return low, high

    for t in m.steps:
        for unit, k in m.component("zones") or []:
            _choose_side(m, encoding, (unit, k, t), genes[unit, t], *window(unit, t, keep=False))

        plan = [(m.power[unit, t], genes[unit, t], window(unit, t)) for unit in m.units]
        for b in blocks(m, "renewable").values():
            low, high = encoding.range(b.used[t])  # half of the genes curtail nothing
            gene = encoding.gene(low, 2 * high - low, start=b.used[t])
            plan.append((b.used[t], gene, encoding.window(b.used[t])))
        _set_powers(encoding, encoding.edits.balance("balance", t), plan, stores, t)

        set_consequences(m, sim, t)
        if m.component("spinning") is not None:
            for held in m.spinning[:, t]:
                encoding.set(held, encoding.window(held)[1])


def _set_powers(
    encoding: Encoding,
    balance: Any,
    plan: list[tuple[Any, Value, tuple[Value, Value]]],
    stores: list[tuple[Any, StorageEncoder]],
    t: int,
) -> None:
    """Balance the variables of a `plan`, each with its gene and window, and the stores."""
    helpers, idle = [], []
    for b, store in stores:
        gene = encoding.gene(*store.powers(t), start=b.charge[t] - b.discharge[t])
        least, most = store.limits(t)
        if b.charge[t].fixed or b.discharge[t].fixed:
            store.set(t, clip(gene, least, most))
        else:  # in the balance, its discharge alone stands for its net power
            helpers.append(store)
            idle.append((b.charge[t], 0.0))
            plan = [*plan, (b.discharge[t], -gene, (-most, -least))]
    outputs, wanted, windows = zip(*plan, strict=True)
    values = balanced(encoding, balance, outputs, wanted, windows, idle)  # eq. 3.6 and 3.7
    for store in reversed(helpers):
        store.set(t, -values.pop())
    for output, value in zip(outputs, values, strict=False):
        encoding.set(output, value)


def _output_gene(m: Any, encoding: Encoding, unit: str, t: int) -> ca.SX:
    power = m.power[unit, t]
    low, high = encoding.range(power)
    if uses(m, "commitment") and low == 0:
        low = -OFF_RANGE * min(high, m.ramp_up[unit].value * m.step_hours.value or high)
        return encoding.gene(low, high, start=power + low / 2 * (1 - is_on(m, unit, t)))
    return encoding.gene(low, high, start=power)


def _choose_side(
    m: Any, encoding: Encoding, index: tuple[str, int, int], wanted: ca.SX, low: Value, high: Value
) -> None:
    """Take the nearer side of a zone, unless the window reaches only the other."""
    bottom, top = m.zone_low[index[:2]].value, m.zone_high[index[:2]].value
    prefers_above = ca.logic_and(wanted > (bottom + top) / 2, ca.ge(high, top))
    encoding.set(m.above[index], ca.logic_or(prefers_above, ca.gt(low, bottom)))


def _commit(m: Any, sim: Simulation, encoding: Encoding, genes: dict[Any, ca.SX]) -> None:
    wishes = {
        index: reaches(gene, -NOISE) if encoding.range(m.power[index])[1] else 0.0
        for index, gene in genes.items()
    }
    rows = (active_row(m, "reserve", t) for t in m.steps)
    reserves = [0.0 if row is None else row.lb or 0.0 for row in rows]
    set_states(m, sim, wishes, [_output_needed(m, encoding, t) for t in m.steps], reserves)
    for b in m.commitment.values():
        encoding.satisfies(*map(b.component, ("start", "stop", "cold")))
        encoding.satisfies(*map(b.component, ("cold_start", "cold_is_start")))


def _output_needed(m: Any, encoding: Encoding, t: int) -> tuple[float, float]:
    """About the least and most total output of the units that can meet a step's balance.

    The model's own row is followed along a line through no output and a low one. That leaves out
    most losses, so it rules out no commitment that has a schedule.
    """
    if (balance := encoding.edits.balance("balance", t)) is None:
        return -math.inf, math.inf
    powers = [m.power[unit, t] for unit in m.units]
    givers = [b.used[t] for b in blocks(m, "renewable").values()]
    givers += [b.discharge[t] for b in blocks(m, "storage").values()]
    takers = [b.charge[t] for b in blocks(m, "storage").values()]

    def outputs_at_limits(side: int, probe: list[float]) -> list[float]:
        others = [(var, encoding.bounds(var)[side]) for var in givers]
        others += [(var, encoding.bounds(var)[1 - side]) for var in takers]
        none, some = (
            encoding.trial(balance.body, [*zip(powers, outputs, strict=True), *others])
            for outputs in ([0.0] * len(probe), probe)
        )
        if not isinstance(some - none, float) or some == none:  # an edit made it another matter
            return [-math.inf, math.inf]
        ends = limits(balance.lb, balance.ub)
        return sorted(sum(probe) * (end - none) / (some - none) for end in ends)

    least = outputs_at_limits(1, [1.0] * len(m.units))[0]
    return least, outputs_at_limits(0, [p.value or 1.0 for p in m.p_min.values()])[1]


def _ceilings(m: Any, encoding: Encoding) -> dict[tuple[str, int], Value]:
    """The most output from which a unit can still ramp down to its next stop."""
    ceilings = {}
    for unit in m.units:
        ceiling: Value = math.inf
        for t in reversed(m.later_steps):
            ramp, power = active_row(m, "ramp", (unit, t)), m.power[unit, t]
            if ramp is None or ramp.lb is None:
                ceiling = math.inf
                continue
            most = lesser(ceiling, encoding.range(power)[1] * encoding.value(is_on(m, unit, t)))
            change = encoding.trial(ramp.body, [(power, most), (m.power[unit, t - 1], 0.0)])
            ceiling = ceilings[unit, t - 1] = change - ramp.lb
    return ceilings


def _store(m: Any, encoding: Encoding, b: Any) -> StorageEncoder:
    """A store that keeps the charge for the steps in which nothing else could meet demand."""
    spare = [
        sum(encoding.range(m.power[unit, t])[1] for unit in m.units)
        - _output_needed(m, encoding, t)[0]
        - encoding.bounds(b.discharge[t])[1]
        for t in m.steps
    ]
    return StorageEncoder(encoding, b, spare)
