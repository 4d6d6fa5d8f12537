"""A fully mixed water tank. Its one signed flow leaves no way to waste energy by cycling it.

A tank that starts outside its band keeps its true temperature and never gets further out. While
outside, it may rest or be moved towards the band.
"""

import math
from typing import Any, ClassVar, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.formulations.blocks.encoders import Store
from setpoint.formulations.blocks.parameters import editable, greatest_of, least_of
from setpoint.formulations.components import active_row
from setpoint.formulations.fitness.arithmetic import AT_REST, Value, greater, lesser, reaches
from setpoint.models.district.base.device import Control, NamedDevice
from setpoint.models.district.base.store import StoreControl
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import Site

WATER_KJ_PER_LITRE_K = 4.186


class Tank(NamedDevice):
    is_store: ClassVar[bool] = True
    is_backup: ClassVar[bool] = True
    warmer: ClassVar[int]
    """1 if charging warms the tank, -1 if it cools it."""

    capacity_kj_per_k: float | None = Field(None, gt=0, description="Heat capacity [kJ/K].")
    litres: float | None = Field(None, gt=0, description="Water, in place of the capacity [l].")
    min_c: float = Field(description="Lowest temperature [°C].")
    max_c: float = Field(description="Highest temperature [°C].")
    initial_c: float = Field(description="Temperature before the first step [°C].")
    final_c: float | None = Field(
        None, description="It ends at least as charged as at this temperature [°C]."
    )
    shortfall_cost: float | None = Field(
        None, ge=0, description="Cost of missing final_c; blank is a hard limit [currency/kWh]."
    )
    loss_kw_per_k: float = Field(0, ge=0, description="Exchange with the room around it [kW/K].")
    room_c: float = Field(20, description="Temperature around the tank [°C].")
    power_kw: float | None = Field(None, ge=0, description="Most power in or out [kW].")

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if (self.capacity_kj_per_k is None) == (self.litres is None):
            raise ValueError("give either capacity_kj_per_k or litres.")
        if self.min_c > self.max_c:
            raise ValueError(f"min_c {self.min_c:g} is above max_c {self.max_c:g}.")
        low, high = min(self.min_c, self.initial_c), max(self.max_c, self.initial_c)
        if self.final_c is not None and not low - 1e-6 <= self.final_c <= high + 1e-6:
            raise ValueError(
                f"final_c {self.final_c:g} is outside the band from min_c {self.min_c:g} to max_c "
                f"{self.max_c:g}. Widen the band to include it."
            )
        return self

    @property
    def side(self) -> int:
        """1 if it starts warmer than its band, -1 if colder, else 0."""
        return (self.initial_c > self.max_c) - (self.initial_c < self.min_c)

    @property
    def kwh_per_k(self) -> float:
        return (self.capacity_kj_per_k or WATER_KJ_PER_LITRE_K * (self.litres or 0)) / 3600

    def check(self, case: Any) -> None:
        if self.loss_kw_per_k * case.horizon.step_hours > self.kwh_per_k:
            raise ValueError(
                f"loss_kw_per_k {self.loss_kw_per_k:g} would empty the tank within one step. "
                "Check its unit (kW/K), or use shorter steps."
            )

    def build(self, b: Any, site: Site) -> None:
        b.kwh_per_k = editable(self.kwh_per_k, "Heat capacity [kWh/K].")
        b.loss_kw_per_k = editable(self.loss_kw_per_k, "Exchange with the room [kW/K].")
        b.room_c = editable(self.room_c, "Temperature around the tank [°C].")
        b.min_c = editable(self.min_c, "Lowest temperature [°C].")
        b.max_c = editable(self.max_c, "Highest temperature [°C].")
        b.initial_c = editable(self.initial_c, "Temperature before the first step [°C].")
        limits = None, None
        if self.power_kw is not None:
            b.limit_kw = editable(self.power_kw, "Most power in or out [kW].")
            limits = -b.limit_kw, b.limit_kw

        given = pyo.Var(site.steps, bounds=limits, doc="Power given; negative while charging [kW].")
        b.add_component(self.setting, given)
        low = least_of(b.min_c, b.initial_c) if self.side else b.min_c
        high = greatest_of(b.max_c, b.initial_c) if self.side else b.max_c
        b.temperature_c = pyo.Var(
            site.steps,
            bounds=(low, high),
            doc="Temperature at the end of the step, from min_c to max_c [°C].",
        )

        # capacity * (T - before) / hours = -given - loss * ((T + before) / 2 - room), solved for T
        inertia = b.kwh_per_k / site.hours + b.loss_kw_per_k / 2
        b.k_per_kw = pyo.Expression(expr=1 / inertia, doc="Change over a step per kW [K/kW].")

        @b.Constraint(site.steps, doc="Temperature follows the flow and the losses [K].")
        def energy_balance(b: Any, t: int) -> Any:
            before = b.temperature_c[t - 1] if t else b.initial_c
            outflow = self.warmer * given[t] + b.loss_kw_per_k * (before - b.room_c)
            return b.temperature_c[t] == before - b.k_per_kw * outflow

        if self.side:
            self._add_return(b, site, low, high)
        if self.final_c is not None:
            self._add_end(b, site.steps.last(), high - low)

    def _add_return(self, b: Any, site: Site, low: Any, high: Any) -> None:
        given = b.component(self.setting)
        edge, furthest = (b.max_c, high) if self.side > 0 else (b.min_c, low)
        most_kw = (high - low) / b.k_per_kw + b.loss_kw_per_k * greatest_of(
            high - b.room_c, b.room_c - low
        )
        b.outside = pyo.Var(site.steps, within=pyo.Binary, doc="It is outside its band [0/1].")

        @b.Constraint(site.steps, doc="It is in its band, or no further out than at first [K].")
        def in_band(b: Any, t: int) -> Any:
            limit = edge + (furthest - edge) * b.outside[t]
            return b.temperature_c[t] <= limit if self.side > 0 else b.temperature_c[t] >= limit

        @b.Constraint(site.steps, doc="Outside its band, it is only moved towards it [kW].")
        def towards_band(b: Any, t: int) -> Any:
            return -self.side * self.warmer * given[t] <= most_kw * (1 - b.outside[t])

    def _add_end(self, b: Any, last: int, range_k: Any) -> None:
        b.final_c = editable(self.final_c, "Temperature to end at, or beyond [°C].")
        missing_k = 0
        if self.shortfall_cost is not None:
            b.shortfall_cost = editable(self.shortfall_cost, "Cost of missing it [currency/kWh].")
            b.shortfall = pyo.Var(
                [last], bounds=(0, b.kwh_per_k * range_k), doc="Energy missing at the end [kWh]."
            )
            missing_k = b.shortfall[last] / b.kwh_per_k

        @b.Constraint([last], doc="The tank ends as charged as at final_c [°C].")
        def end_temperature(b: Any, t: int) -> Any:
            end = b.temperature_c[t] + self.warmer * missing_k
            return end >= b.final_c if self.warmer > 0 else end <= b.final_c

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        if not hasattr(b, "shortfall"):
            return {}
        return {"shortfall": b.shortfall_cost * b.shortfall[t] if t in b.shortfall else 0}

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        label = f"{self.key.replace('_', ' ').capitalize()} [°C]"
        return label, [b.initial_c, *b.temperature_c.values()], {"min": b.min_c, "max": b.max_c}

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _TankControl(self, b, sim)

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        sim.follow(b, t)
        temperature = sim.value(b.temperature_c[t])
        if self.side:
            edge = b.max_c if self.side > 0 else b.min_c
            sim.set(b.outside[t], reaches(self.side * (temperature - edge.value), AT_REST))
        if t in getattr(b, "shortfall", ()):
            missing_k = greater(self.warmer * (b.final_c.value - temperature), 0.0)
            sim.set(b.shortfall[t], b.kwh_per_k.value * missing_k)


class _Water(Store):
    """Its level is the temperature, negated for a cold tank."""

    def __init__(self, tank: Tank, b: Any, sim: SiteSimulation, spare_kw: list[float]) -> None:
        self.tank, self.b, self.sim, self.steps = tank, b, sim, len(spare_kw)
        self.gain = self.loss = pyo.value(b.k_per_kw)
        self.kept = 1 - self.gain * pyo.value(b.loss_kw_per_k)
        self.drift = (1 - self.kept) * tank.warmer * pyo.value(b.room_c)
        self.reserve = self.reserve_for(spare_kw)

    def before(self, t: int) -> Value:
        b = self.b
        return self.tank.warmer * self.sim.value(b.temperature_c[t - 1] if t else b.initial_c)

    def _levels(self, *temperatures: float) -> list[float]:
        return sorted(self.tank.warmer * c for c in temperatures)

    def band(self, t: int, resting: Value) -> tuple[Value, Value]:
        low, high = self._levels(*self.sim.bounds(self.b.temperature_c[t]))
        if active_row(self.b, "in_band", t) is None:
            return low, high
        bottom, top = self._levels(self.b.min_c.value, self.b.max_c.value)
        return greater(low, lesser(bottom, resting)), lesser(high, greater(top, resting))

    def lowest(self, t: int, most_kw: Value) -> float:
        bottom = self.band(t, -math.inf if most_kw >= 0 else math.inf)[0]  # in band, to be drawn on
        may_pay = self.sim.encoding and hasattr(self.b, "shortfall")
        if may_pay or active_row(self.b, "end_temperature", t) is None:
            return bottom
        return max(bottom, self.tank.warmer * self.b.final_c.value)

    def powers(self, t: int) -> tuple[float, float]:
        low, high = self.sim.bounds(self.b.component(self.tank.setting)[t])
        return -high, -low


class _TankControl(StoreControl):
    """It takes what the network leaves."""

    def new_store(self, spare_kw: list[float]) -> Store:
        return _Water(self.device, self.b, self.sim, spare_kw)

    def resting(self, t: int) -> float:
        """A thermostat holds the initial temperature."""
        return -self.store.power_to_reach(t, self.device.warmer * pyo.value(self.b.initial_c))

    def by_rule(self, t: int, unmet: float) -> float:
        return self.resting(t)
