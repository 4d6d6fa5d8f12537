"""The `[[boiler]]` table."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from setpoint.models.district.base.machine import Burner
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
        taken = sum(site.block(one).rated_kw.value for one in site.earlier(self) if one.after_tank)
        return np.clip(load - taken, 0, most).tolist()


def _served(site: Site) -> list[Flow]:
    return [flow for flow in site.flows(HEAT) if flow.device.key in ("heat_load", "building")]
