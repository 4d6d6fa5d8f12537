"""The `[[inverter]]` table."""

from typing import Any, ClassVar

from pydantic import Field

from setpoint.formulations.blocks.parameters import editable
from setpoint.models.checks import check_known, check_unique
from setpoint.models.district.base.device import Columns, NamedDevice
from setpoint.models.district.site import Site

BEHIND = ("pv", "wind", "battery", "ev")
"""The kinds that can share one. Each has a `power_kw` that is positive while it supplies."""


class Inverter(NamedDevice):
    """An inverter shared by PV and batteries. It limits their net power, each way."""

    key: ClassVar[str] = "inverter"

    rated_kw: float = Field(ge=0, description="Most net power, each way [kW].")
    devices: list[str] = Field(
        min_length=1, description='Names of the devices behind it, such as ["roof", "store"].'
    )

    def check(self, case: Any) -> None:
        names = [device.name for device in case.devices if device.key in BEHIND]
        check_known("devices", self.devices, names, "pv, wind, battery or ev")
        check_unique("devices", self.devices, "entries")

    def build(self, b: Any, site: Site) -> None:
        b.rated_kw = editable(self.rated_kw, "Most net power, each way [kW].")

    def connect(self, b: Any, site: Site) -> None:
        behind = [site.block(device) for device in site.devices[:-1] if device.name in self.devices]

        @b.Expression(site.steps, doc="Net power of its devices; negative while charging [kW].")
        def power_kw(b: Any, t: int) -> Any:
            return sum(device.power_kw[t] for device in behind)

        @b.Constraint(site.steps, doc="The inverter gives at most rated_kw [kW].")
        def output_limit(b: Any, t: int) -> Any:
            return b.power_kw[t] <= b.rated_kw

        @b.Constraint(site.steps, doc="The inverter takes at most rated_kw [kW].")
        def input_limit(b: Any, t: int) -> Any:
            return -b.power_kw[t] <= b.rated_kw

    def columns(self, b: Any) -> Columns:
        return {"power_kw": b.power_kw}

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        return "Inverter [kW]", list(b.power_kw.values()), {"rating": b.rated_kw}
