"""The `[[heat_dump]]` table."""

from typing import Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.formulations.blocks.parameters import editable
from setpoint.models.district.base.device import NamedDevice
from setpoint.models.district.site import HEAT, Site


class HeatDump(NamedDevice):
    """A radiator that throws heat away. Without one, all heat must be used or stored."""

    key: ClassVar[str] = "heat_dump"
    draws: ClassVar[dict[str, str]] = {HEAT: "heat_kw"}
    setting: ClassVar[str | None] = "heat_kw"
    network: ClassVar[str] = HEAT
    is_standby: ClassVar[bool] = True
    is_backup: ClassVar[bool] = True

    rated_kw: float | None = Field(None, ge=0, description="Most heat; blank is no limit [kW].")

    def build(self, b: Any, site: Site) -> None:
        if self.rated_kw is not None:
            b.rated_kw = editable(self.rated_kw, "Most heat [kW].")
        limit = b.component("rated_kw")
        b.heat_kw = pyo.Var(site.steps, bounds=(0, limit), doc="Heat thrown away [kW].")
