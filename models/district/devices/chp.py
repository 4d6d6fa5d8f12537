"""The `[[chp]]` table."""

from typing import Any, ClassVar, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.fitness.arithmetic import Value
from setpoint.models.district.base.curves import rated_efficiency
from setpoint.models.district.base.device import Control
from setpoint.models.district.base.machine import Burner
from setpoint.models.district.base.switching import OnOffControl
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, HEAT, Site


class Chp(Burner):
    """Combined heat and power. Its rating, minimum and efficiency are the electric ones."""

    key: ClassVar[str] = "chp"
    supplies: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw", HEAT: "heat_kw"}
    network: ClassVar[str] = HEAT

    heat_kw: float = Field(gt=0, description="Heat at rated output [kW].")
    min_heat_kw: float | None = Field(
        None, ge=0, description="Heat at the technical minimum; by default in proportion [kW]."
    )

    @model_validator(mode="after")
    def _check_heat(self) -> Self:
        fuel = self.rated_kw / rated_efficiency(self.efficiency)
        if self.rated_kw + self.heat_kw > 1.11 * fuel:
            raise ValueError(
                f"it would give {self.rated_kw + self.heat_kw:g} kW from {fuel:.4g} kW of fuel. "
                "Lower heat_kw, or efficiency, which is the electric one."
            )
        flat = self.min_kw == self.rated_kw
        if self.min_heat_kw is not None and (flat or self.min_heat_kw >= self.heat_kw):
            raise ValueError("min_heat_kw and min_kw must be below heat_kw and rated_kw.")
        return self

    @property
    def switches(self) -> bool:
        return True

    def build(self, b: Any, site: Site) -> None:
        self.add_output(b, site, "Electric output [kW].")
        self.add_fuel(b, site)

        slope = self.heat_kw / self.rated_kw
        if self.min_heat_kw is not None:
            slope = (self.heat_kw - self.min_heat_kw) / (self.rated_kw - self.min_kw)
        b.heat_per_kw = editable(slope, "Extra heat per extra electricity [kW/kW].")
        b.idle_heat_kw = editable(self.heat_kw - slope * self.rated_kw, "Heat at no load [kW].")
        b.heat_kw = pyo.Var(
            site.steps,
            bounds=(0, b.idle_heat_kw + b.heat_per_kw * b.rated_kw),
            doc="Heat recovered [kW].",
        )

        @b.Constraint(site.steps, doc="Heat comes with electricity, and all is recovered [kW].")
        def heat_recovery(b: Any, t: int) -> Any:
            return b.heat_kw[t] == b.idle_heat_kw * b.on[t] + b.heat_per_kw * b.power_kw[t]

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _HeatBound(self, b, sim)


class _HeatBound(OnOffControl):
    """The set point is electric, but it is the heat that must fit the network."""

    def supply(self, output: Value) -> Value:
        return self.b.idle_heat_kw.value + self.b.heat_per_kw.value * output

    def put(self, t: int, power: Value) -> None:
        extra = power - self.b.idle_heat_kw.value * self.on
        self.sim.set(self.var[t], extra / self.b.heat_per_kw.value)
