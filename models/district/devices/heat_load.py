"""The `[[heat_load]]` table."""

from typing import ClassVar

from setpoint.models.district.base.fixed_load import FixedLoad
from setpoint.models.district.site import HEAT


class HeatLoad(FixedLoad):
    """A fixed demand for heat."""

    key: ClassVar[str] = "heat_load"
    draws: ClassVar[dict[str, str]] = {HEAT: "power_kw"}
