"""The `[[generator]]` table."""

from typing import Any, ClassVar

from setpoint.models.district.base.machine import Burner
from setpoint.models.district.site import ELECTRICITY, Site


class Generator(Burner):
    """A fuel-burning generator."""

    key: ClassVar[str] = "generator"
    supplies: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    is_standby: ClassVar[bool] = True

    def build(self, b: Any, site: Site) -> None:
        self.add_output(b, site, "Electric output [kW].")
        self.add_fuel(b, site)
