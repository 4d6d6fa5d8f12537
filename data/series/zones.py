"""Time zones: naming them, spotting them in headings, and placing clock times in them."""

import datetime as dt
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from setpoint.data.errors import InputError, suggest

# Publishers write "CET" for the Central European clock all year round.
_CLOCKS = {"CET": "CET", "CEST": "CET", "MEZ": "CET", "MESZ": "CET", "EET": "EET", "EEST": "EET"}
_CLOCKS |= {"WET": "WET", "WEST": "WET", "BST": "Europe/London", "UTC": "UTC", "GMT": "UTC"}
_COMMON = ["CET", "Europe/London", "EET", "America/New_York", "America/Chicago", "America/Denver"]
_COMMON += ["America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"]
_SEASONS = np.arange(4) * 91 * 86_400.0
_OFFSET = r"(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?"
_HOURS_AHEAD = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1}
_HOURS_AHEAD |= {"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5}
_HOURS_AHEAD |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11}


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in sorted(zoneinfo.available_timezones())}


def offset_seconds(text: str) -> int | None:
    """How far "+02:00" or "CEST" is ahead of UTC; None if the text is neither."""
    text = text.strip("() ").upper()
    if (found := re.fullmatch(_OFFSET, text)) and int(found[2]) < 16:
        return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return 3600 * _HOURS_AHEAD[text] if text in _HOURS_AHEAD else None


def zone_named(name: str | dt.tzinfo) -> dt.tzinfo:
    """The zone "Europe/Rome", "UTC" or "+01:00"."""
    if isinstance(name, dt.tzinfo):
        return name
    text = str(name).strip()
    if known := _CLOCKS.get(text.upper()) or _zone_names().get(text.lower().replace(" ", "_")):
        return zoneinfo.ZoneInfo(known)
    if (seconds := offset_seconds(text)) is not None:
        return dt.timezone(dt.timedelta(seconds=seconds))
    guess = suggest(text, _zone_names().values()).partition("Allowed")[0]
    raise InputError(
        f'unknown timezone {name!r:.60}. {guess}Use a name like "Europe/Rome", "UTC" or "+01:00".'
    )


def zone_in(text: str) -> dt.tzinfo | None:
    """The zone that a heading such as "MTU (CET/CEST)" states."""
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Za-z_]+(?:-[A-Za-z]+|[+-]\d+)*){1,2}", text):
        if name.lower() in _zone_names():
            return zone_named(name)
    found = re.search(r"(UTC|GMT)\s*[+-]\d\d?(:?\d\d)?", text)
    if found and offset_seconds(found[0]) is not None:
        return zone_named(found[0])
    words = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?=(?i:utc))", " ", text).upper())
    return next((zone_named(word) for word in _CLOCKS if word in words and word != "WEST"), None)


def fixed(seconds: float) -> dt.tzinfo:
    """The clock that is always so far ahead of UTC."""
    return dt.timezone(dt.timedelta(seconds=seconds)) if seconds else zone_named("UTC")


def standard_offset(zone: dt.tzinfo | None, seconds: float) -> float:
    """How far a zone is ahead of UTC outside summer time, in the year after a moment."""
    return float((wall_of(seconds + _SEASONS, zone) - seconds - _SEASONS).min().round())


def has_summer_time(zone: dt.tzinfo, seconds: float) -> bool:
    """Whether a zone's clocks change in the year after a moment."""
    return bool(np.ptp(wall_of(seconds + _SEASONS, zone) - _SEASONS) > 1)


def names_of(zone: dt.tzinfo, seconds: float) -> set[str]:
    """A zone's abbreviations in the year after a moment."""
    return {moment.tzname() for moment in index_of(seconds + _SEASONS, zone)}


def offset_text(seconds: float) -> str:
    """An offset as `timezone` takes it: "+01:00"."""
    return "{}{:02}:{:02}".format("+-"[seconds < 0], *divmod(int(abs(seconds)) // 60, 60))


def wall_of(utc: np.ndarray, zone: dt.tzinfo | None) -> np.ndarray:
    """What a zone's clock shows at these instants."""
    return seconds_of(index_of(utc, zone).tz_localize(None))


def day_bounds(midnights: np.ndarray, zone: dt.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The instants at which calendar days begin and end."""
    first = np.ones(len(midnights), dtype=bool)
    starts, stops = (
        seconds_of(index_of(day).tz_localize(zone, ambiguous=first, nonexistent="shift_forward"))
        for day in (midnights, midnights + 86_400)
    )
    return starts, stops


def springs_forward(midnight: float) -> bool:
    """Whether a day has 23 hours on one of the widely used clocks."""
    bounds = (day_bounds(np.array([midnight]), zone_named(name)) for name in _COMMON)
    return any(stop[0] - start[0] < 86_400 for start, stop in bounds)


def zone_of_offsets(utc: np.ndarray, offsets: np.ndarray) -> dt.tzinfo:
    """A zone whose clock shows these instants with these offsets, or else UTC."""
    if offsets.min() == offsets.max():
        return fixed(offsets[0])
    for zone in map(zone_named, _COMMON):
        if np.array_equal(wall_of(utc, zone), utc + offsets):
            return zone
    return zone_named("UTC")


def index_of(seconds: np.ndarray, zone: dt.tzinfo | None = None) -> pd.DatetimeIndex:
    """Seconds since 1970 as an index: UTC instants shown in `zone`, or else bare clock times."""
    index = pd.DatetimeIndex(np.round(seconds * 1e6).astype("int64").view("datetime64[us]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def seconds_of(index: pd.DatetimeIndex) -> np.ndarray:
    """The inverse of `index_of`, with NaN for a missing time."""
    return np.where(index.isna(), np.nan, index.as_unit("us").asi8 / 1e6)


def to_utc(wall: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    """The instants of clock times in file order. NaN marks a time that the clocks skipped.

    In a repeated hour, a row is summer time unless the clock has already shown that time or later.
    """
    index, flags = index_of(wall), np.ones(len(wall), dtype=bool)
    summer, winter = (
        seconds_of(index.tz_localize(zone, ambiguous=first, nonexistent="NaT"))
        for first in (flags, ~flags)
    )
    utc = np.fmin(summer, winter)
    repeated = np.flatnonzero(np.abs(winter - summer) > 0)
    latest: dict[float, float] = {}
    for i in repeated:
        night = (wall[i] + 43_200) // 86_400
        if wall[i] <= latest.get(night, -np.inf):
            utc[i] = max(summer[i], winter[i])
        else:
            latest[night] = wall[i]
    return utc


def placed(wall: np.ndarray, back: float, zone: dt.tzinfo | None) -> np.ndarray:
    """Clock times as instants, `back` seconds earlier. The newest row may come first."""
    if zone is None:
        return wall - back
    order = slice(None, None, -1 if (np.diff(wall) < 0).sum() > len(wall) / 2 else 1)
    seconds = to_utc(wall[order], zone)[order] - back
    if back:  # an interval's end may be on the clock that its start was on
        other = to_utc(wall[order] - back, zone)[order]
        flaws = [np.isnan(s).sum() + (np.diff(np.sort(s)) != back).sum() for s in (seconds, other)]
        return other if flaws[1] < flaws[0] else seconds
    return seconds


def localize(moment: pd.Timestamp, zone: dt.tzinfo | None) -> pd.Timestamp:
    """A time from a case, on the case's clock. A repeated time is taken at its first showing."""
    if zone is None:
        return moment
    if moment.tzinfo is not None:
        return moment.tz_convert(zone)
    local = moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    if local.tz_localize(None) != moment and moment != moment.normalize():
        raise InputError(f"{moment:%Y-%m-%d %H:%M} does not exist in {zone}: the clocks skip it.")
    return local
