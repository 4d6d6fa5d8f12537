"""The `[[resistance]]` table."""

from typing import Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.formulations.blocks.parameters import editable
from setpoint.models.district.base.device import NamedDevice
from setpoint.models.district.site import ELECTRICITY, HEAT, Site


class Resistance(NamedDevice):
    """An electric heater."""

    key: ClassVar[str] = "resistance"
    supplies: ClassVar[dict[str, str]] = {HEAT: "heat_kw"}
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    setting: ClassVar[str | None] = "heat_kw"
    network: ClassVar[str] = HEAT
    is_standby: ClassVar[bool] = True

    rated_kw: float = Field(ge=0, description="Rated heat [kW].")
    efficiency: float = Field(1, gt=0, le=1, description="Heat per electricity [fraction].")

    def build(self, b: Any, site: Site) -> None:
        b.rated_kw = editable(self.rated_kw, "Rated heat [kW].")
        b.efficiency = editable(self.efficiency, "Heat per electricity [fraction].")
        b.heat_kw = pyo.Var(site.steps, bounds=(0, b.rated_kw), doc="Heat delivered [kW].")
        b.power_kw = pyo.Var(
            site.steps, bounds=(0, b.rated_kw / b.efficiency), doc="Electricity drawn [kW]."
        )

        @b.Constraint(site.steps, doc="Electricity is proportional to heat [kW].")
        def electricity_use(b: Any, t: int) -> Any:
            return b.power_kw[t] == b.heat_kw[t] / b.efficiency
