"""Appliances' daily runs, laid on the steps of the horizon: one in each of a run's windows."""

from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter

from setpoint.data.errors import InputError
from setpoint.data.horizon import DAY_MINUTES, Horizon, clock_text, minutes_of
from setpoint.formulations.blocks.tasks import step_profile
from setpoint.models.daily import Timetable, WallClock, Window, check_running, warn_too_late
from setpoint.models.household.inputs import Appliance, Inputs, Run


@dataclass(eq=False)
class Job:
    """One run of an appliance on one day."""

    appliance: str
    profile_kw: list[float]
    starts: list[int]
    shift_minutes: dict[int, float] = field(default_factory=dict)
    """For each start, how much later it is than the preferred one; empty without a preference."""
    is_late: bool = False
    """True if its window opened before the horizon."""
    name: str = ""
    follows: list["Job"] = field(default_factory=list)

    @property
    def duration(self) -> int:
        return len(self.profile_kw)

    @cached_property
    def steps(self) -> set[int]:
        """The steps in which it may be running."""
        return {s + k for s in self.starts for k in range(self.duration)}

    def order_rule(self, leader: "Job") -> str:
        """The name of the constraint that keeps it behind a job that it follows."""
        return "in_turn" if leader.appliance == self.appliance else "after"


def plan_jobs(case: Inputs) -> list[Job]:
    """Every job, each one listed after those that it follows."""
    clock, appliances = WallClock(case.horizon), {a.name: a for a in case.appliance}
    jobs: dict[str, list[Job]] = {name: [] for name in appliances}
    times: dict[str | None, list[Timetable]] = {None: []}
    under_way: dict[str | None, list[Job]] = {None: []}
    job_in: dict[Window | None, Job] = {}
    order = TopologicalSorter({a.name: [a.after] if a.after else [] for a in case.appliance})
    for appliance in map(appliances.__getitem__, order.static_order()):
        name, after = appliance.name, appliance.after
        under_way[name], times[name] = _under_way(appliance, case.horizon), []
        own = jobs[name]
        for turn, run in enumerate(
            sorted(appliance.runs, key=_opening) * (not appliance.always_on)
        ):
            profile = step_profile(run.power_kw or 0, run.minutes, case.horizon.step_minutes)
            times[name].append(table := _timetable(name, run, len(profile), clock))
            table.blocked = max([0, *(job.duration for job in under_way[name] + under_way[after])])
            table.plan_daily(*times[after][: turn + 1][-1:])
            for window in (window for window in table.windows if window.runs):
                job = job_in[window] = Job(name, profile, window.starts)
                job.shift_minutes = _lateness(run, window, clock)
                job.is_late = window.opens < clock.start
                leader = job_in.get(window.leader)
                job.follows = (
                    [leader] if leader and leader in jobs[after or ""] else [*under_way[after]]
                )
                own.append(job)
        own.sort(key=lambda job: (job.starts[0], job.starts[-1]))
        own[:] = _in_turn(under_way[name] + own)
        for k, job in enumerate(own):
            job.name = f"{name}#{k + 1}" if len(own) > 1 else name
            job.follows[:0] = own[:k][-1:]

    graph = {job: job.follows for own in jobs.values() for job in own}
    ordered = list(TopologicalSorter(graph).static_order())
    if len(names := [job.name for job in ordered]) > len(set(names)):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"appliance.{twice}: a run of another appliance has this name. Rename it.")
    _check_order(ordered, case.horizon)
    return ordered


def _under_way(appliance: Appliance, horizon: Horizon) -> list[Job]:
    """What it does from the first step on, with no choice."""
    if appliance.always_on:
        profile = step_profile(appliance.power_kw or 0, None, horizon.step_minutes)
        return [Job(appliance.name, profile * horizon.steps, [0])]
    for run in appliance.runs:
        if (elapsed := run.running_minutes) is not None:
            try:
                check_running(elapsed, run.power_kw, run.minutes, horizon)
            except ValueError as error:
                raise InputError(f"appliance.{appliance.name}: {error}") from None
            rest = step_profile(run.power_kw or 0, run.minutes, horizon.step_minutes, elapsed)
            return [Job(appliance.name, rest[: horizon.steps], [0])] if rest else []
    return []


def _in_turn(jobs: list[Job]) -> list[Job]:
    """An appliance's jobs, less any whose window is too far gone to wait for those before it."""
    kept, free = [], 0
    for job in jobs:
        start = next((s for s in job.starts if s >= free), None)
        if start is None and job.is_late:
            warn_too_late(f"appliance.{job.appliance}")
        else:
            kept.append(job)
            free = (free if start is None else start) + job.duration
    return kept


def _opening(run: Run) -> tuple[str, str]:
    return run.start or run.earliest or "00:00", run.start or run.latest or "24:00"


def _timetable(name: str, run: Run, duration: int, clock: WallClock) -> Timetable:
    start = run.start and clock_text(minutes_of(run.start) % DAY_MINUTES)
    return Timetable(
        f"appliance.{name}",
        clock,
        start or run.earliest,
        start or run.latest,
        duration,
        fixed=bool(start),
        done=bool(run.done),
        running_minutes=run.running_minutes,
    )


def _lateness(run: Run, window: Window, clock: WallClock) -> dict[int, float]:
    """Minutes from the preferred start. In an overnight window, 01:00 is two hours after 23:00."""
    if not run.preferred:
        return {}
    day_begins = 0.0
    if run.earliest and run.latest and run.latest < run.earliest:
        day_begins = (minutes_of(run.earliest) + minutes_of(run.latest)) / 2
    preferred = (minutes_of(run.preferred) - day_begins) % DAY_MINUTES
    late = (clock.shown[window.starts] - day_begins) % DAY_MINUTES - preferred
    return dict(zip(window.starts, late.tolist(), strict=True))


def _check_order(jobs: list[Job], horizon: Horizon) -> None:
    """Refuse windows that leave a job no time after the one it follows."""
    ends: dict[Job, int] = {}
    for job in jobs:
        leader = max(job.follows, key=ends.__getitem__, default=None)
        start = next((s for s in job.starts if leader is None or s >= ends[leader]), None)
        if start is None:
            assert leader is not None
            raise InputError(
                f"appliance.{job.appliance}: {job.name} must start by "
                f"{horizon.label(job.starts[-1])}, but {leader.name}, which comes before it, "
                f"cannot finish until {horizon.label(ends[leader])}. Widen one of their windows."
            )
        ends[job] = start + job.duration
