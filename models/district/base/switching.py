"""On/off devices: a daily limit on starts, and set points turned into allowed states."""

from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.on_off import add_on_off
from setpoint.formulations.blocks.parameters import editable
from setpoint.models.district.base.device import Control
from setpoint.models.district.simulation import (
    TINY,
    Simulation,
    Value,
    clip,
    either,
    greater,
    lesser,
    reaches,
    total,
)
from setpoint.models.district.site import ELECTRICITY, Site

LOWEST_ON = 0.02
"""A set point below this means off even without a technical minimum, so a search can find it."""


def add_states(b: Any, site: Site, **rules: Any) -> None:
    """An on/off block with `on` as its only binary: that makes starts and stops whole too."""
    add_on_off(b, site.steps, **rules)
    b.start.domain = b.stop.domain = pyo.UnitInterval
    if rules.get("max_starts") is None:
        b.del_component("start_limit")
        b.del_component("max_starts")


def add_daily_limit(b: Any, site: Site, most: int, doc: str) -> None:
    """Limit the starts of an on/off block in each day. A day's row is named by its last step."""
    days = {day[-1]: day for day in site.days}
    b.max_starts_per_day = editable(most, "Most starts in a day [count].")

    @b.Constraint(list(days), doc=doc)
    def daily_limit(b: Any, last: int) -> Any:
        return sum(b.start[t] for t in days[last]) <= b.max_starts_per_day


def set_state(b: Any, sim: Simulation, t: int, on: Value) -> Value:
    """Set `on`, `start` and `stop` of an on/off block. Returns the state that stands."""
    before = sim.value(b.on[t - 1] if t else b.initially_on)
    on = sim.set(b.on[t], on)
    sim.set(b.start[t], on * (1 - before))
    sim.set(b.stop[t], before * (1 - on))
    return on


class Switched(Control):
    """A machine that is on when its set point reaches its technical minimum (eq. 1.2.4).

    Minimum times and start limits overrule the set point, and so does a network that needs the
    machine or has no room for it. After its last allowed start it idles through low set points
    for as long as it will be wanted again.
    """

    has_gap = True

    def __init__(self, device: Any, b: Any, sim: Simulation) -> None:
        super().__init__(device, b, sim)
        steps = list(sim.site.steps)
        self.minimum = pyo.value(b.min_kw)
        budgets = []
        if b.component("start_limit") is not None:
            budgets += [(steps, pyo.value(b.max_starts))]
        if b.component("daily_limit") is not None:
            budgets += [(day, pyo.value(b.max_starts_per_day)) for day in sim.site.days]
        self.budgets = [(set(span), most) for span, most in budgets if 2 * most <= len(span)]
        self.used: list[Value] = [0.0] * len(self.budgets)

    def supply(self, output: Value) -> Value:
        """The power on its network that goes with an output."""
        return output

    def span(self, t: int) -> tuple[Value, Value]:
        b, sim = self.b, self.sim
        before = sim.value(b.on[t - 1] if t else b.initially_on)
        self.can_start = 1.0
        for (span, most), used in zip(self.budgets, self.used, strict=True):
            if t in span:
                self.can_start *= reaches(int(most) - 0.5, used)
        self.last_run = before * (1 - self.can_start)

        forced, allowed = sim.limits(b.on[t])
        self.must = either(forced, self._held(t, b.start, b.min_up_steps, b.initially_on))
        resting = self._held(t, b.stop, b.min_down_steps, 1 - b.initially_on)
        self.may = allowed * (1 - resting) * either(before, self.can_start)
        low, high = sim.window(self.var[t])
        self.low = self.supply(greater(low, self.minimum))
        self.high = lesser(self.supply(high), self.most[t])
        return self.must * self.low, self.may * self.high

    def _held(self, t: int, event: Any, steps: Any, initially: Any) -> Value:
        """1 while a minimum time, begun by an event or before the horizon, is still running."""
        length = pyo.value(steps)
        first = pyo.value(initially) * (t < length - pyo.value(self.b.steps_in_state))
        recent = (self.sim.value(event[s]) for s in range(max(t - length + 1, 0), t))
        # The sum is already 0 or 1. The comparison stops a sigmoid's slope compounding over steps.
        return reaches(total(first, *recent), 0.5)

    def asked(self, t: int) -> Value:
        return self.supply(super().asked(t))

    @cached_property
    def _wanted(self) -> list[Value]:
        threshold = max(self.minimum / self.rated - 1e-6, LOWEST_ON)
        return [reaches(setpoint, threshold) for setpoint in self.setpoints]

    @cached_property
    def _wanted_later(self) -> list[Value]:
        """For each step, whether a later set point asks for it or the network may depend on it."""
        site, network = self.sim.site, self.device.network
        refills = network != ELECTRICITY and any(
            getattr(device, "final_c", None) is not None for device in site.devices
        )
        vital = [refills or spare < 0 for spare in site.spare(network, without=self.device)]
        later: list[Value] = [0.0] * len(vital)
        for t in reversed(range(len(vital) - 1)):
            if vital[t + 1]:
                later[t] = 1.0
            elif any(t in span and t + 1 in span for span, _ in self.budgets):
                later[t] = greater(later[t + 1], self._wanted[t + 1])
        return later

    def choose(self, t: int, wish: Value, need: Value, room: Value, span: tuple) -> Value:
        wanted = self._wanted[t] if self.sim.encoding else reaches(wish, max(self.low, TINY))
        if self.budgets:
            wanted = either(wanted, self.last_run * self._wanted_later[t])
        fits = reaches(lesser(room, self.high), self.low - TINY)
        on = either(self.must, self.may * either(reaches(need, TINY), wanted * fits))
        self.on = set_state(self.b, self.sim, t, on)
        for k, (steps, _) in enumerate(self.budgets):
            if t in steps:
                self.used[k] = self.used[k] + self.sim.value(self.b.start[t])
        return self.on * clip(clip(wish, need, room), self.low, self.high)

    def least(self, t: int, span: tuple) -> Value:
        return self.on * self.low
