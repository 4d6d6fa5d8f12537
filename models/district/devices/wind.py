"""The `[[wind]]` table."""

from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from setpoint.data.timed import NonNegative, Speed
from setpoint.models.district.base.curves import check_table
from setpoint.models.district.base.renewable import Renewable


class Wind(Renewable):
    """A wind turbine. Its output grows with the cube of the speed, or follows a table."""

    key: ClassVar[str] = "wind"
    driver: ClassVar[str] = "wind_speed"

    wind_speed: Annotated[Speed, NonNegative] | None = Field(
        None, description="Wind speed at the hub; by default the weather's [m/s]."
    )
    cut_in: float = Field(3, ge=0, description="Speed at which output begins [m/s].")
    rated_speed: float = Field(11.5, gt=0, description="Speed of rated output [m/s].")
    cut_out: float = Field(25, gt=0, description="Speed above which it stops [m/s].")
    curve: list[list[float]] | None = Field(
        None, description="A table of [speed in m/s, power in kW], in place of the three speeds."
    )

    def from_weather(self, case: Any) -> NDArray:
        speed = case.weather_at(self, "wind_speed")
        if self.curve is not None:
            check_table(self.curve, "curve", "speed, power")
            speeds, powers = np.array(self.curve).T
            if powers.min() < 0:
                raise ValueError(f"curve has a negative power, {powers.min():g} kW.")
            return np.interp(speed, speeds, powers, left=0, right=0)
        if self.rated_kw is None:
            raise ValueError("give rated_kw, a curve, or power_kw.")
        if not self.cut_in < self.rated_speed <= self.cut_out:
            raise ValueError(
                f"cut_in {self.cut_in:g}, rated_speed {self.rated_speed:g} and cut_out "
                f"{self.cut_out:g} must rise in that order."
            )
        share = (speed**3 - self.cut_in**3) / (self.rated_speed**3 - self.cut_in**3)
        return self.rated_kw * np.clip(share, 0, 1) * (speed <= self.cut_out)
