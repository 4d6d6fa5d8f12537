"""Reading one dated column: which cells hold the time, and which instants they mean."""

import datetime as dt
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from setpoint.data.errors import InputError
from setpoint.data.grid import Grid, plain, read_grids
from setpoint.data.numerals import is_number, read_numbers
from setpoint.data.schema import Section, validate
from setpoint.data.series import zones
from setpoint.data.series.layout import Block, choose_column, dated_block, matching
from setpoint.data.series.stamps import DAY, Stamps, is_clock, is_date, read_clocks, read_stamps
from setpoint.data.units import UNITS, Unit

_END = re.compile(r"(^|_)(end|ending|to|bis|ende|fin|fine|tot|until)(_|$)|^end(time|date)")
_COUNT = re.compile(
    r"(^|_)(hours?|hr|he|ora|hora|heure|stunde|uur|period[oe]?|settlementperiod|interval|quarter)"
    r"(_|$)|^(time|h)$"
)
_PVGIS_STAMP = re.compile(r"\d{8}:\d{4}")


class Reading(Section):
    """The keys that settle what a file leaves open."""

    column: int | str | None = None
    timezone: str | None = None
    sheet: str | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None


@dataclass(frozen=True)
class Recording:
    """Values in time order. `seconds` count from 1970 in UTC, or on a bare clock without `zone`."""

    name: str
    seconds: np.ndarray
    values: np.ndarray
    lengths: np.ndarray
    zone: dt.tzinfo | None
    unit: Unit | None = None
    hourly_means: bool = False  # stamped when a satellite passed, but standing for the whole hour
    unfolded: bool = False  # one row per day, as utilities export energy


def read_series(
    path: str | Path,
    column: str | int | None = None,
    timezone: str | dt.tzinfo | None = None,
    *,
    day_first: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    stamps: Literal["start", "end"] | None = None,
) -> pd.Series:
    """Read one column of a dated CSV file or workbook, as its publisher wrote it.

    The index is aware and holds the start of each interval. Values are as in the file, with NaN
    for blanks; `attrs["unit"]` is their unit if the file states one. `column` is a heading, a part
    of one, or a position from 1. `timezone` is the clock of a file that states none, and the zone
    of the index. The other options are needed only if an `InputError` asks for them.
    """
    keys = {"column": column, "day_first": day_first, "decimal": decimal, "sheet": sheet}
    how = validate(Reading, keys | {"stamps": stamps}, "read_series")
    zone = zones.zone_named(timezone) if timezone is not None else None
    grids = read_grids(path, how.sheet)
    block = find_block(grids, how.column)
    if block is None:
        raise InputError(
            f"{grids[0].name} has no rows with a date, such as 2025-03-30 14:00, and a number."
        )
    recording = record(block, how, zone)
    if recording.zone is None:
        raise InputError(no_zone(block.grid.name))
    index = zones.index_of(recording.seconds, zone or recording.zone).rename("time")
    series = pd.Series(recording.values, index, name=recording.name)
    series.attrs["unit"] = recording.unit.name if recording.unit else None
    series.attrs["checksum"] = checksum(series)
    return series


def checksum(series: pd.Series) -> int:
    """Shows whether values were changed: pandas keeps `attrs` through arithmetic, unit and all."""
    return zlib.crc32(pd.to_numeric(series, errors="coerce").to_numpy(dtype=float).tobytes())


def no_zone(file: str) -> str:
    """The message for a file whose clock is unknown."""
    return (
        f'{file} does not say which clock it is on. Set timezone, such as "Europe/Rome" or "UTC".'
    )


def find_block(grids: list[Grid], column: str | int | None) -> Block | None:
    """The dated rows of the only sheet that has any, or that has the column."""
    blocks = [block for block in map(dated_block, grids) if block]
    if len(blocks) > 1 and column is not None:
        blocks = [b for b in blocks if matching(dict(enumerate(b.names)), str(column))] or blocks
    if len(blocks) > 1:
        listed = "; ".join(block.grid.name for block in blocks)
        raise InputError(f"Several sheets hold such a series ({listed}). Set sheet to one of them.")
    return blocks[0] if blocks else None


def record(
    block: Block, how: Reading, zone: dt.tzinfo | None, kind: str | None = None, key: str = ""
) -> Recording:
    """One column of a block. `zone` applies if the file states none; `kind` and `key` pick it."""
    _check_width(block)
    dates, clocks = _time_columns(block)
    others = [i for i in range(len(block.names)) if i not in dates + clocks]
    block, label = _select_label(block, others, how.column)
    column = choose_column(block, others, None if label else how.column, kind, key)
    name = block.names[column]
    values = read_numbers(
        block.cells(column),
        block.grid,
        lambda i: f"{block.place(i)}, column {name}",
        how.decimal,
        has_key=True,
    )
    if np.isnan(values).all():
        raise InputError(f"{block.grid.name}: the column {name!r} holds no values.")
    seconds, lengths, zone = _instants(block, dates, clocks, how, zone)
    skipped = np.isnan(seconds)
    if (wrong := skipped & (np.nan_to_num(values) != 0)).any() or skipped.all():
        row = int(wrong.argmax())
        raise InputError(
            f"{block.place(row)}: {_time_text(block, dates, clocks, row)} does not exist in "
            f"{zone}, where the clocks go forward. If the file ignores summer time, set its "
            'timezone to "UTC" or an offset such as "+01:00".'
        )
    order = np.flatnonzero(~skipped)
    order = order[np.argsort(seconds[order], kind="stable")]
    again = np.diff(seconds[order]) == 0
    differs = np.diff(np.nan_to_num(values[order], nan=1e300)) != 0
    if (clash := again & (differs | (zone is None))).any():
        first, second = order[clash.argmax() :][:2]
        raise InputError(
            f"{block.place(second)}: {_time_text(block, dates, clocks, second)} is also in row "
            f"{block.lines[first]}. {_why_twice(block, others, first, second)}"
        )
    order = order[np.append(True, ~again)]
    satellite = bool(_PVGIS_STAMP.fullmatch(block.sample(dates[0])[0]))
    unit = block.unit(column) or (UNITS["W"] if satellite and name == "P" else None)
    columns = seconds[order], values[order], lengths[order]
    return Recording(label or name, *columns, zone, unit, satellite, block.unfolded)


def _mostly(block: Block, column: int, test: Callable[[str], object]) -> bool:
    sample = block.sample(column)
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _time_columns(block: Block) -> tuple[list[int], list[int]]:
    """The columns of dates and those of times within the day, each with the one to use first."""
    columns = range(min(len(block.names), 60))
    dates = [i for i in columns if _mostly(block, i, is_date)]
    dates = [i for i in dates if not _mostly(block, i, is_number)] or dates[:1]
    if not dates:
        raise InputError(f"{block.grid.name} has no column in which most cells are dates.")
    clocks = [i for i in columns if _mostly(block, i, is_clock)]
    timed = any(re.search(r"\d:(?!00:00$|00$)|[1-9]0?:\d", cell) for cell in block.sample(dates[0]))
    for i in columns:
        heading = re.sub(r"\W+", "_", plain(block.names[i]))
        repeats = i == dates[0] + 1 and not block.headed and i + 1 < len(block.names) and not timed
        counts = i not in dates + clocks and (_COUNT.search(heading) or repeats)
        if counts and block.unit(i) is None and _mostly(block, i, re.compile(r"\d{1,3}").fullmatch):
            clocks.append(i)

    distinct = {i: len({"".join(row[i : i + 1]) for row in block.rows[:200]}) for i in dates}

    def rank(i: int) -> tuple[bool, bool, bool]:
        cells = block.sample(i)
        coarse = not clocks and 2 * distinct[i] < max(distinct.values())  # the day, beside a time
        constant = len(set(cells)) < min(2, len(cells))
        return _is_end(block, i), constant or coarse, _zone_of(block, i) is None

    counted = [i for i in clocks if _mostly(block, i, str.isdecimal)]
    finest = sorted(counted, key=lambda i: -len(set(block.cells(i))))
    shown = sorted((i for i in clocks if i not in counted), key=lambda i: _is_end(block, i))
    return sorted(dates, key=rank), shown + finest


def _is_end(block: Block, column: int) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", block.names[column]).lower()
    return bool(_END.search(words)) and not re.search(r"start|from|von", words)


def _zone_of(block: Block, column: int) -> dt.tzinfo | None:
    """The clock that a column's heading, a note about it, or its format states."""
    name = block.names[column]
    lead = rf"\b{re.escape(name)} in |time ?zone\W+|time(?:stamp)?(?:s| are in) "
    texts = [name, *re.findall(rf"(?i)(?:{lead})([^,\n]{{0,32}})", block.notes)]
    for i, heading in enumerate(block.names):
        if plain(heading) in ("timezone", "time_zone", "tz"):
            cells = set(block.sample(i))
            texts += cells if len(set(map(zones.zone_in, cells))) == 1 else ()
    if zone := next(filter(None, map(zones.zone_in, texts)), None):
        return zone
    return zones.zone_named("UTC") if _PVGIS_STAMP.fullmatch(block.sample(column)[0]) else None


def _select_label(block: Block, others: list[int], wanted: str | int | None) -> tuple[Block, str]:
    """In a file that stacks several series, keep the rows labelled `wanted`."""
    if isinstance(wanted, str) and plain(wanted) not in map(plain, block.names):
        for i in others:
            if not _mostly(block, i, is_number):
                cells = block.cells(i)
                labels = {cell for cell in set(cells) if plain(cell) == plain(wanted)}
                if labels:
                    return block.only([n for n, c in enumerate(cells) if c in labels]), wanted
    labelled = (i for i in others if plain(block.names[i]) in ("entity_id", "statistic_id"))
    for i in labelled:
        if len(labels := set(block.cells(i))) > 1:
            raise InputError(
                f"{block.grid.name} holds several series. Set column to one of "
                f"{', '.join(map(repr, sorted(labels)[:40]))}."
            )
    return block, ""


def _check_width(block: Block) -> None:
    """Cells beyond the headings mean that a value was split, most often at a decimal comma."""
    named = len(block.names)
    while block.headed and named > 1 and block.names[named - 1] == f"column {named}":
        named -= 1
    for i, row in enumerate(block.rows):
        if len(row) > named and block.grid.separator == "," and is_number(row[named]):
            raise InputError(
                f"{block.place(i)}: {len(row)} cells under {named} headings. "
                "Put numbers with a decimal comma in quotation marks, or name every column."
            )


def _time_text(block: Block, dates: list[int], clocks: list[int], row: int) -> str:
    return " ".join(block.cells(i)[row] for i in dates[:1] + clocks[:1])


def _why_twice(block: Block, others: list[int], first: int, second: int) -> str:
    for i in others:
        cells = block.cells(i)
        if cells[first] != cells[second] and not _mostly(block, i, is_number):
            labels = ", ".join(map(repr, list(dict.fromkeys(cells))[:40]))
            return f"The file holds several series. Set column to one of {labels}."
    return "If the clocks went back then, set timezone to the file's; otherwise remove one row."


def _instants(
    block: Block, dates: list[int], clocks: list[int], how: Reading, zone: dt.tzinfo | None
) -> tuple[np.ndarray, np.ndarray, dt.tzinfo | None]:
    """When each row starts (NaN if the clocks skip it), how long it says it is, and the zone."""
    cells = block.cells(dates[0])
    if clocks:  # a date may be written only on its day's first row
        for i in range(1, len(cells)):
            cells[i] = cells[i] or cells[i - 1]
    ends = next((block.cells(i) for i in dates[1:] if _is_end(block, i) and not clocks), None)
    stamps = read_stamps(cells, ends, block.place, how.day_first)
    stated = _zone_of(block, dates[0]) or (_zone_of(block, clocks[0]) if clocks else None)
    zone = stated or zone
    at_end = _is_end(block, dates[0])
    if clocks and not (stamps.wall % DAY).any():
        if _mostly(block, clocks[0], str.isdecimal):
            return _counted_instants(block, clocks[0], stamps.wall, zone), stamps.length, zone
        within = read_clocks(block.cells(clocks[0]), block.place)
        stamps = Stamps(stamps.wall + within.wall, within.offset, within.length)
        at_end = _is_end(block, clocks[0]) or within.wall.min() > 0 < (within.wall == DAY).sum()
    at_end = how.stamps == "end" if how.stamps else at_end
    seconds = stamps.wall - stamps.offset
    bare = np.isnan(seconds)
    if not bare.any():
        zone = stated or zones.zone_of_offsets(seconds, stamps.offset)
    elif zone is None and not bare.all():
        raise InputError(no_zone(block.grid.name))
    back = _usual_step(stamps.wall) if at_end else 0.0
    seconds -= back
    if bare.any():
        seconds[bare] = _placed(stamps.wall, back, zone)[bare]
    return seconds, stamps.length, zone


def _usual_step(wall: np.ndarray) -> float:
    steps = np.diff(np.unique(wall))
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 3600.0


def _placed(wall: np.ndarray, back: float, zone: dt.tzinfo | None) -> np.ndarray:
    """Clock times as instants, `back` seconds earlier. The newest row may come first."""
    if zone is None:
        return wall - back
    order = slice(None, None, -1 if (np.diff(wall) < 0).sum() > len(wall) / 2 else 1)
    seconds = zones.to_utc(wall[order], zone)[order] - back
    if back:  # an interval's end may be on the clock that its start was on
        other = zones.to_utc(wall[order] - back, zone)[order]
        flaws = [np.isnan(s).sum() + (np.diff(np.sort(s)) != back).sum() for s in (seconds, other)]
        return other if flaws[1] < flaws[0] else seconds
    return seconds


def _counted_instants(
    block: Block, column: int, midnights: np.ndarray, zone: dt.tzinfo | None
) -> np.ndarray:
    """Rows numbered within each day: hours, half-hours or quarter-hours, from 0 or 1."""
    cells = [cell.rstrip("ABab ") for cell in block.cells(column)]  # 3A and 3B: a repeated hour
    for i, cell in enumerate(cells):
        if not re.fullmatch(r"\d{1,3}", cell):
            raise InputError(
                f"{block.place(i)}: {cell!r:.40} is not the number of an hour or period."
            )
    counts = np.array(cells, dtype=int)
    counts -= int(counts.min() > 0)
    per_day = next((n for n in (24, 48, 96, 144, 288) if counts.max() < n * 25 / 24), 0)
    if not per_day:
        raise InputError(f"{block.place(int(counts.argmax()))}: a day has no such period.")
    if counts.max() < 22 and re.search("period|interval|quarter", block.names[column].lower()):
        raise InputError(
            f"{block.grid.name}: no day is complete, so the length of a period is unknown. "
            "Give a whole day, or times of day."
        )
    step = DAY / per_day
    wall = midnights + counts * step
    if zone is None:
        if counts.max() >= per_day:
            raise InputError(no_zone(block.grid.name))
        return wall
    starts, stops = (
        zones.seconds_of(
            zones.index_of(day).tz_localize(
                zone, ambiguous=np.ones(len(day), dtype=bool), nonexistent="shift_forward"
            )
        )
        for day in (midnights, midnights + DAY)
    )
    seconds = starts + counts * step
    valued = np.array([bool(row[-1]) for row in block.rows])
    for midnight in np.unique(midnights[stops - starts != DAY]):
        # On a clock-change day the numbers follow the clock if they end as on any other day.
        day = midnights == midnight
        if (day & valued).any() and counts[day & valued].max() == per_day - 1:
            seconds[day] = _placed(wall[day], 0, zone)
    beyond = seconds >= stops
    if (beyond & valued).any():
        raise InputError(
            f"{block.place(int((beyond & valued).argmax()))}: that day has no such period in "
            f"{zone}. Set timezone to the file's."
        )
    return np.where(beyond, np.nan, seconds)
