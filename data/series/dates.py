"""Dates that a file keeps as numbers, in several columns, or without their year."""

import datetime as dt
import re
from dataclasses import replace
from itertools import accumulate, pairwise

from setpoint.data.grid import Grid, plain
from setpoint.data.series.stamps import is_date

_TIME_HEADING = re.compile(r"time|date|datum|zeit|epoch|unix|utc|^(ts|dt)$|^start", re.IGNORECASE)
_END_HEADING = re.compile(r"^(end|stop)|[ _](end|stop)$", re.IGNORECASE)
_PARTS = {
    "year": "year yr jahr jaar année año anno ano",
    "month": "month mo monat maand mois mes mese mês",
    "day": "day dy tag dag jour día dia giorno",
    "hour": "hour hr stunde uur heure hora ora",
    "minute": "minute minuut minuto",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
_YEARLESS = re.compile(r"(\d\d?)([-/.])(\d\d?)\.? +(\d\d?:\d\d.*)")


def date_column(row: list[str]) -> int | None:
    """The cell of a row that holds its date. Beside one spelled out, eight digits are a reading."""
    dates = [i for i, cell in enumerate(row[:40]) if is_date(cell)]
    return min(dates, key=lambda i: row[i].isdigit(), default=None)


def with_dates_spelled(grid: Grid) -> tuple[Grid, bool]:
    """The grid with each date written out in one cell, and whether its year had to be supplied."""
    for top, (header, below) in enumerate(pairwise(grid.rows[:120])):
        at = {_PART_OF.get(plain(cell)): i for i, cell in reversed(list(enumerate(header[:40])))}
        date = date_column(below)
        clock = [at["hour"], at["minute"]] if {"hour", "minute"} <= at.keys() else []
        if date is not None and clock:
            return _joined(grid, top, clock, "time", "{}:{:0>2}"), False
        if date is None and {"month", "day"} <= at.keys() and _counts(grid, top, at["day"]):
            parts, numbered = [at["month"], at["day"], *clock], _counts(grid, top, at["month"])
            if "year" in at:
                form = ("{0}-{1}-{2}" if numbered else "{2} {1} {0}") + " {3}:{4:0>2}" * bool(clock)
                return _joined(grid, top, [at["year"], *parts], "date", form), False
            if numbered:
                return _joined_yearless(grid, top, parts), True
        if columns := _counted_columns(header, below, date):
            return _counted(grid, top + 1, columns), False
    if len(grid.rows[0]) > 1 and _counted_date(grid.rows[0][0]).endswith("Z"):
        return _counted(grid, 0, {0}), False
    return _with_year(grid)


def _counts(grid: Grid, top: int, column: int) -> bool:
    """Whether whole numbers stand under a heading, perhaps after a row of units."""
    cells = (row[column] for row in grid.rows[top + 1 : top + 3] if column < len(row))
    return any(_whole(cell).isdecimal() for cell in cells)


def _whole(cell: str) -> str:
    return cell.removesuffix(".0")


def _counted_columns(header: list[str], below: list[str], date: int | None) -> set[int]:
    """The column of Unix times or serial days under a heading of time, and that of their ends."""
    counted = [i for i, cell in enumerate(below[: len(header)][:40]) if _counted_date(cell)]
    if date is not None and not below[date].isdigit():  # then 45,000 is a reading, and not a day
        counted = [i for i in counted if below[i][:10].isdigit() and len(below[i]) > 9]
    starts = [i for i in counted if _TIME_HEADING.search(header[i])]
    return {*starts[:1], *(i for i in counted if starts and _END_HEADING.search(header[i]))}


def _joined(grid: Grid, top: int, parts: list[int], name: str, form: str) -> Grid:
    """Several columns as one, in the place of the first. The others are left blank."""
    rows, first = [list(row) for row in grid.rows], min(parts)
    rows[top][first] = name
    for row in rows[top + 1 :]:
        if len(row) > max(parts) and any(row[i][:1].isdigit() for i in parts):
            joined = form.format(*(_whole(row[i]) for i in parts))
            for i in parts:
                row[i] = joined if i == first else ""
    return replace(grid, rows=rows)


def _joined_yearless(grid: Grid, top: int, parts: list[int]) -> Grid:
    month, day = parts[:2]
    form = "{}-{}" + " {}:{:0>2}" * (len(parts) > 2)
    joined = _joined(grid, top, parts, "date", form)
    dated = [n for n in range(top + 1, len(grid.rows)) if joined.rows[n] != grid.rows[n]]
    years = _years([(_whole(grid.rows[n][month]), _whole(grid.rows[n][day])) for n in dated])
    for n, year in zip(dated, years, strict=True):
        joined.rows[n][min(parts)] = f"{year}-{joined.rows[n][min(parts)]}"
    return joined


def _with_year(grid: Grid) -> tuple[Grid, bool]:
    """First cells like "01/31 14:00" or "31.01. 14:00", if they run over more than one day."""
    if not any(_YEARLESS.fullmatch(row[0]) for row in grid.rows[:120]):
        return grid, False
    found = {n: m for n, row in enumerate(grid.rows) if (m := _YEARLESS.fullmatch(row[0]))}
    days = [(m[1], m[3]) for m in found.values()]
    if len(set(days)) < 2:
        return grid, False
    # The day is the part that passes 12, or else the one that takes more values.
    firsts, seconds = (set(map(int, part)) for part in zip(*days, strict=True))
    if (max(firsts) > 12, len(firsts)) > (max(seconds) > 12, len(seconds)):
        days = [(second, first) for first, second in days]
    rows = list(grid.rows)
    for (n, match), (month, day), year in zip(found.items(), days, _years(days), strict=True):
        rows[n] = [f"{year}-{month}-{day} {match[4]}", *rows[n][1:]]
    return replace(grid, rows=rows), True


def _years(days: list[tuple[str, str]]) -> list[int]:
    """A year for each month and day, such that they follow one another and all exist."""
    days = [(month.lstrip("0"), day) for month, day in days]
    new_year = ((before[0], after[0]) == ("12", "1") for before, after in pairwise(days))
    passed = list(accumulate(new_year, initial=0))[: len(days)]
    first = 2000 - passed[days.index(("2", "29"))] if ("2", "29") in days else 2001
    return [first + years for years in passed]


def _counted(grid: Grid, top: int, columns: set[int]) -> Grid:
    rows = [
        [_counted_date(cell) or cell if i in columns else cell for i, cell in enumerate(row)]
        for row in grid.rows[top:]
    ]
    return replace(grid, rows=grid.rows[:top] + rows)


def _counted_date(cell: str) -> str:
    """The date of Unix seconds or milliseconds, a serial day or YYYYMMDDHH; else ""."""
    if hourly := re.fullmatch(r"(19[5-9]\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)([01]\d|2[0-4])", cell):
        return "{}-{}-{} {}:00".format(*hourly.groups())
    if not re.fullmatch(r"(\d{5}|\d{10}|\d{13})([.,]\d+)?", cell):
        return ""
    count = float(cell.replace(",", "."))
    if 30_000 < count < 70_000:
        minutes = dt.timedelta(minutes=round(count * 1440))
        return (dt.datetime(1899, 12, 30) + minutes).isoformat()
    count = count / 1000 if count > 1e11 else count
    if 1e9 <= count < 4e9:
        return (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=count)).isoformat() + "Z"
    return ""
