"""Writing workbooks in which text stays text and numbers keep every digit."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from setpoint.data import limits
from setpoint.data.files import atomic

_EXCEL_ROWS = 1_048_576


def write_sheets(frames: Mapping[str, pd.DataFrame], path: str | Path) -> None:
    """Write one sheet per table, atomically. An index is written only if it has a name."""
    sheets: dict[str, list[Sequence[Any]]] = {}
    for name, frame in frames.items():
        frame = frame.reset_index(drop=not any(frame.index.names))
        rows = [[str(c) for c in frame.columns], *frame.itertuples(index=False, name=None)]
        sheets[sheet_title(name, sheets)] = rows
    write_rows(sheets or {"Empty": []}, path)


def sheet_title(name: str, taken: Iterable[str]) -> str:
    """A title that Excel allows and that differs from those `taken`."""
    used = {_squeezed(title) for title in taken}
    base = re.sub(r"[\[\]:*?/\\#\x00-\x1f]", " ", name)[:31].strip(" '") or "Sheet"
    title, number = base, 1
    while _squeezed(title) in used:
        number += 1
        title = f"{base[:25]} {number}"
    return title


def _squeezed(title: str) -> str:
    return re.sub(r"[\s_-]", "", title.casefold())


def write_rows(
    sheets: Mapping[str, Sequence[Sequence[Any]]],
    path: str | Path,
    notes: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Write rows under a bold, frozen first row. `notes` are comments by sheet and heading."""
    from openpyxl import Workbook
    from openpyxl.comments import Comment
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        limits.check_limit(len(rows), _EXCEL_ROWS, "rows", f"sheet {title}")
        sheet = book.create_sheet(title)
        widths: dict[int, int] = {}
        for r, row in enumerate(rows, start=1):
            for c, value in enumerate(row, start=1):
                text, kind = _stored(value)
                if text:
                    cell = sheet.cell(r, c, text)
                    cell.data_type = kind
                    widths[c] = max(widths.get(c, 8), len(text) if kind == "s" else 0)
        if rows and all(isinstance(heading, str) for heading in rows[0]):
            sheet.freeze_panes = "A2"
            for cell in sheet[1]:
                cell.font = Font(bold=True)
                if note := (notes or {}).get(title, {}).get(cell.value):
                    cell.comment = Comment(note, "Setpoint")
        for c, width in widths.items():
            sheet.column_dimensions[get_column_letter(c)].width = min(width, 70) + 3
    with atomic(path) as draft:
        book.save(draft)


def _stored(value: Any) -> tuple[str, str]:
    """A cell's content and type. Left to openpyxl, "=A1" is a formula and floats have 16 digits."""
    if pd.isna(value) is True:
        return "", "s"
    if isinstance(value, bool | np.bool_):
        return str(int(value)), "b"
    if isinstance(value, int | float | np.number) and abs(value) != np.inf:
        return str(value), "n"
    text = value.isoformat() if isinstance(value, dt.date | dt.time) else str(value)
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", text), "s"
