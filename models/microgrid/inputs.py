"""The keys of a microgrid case."""

import itertools
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from setpoint.data.schema import Section
from setpoint.data.tables import rows
from setpoint.data.timed import NonNegative, PowerKw, TimedCase
from setpoint.models.battery import BatteryKeys
from setpoint.models.checks import warn_of_idling


class FuelPiece(Section):
    """Between two outputs, the generator burns a P^2 + b P + c litres an hour."""

    p_min: float = Field(ge=0, description="Least output on this piece [kW]")
    p_max: float = Field(gt=0, description="Greatest output on this piece [kW]")
    a: float = Field(0, description="Quadratic coefficient [l/h per kW^2]")
    b: float = Field(description="Linear coefficient [l/h per kW]")
    c: float = Field(0, description="Constant [l/h]")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.p_min > self.p_max:
            raise ValueError(f"p_min {self.p_min:g} is above p_max {self.p_max:g}.")
        vertex = -self.b / (2 * self.a) if self.a else self.p_min
        for p in (self.p_min, self.p_max, min(max(vertex, self.p_min), self.p_max)):
            if (rate := (self.a * p + self.b) * p + self.c) < -1e-9:
                raise ValueError(
                    f"at {p:g} kW the curve gives {rate:.4g} l/h, but fuel use cannot be negative. "
                    "It is a*P^2 + b*P + c: check the order of the coefficients."
                )
        return self


class Generator(Section):
    fuel_price: float = Field(ge=0, description="Price of fuel [per l]")
    maintenance: float = Field(0, ge=0, description="Cost of running [per h]")
    start_cost: float = Field(0, ge=0, description="Cost of each start")
    fuel_curve: list[FuelPiece] = Field(min_length=1, description="Pieces, from low output to high")
    initially_on: bool = Field(False, description="Whether it runs before the first step")
    min_up_minutes: float = Field(0, ge=0, description="Shortest run [min]")
    min_down_minutes: float = Field(0, ge=0, description="Shortest rest [min]")
    max_starts: int | None = Field(None, ge=0, description="Most starts in the horizon")

    @field_validator("fuel_curve", mode="before")
    @classmethod
    def _read_curve(cls, source: Any, info: ValidationInfo) -> list[FuelPiece]:
        return rows(source, FuelPiece, info)

    @field_validator("fuel_curve")
    @classmethod
    def _check_order(cls, curve: list[FuelPiece]) -> list[FuelPiece]:
        for k, (low, high) in enumerate(itertools.pairwise(curve), start=1):
            if high.p_min < low.p_max:
                raise ValueError(
                    f"piece {k + 1} begins at {high.p_min:g} kW, before piece {k} ends at "
                    f"{low.p_max:g} kW. List the pieces from low output to high, without overlap."
                )
        return curve

    @model_validator(mode="after")
    def _check_idling(self) -> Self:
        if not (self.fuel_curve[0].p_min or self.fuel_curve[0].c):
            keys = "min_up_minutes", "min_down_minutes", "max_starts", "start_cost"
            warn_of_idling("generator", self, keys, "a p_min above 0")
        return self


class Battery(BatteryKeys):
    power_kw: float | None = Field(None, ge=0, description="Inverter limit, each way [kW]")
    self_discharge_per_hour: float = Field(0, ge=0, lt=1, description="Leakage [fraction per h]")


class Inputs(TimedCase):
    load: Annotated[PowerKw, NonNegative] = Field(description="Load [kW]")
    pv: Annotated[PowerKw, NonNegative] | None = Field(
        None, description="PV power on offer, which may be curtailed [kW]"
    )
    generator: Generator
    battery: Battery

    @property
    def pv_kw(self) -> np.ndarray:
        return np.zeros_like(self.load) if self.pv is None else self.pv
