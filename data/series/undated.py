"""Series files without dates: a column of values, perhaps beside hours or times of day."""

import re
from dataclasses import dataclass

import numpy as np

from setpoint.data.errors import InputError
from setpoint.data.grid import Grid, plain
from setpoint.data.numerals import MISSING, is_number, read_numbers
from setpoint.data.series.block import Block, is_total
from setpoint.data.series.columns import choose
from setpoint.data.series.keys import Reading
from setpoint.data.series.stamps import DAY, is_clock, is_date, read_clocks
from setpoint.data.series.sums import added
from setpoint.data.tables import table_of
from setpoint.data.units import Unit, with_unit

_SECONDS = {"hour": 3600, "hours": 3600, "hr": 3600, "h": 3600, "minute": 60, "minutes": 60}
_COUNTERS = {*_SECONDS, "step", "t", "time", "period", "slot", "interval", "index", "column_1"}
_TIMELIKE = re.compile(r"\d[-/.:]\d|\d{4}")


@dataclass(frozen=True)
class Profile:
    """Values in order, with the seconds at which they start if the file says."""

    name: str
    values: np.ndarray
    unit: Unit | None = None
    seconds: np.ndarray | None = None
    on_clock: bool = False  # `seconds` count from midnight, not from the horizon's start


def read_profile(grid: Grid, how: Reading, kind: str | None, key: str, evenly: bool) -> Profile:
    """One column of a grid that has no dates. `evenly` says that the case gives the step."""
    block = _block(grid)
    columns = list(range(len(block.names)))
    clocks = [i for i in columns if (cells := block.sample(i)) and is_clock(cells[0])]
    words = [plain(re.split(r"[(\[]", name)[0]) for name in block.names]
    counters = [i for i in columns if words[i] in _COUNTERS and i not in clocks]
    counters = [i for i in counters if i < columns[-1] or words[i] not in ("column_1", "t", "h")]
    counters = [i for i in counters if any(map(is_number, block.sample(i)))]
    others = [i for i in columns if i not in clocks + counters]
    chosen = choose(block, [], clocks + counters, how.column, kind, key).columns
    column = chosen[0]
    for i in others:
        cell = "".join(block.sample(i)[:1])[:60]
        value = block.cells(column)[0]
        if i != column and is_date(cell) and not is_number(value) and not evenly:
            raise InputError(
                f"{block.place(0)}: {value!r:.40} is not a number. "
                "Give plain numbers, with their unit in the heading."
            )
        if i != column and not is_number(cell) and _TIMELIKE.search(cell) and not evenly:
            raise InputError(
                f"{block.place(0)}: {cell!r} is not a date and time, such as 2025-03-30 14:00. "
                "Rewrite the column, or set this series' step_minutes to take the rows in order."
            )
    name, unit = " + ".join(block.names[i] for i in chosen), block.unit(column)

    def numbers(i: int) -> np.ndarray:
        def place(row: int) -> str:
            return f"{block.place(row)} (step {row + 1}), column {block.names[i]}"

        return read_numbers(block.cells(i), grid, place, how.decimal, has_key=True)

    values = added([numbers(i) for i in chosen], [block.unit(i) for i in chosen], grid.name)
    if clocks:
        seconds = read_clocks(block.cells(clocks[0]), block.place).wall
        seconds = seconds + DAY * np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2)
        if (back := np.diff(seconds) <= 0).any():
            raise InputError(
                f"{block.place(int(back.argmax()) + 1)}: the time does not follow the one before. "
                "Sort the rows, or give them dates."
            )
        if len(seconds) > 1 and (how.stamps == "end" or seconds[0] > 0 and seconds[-1] == DAY):
            seconds = seconds - (seconds[1] - seconds[0])
        return Profile(name, values, unit, seconds, on_clock=True)
    if counters:
        counts = numbers(counters[0])
        order = _check_counts(block, counts, block.names[counters[0]])
        scale = _SECONDS.get(words[counters[0]])
        starts = np.round((counts[order] - counts.min()) * scale, -1) if scale else None
        return Profile(name, values[order], unit, starts)
    spacing = np.diff(block.lines)
    if len(columns) == 1 and len(set(spacing)) > 1:
        row = int(spacing.argmax())
        raise InputError(
            f"{grid.name}, row {block.lines[row] + 1} (step {row + 2}) is blank. "
            "Give it a value or remove it."
        )
    return Profile(name, values, unit)


def _block(grid: Grid) -> Block:
    rows, lines = grid.rows, grid.lines
    plain_data = all(is_number(c) or is_clock(c) or c.lower() in MISSING for c in rows[0])
    if plain_data and rows[0][0] and not grid.headed:
        if len(rows) == 1 and all(map(is_number, rows[0])):
            rows, lines = [[cell] for cell in rows[0]], lines * len(rows[0])
        elif grid.separator == "," and _may_be_decimals(rows):
            raise InputError(
                f"{grid.name}: the commas may be decimal marks or separate two columns. "
                "Add a first line that names each column."
            )
        names = [f"column {i + 1}" for i in range(max(map(len, rows)))]
        return Block(grid, names, rows, lines, headed=False)
    table = table_of(grid)
    if not table.lines:
        raise InputError(f"{grid.name} has no rows of numbers.")
    rows = [list(row) for row in zip(*table.columns.values(), strict=True)]
    names = [with_unit(name, table.units.get(name, "")) for name in table.columns]
    if is_total(rows[-1][0]):
        return Block(grid, names, rows[:-1], table.lines[:-1])
    return Block(grid, names, rows, table.lines)


def _may_be_decimals(rows: list[list[str]]) -> bool:
    if not all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row)) for row in rows):
        return False
    counted = [[str(first + n) for n in range(len(rows))] for first in (0, 1)]
    return max(map(len, rows)) == 2 and [row[0] for row in rows] not in counted


def _check_counts(block: Block, counts: np.ndarray, name: str) -> np.ndarray:
    """The order of the rows, whose numbers must rise evenly."""
    if np.isnan(counts).any():
        raise InputError(f"{block.place(int(np.isnan(counts).argmax()))}: {name} is blank.")
    order = np.argsort(counts, kind="stable")
    rises = np.diff(counts[order])
    usual = np.quantile(rises, 0.5, method="lower") if len(rises) else 1
    if (uneven := (np.abs(rises - usual) > 0.1 * usual) | (rises == 0)).any():
        before, after = order[uneven.argmax() :][:2]
        raise InputError(
            f"{block.place(after)}: {name} {counts[after]:g} follows {counts[before]:g}. "
            "A row is missing or repeated; or set column, if this one holds the values."
        )
    return order
