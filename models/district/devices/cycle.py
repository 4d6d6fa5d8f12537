"""The `[[cycle]]` table."""

import bisect
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from setpoint.data.errors import InputError, suggest
from setpoint.data.horizon import TimeOfDay, minutes_of
from setpoint.formulations.blocks import tasks
from setpoint.models.district.base.device import NamedDevice
from setpoint.models.district.simulation import Simulation, Value, has_come
from setpoint.models.district.site import ELECTRICITY, Site

Kw = Annotated[float, Field(ge=0)]
Minutes = Annotated[float, Field(gt=0)]


class Cycle(NamedDevice):
    """A load that runs a fixed programme from a start that may be chosen (L2)."""

    key: ClassVar[str] = "cycle"
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    rank: ClassVar[int] = 5

    power_kw: Kw | list[Kw] = Field(description="Power, or the power of each phase [kW].")
    minutes: Minutes | list[Minutes] | None = Field(
        None, description="Length of a run, or of each phase; by default a step per phase [min]."
    )
    earliest: TimeOfDay = Field("00:00", description="Earliest start [HH:MM].")
    latest: TimeOfDay = Field("24:00", description="Latest start [HH:MM].")
    count: int = Field(1, ge=0, le=1000, description="Number of runs, one after another.")
    daily: bool = Field(False, description="Whether count is per day, not per horizon.")
    after: str | None = Field(None, description="A cycle that must finish before this one starts.")

    @model_validator(mode="after")
    def _check_phases(self) -> Self:
        phases = self.power_kw if isinstance(self.power_kw, list) else [self.power_kw]
        if not any(phases):
            raise ValueError("power_kw must be above 0 in at least one phase.")
        if self.minutes is None and not isinstance(self.power_kw, list):
            raise ValueError("give minutes, the length of a run.")
        if isinstance(self.minutes, list) and len(self.minutes) != len(phases):
            raise ValueError(f"minutes has {len(self.minutes)} phases, but power_kw {len(phases)}.")
        return self

    def check(self, case: Any) -> None:
        minutes = sum(self.minutes) if isinstance(self.minutes, list) else self.minutes or 0
        if minutes > 60 * case.horizon.hours + 1e-6:
            raise ValueError(
                f"it takes {minutes:g} minutes, but the horizon lasts {60 * case.horizon.hours:g}."
            )
        cycles = {cycle.name: cycle for cycle in case.cycle}
        if self.after is not None and self.after not in cycles:
            raise ValueError(
                f"after: no cycle is named {self.after!r}. {suggest(self.after, cycles)}"
            )
        chain = [self.name]
        while chain[-1] in cycles and (after := cycles[chain[-1]].after) is not None:
            if after in chain:
                raise ValueError(f"after goes in a circle: {' after '.join([*chain, after])}.")
            chain.append(after)

    def build(self, b: Any, site: Site) -> None:
        profile = tasks.step_profile(self.power_kw, self.minutes, site.horizon.step_minutes)
        window = minutes_of(self.earliest), minutes_of(self.latest)
        allowed = set(tasks.allowed_starts(self.name, site.horizon.clock, len(profile), *window))
        periods = site.days if self.daily else [list(site.steps)]

        runs = {}
        for day, period in enumerate(periods):
            if starts := sorted(allowed.intersection(period)):
                for k in range(self.count):
                    runs[f"day {day + 1} run {k + 1}" if self.daily else f"run {k + 1}"] = starts
        if len(runs) * len(profile) > len(site.steps):
            raise InputError(
                f"cycle.{self.name}: {len(runs)} runs of {len(profile)} steps do not fit in the "
                f"horizon's {len(site.steps)}. Lower count or lengthen the horizon."
            )
        b.run = pyo.Block(list(runs))
        for name, starts in runs.items():
            tasks.add_task(b.run[name], site.steps, profile_kw=profile, starts=starts)

        def peak(b: Any, t: int) -> tuple[float, Any]:
            near = [run for run in b.run.values() if run.starts.first() <= t < _end(run)]
            return 0, sum(sum(run.profile_kw.values()) for run in near[:1])

        b.power_kw = pyo.Var(site.steps, bounds=peak, doc="Demand [kW].")

        @b.Constraint(site.steps, doc="Demand follows the programme from each start [kW].")
        def demand(b: Any, t: int) -> Any:
            return b.power_kw[t] == sum(run.power[t] for run in b.run.values())

    def connect(self, b: Any, site: Site) -> None:
        for name, later, earlier in self._order(b, site):
            tasks.add_precedence(later, earlier, name=name)

    def _order(self, b: Any, site: Site) -> list[tuple[str, Any, Any]]:
        """Each rule of precedence: its name, the later run and the earlier one.

        With `after`, runs pair off if both cycles have as many. Otherwise the first waits for the
        other's last, day by day if both are daily.
        """
        own = list(b.run.values())
        rules = [("in_turn", later, earlier) for earlier, later in pairwise(own)]
        for other in (cycle for cycle in site.case.cycle if cycle.name == self.after):
            for mine, theirs in zip(
                *(_groups(site.block(c), self.daily and other.daily, site) for c in (self, other)),
                strict=True,
            ):
                pairs = (mine, theirs) if len(mine) == len(theirs) else (mine[:1], theirs[-1:])
                rules += [("after", *pair) for pair in zip(*pairs, strict=False)]
        return rules

    def control(self, b: Any, sim: Simulation) -> None:
        if not sim.site.earlier(self):
            _place_runs(sim)
        for t in sim.site.steps:
            sim.follow(b, t)

    def read(self, b: Any, sim: Simulation) -> None:
        """Each run starts where the power next rises."""
        power, free = [sim.value(kw) for kw in b.power_kw.values()], 0
        for run in b.run.values():
            profile = [kw.value for kw in run.profile_kw.values()]
            lead = next((k for k, kw in enumerate(profile) if kw), 0)
            rises = (t for t in range(free, len(power)) if power[t] > profile[lead] / 2)
            start = next(rises, len(power)) - lead
            for s in run.starts:
                sim.set(run.start[s], float(s == start))
            free = start + len(profile)


def _end(run: Any) -> int:
    return run.starts.last() + len(run.phases)


def _groups(b: Any, by_day: bool, site: Site) -> list[list[Any]]:
    periods = site.days if by_day else [list(site.steps)]
    return [[run for run in b.run.values() if run.starts.first() in days] for days in periods]


def _place_runs(sim: Simulation) -> None:
    """Start every run of every cycle from one set point each (eq. 1.1.8).

    A run waits for those before it, and never starts so late that those after it would not fit.
    """
    site = sim.site
    runs = {id(run): run for cycle in site.case.cycle for run in site.block(cycle).run.values()}
    before: dict[int, list[int]] = {key: [] for key in runs}
    for cycle in site.case.cycle:
        for _, later, earlier in cycle._order(site.block(cycle), site):
            before[id(later)].append(id(earlier))
    order = list(TopologicalSorter(before).static_order())

    starts = {}
    for key, run in runs.items():
        limits = {s: sim.limits(run.start[s]) for s in run.starts}
        chosen = [s for s, (low, _) in limits.items() if low > 0]
        starts[key] = chosen or [s for s, (_, high) in limits.items() if high > 0] or list(limits)
    for key in reversed(order):
        for other in before[key]:
            latest = starts[key][-1] - len(runs[other].phases)
            starts[other] = [s for s in starts[other] if s <= latest] or starts[other][:1]

    begun: dict[int, list[Value]] = {}
    for key in order:
        run, options = runs[key], starts[key]
        known = sum((k + 0.5) / len(options) * run.start[s] for k, s in enumerate(options))
        setpoint = sim.encoding.gene(0, 1, start=known) if sim.encoding else 0.0
        begun[key] = [has_come(k + 1, setpoint * len(options)) for k in range(len(options) - 1)]
        for other in before[key]:
            for k, s in enumerate(options[:-1]):
                in_time = bisect.bisect(starts[other], s - len(runs[other].phases))
                begun[key][k] *= begun[other][in_time - 1] if in_time else 0.0
        begun[key].append(1.0)
        for s, (was, now) in zip(options, pairwise([0.0, *begun[key]]), strict=True):
            sim.set(run.start[s], now - was)
        for s in run.starts:
            sim.set(run.start[s], 0.0)
