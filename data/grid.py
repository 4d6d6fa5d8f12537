"""A text file, a worksheet or a JSON table as rows of text cells that have no meaning yet."""

import csv
import datetime as dt
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from setpoint.data import limits
from setpoint.data.errors import InputError, suggest
from setpoint.data.files import decode, is_stream, read_bytes, read_stream
from setpoint.data.json_tables import json_tables
from setpoint.data.spaced import is_spaced, split_spaced


class Stored(str):
    """A number that was stored as one and not as text, so that its point is a decimal point."""


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, trimmed, with their numbers in the file."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    headed: bool = False  # the first row is known to hold headings, even if they are numbers
    minor: bool = False  # a short table beside the main one, such as daily means
    faults: Mapping[int, str] = field(default_factory=dict)  # what is wrong with a line


def plain(name: object) -> str:
    """A name without letter case, spacing or punctuation between words, for matching."""
    return re.sub(r"[\s_\-\u200b]+", "_", str(name).casefold()).strip("_")


def read_grids(source: str | Path | IO[Any], sheet: str | None = None) -> list[Grid]:
    """The one grid of a text file, or those of a workbook's sheets or a JSON file's tables.

    `source` is an open file or a path. A path may name its sheet, as in `case.xlsx#units`.
    """
    if is_stream(source):
        name, content = read_stream(source)
    else:
        if inside := re.fullmatch(r"(.*\.xlsx)#([^/\\]+)", str(source), re.IGNORECASE):
            source, sheet = inside[1], inside[2]
        name, content = Path(str(source)).name, read_bytes(Path(str(source)))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grids = _named(read_sheets(content, name, hidden=sheet is not None), sheet, name)
    elif _JSON.match(text := decode(content, name)):
        grids = _named(_json_grids(text, name), sheet, name)
    else:
        grids = [_split(text, name)]
    grids = [grid for grid in grids if grid.rows]
    if not grids:
        raise InputError(f"{name} is empty.")
    return grids


def grid_of(name: str, rows: Iterable[tuple[int, list[str]]], separator: str = "") -> Grid:
    """A grid from rows with their numbers. Empty rows and trailing blanks are dropped."""
    grid = Grid(name, [], [], separator)
    for line, row in rows:
        while row and not row[-1]:
            row.pop()
        if row:
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def _named(sheets: dict[str, Grid], sheet: str | None, name: str) -> list[Grid]:
    named = [
        grid for title, grid in sheets.items() if sheet is None or plain(title) == plain(sheet)
    ]
    if sheet is not None and not named:
        raise InputError(f"{name} has no sheet {sheet!r}. {suggest(sheet, sheets)}")
    return named


_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{]|\[[-+\d\s.,eE]*\]\s*$)')


def _json_grids(text: str, name: str) -> dict[str, Grid]:
    limits.check_limit(text.count(","), limits.CELLS, "cells", name)
    try:
        listed = "[" + re.sub(r"\}(\s*\n)(?=\{)", r"},\1", text) + "]"  # there may be one per line
        documents = json.loads(listed, parse_float=Stored, parse_int=Stored, parse_constant=str)
        tables = json_tables(documents[0] if len(documents) == 1 else documents)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON. {error.msg}.") from None
    except RecursionError:
        raise InputError(f"{name}: lists or objects are nested too deeply.") from None
    if not tables:
        raise InputError(f"{name} holds no list of values, only {' '.join(text.split()):.120}")
    longest, grids = max(map(len, tables.values())), {}
    for title, rows in sorted(tables.items(), key=lambda table: -len(table[1])):
        grid = grid_of(f"{name}, sheet {title}" if len(tables) > 1 else name, enumerate(rows, 1))
        grids[title] = replace(grid, minor=len(rows) < longest)
    return grids


def _split(text: str, name: str) -> Grid:
    if re.match(r"\s*<[!?a-z]", text[:200], re.IGNORECASE):
        raise InputError(f"{name} holds HTML or XML, not a table. Save it as CSV or .xlsx.")
    limits.check_limit(text.count("\n"), limits.ROWS, "rows", name)
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    limits.check_limit(text.count(separator), limits.CELLS, "cells", name)
    if separator == " " and not declared:
        grid = grid_of(name, enumerate(split_spaced(text.split("\n")), start=1), separator)
    else:
        grid = grid_of(name, _csv_rows(text, separator, name), separator)
    limits.check_limit(max(map(len, grid.rows), default=0), limits.COLUMNS, "columns", name)
    return grid


def _csv_rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    line = 0
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if reader.line_num - line > 1 and any(separator in c for c in cells if "\n" in c):
                raise csv.Error
            yield line + 1, [cell.strip() for cell in cells]
            line = reader.line_num
    except (csv.Error, ValueError):
        raise InputError(
            f"{name}, row {line + 1}: a quotation mark is never closed, or a cell is too long."
        ) from None


def _separator(text: str) -> str:
    """The character between cells. A comma yields to the others, since it may be a decimal mark."""
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")]
    data = [line for line in lines if re.match(r'[\s"]*[-+]?\d', line)]
    sample = re.sub(r'"[^"\n]*"', "", "\n".join(data if len(data) > 1 else lines))
    other = max(";\t|", key=sample.count)
    if sample.count(other) > 0.3 * sample.count(","):
        return other
    if is_spaced(lines):
        return " "
    headed = data and data[0] != lines[0] and "," not in lines[lines.index(data[0]) - 1]
    if headed and all(re.fullmatch(r"\s*-?[\d.]+( \d{3})*(,\d+)?\s*", line) for line in data):
        counted = [line.partition(",")[0].strip() for line in data]
        if len(data) < 3 or counted != [str(n + 1) for n in range(len(data))]:
            return ";"  # one column with decimal commas
    return ","


def read_sheets(workbook: bytes, name: str, *, hidden: bool) -> dict[str, Grid]:
    """The sheets of a workbook, by title. Formulas give their saved values."""
    import openpyxl

    content = io.BytesIO(workbook)
    try:
        with zipfile.ZipFile(content) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            size = sum(member.file_size for member in archive.infolist())
            limits.check_limit(size, limits.UNPACKED_BYTES, "bytes unpacked", name)
            if not any(part.startswith("xl/") for part in archive.namelist()):
                raise InputError(
                    f"{name} is a zip archive, not an .xlsx workbook. Unpack it, "
                    "or save it as .xlsx or CSV."
                )
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            parts = (n for n in archive.namelist() if n.startswith("xl/worksheets/"))
            if any(_UNSAVED.search(archive.read(part)) for part in parts):
                _refuse_unsaved(book, openpyxl.load_workbook(content, read_only=True), name)
            sheets = [s for s in book.worksheets if hidden or s.sheet_state == "visible"]
            return {s.title: _sheet_grid(s, f"{name}, sheet {s.title}") for s in sheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no exception of its own for a damaged file
        raise InputError(
            f"{name} is not a readable .xlsx workbook ({error!s:.80}). Save it again."
        ) from None


_UNSAVED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def _refuse_unsaved(values: Any, formulas: Any, name: str) -> None:
    """A formula written by a script has no value until a spreadsheet program has saved it."""
    for saved, written in zip(values.worksheets, formulas.worksheets, strict=True):
        for saved_row, written_row in zip(saved.rows, written.rows, strict=False):
            for value, cell in zip(saved_row, written_row, strict=False):
                if cell.data_type == "f" and value.value is None and value.data_type == "n":
                    raise InputError(
                        f"{name}, sheet {saved.title}, cell {cell.coordinate}: the formula "
                        f"{cell.value} has no saved value. Open and save the workbook, or type it."
                    )


def _sheet_grid(sheet: Any, name: str) -> Grid:
    sheet.reset_dimensions()  # the stated size is often wrong
    rows, cells = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells += len(values) + 1
        limits.check_limit(cells, limits.CELLS, "cells", name)
        rows.append([_cell_text(value) for value in values])
    return grid_of(name, enumerate(rows, start=1))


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
