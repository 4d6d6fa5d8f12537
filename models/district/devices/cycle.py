"""The `[[cycle]]` table."""

import bisect
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from setpoint.data.errors import suggest
from setpoint.data.horizon import TimeOfDay, minutes_of
from setpoint.formulations.blocks import tasks
from setpoint.formulations.fitness.arithmetic import Value, total
from setpoint.formulations.walk import Point
from setpoint.models.district.base.device import Columns, NamedDevice
from setpoint.models.district.simulation import SiteSimulation, has_come
from setpoint.models.district.site import ELECTRICITY, Site

Kw = Annotated[float, Field(ge=0)]
Minutes = Annotated[float, Field(gt=0)]


class Cycle(NamedDevice):
    """A load that runs a fixed programme from a start that may be chosen (L2)."""

    key: ClassVar[str] = "cycle"
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}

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
        allowed = tasks.allowed_starts(self.name, site.horizon.clock, len(profile), *window)

        b.starts = pyo.Set(initialize=allowed, doc="Steps in which a run may start.")
        b.phases = pyo.RangeSet(0, len(profile) - 1, doc="Steps since the start of a run.")
        b.profile_kw = pyo.Param(
            b.phases, initialize=dict(enumerate(profile)), mutable=True, doc="Programme [kW]."
        )
        b.start = pyo.Var(b.starts, within=pyo.Binary, doc="A run starts in this step [0/1].")

        def phases(t: int) -> list[int]:
            return [k for k in b.phases if t - k in b.starts]

        peak = NPV_MaxExpression(tuple(b.profile_kw.values()))
        b.power_kw = pyo.Var(
            site.steps,
            bounds=lambda b, t: (0, peak if phases(t) else 0),
            doc="Demand, which only a run started within the window can have [kW].",
        )
        periods = {starts[-1]: starts for starts in self._periods(b, site)}

        @b.Constraint(list(periods), doc="It runs count times, starting in its window [count].")
        def run_count(b: Any, last: int) -> Any:
            return sum(b.start[s] for s in periods[last]) == self.count

        @b.Constraint(b.starts, doc="A run starts only after the one before has ended [0/1].")
        def no_overlap(b: Any, t: int) -> Any:
            if self.count * len(periods) < 2:
                return pyo.Constraint.Skip
            return sum(b.start[t - k] for k in phases(t)) <= 1

        @b.Constraint(site.steps, doc="Demand follows the programme from each start [kW].")
        def demand(b: Any, t: int) -> Any:
            return b.power_kw[t] == sum(b.profile_kw[k] * b.start[t - k] for k in phases(t))

        if self.after or any(other.after == self.name for other in site.case.cycle):
            b.begun = pyo.Var(site.steps, bounds=(0, None), doc="Runs begun so far [count].")

            @b.Constraint(site.steps, doc="Runs are tallied; none starts before earliest [count].")
            def tally(b: Any, t: int) -> Any:
                new = b.start[t] if t in b.starts else 0
                return b.begun[t] == (b.begun[t - 1] if t else 0) + new

    def connect(self, b: Any, site: Site) -> None:
        rows = {}
        for steps, mine, theirs in self._waits(site):
            other, first = theirs[0].block, steps[0]
            for t in filter(b.starts.__contains__, steps):
                ended = _begun(other, first, t - len(other.phases))
                paired = len(mine) == len(theirs)
                rows[t] = (_begun(b, first, t) if paired else len(theirs) * b.start[t]) <= ended
        if rows:
            doc = "It starts only after the cycle that it waits for has finished [count]."
            b.after = pyo.Constraint(list(rows), rule=rows, doc=doc)

    def details(self, b: Any) -> Columns:
        return {"start": {t: b.start[t] if t in b.starts else 0 for t in b.power_kw}}

    def _periods(self, b: Any, site: Site) -> list[list[int]]:
        """The allowed starts of each day, or of the horizon. A day without any has no runs."""
        periods = site.days if self.daily else [site.steps]
        return [starts for steps in periods if (starts := [t for t in steps if t in b.starts])]

    def runs(self, site: Site) -> list["_Run"]:
        b = site.block(self)
        return [
            _Run(b, k, tuple(starts))
            for starts in self._periods(b, site)
            for k in range(self.count)
        ]

    def _waits(self, site: Site) -> Iterator[tuple[list[int], list["_Run"], list["_Run"]]]:
        """For each period: its steps, this cycle's runs, and the runs that they wait for.

        Runs pair off if both cycles have as many. Otherwise all wait for the other's last.
        """
        for other in (cycle for cycle in site.case.cycle if cycle.name == self.after):
            for steps in site.days if self.daily and other.daily else [list(site.steps)]:
                mine, theirs = (
                    [run for run in cycle.runs(site) if steps[0] <= run.starts[0] <= steps[-1]]
                    for cycle in (self, other)
                )
                if mine and theirs:
                    yield steps, mine, theirs

    def predecessors(self, site: Site) -> dict["_Run", list["_Run"]]:
        """For each run, those that must end before it starts."""
        runs = self.runs(site)
        before = {run: runs[max(k - 1, 0) : k] for k, run in enumerate(runs)}
        for _, mine, theirs in self._waits(site):
            awaited = theirs if len(mine) == len(theirs) else theirs[-1:]
            for run, other in zip(mine, awaited, strict=False):
                before[run].append(other)
        return before

    def control(self, b: Any, sim: SiteSimulation) -> None:
        if not sim.site.earlier(self):
            _place_runs(sim)
        for t in sim.site.steps:
            sim.follow(b, t)

    def read(self, b: Any, sim: SiteSimulation) -> None:
        """A run starts wherever the power rises while none is under way."""
        profile = [kw.value for kw in b.profile_kw.values()]
        lead = next((k for k, kw in enumerate(profile) if kw), 0)
        free = 0
        for s in b.starts:
            rises = s >= free and sim.value(b.power_kw[s + lead]) > profile[lead] / 2
            if sim.set(b.start[s], float(rises)):
                free = s + len(profile)


def _begun(b: Any, first: int, last: int) -> Any:
    """How many runs begin from step `first` to step `last`."""
    return 0 if last < first else b.begun[last] - (b.begun[first - 1] if first else 0)


class _Run(NamedTuple):
    """The k-th run of a cycle in a period, which allows these starts."""

    block: Any
    k: int
    starts: tuple[int, ...]

    def setpoint(self, options: list[int], point: Point) -> float:
        """The set point that gives this run the start that it has in a known schedule."""
        chosen = [s for s in self.starts if point(self.block.start[s]) > 0.5]
        position = bisect.bisect_left(options, chosen[self.k]) if self.k < len(chosen) else 0
        return min((position + 0.5) / len(options), 1.0)

    def options(self, sim: SiteSimulation) -> list[int]:
        """Its starts, less those that the modeler has ruled out by fixing variables."""
        limits = {s: sim.bounds(self.block.start[s]) for s in self.starts}
        fixed = [s for s, (low, _) in limits.items() if low > 0]
        free = [s for s, (_, high) in limits.items() if high > 0]
        return fixed[self.k : self.k + 1] or free or list(self.starts)


def _place_runs(sim: SiteSimulation) -> None:
    """Start every run of every cycle from one set point each (eq. 1.1.8).

    A run waits for those before it, and never starts so late that those after it would not fit.
    """
    site = sim.site
    before = {run: them for c in site.case.cycle for run, them in c.predecessors(site).items()}
    order = list(TopologicalSorter(before).static_order())
    options = {run: run.options(sim) for run in order}
    for run in reversed(order):
        for other in before[run]:
            latest = options[run][-1] - len(other.block.phases)
            options[other] = [s for s in options[other] if s <= latest] or options[other][:1]

    begun: dict[_Run, list[Value]] = {}
    starting: dict[tuple[int, int], list[Value]] = defaultdict(list)
    for run in order:
        starts, place = options[run], 0.0
        if sim.encoding:
            place = len(starts) * sim.encoding.gene(0, 1, start=partial(run.setpoint, starts))
        begun[run] = [has_come(k + 1, place) for k in range(len(starts) - 1)]
        for other in before[run]:
            for k, s in enumerate(starts[:-1]):
                in_time = bisect.bisect(options[other], s - len(other.block.phases))
                begun[run][k] *= begun[other][in_time - 1] if in_time else 0.0
        begun[run].append(1.0)
        for s, (was, now) in zip(starts, pairwise([0.0, *begun[run]]), strict=True):
            starting[id(run.block), s].append(now - was)
    for b in map(site.block, site.case.cycle):
        for s in b.starts:
            sim.set(b.start[s], total(*starting[id(b), s]))
