"""The rows of a dispatch case's tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from setpoint.data.schema import Section
from setpoint.data.timed import NonNegative, PowerMw
from setpoint.models.battery import ChargeKeys
from setpoint.models.checks import check_order
from setpoint.models.dispatch.periods import Moment

COST_COEFFICIENTS = ("cost_const", "cost_lin", "cost_quad", "valve_amp", "valve_freq")
COMMITMENT_COLUMNS = ("min_up", "min_down", "hot_start_cost", "cold_start_cost")
EMISSION_COEFFICIENTS = ("emis_const", "emis_lin", "emis_quad", "emis_exp_amp", "emis_exp_rate")


class CostCurve(Section):
    cost_const: float = Field(0, description="Cost at no output [per h]")
    cost_lin: float = Field(description="Linear cost [per MWh]")
    cost_quad: float = Field(0, description="Quadratic cost [per MW^2 h]")
    valve_amp: float = Field(0, description="Height of the valve-point ripple [per h]")
    valve_freq: float = Field(0, description="Frequency of the ripple [rad per MW]")


class ThermalUnit(CostCurve):
    """Limits and costs, which other models' thermal units have too."""

    name: str = Field(min_length=1, description="The unit's column in the schedule")
    p_min: float = Field(description="Least output [MW]")
    p_max: float = Field(description="Greatest output [MW]")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.name.lower() == "time":
            raise ValueError("the schedule has a column time of its own. Rename the unit.")
        check_order(self, "p_min", "p_max")
        return self


class Unit(ThermalUnit):
    ramp_up: float | None = Field(None, ge=0, description="Fastest rise; blank for any [MW per h]")
    ramp_down: float | None = Field(
        None, ge=0, description="Fastest fall; blank for any [MW per h]"
    )

    min_up: float = Field(0, ge=0, description="Shortest run [h]")
    min_down: float = Field(0, ge=0, description="Shortest rest [h]")
    hot_start_cost: float = Field(0, ge=0, description="Cost of a start after a short rest")
    cold_start_cost: float | None = Field(None, ge=0, description="Cost of any other start")
    cold_start_hours: float = Field(0, ge=0, description="Time hot, after min_down has passed [h]")
    initial_hours: float | None = Field(
        None, description="Time on before the first step; negative for time off [h]"
    )

    emis_const: float = Field(0, description="Emission at no output [per h]")
    emis_lin: float = Field(0, description="Linear emission [per MWh]")
    emis_quad: float = Field(0, description="Quadratic emission [per MW^2 h]")
    emis_exp_amp: float = Field(0, description="Factor of the exponential emission [per h]")
    emis_exp_rate: float = Field(0, description="Rate of the exponential emission [per MW]")

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.initial_hours == 0:
            raise ValueError("initial_hours is 0. Give hours on, or hours off with a minus sign.")
        if self.emis_exp_rate * self.p_max > 50:
            raise ValueError(
                f"emis_exp_rate {self.emis_exp_rate:g} gives exp("
                f"{self.emis_exp_rate * self.p_max:g}) at p_max. Give it per MW, not per unit."
            )
        return self


class UnitBesideFuels(Unit):
    """A unit of a case with `fuels`, which may give its costs."""

    cost_lin: float = Field(0, description="Linear cost [per MWh]")


class FuelRange(CostCurve):
    name: str = Field(min_length=1, description="The unit")
    fuel: str = Field("", description="What it burns in this range")
    p_from: float = Field(ge=0, description="Start of the range, and of its ripple [MW]")
    p_to: float = Field(description="End of the range [MW]")

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        check_order(self, "p_from", "p_to")
        return self


class Zone(Section):
    name: str = Field(description="The unit")
    low: float = Field(description="Output may not lie strictly between low and high [MW]")
    high: float = Field(description="The zone's upper edge [MW]")

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low {self.low:g} is not below high {self.high:g}.")
        return self


class Initial(Section):
    name: str = Field(description="The unit")
    p_initial: float = Field(description="Output in the step before the first [MW]")
    ramp_up: float | None = Field(None, ge=0, description="If not given with the unit [MW per h]")
    ramp_down: float | None = Field(None, ge=0, description="If not given with the unit [MW per h]")


class Outage(Section):
    name: str = Field(description="The unit")
    start: Moment = Field(None, description='"06:00", "day 2 06:00" or a date; blank for at once')
    end: Moment = Field(None, description="When it is back; blank for not within the horizon")


class Renewable(Section):
    name: str = Field(min_length=1, description="Its column in the schedule")
    power_mw: Annotated[PowerMw, NonNegative] = Field(description="Power available [MW]")


class Storage(ChargeKeys):
    name: str = Field(min_length=1, description="Its column in the schedule")
    capacity_mwh: float = Field(ge=0, le=1e9, description="Capacity [MWh]")
    power_mw: float = Field(ge=0, description="Most power at the terminals, each way [MW]")
