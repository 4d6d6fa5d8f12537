"""The keys and tables of a heat-and-power case."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from setpoint.data.schema import Section
from setpoint.data.tables import rows
from setpoint.data.timed import NonNegative, PowerMw, TimedCase
from setpoint.models.checks import check_known, check_order, check_unique
from setpoint.models.chp.regions import Side, sides
from setpoint.models.dispatch.tables import ThermalUnit


class ChpUnit(Section):
    name: str = Field(min_length=1, description="The unit")
    cost_const: float = Field(0, description="Cost at no output [per h]")
    cost_p: float = Field(description="Cost of power [per MWh]")
    cost_pp: float = Field(0, description="Cost of power squared [per MW^2 h]")
    cost_h: float = Field(description="Cost of heat [per MWh]")
    cost_hh: float = Field(0, description="Cost of heat squared [per MW^2 h]")
    cost_ph: float = Field(0, description="Cost of power times heat [per MW^2 h]")


class Corner(Section):
    name: str = Field(description="The cogeneration unit")
    vertex: int = Field(description="The corner's place in the order round the region")
    power: float = Field(description="Power [MW]")
    heat: float = Field(description="Heat [MW]")


class HeatUnit(Section):
    name: str = Field(min_length=1, description="The boiler")
    h_min: float = Field(description="Least heat [MW]")
    h_max: float = Field(description="Greatest heat [MW]")
    cost_const: float = Field(0, description="Cost at no output [per h]")
    cost_lin: float = Field(description="Linear cost [per MWh]")
    cost_quad: float = Field(0, description="Quadratic cost [per MW^2 h]")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        check_order(self, "h_min", "h_max")
        return self


ROWS: dict[Any, type[Section]] = {
    "power_units": ThermalUnit,
    "chp_units": ChpUnit,
    "regions": Corner,
    "heat_units": HeatUnit,
}


class Inputs(TimedCase):
    default_steps: ClassVar[int | None] = 1

    power_units: list[ThermalUnit] = Field([], description="Units that give only power")
    chp_units: list[ChpUnit] = Field(min_length=1, description="Units that give power and heat")
    regions: list[Corner] = Field(description="The corners of their operating regions")
    heat_units: list[HeatUnit] = Field([], description="Boilers")
    power_demand: Annotated[PowerMw, NonNegative] = Field(description="Demand for power [MW]")
    heat_demand: Annotated[PowerMw, NonNegative] = Field(description="Demand for heat [MW]")

    @field_validator(*ROWS, mode="before")
    @classmethod
    def _read_table(cls, source: Any, info: ValidationInfo) -> Any:
        return rows(source, ROWS[info.field_name], info)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        units: list[Any] = [*self.power_units, *self.chp_units, *self.heat_units]
        check_unique("the case", [unit.name for unit in units], "units")
        names = [unit.name for unit in self.chp_units]
        check_known("regions", [row.name for row in self.regions], names, "cogeneration unit")
        check_unique("regions", [f"{row.name}, vertex {row.vertex}" for row in self.regions])
        for name in names:
            self.sides(name)
        return self

    def sides(self, name: str) -> tuple[Side, Side]:
        """The sides of a unit's region that give its least and its most power."""
        corners = sorted(
            (row.vertex, row.heat, row.power) for row in self.regions if row.name == name
        )
        return sides([corner[1:] for corner in corners], f"regions, {name}")
