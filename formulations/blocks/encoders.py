"""The blocks' part in an encoding: each turns a wish into values that keep the block's own rules.

The two classes go through the horizon once: call `set` for step 0, then step 1, and so on.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from setpoint.formulations.components import active_row
from setpoint.formulations.encoding import Encoding
from setpoint.formulations.fitness import clip

NOISE = 1e-9
"""A power or energy this small is rounding error."""


class StorageEncoder:
    """Simulates a storage block. Net power is positive when charging.

    `spare_kw` is the most that the rest of the system can spare in each step, negative where the
    store must help. From it follows the reserve: the least energy from which every later step
    and the end charge can still be met. Without it, the store may charge at its limit.
    """

    def __init__(
        self, encoding: Encoding, b: pyo.Block, spare_kw: Sequence[float] | None = None
    ) -> None:
        self._encoding, self._b = encoding, b
        value = pyo.value
        hours, capacity = value(b.step_hours), value(b.capacity_kwh)
        self._kept = (1 - value(b.self_discharge_per_hour)) ** hours
        self._gain = hours * value(b.charge_efficiency)
        self._drain = hours / value(b.discharge_efficiency)
        self._bottom, self._top = value(b.soc_min) * capacity, value(b.soc_max) * capacity
        self.level: Any = value(b.soc_initial) * capacity
        """The energy stored before the next step [kWh]."""
        self._starts_below, self._starts_above = self.level < self._bottom, self.level > self._top
        self.reserve = self.reserve_for(spare_kw)
        """The least energy to hold at the end of each step [kWh]."""

    def limits(self, t: int) -> tuple[Any, Any]:
        """The least and most net power in step `t`. The least is positive if it must charge."""
        b, bounds = self._b, self._encoding.bounds
        idle = self._kept * self.level
        least, most = self.reserve[t], bounds(b.stored[t])[1]
        if self._starts_below and active_row(b, "floor", t) is not None:
            least = ca.fmax(least, ca.fmin(idle, self._bottom))
        if active_row(b, "ceiling", t) is not None:
            most = min(most, self._top)
        high = ca.fmax(most - idle, 0) / self._gain
        low = self.power_to_reach(least)

        charge, discharge = bounds(b.charge[t]), bounds(b.discharge[t])
        lowest, highest = charge[0] or -discharge[1], -discharge[0] or charge[1]
        high = clip(high, lowest, highest)
        return ca.fmin(ca.fmax(low, lowest), high), high

    def set(self, t: int, net_kw: Any, charging: Any = None) -> None:
        """Set the step's variables. A power beyond `limits` is kept, and counts as a violation.

        Pass `charging` if the model ties that binary to switches of its own.
        """
        b, encoding = self._b, self._encoding
        encoding.set(b.charge[t], ca.fmax(net_kw, 0))
        encoding.set(b.discharge[t], ca.fmax(-net_kw, 0))
        charge, discharge = encoding.value(b.charge[t]), encoding.value(b.discharge[t])
        level = self._kept * self.level + self._gain * charge - self._drain * discharge
        if charging is None:
            charging = ca.gt(charge, NOISE)
            if self._starts_below:
                charging = ca.le(discharge, NOISE)
        encoding.set(b.charging[t], charging)
        encoding.set(b.stored[t], level)
        self.level = encoding.value(b.stored[t])
        if not b.stored[t].fixed:
            encoding.satisfies(active_row(b, "balance", t))

    def power_to_reach(self, level: Any) -> Any:
        """The net power that takes the store to `level` in the next step."""
        rise = level - self._kept * self.level
        return ca.fmax(rise / self._gain, rise / self._drain)

    def reserve_for(self, spare_kw: Sequence[Any] | None) -> list[Any]:
        """The reserve that goes with other spare powers, which may depend on genes."""
        b, bounds = self._b, self._encoding.bounds
        reserve: list[Any] = []
        needed: Any = 0.0
        for t in reversed(range(len(b.stored))):
            floor = 0.0 if active_row(b, "floor", t) is None else self._bottom
            least = max(bounds(b.stored[t])[0], 0.0 if self._starts_below else floor)
            if active_row(b, "end_charge", t) is not None:
                least = max(least, pyo.value(b.soc_final * b.capacity_kwh))
            needed = ca.fmax(needed, least)
            reserve.append(needed)
            power = bounds(b.charge[t])[1]
            power = power if spare_kw is None else ca.fmin(power, spare_kw[t])
            if self._starts_below:  # it must be back in its band before it can help
                needed = ca.fmax(needed, floor * ca.lt(power, 0))
            needed = (needed - ca.fmin(power * self._gain, power * self._drain)) / self._kept
        return reserve[::-1]


class OnOffEncoder:
    """Follows the wished state of an on/off block as far as its times and its starts allow."""

    def __init__(self, encoding: Encoding, b: pyo.Block) -> None:
        self._encoding, self._b = encoding, b
        self._before: Any = float(pyo.value(b.initially_on))
        self._age: Any = float(pyo.value(b.steps_in_state))
        self._starts: Any = 0.0

    def limits(self, t: int) -> tuple[Any, Any]:
        """The least and most state in step `t`: (1, 1) if held on, (0, 0) if held off."""
        b, before, age = self._b, self._before, self._age
        low: Any = 0.0
        high: Any = 1.0
        if b.min_up_steps.value > 1 and active_row(b, "min_up", t) is not None:
            low = before * ca.lt(age, b.min_up_steps.value)
        if b.min_down_steps.value > 1 and active_row(b, "min_down", t) is not None:
            high = ca.logic_or(before, ca.ge(age, b.min_down_steps.value))
        if active_row(b, "max_up", t) is not None:
            high = high * (1 - before * ca.ge(age, b.max_up_steps.value))
        if b.max_starts.value < len(b.on) and active_row(b, "start_limit") is not None:
            high = high * ca.logic_or(before, ca.le(self._starts + 1, b.max_starts.value))
        least, most = self._encoding.bounds(b.on[t])
        return (least, most) if least == most else (low, high)

    def set(self, t: int, wanted: Any) -> Any:
        """Set the step's variables from a wish, 0 or 1, and return the state."""
        b, encoding = self._b, self._encoding
        low, high = self.limits(t)
        encoding.set(b.on[t], ca.fmin(ca.fmax(wanted, low), high))
        on = encoding.value(b.on[t])
        start, stop = ca.gt(on, self._before), ca.lt(on, self._before)
        encoding.set(b.start[t], start)
        encoding.set(b.stop[t], stop)
        self._age = self._age * ca.eq(on, self._before) + 1
        self._before, self._starts = on, self._starts + start
        if not (b.on[t].fixed or b.start[t].fixed or b.stop[t].fixed):
            encoding.satisfies(active_row(b, "switching", t))
        return on


def encode_task(
    encoding: Encoding,
    b: pyo.Block,
    *,
    not_before: Any = None,
    not_after: int | None = None,
    group: str = "",
) -> Any:
    """Give a task block one integer gene, its place among the allowed starts; return the step.

    `not_before` may depend on other genes, such as the end of the task before; an earlier start is
    moved up to it. `not_after` leaves room for the tasks that follow.
    """
    starts = [s for s in b.starts if encoding.bounds(b.start[s])[0] > 0]
    starts = starts or [s for s in b.starts if encoding.bounds(b.start[s])[1] > 0] or list(b.starts)
    starts = [s for s in starts if not_after is None or s <= not_after] or starts[:1]
    place = encoding.gene(
        0,
        len(starts) - 1,
        kind="integer",
        start=sum(k * b.start[s] for k, s in enumerate(starts)),
        group=group,
    )
    if not_before is not None:
        place = ca.fmax(place, sum(ca.lt(s, not_before) for s in starts[:-1]))
    chosen = {s: ca.eq(place, k) for k, s in enumerate(starts)}
    for s in b.starts:
        encoding.set(b.start[s], chosen.get(s, 0.0))
    encoding.satisfies(b.component("once"), b.start)
    if starts[-1] - starts[0] == len(starts) - 1:
        return starts[0] + place
    return sum(s * is_chosen for s, is_chosen in chosen.items())
