"""The `[grid]` table."""

from typing import Annotated, Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.timed import NonNegative, PowerKw, PricePerKwh
from setpoint.formulations.blocks.parameters import editable, least_of, positive_part
from setpoint.formulations.fitness.arithmetic import (
    Value,
    either,
    greater,
    is_flowing,
    lesser,
    reaches,
    total,
)
from setpoint.models.district.base.device import Columns, Control, Device
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, Site

NO_CHARGING = "With grid_charging off, a store does not charge while the site imports [kW]."
NO_EXPORT = "With export off, a store does not discharge while the site exports [kW]."


class Grid(Device):
    """The connection to the public grid. Power never flows both ways in one step."""

    key: ClassVar[str] = "grid"
    name: ClassVar[str] = "grid"  # type: ignore[misc]
    supplies: ClassVar[dict[str, str]] = {ELECTRICITY: "import_kw"}
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "export_kw"}
    setting: ClassVar[str | None] = "import_kw"

    buy: PricePerKwh = Field(description="Price of imports [currency/kWh].")
    sell: PricePerKwh = Field(
        0, validate_default=True, description="Price of exports [currency/kWh]."
    )
    import_limit_kw: Annotated[PowerKw, NonNegative] | None = Field(
        None, description="Most import; blank is no limit [kW]."
    )
    export_limit_kw: Annotated[PowerKw, NonNegative] | None = Field(
        None, description="Most export; blank is no limit [kW]."
    )
    production_incentive: Annotated[PricePerKwh, NonNegative] | None = Field(
        None, description="Paid on all PV and wind output [currency/kWh]."
    )
    self_consumption_incentive: Annotated[PricePerKwh, NonNegative] | None = Field(
        None, description="Paid on PV and wind output used on site [currency/kWh]."
    )
    peak_price: float | None = Field(
        None, ge=0, description="Charge on the highest import of each calendar month [currency/kW]."
    )
    peak_so_far_kw: float = Field(
        0, ge=0, description="Peak already reached in the first month, and not charged again [kW]."
    )

    def build(self, b: Any, site: Site) -> None:
        b.buy = site.series(self.buy, "Price of imports [currency/kWh].")
        b.sell = site.series(self.sell, "Price of exports [currency/kWh].")
        b.import_kw = pyo.Var(
            site.steps, bounds=(0, None), doc="Power bought, at most import_limit_kw [kW]."
        )
        b.export_kw = pyo.Var(
            site.steps, bounds=(0, None), doc="Power sold, at most export_limit_kw [kW]."
        )
        b.importing = pyo.Var(site.steps, within=pyo.Binary, doc="Power flows inwards [0/1].")
        for key, power in (("import_limit_kw", b.import_kw), ("export_limit_kw", b.export_kw)):
            if getattr(self, key) is not None:
                b.add_component(key, site.series(getattr(self, key), "Connection limit [kW]."))
                for t in site.steps:
                    power[t].setub(b.component(key)[t])
        if self.peak_price is not None:
            self._add_peaks(b, site)

    def _add_peaks(self, b: Any, site: Site) -> None:
        times = site.horizon.times
        month = ["horizon"] * len(site.steps) if times is None else list(times.strftime("%Y-%m"))
        b.months = pyo.Set(
            initialize=list(dict.fromkeys(month)), doc="Periods that each have a peak."
        )
        b.month_of = month
        b.peak_price = editable(self.peak_price, "Charge on a month's peak [currency/kW].")
        so_far = [self.peak_so_far_kw] + [0] * (len(b.months) - 1)
        b.peak_so_far_kw = editable(so_far, "Peak before the horizon [kW].", b.months)
        b.peak_kw = pyo.Var(
            b.months,
            bounds=lambda b, name: (b.peak_so_far_kw[name], None),
            doc="Highest import of the month [kW].",
        )

        @b.Constraint(site.steps, doc="No import is above its month's peak [kW].")
        def under_peak(b: Any, t: int) -> Any:
            return b.import_kw[t] <= b.peak_kw[month[t]]

    def connect(self, b: Any, site: Site) -> None:
        others = [flow for flow in site.flows(ELECTRICITY) if flow.device is not self]

        @b.Expression(site.steps, doc="The most that the devices can take [kW].")
        def most_import_kw(b: Any, t: int) -> Any:
            return -sum(flow.least(t) for flow in others)

        @b.Expression(site.steps, doc="The most that the devices can give [kW].")
        def most_export_kw(b: Any, t: int) -> Any:
            return sum(flow.most(t) for flow in others)

        @b.Constraint(site.steps, doc="Nothing is bought while power is sold [kW].")
        def import_only(b: Any, t: int) -> Any:
            return b.import_kw[t] <= b.most_import_kw[t] * b.importing[t]

        @b.Constraint(site.steps, doc="Nothing is sold while power is bought [kW].")
        def export_only(b: Any, t: int) -> Any:
            return b.export_kw[t] <= b.most_export_kw[t] * (1 - b.importing[t])

        self._add_switches(b, site)
        green = [flow.power for flow in others if getattr(flow.device, "incentives", False)]
        b.renewable_kw = pyo.Expression(
            site.steps, rule=lambda b, t: sum(power[t] for power in green), doc="PV and wind [kW]."
        )
        if self.production_incentive is not None:
            b.production_incentive = site.series(self.production_incentive, "Rate [currency/kWh].")
        if self.self_consumption_incentive is not None:
            rate = site.series(self.self_consumption_incentive, "Rate [currency/kWh].")
            b.self_consumption_incentive = rate
            self._add_self_consumption(b, site, [flow.power for flow in others if flow.sign < 0])

    def _add_switches(self, b: Any, site: Site) -> None:
        """The stores' keys `grid_charging` and `export`. Each big-M is what the rest can offer."""
        if no_charging := _barred(site, "grid_charging"):

            @b.Constraint(list(no_charging), site.steps, doc=NO_CHARGING)
            def no_grid_charging(b: Any, name: str, t: int) -> Any:
                store = no_charging[name]
                surplus = positive_part(b.most_export_kw[t] - store.discharge[t].upper)
                most = least_of(store.charge[t].upper, surplus)
                return store.charge[t] <= most * (1 - b.importing[t])

        if no_feeding := _barred(site, "export"):

            @b.Constraint(list(no_feeding), site.steps, doc=NO_EXPORT)
            def no_export(b: Any, name: str, t: int) -> Any:
                store = no_feeding[name]
                deficit = positive_part(b.most_import_kw[t] - store.charge[t].upper)
                most = least_of(store.discharge[t].upper, deficit)
                return store.discharge[t] <= most * b.importing[t]

    def _add_self_consumption(self, b: Any, site: Site, drawn: list[Any]) -> None:
        b.consumption_kw = pyo.Expression(
            site.steps, rule=lambda b, t: sum(power[t] for power in drawn), doc="Used on site [kW]."
        )
        b.self_consumed_kw = pyo.Var(site.steps, bounds=(0, None), doc="PV and wind used [kW].")

        @b.Constraint(site.steps, doc="Self-consumption is at most PV and wind output [kW].")
        def self_produced(b: Any, t: int) -> Any:
            return b.self_consumed_kw[t] <= b.renewable_kw[t]

        @b.Constraint(site.steps, doc="Self-consumption is at most what the site uses [kW].")
        def self_used(b: Any, t: int) -> Any:
            return b.self_consumed_kw[t] <= b.consumption_kw[t]

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        terms = {
            "purchases": hours * b.buy[t] * b.import_kw[t],
            "sales": -hours * b.sell[t] * b.export_kw[t],
        }
        if self.peak_price is not None:
            month = b.month_of[t]
            excess = b.peak_kw[month] - b.peak_so_far_kw[month]
            terms["peak"] = 0 if month in b.month_of[t + 1 : t + 2] else b.peak_price * excess
        earned = []
        if self.production_incentive is not None:
            earned.append(b.production_incentive[t] * b.renewable_kw[t])
        if self.self_consumption_incentive is not None:
            earned.append(b.self_consumption_incentive[t] * b.self_consumed_kw[t])
        return terms | ({"incentives": -hours * sum(earned)} if earned else {})

    def columns(self, b: Any) -> Columns:
        return {name: var for name, var in super().columns(b).items() if name != "peak_kw"}

    def column_name(self, quantity: str) -> str:
        return quantity

    def details(self, b: Any) -> Columns:
        return {"buy": b.buy, "sell": b.sell}

    def required(self) -> list[str]:
        return ["import_kw", "export_kw"]

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _Exchange(self, b, sim)

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        importing = reaches(sim.value(b.import_kw[t]), sim.value(b.export_kw[t]))
        if hasattr(b, "no_grid_charging") or hasattr(b, "no_export"):
            # With no exchange, the direction is the one that lets the stores do what they do.
            exchange = sim.value(b.import_kw[t] - b.export_kw[t])
            stores = _barred(sim.site, "export").values()
            fed = total(*(greater(sim.value(store.power_kw[t]), 0.0) for store in stores))
            importing = either(is_flowing(exchange), is_flowing(fed) * (1 - is_flowing(-exchange)))
        sim.set(b.importing[t], importing)
        if self.self_consumption_incentive is not None:
            used = lesser(sim.value(b.renewable_kw[t]), sim.value(b.consumption_kw[t]))
            sim.set(b.self_consumed_kw[t], used)


def _barred(site: Site, key: str) -> dict[str, Any]:
    """The blocks of the stores that have a switch off, by name."""
    return {d.name: site.block(d) for d in site.devices if not getattr(d, key, True)}


class _Exchange(Control):
    def span(self, t: int) -> tuple[Value, Value]:
        bought, sold = self.sim.bounds(self.b.import_kw[t]), self.sim.bounds(self.b.export_kw[t])
        return bought[0] - sold[1], bought[1] - sold[0]

    def put(self, t: int, power: Value) -> None:
        bought = greater(power, 0.0)
        self.sim.set(self.b.import_kw[t], bought)
        self.sim.set(self.b.export_kw[t], bought - power)
