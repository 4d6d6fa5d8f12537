"""A series as a case gives it, converted to the model's unit and laid on the horizon."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from setpoint.data import limits
from setpoint.data.errors import InputError
from setpoint.data.grid import read_grids
from setpoint.data.horizon import Horizon
from setpoint.data.schema import locate, validate
from setpoint.data.series import zones
from setpoint.data.series.meters import is_meter, meter_rate
from setpoint.data.series.reader import Reading, Recording, checksum, find_block, no_zone, record
from setpoint.data.series.resample import Staircase, row_lengths, staircase
from setpoint.data.series.stamps import DAY, is_date, read_stamps
from setpoint.data.series.undated import Profile, read_profile
from setpoint.data.tables import is_finite
from setpoint.data.units import UNITS, Unit, unit_named

Timing = Literal["constant", "steps", "elapsed", "clock", "dated"]

# Without a stated unit, a download above these is more likely in W or per MWh.
_PLAUSIBLE = {"kW": 1000, "per kWh": 5}
_PLAUSIBLE_UNNAMED = {"kW": 100, "per kWh": 5}


def moment_of(value: Any) -> pd.Timestamp:
    """A date, or a date and time, from a case."""
    text = value.isoformat() if isinstance(value, dt.date) else str(value).strip()
    if not is_date(text) or not re.match(r"\d{4}|\d+\.", text):
        raise InputError(f'{value!r:.40} is not a date. Write "2025-03-30" or "2025-03-30 06:00".')
    stamps = read_stamps([text], None, lambda _: "as written", True)
    moment = zones.index_of(stamps.wall)[0]
    if isinstance(value, dt.datetime) and value.tzinfo:
        return pd.Timestamp(value)
    if np.isnan(stamps.offset[0]):
        return moment
    return moment.tz_localize(dt.timezone(dt.timedelta(seconds=stamps.offset[0])))


class SeriesKeys(Reading):
    """The table form of a series."""

    file: str | Path | None = None
    values: Any = None
    unit: str | None = None
    meter: bool | None = None
    step_minutes: float | None = Field(None, ge=0.001, le=1e6)
    start: Annotated[pd.Timestamp, BeforeValidator(moment_of)] | None = None
    repeat: bool = False
    fill: Literal["linear", "previous", "zero"] | None = None
    scale: float = 1.0
    add: float = 0.0
    minimum: float | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise ValueError("give either file or values.")
        return self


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
        starts = self._starts(horizon)
        if self.keys.repeat or self.daily:
            starts = (starts - stairs.edges[0]) % stairs.span + stairs.edges[0]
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
            when = f"step {t + 1} ({horizon.label(t)})"
            if self.timing == "dated":
                gap = (np.isnan(stairs.values) & (stairs.edges[1:] > starts[t])).argmax()
                when = f"{self.time(max(stairs.edges[gap], starts[t]), horizon)}, in {when}"
            raise InputError(
                f"{self.name} has no value at {when}. "
                'Supply it, or set fill to "linear", "previous" or "zero".'
            )
        return values

    def _starts(self, horizon: Horizon) -> np.ndarray:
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
            for seconds in (*self.stairs.edges[[0, -1]], self._starts(horizon)[step])
        )
        return (
            f"{self.name} runs from {first} to {last} and does not cover the step at {needed}. "
            "Change the case's start or hours, or give this series its own start to take other "
            "days from it."
        )


def load_source(
    given: Any, target: Unit | None, zone: dt.tzinfo | None, step: float, info: ValidationInfo
) -> Source:
    """Read what a case gives for a series. `step` is the case's, in seconds."""
    if not isinstance(given, Mapping):
        given = {"file" if isinstance(given, str | Path) else "values": given}
        if isinstance(text := given.get("file"), str) and re.fullmatch(r"[-+\d., ]+|nan|inf", text):
            raise InputError(f"{text!r} is text. Write a finite number without quotation marks.")
    keys = validate(SeriesKeys, given, "")
    kind = target.kind if target else None
    zone = zones.zone_named(keys.timezone) if keys.timezone else zone
    data, name = _read(keys, zone, kind, info)
    unit = _unit(data, keys, target, name)
    timing: Timing
    if isinstance(data, Recording):
        seconds, timing = data.seconds, "dated"
        if data.hourly_means and len(set(seconds % 3600)) == 1:
            seconds = seconds - seconds % 3600
        lengths = row_lengths(seconds, data.lengths, step)
    else:
        if keys.start is not None:
            raise InputError(f"start picks days from a dated file, but {name} has no dates.")
        seconds, lengths, timing = _undated_times(data, keys, step, name)
    if keys.meter and not (unit and unit.amount):
        raise InputError('meter readings need a unit of energy, such as unit = "kWh".')
    meter = keys.meter
    if meter is None and unit and unit.amount and unit.kind == "power" and keys.file:
        meter = is_meter(data.name, data.values)
    if meter:
        stairs = meter_rate(seconds, data.values, keys.fill)
    else:
        per_hour = data.values * (3600 / lengths) if unit and unit.amount else data.values
        stairs = staircase(seconds, lengths, per_hour)
    if unit and target and unit != target:
        divisor = target.factor / unit.factor
        stairs = Staircase(stairs.edges, stairs.values / divisor + unit.shift)
    stairs = stairs.filled(keys.fill) if keys.fill else stairs
    if isinstance(data, Recording) and not keys.timezone:
        zone = data.zone
    return Source(stairs, timing, keys, name, zone)


def _read(
    keys: SeriesKeys, zone: dt.tzinfo | None, kind: str | None, info: ValidationInfo
) -> tuple[Recording | Profile, str]:
    if keys.file is not None:
        grids = read_grids(locate(keys.file, info), keys.sheet)
        key = re.sub(r"_(kw|mw|c)$", "", info.field_name or "")
        if block := find_block(grids, keys.column):
            return record(block, keys, zone, kind, key), block.grid.name
        return read_profile(grids[0], keys, kind, key, bool(keys.step_minutes)), grids[0].name
    given = keys.values
    if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex):
        return _from_pandas(given, zone), "the series"
    listed = isinstance(given, list | tuple | range | pd.Series) or np.ndim(given) > 0
    if not listed and not is_finite(given):
        raise InputError(
            f"must be a finite number, a list, a file name or a table, not {given!r:.40}."
        )
    items = list(given) if listed else [given]
    if not items:
        raise InputError("the list is empty.")
    limits.check_limit(len(items), limits.ROWS, "values")
    for step, item in enumerate(items, start=1):
        if not is_finite(item) and not (keys.fill and isinstance(item, float) and np.isnan(item)):
            shown = str(item).lower() if isinstance(item, bool | float) else repr(item)
            raise InputError(f"step {step} of {len(items)} is {shown:.40}, not a finite number.")
    return Profile("", np.array(items, dtype=float)), "the list"


def _from_pandas(series: pd.Series, zone: dt.tzinfo | None) -> Recording:
    seconds = zones.seconds_of(series.index)
    if series.index.tz is None and zone is not None:
        seconds = zones.to_utc(seconds, zone)
    if series.empty or np.isnan(seconds).any() or (np.diff(seconds) <= 0).any():
        raise InputError("the series' times must exist, be in order and not repeat.")
    values = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float)
    unit = UNITS.get(series.attrs.get("unit", ""))
    lengths = np.full(len(values), np.nan)
    return Recording(str(series.name), seconds, values, lengths, series.index.tz or zone, unit)


def _unit(
    data: Recording | Profile, keys: SeriesKeys, target: Unit | None, name: str
) -> Unit | None:
    """The unit of the values: the case's word, else the file's, else the model's own."""
    if keys.unit is not None:
        if target is None:
            raise InputError("this series has no unit to convert to. Use scale instead of unit.")
        return unit_named(keys.unit, target.kind)
    if target is None:
        return None
    if data.unit is not None:
        if data.unit.kind != target.kind:
            raise InputError(
                f"{name}: the column {data.name!r} is in {data.unit.name}, which is not a unit of "
                f"{target.kind}. Set column to another, or unit to the true one."
            )
        if data.unit != target and _was_changed(keys.values):
            raise InputError(
                f"{name} was read in {data.unit.name} and changed since, so its unit is in doubt. "
                f'Give it as {{"values": series, "unit": "{data.unit.name}"}}, with its unit now.'
            )
        return data.unit
    if isinstance(data, Recording) and keys.file and keys.scale == 1:
        unnamed = re.fullmatch(r"column \d+|state|value", data.name)
        size = np.nanmax(np.abs(data.values))
        per_row = data.unfolded or re.search(r"energ|consum|usage|verbrauch", data.name.lower())
        hourly = 3600 in np.diff(data.seconds)  # then kWh and kW are the same numbers
        energy = target.kind == "power" and per_row and not hourly
        if energy or size > (_PLAUSIBLE_UNNAMED if unnamed else _PLAUSIBLE).get(
            target.name, np.inf
        ):
            units = ", ".join(f'"{u.name}"' for u in UNITS.values() if u.kind == target.kind)
            raise InputError(
                f"{name} does not state the unit of {data.name!r}, whose values reach {size:g}. "
                f"Set unit to one of {units}."
            )
    return target


def _was_changed(values: Any) -> bool:
    is_read = isinstance(values, pd.Series) and "checksum" in values.attrs
    return is_read and values.attrs["checksum"] != checksum(values)


def _undated_times(
    data: Profile, keys: SeriesKeys, step: float, name: str
) -> tuple[np.ndarray, np.ndarray, Timing]:
    """The start and length of each value, and what they count from."""
    count = len(data.values)
    if keys.step_minutes or data.seconds is None or (count == 1 and not data.on_clock):
        length = keys.step_minutes * 60 if keys.step_minutes else step
        timing: Timing = "elapsed" if keys.step_minutes else "steps"
        if keys.file is None and is_finite(keys.values):
            timing = "constant"
        return np.arange(count) * length, np.full(count, length), timing
    seconds = data.seconds
    if not data.on_clock and count * step == DAY and seconds[1] == 3600 != step:
        raise InputError(
            f"{name} numbers {count} hours, but a day also has {count} steps. "
            "Set this series' step_minutes to the length of a row."
        )
    spacing = np.diff(seconds, append=seconds[0] + DAY)
    tariff = data.on_clock and count <= 8 and (count == 1 or len(set(spacing[:-1])) > 1)
    if tariff and spacing.min() > 0 and np.median(spacing[:-1] if count > 1 else spacing) > 3600:
        return seconds, spacing, "clock"
    return seconds, row_lengths(seconds, None, step), "clock" if data.on_clock else "elapsed"
