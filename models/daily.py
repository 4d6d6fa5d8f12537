"""Times of day on a horizon that may begin at any hour, and jobs that run once in each window.

Times are what the clock shows, in minutes from the horizon's first midnight. A job gets at most as
many windows as the horizon has days, beginning with the one that is open at the start. A window
beyond those is still open when the horizon ends, and is left to the next plan.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from setpoint.data.errors import InputError, warn
from setpoint.data.horizon import DAY_MINUTES, Horizon, clock_text, minutes_of
from setpoint.formulations.blocks.tasks import allowed_starts

INSTANT = 1e-4
ADVICE = "If it has run or is running, give done or running_minutes."


class WallClock:
    """A time that the clocks skip falls when they resume. One that they repeat falls at first."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.shown = horizon.clock + DAY_MINUTES * horizon.day
        self._begins = np.maximum.accumulate(self.shown)
        self._ends = self._begins + horizon.step_minutes
        self.start, self.end = float(self._begins[0]), float(self._ends[-1])
        self.days = int((self._begins[-1] - self.start + INSTANT) // DAY_MINUTES) + 1

    def step_from(self, time: float) -> int:
        """The first step that begins at or after a time."""
        return int(np.searchsorted(self._begins, time - INSTANT))

    def step_holding(self, time: float) -> int:
        """The first step that ends after a time."""
        return int(np.searchsorted(self._ends, time + INSTANT))

    def steps_between(self, first: float, last: float) -> list[int]:
        """The steps that begin from `first` to `last`, or else the one after a skipped hour."""
        inside = np.flatnonzero((self.shown >= first) & (self.shown <= last)).tolist()
        t = self.step_from(first)
        skipped = 0 < t < len(self.shown) and self._ends[t - 1] + INSTANT < self._begins[t]
        return inside or [t] * bool(skipped)

    def openings(self, opens: float, length: float) -> list[float]:
        """When a daily window opens, each time that it meets the horizon."""
        first = opens + DAY_MINUTES * math.ceil((self.start - opens - length) / DAY_MINUTES)
        return np.arange(first, self.end, DAY_MINUTES).tolist()


@dataclass(eq=False)
class Window:
    """The steps in which some runs of a job may start."""

    opens: float
    starts: list[int]
    runs: int
    """Those still to be planned."""
    had: int = 0
    """Those that are done or under way."""
    dropped: int = 0
    """Those for which it is too late."""
    leader: "Window | None" = None
    """The window of the job that it waits for."""
    ends: list[int] = field(default_factory=list)
    """For each run that has room, the first step in which it can be over."""

    @property
    def count(self) -> int:
        return self.had + self.runs + self.dropped


@dataclass(eq=False)
class Timetable:
    """A job's windows. `plan_daily` or `plan_once` fills them in."""

    place: str
    clock: WallClock
    earliest: str | None
    latest: str | None
    duration: int
    """Of a run, in steps."""
    count: int = 1
    fixed: bool = False
    """True if it starts in the step that holds `earliest`."""
    done: bool = False
    running_minutes: float | None = None
    blocked: int = 0
    """The steps that a run under way still takes: its own, or that of the job it waits for."""
    windows: list[Window] = field(default_factory=list)

    @property
    def opens(self) -> int:
        return minutes_of(self.earliest or "00:00")

    @property
    def length(self) -> float:
        closes = minutes_of(self.latest or "24:00")
        length = closes - self.opens + DAY_MINUTES * (closes < self.opens)
        return length - INSTANT * (closes == DAY_MINUTES)  # midnight is the next day's

    @property
    def has_history(self) -> bool:
        return self.done or self.running_minutes is not None

    def plan_once(self) -> None:
        """One window, with the starts of every day."""
        had = self.count if self.done else min(self.running_minutes is not None, self.count)
        days = self.clock.openings(self.opens, self.length)
        starts = sorted({s for opens in days for s in self._starts(opens)})
        if not starts and had < self.count:
            self._refuse()
        self.windows = [Window(self.clock.start, starts, self.count - had, had)]

    def plan_daily(self, leader: "Timetable | None" = None) -> None:
        """A window for each day. Each waits for one of `leader`'s, which is planned already."""
        clock = self.clock
        days = clock.openings(self.opens, self.length)[: clock.days]
        past_today = clock.end - clock.start >= DAY_MINUTES and days and days[0] >= DAY_MINUTES
        if not (self.has_history or past_today or any(map(self._starts, days))):
            self._refuse()
        for opens in days:
            had = self._had(opens)
            window = Window(opens, self._starts(opens), self.count - had, had)
            if window.runs and leader and not self._follow(window, leader):
                continue
            self._set_ends(window)
            fits, is_cut = len(window.ends) == window.runs, opens + self.length >= clock.end
            if not fits and opens < clock.start and not is_cut and window.starts:
                warn_too_late(self.place)
                window.runs, window.dropped = len(window.ends), window.runs - len(window.ends)
                self.windows.append(window)
            elif window.runs and not window.starts:
                if not (is_cut and (self.windows or self.has_history)):
                    warn(
                        f"{self.place}: no run can start in the window that opens at "
                        f"{self._label(opens)} and end within the horizon, so it has none."
                    )
            elif fits or not is_cut or not (self.windows or self.has_history):
                self.windows.append(window)

    def _starts(self, opens: float) -> list[int]:
        clock = self.clock
        steps = (
            [clock.step_holding(opens)]
            if self.fixed
            else clock.steps_between(opens, opens + self.length)
        )
        return [s for s in steps if self.blocked <= s <= clock.horizon.steps - self.duration]

    def _had(self, opens: float) -> int:
        """A run under way counts for the open window, unless it began in the one before."""
        if opens > self.clock.start or not self.has_history:
            return 0
        if self.done:
            return self.count
        began = self.clock.start - (self.running_minutes or 0)
        return min(began > opens + self.length - DAY_MINUTES, self.count)

    def _follow(self, window: Window, leader: "Timetable") -> bool:
        """Wait for the leader's window that opened last. If that has closed, and the next one
        overlaps by half of the shorter, wait for the next. False if it is left to the next plan.
        """
        opens = window.opens - (self.opens - leader.opens) % DAY_MINUTES
        overlap = window.opens + self.length - (opens + DAY_MINUTES)
        if opens + leader.length < window.opens and 2 * overlap >= min(self.length, leader.length):
            opens += DAY_MINUTES
        window.leader = next((other for other in leader.windows if other.opens == opens), None)
        is_past = opens + leader.length < self.clock.start
        if is_past and not leader.has_history:
            warn(
                f"{self.place}: its first run is taken to follow a run of {leader.place} before "
                "the horizon. Set done = true on whichever has had its run, or change its window."
            )
        return is_past or window.leader is not None

    def _set_ends(self, window: Window) -> None:
        """Start each run as early as may be. Runs pair off with as many of the leader's."""
        leader = window.leader or Window(0, [], 0)
        for k in range(window.had, self.count):
            awaited = max(k + 1 - leader.had, 0) if leader.count == self.count else leader.runs
            ready = max([0, *leader.ends[:awaited], *window.ends])
            start = next((s for s in window.starts if s >= ready), None)
            if start is None or awaited > len(leader.ends):
                return
            window.ends.append(start + self.duration)

    def _label(self, time: float) -> str:
        return f"{clock_text(time % DAY_MINUTES)} on day {max(time // DAY_MINUTES, 0) + 1:.0f}"

    def _refuse(self) -> None:
        horizon = self.clock.horizon
        if not self.fixed:
            clock, closes = horizon.clock.tolist(), minutes_of(self.latest or "24:00")
            try:
                allowed_starts(self.place, clock, self.duration, self.opens, closes)
            except InputError as error:
                raise InputError(f"{error} {ADVICE}") from None
        when = f"at {self.earliest}" if self.fixed else "in its window"
        when += ", after the run under way," * bool(self.blocked)
        raise InputError(
            f"{self.place}: it cannot start {when} and run for {self.duration} steps within the "
            f"horizon, {horizon.label(0)} to {horizon.label(horizon.steps)}. Change its times, or "
            f"the case's start or hours. {ADVICE}"
        )


def warn_too_late(place: str) -> None:
    warn(
        f"{place}: too little is left of the window that is open at the start, so a run is left "
        f"out. {ADVICE}"
    )


def check_running(elapsed: float | None, power_kw: Any, minutes: Any, horizon: Horizon) -> None:
    """Raise ValueError if a run that is said to be under way would be over."""
    if elapsed is None:
        return
    length = horizon.step_minutes * np.size(power_kw) if minutes is None else np.sum(minutes)
    if elapsed > length:
        raise ValueError(
            f"running_minutes is {elapsed:g}, but a run takes only {length:g}. "
            "For a run that is over, set done = true."
        )
