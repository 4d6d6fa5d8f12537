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
from setpoint.data.horizon import DAY_MINUTES, TimeOfDay
from setpoint.formulations.blocks import tasks
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.fitness.arithmetic import Value, total
from setpoint.formulations.walk import Point
from setpoint.models.daily import Timetable, WallClock, Window, check_running
from setpoint.models.district.base.device import Columns, NamedDevice
from setpoint.models.district.simulation import SiteSimulation, has_come
from setpoint.models.district.site import ELECTRICITY, Site

Kw = Annotated[float, Field(ge=0)]
Minutes = Annotated[float, Field(gt=0)]


class Cycle(NamedDevice):
    """A load that runs a fixed programme from a start that may be chosen (L2)."""

    key: ClassVar[str] = "cycle"
    draws: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    setting: ClassVar[str | None] = "power_kw"

    power_kw: Kw | list[Kw] = Field(description="Power, or the power of each phase [kW].")
    minutes: Minutes | list[Minutes] | None = Field(
        None, description="Length of a run, or of each phase; by default a step per phase [min]."
    )
    earliest: TimeOfDay = Field("00:00", description="Earliest start [HH:MM].")
    latest: TimeOfDay = Field("24:00", description="Latest start [HH:MM].")
    count: int = Field(1, ge=0, le=1000, description="Number of runs, one after another.")
    daily: bool = Field(False, description="Whether count is per daily window, not in all.")
    after: str | None = Field(None, description="A cycle that must finish before this one starts.")
    running_minutes: float | None = Field(
        None, ge=0, description="A run is under way at the start, and is this far along [min]."
    )
    done: bool = Field(False, description="The window that is open at the start has had its runs.")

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
        check_running(self.running_minutes, self.power_kw, self.minutes, case.horizon)
        may_outlast = self.done or self.running_minutes is not None
        if minutes > max(60 * case.horizon.hours + 1e-6, may_outlast * 7 * DAY_MINUTES):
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

    def _profile(self, clock: WallClock, elapsed: float = 0.0) -> list[float]:
        return tasks.step_profile(self.power_kw, self.minutes, clock.horizon.step_minutes, elapsed)

    def _rest(self, clock: WallClock) -> list[float]:
        """The power in each step that a run under way still takes."""
        if self.running_minutes is None:
            return []
        return self._profile(clock, self.running_minutes)[: clock.horizon.steps]

    def _leader(self, site: Site) -> "Cycle | None":
        return next((cycle for cycle in site.case.cycle if cycle.name == self.after), None)

    def _timetable(self, site: Site, clock: WallClock) -> Timetable:
        leader = self._leader(site)
        times = Timetable(
            self.name,
            clock,
            self.earliest,
            self.latest,
            duration=len(self._profile(clock)),
            count=self.count,
            done=self.done,
            running_minutes=self.running_minutes,
            blocked=max(len(cycle._rest(clock)) for cycle in (self, leader) if cycle),
        )
        if self.daily:
            times.plan_daily(leader._timetable(site, clock) if leader and leader.daily else None)
        else:
            times.plan_once()
        return times

    def build(self, b: Any, site: Site) -> None:
        clock = WallClock(site.horizon)
        profile, rest = self._profile(clock), self._rest(clock)
        b.windows = self._timetable(site, clock).windows
        windows = {window.starts[-1]: window for window in b.windows if window.runs}

        runs = sum(window.runs for window in b.windows)
        allowed = [s for window in windows.values() for s in window.starts]
        b.starts = pyo.Set(initialize=allowed, doc="Steps in which a run may start.")
        b.phases = pyo.RangeSet(0, len(profile) - 1, doc="Steps since the start of a run.")
        b.profile_kw = pyo.Param(
            b.phases, initialize=dict(enumerate(profile)), mutable=True, doc="Programme [kW]."
        )
        b.rest_kw = editable(rest, "The rest of a run under way [kW].", range(len(rest)))
        b.start = pyo.Var(b.starts, within=pyo.Binary, doc="A run starts in this step [0/1].")

        def phases(t: int) -> list[int]:
            return [k for k in b.phases if t - k in b.starts]

        def under_way(t: int) -> Any:
            return b.rest_kw[t] if t < len(rest) else 0

        peak = NPV_MaxExpression(tuple(b.profile_kw.values()))
        b.power_kw = pyo.Var(
            site.steps,
            bounds=lambda b, t: (0, peak if phases(t) else under_way(t)),
            doc="Demand, which only a run started within the window can have [kW].",
        )

        @b.Constraint(list(windows), doc="It runs count times, starting in its window [count].")
        def run_count(b: Any, last: int) -> Any:
            return sum(b.start[s] for s in windows[last].starts) == windows[last].runs

        @b.Constraint(b.starts, doc="A run starts only after the one before has ended [0/1].")
        def no_overlap(b: Any, t: int) -> Any:
            if runs < 2:
                return pyo.Constraint.Skip
            return sum(b.start[t - k] for k in phases(t)) <= 1

        @b.Constraint(site.steps, doc="Demand follows the programme from each start [kW].")
        def demand(b: Any, t: int) -> Any:
            planned = sum(b.profile_kw[k] * b.start[t - k] for k in phases(t))
            return b.power_kw[t] == under_way(t) + planned

        if self.after or any(other.after == self.name for other in site.case.cycle):
            b.begun = pyo.Var(site.steps, bounds=(0, None), doc="Runs begun so far [count].")

            @b.Constraint(site.steps, doc="Runs are tallied; none starts before earliest [count].")
            def tally(b: Any, t: int) -> Any:
                new = b.start[t] if t in b.starts else 0
                return b.begun[t] == (b.begun[t - 1] if t else 0) + new

    def connect(self, b: Any, site: Site) -> None:
        rows = {}
        for mine, theirs, lead in self._waits(site):
            other = theirs[0].block
            for t in sorted({s for run in mine for s in run.starts}):
                ended = _begun(other, theirs, t - len(other.phases))
                paired = lead is not None
                rows[t] = (
                    _begun(b, mine, t) - lead if paired else len(theirs) * b.start[t]
                ) <= ended
        if rows:
            doc = "It starts only after the cycle that it waits for has finished [count]."
            b.after = pyo.Constraint(list(rows), rule=rows, doc=doc)

    def details(self, b: Any) -> Columns:
        return {"start": {t: b.start[t] if t in b.starts else 0 for t in b.power_kw}}

    def runs(self, site: Site) -> list["_Run"]:
        b = site.block(self)
        return _runs(b, b.windows)

    def _waits(self, site: Site) -> Iterator[tuple[list["_Run"], list["_Run"], int | None]]:
        """Some runs of this cycle, those that they wait for, and the other cycle's lead in runs.

        Runs pair off if both cycles have as many. Otherwise there is no lead to count, and all wait
        for the other's last.
        """
        if (leader := self._leader(site)) is None:
            return
        b, other = site.block(self), site.block(leader)
        groups = [(b.windows, other.windows)]
        if self.daily and leader.daily:
            groups = [([window], [window.leader]) for window in b.windows if window.leader]
        for own, awaited in groups:
            mine, theirs = _runs(b, own), _runs(other, awaited)
            lead = sum(window.had for window in awaited) - sum(window.had for window in own)
            paired = sum(window.count for window in own) == sum(window.count for window in awaited)
            if mine and theirs:
                yield mine, theirs, max(lead, 0) if paired else None

    def predecessors(self, site: Site) -> dict["_Run", list["_Run"]]:
        """For each run, those that must end before it starts."""
        runs = self.runs(site)
        before = {run: runs[max(k - 1, 0) : k] for k, run in enumerate(runs)}
        for mine, theirs, lead in self._waits(site):
            awaited = theirs[-1:] if lead is None else theirs
            for run, other in zip(mine[lead:], awaited, strict=False):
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


def _runs(b: Any, windows: list[Window]) -> list["_Run"]:
    return [_Run(b, k, tuple(window.starts)) for window in windows for k in range(window.runs)]


def _begun(b: Any, runs: list["_Run"], t: int) -> Any:
    """How many of these runs have begun by step `t`."""
    first, last = runs[0].starts[0], min(t, runs[-1].starts[-1])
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
