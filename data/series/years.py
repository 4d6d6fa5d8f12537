"""Typical years, whose months come from different years or from none, laid on any calendar.

Times here are seconds on a clock without summer time.
"""

import numpy as np

from setpoint.data.series.resample import Staircase
from setpoint.data.series.stamps import DAY, usual_step

_LEAP_YEAR, _COMMON_YEAR = 2000, 2001
_LEAP_DAY = float(np.datetime64("2000-02-29", "s").astype(int))


def year_of(wall: np.ndarray) -> np.ndarray:
    """The calendar year of each time."""
    return _months(wall).astype(int) // 12 + 1970


def _months(wall: np.ndarray) -> np.ndarray:
    return (wall // DAY).astype("int64").astype("datetime64[D]").astype("datetime64[M]")


def in_year(wall: np.ndarray, year: int) -> np.ndarray:
    """The same month, day and time in another year."""
    months = _months(wall)
    there = np.datetime64(f"{year}-01") + months.astype(int) % 12
    return wall + (there.astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int) * DAY


def _is_leap_day(wall: np.ndarray) -> np.ndarray:
    return in_year(wall, _LEAP_YEAR) // DAY == _LEAP_DAY // DAY


def in_one_year(wall: np.ndarray) -> np.ndarray:
    """Times as they are if they share a year, and otherwise moved into one."""
    if np.ptp(year_of(wall)) == 0:
        return wall
    return in_year(wall, _LEAP_YEAR if _is_leap_day(wall).any() else _COMMON_YEAR)


def fits_one_year(wall: np.ndarray) -> bool:
    """Whether no date and time occurs in two years."""
    return len(np.unique(in_year(wall, _LEAP_YEAR))) == len(np.unique(wall))


def jumps_years(wall: np.ndarray) -> bool:
    """Whether rows in file order run on into the next month, but of another year."""
    jumps = np.flatnonzero(np.abs(np.diff(wall)) > 300 * DAY)
    before, after = (in_year(wall[jumps + n], _COMMON_YEAR) for n in (0, 1))
    return bool(
        ((np.abs(after - before) == usual_step(wall)) & (_months(before) != _months(after))).any()
    )


def on_days(year: Staircase, first: float, last: float) -> Staircase:
    """One year's values on every day from `first` to `last`. It has gaps where the year has.

    A year without 29 February lends its 28th.
    """
    days = np.arange(first // DAY, last // DAY + 1) * DAY
    sources = in_year(days, int(year_of(year.edges[:1])[0]))
    edges = np.concatenate([[-np.inf], year.edges, [np.inf]])
    values = np.concatenate([[np.nan], year.values, [np.nan]])
    pieces = []
    for day, source, leap in zip(days, sources, _is_leap_day(days), strict=True):
        if leap and (
            not _is_leap_day(np.array([source]))[0] or np.isnan(values[_rows(edges, source)]).all()
        ):
            source -= DAY
        rows = _rows(edges, source)
        pieces.append((np.maximum(edges[rows] - source, 0) + day, values[rows]))
    starts, levels = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return Staircase(np.append(starts, days[-1] + DAY), levels)


def _rows(edges: np.ndarray, midnight: float) -> slice:
    """The stairs that overlap a day."""
    return slice(
        np.searchsorted(edges, midnight, "right") - 1, np.searchsorted(edges, midnight + DAY)
    )
