"""What a battery and a car share: a storage block on the electricity network."""

from collections.abc import Iterable
from typing import Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.blocks.storage import end_costs, storage_preference
from setpoint.models.battery import BatteryKeys
from setpoint.models.district.base.device import Columns, NamedDevice
from setpoint.models.district.site import ELECTRICITY, Site


class ElectricStore(BatteryKeys, NamedDevice):
    """The rows for `grid_charging` and `export` are the grid's, since they share its direction."""

    supplies: ClassVar[dict[str, str]] = {ELECTRICITY: "discharge"}
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "charge"}

    wear_cost: float = Field(0, ge=0, description="Cost per energy discharged [currency/kWh].")
    grid_charging: bool = Field(True, description="Whether it may charge while the site imports.")
    export: bool = Field(True, description="Whether it may discharge while the site exports.")

    def add_terminals(self, b: Any, site: Site) -> None:
        """Give a storage block its net power and its wear."""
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
        is_last = t == len(b.stored) - 1
        at_end = {term: cost if is_last else 0 for term, cost in end_costs(b).items()}
        return {"wear": hours * b.wear_cost * b.discharge[t]} | at_end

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
