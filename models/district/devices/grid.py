"""The `[grid]` table."""

from typing import Annotated, Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.timed import NonNegative, PowerKw, PricePerKwh
from setpoint.formulations.fitness.arithmetic import Value, greater, lesser, reaches
from setpoint.models.district.base.device import Columns, Control, Device
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, Site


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
        earned = []
        if self.production_incentive is not None:
            earned.append(b.production_incentive[t] * b.renewable_kw[t])
        if self.self_consumption_incentive is not None:
            earned.append(b.self_consumption_incentive[t] * b.self_consumed_kw[t])
        return terms | ({"incentives": -hours * sum(earned)} if earned else {})

    def column_name(self, quantity: str) -> str:
        return quantity

    def details(self, b: Any) -> Columns:
        return {"buy": b.buy, "sell": b.sell}

    def required(self) -> list[str]:
        return ["import_kw", "export_kw"]

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _Exchange(self, b, sim)

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        sim.set(b.importing[t], reaches(sim.value(b.import_kw[t]), sim.value(b.export_kw[t])))
        if self.self_consumption_incentive is not None:
            used = lesser(sim.value(b.renewable_kw[t]), sim.value(b.consumption_kw[t]))
            sim.set(b.self_consumed_kw[t], used)


class _Exchange(Control):
    def span(self, t: int) -> tuple[Value, Value]:
        bought, sold = self.sim.bounds(self.b.import_kw[t]), self.sim.bounds(self.b.export_kw[t])
        return bought[0] - sold[1], bought[1] - sold[0]

    def put(self, t: int, power: Value) -> None:
        bought = greater(power, 0.0)
        self.sim.set(self.b.import_kw[t], bought)
        self.sim.set(self.b.export_kw[t], bought - power)
