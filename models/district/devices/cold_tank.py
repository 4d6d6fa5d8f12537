"""The `[[cold_tank]]` table."""

from typing import ClassVar

from setpoint.models.district.base.tank import Tank
from setpoint.models.district.site import COLD


class ColdTank(Tank):
    """A chilled water tank, full at min_c."""

    key: ClassVar[str] = "cold_tank"
    supplies: ClassVar[dict[str, str]] = {COLD: "cold_kw"}
    setting: ClassVar[str | None] = "cold_kw"
    network: ClassVar[str] = COLD
    warmer: ClassVar[int] = -1
