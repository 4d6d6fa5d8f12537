"""The `[[building]]` table."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr

from setpoint.data.timed import PowerKw, Temperature
from setpoint.formulations.blocks.parameters import editable, greatest_of, positive_part
from setpoint.models.district.base.device import NamedDevice
from setpoint.models.district.site import COLD, HEAT, Site

POWERS = {HEAT: "heat_kw", COLD: "cold_kw"}
ON_THE_WAY_BACK = "Distance from the band, which without a shortfall_cost closes at full power [K]."


class Building(NamedDevice):
    """One thermal mass, which the heat and cold networks keep within a comfort band."""

    key: ClassVar[str] = "building"
    network: ClassVar[str] = ""  # it balances neither

    capacity_kwh_per_k: float = Field(gt=0, description="Heat capacity [kWh/K].")
    loss_kw_per_k: float = Field(ge=0, description="Exchange with the outdoor air [kW/K].")
    initial_c: float = Field(description="Temperature before the first step [°C].")
    min_c: Temperature = Field(description="Lowest temperature at the end of a step [°C].")
    max_c: Temperature = Field(description="Highest temperature at the end of a step [°C].")
    temperature: Temperature | None = Field(
        None, description="Outdoor temperature; by default the weather's [°C]."
    )
    gains_kw: PowerKw = Field(
        0, validate_default=True, description="Heat from sun, people and appliances [kW]."
    )
    shortfall_cost: float | None = Field(
        None,
        ge=0,
        description="Cost of a kelvin outside the band for an hour; blank is a hard limit "
        "[currency/Kh].",
    )
    _draws: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def draws(self) -> dict[str, str]:  # type: ignore[override]
        """It joins the networks that some device supplies."""
        return self._draws

    def check(self, case: Any) -> None:
        supplied = {network for device in case.devices for network in device.supplies}
        self._draws = {network: name for network, name in POWERS.items() if network in supplied}
        if not self._draws:
            raise ValueError("nothing heats or cools it. Add a heat_pump, a boiler or a chiller.")
        if case.weather_at(self, "temperature") is None and self.loss_kw_per_k:
            raise ValueError("give temperature, the outdoor one (here or under [weather]).")
        for t in np.flatnonzero(self.min_c > self.max_c)[:1]:
            raise ValueError(
                f"min_c {self.min_c[t]:g} is above max_c {self.max_c[t]:g} in step {t + 1} "
                f"({case.horizon.label(t)})."
            )

    def build(self, b: Any, site: Site) -> None:
        outdoor = site.case.weather_at(self, "temperature")
        b.capacity_kwh_per_k = editable(self.capacity_kwh_per_k, "Heat capacity [kWh/K].")
        b.loss_kw_per_k = editable(self.loss_kw_per_k, "Exchange with the outdoor air [kW/K].")
        b.initial_c = editable(self.initial_c, "Temperature before the first step [°C].")
        b.min_c = site.series(self.min_c, "Lowest temperature [°C].")
        b.max_c = site.series(self.max_c, "Highest temperature [°C].")
        b.outdoor_c = site.series(self.initial_c if outdoor is None else outdoor, "Outdoors [°C].")
        b.gains_kw = site.series(self.gains_kw, "Heat from sun, people and appliances [kW].")
        b.leeway_k = site.series(0, "How far it may be outside its band [K].")

        # capacity * dT/dt = power - loss * (T - outdoor), solved exactly over a step
        lossless = site.hours / b.capacity_kwh_per_k
        decay = greatest_of(b.loss_kw_per_k * lossless, 1e-8)
        b.k_per_kw = pyo.Expression(
            expr=lossless * (1 - pyo.exp(-decay)) / decay, doc="Change over a step per kW [K/kW]."
        )

        def power_for(t: int, before: Any, after: Any) -> Any:
            """The net heat that takes it from one temperature to another."""
            lost = b.loss_kw_per_k * (before - b.outdoor_c[t]) - b.gains_kw[t]
            return (after - before) / b.k_per_kw.expr + lost

        def lowest(t: int) -> Any:
            return b.initial_c if t < 0 else b.min_c[t] - b.leeway_k[t]

        def highest(t: int) -> Any:
            return b.initial_c if t < 0 else b.max_c[t] + b.leeway_k[t]

        b.temperature_c = pyo.Var(site.steps, doc="Temperature at the end of the step [°C].")
        if HEAT in self.draws:
            b.heat_kw = pyo.Var(
                site.steps,
                bounds=lambda b, t: (0, positive_part(power_for(t, lowest(t - 1), highest(t)))),
                doc="Heat taken, at most what brings it to max_c [kW].",
            )
        if COLD in self.draws:
            b.cold_kw = pyo.Var(
                site.steps,
                bounds=lambda b, t: (0, positive_part(-power_for(t, highest(t - 1), lowest(t)))),
                doc="Cold taken, at most what brings it to min_c [kW].",
            )
        if self.shortfall_cost is not None:
            b.shortfall_cost = editable(self.shortfall_cost, "Cost of discomfort [currency/Kh].")
        if may_miss := self.shortfall_cost is not None or bool(self._side):
            b.shortfall = pyo.Var(
                site.steps,
                bounds=lambda b, t: (0, b.leeway_k[t]),
                doc=ON_THE_WAY_BACK
                if self.shortfall_cost is None
                else "Distance from the band [K].",
            )

        @b.Constraint(site.steps, doc="Temperature follows heat, cold, gains and losses [K].")
        def energy_balance(b: Any, t: int) -> Any:
            before = b.temperature_c[t - 1] if t else b.initial_c
            heat = b.heat_kw[t] if HEAT in self.draws else 0
            cold = b.cold_kw[t] if COLD in self.draws else 0
            net = heat - cold + b.gains_kw[t] - b.loss_kw_per_k * (before - b.outdoor_c[t])
            return b.temperature_c[t] == before + b.k_per_kw * net

        @b.Constraint(site.steps, doc="The building is no colder than min_c [°C].")
        def warm_enough(b: Any, t: int) -> Any:
            return b.temperature_c[t] + (b.shortfall[t] if may_miss else 0) >= b.min_c[t]

        @b.Constraint(site.steps, doc="The building is no warmer than max_c [°C].")
        def cool_enough(b: Any, t: int) -> Any:
            return b.temperature_c[t] - (b.shortfall[t] if may_miss else 0) <= b.max_c[t]

        if len(self.draws) == 2:
            b.heating = pyo.Var(site.steps, within=pyo.Binary, doc="It may be heated [0/1].")

            @b.Constraint(site.steps, doc="It is not heated while it is cooled [kW].")
            def heat_only(b: Any, t: int) -> Any:
                return b.heat_kw[t] <= b.heat_kw[t].upper * b.heating[t]

            @b.Constraint(site.steps, doc="It is not cooled while it is heated [kW].")
            def cold_only(b: Any, t: int) -> Any:
                return b.cold_kw[t] <= b.cold_kw[t].upper * (1 - b.heating[t])

    def connect(self, b: Any, site: Site) -> None:
        b.share_kw = {side: self._share_kw(site, side) for side in (-1, 1)}
        if self.shortfall_cost is not None:
            b.leeway_k.store_values(self._furthest(b))
        elif self._side:
            b.leeway_k.store_values(dict(enumerate(self._way_back(b))))

    @property
    def _side(self) -> int:
        """1 if it starts warmer than its band, -1 if colder, else 0."""
        return int(self.initial_c > self.max_c[0]) - int(self.initial_c < self.min_c[0])

    def _after(self, b: Any, t: int, before: float, net_kw: float) -> float:
        lost = b.loss_kw_per_k.value * (before - b.outdoor_c[t].value) - b.gains_kw[t].value
        return before + pyo.value(b.k_per_kw) * (net_kw - lost)

    def _furthest(self, b: Any) -> float:
        """With a margin, how far from its band it can drift, wherever in it the plant leaves it."""
        cold = warm = self.initial_c
        furthest = 0.0
        for t in b.temperature_c:
            cold = min(self._after(b, t, cold, 0), self.min_c[t])
            warm = max(self._after(b, t, warm, 0), self.max_c[t])
            furthest = max(furthest, self.min_c[t] - cold, warm - self.max_c[t])
        return 2 * float(furthest + np.ptp([self.min_c, self.max_c])) + 5

    def _way_back(self, b: Any) -> Iterable[float]:
        """How far outside it still is in each step, on its share of the plant's full power."""
        side, temperature = self._side, self.initial_c
        for t, edge in enumerate(self.max_c if side > 0 else self.min_c):
            temperature = self._after(b, t, temperature, -side * b.share_kw[side][t])
            if side * (temperature - edge) <= 0:
                return
            yield float(side * (temperature - edge))

    def _share_kw(self, site: Site, side: int) -> NDArray:
        """Its share of the cold (`side` 1) or heat (-1). Each building first gets what holds it."""
        network, buildings = COLD if side > 0 else HEAT, site.case.building
        if network not in self.draws:
            return np.zeros(len(site.steps))
        holding = {one.name: one._holding_kw(site, side) for one in buildings}
        left = np.maximum(np.array(site.spare(network)) - sum(holding.values()), 0)
        outside = sum(one._side == side for one in buildings)
        return holding[self.name] + left / (outside if self._side == side else len(buildings))

    def _holding_kw(self, site: Site, side: int) -> NDArray:
        """The cold (`side` 1) or heat (-1) that keeps it from getting further out on that side."""
        outdoor = np.array([c.value for c in site.block(self).outdoor_c.values()])
        edge = self.max_c if side > 0 else self.min_c
        held = self.initial_c if self._side == side else edge
        return np.maximum(side * (self.gains_kw - self.loss_kw_per_k * (held - outdoor)), 0)

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        if self.shortfall_cost is None:
            return {}
        return {"shortfall": hours * b.shortfall_cost * b.shortfall[t]}

    def preference(self, b: Any, hours: float) -> Iterable[tuple[Any, float]]:
        """As little heat and cold as may be, even from PV that would be curtailed."""
        powers = (kw for name in self.draws.values() for kw in b.component(name).values())
        yield from ((kw, 0.3 * hours) for kw in powers)
        yield from ((kelvin, 1e-3) for kelvin in getattr(b, "shortfall", {}).values())

    def habit(self, b: Any) -> Iterable[tuple[Any, float]]:
        """A thermostat that starts just in time for its share of the plant."""
        low, high = ([c.value for c in edge.values()] for edge in (b.min_c, b.max_c))
        per_kw = pyo.value(b.k_per_kw)
        kept = max(1 - per_kw * b.loss_kw_per_k.value, 1e-9)
        for t in reversed(range(1, len(low))):
            warm = (low[t] - self._after(b, t, 0, b.share_kw[-1][t])) / kept
            cool = (high[t] - self._after(b, t, 0, -b.share_kw[1][t])) / kept
            if HEAT in self.draws:
                low[t - 1] = np.clip(warm, low[t - 1], high[t - 1])
            if COLD in self.draws:
                high[t - 1] = np.clip(cool, low[t - 1], high[t - 1])
        temperature = b.initial_c.value
        for t in b.temperature_c:
            drift = self._after(b, t, temperature, 0)
            net = (np.clip(drift, low[t], high[t]) - drift) / per_kw
            net = np.clip(net, -b.share_kw[1][t], b.share_kw[-1][t])
            temperature = drift + per_kw * net
            wishes = {"heat_kw": net, "cold_kw": -net, "heating": net > 0}
            for name, wish in (wishes | {"temperature_c": temperature}).items():
                if hasattr(b, name):
                    yield b.component(name)[t], float(wish)

    def required(self) -> list[str]:
        return list(self.draws.values())

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        band = {"min": list(b.min_c.values()), "max": list(b.max_c.values())}
        return f"{self.name} [°C]", [b.initial_c, *b.temperature_c.values()], band
