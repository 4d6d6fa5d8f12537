"""The `[[flexible]]` table."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.data.horizon import DAY_MINUTES, TimeOfDay, minutes_of
from setpoint.formulations.blocks.parameters import editable, greatest_of, positive_part
from setpoint.models.checks import check_order, warn_of_idling
from setpoint.models.daily import INSTANT, WallClock
from setpoint.models.district.base.device import NamedDevice
from setpoint.models.district.site import ELECTRICITY, Site


class Flexible(NamedDevice):
    """A load that needs an amount of energy by a deadline, and may take it in any pattern."""

    key: ClassVar[str] = "flexible"
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}

    power_kw: float = Field(gt=0, description="Most power [kW].")
    energy_kwh: float = Field(ge=0, description="Energy needed in a window [kWh].")
    min_kw: float = Field(0, ge=0, description="Least power while on [kW].")
    max_blocks: int | None = Field(None, ge=1, description="Most unbroken runs in a window.")
    earliest: TimeOfDay | None = Field(None, description="When the window opens [HH:MM].")
    deadline: TimeOfDay | None = Field(None, description="When the window closes [HH:MM].")
    daily: bool = Field(False, description="Whether it needs the energy in each day's window.")
    done_kwh: float = Field(
        0, ge=0, description="Energy already taken in the window that is open at the start [kWh]."
    )
    shortfall_cost: float | None = Field(
        None, ge=0, description="Cost of energy missing; blank is a hard limit [currency/kWh]."
    )

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        check_order(self, "min_kw", "power_kw")
        return self

    def check(self, case: Any) -> None:
        horizon = case.horizon
        if not self._windows(WallClock(horizon)) and self.done_kwh < self.energy_kwh:
            raise ValueError(
                f"no whole step lies in its window, {self.earliest or 'the start'} to "
                f"{self.deadline or 'the end'}. The horizon runs from {horizon.label(0)} to "
                f"{horizon.label(horizon.steps)}. Widen the window or the horizon."
            )

    def _windows(self, clock: WallClock) -> list[tuple[range, float]]:
        """The steps of each window, and the energy that it has had before the horizon."""
        deadline = minutes_of(self.deadline or "24:00")
        earliest = minutes_of(self.earliest) if self.earliest else deadline
        length = (deadline - earliest) % DAY_MINUTES or DAY_MINUTES
        days = clock.openings(earliest, length - INSTANT)[: clock.days if self.daily else 1]
        found: list[tuple[range, float]] = []
        for opens in days:
            closes = opens + length if self.daily or self.deadline else clock.end
            steps = range(clock.step_from(opens), clock.step_holding(closes))
            has_room = len(steps) * clock.horizon.step_hours * self.power_kw >= self.energy_kwh
            if steps and (has_room or closes <= clock.end or not found):
                is_open = opens <= clock.start or not self.daily
                found.append((steps, self.done_kwh * is_open))
        return found

    def build(self, b: Any, site: Site) -> None:
        windows = self._windows(WallClock(site.horizon))
        first_of = {t: steps[0] for steps, _ in windows for t in steps}
        b.deadlines = pyo.Set(
            initialize=[steps[-1] for steps, _ in windows], doc="The last step of each window."
        )
        b.rated_kw = editable(self.power_kw, "Most power [kW].")
        b.energy_kwh = editable(self.energy_kwh, "Energy needed in a window [kWh].")
        b.done_kwh = editable(
            [kwh for _, kwh in windows], "Energy taken before [kWh].", b.deadlines
        )
        needed = {t: positive_part(b.energy_kwh - b.done_kwh[t]) for t in b.deadlines}

        b.power_kw = pyo.Var(
            site.steps,
            bounds=lambda b, t: (0, b.rated_kw if t in first_of else 0),
            doc="Demand, at most power_kw and only from earliest to deadline [kW].",
        )
        b.min_kw = editable(self.min_kw, "Least power while on [kW].")
        b.step_hours = pyo.Param(initialize=site.hours, doc="Length of a step [h].")
        b.windows = [steps for steps, _ in windows]
        most: dict[int, Any] = {}
        for steps in b.windows:
            kwh = needed[steps[-1]]
            forced = pyo.ceil(kwh / (site.hours * b.rated_kw) - 1e-9) * site.hours * b.min_kw
            most |= dict.fromkeys(steps, greatest_of(kwh, forced))
        b.taken_kwh = pyo.Var(
            site.steps,
            bounds=lambda b, t: (0, most.get(t, 0)),
            doc="Energy taken in the window, at most what it needs or what min_kw forces [kWh].",
        )
        if self.shortfall_cost is not None:
            b.shortfall_cost = editable(self.shortfall_cost, "Cost of it [currency/kWh].")
            b.shortfall = pyo.Var(
                b.deadlines,
                bounds=lambda b, t: (0, needed[t]),
                doc="Energy missing at the deadline [kWh].",
            )

        @b.Constraint(site.steps, doc="The energy taken adds up within a window [kWh].")
        def tally(b: Any, t: int) -> Any:
            before = b.taken_kwh[t - 1] if t > first_of.get(t, t) else 0
            return b.taken_kwh[t] == before + site.hours * b.power_kw[t]

        @b.Constraint(b.deadlines, doc="It has had energy_kwh by its deadline [kWh].")
        def enough(b: Any, t: int) -> Any:
            missing = 0 if self.shortfall_cost is None else b.shortfall[t]
            return b.taken_kwh[t] + missing >= needed[t]

        if self.min_kw:
            self._add_on_off(b, site, b.windows)
        else:
            warn_of_idling(f"flexible.{self.name}", self, ["max_blocks"], "a min_kw")

    def _add_on_off(self, b: Any, site: Site, windows: list[range]) -> None:
        b.open = pyo.Set(
            initialize=[t for steps in windows for t in steps], doc="Steps in windows."
        )
        b.on = pyo.Var(b.open, within=pyo.Binary, doc="The load is on [0/1].")

        @b.Constraint(b.open, doc="While on, it takes at least min_kw [kW].")
        def min_power(b: Any, t: int) -> Any:
            return b.power_kw[t] >= b.min_kw * b.on[t]

        @b.Constraint(b.open, doc="It takes at most power_kw, and nothing while off [kW].")
        def max_power(b: Any, t: int) -> Any:
            return b.power_kw[t] <= b.rated_kw * b.on[t]

        if self.max_blocks is None:
            return
        firsts, by_last = {steps[0] for steps in windows}, {steps[-1]: steps for steps in windows}
        b.max_blocks = editable(self.max_blocks, "Most unbroken runs in a window [count].")
        b.start = pyo.Var(b.open, bounds=(0, 1), doc="A block begins in this step [0/1].")

        @b.Constraint(b.open, doc="Switching on begins a block [0/1].")
        def switching(b: Any, t: int) -> Any:
            return b.start[t] >= b.on[t] - (0 if t in firsts else b.on[t - 1])

        @b.Constraint(b.deadlines, doc="It runs in no more than max_blocks blocks [count].")
        def block_limit(b: Any, t: int) -> Any:
            return sum(b.start[s] for s in by_last[t]) <= b.max_blocks

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        if self.shortfall_cost is None:
            return {}
        return {"shortfall": b.shortfall_cost * b.shortfall[t] if t in b.deadlines else 0}

    def preference(self, b: Any, hours: float) -> Iterable[tuple[Any, float]]:
        """Early rather than late."""
        return ((kwh, -0.01 / len(b.taken_kwh)) for kwh in b.taken_kwh.values())

    def required(self) -> list[str]:
        return ["power_kw"]

    def habit(self, b: Any) -> Iterable[tuple[Any, float]]:
        """It runs from the opening of its window, in as few steps as it can."""
        hours = pyo.value(b.step_hours)
        for steps in b.windows:
            kwh = b.taken_kwh[steps[0]].ub
            count = math.ceil(kwh / (hours * b.rated_kw.value) - 1e-9)
            for k, t in enumerate(steps, start=1):
                yield b.power_kw[t], kwh / (hours * count) if k <= count else 0.0
                yield b.taken_kwh[t], kwh * k / count if k <= count else kwh
                if self.min_kw:
                    yield b.on[t], float(k <= count)
