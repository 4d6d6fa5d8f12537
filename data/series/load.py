"""What a case gives for a series, read and converted to the model's unit."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationInfo

from setpoint.data import limits
from setpoint.data.errors import InputError
from setpoint.data.schema import locate, validate
from setpoint.data.series import frames, years, zones
from setpoint.data.series.keys import SeriesKeys, is_table
from setpoint.data.series.meters import meter_rate
from setpoint.data.series.quantity import holds_readings, unit_of
from setpoint.data.series.reader import Setting, read_dated
from setpoint.data.series.recording import Recording
from setpoint.data.series.resample import Staircase, row_lengths, staircase
from setpoint.data.series.source import Source, Timing
from setpoint.data.series.stamps import DAY
from setpoint.data.series.undated import Profile, read_profile
from setpoint.data.tables import is_finite
from setpoint.data.units import Unit, unit_in


def load_source(
    given: Any, target: Unit | None, case: Mapping[str, Any], info: ValidationInfo
) -> Source:
    """Read what a case gives for a series. `case` holds the keys of its horizon."""
    if not isinstance(given, Mapping):
        given = {"file" if isinstance(given, str | Path) else "values": given}
        if isinstance(text := given.get("file"), str) and re.fullmatch(r"[-+\d., ]+|nan|inf", text):
            raise InputError(f"{text!r} is text. Write a finite number without quotation marks.")
    keys = validate(SeriesKeys, given, "")
    step, timezone = case["step_minutes"] * 60, keys.timezone or case.get("timezone")
    start = case.get("start") if keys.start is None else keys.start
    setting = Setting(
        zone=zones.zone_named(timezone) if timezone else None,
        kind=target.kind if target else None,
        key=re.sub(r"_(kw|mw|c)$", "", info.field_name or ""),
        meter=keys.meter,
        start=start if isinstance(start, pd.Timestamp) else None,
        hours=case.get("hours"),
    )
    data, name = _read(keys, setting, info)
    unit = unit_of(data, keys, target, name)
    meter = holds_readings(data, keys, unit)
    timing: Timing
    if isinstance(data, Recording):
        data.warn()
        (seconds, lengths, values), timing = _dated_rows(data, keys, step, meter), "dated"
    else:
        if keys.start is not None:
            raise InputError(f"start picks days from a dated file, but {name} has no dates.")
        (seconds, lengths, timing), values = _undated_times(data, keys, step, name), data.values
    if meter:
        stairs = meter_rate(seconds, values, keys.fill)
    else:
        per_hour = values * (3600 / lengths) if unit and unit.amount else values
        stairs = staircase(seconds, lengths, per_hour)
    if unit and target and unit != target:
        divisor = target.factor / unit.factor
        stairs = Staircase(stairs.edges, stairs.values / divisor + unit.shift)
    recording = data if isinstance(data, Recording) else None
    zone = recording.zone if recording and not keys.timezone else setting.zone
    from_table = keys.file is not None or is_table(keys.values)
    account = _account(name, data, keys, unit, timing, lengths, meter) if from_table else ""
    return Source(stairs, timing, keys, name, zone, recording, account)


def _read(
    keys: SeriesKeys, setting: Setting, info: ValidationInfo
) -> tuple[Recording | Profile, str]:
    """The values, and what messages call them."""
    origin = keys.origin
    if isinstance(origin, pd.Series) and not frames.is_timed(origin.index):
        heading = origin.name if isinstance(origin.name, str) else ""
        unit = unit_in(heading) if heading.upper() not in ("C", "F", "K") else None
        return Profile(heading, _listed(origin, keys), unit), frames.name_of(origin)
    if keys.file is None and not is_table(origin):
        return Profile("", _listed(origin, keys)), "the list"
    recording, grid = read_dated(
        origin if is_table(origin) else locate(origin, info), keys, setting
    )
    if recording:
        return recording, grid.name
    if (
        isinstance(origin, pd.Series)
        and pd.to_numeric(origin, errors="coerce").astype(float).isna().all()
    ):
        raise InputError(f"{grid.name} holds no numbers.")
    return read_profile(grid, keys, setting.kind, setting.key, bool(keys.step_minutes)), grid.name


def _listed(given: Any, keys: SeriesKeys) -> np.ndarray:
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
    return np.array(items, dtype=float)


def _dated_rows(
    data: Recording, keys: SeriesKeys, step: float, meter: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, length and value of each row. A meter is read at the time that its row shows."""
    seconds = data.seconds + data.lengths if meter and data.ends.at_end else data.seconds
    seconds = seconds - data.past_hour
    if data.year_offset is not None:
        seconds = years.in_one_year(seconds + data.year_offset) - data.year_offset
    order = np.argsort(seconds, kind="stable")
    return (
        seconds[order],
        row_lengths(seconds[order], data.lengths[order], step),
        data.values[order],
    )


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


def _account(
    name: str,
    data: Recording | Profile,
    keys: SeriesKeys,
    unit: Unit | None,
    timing: Timing,
    lengths: np.ndarray,
    meter: bool,
) -> str:
    """How a file was read, for the summary of a solve."""
    facts = [f"column {data.name!r}"] * bool(data.name)
    if unit:
        stated = keys.unit or data.unit
        facts.append(f"unit {unit.name}{'' if stated else ' (assumed)'}{' on a meter' * meter}")
    facts += [f"scale {keys.scale:g}"] * (keys.scale != 1) + [f"add {keys.add:g}"] * bool(keys.add)
    if isinstance(data, Recording):
        facts.append(f"clock {data.follows or data.zone or 'as written'}")
        facts += ["any year"] * (data.year_offset is not None and not keys.repeat)
        facts += ["stamped at the end"] * (data.ends.at_end and not meter)
    else:
        facts.append("times of day" if timing == "clock" else "no clock")
    return f"{name}: {', '.join(facts)}, step {round(np.median(lengths) / 60, 2):g} min"
