"""A machine that turns fuel or electricity into something else, and may switch on and off."""

from typing import Annotated, Any, ClassVar, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.data.timed import NonNegative, PricePerKwh
from setpoint.formulations.blocks.encoders import set_state
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.fitness.arithmetic import is_flowing
from setpoint.models.checks import warn_of_idling
from setpoint.models.district.base.curves import Table, add_curve, check_curve, fill_segments
from setpoint.models.district.base.device import Columns, Control, NamedDevice
from setpoint.models.district.base.sharing import Recorded
from setpoint.models.district.base.switching import OnOffControl, add_daily_limit, add_states
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import Site

SWITCHING_KEYS = (
    *("min_up_minutes", "min_down_minutes"),
    *("max_starts", "max_starts_per_day", "start_cost"),
)


class Machine(NamedDevice):
    setting: ClassVar[str | None] = "power_kw"
    rating: ClassVar[str] = "efficiency"
    """The key that gives output per intake."""
    best: ClassVar[float] = 1.0
    """The highest believable value of that key."""

    rated_kw: float = Field(gt=0, description="Rated output [kW].")
    min_kw: float = Field(0, ge=0, description="Technical minimum while running [kW].")
    part_load: list[float] | None = Field(
        None,
        description="[a, b, c]: at load fraction x the intake is a + b x + c x^2 of the rated one.",
    )
    max_starts: int | None = Field(None, ge=0, description="Most ignitions in the horizon.")
    max_starts_per_day: int | None = Field(None, ge=0, description="Most ignitions in each day.")
    min_up_minutes: float = Field(0, ge=0, description="Shortest run [min].")
    min_down_minutes: float = Field(0, ge=0, description="Shortest rest [min].")
    initially_on: bool = Field(False, description="Whether it is running before the first step.")
    initial_minutes: float | None = Field(
        None, ge=0, description="How long it has been in that state; blank means long [min]."
    )
    start_cost: float = Field(0, ge=0, description="Cost of one ignition [currency].")
    maintenance: float = Field(0, ge=0, description="Cost of running [currency/h].")

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_kw > self.rated_kw:
            raise ValueError(f"min_kw {self.min_kw:g} is above rated_kw {self.rated_kw:g}.")
        lowest = self.min_kw / self.rated_kw
        check_curve(self.rating, getattr(self, self.rating), self.part_load, lowest, self.best)
        return self

    @property
    def switches(self) -> bool:
        """Whether running differs from standing still, so that it needs on/off variables."""
        limited = self.max_starts is not None or self.max_starts_per_day is not None
        timed = self.min_up_minutes or self.min_down_minutes
        idles = self.part_load and self.part_load[0]
        return bool(self.min_kw or limited or timed or idles or self.start_cost or self.maintenance)

    def add_output(self, b: Any, site: Site, doc: str) -> None:
        """Give `b` its setting, its on/off rules, and the expression `intake_kw`."""
        b.rated_kw = editable(self.rated_kw, "Rated output [kW].")
        output = pyo.Var(site.steps, bounds=(0, b.rated_kw), doc=doc)
        b.add_component(self.setting, output)
        if self.switches:
            self._add_switching(b, site, output)
        efficiency: float | Table = getattr(self, self.rating)
        add_curve(b, output, efficiency, self.part_load, self.min_kw / self.rated_kw)

    def _add_switching(self, b: Any, site: Site, output: Any) -> None:
        if not self.min_kw and not (self.part_load and self.part_load[0]):
            warn_of_idling(f"{self.key}.{self.name}", self, SWITCHING_KEYS, "a min_kw")
        steps_for = site.horizon.steps_for
        minimum = self.min_up_minutes if self.initially_on else self.min_down_minutes
        owed = 0 if self.initial_minutes is None else max(minimum - self.initial_minutes, 0)
        add_states(
            b,
            site,
            min_up_steps=steps_for(self.min_up_minutes),
            min_down_steps=steps_for(self.min_down_minutes),
            max_starts=self.max_starts,
            initially_on=self.initially_on,
            steps_in_state=max(steps_for(minimum), 1) - steps_for(owed),
        )
        if self.max_starts_per_day is not None:
            doc = "It starts no more often in a day than allowed [count] (eq. 1.1.3)."
            add_daily_limit(b, site, self.max_starts_per_day, doc)
        b.min_kw = editable(self.min_kw, "Technical minimum [kW].")
        b.start_cost = editable(self.start_cost, "Cost of one ignition [currency].")
        b.maintenance = editable(self.maintenance, "Cost of running [currency/h].")

        @b.Constraint(site.steps, doc="While on, it gives at least min_kw [kW] (eq. 1.2.3).")
        def min_output(b: Any, t: int) -> Any:
            return output[t] >= b.min_kw * b.on[t]

        @b.Constraint(site.steps, doc="It gives at most rated_kw, and nothing while off [kW].")
        def max_output(b: Any, t: int) -> Any:
            return output[t] <= b.rated_kw * b.on[t]

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        if not self.switches:
            return {}
        return {"running": hours * b.maintenance * b.on[t] + b.start_cost * b.start[t]}

    def columns(self, b: Any) -> Columns:
        return super().columns(b) | ({"on": b.on} if self.switches else {})

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return (OnOffControl if self.switches else Recorded)(self, b, sim)

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        output = sim.value(b.component(self.setting)[t])
        if self.switches:
            set_state(b, sim, t, is_flowing(output))
        fill_segments(b, sim, output, t)
        sim.follow(b, t)


class Burner(Machine):
    """A machine that burns fuel."""

    fuel_price: Annotated[PricePerKwh, NonNegative] = Field(
        description="Price of fuel, on its lower heating value [currency/kWh]."
    )
    efficiency: float | list[list[float]] = Field(
        description="Output per fuel [fraction], or a table of [load fraction, efficiency]."
    )

    def add_fuel(self, b: Any, site: Site) -> None:
        b.fuel_price = site.series(self.fuel_price, "Price of fuel [currency/kWh].")
        b.fuel_kw = pyo.Var(site.steps, bounds=(0, None), doc="Fuel burnt [kW].")

        @b.Constraint(site.steps, doc="Fuel follows the part-load curve [kW].")
        def fuel_use(b: Any, t: int) -> Any:
            return b.fuel_kw[t] == b.intake_kw[t]

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        return {"fuel": hours * b.fuel_price[t] * b.fuel_kw[t]} | super().costs(b, t, hours)
