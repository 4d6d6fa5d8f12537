"""Appliances' daily runs, laid on the steps of the horizon.

A day is 24 hours of the clock from the horizon's start. Each run starts once in each day. In a
last, incomplete day, a run that has no room is left out.
"""

from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from setpoint.data.errors import InputError
from setpoint.data.horizon import DAY_MINUTES, Horizon, minutes_of
from setpoint.formulations.blocks.tasks import allowed_starts, step_profile
from setpoint.models.household.inputs import Appliance, Inputs, Run


@dataclass(eq=False)
class Job:
    """One run of an appliance on one day."""

    appliance: str
    profile_kw: list[float]
    starts: list[int]
    day: int = 0
    shift_minutes: dict[int, float] = field(default_factory=dict)
    """For each start, how much later it is than the preferred one; empty without a preference."""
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
    jobs = {a.name: _jobs_of(a, case.horizon) for a in case.appliance}
    for appliance in case.appliance:
        own = jobs[appliance.name]
        for k, job in enumerate(own):
            job.name = f"{appliance.name}#{k + 1}" if len(own) > 1 else appliance.name
            job.follows = own[:k][-1:]
            leaders = [j for j in jobs.get(appliance.after or "", []) if j.day == job.day]
            turn = sum(j.day == job.day for j in own[:k])
            job.follows += leaders[: turn + 1][-1:]

    graph = {job: job.follows for own in jobs.values() for job in own}
    ordered = list(TopologicalSorter(graph).static_order())
    if len(names := [job.name for job in ordered]) > len(set(names)):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"appliance.{twice}: a run of another appliance has this name. Rename it.")
    _check_order(ordered, case.horizon)
    return ordered


def _jobs_of(appliance: Appliance, horizon: Horizon) -> list[Job]:
    """An appliance's jobs, in the order in which their windows open."""
    if appliance.always_on:
        profile = step_profile(appliance.power_kw or 0, None, horizon.step_minutes)
        return [Job(appliance.name, profile * horizon.steps, [0])]
    jobs = [job for run in appliance.runs for job in _daily(appliance.name, run, horizon)]
    return sorted(jobs, key=lambda job: (job.starts[0], job.starts[-1]))


def _daily(name: str, run: Run, horizon: Horizon) -> list[Job]:
    profile = step_profile(run.power_kw or 0, run.minutes, horizon.step_minutes)
    wall = horizon.clock + DAY_MINUTES * horizon.day
    day = (wall - wall[0]).clip(min=0) // DAY_MINUTES
    days_begin = wall[0] + DAY_MINUTES * np.arange(day[-1] + 1)
    if run.start:
        # The step that holds the time: the first if the clocks repeat it, the next if they skip it.
        due = days_begin + (minutes_of(run.start) - wall[0]) % DAY_MINUTES
        starts = np.searchsorted(np.maximum.accumulate(wall + horizon.step_minutes), due, "right")
        starts = starts[starts + len(profile) <= horizon.steps]
    else:
        window = (minutes_of(time) if time else None for time in (run.earliest, run.latest))
        starts = np.array(allowed_starts(f"appliance.{name}", wall.tolist(), len(profile), *window))

    jobs = []
    for today, begins in enumerate(days_begin):
        own = starts[day[starts] == today]
        if len(own):
            late = _lateness(wall[own], begins, run).tolist() if run.preferred else []
            shifts = dict(zip(own.tolist(), late, strict=False))
            jobs.append(Job(name, profile, own.tolist(), today, shifts))
        elif not jobs or wall[-1] + horizon.step_minutes >= begins + DAY_MINUTES:
            when = f"at {run.start}" if run.start else "in its window"
            raise InputError(
                f"appliance.{name}: on day {today + 1} it cannot start {when} and run for "
                f"{len(profile)} steps within the horizon, {horizon.label(0)} to "
                f"{horizon.label(horizon.steps)}. Change its times, or the case's start or hours."
            )
    return jobs


def _lateness(starts: NDArray, day_begins: float, run: Run) -> NDArray:
    """Minutes from the preferred start. In an overnight window, 01:00 is two hours after 23:00."""
    preferred = minutes_of(run.preferred)
    if run.earliest and run.latest and run.latest < run.earliest:
        day_begins = (minutes_of(run.earliest) + minutes_of(run.latest)) / 2
    return (starts - day_begins) % DAY_MINUTES - (preferred - day_begins) % DAY_MINUTES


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
