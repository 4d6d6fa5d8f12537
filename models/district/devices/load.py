"""The `[[load]]` table."""

from typing import ClassVar

from setpoint.models.district.base.fixed_load import FixedLoad
from setpoint.models.district.site import ELECTRICITY


class Load(FixedLoad):
    """A fixed demand for electricity (L1)."""

    key: ClassVar[str] = "load"
    block_name: ClassVar[str | None] = "electric_load"
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
