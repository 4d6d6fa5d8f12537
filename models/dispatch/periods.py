"""The steps between two moments, which are written as a schedule labels its steps."""

import datetime as dt
import math
import re
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from setpoint.data.errors import InputError
from setpoint.data.horizon import DAY_MINUTES, Horizon, clock_text, minutes_of
from setpoint.data.series.keys import moment_of

ON_A_DAY = re.compile(r"day +([1-9]\d{0,5}) +(.+)")


def _moment(value: Any) -> str | pd.Timestamp | None:
    if value is None:
        return None
    text = str(value).strip().lower()
    if found := ON_A_DAY.fullmatch(text):
        return f"day {found[1]} {clock_text(minutes_of(found[2]))}"
    if isinstance(value, dt.date) or re.match(r"\d+[-./]\d+[-./]", text):
        return moment_of(value)
    return clock_text(minutes_of(value))


Moment = Annotated[Any, BeforeValidator(_moment)]
"""A time of day, "day 2 06:00", a date with or without a time, or None for no limit."""


def steps_between(horizon: Horizon, start: Moment, end: Moment, what: str) -> list[int]:
    """The steps that overlap the time from `start` up to `end`.

    An `end` that is only a time of day is its next occurrence. A period that is only times of day
    is the first such period to reach into the horizon.
    """
    begins = horizon.day * DAY_MINUTES + horizon.clock
    since = begins[0] if start is None else _minutes(horizon, start, what)
    until = math.inf if end is None else _minutes(horizon, end, what)
    if _is_clock(end) and start != end:
        until = since + ((until - since) % DAY_MINUTES or DAY_MINUTES)
    if start is not None and until <= since:
        raise InputError(f"{what}: its end, {end}, is not after its start, {start}.")
    if _is_clock(start) and (end is None or _is_clock(end)):
        reach = since + 1 if end is None else until
        days = (begins[0] - reach) // DAY_MINUTES + 1
        since, until = since + days * DAY_MINUTES, until + days * DAY_MINUTES
    steps = np.flatnonzero((begins < until) & (begins + horizon.step_minutes > since + 1e-6))
    if not len(steps) and not any(isinstance(moment, pd.Timestamp) for moment in (start, end)):
        span = f"{horizon.label(0)} to {horizon.label(horizon.steps)}"
        raise InputError(f"{what}: it lies outside the horizon, which runs from {span}.")
    return steps.tolist()


def _is_clock(moment: Moment) -> bool:
    return isinstance(moment, str) and not ON_A_DAY.fullmatch(moment)


def _minutes(horizon: Horizon, moment: Moment, what: str) -> float:
    """What the clock shows at a moment, in minutes from the horizon's first midnight."""
    if isinstance(moment, str):
        found = ON_A_DAY.fullmatch(moment)
        day, time = found.groups() if found else (1, moment)
        return (int(day) - 1) * DAY_MINUTES + minutes_of(time)
    if horizon.start is None:
        raise InputError(f"{what}: it has a date, but the case has none. Give the case a start.")
    if moment.tzinfo and horizon.start.tzinfo:
        moment = moment.tz_convert(horizon.start.tzinfo)
    midnight = horizon.start.tz_localize(None).normalize()
    return (moment.tz_localize(None) - midnight) / pd.Timedelta(minutes=1)
