"""The sum of several columns or stacked series: a meter's registers, or its phases."""

from dataclasses import dataclass, replace

import numpy as np

from setpoint.data.errors import InputError
from setpoint.data.series.meters import is_meter
from setpoint.data.units import Unit


@dataclass(frozen=True)
class Part:
    """One column of one series, in time order."""

    name: str
    seconds: np.ndarray
    values: np.ndarray
    lengths: np.ndarray
    unit: Unit | None


def summed(parts: list[Part], file: str, meter: bool | None) -> Part:
    """The parts' sum at every time that one of them has, in the first one's unit.

    A running total that is silent while another is read is taken to move evenly.
    """
    first = parts[0]
    if len(parts) == 1:
        return first
    seconds = np.unique(np.concatenate([part.seconds for part in parts]))
    table, lengths = np.full((2, len(parts), len(seconds)), np.nan)
    for n, part in enumerate(parts):
        rows = np.searchsorted(seconds, part.seconds)
        table[n, rows], lengths[n, rows] = part.values, part.lengths
    if (np.fmax.reduce(lengths) > np.fmin.reduce(lengths)).any():
        raise InputError(f"{file}: the series to be summed have rows of different lengths.")
    known = ~np.isnan(table)
    if meter is None:
        meter = any(is_meter(part.name, part.values) is not False for part in parts)
    if meter and (first.unit is None or first.unit.amount):
        for row, given in zip(table, known, strict=True):
            row[:] = np.interp(seconds, seconds[given], row[given]) if given.any() else 0
    total = added(list(table), [part.unit for part in parts], file)
    total[~known.any(axis=0)] = np.nan
    return Part(first.name, seconds, total, np.fmax.reduce(lengths), first.unit)


def added(columns: list[np.ndarray], units: list[Unit | None], file: str) -> np.ndarray:
    """The sum of columns, in the first one's unit. A blank counts as 0 if they take turns."""
    table = np.array([c * _factor(u, units[0], file) for c, u in zip(columns, units, strict=True)])
    known = ~np.isnan(table)
    if known.all(axis=0).mean() >= 0.1:
        return table.sum(axis=0)
    return np.where(known.any(axis=0), np.nansum(table, axis=0), np.nan)


def _factor(unit: Unit | None, first: Unit | None, file: str) -> float:
    if unit == first:
        return 1.0
    if unit and first and replace(unit, name=first.name, factor=first.factor) == first:
        return unit.factor / first.factor
    units = " and ".join(u.name if u else "no known unit" for u in (first, unit))
    raise InputError(f"{file}: the series to be summed are in {units}. Choose others.")
