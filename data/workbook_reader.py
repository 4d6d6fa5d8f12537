"""A case's keys from a workbook: sheets of keys and values, which may point to other sheets."""

import json
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from setpoint.data.errors import InputError, suggest
from setpoint.data.files import read_bytes
from setpoint.data.grid import Grid, plain, read_sheets
from setpoint.data.numerals import read_number, read_numbers
from setpoint.data.tables import matrix_of, table_of

SERIES_SHEET = "Series"
POINTER = re.compile(r"(column|sheet|table|matrix)\s*:\s*(.+)", re.IGNORECASE)


def cell_value(cell: str) -> Any:
    """A number, a truth value, JSON for anything nested, or else the text."""
    if cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    numbers = {read_number(cell, mark) for mark in ".,"} - {None}
    if len(numbers) == 1:
        return int(cell) if re.fullmatch(r"-?[0-9]{1,15}", cell) else numbers.pop()
    if cell.startswith(("[", "{", '"')):
        try:
            return json.loads(cell)
        except (ValueError, RecursionError):
            pass
    return str(cell)


def read_workbook(path: Path) -> dict[str, Any]:
    """The same keys and values that the case's TOML form gives."""
    book = _Book(path, read_sheets(read_bytes(path), path.name, hidden=True))
    case: dict[str, Any] = {}
    for grid in book.sheets.values():
        values = book.keys_on(grid)
        section = str(values.pop("section", "")).strip()
        key = plain(section.strip("[] "))
        if not values:
            continue
        if not section and "model" not in values:
            raise InputError(
                f"{grid.name} has keys, but no row whose key is section, with a value like [grid] "
                "or [[battery]], and none whose key is model."
            )
        if section.startswith("[[") and isinstance(case.setdefault(key, []), list):
            case[key].append(values)
            continue
        for name, value in ({key: values} if section else values).items():
            if name in case:
                raise InputError(f"{grid.name}: {name} is also given on an earlier sheet.")
            case[name] = value
    if "model" not in case:
        raise InputError(
            f"{path.name} is not a case: no sheet has the headings key and value and a row for "
            "model. `setpoint init CASE DIR --excel` writes one to start from."
        )
    return case


@dataclass(frozen=True)
class _Book:
    path: Path
    sheets: dict[str, Grid]

    def keys_on(self, grid: Grid) -> dict[str, Any]:
        """The values under the headings key and value. A blank leaves the default."""
        headings = [[plain(cell) for cell in row] for row in grid.rows[:20]]
        top = next((i for i, row in enumerate(headings) if {"key", "value"} <= set(row)), None)
        if top is None:
            if any(row[:1] == ["section"] and "[" in "".join(row[1:2]) for row in headings):
                raise InputError(f"{grid.name} has lost its headings, key and value.")
            return {}
        columns = headings[top].index("key"), headings[top].index("value")
        values: dict[str, Any] = {}
        for line, row in zip(grid.lines[top + 1 :], grid.rows[top + 1 :], strict=True):
            key, cell = (row[i] if i < len(row) else "" for i in columns)
            if not cell:
                continue
            place = f"{grid.name}, row {line}"
            if not key:
                raise InputError(f"{place}: the value {cell!r:.40} has no key.")
            *parents, last = (part.strip() for part in key.split("."))
            node: Any = values
            for part in parents:
                if isinstance(node.get(part), str):  # a file, with options on later rows
                    node[part] = {"file": node[part]}
                elif isinstance(node.get(part), list | int | float):
                    node[part] = {"values": node[part]}
                node = node.setdefault(part, {})
            last = plain(last) if plain(key) in ("model", "section") else last
            if last in node:
                raise InputError(f"{place}: {key} is given twice.")
            node[last] = self._value(cell, place)
        return values

    def _value(self, cell: str, place: str) -> Any:
        if re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell):
            raise InputError(f"{place}: the formula gives {cell}. Correct it, or type the value.")
        pointer = POINTER.fullmatch(cell)
        if not pointer:
            return cell_value(cell)
        form, name = pointer[1].lower(), pointer[2]
        wanted = SERIES_SHEET if form == "column" else name
        title = next((title for title in self.sheets if plain(title) == plain(wanted)), None)
        if title is None or not self.sheets[title].rows:
            problem = f"there is no sheet {wanted!r}, or it is empty"
            raise InputError(f"{place}: {problem}. {suggest(wanted, self.sheets)}")
        grid = self.sheets[title]
        if form == "sheet":
            return f"{self.path.name}#{title}"
        if form == "matrix":
            return matrix_of(grid).tolist()
        table = table_of(grid, ["step", name])
        if form == "table":
            rows = zip(*table.columns.values(), strict=True)
            pairs = (zip(table.columns, row, strict=True) for row in rows)
            return [{key: cell_value(cell) for key, cell in row if cell} for row in pairs]
        column = next(
            (c for c in [name, *table.columns] if c in table.columns and plain(c) == plain(name)),
            None,
        )
        if column is None:
            raise InputError(
                f"{place}: {grid.name} has no column {name!r}. {suggest(name, table.columns)}"
            )
        for i, (before, after) in enumerate(pairwise(table.columns.get("step", ())), start=1):
            if before.isdecimal() and after.isdecimal() and float(after) != float(before) + 1:
                raise InputError(
                    f"{table.place(i)}: step {after} follows {before}. "
                    "Restore the missing row, sort the rows, or number them again."
                )
        cells = table.columns[column]
        while cells and not cells[-1]:
            cells.pop()

        def step(i: int) -> str:
            return f"{table.place(i)} (step {i + 1}), column {column}"

        numbers = read_numbers(cells, grid, step)
        if np.isnan(numbers).any():
            raise InputError(f"{step(int(np.isnan(numbers).argmax()))}: no value.")
        return numbers.tolist()
