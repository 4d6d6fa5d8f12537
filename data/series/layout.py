"""Finding the dated rows in a grid, their headings, and the notes around them."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from setpoint.data.grid import Grid
from setpoint.data.numerals import is_number
from setpoint.data.series.block import Block, is_total
from setpoint.data.series.dates import date_column, with_dates_spelled
from setpoint.data.series.shapes import unfolded
from setpoint.data.series.stamps import is_clock, is_date
from setpoint.data.units import is_units_row, with_unit


def dated_block(grid: Grid) -> Block | None:
    """The rows that carry a date, or None if the grid has no column of dates."""
    grid, yearless = with_dates_spelled(grid)
    rows = grid.rows
    sample = rows[:60] + rows[60 :: len(rows) // 200 + 1]
    valued = [row for row in sample if _is_dated_value(row)]
    if not valued and date_column(rows[len(rows) // 2]) is not None:  # values are few
        sample = valued = [row for row in rows if _is_dated_value(row)][:200]
    numeric = sum(any(map(is_number, row)) for row in sample)
    if not valued or (len(valued) == 1 and numeric > 20):
        return None
    key = Counter(map(date_column, valued)).most_common(1)[0][0] or 0
    first, last = _data_rows(grid, key, [row for row in valued if date_column(row) == key])
    above = rows[:first]
    kept = [
        i
        for i in range(first, last + 1)
        if (key < len(rows[i]) and rows[i][key][:1].isdigit())
        or not (rows[i] in above[-30:] or _is_remark(rows[i], key))
    ]
    width = max(len(rows[i]) for i in kept)
    names = _headings(above, key, width)
    notes = _notes(above[:-1] if names else above, rows[last + 1 :])
    block = Block(grid, _numbered(names, width), rows, grid.lines, notes, bool(names))
    block = replace(block.only(kept), yearless=yearless)
    return unfolded(block, key) if names else block


def _is_dated_value(row: list[str]) -> bool:
    dated = len(row) > 1 and date_column(row) is not None
    return dated and any(is_number(cell) and not is_date(cell) for cell in row)


def _is_remark(row: list[str], key: int) -> bool:
    """A comment or a row of totals, among the data."""
    dated = key < len(row) and is_date(row[key])
    return row[0].startswith("#") or (not dated and any(map(is_total, row[: key + 1])))


def _data_rows(grid: Grid, key: int, valued: list[list[str]]) -> tuple[int, int]:
    """The first and last row of data. Dates in a preamble or a footer are left outside."""
    rows = grid.rows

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
    width = Counter(map(len, reversed(valued))).most_common(1)[0][0]
    for i in range(first, min(first + 60, len(rows) - 1)):
        row = rows[i]
        if has_date(i) and _is_dated_value(row) and len(row) == width and not row[0].endswith(":"):
            break
        heads = len(row) >= width and not re.search(r"\d\d", "".join(row[: key + 1]))
        if heads and row not in rows[:i]:
            first = next(filter(has_date, range(i + 1, i + 5)), first)
    last = next(i for i in reversed(range(len(rows))) if has_date(i))
    while last > first and key and not is_data(last) and _stands_apart(grid, last, key):
        last = next(i for i in reversed(range(last)) if has_date(i))
    while last + 1 < len(rows) and is_data(last + 1) and any(map(_timelike, rows[last + 1])):
        last += 1
    while first and is_data(first - 1) and _timelike(rows[first - 1][key]):
        first -= 1
    return first, last


def _stands_apart(grid: Grid, i: int, key: int) -> bool:
    """Whether a row is a label and a date, such as "Exported, 2025-03-30", unlike the one above."""
    row, before = grid.rows[i], grid.rows[i - 1]
    return len(row) == key + 1 and row[0][:1].isalpha() and row[0] != before[0]


def _timelike(cell: str) -> bool:
    return is_clock(cell) or bool(re.match(r"\d+[-/.][^-/.]{0,20}[-/.]\w", cell))


def _notes(above: list[list[str]], below: list[list[str]]) -> str:
    """The text around the data. A small table of facts is also given as "key: value" lines."""
    above = above[-100:]
    lines = [", ".join(row) for row in above + below[:100]]
    for keys, values in pairwise(above):
        table = len(keys) >= len(values) > 2 or (len(keys) == 2 and all(map(is_number, values)))
        if table and not any(map(is_number, keys)):
            lines += [f"{k}: {v}" for k, v in zip(keys, values, strict=False)]
    return "\n".join(lines)


def _headings(above: list[list[str]], key: int, width: int) -> list[str]:
    """The row over the data, joined to those over it for as long as it only continues them."""
    above = [[" ".join(cell.split()) for cell in row] for row in above[-10:]]
    if len(above) > 1 and len(above[-1]) == 1 and not above[-2][0] and not key:
        above.pop()  # pandas puts the name of its index on a row of its own
    if (
        not above
        or len(above[-1]) < 2
        or (above[-1][0].startswith("# ") and len(above[-1]) < width)
    ):
        return []
    levels = [above.pop()]
    while above and _continues(levels, above[-1], key):
        levels.insert(0, above.pop())
    return _joined(levels, key)


def _continues(levels: list[list[str]], upper: list[str], key: int) -> bool:
    lower = levels[0]
    if len(upper) < max(key + 2, len(levels[-1]) / 2):
        return False
    keyless = key >= len(lower) or not lower[key] or is_units_row(lower)
    if keyless and len(upper) >= len(lower) and upper[key + 1]:
        return len(levels) == 1 or not (upper[key] and any(map(is_number, upper)))
    names = [name for name in _joined(levels, key) if name]
    facts = upper[key] and any(is_number(cell) or is_date(cell) for cell in upper)
    return (
        len(set(names)) < len(names) and not facts and (not upper[key] or len(upper) >= len(lower))
    )


def _joined(levels: list[list[str]], key: int) -> list[str]:
    """One heading per column. A row that says the same of every column is left out."""
    if len(levels) == 1:
        return levels[0]
    width = max(map(len, levels))
    *uppers, lowest = [row + [""] * (width - len(row)) for row in levels]
    for row in uppers:  # a merged cell spans the blanks after it
        for i in range(key + 2, width):
            row[i] = row[i] or (row[i - 1] if lowest[i] else "")
    telling = [row for row in uppers if len(set(row[key + 1 :])) > 1] or uppers
    names = [" ".join(filter(None, parts)) for parts in zip(*telling, strict=True)]
    names[key] = next((row[key] for row in reversed(uppers) if row[key]), "")
    return list(map(with_unit, names, lowest))


def _numbered(names: list[str], width: int) -> list[str]:
    names = names + [""] * (width - len(names))
    return [name or f"column {i + 1}" for i, name in enumerate(names)]
