"""Stepping a store or a switch: each turns a wish into values that keep its block's own rules.

Both go through the horizon once, in an encoding or in a simulation on numbers: ask for `limits` and
call `set` for step 0, then step 1, and so on.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from setpoint.formulations.blocks.storage import (
    can_be_below,
    capacity_of,
    is_charging,
    shortfall_values,
)
from setpoint.formulations.components import active_row
from setpoint.formulations.fitness.arithmetic import (
    Value,
    clip,
    either,
    greater,
    lesser,
    reaches,
    total,
)
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.simulation import Simulation

NOISE = 1e-9
"""A difference this small is rounding error, and decides nothing."""


class Store(ABC):
    """A level that becomes `kept * level + drift`, plus `gain` per kW in, less `loss` per kW out.

    Net power is positive when charging. The `reserve` is the least level, at the end of each step,
    from which every later step and the final level can still be met.
    """

    kept: float
    drift: float = 0.0
    gain: float
    loss: float
    steps: int
    reserve: Sequence[Value]

    @abstractmethod
    def before(self, t: int) -> Value:
        """The level at the start of a step."""

    @abstractmethod
    def band(self, t: int, resting: Value) -> tuple[Value, Value]:
        """The levels allowed at the end of a step, where doing nothing would leave `resting`."""

    @abstractmethod
    def lowest(self, t: int, most_kw: Value) -> Value:
        """The lowest level at the end of a step in which the net power is at most `most_kw`."""

    @abstractmethod
    def powers(self, t: int) -> tuple[float, float]:
        """The least and most net power, whatever the level."""

    def limits(self, t: int) -> tuple[Value, Value]:
        """The least and most net power in step `t`. The least is positive if it must charge."""
        resting = self.resting(t)
        bottom, top = self.band(t, resting)
        levels = clip(bottom, self.reserve[t], top), top
        low, high = self.powers(t)
        least, most = (-clip(self._outflow(resting - level), -high, -low) for level in levels)
        return least, most

    def resting(self, t: int) -> Value:
        """The level that doing nothing in a step would leave."""
        return total(self.kept * self.before(t), self.drift)

    def power_to_reach(self, t: int, level: Value) -> Value:
        """The net power that takes the store to `level` in step `t`."""
        return -self._outflow(self.resting(t) - level)

    def _outflow(self, fall: Value) -> Value:
        if self.gain == self.loss:
            return fall / self.loss
        return lesser(fall / self.loss, fall / self.gain)

    def reserve_for(self, spare_kw: Sequence[Value] | None) -> list[Value]:
        """The reserve, given the most that the rest of the system can spare in each step.

        That is negative where the store must help. Without it, the store may charge at its limit.
        """
        reserve: list[Value] = []
        needed: Value = -math.inf
        for t in reversed(range(self.steps)):
            power = self.powers(t)[1]
            power = power if spare_kw is None else lesser(power, spare_kw[t])
            reserve.append(greater(needed, self.lowest(t, power)))
            rise = total(lesser(power * self.gain, power * self.loss), self.drift)
            needed = (reserve[-1] - rise) / self.kept
        return reserve[::-1]


class StorageEncoder(Store):
    """Steps a storage block, whose level is its energy [kWh]."""

    def __init__(
        self, values: Encoding | Simulation, b: Any, spare_kw: Sequence[float] | None = None
    ) -> None:
        self._sim, self._b = _simulation(values), b
        hours, capacity = pyo.value(b.step_hours), capacity_of(b)
        self.kept = (1 - b.self_discharge_per_hour.value) ** hours
        self.gain = hours * b.charge_efficiency.value
        self.loss = hours / b.discharge_efficiency.value
        self._can_be_below = can_be_below(b)
        self._initial, self._bottom, self._top, self._final = (
            soc.value * capacity for soc in (b.soc_initial, b.soc_min, b.soc_max, b.soc_final)
        )
        if self._sim.encoding and hasattr(b, "shortfall"):
            self._final = 0.0  # genes may choose to pay instead; a rule does its best
        self.steps = len(b.stored)
        self.reserve = self.reserve_for(spare_kw)

    def before(self, t: int) -> Value:
        return self._sim.value(self._b.stored[t - 1]) if t else self._initial

    def _floor(self, t: int) -> float:
        return 0.0 if active_row(self._b, "floor", t) is None else self._bottom

    def band(self, t: int, resting: Value) -> tuple[Value, Value]:
        bottom, top = self._floor(t), self._sim.bounds(self._b.stored[t])[1]
        if self._can_be_below:
            bottom = lesser(bottom, resting)
        if active_row(self._b, "ceiling", t) is not None:
            starts_above = self._initial > self._top
            top = lesser(top, greater(self._top, resting) if starts_above else self._top)
        return bottom, top

    def lowest(self, t: int, most_kw: Value) -> Value:
        floor = self._floor(t)
        if self._can_be_below:  # it may stay below its band, but must be back to help
            floor = floor * (1 - reaches(most_kw, 0.0))
        final = 0.0 if active_row(self._b, "end_charge", t) is None else self._final
        return greater(floor, max(final, self._sim.bounds(self._b.stored[t])[0]))

    def powers(self, t: int) -> tuple[float, float]:
        charge, discharge = (self._sim.bounds(v[t]) for v in (self._b.charge, self._b.discharge))
        return charge[0] or -discharge[1], -discharge[0] or charge[1]

    def set(self, t: int, net_kw: Value, charging: Value = None) -> None:
        """Set the step's variables. A power beyond `limits` is kept, and counts as a violation."""
        charge, discharge = set_storage(self._b, self._sim, t, net_kw, charging)
        if id(self._b.stored[t]) not in self._sim.known:  # its balance was taken away
            level = self.resting(t) + self.gain * charge - self.loss * discharge
            self._sim.set(self._b.stored[t], level)


def set_storage(
    b: Any, sim: Simulation, t: int, net_kw: Value, charging: Value = None
) -> tuple[Value, Value]:
    """Set a storage block's variables from its net power. Returns its charge and discharge.

    Pass `charging` if the model ties that binary to switches of its own.
    """
    drawn = greater(-net_kw, 0.0)
    charge, discharge = sim.set(b.charge[t], drawn + net_kw), sim.set(b.discharge[t], drawn)
    sim.follow(b, t)
    stored = sim.known.get(id(b.stored[t]), 0.0)
    if charging is None:
        charging = is_charging(b, charge, discharge, stored)
    sim.set(b.charging[t], charging)
    if t == len(b.stored) - 1:
        for var, missing in shortfall_values(b, stored):
            sim.set(var, missing)
    return charge, discharge


class OnOffEncoder:
    """Follows the wished state of an on/off block as far as its times and its starts allow.

    `budgets` are further limits on its starts: some steps, and the most starts within them.
    """

    def __init__(
        self,
        values: Encoding | Simulation,
        b: Any,
        budgets: Sequence[tuple[Sequence[int], float]] = (),
    ) -> None:
        self._sim, self._b = _simulation(values), b
        if active_row(b, "start_limit") is not None:
            budgets = [(list(b.on), pyo.value(b.max_starts)), *budgets]
        self.budgets = [(set(steps), most) for steps, most in budgets if 2 * most <= len(steps)]
        """Those that can bind."""
        self._starts: list[Value] = [0.0] * len(self.budgets)

    def before(self, t: int) -> Value:
        """The state before a step."""
        return self._sim.value(self._b.on[t - 1] if t else self._b.initially_on)

    def can_start(self, t: int) -> Value:
        """1 if the budgets leave a start for step `t`."""
        left: Value = 1.0
        for (steps, most), starts in zip(self.budgets, self._starts, strict=True):
            if t in steps:
                left *= reaches(int(most) - 0.5, starts)
        return left

    def limits(self, t: int) -> tuple[Value, Value]:
        """The least and most state in step `t`: (1, 1) if held on, (0, 0) if held off."""
        b, before = self._b, self.before(t)
        forced, allowed = self._sim.bounds(b.on[t])
        if forced == allowed:
            return forced, allowed
        must = self._within(t, "min_up", b.start, b.initially_on)
        resting = self._within(t, "min_down", b.stop, 1 - b.initially_on)
        may = (1 - resting) * either(before, self.can_start(t))
        if active_row(b, "max_up", t) is not None:
            may *= either(1 - before, self._within(t, "max_up", b.start, b.initially_on))
        return must, may

    def _within(self, t: int, rule: str, event: Any, initially: Any) -> Value:
        """1 while a rule's time, begun by an event or before the horizon, is still running."""
        if active_row(self._b, rule, t) is None:
            return 0.0
        length = pyo.value(self._b.component(f"{rule}_steps"))
        first = pyo.value(initially) * (t < length - pyo.value(self._b.steps_in_state))
        recent = (self._sim.value(event[s]) for s in range(max(t - length + 1, 0), t))
        # The sum is already 0 or 1. The comparison stops a sigmoid's slope compounding over steps.
        return reaches(total(first, *recent), 0.5)

    def set(self, t: int, wanted: Value, limits: tuple[Value, Value] | None = None) -> Value:
        """Set the step's variables from a wish, 0 or 1, and return the state."""
        must, may = limits or self.limits(t)
        on = set_state(self._b, self._sim, t, either(must, may * wanted))
        for k, (steps, _) in enumerate(self.budgets):
            if t in steps:
                self._starts[k] += self._sim.value(self._b.start[t])
        return on


def set_state(b: Any, sim: Simulation, t: int, on: Value) -> Value:
    """Set `on`, `start` and `stop` of an on/off block. Returns the state that stands."""
    before = sim.value(b.on[t - 1] if t else b.initially_on)
    on = sim.set(b.on[t], on)
    sim.set(b.start[t], on * (1 - before))
    sim.set(b.stop[t], before * (1 - on))
    if sim.encoding and not (b.on[t].fixed or b.start[t].fixed or b.stop[t].fixed):
        sim.encoding.satisfies(active_row(b, "switching", t))
    return on


def _simulation(values: Encoding | Simulation) -> Simulation:
    return Simulation(values) if isinstance(values, Encoding) else values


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
