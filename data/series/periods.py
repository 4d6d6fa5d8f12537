"""Rows numbered within each day: hours, half-hours or quarter-hours, from 0 or 1."""

import datetime as dt
import re

import numpy as np

from setpoint.data.errors import InputError, report
from setpoint.data.series import zones
from setpoint.data.series.block import Block
from setpoint.data.series.stamps import DAY, Faults, usual_step

_SET_ZONE = 'Set timezone to the file\'s, such as "Europe/Rome".'


def period_starts(block: Block, column: int, faults: Faults) -> np.ndarray:
    """The seconds from midnight to the start of each row's period, or NaN for other text."""
    cells = [cell.rstrip("ABab* ") for cell in block.cells(column)]  # 3A and 3B: a repeated hour
    counts = np.array([int(c) if re.fullmatch(r"\d{1,3}", c) else np.nan for c in cells])
    for i in np.flatnonzero(np.isnan(counts)).tolist():
        report(
            faults, i, f"{block.place(i)}: {cells[i]!r:.40} is not the number of an hour or period."
        )
    if np.isnan(counts).all():
        return counts
    counts -= int(np.nanmin(counts) > 0)
    # Beyond the highest count that other days reach too, a lone one is a slip.
    known = np.unique(counts[~np.isnan(counts)])
    highest = known[-2] if len(known) > 22 and known[-1] > known[-2] + 4 else known[-1]
    per_day = next((n for n in (24, 48, 96, 144, 288) if highest < n * 25 / 24), 0)
    if not per_day:
        raise InputError(f"{block.place(int(np.nanargmax(counts)))}: a day has no such period.")
    for i in np.flatnonzero(counts >= per_day * 25 / 24).tolist():
        report(faults, i, f"{block.place(i)}: a day has no such period.")
        counts[i] = np.nan
    if highest < 22 and re.search("period|interval|quarter", block.names[column].lower()):
        raise InputError(
            f"{block.grid.name}: no day is complete, so the length of a period is unknown. "
            "Give a whole day, or times of day."
        )
    return counts * (DAY / per_day)


def place_periods(
    midnights: np.ndarray,
    wall: np.ndarray,
    valued: np.ndarray,
    zone: dt.tzinfo | None,
    faults: Faults,
) -> np.ndarray:
    """The instants of periods, which `wall` gives as if every day had 24 hours."""
    since, step = wall - midnights, usual_step(wall)
    if zone is None:
        _report_changes(midnights, since, valued, step, faults)
        return np.where(since < DAY, wall, np.nan)
    starts, stops = zones.day_bounds(midnights, zone)
    seconds = starts + since
    for midnight in np.unique(midnights[stops - starts != DAY]):
        # On a clock-change day the numbers follow the clock if they end as on any other day,
        # or if they run on evenly only when read so.
        day = midnights == midnight
        clocked = zones.placed(wall[day], 0, zone)
        evenly = [(np.abs(np.diff(way)) == step).all() for way in (seconds[day], clocked)]
        if since[day & valued].max(initial=0) == DAY - step or evenly == [False, True]:
            seconds[day] = clocked
    beyond = seconds >= stops
    for i in np.flatnonzero(beyond & valued).tolist():
        report(faults, i, f"that day has no such period in {zone}. {_SET_ZONE}")
    return np.where(beyond, np.nan, seconds)


def _report_changes(
    midnights: np.ndarray, since: np.ndarray, valued: np.ndarray, step: float, faults: Faults
) -> None:
    """Without a zone, the periods of a day of 23 or 25 hours cannot be placed after its night."""
    days, day_of = np.unique(midnights, return_inverse=True)
    hours = np.zeros(len(days))
    np.maximum.at(hours, day_of[valued], (since[valued] + step) / 3600)
    for n in np.flatnonzero((hours == 23) | (hours > 24)):
        if hours[n] > 24 or (n + 1 < len(days) and zones.springs_forward(days[n])):
            date = f"{zones.index_of(days[n : n + 1])[0]:%Y-%m-%d}"
            change = f"the clocks go {'back' if hours[n] > 24 else 'forward'}"
            for i in np.flatnonzero((day_of == n) & (since >= 7200)).tolist():
                report(
                    faults,
                    i,
                    f"{date} has {hours[n]:g} hours, because {change} on that day, but the file "
                    f"does not say which clock it is on. {_SET_ZONE}",
                )
