"""Tables with a header: unit data, matrices and schedules, in and out."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import ValidationInfo

from setpoint.data import limits
from setpoint.data.errors import InputError, suggest
from setpoint.data.files import atomic
from setpoint.data.grid import Grid, plain, read_grids
from setpoint.data.numerals import MISSING, is_number, read_numbers
from setpoint.data.schema import Section, fields_of, kinds_of, locate, validate
from setpoint.data.units import bare_unit, is_units_row

S = TypeVar("S", bound=Section)

# A spreadsheet would run such text as a formula; a leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclass(frozen=True)
class Table:
    """Named columns of text cells. `lines` holds each row's number in the file."""

    grid: Grid
    columns: dict[str, list[str]]
    lines: list[int]
    units: dict[str, str]  # from a row under the header

    def place(self, row: int) -> str:
        """The file and row, for a message."""
        return f"{self.grid.name}, row {self.lines[row]}"

    def numbers(self, column: str) -> np.ndarray:
        """A column as floats, NaN where blank. Any other text is an error."""
        return read_numbers(
            self.columns[column], self.grid, lambda i: f"{self.place(i)}, column {column}"
        )

    def texts(self, column: str) -> list[str]:
        """A column as text, with formula escapes undone."""
        return [_unescape(cell) for cell in self.columns[column]]


def read_table(path: str | Path, expect: Collection[str] = (), prefer: str = "") -> Table:
    """Read a CSV file or workbook. Column names to `expect` help to find the sheet and header.

    A sheet titled `prefer` is taken before any other.
    """
    grids = read_grids(path)
    grids = [grid for grid in grids if grid.name.lower().endswith(f", sheet {prefer}")] or grids
    known = {plain(name) for name in expect}
    grid = max(grids, key=lambda g: max(_matches(row, known) for row in g.rows[:50]))
    return table_of(grid, expect)


def table_of(grid: Grid, expect: Collection[str] = ()) -> Table:
    """The table in a grid, without titles above it, comments, or notes below it."""
    kept = [(n, row) for n, row in zip(grid.lines, grid.rows, strict=True) if not _comment(row)]
    if not kept:
        raise InputError(f"{grid.name} holds only comments.")
    top = _header_row([row for _, row in kept[:50]], {plain(name) for name in expect})
    header = [_unescape(cell) for cell in kept[top][1]]
    body = [(n, row) for n, row in kept[top + 1 :] if row != kept[top][1]]
    units: dict[str, str] = {}
    if body and is_units_row(body[0][1]) and any(map(is_number, body[-1][1])):
        units = dict(zip(header, body.pop(0)[1], strict=False))
    while len(body) > 1 and _filled(header) > 1 and _is_note(body[-1][1]):
        body.pop()
    limits.check_limit(len(body) * len(header), limits.CELLS, "cells", grid.name)
    for line, row in body:
        if len(row) > len(header):
            raise InputError(
                f"{grid.name}, row {line}: {len(row)} cells, but the header in row {kept[top][0]} "
                f"names {len(header)}. Name every column, and quote cells that hold the separator."
            )
    columns: dict[str, list[str]] = {}
    for i, name in enumerate(header):
        cells = [row[i] if i < len(row) else "" for _, row in body]
        if name in columns:
            raise InputError(f"{grid.name}: two columns are named {name!r}. Remove or rename one.")
        if name:
            columns[name] = cells
        elif any(cells) and cells != [str(n) for n in range(len(cells))]:  # a DataFrame's index
            columns[f"column {i + 1}"] = cells
    return Table(grid, columns, [line for line, _ in body], units)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "```")) and (len(row) == 1 or row[0].startswith("# "))


def _is_note(row: list[str]) -> bool:
    return len(row) == 1 and len(row[0].split()) > 1 and not row[0][0].isdigit()


def _matches(row: list[str], known: set[str]) -> int:
    return len(known & {plain(cell) for cell in row})


def _header_row(rows: list[list[str]], known: set[str]) -> int:
    best = max(range(len(rows)), key=lambda i: _matches(rows[i], known))
    if _matches(rows[best], known) > 1:
        return best
    usual = Counter(map(_filled, reversed(rows))).most_common(1)[0][0]
    top = next(i for i, row in enumerate(rows) if _filled(row) >= usual or len(row) > usual)
    # Under a title as wide as the table, the header is the last line before the numbers.
    numeric = next((i for i, row in enumerate(rows) if any(map(is_number, row))), 0)
    if numeric > 1 and is_units_row(rows[numeric - 1]) and _filled(rows[numeric - 2]) > 1:
        numeric -= 1
    return numeric - 1 if numeric > top and _filled(rows[numeric - 1]) >= usual else top


def rows(source: Any, row_type: type[S], info: ValidationInfo) -> list[S]:
    """Inside a validator: checked rows from a file name, a list of tables or a DataFrame.

    A blank cell takes the field's default.
    """
    if isinstance(source, str | Path):
        records = _records(read_table(locate(source, info), fields_of(row_type)), row_type)
    else:
        if isinstance(source, pd.DataFrame):
            source = source.reset_index(drop=source.index.name is None).to_dict("records")
            source = [{k: v for k, v in row.items() if not pd.isna(v)} for row in source]
        if not isinstance(source, list | tuple):
            raise InputError(f"must be a file name or a list of tables, not {source!r:.60}.")
        records = [(f"row {n}", row) for n, row in enumerate(source, start=1)]
    folder = locate("", info)
    return [
        row if isinstance(row, row_type) else validate(row_type, row, _named(place, row), folder)
        for place, row in records
    ]


def _named(place: str, row: Any) -> str:
    return f"{place} ({row['name']})" if isinstance(row, Mapping) and "name" in row else place


def _records(table: Table, row_type: type[Section]) -> list[tuple[str, dict[str, Any]]]:
    name, fields = table.grid.name, fields_of(row_type)
    limits.check_limit(len(table.lines), 10 * limits.DEVICES, "rows", name)
    keys = {plain(key).replace("_", ""): key for key in fields}
    columns: dict[str, list[Any]] = {}
    for column in table.columns:
        heading, _, unit = re.sub(r"\((.*)\)$", r"[\1]", column).partition("[")
        key = keys.get(plain(heading).replace("_", ""))
        if key is None and re.fullmatch("(note|comment|remark)s?", plain(column)):
            continue
        if key is None:
            raise InputError(f"{name}: unknown column {column!r:.60}. {suggest(column, fields)}")
        if key in columns:
            raise InputError(f"{name}: two columns are named {key!r}. Remove one.")
        stated = bare_unit(unit or table.units.get(column, ""))
        wanted = bare_unit((fields[key].description or "").rpartition("[")[2])
        if stated and wanted and stated != wanted:
            raise InputError(f"{name}: {key} is in {stated.name}. Give it in {wanted.name}.")
        if kinds_of(fields[key].annotation) <= {int, float, type(None)}:
            columns[key] = table.numbers(column).tolist()
            for i, cell in enumerate(table.columns[column]):
                if cell.lower() == "nan":
                    raise InputError(
                        f"{table.place(i)}: {key} is {cell}. Give a number or a blank."
                    )
        else:
            columns[key] = table.texts(column)
    if missing := [k for k, field in fields.items() if field.is_required() and k not in columns]:
        raise InputError(f"{name} has no column {', '.join(missing)}. Found: {', '.join(columns)}.")
    records = []
    for i in range(len(table.lines)):
        row = {key: cells[i] for key, cells in columns.items() if cells[i] == cells[i] != ""}
        if plain(row.get("name")) in ("total", "totals", "sum"):
            raise InputError(f"{table.place(i)}: {row['name']!r} is a row of totals. Remove it.")
        records.append((table.place(i), row))
    return records


def matrix(source: Any, info: ValidationInfo) -> np.ndarray:
    """Inside a validator: a two-dimensional array from a file, nested lists or a number."""
    if isinstance(source, str | Path):
        return matrix_of(read_grids(locate(source, info))[0])
    cells = np.atleast_2d(np.array(source, dtype=object))
    if cells.ndim > 2 or not cells.size:
        raise InputError("must be a number, a list, a list of rows or a file name.")
    for (i, j), cell in np.ndenumerate(cells):
        if isinstance(cell, list):
            raise InputError("the rows must be lists of numbers, all of one length.")
        if not is_finite(cell):
            raise InputError(f"row {i + 1}, column {j + 1}: {cell!r:.40} is not a finite number.")
    return cells.astype(float)


def is_finite(value: Any) -> bool:
    """Whether a value from a case is a finite number. `true` is not."""
    numeric = isinstance(value, int | float | np.integer | np.floating)
    return numeric and not isinstance(value, bool) and bool(abs(value) < 1e300)


def matrix_of(grid: Grid) -> np.ndarray:
    """The block of numbers in a grid. Titles, and names along the top and left, are skipped."""
    body = [
        (line, row[0].split() if len(row) == 1 and not is_number(row[0]) else row)
        for line, row in zip(grid.lines, grid.rows, strict=True)
        if not _comment(row)
    ]
    for end in (0, -1):
        while body and 2 * sum(map(is_number, body[end][1])) < _filled(body[end][1]):
            body.pop(end)
    if not body:
        raise InputError(f"{grid.name} holds no numbers.")
    left = 0
    while not any(is_number(row[left]) for _, row in body if len(row) > left):
        left += 1
    width = len(body[0][1]) - left
    for line, row in body:
        if len(row) - left != width:
            raise InputError(
                f"{grid.name}, row {line}: {len(row) - left} numbers, "
                f"but row {body[0][0]} has {width}."
            )

    def place(i: int) -> str:
        return f"{grid.name}, row {body[i // width][0]}, column {i % width + left + 1}"

    values = read_numbers([cell for _, row in body for cell in row[left:]], grid, place)
    if np.isnan(values).any():
        raise InputError(f"{place(int(np.isnan(values).argmax()))}: no value. Write 0 for zero.")
    return values.reshape(-1, width)


def read_frame(path: str | Path, expect: Collection[str] = ()) -> pd.DataFrame:
    """A schedule as a table: columns of numbers as floats (NaN where blank), others as text."""
    table = read_table(path, expect, prefer="schedule")
    if not table.lines:
        raise InputError(f"{table.grid.name} has a header but no rows.")
    columns: dict[str, Any] = {}
    for name, cells in table.columns.items():
        given = [cell for cell in cells[:1000] if cell.lower() not in MISSING]
        numeric = 2 * sum(map(is_number, given)) > len(given) or not any(cells)
        columns[name] = table.numbers(name) if numeric else table.texts(name)
    return pd.DataFrame(columns)


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a table atomically, at full precision. The index is written only if it has a name."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_escape(str(name)) for name in frame.columns)
        writer.writerows(map(_csv_cell, row) for row in frame.itertuples(index=False, name=None))


def _csv_cell(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    return str(value) if isinstance(value, int | float | np.number) else _escape(str(value))


def _escape(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else str(text)
