"""A CSV file or a worksheet as rows of text cells, before any meaning is given to them."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setpoint.data import limits
from setpoint.data.errors import InputError, suggest
from setpoint.data.files import decode, read_bytes


class Stored(str):
    """A number that a workbook stored as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, trimmed, with their numbers in the file."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""


def plain(name: object) -> str:
    """A name without letter case, spacing or punctuation between words, for matching."""
    return re.sub(r"[\s_\-\u200b]+", "_", str(name).casefold()).strip("_")


def read_grids(path: str | Path, sheet: str | None = None) -> list[Grid]:
    """The one grid of a text file, or those of a workbook's sheets that hold something.

    A path may name its sheet, as in `case.xlsx#units`.
    """
    if inside := re.fullmatch(r"(.*\.xlsx)#([^/\\]+)", str(path), re.IGNORECASE):
        path, sheet = inside[1], inside[2]
    path = Path(path)
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        sheets = read_sheets(path, hidden=sheet is not None)
        if sheet is not None:
            named = [grid for title, grid in sheets.items() if plain(title) == plain(sheet)]
            if not named:
                raise InputError(f"{path.name} has no sheet {sheet!r}. {suggest(sheet, sheets)}")
            sheets = {sheet: named[0]}
        grids = list(sheets.values())
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    else:
        grids = [_split(decode(content, path.name), path.name)]
    grids = [grid for grid in grids if grid.rows]
    if not grids:
        raise InputError(f"{path.name} is empty.")
    return grids


def _split(text: str, name: str) -> Grid:
    if re.match(r"\s*(<[!?a-z]|\{\s*\"|\[\s*\{)", text[:200], re.IGNORECASE):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Save it as CSV or .xlsx.")
    limits.check_limit(text.count("\n"), limits.ROWS, "rows", name)
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    limits.check_limit(text.count(separator), limits.CELLS, "cells", name)
    rows, lines, line = [], [], 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if reader.line_num - line > 1 and any(separator in c for c in cells if "\n" in c):
                raise csv.Error
            row = [cell.strip() for cell in cells]
            while row and not row[-1]:
                row.pop()
            if row:
                rows.append(row)
                lines.append(line + 1)
            line = reader.line_num
    except (csv.Error, ValueError):
        raise InputError(
            f"{name}, row {line + 1}: a quotation mark is never closed, or a cell is too long."
        ) from None
    limits.check_limit(max(map(len, rows), default=0), limits.COLUMNS, "columns", name)
    return Grid(name, rows, lines, separator)


def _separator(text: str) -> str:
    """The character between cells. A comma yields to the others, since it may be a decimal mark."""
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")]
    data = [line for line in lines if re.match(r'[\s"]*[-+]?\d', line)]
    sample = re.sub(r'"[^"\n]*"', "", "\n".join(data if len(data) > 1 else lines))
    other = max(";\t|", key=sample.count)
    if sample.count(other) > 0.3 * sample.count(","):
        return other
    headed = data and data[0] != lines[0] and "," not in lines[lines.index(data[0]) - 1]
    if headed and all(re.fullmatch(r"\s*-?[\d.]+(,\d+)?\s*", line) for line in data):
        counted = [line.partition(",")[0].strip() for line in data]
        if len(data) < 3 or counted != [str(n + 1) for n in range(len(data))]:
            return ";"  # one column with decimal commas
    return ","


def read_sheets(path: Path, *, hidden: bool) -> dict[str, Grid]:
    """The sheets of a workbook, by title. Formulas give their saved values."""
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            size = sum(member.file_size for member in archive.infolist())
            limits.check_limit(size, limits.UNPACKED_BYTES, "bytes unpacked", path.name)
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            parts = (n for n in archive.namelist() if n.startswith("xl/worksheets/"))
            if any(_UNSAVED.search(archive.read(part)) for part in parts):
                _refuse_unsaved(book, openpyxl.load_workbook(content, read_only=True), path)
            sheets = [s for s in book.worksheets if hidden or s.sheet_state == "visible"]
            return {s.title: _sheet_grid(s, f"{path.name}, sheet {s.title}") for s in sheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise InputError(
            f"{path.name} is not a readable .xlsx workbook ({error!s:.80}). Save it again."
        ) from None


_UNSAVED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def _refuse_unsaved(values: Any, formulas: Any, path: Path) -> None:
    """A formula written by a script has no value until a spreadsheet program has saved it."""
    for saved, written in zip(values.worksheets, formulas.worksheets, strict=True):
        for saved_row, written_row in zip(saved.rows, written.rows, strict=False):
            for value, cell in zip(saved_row, written_row, strict=False):
                if cell.data_type == "f" and value.value is None and value.data_type == "n":
                    raise InputError(
                        f"{path.name}, sheet {saved.title}, cell {cell.coordinate}: the formula "
                        f"{cell.value} has no saved value. Open and save the workbook, or type it."
                    )


def _sheet_grid(sheet: Any, name: str) -> Grid:
    sheet.reset_dimensions()  # the stated size is often wrong
    rows, lines, cells = [], [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += len(values) + 1
        limits.check_limit(cells, limits.CELLS, "cells", name)
        row = [_cell_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
    return Grid(name, rows, lines)


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, dt.datetime):  # stored as a fraction of a day, so rarely exact
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.timedelta):
        return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return str(value).strip()
