"""Meter readings: telling them from energy per row, and turning them into power."""

import re

import numpy as np

from setpoint.data.errors import InputError
from setpoint.data.series.resample import LONGEST_FILL, Staircase, row_lengths

_HEADING = re.compile(r"state|sensor|reading|cumul|meter|register|stand\b|index", re.IGNORECASE)


def is_meter(name: str, energies: np.ndarray) -> bool | None:
    """Whether energies are a running total, or None if they only might be."""
    known = energies[~np.isnan(energies)]
    changes = np.diff(known)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    towering = rises >= 2 and known[0] > 100 * np.median(changes[changes > 0])
    if rises and not falls and (_HEADING.search(name) or (towering and rises >= 10)):
        return True
    return None if (towering and not falls) or rises >= max(10, 8 * falls) else False


def meter_rate(seconds: np.ndarray, readings: np.ndarray, fill: str | None) -> Staircase:
    """The rise per hour between readings. A fall to under half is a meter starting again from 0.

    A long silence is a gap unless the meter rose no more in it than between ordinary readings.
    Filling spreads that rise evenly, so that no energy is lost.
    """
    known = ~np.isnan(readings)
    seconds, readings = seconds[known], readings[known]
    if len(readings) < 2:
        raise InputError("a meter needs at least two readings.")
    rises, spacing = np.diff(readings), np.diff(seconds)
    restarts = readings[1:] < 0.5 * readings[:-1]
    rises = np.where(restarts, readings[1:], rises)
    # A reading of 0 between two true ones is a dropout, not a restart.
    dropouts = np.flatnonzero(
        restarts[:-1] & (readings[1:-1] == 0) & (readings[2:] >= readings[:-2])
    )
    dropouts = dropouts[readings[dropouts] > 20 * np.median(np.abs(rises))]
    if len(dropouts):
        return meter_rate(np.delete(seconds, dropouts + 1), np.delete(readings, dropouts + 1), fill)
    silent = row_lengths(seconds, None, 0)[:-1] < spacing
    unfilled = (spacing > LONGEST_FILL) | (fill is None)
    unknown = silent & unfilled & (rises > rises[~silent].max(initial=0))
    return Staircase(seconds, np.where(unknown | (rises < 0), np.nan, rises * 3600 / spacing))
