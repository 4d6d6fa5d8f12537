"""The `[[heat_pump]]` table."""

from typing import Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.models.district.base.compressor import Compressor
from setpoint.models.district.site import ELECTRICITY, HEAT, Site


class HeatPump(Compressor):
    """An electric heat pump."""

    key: ClassVar[str] = "heat_pump"
    supplies: ClassVar[dict[str, str]] = {HEAT: "heat_kw"}
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    setting: ClassVar[str | None] = "heat_kw"
    network: ClassVar[str] = HEAT
    warmer: ClassVar[int] = 1
    tank_kind: ClassVar[str] = "hot_tank"

    rated_outdoor_c: float = Field(7, description="Outdoor temperature of the rated COP [°C].")
    rated_supply_c: float = Field(45, description="Water temperature of the rated COP [°C].")

    def build(self, b: Any, site: Site) -> None:
        self.add_output(b, site, "Heat delivered [kW].")
        b.power_kw = pyo.Var(site.steps, bounds=(0, None), doc="Electricity drawn [kW].")
