"""A pandas object as the grid that its CSV file would give, so that one reader serves both."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from setpoint.data import limits
from setpoint.data.errors import InputError
from setpoint.data.grid import Grid, Stored, grid_of
from setpoint.data.series import zones
from setpoint.data.series.stamps import is_clock, is_date

Pandas: TypeAlias = pd.Series | pd.DataFrame

# A date without its year, or Unix time.
_LIKE_TIME = re.compile(r"\d\d?[-/.]\d\d?\.? +\d\d?:\d\d|1\d{9}(\d{3})?$")


def name_of(table: Pandas) -> str:
    """What messages call a pandas object."""
    return "the series" if isinstance(table, pd.Series) else "the DataFrame"


def is_timed(index: pd.Index) -> bool:
    """Whether an index holds dates or times, or its name says that it counts hours or minutes."""
    for heading, cells in _index_columns(index[:: len(index) // 20 + 1]):
        if re.match(r"(?i)(hours?|hr|minutes?)\b", heading):
            return True
        dated = any(is_date(cell) or _LIKE_TIME.match(cell) for cell in cells)
        if dated or (len(index) > 1 and any(map(is_clock, cells))):
            return True
    return False


def zone_of(table: Pandas) -> dt.tzinfo | None:
    """The zone of the first level or column of times. Text would keep only its offsets."""
    levels = [table.index.get_level_values(n) for n in range(table.index.nlevels)]
    kinds = [level.dtype for level in levels] + (list(table.dtypes) if table.ndim > 1 else [])
    kinds = [getattr(kind, "subtype", kind) for kind in kinds]
    return next((kind.tz for kind in kinds if isinstance(kind, pd.DatetimeTZDtype)), None)


def pandas_grid(table: Pandas) -> Grid:
    """The index, unless it only numbers the rows, and then the columns. Rows count from 1."""
    name = name_of(table)
    if table.empty:
        raise InputError(f"{name} is empty.")
    limits.check_limit(len(table), limits.ROWS, "rows", name)
    limits.check_limit(table.size, limits.CELLS, "cells", name)
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name if isinstance(table.name, str) else "values")
    keeps_index = any(table.index.names) or is_timed(table.index)
    columns = list(_index_columns(table.index)) if keeps_index else []
    columns += [(_heading(label), _cells(pd.Index(cells))) for label, cells in table.items()]
    rows = [
        [heading for heading, _ in columns],
        *map(list, zip(*(c for _, c in columns), strict=True)),
    ]
    kept = (row if any(row) else ["NaN"] for row in rows)
    return replace(grid_of(name, enumerate(kept)), headed=True)


def _heading(label: Any) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _index_columns(index: pd.Index) -> Iterator[tuple[str, list[str]]]:
    for level in map(index.get_level_values, range(index.nlevels)):
        if isinstance(level, pd.PeriodIndex):
            yield "start", _cells(level.start_time)
            yield "end", _cells((level + 1).start_time)
        elif isinstance(level, pd.IntervalIndex):
            yield "start", _cells(level.left)
            yield "end", _cells(level.right)
        elif isinstance(level, pd.TimedeltaIndex) and not level.min():  # time since the start
            yield "minutes", _cells(level.total_seconds() / 60)
        else:
            yield "time" if level.name is None else _heading(level.name), _cells(level)


def _cells(values: pd.Index) -> list[str]:
    if values.dtype == float:
        return list(map(_number, values.tolist()))
    if not isinstance(values, pd.DatetimeIndex):
        return [_cell(value) for value in values.tolist()]
    wall = values.tz_localize(None)
    exact = not wall.microsecond.fillna(0).any()
    cells = np.datetime_as_string(wall.to_numpy(), unit="s" if exact else "us").tolist()
    if values.tz is None:
        return cells
    offsets = np.nan_to_num(zones.seconds_of(wall) - zones.seconds_of(values)).round().tolist()
    texts = {offset: zones.offset_text(offset) for offset in set(offsets)}
    return [cell + texts[offset] for cell, offset in zip(cells, offsets, strict=True)]


def _number(value: float) -> str:
    return Stored(repr(value).removesuffix(".0")) if value == value else ""


def _cell(value: Any) -> str:
    if isinstance(value, int | float | np.number | np.bool_):
        return _number(float(value))
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
    return value.isoformat() if isinstance(value, dt.date | dt.time) else str(value).strip()
