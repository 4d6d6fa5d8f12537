"""Meeting a balance in an encoding, by moving the variables that supply it."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from setpoint.formulations.components import limits
from setpoint.formulations.fitness.arithmetic import Value, clip
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.translate import column


def balanced(
    encoding: Encoding,
    balance: Any,
    outputs: Sequence[Any],
    wanted: Sequence[Value],
    windows: Sequence[tuple[Value, Value]],
    held: Sequence[tuple[Any, Value]] = (),
) -> list[Value]:
    """Values for `outputs` within their `windows` that meet the row `balance`, if there is one.

    All move from what is `wanted` by the same share of their room. Along that line the balance is
    a parabola, or a straight line without losses, so three of its values give the share exactly.
    `held` gives values to other variables of the row that are not set yet.
    """
    lows, highs = zip(*windows, strict=True)
    values = list(map(clip, wanted, lows, highs))
    if balance is None or not encoding.repair:
        return values

    def supply(values: ca.SX) -> Any:
        return encoding.trial(balance.body, [*zip(outputs, values.nonzeros(), strict=True), *held])

    power, low, high = map(column, (values, lows, highs))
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


def set_balanced(
    encoding: Encoding,
    balance: Any,
    outputs: Sequence[Any],
    windows: Sequence[tuple[Value, Value]] | None = None,
) -> None:
    """Give each of `outputs` a gene, and set them to their `balanced` values."""
    wanted = [encoding.gene(*encoding.range(var), start=var) for var in outputs]
    windows = windows or [encoding.window(var) for var in outputs]
    values = balanced(encoding, balance, outputs, wanted, windows)
    for var, value in zip(outputs, values, strict=True):
        encoding.set(var, value)
