"""Any case as a workbook, laid out and described by its model's schema."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from setpoint.data.case_file import CaseFile, names_table, refuse_existing
from setpoint.data.grid import Grid, Stored, plain, read_grids
from setpoint.data.schema import fields_of, kinds_of
from setpoint.data.sheets import sheet_title, write_rows, write_sheets
from setpoint.data.tables import is_finite
from setpoint.data.workbook_reader import POINTER, SERIES_SHEET, cell_value

__all__ = ["write_sheets", "write_workbook"]

_HEADINGS = ["key", "value", "unit", "description"]
_UNIT_ENDINGS = {"kw": "kW", "kwh": "kWh", "mw": "MW", "minutes": "min", "c": "°C"}


def write_workbook(case: CaseFile, schema: type[BaseModel], path: str | Path) -> Path:
    """Write a case, with the files it names, as one workbook. Never overwrites."""
    path = Path(path)
    refuse_existing(path.parent, [path.name])
    book = _Draft(case.path.parent)
    fields = fields_of(schema)
    common, sections = {}, []
    for key in dict.fromkeys([*fields, *case.values]):
        value, inner = case.values.get(key), _section_of(fields.get(key))
        devices = isinstance(value, list) and all(
            isinstance(v, dict) and "name" in v for v in value
        )
        if inner and devices and value:
            sections += [(f"[[{key}]]", f"{key} {v['name']}", v, inner) for v in value]
        elif inner and isinstance(value or {}, dict) and value != {} and not _is_list(fields[key]):
            sections.append((f"[{key}]", key, value or {}, inner))
        elif value is not None or not inner:
            common[key] = value
    book.sheets["Common"] += book.rows(common, {k: fields[k] for k in common if k in fields}, "")
    titles = [book.add(name, [_HEADINGS]) for _, name, _, _ in sections]
    for title, (marker, _, values, inner) in zip(titles, sections, strict=True):
        advice = "Copy this sheet to add another; delete it to remove this one."
        book.sheets[title].append(["section", marker, "", advice if "[[" in marker else ""])
        book.sheets[title] += book.rows(values, fields_of(inner), f"{title}.")
    del book.sheets[SERIES_SHEET]
    if book.series:
        steps = range(1, max(map(len, book.series.values())) + 1)
        columns = zip_longest(steps, *book.series.values())
        book.sheets[SERIES_SHEET] = [["step", *book.series], *map(list, columns)]
    write_rows(book.sheets, path, book.notes)
    return path


def _is_list(info: FieldInfo) -> bool:
    return any(get_origin(kind) in (list, tuple) for kind in kinds_of(info.annotation))


def _section_of(info: FieldInfo | None) -> type[BaseModel] | None:
    """The schema of a field that holds a table or a list of tables."""
    kinds = kinds_of(info.annotation) if info else set()
    kinds |= {inner for kind in kinds for item in get_args(kind) for inner in kinds_of(item)}
    return next(
        (
            k
            for k in kinds
            if isinstance(k, type) and not get_origin(k) and issubclass(k, BaseModel)
        ),
        None,
    )


def _described(key: str, info: FieldInfo | None) -> tuple[str, str]:
    """A key's unit and description. The unit is the part of the description in brackets."""
    text = (info.description if info else None) or ""
    stated = re.search(r"\s*\[([^\[\]]+)\](?!\])", text)
    unit = stated[1] if stated else _UNIT_ENDINGS.get(key.partition("_")[2].split("_")[-1], "")
    text = text.replace(stated[0], "", 1) if stated else text
    if info and isinstance(info.default, int | float | str) and info.default != "":
        text = f"{text.rstrip('.')} (blank: {json.dumps(info.default)})".strip()
    return unit, text


@dataclass
class _Draft:
    folder: Path
    sheets: dict[str, list[list[Any]]] = field(
        default_factory=lambda: {"Common": [_HEADINGS], SERIES_SHEET: []}
    )
    series: dict[str, list[float]] = field(default_factory=dict)
    notes: dict[str, dict[str, str]] = field(default_factory=dict)
    files: dict[tuple[str, str | None], str] = field(default_factory=dict)

    def add(self, name: str, rows: list[list[Any]], schema: type[BaseModel] | None = None) -> str:
        """Add a sheet, with the schema's descriptions on its headings. Returns its title."""
        title = sheet_title(name, self.sheets)
        self.sheets[title] = rows
        fields = fields_of(schema) if schema else {}
        self.notes[title] = {key: info.description or "" for key, info in fields.items()}
        return title

    def rows(
        self, values: Mapping[str, Any], fields: Mapping[str, FieldInfo], owner: str
    ) -> Iterator[list[Any]]:
        """A row for every key, given or not. Keys of inner tables are dotted."""
        given = set(map(plain, values))
        for key in [*values, *(key for key in fields if plain(key) not in given)]:
            value, info = values.get(key), fields.get(key)
            inner = _section_of(info)
            if not isinstance(value, dict) or not value or "." in "".join(value):
                yield [key, self._cell(value, owner + key, inner), *_described(key, info)]
            elif not inner and ("file" in value or "values" in value):
                options = dict(value)
                origin = options.pop("file", None) or options.pop("values")
                cell = self._cell(origin, owner + key, None, options.pop("sheet", None))
                unit, text = _described(key, info)
                yield [key, cell, options.get("unit", unit), text]
                for name, *rest in self.rows(options, {}, f"{owner}{key}."):
                    yield [f"{key}.{name}", *rest]
            else:
                for name, *rest in self.rows(
                    value, fields_of(inner) if inner else {}, f"{owner}{key}."
                ):
                    yield [f"{key}.{name}", *rest]

    def _cell(
        self, value: Any, name: str, schema: type[BaseModel] | None, sheet: str | None = None
    ) -> Any:
        if names_table(value) and name != "description":
            if (value, sheet) not in self.files:
                grids = read_grids(self.folder / value, sheet)
                rows = _copied(max(grids, key=lambda grid: len(grid.rows)))
                self.files[value, sheet] = self.add(Path(value).stem, rows, schema)
            return f"sheet: {self.files[value, sheet]}"
        if not isinstance(value, list) or not value:
            return _literal(value)
        if all(map(is_finite, value)):
            self.series[name] = value
            return f"column: {name}"
        if (
            all(isinstance(row, list) and row and all(map(is_finite, row)) for row in value)
            and len(set(map(len, value))) == 1
        ):
            return f"matrix: {self.add(name, value)}"
        if all(isinstance(row, dict) and row for row in value):
            keys = list(dict.fromkeys(key for row in value for key in row))
            rows = [keys, *([_literal(row.get(key)) for key in keys] for row in value)]
            return f"table: {self.add(name, rows, schema)}"
        return _literal(value)


def _literal(value: Any) -> Any:
    """A value as one cell: itself, or JSON if it would not read back as itself."""
    misread = isinstance(value, str) and (cell_value(value) != value or POINTER.fullmatch(value))
    if misread or isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value


def _copied(grid: Grid) -> list[list[Any]]:
    """A file's cells on their own rows, as numbers where no reader could take them otherwise."""
    number = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
    rows: list[list[Any]] = [[] for _ in range(grid.lines[-1])]
    for line, row in zip(grid.lines, grid.rows, strict=True):
        for cell in row:
            sure = isinstance(cell, Stored) or grid.separator == "," or "." not in cell
            rows[line - 1].append(json.loads(cell) if sure and number.fullmatch(cell) else cell)
    return rows
