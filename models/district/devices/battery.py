"""The `[[battery]]` table."""

from typing import Any, ClassVar

from pydantic import Field

from setpoint.formulations.blocks.encoders import StorageEncoder, Store, set_storage
from setpoint.formulations.blocks.storage import add_storage
from setpoint.formulations.fitness.arithmetic import Value, clip
from setpoint.models.district.base.device import Control
from setpoint.models.district.base.electric_store import ElectricStore
from setpoint.models.district.base.sharing import Sharing
from setpoint.models.district.base.store import StoreControl
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import Site


class Battery(ElectricStore):
    """A battery. It never charges and discharges in one step."""

    key: ClassVar[str] = "battery"
    setting: ClassVar[str | None] = "power_kw"
    is_store: ClassVar[bool] = True

    power_kw: float = Field(ge=0, description="Most power at the terminals, each way [kW].")
    charge_kw: float | None = Field(None, ge=0, description="Most charge, if it differs [kW].")
    self_discharge_per_day: float = Field(
        0, ge=0, lt=1, description="Share of the charge lost in a day [fraction]."
    )

    def build(self, b: Any, site: Site) -> None:
        charge_kw = self.power_kw if self.charge_kw is None else self.charge_kw
        limit = site.case.grid.import_limit_kw
        grid_tops_up = self.grid_charging and charge_kw and (limit is None or limit.all())
        add_storage(
            b,
            site.steps,
            step_hours=site.hours,
            charge_limit_kw=charge_kw,
            discharge_limit_kw=self.power_kw,
            self_discharge_per_hour=1 - (1 - self.self_discharge_per_day) ** (1 / 24),
            may_sink=not grid_tops_up,
            **self.storage_keys(),
        )
        self.add_terminals(b, site)

    def full_scale(self, b: Any) -> float:
        """A set point is positive while charging, as in equation 1.1.4."""
        return -_rating(b)

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _BatteryControl(self, b, sim)

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        set_storage(b, sim, t, -sim.value(b.power_kw[t]))


def _rating(b: Any) -> float:
    return max(b.charge[0].ub, b.discharge[0].ub) or 1.0


class _BatteryControl(StoreControl, Sharing):
    def new_store(self, spare_kw: list[float]) -> Store:
        site = self.sim.site
        if not self.device.grid_charging:
            surplus = site.spare(self.device.network, without=site.case.grid)
            spare_kw = [min(kw, max(own, 0.0)) for kw, own in zip(spare_kw, surplus, strict=True)]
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
