"""Numbers as people write them: decimal commas, thousands marks, and words for "no value"."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from setpoint.data.errors import InputError, report
from setpoint.data.grid import Grid, Stored

MISSING = frozenset(
    ["", "-", "--", "–", "—", "n/a", "#n/a", "na", "n/e", "n.a.", "nan", "null", "none"]
    + ["unknown", "unavailable"]
)
_SPACE_GROUP = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_EXPONENT = r"([eE][-+]?\d+)?"
_WRITTEN = {
    ".": re.compile(rf"[-+]?(([1-9]\d{{0,2}}(,\d{{3}})+|\d+)(\.\d*)?|\.\d+){_EXPONENT}", re.ASCII),
    ",": re.compile(rf"[-+]?(([1-9]\d{{0,2}}(\.\d{{3}})+|\d+)(,\d*)?|,\d+){_EXPONENT}", re.ASCII),
}


def _tidy(cell: str) -> str:
    return _SPACE_GROUP.sub("", cell).replace("−", "-").replace("–", "-").strip("€$£ \u00a0'")


def read_number(cell: str, decimal: str) -> float | None:
    """The number in a cell given the decimal mark, or None."""
    if isinstance(cell, Stored):
        return float(cell)
    if len(cell) > 400:
        return None
    if not _WRITTEN[decimal].fullmatch(cell):
        cell = _tidy(cell)
        if not _WRITTEN[decimal].fullmatch(cell):
            return None
    return float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def _is_marked(cell: str) -> bool:
    return not isinstance(cell, Stored) and ("." in cell or "," in cell)


def _proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most cells prove, by being a number under it alone."""
    marked = filter(_is_marked, cells)
    votes = sum(
        (read_number(cell, ".") is not None) - (read_number(cell, ",") is not None)
        for cell in islice(marked, 2000)
    )
    return None if votes == 0 else "." if votes > 0 else ","


def _decimal_mark(cells: Sequence[str], grid: Grid, place: Callable[[int], str], key: bool) -> str:
    if mark := _proven_mark(cells):
        return mark
    marked = (i for i, cell in enumerate(cells) if _is_marked(cell))
    doubtful = next(
        (i for i in marked if read_number(cells[i], ".") != read_number(cells[i], ",")), None
    )
    if doubtful is None:
        return "."
    if mark := _proven_mark(cell for row in grid.rows if len(row) > 1 for cell in row):
        return mark
    cell = cells[doubtful]
    mark = "." if "." in cell else ","
    # Beside 975, the cell 1.036 is as likely a thousand as it is one.
    hundreds = any(re.fullmatch(r"-?\d{3}", other) for other in cells)
    customary = "," if grid.separator == ";" else "."
    if mark == customary and (grid.separator in (",", " ") or not hundreds):
        return mark
    fix = 'Set decimal = "." or ",", or save' if key else "Save"
    raise InputError(
        f"{place(doubtful)}: {cell!r} may have a decimal mark or a thousands mark. "
        f"{fix} the file with commas between cells, decimal points and no thousands marks."
    )


def read_numbers(
    cells: Sequence[str],
    grid: Grid,
    place: Callable[[int], str],
    decimal: str | None = None,
    *,
    has_key: bool = False,
    faults: dict[int, str] | None = None,
) -> np.ndarray:
    """A column of `grid` as floats, NaN where it has no value. `place(i)` names cell i in errors.

    `has_key` says that the user can set `decimal`, so that an error may offer it. With `faults`,
    a cell that is no number is noted there by its row, and is not an error yet.
    """
    decimal = decimal or _decimal_mark(cells, grid, place, has_key)
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        number = read_number(cell, decimal)
        if number is not None and abs(number) != np.inf:
            values[i] = number
        elif cell.lower() not in MISSING:
            mixed = number is None and is_number(cell)
            why = f" with the decimal mark {decimal!r} that the rest has" if mixed else ""
            report(faults, i, f"{place(i)}: {cell!r:.40} is not a finite number{why}.")
    return values
