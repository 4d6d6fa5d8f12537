"""Tables whose times run across the page, rewritten with a row per time."""

import re
from dataclasses import replace
from itertools import zip_longest

from setpoint.data.grid import Grid, grid_of
from setpoint.data.numerals import is_number
from setpoint.data.series.block import Block, is_total
from setpoint.data.series.dates import date_column
from setpoint.data.series.stamps import is_clock, is_date

_MOST_SERIES = 500


def turned(grid: Grid, column_chosen: bool) -> Grid:
    """A grid with times across and series down, turned on its side. Any other is unchanged.

    Hours take the date that a title gives. Dates over a column of hours are turned too, unless a
    column is chosen, which is then one of those days.
    """
    if len(grid.rows) > _MOST_SERIES:
        return grid
    for top, header in enumerate(grid.rows[:30]):
        times = [_period(cell) for cell in header[1:] if not is_total(cell)]
        counted = times in ([str(n + first) for n in range(len(times))] for first in (0, 1))
        if len(times) < 3 or not (counted or all(map(is_clock, times)) or all(map(is_date, times))):
            continue
        below = [row for row in grid.rows[top + 1 :] if any(map(is_number, row[1:]))]
        if not below or any(date_column(row) is not None for row in below):
            continue
        dated, named = is_date(times[0]), all(row[0][:1].isalpha() for row in below)
        days = {cell for row in grid.rows[:top] for cell in row if is_date(cell) and not dated}
        if counted and not days and len(times) < 23:
            continue
        if named or (dated and not column_chosen):
            heading = "time" if not counted else "hour" if len(times) <= 25 else "period"
            columns = [["date", *[day] * len(times)] for day in days if len(days) == 1]
            columns += [[heading, *times], *(row[: len(times) + 1] for row in below)]
            rows = grid.rows[:top] + [list(row) for row in zip_longest(*columns, fillvalue="")]
            lines = grid.lines[:top] + [grid.lines[top]] * (len(times) + 1)
            return grid_of(grid.name, zip(lines, rows, strict=True), grid.separator)
    return grid


def _period(cell: str) -> str:
    """The number in "H7", or the quarter-hour that "H7Q2" counts as."""
    found = re.fullmatch(r"H(\d\d?)(?:Q([1-4]))?", cell)
    if not found:
        return cell
    return str(4 * (int(found[1]) - 1) + int(found[2]) if found[2] else int(found[1]))


def unfolded(block: Block, key: int) -> Block:
    """Unfold a table with one row per day and one column per time of day."""
    slots = {i: name for i, name in enumerate(block.names) if is_clock(name)}
    if len(slots) < 3:
        counted = [re.fullmatch(r"(?:[^\W\d]+[ _]?)?(\d+)h?", name) for name in block.names]
        slots = {i: m[1] for i, m in enumerate(counted) if m and not m[0].startswith("column ")}
        counts = [int(n) for n in slots.values()]
        if len(counts) < 23 or counts[0] > 1 or counts != list(range(counts[0], counts[-1] + 1)):
            return block
        if len(block.rows) > 1 and len(set(block.cells(key))) < len(block.rows):
            return block  # numbered meters, not hours
        if any(":" in cell and "00:00" not in cell for cell in block.sample(key)):
            return block
    if block.names[max(slots) + 1 :][:1] == [f"column {max(slots) + 2}"]:
        long = (
            n for n, row in zip(block.lines, block.rows, strict=True) if len(row) > max(slots) + 1
        )
        faults = dict.fromkeys(long, "more values than the header has times of day.")
        block = replace(block, grid=replace(block.grid, faults=faults))
    others = [i for i in range(min(slots)) if i == key or not any(map(is_number, block.sample(i)))]
    rows, lines = [], []
    for line, row in zip(block.lines, block.rows, strict=True):
        row = row + [""] * (len(block.names) - len(row))
        rows += [[*(row[i] for i in others), slot, row[i]] for i, slot in slots.items()]
        lines += [line] * len(slots)
    names = [*(block.names[i] for i in others), "period", "value"]
    return replace(block, names=names, rows=rows, lines=lines, unfolded=True)
