"""The `[[pv]]` table."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.data.timed import Irradiance, Temperature
from setpoint.models.district.base.renewable import Renewable


class Pv(Renewable):
    """A photovoltaic array. Its output is proportional to irradiance and falls as cells warm."""

    key: ClassVar[str] = "pv"
    driver: ClassVar[str] = "irradiance"

    irradiance: Irradiance | None = Field(
        None, description="Irradiance on the panels; by default the weather's [W/m2]."
    )
    temperature: Temperature | None = Field(
        None, description="Air temperature; by default the weather's, else cells stay at 25 [°C]."
    )
    temperature_coefficient: float = Field(
        -0.004, ge=-0.02, le=0, description="Change of output with cell temperature [1/K]."
    )
    noct_c: float = Field(45, ge=20, description="Cell temperature at 800 W/m2 in air at 20 [°C].")
    losses: float = Field(0, ge=0, le=1, description="Inverter and wiring losses [fraction].")

    def from_weather(self, case: Any) -> NDArray:
        if self.rated_kw is None:
            raise ValueError("give rated_kw, the output at 1000 W/m2 and 25 °C, or power_kw.")
        irradiance = np.maximum(case.weather_at(self, "irradiance"), 0)
        air = case.weather_at(self, "temperature")
        cell = 25 if air is None else air + (self.noct_c - 20) * irradiance / 800
        derating = np.maximum(1 + self.temperature_coefficient * (cell - 25), 0)
        return self.rated_kw * irradiance / 1000 * derating * (1 - self.losses)
