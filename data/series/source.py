"""A series in the model's unit, laid on the horizon."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from setpoint.data import limits
from setpoint.data.errors import InputError, warn
from setpoint.data.horizon import Horizon
from setpoint.data.series import years, zones
from setpoint.data.series.instants import no_zone
from setpoint.data.series.keys import SeriesKeys
from setpoint.data.series.recording import Recording
from setpoint.data.series.resample import LONGEST_FILL, Staircase
from setpoint.data.series.stamps import DAY

Timing = Literal["constant", "steps", "elapsed", "clock", "dated"]

_FILL = 'set fill to "linear", "previous" or "zero"'


@dataclass(frozen=True)
class Source:
    """A series before the horizon is known.

    `timing` says what the edges count: "constant" and "steps" have none that matter, "elapsed"
    counts from the horizon's start, "clock" from midnight, and "dated" from 1970.
    """

    stairs: Staircase
    timing: Timing
    keys: SeriesKeys
    name: str = "the list"
    zone: dt.tzinfo | None = None
    recording: Recording | None = None
    account: str = ""  # how a file was read

    @property
    def fits_any_year(self) -> bool:
        """Whether this is a typical year, whose dates leave the horizon's open."""
        typical = self.recording is not None and self.recording.year_offset is not None
        return typical and not self.keys.repeat

    @property
    def daily(self) -> bool:
        """Whether this is one day that follows the clock, on as many days as there are."""
        follows = self.timing == "clock" or (self.timing == "elapsed" and self.keys.repeat)
        return follows and self.stairs.span == DAY

    def on(self, horizon: Horizon) -> np.ndarray:
        """One value per step."""
        keys = self.keys
        if self.timing == "constant":
            values = np.full(horizon.steps, self.stairs.values[0])
        else:
            values = self._resampled(horizon)
        with np.errstate(over="ignore"):
            values = values * keys.scale + keys.add
        if not (np.abs(values) < 1e15).all():  # solvers take 1e20 for infinity
            raise InputError(f"{np.abs(values).max():g} is too large. Values stay under 1e15.")
        return values if keys.minimum is None else np.maximum(values, keys.minimum)

    def _resampled(self, horizon: Horizon) -> np.ndarray:
        stairs, step = self.stairs, horizon.step_minutes * 60
        if self.timing == "steps" and len(stairs.values) != horizon.steps and not self.keys.repeat:
            raise InputError(
                f"{self.name} has {len(stairs.values)} values, but the horizon has {horizon}. "
                "Give one per step, or a table with values, their step_minutes, and repeat = true."
            )
        starts = self.starts(horizon)
        repeats = self.keys.repeat or self.daily
        if self.fits_any_year:
            stairs, starts = self.on_calendar(starts, step)
        elif repeats:
            starts = (starts - stairs.edges[0]) % stairs.span + stairs.edges[0]
        if self.recording:
            self._check_rows(starts.min(), starts.max() + step)
            self._check_gaps(stairs, starts.min(), starts.max() + step, horizon)
        stairs = stairs.filled(self.keys.fill) if self.keys.fill else stairs
        if repeats:
            copies = int(step // stairs.span) + 2
            limits.check_limit(copies * len(stairs.values), 2 * limits.ROWS, "repeated values")
            stairs = stairs.repeated(copies)
        # A logger's stamps drift, so its first and last may miss the horizon's edge by a little.
        slack = min(120, step / 10) if self.timing == "dated" else 1e-3
        outside = (starts < stairs.edges[0] - slack) | (starts + step > stairs.edges[-1] + slack)
        if outside.any():
            raise InputError(self._uncovered(horizon, int(outside.argmax())))
        values = stairs.means(starts, step)
        if np.isnan(values).any():
            t = int(np.isnan(values).argmax())
            when, advice = f"step {t + 1} ({horizon.label(t)})", f"Supply it, or {_FILL}."
            if self.timing == "dated":
                start, end = next(gap for gap in stairs.gaps() if gap[1] > starts[t])
                when = f"{self.time(max(start, starts[t]), horizon)}, in {when}"
                advice = self._advice(start, end)
            raise InputError(f"{self.name} has no value at {when}. {advice}")
        return values

    def on_calendar(self, starts: np.ndarray, step: float) -> tuple[Staircase, np.ndarray]:
        """A typical year on the days around the steps, and where they start on it."""
        assert self.recording and (offset := self.recording.year_offset) is not None
        if self.recording.follows:
            starts = zones.wall_of(starts, self.recording.follows) - offset
        margin = LONGEST_FILL + DAY  # so that a gap that reaches it is too long to fill
        year = Staircase(self.stairs.edges + offset, self.stairs.values)
        days = years.on_days(year, starts.min() - margin, starts.max() + step + margin)
        return Staircase(days.edges - offset, days.values), starts

    def _check_rows(self, first: float, last: float) -> None:
        """A faulty row is an error if it lies between these instants."""
        assert self.recording
        offset = self.recording.year_offset or 0
        within = years.year_of(np.array([first, last]) + offset)
        for fault in self.recording.faults:
            starts = np.array([fault.start])
            if self.fits_any_year:
                moved = [years.in_year(starts + offset, y) for y in range(within[0], within[1] + 1)]
                starts = np.concatenate(moved) - offset
            if ((starts < last) & (starts + fault.end - fault.start > first)).any():
                raise InputError(fault.message)

    def _check_gaps(self, stairs: Staircase, first: float, last: float, horizon: Horizon) -> None:
        """Refuse gaps that are too long to fill, and tell of those that are doubtful to."""
        gaps, known = stairs.gaps(), ~np.isnan(self.stairs.values)
        row = np.median(np.diff(self.stairs.edges)[known]) if known.any() else 0
        for start, end in gaps[(gaps[:, 0] < last - 1e-3) & (gaps[:, 1] > first + 1e-3)]:
            too_long = end - start > max(LONGEST_FILL, 3 * row)
            if too_long and self.fits_any_year:
                raise InputError(
                    f"{self.name} fits any year, but has no values for "
                    f"{self.time(max(start, first), horizon)}. Change the case's start or hours."
                )
            if too_long:
                raise InputError(
                    f"{self._lacks(start, end, horizon)}, which is too long to fill. Change the "
                    "case's start or hours, or give this series its own start to take other days."
                )
            if self.keys.fill and end - start > max(2 * DAY, 3 * row):
                warn(
                    f"{self._lacks(start, end, horizon)}, and fill bridges all of that. "
                    "Supply them, or change the case's start or hours."
                )
            elif self.keys.fill and self._is_skipped_hour(start, end):
                warn(f"{self._lacks(start, end, horizon)}. {self._advice(start, end)}")

    def _lacks(self, start: float, end: float, horizon: Horizon) -> str:
        since, until = self.time(start, horizon), self.time(end, horizon)
        return f"{self.name} has no values from {since} to {until}"

    def _is_skipped_hour(self, start: float, end: float) -> bool:
        bare = self.timing == "dated" and self.zone is None
        return bare and end - start == 3600 and zones.springs_forward(start // DAY * DAY)

    def _advice(self, start: float, end: float) -> str:
        """What to do about a gap, by its likely cause."""
        if self._is_skipped_hour(start, end):
            return (
                "The clocks go forward on that day, but the file does not say which clock it is "
                'on. Set timezone to the file\'s, such as "Europe/Rome".'
            )
        if self.recording and self.recording.other_labels:
            labels = ", ".join(map(repr, self.recording.other_labels[:20]))
            return (
                f"At other times the file has {labels} instead. Set column to a list of those "
                "that belong together, which is their sum."
            )
        shown = zones.wall_of(np.array([start - 3600, start, end]), self.zone)
        if end - start == 3600 and (np.diff(shown) == 0).any():
            return (
                "The clocks go back then, and the file has that hour once. Set summer_time = false "
                f"for this series if it stays on standard time; otherwise {_FILL}."
            )
        return f"Supply it, or {_FILL}."

    def starts(self, horizon: Horizon) -> np.ndarray:
        """Where each step starts on this series' own axis."""
        elapsed = np.arange(horizon.steps) * horizon.step_minutes * 60
        first = self.stairs.edges[0]
        if self.timing == "clock":
            wall = (horizon.clock + horizon.day * 1440) * 60
            return wall if wall[0] >= first else wall + DAY
        if self.timing != "dated":
            return horizon.clock * 60 if self.daily else elapsed
        zone = (horizon.start.tzinfo if horizon.start is not None else None) or self.zone
        if zone is not None and self.zone is None:
            raise InputError(no_zone(self.name))
        start = self.keys.start
        if start is None:
            assert horizon.start is not None
            return horizon.start.timestamp() + elapsed
        if start.tzinfo is None and start == start.normalize():
            start += pd.Timedelta(minutes=horizon.clock[0])
        return zones.localize(start, zone).timestamp() + elapsed

    def time(self, seconds: float, horizon: Horizon | None = None) -> str:
        """A dated edge in words, on the horizon's clock if it has one."""
        zone = horizon.start.tzinfo if horizon and horizon.start is not None else None
        moment = zones.index_of(np.array([seconds]), zone or self.zone)[0]
        return f"{moment:%Y-%m-%d %H:%M %Z}".strip()

    def _uncovered(self, horizon: Horizon, step: int) -> str:
        if self.timing != "dated":
            return (
                f"{self.name} covers {self.stairs.span / 3600:g} hours and has no value at "
                f"{horizon.label(step)}; the horizon has {horizon}. "
                "Extend it, or set repeat = true."
            )
        first, last, needed = (
            self.time(seconds, horizon)
            for seconds in (*self.stairs.edges[[0, -1]], self.starts(horizon)[step])
        )
        end = self.stairs.edges[-1]
        if (
            self.starts(horizon)[step] < end + 3600
            and end % DAY == DAY - 3600
            and self._is_skipped_hour(end, end + 3600)
        ):
            advice = self._advice(end, end + 3600)
        else:
            advice = (
                "Change the case's start or hours, or give this series its own start to take "
                "other days from it."
            )
        return (
            f"{self.name} runs from {first} to {last} and does not cover the step at {needed}. "
            f"{advice}"
        )
