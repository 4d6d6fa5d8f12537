"""The `[[ev]]` table."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.data.errors import warn
from setpoint.data.horizon import DAY_MINUTES, TimeOfDay, minutes_of
from setpoint.data.schema import Section
from setpoint.formulations.blocks.parameters import editable, greatest_of
from setpoint.formulations.blocks.storage import add_storage
from setpoint.formulations.walk import Point
from setpoint.models.checks import check_order
from setpoint.models.daily import INSTANT, WallClock
from setpoint.models.district.base.device import Columns
from setpoint.models.district.base.electric_store import ElectricStore
from setpoint.models.district.site import Flow, Site


class Trip(Section):
    leave: TimeOfDay = Field(description="When the car leaves [HH:MM].")
    back: TimeOfDay | None = Field(
        None, description="When it is back; blank is after the horizon [HH:MM]."
    )
    soc: float = Field(0, ge=0, le=1, description="Charge needed on leaving [fraction].")
    kwh: float = Field(0, ge=0, description="Energy used while away [kWh].")


class _Absence(NamedTuple):
    """The steps that a trip touches, which may reach beyond the horizon at either end."""

    first: int
    end: int
    soc: float
    kwh: float


class Ev(ElectricStore):
    """An electric car: a battery that leaves on trips, and needs a charge for each."""

    key: ClassVar[str] = "ev"

    capacity_kwh: float = Field(gt=0, le=1e9, description="Capacity [kWh].")
    power_kw: float = Field(ge=0, description="Most charging power [kW].")
    min_kw: float = Field(0, ge=0, description="Least power while charging [kW].")
    discharge_kw: float = Field(0, ge=0, description="Most power back to the site [kW].")
    trips: list[Trip] = Field([], description="Its trips, each with leave, back, soc and kwh.")
    daily: bool = Field(False, description="Whether it makes the trips every day.")
    shortfall_cost: float | None = Field(
        None,
        ge=0,
        description="Cost of energy missing on leaving or at the end; blank is a hard limit "
        "[currency/kWh].",
    )

    @model_validator(mode="after")
    def _check_trips(self) -> Self:
        check_order(self, "min_kw", "power_kw")
        usable = (self.soc_max - self.soc_min) * self.capacity_kwh
        for k, trip in enumerate(self.trips, start=1):
            if trip.soc > max(self.soc_max, self.soc_initial):
                raise ValueError(f"trip {k}: soc {trip.soc:g} is above soc_max {self.soc_max:g}.")
            if trip.kwh > usable + 1e-9:
                raise ValueError(
                    f"trip {k} uses {trip.kwh:g} kWh, but the car holds {usable:g} kWh between "
                    "soc_min and soc_max. Leave out what it charges on the road."
                )
            if self.daily and trip.back is None:
                raise ValueError(f"trip {k}: a daily trip needs back, the time of its return.")
        return self

    def check(self, case: Any) -> None:
        for (_, back, one), (leave, _, other) in pairwise(self._times(WallClock(case.horizon))):
            if leave < back:
                raise ValueError(
                    f"it leaves at {other.leave}, but is not yet back from its trip at {one.leave}."
                )

    def _times(self, clock: WallClock) -> list[tuple[float, float, Trip]]:
        """When it leaves and is back. A single trip is today's, or tomorrow's if that is over."""
        times = []
        for trip in self.trips:
            leave = minutes_of(trip.leave)
            away = (minutes_of(trip.back or trip.leave) - leave) % DAY_MINUTES or DAY_MINUTES
            if self.daily:
                days = clock.openings(leave, away - INSTANT)
                days += [clock.end] * ((clock.end - leave) % DAY_MINUTES == 0)
                times += [(time, time + away, trip) for time in days]
            elif trip.back is None:
                leave += DAY_MINUTES * (leave <= clock.start)
                times.append((leave, max(leave + 1, clock.end), trip))
            else:
                leave += DAY_MINUTES * (leave + away <= clock.start)
                times.append((leave, leave + away, trip))
        return sorted(times, key=lambda time: time[:2])

    def _absences(self, site: Site) -> Iterator[_Absence]:
        """Trips with no whole step at home between them are one."""
        clock, minutes = WallClock(site.horizon), site.horizon.step_minutes
        last = None
        for leave, back, trip in self._times(clock):
            if leave > clock.end:
                warn(f"ev.{self.name}: its trip at {trip.leave} is after the horizon, and ignored.")
                continue
            before = math.ceil(max(clock.start - leave, 0) / minutes)
            after = math.ceil(max(back - clock.end, 0) / minutes)
            first = clock.step_holding(leave) - before
            this = _Absence(
                first, max(clock.step_from(back) + after, first + 1), trip.soc, trip.kwh
            )
            if last and this.first <= last.end:
                soc = max(last.soc, this.soc and this.soc + last.kwh / self.capacity_kwh)
                this = _Absence(last.first, this.end, soc, last.kwh + this.kwh)
            elif last:
                yield last
            last = this
        if last:
            yield last

    def build(self, b: Any, site: Site) -> None:
        # A departure is named by the step before it. A trip under way at the start has none.
        absences = list(self._absences(site))
        ahead = {trip.first - 1: trip for trip in absences if trip.first > 0}
        b.departures = pyo.Set(initialize=list(ahead), doc="The last step before each trip.")
        b.trip_soc = editable(
            [trip.soc for trip in ahead.values()], "Charge to leave with [fraction].", b.departures
        )
        b.trip_kwh = editable(
            [trip.kwh for trip in ahead.values()], "Energy that it uses [kWh].", b.departures
        )
        if self.shortfall_cost is not None:
            b.elsewhere_kwh = pyo.Var(
                b.departures,
                bounds=lambda b, t: (0, b.trip_kwh[t]),
                initialize=0,
                doc="Energy that it must get on the road [kWh].",
            )

        home, used = np.ones(len(site.steps)), dict.fromkeys(site.steps, 0.0)
        for trip in absences:
            away, t = range(max(trip.first, 0), min(trip.end, len(site.steps))), trip.first - 1
            kwh = b.trip_kwh[t] if t in ahead else self._rest_of(trip)
            if t in ahead and self.shortfall_cost is not None:
                kwh = kwh - b.elsewhere_kwh[t]
            home[away] = 0
            used |= dict.fromkeys(away, kwh / (trip.end - trip.first))
        b.at_home = site.series(home, "The car is plugged in [0/1].")
        b.driving_kwh = pyo.Expression(site.steps, rule=used, doc="Energy used on the road [kWh].")

        add_storage(
            b,
            site.steps,
            step_hours=site.hours,
            charge_limit_kw=self.power_kw,
            discharge_limit_kw=self.discharge_kw,
            used_kwh=b.driving_kwh,
            **self.storage_keys(),
        )
        b.charge.doc = "Charging power, at most power_kw and only while at home [kW]."
        b.balance.doc = "Stored energy follows charge, discharge and driving [kWh]."
        for power in (*b.charge.values(), *b.discharge.values()):
            power.setub(power.upper * b.at_home[power.index()])
        self.add_terminals(b, site)
        self._add_departures(b)
        if self.min_kw:
            self._add_minimum(b, site)

    def _rest_of(self, trip: _Absence) -> float:
        """The energy of a trip under way. What is left of it cannot be more than the car holds."""
        if trip.first == 0 and self.soc_initial < trip.soc:
            warn(
                f"ev.{self.name}: it leaves in the first step, with a charge of "
                f"{self.soc_initial:g} where {trip.soc:g} is needed."
            )
        held = max(self.soc_initial - self.soc_min, 0) * self.capacity_kwh
        return min(trip.kwh, held * (trip.end - trip.first) / trip.end)

    def _add_departures(self, b: Any) -> None:
        floor = b.soc_min * b.capacity_kwh
        if self.shortfall_cost is not None:
            b.shortfall_on_leaving = pyo.Var(
                b.departures,
                bounds=lambda b, t: (0, _needed(b, t)),
                doc="Energy missing on leaving [kWh].",
            )

        @b.Constraint(b.departures, doc="The car leaves with the charge that its trip needs [kWh].")
        def ready(b: Any, t: int) -> Any:
            missing = 0 if self.shortfall_cost is None else b.shortfall_on_leaving[t]
            return b.stored[t] + missing >= _needed(b, t)

        if self.shortfall_cost is None:
            return
        b.runs_out = pyo.Var(b.departures, within=pyo.Binary, doc="The trip empties it [0/1].")

        @b.Constraint(b.departures, doc="It gets no more on the road than was missing [kWh].")
        def only_missing(b: Any, t: int) -> Any:
            return b.elsewhere_kwh[t] <= b.shortfall_on_leaving[t]

        @b.Constraint(b.departures, doc="It gets energy on the road only if it runs out [kWh].")
        def only_when_out(b: Any, t: int) -> Any:
            return b.elsewhere_kwh[t] <= b.trip_kwh[t] * b.runs_out[t]

        @b.Constraint(b.departures, doc="A car that runs out comes back at soc_min [kWh].")
        def back_empty(b: Any, t: int) -> Any:
            left = b.stored[t] + b.elsewhere_kwh[t] - b.trip_kwh[t]
            return left <= floor + b.capacity_kwh * (1 - b.runs_out[t])

    def _add_minimum(self, b: Any, site: Site) -> None:
        b.min_kw = editable(self.min_kw, "Least power while charging [kW].")
        b.on = pyo.Var(site.steps, within=pyo.Binary, doc="The charger is on [0/1].")

        @b.Constraint(site.steps, doc="While the charger is on, it gives at least min_kw [kW].")
        def min_power(b: Any, t: int) -> Any:
            return b.charge[t] >= b.min_kw * b.on[t]

        @b.Constraint(
            site.steps, doc="The charger gives at most power_kw, and nothing if off [kW]."
        )
        def max_power(b: Any, t: int) -> Any:
            return b.charge[t] <= b.charge[t].upper * b.on[t]

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        terms = super().costs(b, t, hours)
        if self.shortfall_cost is not None and t in b.departures:
            terms["shortfall"] += b.shortfall_cost * b.shortfall_on_leaving[t]
        return terms

    def capacity(self, flow: Flow, site: Site) -> Sequence[float]:
        """Other devices do not count on its charge."""
        return [0.0] * len(site.steps)

    def required(self) -> list[str]:
        return ["power_kw"]

    def details(self, b: Any) -> Columns:
        return super().details(b) | {"at_home": b.at_home, "driving_kwh": b.driving_kwh}

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        return "Car [kWh]", *super().level(b)[1:]

    def habit(self, b: Any) -> Iterator[tuple[Any, float]]:
        """Once plugged in, it charges at full power to what its next trip, or the end, needs."""
        value = Point({})
        level, per_kw = value(b.initial_stored), value(b.step_hours * b.charge_efficiency)
        targets = [(t, value(_needed(b, t))) for t in b.departures]
        targets.append((len(b.stored), value(b.soc_final * b.capacity_kwh)))
        for t in b.stored:
            lacking = next(kwh for until, kwh in targets if until >= t) - level
            kw = min(max(lacking / per_kw, self.min_kw), value(b.charge[t].upper)) * (
                lacking > 1e-9
            )
            level += per_kw * kw - value(b.driving_kwh[t])
            yield from ((b.charge[t], kw), (b.power_kw[t], -kw), (b.stored[t], level))
            yield b.charging[t], 1.0
            if self.min_kw:
                yield b.on[t], float(kw > 0)


def _needed(b: Any, t: int) -> Any:
    """The energy to leave with: the trip's `soc`, and enough to come back at `soc_min`."""
    return greatest_of(b.trip_soc[t] * b.capacity_kwh, b.soc_min * b.capacity_kwh + b.trip_kwh[t])
