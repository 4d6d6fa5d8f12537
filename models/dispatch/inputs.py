"""The keys and tables of a dispatch case."""

import math
from collections import Counter
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from setpoint.data.errors import suggest
from setpoint.data.schema import Section
from setpoint.data.tables import matrix, rows
from setpoint.data.timed import NonNegative, PowerMw, TimedCase


class Unit(Section):
    name: str = Field(min_length=1, description="The unit's column in the schedule")
    p_min: float = Field(description="Least output [MW]")
    p_max: float = Field(description="Greatest output [MW]")
    cost_const: float = Field(0, description="Cost at no output [per h]")
    cost_lin: float = Field(description="Linear cost [per MWh]")
    cost_quad: float = Field(0, description="Quadratic cost [per MW^2 h]")
    valve_amp: float = Field(0, description="Height of the valve-point ripple [per h]")
    valve_freq: float = Field(0, description="Frequency of the ripple [rad per MW]")
    ramp_up: float | None = Field(None, ge=0, description="Fastest rise; blank for any [MW per h]")
    ramp_down: float | None = Field(
        None, ge=0, description="Fastest fall; blank for any [MW per h]"
    )

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.name.lower() == "time":
            raise ValueError("the schedule has a column time of its own. Rename the unit.")
        if self.p_min > self.p_max:
            raise ValueError(f"p_min {self.p_min:g} is above p_max {self.p_max:g}.")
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


class Inputs(TimedCase):
    default_steps: ClassVar[int | None] = 1

    step_minutes: float = Field(60, gt=0, description="Length of a step [min]")
    units: list[Unit] = Field(min_length=1, description="The generating units")
    demand: Annotated[PowerMw, NonNegative] = Field(description="Demand [MW]")
    loss_b: np.ndarray | None = Field(None, description="Quadratic loss coefficients [per MW]")
    loss_b0: np.ndarray | None = Field(None, description="Linear loss coefficients [-]")
    loss_b00: float = Field(0, description="Constant loss [MW]")
    zones: list[Zone] = Field([], description="Prohibited operating zones")
    initial: list[Initial] = Field([], description="Outputs before the first step")
    reserve: Annotated[PowerMw, NonNegative] | None = Field(
        None, description="Spinning reserve [MW]; a share of demand if below 1 throughout"
    )

    @field_validator("units", "zones", "initial", mode="before")
    @classmethod
    def _read_table(cls, source: Any, info: ValidationInfo) -> Any:
        kinds: dict[Any, type[Section]] = {"units": Unit, "zones": Zone, "initial": Initial}
        return rows(source, kinds[info.field_name], info)

    @field_validator("loss_b", "loss_b0", "loss_b00", mode="before")
    @classmethod
    def _read_losses(cls, source: Any, info: ValidationInfo) -> Any:
        if source is None or "units" not in info.data:
            return None if info.field_name != "loss_b00" else 0
        values, n = matrix(source, info), len(info.data["units"])
        shape = {"loss_b": (n, n), "loss_b0": (n,), "loss_b00": ()}[str(info.field_name)]
        if values.size != math.prod(shape) or values.squeeze().ndim > len(shape):
            needed = " by ".join(map(str, shape)) or "1"
            raise ValueError(f"is {len(values)} by {values.shape[1]}, but {n} units need {needed}.")
        return values.reshape(shape) if shape else values.item()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        units = {unit.name: unit for unit in self.units}
        for table in ("units", "initial"):
            for name, count in Counter(row.name for row in getattr(self, table)).items():
                if count > 1:
                    raise ValueError(f"{table} has {count} rows named {name!r}. Keep one.")
        for table in ("zones", "initial"):
            for row in getattr(self, table):
                if row.name not in units:
                    raise ValueError(
                        f"{table}: no unit is named {row.name!r}. {suggest(row.name, units)}"
                    )
        for row in self.initial:
            for key in ("ramp_up", "ramp_down"):
                here, there = getattr(row, key), getattr(units[row.name], key)
                if None not in (here, there) and here != there:
                    raise ValueError(
                        f"{row.name}: {key} is {there:g} in units but {here:g} in initial."
                    )
        return self

    def ramps(self, key: str) -> dict[str, float]:
        """Each unit's `ramp_up` or `ramp_down`, from whichever table gives it, else infinite."""
        tables = (*self.units, *self.initial)
        given = {row.name: getattr(row, key) for row in tables if getattr(row, key) is not None}  # type: ignore[attr-defined]
        return {unit.name: given.get(unit.name, math.inf) for unit in self.units}

    def reserve_mw(self) -> np.ndarray:
        assert self.reserve is not None
        return self.reserve * self.demand if self.reserve.max() < 1 else self.reserve
