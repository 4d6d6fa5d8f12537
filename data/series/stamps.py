"""Dates and clock times as text, turned into seconds since 1970 on the file's own clock."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from setpoint.data.errors import InputError, report
from setpoint.data.series.zones import offset_seconds

DAY = 86_400
_LONGEST = 120  # characters; longer text is no time, and would be slow to match
_UNREAD = (np.nan, np.nan, np.nan)
Place = Callable[[int], str]
Faults = dict[int, str]  # what is wrong with a row, by its position

_MONTHS = [
    "jan gen ene", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei maj",
    "jun giu juin", "jul lug juil", "aug ago aoû", "sep set", "oct okt ott out", "nov",
    "dec dez dic déc",
]  # fmt: skip
_MONTH = "(?:" + "|".join(" ".join(_MONTHS).split()) + r")[^\W\d]*\.?"
_DATE = re.compile(
    r"(?:[^\W\d]{2,10}[.,]? )??("
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?(?:-\d\d?-|/\d\d?/|\. ?\d\d?\. ?)(?:\d{4}|\d\d)(?!\d)"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=$|[T:_ ]|\d{4}$|\d{6}$)"
    rf"|\d\d?\.?[- ]?{_MONTH}[- ,]*(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_MONTH} \d\d?,? \d{{4}}"
    r")",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"[T\s,:_]*(?:-\s)?(?:(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:\.\d+)?))?)?"
    r"\s*(?:([ap])\.?m\.?|uhr|h\b)?)?\s*"
    r"(\(?(?:(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,4})\)?)?",
    re.IGNORECASE,
)
_SPAN = re.compile(r"\s+(?:[-–—]|to|bis)\s+|\s*–\s*|/(?=\d{4}-)")
_BARE_SPAN = re.compile(r"(\d\d?(?:[:.]\d\d){0,2})\s*[-–]\s*(\d\d?(?:[:.]\d\d){0,2})")
_CLOCK = re.compile(r"\d\d?(:\d\d|\s*[ap]m\b|(\.\d\d)?\s*[-–]\s*\d\d?\b)", re.IGNORECASE)
_DURATION = re.compile(
    r"(?:PT)?(\d{1,5}) ?([hms])(?:in(?:ute)?s?|ours?|ec(?:ond)?s?)?", re.IGNORECASE
)


@dataclass
class Stamps:
    """A column of times. `offset` is NaN where a cell states none; so is `length`, in seconds."""

    wall: np.ndarray
    offset: np.ndarray
    length: np.ndarray
    until_24: bool = False  # a day's times run to 24:00, and none is 00:00


def is_date(cell: str) -> bool:
    """Whether a cell has the shape of a date, with or without a time."""
    found = _DATE.match(cell) if len(cell) <= _LONGEST else None
    return bool(found and not re.search(r"[^\W\d]{5}", cell[found.end() :]))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day or a range of them, such as "06:15" or "00 - 01"."""
    return bool(_CLOCK.match(cell)) and not is_date(cell) and _clock(cell) is not None


@lru_cache(maxsize=100_000)
def _clock(text: str, ranges: bool = True) -> tuple[float, float, float] | None:
    """Seconds into the day, the UTC offset, and the length if the text is a range."""
    if len(text) > _LONGEST:
        return None
    text = " ".join(text.split())
    span = _BARE_SPAN.fullmatch(text)
    if span and ranges and span[1].count(":") == span[2].count(":"):
        first, last = _clock(span[1]), _clock(span[2])
        if first and last:
            return first[0], np.nan, (last[0] - first[0]) % DAY
    found = _TIME.fullmatch(text) or _TIME.fullmatch(_SPAN.split(text)[0])
    if not found:
        return None
    hour, minute, second, half, zone = found.groups()
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "p") if half else int(hour or 0)
    seconds = 3600 * hours + 60 * int(minute or 0) + float(second or 0)
    offset = offset_seconds(zone) if zone else np.nan
    return None if offset is None or seconds > DAY else (seconds, offset, np.nan)


def read_clocks(cells: Sequence[str], place: Place, faults: Faults | None = None) -> Stamps:
    """Times of day, as seconds from midnight. With `faults`, other cells are noted and are NaN."""
    clocks = [_clock(cell) if cell else None for cell in cells]
    for i in (i for i, clock in enumerate(clocks) if clock is None):
        report(faults, i, f"{place(i)}: {cells[i]!r:.60} is not a time of day, such as 14:30.")
    seconds, offset, length = np.array([clock or _UNREAD for clock in clocks]).T
    return Stamps(seconds, offset, length, _until_24(seconds))


def _until_24(seconds: np.ndarray) -> bool:
    return DAY in seconds and 0 not in seconds


def duration_of(cell: str) -> float:
    """The seconds in "15 min", "1h" or "PT30M"; NaN for other text."""
    found = _DURATION.fullmatch(cell)
    return int(found[1]) * {"h": 3600, "m": 60, "s": 1}[found[2].lower()] if found else np.nan


def read_stamps(
    cells: Sequence[str],
    ends: Sequence[str] | None,
    place: Place,
    day_first: bool | None,
    faults: Faults | None = None,
    heading: str = "",
) -> Stamps:
    """Dates with optional times, offsets and interval ends. `ends` is a column of the latter.

    With `faults`, a cell that is no date is noted there and is NaN. A `heading` that spells the
    format, as in "MM/DD/YYYY", settles an order of day and month that the dates leave open.
    """
    if len(halves := _SPAN.split(cells[0][:_LONGEST])) == 2 and is_date(halves[1]):
        pairs = [_SPAN.split(cell[:_LONGEST]) for cell in cells]
        cells, ends = [pair[0] for pair in pairs], [pair[-1] for pair in pairs]
    if ends and not all(map(_DATE.match, ends)):
        ends = None
    count = len(cells)
    # In "14:00-05:00" the second part is a UTC offset if rows share it, else the end of a range.
    ranges = " - " in cells[0] or len({cell[-5:] for cell in cells[:50]}) > 2
    dates, clocks = [], []
    for i, cell in enumerate([*cells, *(ends or ())]):
        found = _DATE.match(cell)
        clock = _clock(cell[found.end() :], ranges) if found else None
        if not found or not clock:
            report(
                faults,
                i % count,
                f"{place(i % count)}: {cell!r:.60} is not a date and time, "
                "such as 2025-03-30 14:00 or 30.03.2025 14:00.",
            )
        dates.append(found[1] if found else "")
        clocks.append(clock or _UNREAD)
    seconds, offset, length = np.array(clocks).T
    midnights = _midnights(dates, count, lambda i: place(i % count), day_first, heading)
    wall = np.array([midnights.get(date, np.nan) for date in dates]) + seconds
    for i in np.flatnonzero(np.isnan(wall)).tolist():
        report(faults, i % count, f"{place(i % count)}: there is no date {dates[i]!r}.")
    length = wall[count:] - wall[:count] if ends else length
    return Stamps(wall[:count], offset[:count], length, _until_24(seconds[:count]))


def _midnights(
    dates: list[str], count: int, place: Place, day_first: bool | None, heading: str
) -> dict[str, float]:
    """Each distinct date's midnight. The file as a whole decides whether days come first."""
    distinct = [date for date in dict.fromkeys(dates) if date]
    orders = (True, False) if day_first is None else (day_first,)
    readings = [np.array([_day(date, first) for date in distinct]) for first in orders]
    fewest = min(np.isnan(days).sum() for days in readings)
    valid = [days for days in readings if np.isnan(days).sum() == fewest]
    differs = np.nan_to_num(valid[0]) != np.nan_to_num(valid[-1])
    if fewest > 2 or (fewest and differs.any() and len(distinct) < 4):  # more than a slip
        date = distinct[np.isnan(valid[0]).argmax()]
        raise InputError(f"{place(dates.index(date))}: there is no date {date!r}.")
    if differs.any() and "." not in distinct[0]:
        date = distinct[differs.argmax()]
        if spelled := re.search(r"(?i)\b(dd\Wmm)|\bmm\Wdd", heading):
            valid = [valid[0 if spelled[1] else 1]]
        # Rows within days run on to the next day. One row per date might be one per month.
        elif count > len(distinct) > 1:
            valid = [days for days in valid if (np.diff(np.sort(days)) == 1).mean() >= 0.5]
        if len(valid) != 1:
            raise InputError(
                f"{place(dates.index(date))}: in {date!r} the day or the month may come first. "
                "Set day_first to true or false."
            )
    return dict(zip(distinct, (valid[0] * DAY).tolist(), strict=True))


def _day(text: str, day_first: bool) -> float:
    """Days since 1970, or NaN if there is no such date."""
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    if word := re.search(r"[^\W\d]+", text.lower()):
        named = (word[0].startswith(tuple(names.split())) for names in _MONTHS)
        month = next((n for n, match in enumerate(named, start=1) if match), 0)
        day, year = numbers
    elif len(numbers) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif text[:4].isdecimal():
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        date = dt.date(year, month, day)
    except ValueError:
        return np.nan
    return (date - dt.date(1970, 1, 1)).days if 1900 <= year < 2200 else np.nan


def usual_step(seconds: np.ndarray) -> float:
    """The most typical distance between one time and the next; an hour if there is but one."""
    steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 3600.0
