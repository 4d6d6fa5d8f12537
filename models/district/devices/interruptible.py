"""The `[[interruptible]]` table."""

from typing import Annotated, Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.timed import NonNegative, PowerKw
from setpoint.formulations.blocks.encoders import set_state
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.fitness.arithmetic import Value, greater, reaches, total
from setpoint.formulations.walk import Point
from setpoint.models.district.base.device import Columns, NamedDevice
from setpoint.models.district.base.switching import add_daily_limit, add_states
from setpoint.models.district.simulation import SiteSimulation, has_come
from setpoint.models.district.site import ELECTRICITY, Site

WORDING = {
    "on": "The load is interrupted [0/1].",
    "start": "The load is switched off in this step [0/1].",
    "stop": "The load is switched back on in this step [0/1].",
    "switching": "An interruption begins and ends by switching [0/1].",
    "min_up": "An interruption lasts at least one step [0/1].",
    "min_down": "Interruptions are min_spacing_minutes apart, and let it recover [0/1].",
    "max_up": "No interruption lasts longer than max_minutes [0/1].",
}


class Interruptible(NamedDevice):
    """A load that is normally on, may be cut briefly, and then draws extra to recover (L3)."""

    key: ClassVar[str] = "interruptible"
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    setting: ClassVar[str | None] = "power_kw"

    power_kw: Annotated[PowerKw, NonNegative] = Field(description="Normal demand [kW].")
    max_interruptions: int = Field(1, ge=0, description="Most interruptions in each day.")
    max_minutes: float = Field(ge=0, description="Longest interruption [min].")
    min_spacing_minutes: float = Field(
        0, ge=0, description="Least time from the end of one interruption to the next [min]."
    )
    recovery_minutes: float = Field(0, ge=0, description="Length of the recovery [min].")
    surge: float = Field(0, ge=0, description="Extra demand during recovery [fraction].")
    interruption_cost: float = Field(0, ge=0, description="Cost of energy cut [currency/kWh].")

    def _recovery_steps(self, site: Site) -> int:
        return min(site.horizon.steps_for(self.recovery_minutes), len(site.steps))

    def build(self, b: Any, site: Site) -> None:
        steps, step_minutes = site.steps, site.horizon.step_minutes
        recovery = self._recovery_steps(site)
        b.normal_kw = site.series(self.power_kw, "Normal demand [kW].")
        b.surge = editable(self.surge, "Extra demand during recovery [fraction].")
        b.interruption_cost = editable(self.interruption_cost, "Cost of energy cut [currency/kWh].")
        b.power_kw = pyo.Var(
            steps, bounds=lambda b, t: (0, (1 + b.surge) * b.normal_kw[t]), doc="Demand [kW]."
        )

        cut = b.interruption = pyo.Block()
        add_states(
            cut,
            site,
            max_up_steps=int(self.max_minutes / step_minutes + 1e-9),
            min_down_steps=max(site.horizon.steps_for(self.min_spacing_minutes), recovery),
        )
        for name, doc in WORDING.items():
            cut.component(name).doc = doc
        doc = "There are no more than max_interruptions in a day [count]."
        add_daily_limit(cut, site, self.max_interruptions, doc)

        closing = list(steps)[len(steps) - recovery :]

        @b.Constraint(closing, doc="The load recovers before the horizon ends [0/1].")
        def recovers(b: Any, t: int) -> Any:
            return cut.on[t] <= 0

        @b.Constraint(steps, doc="Demand is nil while cut, and higher while recovering [kW].")
        def demand(b: Any, t: int) -> Any:
            recovering = sum(
                min(self.recovery_minutes / step_minutes - k, 1) * cut.stop[t - k]
                for k in range(min(recovery, t + 1))
            )
            return b.power_kw[t] == b.normal_kw[t] * (1 - cut.on[t] + b.surge * recovering)

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        if not self.interruption_cost:
            return {}
        return {
            "interruptions": hours * b.interruption_cost * b.normal_kw[t] * b.interruption.on[t]
        }

    def columns(self, b: Any) -> Columns:
        return {"power_kw": b.power_kw, "interrupted": b.interruption.on}

    def control(self, b: Any, sim: SiteSimulation) -> None:
        cut = b.interruption
        spells: list[list[Value]] = [[] for _ in sim.site.steps]
        closing = len(spells) - self._recovery_steps(sim.site)
        for first, last, begins, ends in self._interruptions(b, sim) if sim.encoding else []:
            happens = has_come(last, begins)
            for t in range(first, min(last + cut.max_up_steps, closing)):
                spells[t].append(happens * (has_come(t, begins) - has_come(t, ends)))
        for t, spell in enumerate(spells):
            set_state(cut, sim, t, total(*spell))
            sim.follow(b, t)

    def _interruptions(self, b: Any, sim: SiteSimulation) -> list[tuple[int, int, Value, Value]]:
        """Two set points each, for its start and its length (after eq. 1.1.10 and 1.1.11).

        One that comes too soon is put off, and dropped if that takes it out of its day.
        """
        assert sim.encoding is not None
        cut, found = b.interruption, []
        longest, spacing = pyo.value(cut.max_up_steps), pyo.value(cut.min_down_steps)
        free: Value = -1.0
        for day in sim.site.days if longest else []:
            count = int(min(cut.max_starts_per_day.value, (len(day) + spacing) // (1 + spacing)))
            for k in range(count):
                when, length = (
                    sim.encoding.gene(0, 1, start=_Known(cut, day, k, part)) for part in (0, 1)
                )
                begins = greater(day[0] - 0.999 + when * (len(day) - 0.002), free)
                ends = begins + length * (longest - 1e-6)
                free = greater(free, has_come(day[-1], begins) * (ends + spacing + 1e-6))
                found.append((day[0], day[-1], begins, ends))
        return found

    def read(self, b: Any, sim: SiteSimulation) -> None:
        for t in sim.site.steps:
            is_cut = 1 - reaches(sim.value(b.power_kw[t]), b.normal_kw[t].value / 2)
            set_state(b.interruption, sim, t, is_cut)


class _Known:
    """The start (`part` 0) or the length (1) of a day's k-th interruption, as a set point."""

    def __init__(self, cut: Any, day: list[int], k: int, part: int) -> None:
        self.cut, self.day, self.k, self.part = cut, day, k, part

    def __call__(self, point: Point) -> float:
        begun = [t for t in self.day if point(self.cut.start[t]) > 0.5]
        if self.k >= len(begun):
            return (1.0, 0.0)[self.part]
        begins = ends = begun[self.k]
        while ends in self.cut.on and point(self.cut.on[ends]) > 0.5:
            ends += 1
        if self.part:
            return (ends - begins) / pyo.value(self.cut.max_up_steps)
        return (begins - self.day[0] + 0.5) / len(self.day)
