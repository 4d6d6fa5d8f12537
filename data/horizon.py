"""The steps of a schedule, and the clock times at which they fall."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from setpoint.data.errors import InputError

DAY_MINUTES = 1440


def minutes_of(time: Any) -> int:
    """Minutes from midnight to a time of day, from "00:00" to "24:00"."""
    text = time.isoformat() if isinstance(time, dt.time) else str(time).strip().lower()
    if found := re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::00)?\s*([ap]m)?", text):
        hour = int(found[1])
        if found[3] and 1 <= hour <= 12:
            hour = hour % 12 + 12 * (found[3] == "pm")
        if (minutes := 60 * hour + int(found[2])) <= DAY_MINUTES:
            return minutes
    raise InputError(f'{time!r:.40} is not a time of day. Write "HH:MM", from "00:00" to "24:00".')


def clock_text(minutes: float) -> str:
    """Minutes from midnight as "HH:MM"."""
    return "{:02}:{:02}".format(*divmod(int(minutes + 1e-6), 60))


TimeOfDay = Annotated[str, BeforeValidator(lambda time: clock_text(minutes_of(time)))]


@dataclass(frozen=True)
class Horizon:
    """Equal steps of elapsed time, from `start` if dated, else from `start_minute` of a day."""

    steps: int
    step_minutes: float
    start: pd.Timestamp | None = None
    start_minute: int = 0

    def __str__(self) -> str:
        since = "" if self.start is None else f" from {self.start:%Y-%m-%d %H:%M %Z}".rstrip()
        return f"{self.steps} steps of {self.step_minutes:g} minutes ({self.hours:g} hours{since})"

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.step_minutes / 60

    @property
    def hours(self) -> float:
        """The elapsed time from the first step's start to the last one's end."""
        return self.steps * self.step_hours

    @cached_property
    def times(self) -> pd.DatetimeIndex | None:
        """When each step starts, or None if the case has no dates."""
        return None if self.start is None else self._edges[:-1]

    @cached_property
    def _edges(self) -> pd.DatetimeIndex:
        seconds = np.round(np.arange(self.steps + 1) * self.step_minutes * 60)
        return self.start + pd.to_timedelta(seconds, unit="s")

    @cached_property
    def _moments(self) -> np.ndarray:
        """The edges as Python's own times, which are much quicker to take one by one."""
        return self._edges.to_pydatetime()

    @cached_property
    def _wall(self) -> np.ndarray:
        """What the clock shows at each edge of a step, in minutes from the first midnight."""
        if self.start is None:
            return np.round(self.start_minute + np.arange(self.steps + 1) * self.step_minutes, 6)
        wall = self._edges.tz_localize(None)
        return ((wall - wall[0].normalize()) / pd.Timedelta(minutes=1)).to_numpy()

    @cached_property
    def clock(self) -> np.ndarray:
        """The time of day at which each step starts, in minutes."""
        return self._wall[:-1] % DAY_MINUTES

    @cached_property
    def day(self) -> np.ndarray:
        """The calendar day of each step, counting from 0."""
        return (self._wall[:-1] // DAY_MINUTES).astype(int)

    def label(self, step: int) -> str:
        """When a step starts: "18:00", with the day if there are several. `steps` is the end."""
        if not self.day[-1]:
            text = clock_text(self._wall[step])
        elif self.start is None:
            day, minute = divmod(self._wall[step], DAY_MINUTES)
            text = f"day {day + 1:.0f} {clock_text(minute)}"
        else:
            text = self._moments[step].isoformat(" ")[:16]
        if self.start is not None:
            moment = self._moments[step]
            if moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset():
                text += f" {moment:%Z}"  # the hour that the clocks repeat
        return text

    def stamps(self) -> list[str]:
        """A schedule's time column: ISO 8601 with the offset if dated, else the labels."""
        return list(self._stamps)

    @cached_property
    def _stamps(self) -> list[str]:
        if self.times is None:
            return [self.label(step) for step in range(self.steps)]
        return [time.isoformat() for time in self._moments[:-1]]

    def steps_for(self, minutes: float) -> int:
        """The fewest whole steps that last `minutes`."""
        return math.ceil(minutes / self.step_minutes - 1e-9)

    def step_at(self, time: str, day: int = 0) -> int:
        """The first step that starts at or after a time on a day; `steps` if there is none."""
        reached = self._wall[:-1] >= day * DAY_MINUTES + minutes_of(time)
        return int(reached.argmax()) if reached.any() else self.steps

    def windows(self, earliest: str = "00:00", latest: str = "24:00") -> list[list[int]]:
        """The steps that start from `earliest` to `latest` inclusive, one list for each day.

        If `latest` is before `earliest` the window runs over midnight, and the morning of the
        first day is the end of a window that opened the evening before.
        """
        opens, closes = minutes_of(earliest), minutes_of(latest)
        length = closes - opens if closes >= opens else closes - opens + DAY_MINUTES
        days, since = np.divmod(self._wall[:-1] - opens, DAY_MINUTES)
        inside = since <= length
        return [np.flatnonzero(inside & (days == d)).tolist() for d in np.unique(days[inside])]
