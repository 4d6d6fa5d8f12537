"""A demand that must be met as given."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from setpoint.data.timed import NonNegative, PowerKw
from setpoint.models.district.base.device import Columns, NamedDevice
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import Site


class FixedLoad(NamedDevice):
    setting: ClassVar[str | None] = None

    power_kw: Annotated[PowerKw, NonNegative] = Field(description="Demand [kW].")

    def build(self, b: Any, site: Site) -> None:
        b.power_kw = site.series(self.power_kw, "Demand [kW].")

    def columns(self, b: Any) -> Columns:
        return {"power_kw": b.power_kw}

    def control(self, b: Any, sim: SiteSimulation) -> None:
        return None
