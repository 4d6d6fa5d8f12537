"""A heat pump or an electric chiller: its COP falls as the temperature lift grows.

As in a Carnot cycle, the electricity per unit of output is taken as linear in the lift. A machine
that works into a tank lifts to the tank's temperature, a variable, so charging it has a price.
"""

from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.errors import suggest
from setpoint.data.timed import Temperature
from setpoint.formulations.blocks.parameters import editable
from setpoint.models.district.base.machine import Machine
from setpoint.models.district.site import Site

LEAST_FACTOR = 0.4
"""However small the lift, a compressor takes at least this share of its rated electricity."""


class Compressor(Machine):
    rating: ClassVar[str] = "cop"
    best: ClassVar[float] = 20.0
    warmer: ClassVar[int]
    """1 if it delivers above the outdoor temperature, -1 if below."""
    tank_kind: ClassVar[str]

    cop: float | list[list[float]] = Field(
        description="COP at the rated temperatures, or a table of [load fraction, COP]."
    )
    rated_outdoor_c: float
    rated_supply_c: float
    cop_slope: float = Field(
        0.025, ge=0, le=0.2, description="Extra electricity per kelvin of extra lift [1/K]."
    )
    temperature: Temperature | None = Field(
        None, description="Outdoor temperature; by default the weather's, else the rated one [°C]."
    )
    supply_c: float | None = Field(
        None, description="Water temperature delivered; by default the rated one [°C]."
    )
    tank: str | None = Field(None, description="A tank whose temperature it delivers at instead.")

    def check(self, case: Any) -> None:
        names = [tank.name for tank in getattr(case, self.tank_kind)]
        if self.tank is not None and self.tank not in names:
            raise ValueError(
                f"no {self.tank_kind} is named {self.tank!r}. {suggest(self.tank, names)}"
            )
        if self.tank is not None and self.supply_c is not None:
            raise ValueError("give supply_c or tank, not both.")

    def _tank(self, site: Site) -> Any:
        return site.model.component(self.tank_kind)[self.tank]

    def _range_c(self, site: Site) -> tuple[Any, Any]:
        """The tank's temperatures when empty and when full."""
        temperature = self._tank(site).temperature_c[0]
        return (temperature.lower, temperature.upper)[:: self.warmer]

    def connect(self, b: Any, site: Site) -> None:
        output = b.component(self.setting)
        supply = self.rated_supply_c if self.supply_c is None else self.supply_c
        if self.tank is not None:
            supply = pyo.value(self._range_c(site)[0])
        outdoor = site.case.weather_at(self, "temperature")
        outdoor = self.rated_outdoor_c if outdoor is None else outdoor
        extra_lift = self.warmer * (supply - self.rated_supply_c - outdoor + self.rated_outdoor_c)
        b.lift_factor = site.series(
            np.maximum(1 + self.cop_slope * extra_lift, LEAST_FACTOR),
            "Electricity against that at the rated temperatures, with the tank empty [fraction].",
        )
        per_kw = (
            dict.fromkeys(site.steps, 0) if self.tank is None else self._add_lift(b, site, supply)
        )

        loads = np.linspace(0, 1, 21)
        peak = np.polyval(self.part_load[::-1], loads).max() if self.part_load else 1.0
        if not isinstance(self.cop, int | float):
            peak = max(1.0, *(load * self.cop[-1][1] / cop for load, cop in self.cop))
        most_lift = 0 if self.tank is None else b.cop_slope * b.tank_lift_k[0].upper
        for t, power in b.power_kw.items():
            power.setub(1.02 * b.rated_kw / b.efficiency * (peak * b.lift_factor[t] + most_lift))

        @b.Constraint(site.steps, doc="Electricity follows the part-load curve and the lift [kW].")
        def electricity_use(b: Any, t: int) -> Any:
            return b.power_kw[t] == b.lift_factor[t] * b.intake_kw[t] + per_kw[t] * output[t]

    def _add_lift(self, b: Any, site: Site, empty_c: float) -> dict[int, Any]:
        """The electricity per kW of output that the tank's charge adds in each step."""
        tank = self._tank(site)
        ends = [self.warmer * (limit - empty_c) for limit in self._range_c(site)]
        b.cop_slope = editable(self.cop_slope, "Extra electricity per kelvin of lift [1/K].")
        b.tank_lift_k = pyo.Var(
            site.steps, bounds=tuple(ends), doc="Lift beyond an empty tank's [K]."
        )

        @b.Constraint(site.steps, doc="It works against the tank's mean temperature [K].")
        def tank_lift(b: Any, t: int) -> Any:
            before = tank.temperature_c[t - 1] if t else tank.initial_c
            return b.tank_lift_k[t] == self.warmer * (
                (before + tank.temperature_c[t]) / 2 - empty_c
            )

        return {t: b.cop_slope / b.efficiency * b.tank_lift_k[t] for t in site.steps}
