"""The instants at which the rows of a block start."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np

from setpoint.data.errors import InputError, report
from setpoint.data.series import years, zones
from setpoint.data.series.block import Block
from setpoint.data.series.clock import (
    Clock,
    Rows,
    clock_texts,
    find_clock,
    standard_key,
    stated_zone,
)
from setpoint.data.series.ends import Ends, find_ends, is_end
from setpoint.data.series.keys import Reading
from setpoint.data.series.periods import place_periods
from setpoint.data.series.stamps import DAY, Faults, usual_step
from setpoint.data.series.time_cells import TimeCells

_TYPICAL = re.compile(r"(?i:\btypical (\w+ )?year)|\bTMY\d?\b")


@dataclass(frozen=True)
class Times:
    """When each row starts, or NaN if that is unknown, and how long it says it is."""

    seconds: np.ndarray
    lengths: np.ndarray
    clock: Clock
    ends: Ends
    back: float  # how far `seconds` lie before the times in the file, if those are ends
    typical: bool


def no_zone(file: str) -> str:
    """The message for a file whose clock is unknown."""
    return (
        f'{file} does not say which clock it is on. Set timezone, such as "Europe/Rome" or "UTC".'
    )


def read_times(
    cells: TimeCells,
    how: Reading,
    zone: dt.tzinfo | None,
    groups: list[list[int]],
    values: np.ndarray,
    meter: bool,
) -> Times:
    """The instants of the rows. `zone` applies if the file states none.

    `groups` are the rows of each stacked series. The `values`, and whether they are a `meter`'s,
    show how some files are stamped.
    """
    block = cells.block
    stamps, column, midnights = cells.written(how.day_first)
    good, counted = ~np.isnan(stamps.wall), midnights is not None
    if not good.any():
        raise InputError(cells.faults[min(cells.faults)])
    ranged = not np.isnan(stamps.length).all()
    if counted or how.stamps or (ranged and not is_end(block, column)):
        ends = Ends(how.stamps == "end" and not counted)
    else:
        readable = replace(stamps, wall=stamps.wall[good])
        ends = find_ends(block, column, readable, block.names[cells.column], meter)
    back = usual_step(stamps.wall) if ends.at_end else 0.0
    starts = stamps.wall - back
    typical = _is_typical(block, starts[good])
    texts = clock_texts(block, cells.dates[0]) + [block.names[column]]
    seconds, lengths = starts - stamps.offset, stamps.length if ranged else cells.durations()
    bare, valued = good & np.isnan(seconds), ~np.isnan(values)
    if not bare.any():
        zone = stated_zone(texts) or zones.zone_of_offsets(
            seconds[good] + back, stamps.offset[good]
        )
        return Times(seconds, lengths, Clock(zone, stated=True), ends, back, typical)

    days = starts // DAY * DAY if midnights is None else midnights
    shown = good & valued if (good & valued).any() else good
    rows = Rows(days[shown], starts[shown], np.nan_to_num(values[shown]), counted)
    clock = find_clock(block, texts, rows, zone, how.summer_time, typical)
    if clock.zone is None and (good & ~bare).any():
        raise InputError(no_zone(block.grid.name))
    for part in (np.array(group)[good[group]] for group in groups):
        faults: Faults = {}
        if counted:
            placed = place_periods(days[part], starts[part], valued[part], clock.zone, faults)
        else:
            placed = zones.placed(stamps.wall[part], back, clock.zone)
        seconds[part] = np.where(bare[part], placed, seconds[part])
        for i, fault in faults.items():
            report(cells.faults, part[i], f"{block.place(part[i])}: {fault}")
    skipped = np.flatnonzero(good & np.isnan(seconds) & (np.nan_to_num(values) != 0)).tolist()
    for row in skipped:
        report(cells.faults, row, _never_was(cells, row, starts[row], clock))
    if skipped and clock.zone and not (clock.stated or clock.doubt) and how.summer_time is None:
        clock = replace(clock, doubt=cells.faults[skipped[0]])  # even outside the horizon
    return Times(seconds, lengths, clock, ends, back, typical)


def _is_typical(block: Block, starts: np.ndarray) -> bool:
    known = block.yearless or block.publisher.typical or _TYPICAL.search(block.notes)
    return bool(known or years.jumps_years(starts)) and years.fits_one_year(starts)


def _never_was(cells: TimeCells, row: int, wall: float, clock: Clock) -> str:
    key = standard_key(zones.standard_offset(clock.zone, wall), clock.stated)
    return (
        f"{cells.block.place(row)}: {cells.text(row)} does not exist in {clock.zone}, where the "
        f"clocks go forward. If the file ignores summer time, set {key} for this series; "
        "otherwise remove the row."
    )
