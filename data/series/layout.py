"""Finding the dated rows in a grid, their headings, and the column that the user means."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from setpoint.data.errors import InputError, suggest
from setpoint.data.grid import Grid, plain
from setpoint.data.numerals import MISSING, is_number
from setpoint.data.series.stamps import is_clock, is_date
from setpoint.data.units import Unit, bare_unit, is_units_row, unit_in, with_unit

_TIME_HEADING = re.compile(r"time|date|datum|zeit|epoch|unix|^ts$|^start", re.IGNORECASE)
# A line that ends "in kW" or "Unit: kW", or a title that ends "(kW)" or "EUR/MWh".
_TITLE_UNIT = re.compile(r"(?im)(?:\bin |unit[eé]?:?\s|^[^:\d\n]* (?=[(\[]|\S+/))(\S+)$")


@dataclass(frozen=True)
class Block:
    """Rows of data under headings. `notes` is the text above and below them."""

    grid: Grid
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    notes: str = ""
    headed: bool = True
    unfolded: bool = False

    def cells(self, column: int) -> list[str]:
        """One column, with blanks where rows are short."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Cells that hold something, from all along a column."""
        for rows in (self.rows[:: len(self.rows) // 200 + 1], self.rows):
            cells = [row[column] for row in rows if column < len(row)]
            if given := [cell for cell in cells if cell.lower() not in MISSING]:
                return given[:400]
        return []

    def place(self, row: int) -> str:
        """The file and row, for a message."""
        return f"{self.grid.name}, row {self.lines[row]}"

    def only(self, kept: Sequence[int]) -> "Block":
        """Some of the rows."""
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def legend(self, column: int) -> str:
        """What the notes say of a column, as in "P: PV system power (W)" or "P in kW"."""
        name = re.escape(self.names[column])
        found = re.search(rf"(?:^|\n|[:,] ){name}(?::| in )([^\n,]*)", self.notes)
        return found[1].strip() if found else ""

    def unit(self, column: int) -> Unit | None:
        """A column's unit: from its heading, a legend that names it, or a column of units."""
        name = self.names[column]
        if name.upper() not in ("C", "F", "K") and (unit := unit_in(name)):
            return unit
        if legend := self.legend(column):
            return unit_in(legend)
        return self._shared_unit

    @cached_property
    def _shared_unit(self) -> Unit | None:
        for other, heading in enumerate(self.names):
            if re.search(r"unit|eenheid|einheit|uom|currency|type", heading, re.IGNORECASE):
                units = set(map(unit_in, set(self.sample(other))))
                if len(units) == 1 and None not in units:
                    return units.pop()
        return next(filter(None, map(bare_unit, _TITLE_UNIT.findall(self.notes))), None)


def dated_block(grid: Grid) -> Block | None:
    """The rows that carry a date, or None if the grid has no column of dates."""
    grid = _with_dates_spelled(grid)
    rows = grid.rows
    sample = rows[:60] + rows[60 :: len(rows) // 200 + 1]
    dated = [row for row in sample if _date_column(row) is not None and len(row) > 1]
    valued = [row for row in dated if any(is_number(c) and not is_date(c) for c in row)]
    numeric = sum(any(map(is_number, row)) for row in sample)
    if not valued or (len(valued) == 1 and numeric > 20):
        return None
    key = Counter(map(_date_column, valued)).most_common(1)[0][0] or 0

    def has_date(i: int) -> bool:
        return i < len(rows) and key < len(rows[i]) and is_date(rows[i][key])

    def is_data(i: int) -> bool:
        """A row with a mistyped date counts too, so that it is reported and never dropped."""
        row = rows[i]
        digits = key < len(row) and (row[key][:1].isdigit() or not row[key])
        return digits and len(row) > 1 and any(map(is_number, row[key + 1 :] + row[:key]))

    first = next(
        i
        for i in range(len(rows))
        if has_date(i) and (is_data(i) or has_date(i + 1) or rows[i] is valued[0])
    )
    last = next(i for i in reversed(range(len(rows))) if has_date(i))
    while last + 1 < len(rows) and is_data(last + 1) and any(map(_timelike, rows[last + 1])):
        last += 1
    while first and is_data(first - 1) and _timelike(rows[first - 1][key]):
        first -= 1
    above = rows[:first]
    kept = [
        i
        for i in range(first, last + 1)
        if (key < len(rows[i]) and rows[i][key][:1].isdigit())
        or not (rows[i] in above[-30:] or rows[i][0].startswith("#"))
    ]
    width = max(len(rows[i]) for i in kept)
    names = _headings(above, key, width)
    notes = "\n".join(
        ", ".join(row)
        for row in above[:-1][-100:] + above[-1:] * (not names) + rows[last + 1 :][:100]
    )
    for keys, values in pairwise(above[:-1][-100:]):  # a small table of facts about the file
        if len(keys) == len(values) > 2 and not any(map(is_number, keys)):
            notes += "".join(f"\n{k}: {v}" for k, v in zip(keys, values, strict=True))
    block = Block(grid, _numbered(names, width), rows, grid.lines, notes, bool(names)).only(kept)
    return _one_row_per_time(block, key) if names else block


def _timelike(cell: str) -> bool:
    return is_clock(cell) or bool(re.match(r"\d+[-/.]\w+[-/.]\w", cell))


def _date_column(row: list[str]) -> int | None:
    # Beside a date that is spelled out, eight digits are a reading.
    dates = [i for i, cell in enumerate(row[:40]) if is_date(cell)]
    return min(dates, key=lambda i: row[i].isdigit(), default=None)


def _headings(above: list[list[str]], key: int, width: int) -> list[str]:
    """The row over the data, joined to the one over that if it only continues it with units."""
    above = [[" ".join(cell.split()) for cell in row] for row in above[-2:]]
    if (
        not above
        or len(above[-1]) < 2
        or (above[-1][0].startswith("# ") and len(above[-1]) < width)
    ):
        return []
    names = above[-1]
    continues = key >= len(names) or not names[key] or is_units_row(names)
    if len(above) == 2 and continues and len(above[0]) >= len(names) and all(above[0][key:][:2]):
        lower = names + [""] * len(above[0])
        names = [with_unit(a, b) for a, b in zip(above[0], lower, strict=False)]
    return names


def _numbered(names: list[str], width: int) -> list[str]:
    names = names + [""] * (width - len(names))
    return [name or f"column {i + 1}" for i, name in enumerate(names)]


def _one_row_per_time(block: Block, key: int) -> Block:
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
        long = next(i for i, row in enumerate(block.rows) if len(row) > max(slots) + 1)
        raise InputError(f"{block.place(long)}: more values than the header has times of day.")
    others = [i for i in range(min(slots)) if i == key or not any(map(is_number, block.sample(i)))]
    rows, lines = [], []
    for line, row in zip(block.lines, block.rows, strict=True):
        row = row + [""] * (len(block.names) - len(row))
        rows += [[*(row[i] for i in others), slot, row[i]] for i, slot in slots.items()]
        lines += [line] * len(slots)
    names = [*(block.names[i] for i in others), "period", "value"]
    return replace(block, names=names, rows=rows, lines=lines, unfolded=True)


def _with_dates_spelled(grid: Grid) -> Grid:
    """Rewrite dates kept as numbers: columns of year, month and day, Unix time, serial days."""
    for top, header in enumerate(grid.rows[:50]):
        names = [plain(cell) for cell in header]
        parts = [names.index(n) for n in ("year", "month", "day", "hour", "minute") if n in names]
        below = grid.rows[top + 1 : top + 2]
        if {"year", "month", "day"} <= set(names) and below and _date_column(below[0]) is None:
            form = "{}-{}-{} {}:{:0>2}" if len(parts) == 5 else "{}-{}-{}"
            return _joined(grid, top, parts[: form.count("{")], "date", form)
        if {"hour", "minute"} <= set(names) and below and _date_column(below[0]) is not None:
            return _joined(grid, top, parts[-2:], "time", "{}:{:0>2}")
        for i, name in enumerate(header[:40]):
            if _TIME_HEADING.search(name) and below and _counted_date("".join(below[0][i : i + 1])):
                return _counted(grid, top + 1, i)
    if len(grid.rows[0]) > 1 and _counted_date(grid.rows[0][0]).endswith("Z"):
        return _counted(grid, 0, 0)
    return grid


def _joined(grid: Grid, top: int, parts: list[int], name: str, form: str) -> Grid:
    rows = grid.rows[:top]
    for n, row in enumerate(grid.rows[top:]):
        if len(row) > max(parts):
            joined = form.format(*(row[i] for i in parts)) if n else name
            row = [joined, *(cell for i, cell in enumerate(row) if i not in parts)]
        rows.append(row)
    return replace(grid, rows=rows)


def _counted(grid: Grid, top: int, i: int) -> Grid:
    rows = [
        [*row[:i], _counted_date(row[i]) or row[i], *row[i + 1 :]] if i < len(row) else row
        for row in grid.rows[top:]
    ]
    return replace(grid, rows=grid.rows[:top] + rows)


def _counted_date(cell: str) -> str:
    """The date of Unix seconds or milliseconds, a serial day or YYYYMMDDHH; else ""."""
    if hourly := re.fullmatch(r"(19[5-9]\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)([01]\d|2[0-4])", cell):
        return "{}-{}-{} {}:00".format(*hourly.groups())
    if not re.fullmatch(r"(\d{5}|\d{10}|\d{13})([.,]\d+)?", cell):
        return ""
    count = float(cell.replace(",", "."))
    if 30_000 < count < 70_000:
        minutes = dt.timedelta(minutes=round(count * 1440))
        return (dt.datetime(1899, 12, 30) + minutes).isoformat()
    count = count / 1000 if count > 1e11 else count
    if 1e9 <= count < 4e9:
        return (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=count)).isoformat() + "Z"
    return ""


def matching(names: dict[int, str], wanted: str) -> list[int]:
    """The columns named `wanted`; failing that, without their unit; failing that, in part."""
    key = plain(wanted)
    within = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])")
    return (
        [i for i, name in names.items() if name == wanted]
        or [i for i, name in names.items() if plain(name) == key]
        or [i for i, name in names.items() if plain(re.split(r" [(\[]|\[", name)[0]) == key]
        or [i for i, name in names.items() if within.search(plain(name))]
    )


def _identifies(name: str, cells: list[str]) -> bool:
    """Whether a column of digits is a meter's number or a row count, not a measurement."""
    if not all(map(str.isdecimal, cells)):
        return False
    counts = name == "column 1" and int(cells[0][:9]) <= 1 and len(set(cells)) == len(cells)
    serial = len(cells[0]) > 7 or re.search(r"(^|_)(id|serial|number|no|nr)(_|$)", plain(name))
    return counts or bool(serial and len(set(cells)) == 1)


def choose_column(
    block: Block, others: Sequence[int], wanted: str | int | None, kind: str | None, key: str
) -> int:
    """Among `others`, the column `wanted`, or else the only one that can be meant.

    That is the only one of numbers, the only one named `key`, or the only one in a unit of `kind`.
    """
    file = block.grid.name
    samples = {i: block.sample(i) for i in others}
    numeric = [i for i, s in samples.items() if s and 2 * sum(map(is_number, s)) >= len(s)]
    names = {i: block.names[i] for i in others}
    if wanted is not None:
        found = matching(names, str(wanted))
        if str(wanted).isdecimal() and str(wanted) not in names.values():
            found = [i for i in others if i + 1 == int(wanted)]
        found = [i for i in found if i in numeric] or found
        if not found:
            choices = suggest(str(wanted), [names[i] for i in numeric])
            raise InputError(f"{file} has no column of values {wanted!r:.60}. {choices}")
    else:
        found = [i for i in numeric if not _identifies(names[i], samples[i])] or numeric
        found = found or [i for i in others if samples[i]][-1:]
        if not found:
            raise InputError(f"{file} has no column of values.")
        named = matching({i: names[i] for i in found}, key) if key else []
        units = {i: block.unit(i) for i in found} if kind else {}
        fitting = [i for i, unit in units.items() if unit and unit.kind == kind]
        if not all(unit or block.legend(i) for i, unit in units.items()):
            fitting = []  # a column of unknown unit may be the one that is meant
        found = next((only for only in (fitting, named) if len(only) == 1), found)
    if len(found) > 1:
        listed = ", ".join(repr(names[i]) for i in found[:40])
        raise InputError(f"{file} has several columns of values. Set column to one of {listed}.")
    return found[0]
