"""The keys and tables of a hydrothermal case. Water is in any one unit of volume."""

from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from setpoint.data.schema import Section
from setpoint.data.tables import rows
from setpoint.data.timed import NonNegative, PowerMw, Series, TimedCase
from setpoint.models.checks import check_known, check_order, check_unique
from setpoint.models.dispatch.tables import ThermalUnit


class Plant(Section):
    name: str = Field(min_length=1, description="The plant's column in the schedule")
    inflow: Series = Field(description="Natural inflow [volume per h]")
    downstream: str | None = Field(None, description="The plant that its discharge reaches")
    delay_hours: float = Field(0, ge=0, description="Time that the water takes to get there [h]")
    v_min: float = Field(description="Least volume [volume]")
    v_max: float = Field(description="Greatest volume [volume]")
    v_initial: float = Field(description="Volume before the first step [volume]")
    v_final: float = Field(description="Volume after the last step [volume]")
    q_min: float = Field(description="Least discharge [volume per h]")
    q_max: float = Field(description="Greatest discharge [volume per h]")
    p_min: float = Field(0, description="Least power [MW]")
    p_max: float = Field(description="Greatest power [MW]")
    c_vv: float = Field(0, description="Power per volume squared")
    c_qq: float = Field(0, description="Power per discharge squared")
    c_vq: float = Field(0, description="Power per volume times discharge")
    c_v: float = Field(0, description="Power per volume")
    c_q: float = Field(description="Power per discharge")
    c_const: float = Field(0, description="Constant power [MW]")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        check_order(self, "v_min", "v_final", "v_max")
        check_order(self, "q_min", "q_max")
        check_order(self, "p_min", "p_max")
        return self


class Inputs(TimedCase):
    units: list[ThermalUnit] = Field(min_length=1, description="The thermal units")
    plant: list[Plant] = Field(min_length=1, description="The hydro plants")
    demand: Annotated[PowerMw, NonNegative] = Field(description="Demand [MW]")

    @field_validator("units", mode="before")
    @classmethod
    def _read_table(cls, source: Any, info: ValidationInfo) -> Any:
        return rows(source, ThermalUnit, info)

    @model_validator(mode="after")
    def _check_cascade(self) -> Self:
        names = [plant.name for plant in self.plant]
        columns = [name + ending for name in names for ending in ("", "_discharge", "_volume")]
        check_unique("the schedule", ["time", *(u.name for u in self.units), *columns], "columns")
        check_known("downstream", filter(None, (p.downstream for p in self.plant)), names, "plant")
        for plant in self.plant:
            if abs(self.delay_steps(plant) * self.horizon.step_hours - plant.delay_hours) > 1e-9:
                raise ValueError(
                    f"{plant.name}: delay_hours {plant.delay_hours:g} is not a whole number of "
                    f"steps of {self.step_minutes:g} minutes."
                )
        self.cascade()
        return self

    def delay_steps(self, plant: Plant) -> int:
        return round(plant.delay_hours / self.horizon.step_hours)

    def cascade(self) -> list[Plant]:
        """The plants, each after those that feed it."""
        plants = {plant.name: plant for plant in self.plant}
        feeders = {name: [p.name for p in self.plant if p.downstream == name] for name in plants}
        try:
            return [plants[name] for name in TopologicalSorter(feeders).static_order()]
        except CycleError as error:
            loop = " to ".join(error.args[1])
            raise ValueError(f"downstream: the water runs in a circle, from {loop}.") from None
