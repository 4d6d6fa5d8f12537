"""One gene per output: kept out of zones, clipped to its ramp window, shifted into balance."""

from typing import Any

import casadi as ca

from setpoint.formulations.components import active_row, limits
from setpoint.formulations.fitness import clip
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.translate import column


def encode(m: Any, encoding: Encoding) -> None:
    for t in m.steps:
        outputs = [m.power[unit, t] for unit in m.units]
        wanted = [encoding.gene(*encoding.range(p), start=p) for p in outputs]
        for unit, k in m.component("zones") or []:
            _choose_side(m, encoding, unit, k, t, wanted[m.units.ord(unit) - 1])

        lows, highs = zip(*map(encoding.window, outputs), strict=True)
        values = list(map(clip, wanted, lows, highs))  # eq. 3.6 and 3.7
        if encoding.repair and (balance := active_row(m, "balance", t)) is not None:
            values = _repair(encoding, balance, outputs, *map(column, (values, lows, highs)))
        for output, value in zip(outputs, values, strict=True):
            encoding.set(output, value)

        if m.component("spinning") is not None:
            for held in m.spinning[:, t]:
                encoding.set(held, encoding.window(held)[1])


def _choose_side(m: Any, encoding: Encoding, unit: str, k: int, t: int, wanted: ca.SX) -> None:
    """Take the nearer side of a zone, unless the window reaches only the other."""
    low, high = encoding.window(m.power[unit, t], keep=False)
    bottom, top = m.zone_low[unit, k].value, m.zone_high[unit, k].value
    prefers_above = ca.logic_and(wanted > (bottom + top) / 2, ca.ge(high, top))
    encoding.set(m.above[unit, k, t], ca.logic_or(prefers_above, ca.gt(low, bottom)))


def _repair(
    encoding: Encoding, balance: Any, outputs: list[Any], power: ca.SX, low: ca.SX, high: ca.SX
) -> list[ca.SX]:
    """Move all units by the same share of their room, so that the model's own balance holds.

    Along that line the balance is a parabola, or a straight line without losses, so three of its
    values give the share exactly.
    """

    def supply(values: ca.SX) -> Any:
        return encoding.trial(balance.body, zip(outputs, values.nonzeros(), strict=True))

    now = supply(power)
    lack = clip(now, *limits(balance.lb, balance.ub)) - now
    least, most = map(column, zip(*map(encoding.range, outputs), strict=True))
    short = lack * ca.sign(supply(most) - supply(least)) > 0
    room = ca.if_else(short, high, low) - power
    gain = supply(power + room) - now
    if encoding.is_linear(balance):
        share = lack / gain
    else:
        slope = 4 * (supply(power + room / 2) - now) - gain
        root = ca.sqrt(ca.fmax(slope**2 + 4 * (gain - slope) * lack, 0))
        share = 2 * lack / (slope + ca.copysign(root, slope))
    return (power + clip(share, 0.0, 1.0) * room).nonzeros()  # 0 / 0 is clipped to 0
