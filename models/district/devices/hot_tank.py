"""The `[[hot_tank]]` table."""

from typing import ClassVar

from setpoint.models.district.base.tank import Tank
from setpoint.models.district.site import HEAT


class HotTank(Tank):
    """A hot water tank, full at max_c."""

    key: ClassVar[str] = "hot_tank"
    supplies: ClassVar[dict[str, str]] = {HEAT: "heat_kw"}
    setting: ClassVar[str | None] = "heat_kw"
    network: ClassVar[str] = HEAT
    warmer: ClassVar[int] = 1
