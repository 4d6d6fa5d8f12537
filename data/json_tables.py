"""The tables inside a JSON document, in the shapes that price and forecast services return.

Numbers arrive as text, so that a table here is like one from a CSV file.
"""

import re
from collections.abc import Iterator
from typing import Any

Record = dict[str, str]
Path = tuple[str, ...]

_MOMENT = re.compile(r"\d{4}-\d\d-\d\d|\d{10}$|\d{13}$")
_TITLES = ("title", "name", "type", "id")


def json_tables(document: Any) -> dict[str, list[list[str]]]:
    """Each table by its key: what the document says of units and clocks, headings, then rows.

    Lists of one form, such as today's and tomorrow's, are one table with a column of labels.
    """
    alike: dict[tuple[tuple[str, ...], tuple[int, ...]], dict[Path, list[Record]]] = {}
    for path, records in _lists(document, ()):
        fields = tuple(dict.fromkeys(key for record in records for key in record))
        stamps = tuple(len(cell) for cell in records[0].values() if _MOMENT.match(cell))
        alike.setdefault((fields, stamps), {})[path] = records
    notes = [[note] for note in _notes(document, ())]
    tables = {}
    for (fields, _), lists in alike.items():
        paths = list(lists)
        differing = [
            n for n in range(max(map(len, paths))) if len({p[n : n + 1] for p in paths}) > 1
        ]
        rows = [[*fields, *["list"] * bool(differing)]]
        for path, records in lists.items():
            label = [".".join(path[n] for n in differing if n < len(path))] * bool(differing)
            rows += [[*(record.get(field, "") for field in fields), *label] for record in records]
        tables[".".join(paths[0])] = notes + rows
    return tables


def _is_cell(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else str(value).lower()


def _fields(node: dict[str, Any], prefix: str = "") -> Record:
    """An object's values, with those of the objects inside it under dotted names."""
    record: Record = {}
    for key, value in node.items():
        if isinstance(value, dict):
            record |= _fields(value, f"{prefix}{key}.")
        elif _is_cell(value):
            record[prefix + key] = _cell(value)
    return record


def _by_time(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and all(map(_MOMENT.match, node))


def _lists(node: Any, path: Path) -> Iterator[tuple[Path, list[Record]]]:
    """Every list of records in a node, however it is laid out."""
    if _is_cell(node) or not node:
        return
    if _by_time(node):
        rows = (
            v if isinstance(v, dict) else {path[-1] if path else "value": v} for v in node.values()
        )
        yield path, [{"time": time} | _fields(row) for time, row in zip(node, rows, strict=True)]
    elif isinstance(node, dict):
        yield from _in_object(node, path)
    elif all(isinstance(item, dict) for item in node):
        yield path, [_fields(item) for item in node]
        for n, item in enumerate(node[:1000], start=1):
            title = next((v for key in _TITLES if isinstance(v := item.get(key), str)), str(n))
            yield from _in_object(item, (*path, title))
    elif _is_rows(node):
        yield path, _records(["time", "value"], node)
    elif all(map(_is_cell, node)):
        yield path, [{"value": _cell(item)} for item in node]


def _is_rows(node: Any) -> bool:
    listed = isinstance(node, list) and bool(node)
    return listed and all(isinstance(row, list) and all(map(_is_cell, row)) for row in node)


def _records(names: list[Any], rows: list[list[Any]]) -> list[Record]:
    names = [*map(str, names), *(f"column {n + 1}" for n in range(len(names), len(rows[0])))]
    return [dict(zip(names, map(_cell, row), strict=False)) for row in rows]


def _in_object(node: dict[str, Any], path: Path) -> Iterator[tuple[Path, list[Record]]]:
    """Lists of one length are the columns of a table. So are objects keyed by the same times."""
    rows: Any = node.get("data", node.get("values"))
    if isinstance(names := node.get("columns"), list) and _is_rows(rows):
        if isinstance(index := node.get("index"), list) and index:  # as pandas writes it
            names, rows = ["time", *names], [[t, *row] for t, row in zip(index, rows, strict=False)]
        yield path, _records(names, rows)
        return
    tables: dict[Any, dict[str, list[Any]]] = {}
    for key, value in node.items():
        if isinstance(value, list) and value and all(map(_is_cell, value)):
            tables.setdefault(len(value), {})[key] = value
        elif _by_time(value) and all(map(_is_cell, value.values())):
            tables.setdefault(tuple(value), {"time": list(value)})[key] = list(value.values())
        else:
            yield from _lists(value, (*path, key))
    for columns in tables.values():
        lines = zip(*columns.values(), strict=True)
        named = path if path and len(tables) == 1 else (*path, list(columns)[-1])
        yield named, [dict(zip(columns, map(_cell, row), strict=True)) for row in lines]


def _notes(node: Any, path: Path) -> Iterator[str]:
    """What stands outside the lists about units and clocks, as a CSV file's legend would say it."""
    if isinstance(node, dict) and not _by_time(node):
        for key, value in node.items():
            yield from _notes(value, (*path, key))
    elif isinstance(node, str) and path:
        parent, key = ("", *path)[-2:]
        if parent.lower().endswith("units"):
            yield f"{key}: {node}"
        elif key == "units" and parent:
            yield f"{parent}: {node}"
        elif re.search(r"(?i)unit(_of_measure(ment)?)?$", key):
            yield f"unit: {node.replace(' ', '')}"
        elif re.fullmatch(r"(?i)time_?zone|tz|utc_offset\w*", key):
            yield f"{key}: {node}"
