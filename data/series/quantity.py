"""What the numbers of a series are: their unit, and whether they are a meter's readings."""

import re

import numpy as np
import pandas as pd

from setpoint.data.errors import InputError, warn
from setpoint.data.series.frames import Pandas
from setpoint.data.series.keys import SeriesKeys
from setpoint.data.series.meters import is_meter
from setpoint.data.series.reader import checksum
from setpoint.data.series.recording import Recording
from setpoint.data.series.undated import Profile
from setpoint.data.units import UNITS, Unit, unit_in, unit_named

# Without a stated unit, a download above these is more likely in W or per MWh.
_PLAUSIBLE = {"kW": 1000, "per kWh": 5}
_PLAUSIBLE_UNNAMED = {"kW": 100, "per kWh": 5}
# Where the largest value of a series lies, unless it has been converted twice.
_USUAL = {"kW": (0.05, 1e6), "MW": (0.05, 1e6), "per kWh": (0.005, 5), "W/m2": (2, 2000)}


def unit_of(
    data: Recording | Profile, keys: SeriesKeys, target: Unit | None, name: str
) -> Unit | None:
    """The unit of the values: the case's word, else the file's, else the model's own."""
    if keys.unit is not None:
        if target is None:
            raise InputError("this series has no unit to convert to. Use scale instead of unit.")
        return unit_named(keys.unit, target.kind)
    if target is None:
        return None
    origin, unit = keys.origin, data.unit
    if isinstance(origin, pd.Series) and (kept := unit_in(str(origin.attrs.get("unit")))):
        unit = kept
        _check_unchanged(origin, unit, target, name)
    elif isinstance(origin, Pandas) and unit and _is_stale(data, unit, keys, target, name):
        return target
    if unit is None:
        if isinstance(data, Recording) and keys.scale == 1:
            _check_plausible(data, keys, target, name)
        return target
    if unit.kind != target.kind:
        raise InputError(
            f"{name}: the column {data.name!r} is in {unit.name}, which is not a unit of "
            f"{target.kind}. Set column to another, or unit to the true one."
        )
    return unit


def holds_readings(data: Recording | Profile, keys: SeriesKeys, unit: Unit | None) -> bool:
    """Whether energies are a meter's running total."""
    if keys.meter and not (unit and unit.amount):
        raise InputError('meter readings need a unit of energy, such as unit = "kWh".')
    listed = keys.file is None and isinstance(data, Profile)
    if keys.meter is not None or listed or not (unit and unit.amount and unit.kind == "power"):
        return bool(keys.meter)
    meter = is_meter(data.name, data.values)
    if meter is None:
        _doubt(
            keys,
            f"the column {data.name!r} keeps rising, like a meter. "
            "Set meter = true if it holds readings, or false if it holds the energy of each row.",
        )
    return bool(meter)


def _doubt(keys: SeriesKeys, message: str) -> None:
    """A download is refused. A pandas object has been in the user's hands, so it gets a warning."""
    if not isinstance(keys.origin, Pandas):
        raise InputError(message)
    warn(message)


def _check_plausible(data: Recording, keys: SeriesKeys, target: Unit, name: str) -> None:
    unnamed = re.fullmatch(r"column \d+|state|value", data.name)
    size = np.nanmax(np.abs(data.values), initial=0)
    per_row = data.unfolded or re.search(r"energ|consum|usage|verbrauch", data.name.lower())
    hourly = 3600 in np.diff(data.seconds)  # then kWh and kW are the same numbers
    energy = target.kind == "power" and per_row and not hourly
    if energy or size > (_PLAUSIBLE_UNNAMED if unnamed else _PLAUSIBLE).get(target.name, np.inf):
        units = ", ".join(f'"{u.name}"' for u in UNITS.values() if u.kind == target.kind)
        _doubt(
            keys,
            f"{name} does not state the unit of {data.name!r}, whose values reach {size:g}. "
            f"Set unit to one of {units}.",
        )


def _check_unchanged(series: pd.Series, unit: Unit, target: Unit, name: str) -> None:
    """Refuse a series from `read_series` that may no longer be in the unit that it was read in."""
    unchanged = series.attrs.get("checksum", checksum(series)) == checksum(series)
    if unchanged or unit == target or unit.kind != target.kind:
        return
    converted = UNITS[target.name.replace("W", "Wh")] if unit.amount else target
    then = series.attrs.get("size", np.nan)
    sizes = np.abs([then, then * unit.factor / converted.factor + unit.shift]) + 1e-12
    now = pd.to_numeric(series, errors="coerce").abs().mean() + 1e-12
    likely = (unit, converted)[int(np.abs(np.log(sizes / now)).argmin())]
    raise InputError(
        f"{name} was read in {unit.name} and changed since, so its unit is in doubt. If it is now "
        f'in {likely.name}, as its size suggests, give it as {{"values": series, "unit": '
        f'"{likely.name}"}}.'
    )


def _is_stale(
    data: Recording | Profile, unit: Unit, keys: SeriesKeys, target: Unit, name: str
) -> bool:
    """Whether the unit in a name has outlived arithmetic, as in `prices / 1000`. If so, warn."""
    low, high = _USUAL.get(target.name, (-np.inf, np.inf))
    size = np.nanmax(np.abs(data.values), initial=0) * abs(keys.scale)
    converted = size * unit.factor / target.factor
    stale = low <= size <= high and not low <= converted <= high
    if unit.kind != target.kind:
        stale = isinstance(keys.origin, pd.Series)
    if stale:
        warn(
            f"{name} is named {data.name!r}, but its values do not look like {unit.name} and are "
            f'read as {target.name}. Give it as {{"values": series, "unit": "{target.name}"}} to '
            "confirm that, or with its true unit."
        )
    return stale
