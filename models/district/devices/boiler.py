"""The `[[boiler]]` table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from setpoint.formulations.fitness.arithmetic import Value, greater, total
from setpoint.models.district.base.device import Control
from setpoint.models.district.base.machine import Burner
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import HEAT, Flow, Site


class Boiler(Burner):
    """A fuel-burning boiler, in parallel with the hot tank or in series after it."""

    key: ClassVar[str] = "boiler"
    supplies: ClassVar[dict[str, str]] = {HEAT: "heat_kw"}
    setting: ClassVar[str | None] = "heat_kw"
    network: ClassVar[str] = HEAT
    is_backup: ClassVar[bool] = True
    best: ClassVar[float] = 1.11  # condensing, on the lower heating value of natural gas

    after_tank: bool = Field(
        False, description="Whether it sits after the tank, and so serves only loads and buildings."
    )

    def build(self, b: Any, site: Site) -> None:
        self.add_output(b, site, "Heat delivered [kW].")
        self.add_fuel(b, site)

    def connect(self, b: Any, site: Site) -> None:
        if not self.after_tank:
            return
        in_series = [b, *(site.block(other) for other in site.earlier(self) if other.after_tank)]
        loads = [flow.power for flow in _served(site)]

        @b.Constraint(site.steps, doc="Boilers after the tank give no more than the load [kW].")
        def serves_load(b: Any, t: int) -> Any:
            return sum(one.heat_kw[t] for one in in_series) <= sum(load[t] for load in loads)

    def capacity(self, flow: Flow, site: Site) -> Sequence[float]:
        most = super().capacity(flow, site)
        if not self.after_tank:
            return most
        loads = _served(site)
        load = np.array([-sum(pyo.value(one.least(t)) for one in loads) for t in site.steps])
        return np.clip(load - self.taken_kw(site), 0, most).tolist()

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        control = super().control(b, sim)
        if self.after_tank and sim.site.case.building:
            control.most = _Served(self, sim)  # type: ignore[assignment]
        return control

    def taken_kw(self, site: Site) -> float:
        """The part of the load that is left to earlier boilers after the tank."""
        return sum(site.block(one).rated_kw.value for one in site.earlier(self) if one.after_tank)


@dataclass
class _Served:
    """The load in each step, which for a building is known only once that has been decided."""

    boiler: Boiler
    sim: SiteSimulation

    def __getitem__(self, t: int) -> Value:
        load = total(*(self.sim.value(flow.power[t]) for flow in _served(self.sim.site)))
        return greater(load - self.boiler.taken_kw(self.sim.site), 0.0)


def _served(site: Site) -> list[Flow]:
    return [flow for flow in site.flows(HEAT) if flow.device.key in ("heat_load", "building")]
