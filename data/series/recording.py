"""The chosen values of a dated block, in time order, with what is wrong or doubtful in them."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from setpoint.data.errors import InputError, report, warn
from setpoint.data.numerals import is_number, read_numbers
from setpoint.data.series import zones
from setpoint.data.series.block import Block, is_total
from setpoint.data.series.columns import Choice, choose
from setpoint.data.series.ends import Ends
from setpoint.data.series.instants import Times, read_times
from setpoint.data.series.keys import Reading
from setpoint.data.series.meters import is_meter
from setpoint.data.series.resample import row_lengths
from setpoint.data.series.stamps import Faults, usual_step
from setpoint.data.series.sums import Part, summed
from setpoint.data.series.time_cells import TimeCells, time_columns
from setpoint.data.units import Unit


@dataclass(frozen=True)
class Fault:
    """A row that cannot be used. It matters to a horizon that overlaps `start` to `end`."""

    start: float
    end: float
    message: str


@dataclass(frozen=True)
class Recording:
    """Values in time order. `seconds` count from 1970 in UTC, or on a bare clock without `zone`."""

    name: str
    seconds: np.ndarray
    values: np.ndarray
    lengths: np.ndarray
    zone: dt.tzinfo | None
    unit: Unit | None = None
    faults: tuple[Fault, ...] = ()
    clock_doubt: str = ""
    ends: Ends = Ends()
    year_offset: float | None = None  # for a year that fits any: how far its clock is ahead of UTC
    follows: dt.tzinfo | None = None  # the clock that such a year keeps to in summer, if any
    past_hour: float = 0.0  # stamped when a satellite passed, but standing for the whole hour
    unfolded: bool = False  # one row per day, as utilities export energy
    other_labels: tuple[str, ...] = ()  # of stacked series with rows where this one has none

    def warn(self) -> None:
        """Tell the user what was inferred or is doubtful."""
        for doubt in filter(None, (self.clock_doubt, self.ends.doubt)):
            warn(doubt)


def record(
    block: Block,
    how: Reading,
    zone: dt.tzinfo | None,
    kind: str | None,
    key: str,
    meter: bool | None,
) -> Recording:
    """What `how` chooses from a block. `zone` applies if the file states none.

    `kind` and `key` pick a column if `how` names none. `meter` is what the case says of that.
    """
    dates, clocks = time_columns(block)
    if clocks and any(map(is_total, set(shown := block.cells(clocks[0])))):
        block = block.only(n for n, cell in enumerate(shown) if not is_total(cell))
    unnamed = range(_check_width(block, {}), len(block.names))
    stray = [i for i in unnamed if block.grid.separator == ","]
    choice = choose(block, dates[:1] + clocks[:1], dates + clocks + stray, how.column, kind, key)
    block, groups = choice.block, choice.groups()
    cells = TimeCells(block, dates, clocks, choice.columns[0], _grid_faults(block))
    _check_width(block, cells.faults)
    columns = [_numbers(block, i, how, cells.faults) for i in choice.columns]
    name = " + ".join(_names(choice))
    unit = block.unit(choice.columns[0])
    running = meter
    if meter is None and (unit is None or unit.amount):
        running = is_meter(name, columns[0][groups[0]])
    times = read_times(cells, how, zone, groups, np.fmax.reduce(columns), bool(running))
    parts = [
        _part(choice, cells, times, np.array(rows), column, values)
        for rows in groups
        for column, values in zip(choice.columns, columns, strict=True)
    ]
    total = summed(parts, block.grid.name, meter)
    seconds, lengths = _reaching_back(total, times.back)
    offset = zones.standard_offset(times.clock.zone, seconds[0])
    past = set((seconds + offset) % 3600)
    whole_hours = block.publisher.whole_hours or times.typical
    return Recording(
        name,
        seconds,
        total.values,
        lengths,
        times.clock.zone,
        total.unit,
        _placed_faults(cells.faults, times.seconds),
        times.clock.doubt,
        times.ends,
        year_offset=offset if times.typical else None,
        follows=times.clock.follows,
        past_hour=past.pop() if len(past) == 1 and whole_hours else 0.0,
        unfolded=block.unfolded,
        other_labels=choice.taking_turns(),
    )


def _reaching_back(part: Part, back: float) -> tuple[np.ndarray, np.ndarray]:
    """The starts and lengths of rows. One stamped at its end reaches back to the row before."""
    if not back:
        return part.seconds, part.lengths
    ends = part.seconds + back
    lengths = row_lengths(-ends[::-1], part.lengths[::-1], back)[::-1]
    return ends - lengths, lengths


def _grid_faults(block: Block) -> Faults:
    faults = block.grid.faults
    return {i: f"{block.place(i)}: {faults[n]}" for i, n in enumerate(block.lines) if n in faults}


def _names(choice: Choice) -> list[str]:
    """A stacked series goes by its label, and by its heading too if that was chosen."""
    headings = [choice.block.names[i] for i in choice.columns]
    if not choice.labels:
        return headings
    label = " ".join(" + ".join(labels) for labels in choice.labels.values())
    return [f"{label} {heading}" for heading in headings] if choice.headings else [label]


def _numbers(block: Block, column: int, how: Reading, faults: Faults) -> np.ndarray:
    name, found = block.names[column], Faults()

    def place(row: int) -> str:
        return f"{block.place(row)}, column {name}"

    cells = block.cells(column)
    values = read_numbers(cells, block.grid, place, how.decimal, has_key=True, faults=found)
    values[values == block.publisher.missing] = np.nan
    if np.isnan(values).all():
        empty = f"{block.grid.name}: the column {name!r} holds no values."
        raise InputError(next(iter((faults | found).values()), empty))
    faults.update(found | faults)
    return values


def _check_width(block: Block, faults: Faults) -> int:
    """The number of headings. Cells beyond them mean a value split, most often at its comma."""
    named = len(block.names)
    while block.headed and named > 1 and block.names[named - 1] == f"column {named}":
        named -= 1
    rows = block.rows if block.grid.separator == "," and named < len(block.names) else []
    split = [i for i, row in enumerate(rows) if len(row) > named and is_number(row[named])]
    for i in split:
        report(
            faults if len(split) < len(rows) / 10 else None,
            i,
            f"{block.place(i)}: {len(block.rows[i])} cells under {named} headings. "
            "Put numbers with a decimal comma in quotation marks, or name every column.",
        )
    return named


def _part(
    choice: Choice,
    cells: TimeCells,
    times: Times,
    rows: np.ndarray,
    column: int,
    values: np.ndarray,
) -> Part:
    """One column of one series, in time order and with each time once."""
    block, seconds = choice.block, times.seconds
    order = rows[~np.isnan(seconds[rows])]
    if not len(order):
        fault = (
            f"{block.place(rows[0])}: {cells.text(rows[0])} does not exist in {times.clock.zone}."
        )
        raise InputError(next(iter(cells.faults.values()), fault))
    order = order[np.argsort(seconds[order], kind="stable")]
    again = np.diff(seconds[order]) == 0
    differs = np.diff(np.nan_to_num(values[order], nan=1e300)) != 0
    clashes = np.flatnonzero(again & (differs | (times.clock.zone is None)))
    throughout = len(clashes) > max(2, len(order) / 4)  # the file's shape, and not a slip in it
    for n in clashes:
        first, second = order[n : n + 2]
        if n == clashes[0] or len(clashes) < 50:
            why = _why_twice(choice, times, first, second, throughout)
        twice = f"{cells.text(second)} is also in row {block.lines[first]}"
        report(cells.faults, second, f"{block.place(second)}: {twice}. {why}")
        if throughout:
            raise InputError(cells.faults[second])
    order = order[np.append(True, ~again)]
    if not times.back:  # blank rows within a longer one
        reach = np.fmax.accumulate(
            np.where(np.isnan(values), np.nan, seconds + times.lengths)[order]
        )
        order = order[~(np.isnan(values[order]) & (seconds[order] + 60 < reach))]
    unit = block.unit(column) if len(rows) == len(block.rows) else block.only(rows).unit(column)
    return Part(block.names[column], seconds[order], values[order], times.lengths[order], unit)


def _why_twice(choice: Choice, times: Times, first: int, second: int, throughout: bool) -> str:
    if labels := choice.labels_between(first, second):
        return f"The file holds several series. {choice.offer(labels)}"
    if throughout:
        return (
            "Many rows share a time. Write times of day as 14:30, number them under the heading "
            "hour, or add a column of labels that tells the series apart."
        )
    if times.clock.zone is None or isinstance(times.clock.zone, dt.timezone):
        more = " and summer_time = true" * times.clock.stated
        return (
            f"If the clocks went back then, set timezone to the file's{more}; "
            "otherwise remove one row."
        )
    return "Remove one of the rows."


def _placed_faults(faults: Faults, seconds: np.ndarray) -> tuple[Fault, ...]:
    """Each faulty row at its time. One whose time is unknown lies between its neighbours."""
    known, step = np.flatnonzero(~np.isnan(seconds)), usual_step(seconds)
    placed = []
    for row in sorted(faults):
        n = np.searchsorted(known, row)
        near = seconds[known[max(n - 1, 0) : n + 1]] if np.isnan(seconds[row]) else seconds[[row]]
        start, end = sorted((near.min() + step, near.max()))
        placed.append(Fault(start, end, faults[row]))
    return tuple(placed)
