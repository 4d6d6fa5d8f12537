"""A fully mixed water tank. Its one signed flow leaves no way to waste energy by cycling it."""

from typing import Any, ClassVar, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.formulations.blocks.encoders import Store
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.components import active_row
from setpoint.formulations.fitness.arithmetic import Value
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
    loss_kw_per_k: float = Field(0, ge=0, description="Exchange with the room around it [kW/K].")
    room_c: float = Field(20, description="Temperature around the tank [°C].")
    power_kw: float | None = Field(None, ge=0, description="Most power in or out [kW].")

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if (self.capacity_kj_per_k is None) == (self.litres is None):
            raise ValueError("give either capacity_kj_per_k or litres.")
        if self.min_c > self.max_c:
            raise ValueError(f"min_c {self.min_c:g} is above max_c {self.max_c:g}.")
        for key in ("initial_c", "final_c"):
            value = getattr(self, key)
            if value is not None and not self.min_c - 1e-6 <= value <= self.max_c + 1e-6:
                raise ValueError(
                    f"{key} {value:g} is outside the band from min_c {self.min_c:g} to max_c "
                    f"{self.max_c:g}. Widen the band to include it."
                )
        return self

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
        b.temperature_c = pyo.Var(
            site.steps,
            bounds=(b.min_c, b.max_c),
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

        if self.final_c is not None:
            b.final_c = editable(self.final_c, "Temperature to end at, or beyond [°C].")

            @b.Constraint([site.steps.last()], doc="The tank ends as charged as at final_c [°C].")
            def end_temperature(b: Any, t: int) -> Any:
                end = b.temperature_c[t]
                return end >= b.final_c if self.warmer > 0 else end <= b.final_c

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        label = f"{self.key.replace('_', ' ').capitalize()} [°C]"
        return label, [b.initial_c, *b.temperature_c.values()], {"min": b.min_c, "max": b.max_c}

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _TankControl(self, b, sim)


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

    def band(self, t: int, resting: Value) -> tuple[float, float]:
        low, high = sorted(self.tank.warmer * c for c in self.sim.bounds(self.b.temperature_c[t]))
        return low, high

    def lowest(self, t: int, most_kw: Value) -> float:
        bottom = self.band(t, None)[0]
        if active_row(self.b, "end_temperature", t) is None:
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
