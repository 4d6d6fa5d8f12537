"""The `[[chiller]]` table."""

from typing import Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.models.district.base.compressor import Compressor
from setpoint.models.district.site import COLD, ELECTRICITY, Site


class Chiller(Compressor):
    """An electric chiller."""

    key: ClassVar[str] = "chiller"
    supplies: ClassVar[dict[str, str]] = {COLD: "cold_kw"}
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    setting: ClassVar[str | None] = "cold_kw"
    network: ClassVar[str] = COLD
    warmer: ClassVar[int] = -1
    tank_kind: ClassVar[str] = "cold_tank"

    rated_outdoor_c: float = Field(35, description="Outdoor temperature of the rated COP [°C].")
    rated_supply_c: float = Field(7, description="Water temperature of the rated COP [°C].")

    def build(self, b: Any, site: Site) -> None:
        self.add_output(b, site, "Cooling delivered [kW].")
        b.power_kw = pyo.Var(site.steps, bounds=(0, None), doc="Electricity drawn [kW].")
