"""Which cells of a block hold the time, and what they show on the file's own clock."""

import re
from dataclasses import dataclass, replace

import numpy as np

from setpoint.data.errors import InputError
from setpoint.data.grid import plain
from setpoint.data.numerals import is_number
from setpoint.data.series import zones
from setpoint.data.series.block import Block, is_total
from setpoint.data.series.clock import clock_texts, stated_zone, zone_column
from setpoint.data.series.ends import is_end
from setpoint.data.series.periods import period_starts
from setpoint.data.series.stamps import (
    DAY,
    Faults,
    Stamps,
    duration_of,
    is_clock,
    is_date,
    read_clocks,
    read_stamps,
    usual_step,
)
from setpoint.data.units import unit_in

_COUNT = re.compile(
    r"(^|_)(hours?|hr|he|ora|hora|heure|stunde|uur|period[oe]?|settlement_?period|interval|quarter)"
    r"(_|$)|^(time|h)$"
)


def time_columns(block: Block) -> tuple[list[int], list[int]]:
    """The columns of dates and those of times within the day, each with the one to use first."""
    columns = range(min(len(block.names), 60))
    dates = [i for i in columns if block.mostly(i, is_date)]
    dates = [i for i in dates if not block.mostly(i, is_number)] or dates[:1]
    if not dates:
        raise InputError(f"{block.grid.name} has no column in which most cells are dates.")
    clocks = [i for i in columns if block.mostly(i, lambda cell: is_clock(cell) or is_total(cell))]
    clocks = [i for i in clocks if any(map(is_clock, block.sample(i)))]
    timed = any(re.search(r"\d:(?!00:00$|00$)|[1-9]0?:\d", cell) for cell in block.sample(dates[0]))
    for i in columns if len(block.names) > 2 else ():
        heading = re.sub(r"\W+", "_", plain(block.names[i]))
        repeats = i == dates[0] + 1 and not block.headed and i + 1 < len(block.names) and not timed
        counts = i not in dates + clocks and (_COUNT.search(heading) or repeats)
        numbered = block.mostly(i, re.compile(r"\d{1,3}").fullmatch) or _is_hhmm(block, i)
        if counts and numbered and not unit_in(block.names[i]):
            clocks.append(i)

    distinct = {i: len({"".join(row[i : i + 1]) for row in block.rows[:200]}) for i in dates}

    def rank(i: int) -> tuple[bool, bool, bool]:
        cells = block.sample(i)
        coarse = not clocks and 2 * distinct[i] < max(distinct.values())  # the day, beside a time
        constant = len(set(cells)) < min(2, len(cells))
        return is_end(block, i), constant or coarse, stated_zone(clock_texts(block, i)) is None

    counted = [i for i in clocks if block.mostly(i, str.isdecimal)]
    finest = sorted(counted, key=lambda i: -len(set(block.cells(i))))
    shown = sorted((i for i in clocks if i not in counted), key=lambda i: is_end(block, i))
    return sorted(dates, key=rank), shown + finest


def _is_hhmm(block: Block, column: int) -> bool:
    """Whether a column holds times of day as 30, 100 and 2330 do."""
    cells = block.sample(column)
    fits = all(re.fullmatch(r"(([01]?\d|2[0-4])[0-5])?\d|[0-5]\d", cell) for cell in cells)
    named = block.headed and any(len(cell) == 4 for cell in cells)
    return fits and named and all(int(cell) % 5 == 0 for cell in cells)


@dataclass(frozen=True)
class TimeCells:
    """The cells that tell the time of some values. Rows that cannot be read go into `faults`."""

    block: Block
    dates: list[int]
    clocks: list[int]
    column: int  # of the values
    faults: Faults

    def text(self, row: int) -> str:
        """A row's time as written."""
        cells = self.block.rows[row]
        return " ".join(cells[i] for i in self.dates[:1] + self.clocks[:1] if i < len(cells))

    def written(self, day_first: bool | None) -> tuple[Stamps, int, np.ndarray | None]:
        """The times on the file's clock, their column, and each row's day if they are counted."""
        block, date = self.block, self.dates[0]
        cells = block.cells(date)
        if self.clocks:  # a date may be written only on its day's first row
            for i in range(1, len(cells)):
                cells[i] = cells[i] or cells[i - 1]
        later = (i for i in self.dates[1:] if is_end(block, i) and not self.clocks)
        ends = next(
            (block.cells(i) for i in later if len(set(block.sample(i))) > 1 or len(cells) == 1),
            None,
        )
        stamps = read_stamps(cells, ends, block.place, day_first, self.faults, block.names[date])
        column = date
        if self.clocks and not np.nan_to_num(stamps.wall % DAY).any():
            column = self.clocks[0]
            times = block.cells(column)
            if _is_hhmm(block, column):
                times = [cell and cell.zfill(4) for cell in times]
            elif block.mostly(column, str.isdecimal):
                wall = stamps.wall + period_starts(block, column, self.faults)
                return Stamps(wall, wall * np.nan, wall * np.nan), column, stamps.wall
            within = read_clocks(times, block.place, self.faults)
            stamps = replace(within, wall=stamps.wall + within.wall)
        return self._with_offsets(_closing_midnights(stamps)), column, None

    def _with_offsets(self, stamps: Stamps) -> Stamps:
        """Offsets from a column that gives each row's, such as EDT and EST."""
        column = zone_column(self.block)
        cells = self.block.cells(column) if column is not None else []
        offsets = {cell: zones.offset_seconds(cell) for cell in set(cells)}
        lone_name = len(offsets) == 1 and not cells[0].endswith("DT")
        if not offsets or None in offsets.values() or lone_name:
            return stamps
        given = np.array([offsets[cell] for cell in cells], dtype=float)
        return replace(stamps, offset=np.where(np.isnan(stamps.offset), given, stamps.offset))

    def durations(self) -> np.ndarray:
        """The lengths in a column like "15 min" or "PT30M": the first one after the values."""
        block = self.block
        columns = [
            i for i in range(len(block.names)) if block.mostly(i, lambda c: duration_of(c) > 0)
        ]
        if not columns:
            return np.full(len(block.rows), np.nan)
        cells = block.cells(next((i for i in columns if i > self.column), columns[0]))
        seconds = {cell: duration_of(cell) for cell in set(cells)}
        return np.array([seconds[cell] for cell in cells])


def _closing_midnights(stamps: Stamps) -> Stamps:
    """If 00:00 always follows the last row of the same date, it stands for 24:00."""
    wall = stamps.wall
    midnight = wall % DAY == 0
    closing = midnight & np.append(False, wall[:-1] - wall[1:] == DAY - usual_step(wall))
    if not closing.any() or (closing != midnight).any():
        return stamps
    return replace(stamps, wall=wall + DAY * closing, until_24=True)
