"""From a file or a pandas object to its dated rows, and `read_series`."""

import datetime as dt
import zlib
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from setpoint.data.errors import InputError
from setpoint.data.grid import Grid, read_grids
from setpoint.data.schema import validate
from setpoint.data.series import frames, years, zones
from setpoint.data.series.block import Block
from setpoint.data.series.columns import Wanted, matching
from setpoint.data.series.dates import date_column
from setpoint.data.series.ends import as_starts
from setpoint.data.series.formats import as_table
from setpoint.data.series.instants import no_zone
from setpoint.data.series.keys import Reading, is_table
from setpoint.data.series.layout import dated_block
from setpoint.data.series.recording import Recording, record
from setpoint.data.series.shapes import turned
from setpoint.data.series.stamps import DAY


@dataclass(frozen=True)
class Setting:
    """What a case tells the reader about a series."""

    zone: dt.tzinfo | None = None  # the clock of a file that states none
    kind: str | None = None  # of the unit that is wanted
    key: str = ""  # the series' name, which may be a column's too
    meter: bool | None = None
    start: pd.Timestamp | None = None
    hours: float | None = None


def read_series(
    path: str | Path | IO[Any] | pd.Series | pd.DataFrame,
    column: Wanted = None,
    timezone: str | dt.tzinfo | None = None,
    *,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    stamps: Literal["start", "end"] | None = None,
    summer_time: bool | None = None,
) -> pd.Series:
    """Read one time series from a dated file, as its publisher wrote it.

    The keyword-only arguments are seldom needed, unless an error or a warning asks for one.

    Args:
        path: A CSV, JSON or Excel file, an open file, or a pandas object.
        column: A heading, a unique part of one, a position from 1, the label of a stacked series,
            or a list of these.
        timezone: The time zone of the index. A file that states no zone needs it, and is taken to
            be in it.
        day_first: Whether 01/07/2023 is in July.
        decimal: The decimal mark.
        sheet: The sheet of a workbook, or the key of a table in a JSON file.
        stamps: Whether a time in the file marks the start or the end of its row.
        summer_time: Whether the file's clock goes forward in summer.

    Returns:
        The values as in the file, with NaN for blanks, indexed by the start of each interval.
            `attrs["unit"]` is their unit, if the file states one.
    """
    if not (isinstance(path, str | PathLike) or is_table(path)):
        raise InputError(f"read_series reads a file or a pandas object, not {path!r:.40}.")
    keys = {"column": column, "day_first": day_first, "decimal": decimal, "sheet": sheet}
    how = validate(Reading, keys | {"stamps": stamps, "summer_time": summer_time}, "read_series")
    zone = zones.zone_named(timezone) if timezone is not None else None
    recording, grid = read_dated(path, how, Setting(zone))
    if recording is None:
        raise InputError(_why_undated(grid))
    if recording.faults:
        raise InputError(recording.faults[0].message)
    if recording.zone is None:
        raise InputError(no_zone(grid.name))
    recording.warn()
    seconds = recording.seconds
    if recording.follows:
        seconds = zones.to_utc(zones.wall_of(seconds, recording.zone), recording.follows)
    exists = ~np.isnan(seconds)
    index = zones.index_of(seconds[exists], zone or recording.zone).rename("time")
    series = pd.Series(recording.values[exists], index, name=recording.name)
    series.attrs["unit"] = recording.unit.name if recording.unit else None
    series.attrs["checksum"] = checksum(series)
    series.attrs["size"] = float(series.abs().mean())
    if recording.past_hour:
        series.attrs["past_hour"] = (float(seconds[0] % 3600), float(recording.past_hour))
    if recording.year_offset is not None and not recording.follows:
        series.attrs["year_offset"] = recording.year_offset
    return series


def _why_undated(grid: Grid) -> str:
    for line, row in zip(grid.lines[:100], grid.rows, strict=False):
        if date_column(row) is not None and date_column(grid.rows[-1]) is not None:
            return (
                f"{grid.name}, row {line}: {', '.join(row)!r:.80} has a date but no number. "
                "Give plain numbers, with their unit in the heading."
            )
    return f"{grid.name} has no rows with a date, such as 2025-03-30 14:00, and a number."


def checksum(series: pd.Series) -> int:
    """Shows whether values were changed: pandas keeps `attrs` through arithmetic, unit and all."""
    return zlib.crc32(pd.to_numeric(series, errors="coerce").to_numpy(dtype=float).tobytes())


def read_dated(origin: Any, how: Reading, setting: Setting) -> tuple[Recording | None, Grid]:
    """The dated series in a file or a pandas object if there is one, and the grid that holds it."""
    pandas = isinstance(origin, frames.Pandas)
    grids = [frames.pandas_grid(origin)] if pandas else read_grids(origin, how.sheet)
    grids = [turned(as_table(grid), how.column is not None) for grid in grids]
    block = _find_block(grids, how.column)
    if block is None:
        return None, grids[0]

    def read(stamps: str | None) -> Recording:
        keys = how.model_copy(update={"stamps": stamps})
        return record(block, keys, setting.zone, setting.kind, setting.key, setting.meter)

    read_before = pandas and "checksum" in origin.attrs  # read_series gives the starts of rows
    recording = read(how.stamps or ("start" if read_before else None))
    own_zone = frames.zone_of(origin) if pandas else None
    if recording.ends.by_pattern and _means_starts(recording, setting, own_zone):
        against = f"{block.grid.name} begins one row after midnight and ends at midnight"
        recording = replace(read("start"), ends=as_starts(against))
    if pandas:
        recording = _with_attrs(replace(recording, zone=own_zone or recording.zone), origin.attrs)
    return recording, block.grid


def _means_starts(recording: Recording, setting: Setting, own_zone: dt.tzinfo | None) -> bool:
    """Whether rows that look stamped at their end have another reason to begin when they do.

    The case may begin at the first stamp and need every row. Or a day of UTC was converted to
    Central European time, where it runs from 01:00 to 00:00.
    """
    first = recording.seconds[0] + recording.lengths[0]
    if own_zone and not isinstance(own_zone, dt.timezone) and first % DAY == 0:
        return True
    if setting.start is None:
        return False
    begins = zones.localize(setting.start, setting.zone or recording.zone).timestamp()
    return begins == first and (setting.hours or 24) * 3600 >= recording.lengths.sum()


def _with_attrs(recording: Recording, attrs: dict[str, Any]) -> Recording:
    """What `read_series` knew of a file, as far as it still fits the times."""
    second, past_hour = attrs.get("past_hour", (0, 0))
    if past_hour and (recording.seconds % 3600 == second).all():
        recording = replace(recording, past_hour=past_hour)
    offset = attrs.get("year_offset")
    if offset is not None and years.fits_one_year(recording.seconds + offset):
        recording = replace(recording, year_offset=offset)
    return recording


def _find_block(grids: list[Grid], column: Wanted) -> Block | None:
    """The dated rows of the only sheet that has any, or that has the column."""
    blocks = [block for block in map(dated_block, grids) if block]
    for wanted in column if isinstance(column, list) else [column] * (column is not None):
        blocks = [b for b in blocks if matching(dict(enumerate(b.names)), str(wanted))] or blocks
    blocks = [block for block in blocks if not block.grid.minor] or blocks
    if len(blocks) > 1:
        listed = "; ".join(block.grid.name for block in blocks)
        raise InputError(f"Several sheets hold such a series ({listed}). Set sheet to one of them.")
    return blocks[0] if blocks else None
