"""The `[[cold_load]]` table."""

from typing import ClassVar

from setpoint.models.district.base.fixed_load import FixedLoad
from setpoint.models.district.site import COLD


class ColdLoad(FixedLoad):
    """A fixed demand for cooling."""

    key: ClassVar[str] = "cold_load"
    draws: ClassVar[dict[str, str]] = {COLD: "power_kw"}
