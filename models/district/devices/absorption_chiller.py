"""The `[[absorption_chiller]]` table."""

from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.timed import Temperature
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.fitness.arithmetic import Value, clip, total
from setpoint.models.district.base.device import Control, NamedDevice
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import COLD, HEAT, Site


class AbsorptionChiller(NamedDevice):
    """A chiller driven by heat. Its COP falls in hot weather, and is the same at any load."""

    key: ClassVar[str] = "absorption_chiller"
    supplies: ClassVar[dict[str, str]] = {COLD: "cold_kw"}
    draws: ClassVar[dict[str, str]] = {HEAT: "heat_kw"}
    setting: ClassVar[str | None] = "cold_kw"
    network: ClassVar[str] = HEAT

    rated_kw: float = Field(ge=0, description="Rated cooling [kW].")
    cop: float = Field(0.7, gt=0, le=2, description="Cooling per heat at the rated temperature.")
    rated_outdoor_c: float = Field(35, description="Outdoor temperature of the rated COP [°C].")
    cop_slope: float = Field(
        0.005, ge=0, le=0.05, description="Extra heat per kelvin of warmer outdoor air [1/K]."
    )
    temperature: Temperature | None = Field(
        None, description="Outdoor temperature; by default the weather's, else the rated one [°C]."
    )

    def build(self, b: Any, site: Site) -> None:
        outdoor = site.case.weather_at(self, "temperature")
        warmer = 0 if outdoor is None else outdoor - self.rated_outdoor_c
        cop = self.cop / np.maximum(1 + self.cop_slope * warmer, 0.8)
        b.cop = site.series(cop, "Cooling per heat [kW/kW].")
        b.rated_kw = editable(self.rated_kw, "Rated cooling [kW].")
        b.cold_kw = pyo.Var(site.steps, bounds=(0, b.rated_kw), doc="Cooling delivered [kW].")
        b.heat_kw = pyo.Var(
            site.steps, bounds=lambda b, t: (0, b.rated_kw / b.cop[t]), doc="Heat drawn [kW]."
        )

        @b.Constraint(site.steps, doc="Heat is cooling divided by the COP [kW].")
        def heat_use(b: Any, t: int) -> Any:
            return b.heat_kw[t] == b.cold_kw[t] / b.cop[t]

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _Link(self, b, sim)


class _Link(Control):
    """It is placed on the heat network, within what the cold network can then balance."""

    def _heat_for(self, t: int, others_supply: Value) -> Value:
        site = self.sim.site
        load = sum(pyo.value(site.block(load).power_kw[t]) for load in site.case.cold_load)
        taken = sum(site.block(other).cold_kw[t].ub for other in site.earlier(self.device))
        cold = clip(total(load - taken, -others_supply), *self.sim.bounds(self.var[t]))
        return -cold / self.b.cop[t].value

    def span(self, t: int) -> tuple[Value, Value]:
        spans = [control.span(t) for control in self.sim.controls[COLD]]
        least, most = (total(*(span[side] for span in spans)) for side in (0, 1))
        return self._heat_for(t, least), self._heat_for(t, most)

    def asked(self, t: int) -> Value:
        return super().asked(t) / self.b.cop[t].value

    def resting(self, t: int) -> float:
        return self._heat_for(t, sum(control.resting(t) for control in self.sim.controls[COLD]))

    def by_rule(self, t: int, unmet: float) -> float:
        return self.resting(t)

    def put(self, t: int, power: Value) -> None:
        self.sim.set(self.var[t], -power * self.b.cop[t].value)
