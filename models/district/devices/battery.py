"""The `[[battery]]` table."""

from collections.abc import Iterable
from typing import Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.formulations.blocks.encoders import StorageEncoder, Store, set_storage
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.blocks.storage import add_storage, storage_preference
from setpoint.formulations.fitness.arithmetic import Value, clip
from setpoint.models.battery import BatteryKeys
from setpoint.models.district.base.device import Columns, Control, NamedDevice
from setpoint.models.district.base.store import StoreControl
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, Site


class Battery(BatteryKeys, NamedDevice):
    """A battery. It never charges and discharges in one step."""

    key: ClassVar[str] = "battery"
    supplies: ClassVar[dict[str, str]] = {ELECTRICITY: "discharge"}
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "charge"}
    is_store: ClassVar[bool] = True

    power_kw: float = Field(ge=0, description="Most power at the terminals, each way [kW].")
    charge_kw: float | None = Field(None, ge=0, description="Most charge, if it differs [kW].")
    self_discharge_per_day: float = Field(
        0, ge=0, lt=1, description="Share of the charge lost in a day [fraction]."
    )
    wear_cost: float = Field(0, ge=0, description="Cost per energy discharged [currency/kWh].")

    def build(self, b: Any, site: Site) -> None:
        add_storage(
            b,
            site.steps,
            step_hours=site.hours,
            charge_limit_kw=self.power_kw if self.charge_kw is None else self.charge_kw,
            discharge_limit_kw=self.power_kw,
            self_discharge_per_hour=1 - (1 - self.self_discharge_per_day) ** (1 / 24),
            **self.storage_keys(),
        )
        b.wear_cost = editable(self.wear_cost, "Cost per energy discharged [currency/kWh].")
        b.power_kw = pyo.Var(
            site.steps,
            bounds=lambda b, t: (-b.charge[t].upper, b.discharge[t].upper),
            doc="Power given; negative while charging [kW] (eq. 1.1.5).",
        )

        @b.Constraint(site.steps, doc="Power given is discharge less charge [kW].")
        def net_power(b: Any, t: int) -> Any:
            return b.power_kw[t] == b.discharge[t] - b.charge[t]

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        return {"wear": hours * b.wear_cost * b.discharge[t]}

    def preference(self, b: Any, hours: float) -> Iterable[tuple[Any, float]]:
        return storage_preference(b)

    def columns(self, b: Any) -> Columns:
        return {
            "power_kw": b.power_kw,
            "charge_kw": b.charge,
            "discharge_kw": b.discharge,
            "stored_kwh": b.stored,
        }

    def details(self, b: Any) -> Columns:
        return {"soc": {t: kwh / (b.capacity_kwh.value or 1) for t, kwh in b.stored.items()}}

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        band = {"min": b.soc_min * b.capacity_kwh, "max": b.soc_max * b.capacity_kwh}
        return "Battery [kWh]", [b.soc_initial * b.capacity_kwh, *b.stored.values()], band

    def full_scale(self, b: Any) -> float:
        """A set point is positive while charging, as in equation 1.1.4."""
        return -_rating(b)

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _BatteryControl(self, b, sim)

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        set_storage(b, sim, t, -sim.value(b.power_kw[t]))


def _rating(b: Any) -> float:
    return max(b.charge[0].ub, b.discharge[0].ub) or 1.0


class _BatteryControl(StoreControl):
    def new_store(self, spare_kw: list[float]) -> Store:
        return _Battery(self.sim, self.b, spare_kw)

    def add_genes(self, low: float = -1.0, group: str = "storage") -> None:
        super().add_genes(low, group)

    def asked(self, t: int) -> Value:
        return -_rating(self.b) * self.setpoints[t]


class _Battery(StorageEncoder):
    def powers(self, t: int) -> tuple[float, float]:
        """A modeler may limit the net power as well as each flow."""
        (least, most), (low, high) = super().powers(t), self._sim.bounds(self._b.power_kw[t])
        return clip(least, -high, -low), clip(most, -high, -low)
