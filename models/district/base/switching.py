"""On/off devices: a daily limit on starts, and set points turned into allowed states."""

from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.encoders import NOISE, OnOffEncoder
from setpoint.formulations.blocks.on_off import add_on_off
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.components import active_row
from setpoint.formulations.fitness.arithmetic import (
    Value,
    clip,
    either,
    greater,
    lesser,
    reaches,
)
from setpoint.models.district.base.sharing import Recorded
from setpoint.models.district.simulation import SiteSimulation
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


class OnOffControl(Recorded):
    """A machine that is on when its set point reaches its technical minimum (eq. 1.2.4).

    Minimum times and start limits overrule the set point, and so does a network that needs the
    machine or has no room for it. After its last allowed start it idles through low set points
    for as long as it will be wanted again.
    """

    has_gap = True

    def __init__(self, device: Any, b: Any, sim: SiteSimulation) -> None:
        super().__init__(device, b, sim)
        self.minimum = pyo.value(b.min_kw)
        days = [day for day in sim.site.days if active_row(b, "daily_limit", day[-1]) is not None]
        self.state = OnOffEncoder(sim, b, [(day, b.max_starts_per_day.value) for day in days])

    def supply(self, output: Value) -> Value:
        """The power on its network that goes with an output."""
        return output

    def span(self, t: int) -> tuple[Value, Value]:
        self.must, self.may = self.state.limits(t)
        low, high = self.sim.window(self.var[t])
        self.low = self.supply(greater(low, self.minimum))
        self.high = lesser(self.supply(high), self.most[t])
        return self.must * self.low, self.may * self.high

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
            elif any(t in span and t + 1 in span for span, _ in self.state.budgets):
                later[t] = greater(later[t + 1], self._wanted[t + 1])
        return later

    def choose(self, t: int, wish: Value, need: Value, room: Value, span: tuple) -> Value:
        wanted = self._wanted[t] if self.sim.encoding else reaches(wish, max(self.low, NOISE))
        if self.state.budgets:
            # If it is already off, `may` keeps it so. Multiplying by the state before as well would
            # square that state in each step, and so double its slope.
            last_run = 1 - self.state.can_start(t)
            wanted = either(wanted, last_run * self._wanted_later[t])
        fits = reaches(lesser(room, self.high), self.low - NOISE)
        wanted = either(reaches(need, NOISE), wanted * fits)
        self.on = self.state.set(t, wanted, (self.must, self.may))
        self.chosen = self.on * clip(clip(wish, need, room), self.low, self.high)
        return self.chosen

    def least(self, t: int, span: tuple) -> Value:
        return self.on * self.low
