"""Whose clock a file's times are on, and whether that clock keeps summer time."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from setpoint.data.grid import plain
from setpoint.data.series import zones
from setpoint.data.series.block import Block
from setpoint.data.series.stamps import DAY, usual_step

# Strictly these name standard time, but people also write them for the clock on the wall.
_WINTER_NAMES = {"CET": "CET", "MEZ": "CET", "EET": "EET", "WET": "WET"}
_WINTER_NAMES |= {"EST": "America/New_York", "CST": "America/Chicago", "MST": "America/Denver"}
_WINTER_NAMES |= {"PST": "America/Los_Angeles", "AEST": "Australia/Sydney"}
_WINTER_NAMES |= {"NZST": "Pacific/Auckland"}
_EUROPEAN = ("CET", "EET", "WET")  # where markets write these names all year round
_SUMMER_NAME = re.compile(r"\b([CEW]EST|MESZ|[A-Z]{1,2}DT)\b")
_STANDARD = re.compile(r"\bLST\b|(?i:(^|local |\()standard[ _]time|normalzeit|winterzeit)")
_REGION = re.compile(r"(?i)\w[\w. ]* standard time")  # Windows' name for a clock, all year round
_STANDARD_NOTE = re.compile(r"(?i)local standard time|(not|never|no) (adjusted for )?daylight sav")
_ZONE_KEY = r"time[ _]?zone|zeitzone|tijdzone|fuseau horaire|zona horaria|\btz\b"
_OFFSET_KEY = r"(?:utc|gmt|time[ _]?zone|tz)[ _]offset"
_APPLIED_OFFSET = re.compile(
    r"utc_offset_seconds: (-?[0-4]?\d{1,4})$", re.MULTILINE
)  # to every row

Evidence = Literal["keeps", "ignores", "unclear", "none"]


@dataclass(frozen=True)
class Rows:
    """The rows that hold a value: the midnight of each one's day, and the time that it shows."""

    days: np.ndarray
    wall: np.ndarray
    values: np.ndarray
    counted: bool  # periods are numbered within each day


@dataclass(frozen=True)
class Clock:
    """The clock that rows are placed on. `stated` says that the file names it."""

    zone: dt.tzinfo | None
    stated: bool = False
    doubt: str = ""
    follows: dt.tzinfo | None = None  # for a typical year: the clock that it keeps to in any year


def zone_column(block: Block) -> int | None:
    """The column that names each row's clock."""
    names = (re.fullmatch(f"{_ZONE_KEY}|{_OFFSET_KEY}", plain(name)) for name in block.names)
    return next((i for i, found in enumerate(names) if found), None)


def clock_texts(block: Block, column: int) -> list[str]:
    """What a column's heading, the notes and the publisher say of its clock, the nearest first."""
    name = block.names[column]
    lead = rf"\b{re.escape(name)} in |time(?:stamp)?(?:s| are in) "
    texts = [name, *re.findall(rf"(?i)(?:{lead})([^,\n]{{0,40}})", block.notes)]
    key = rf"(local )?(?:{_OFFSET_KEY}|{_ZONE_KEY})(?: ?\((?:h|hours?)\)|_hours)?"
    keyed = re.findall(rf"(?i){key}[^\w\n+-]+([^,\n]{{0,40}})", block.notes)
    values = [value for _, value in sorted(keyed, key=lambda found: bool(found[0]))]
    if (named := zone_column(block)) is not None:
        cells = set(block.sample(named))
        values += ["/".join(sorted(cells))] * (len(set(map(zones.zone_in, cells))) == 1)
    return texts + [_spelled(value.strip()) for value in (*values, block.publishers_clock)]


def _spelled(zone: str) -> str:
    """An offset that stands alone, such as "5.5" or "-07:00", with UTC before it."""
    if re.fullmatch(r"[-+]?(1[0-4]|0?\d)(\.\d+)?", zone):
        return f"UTC{zones.offset_text(round(float(zone) * 3600))}"
    return f"UTC{zone}" if zone.startswith(("+", "-")) and zones.offset_seconds(zone) else zone


def stated_zone(texts: list[str]) -> dt.tzinfo | None:
    """The first zone or offset that these texts name."""
    return next(filter(None, map(zones.zone_in, texts)), None)


def find_clock(
    block: Block,
    texts: list[str],
    rows: Rows,
    given: dt.tzinfo | None,
    summer_time: bool | None,
    typical: bool,
) -> Clock:
    """The file's own clock, else the one `given`.

    Whether it keeps summer time is settled by the key `summer_time`, else by the rows on the days
    when clocks change, else by the way the file names it.
    """
    first = float(rows.wall.min())
    stated, loose_name = _statement(texts, given, first)
    if (local := stated or given) is None:
        return Clock(None)
    offset, own = zones.standard_offset(local, first), stated is not None
    if isinstance(stated, dt.timezone) and given and zones.standard_offset(given, first) == offset:
        local = given  # "(UTC+01:00) Berlin" may mean the clock on the wall there
    standard = zones.fixed(offset) if zones.has_summer_time(local, first) else stated or local
    if typical and summer_time:
        return Clock(standard, own, follows=local)
    if summer_time is not None:
        return Clock(local if summer_time else standard, own)
    evidence = _evidence(rows, local)
    if evidence == "keeps" and not typical:
        return Clock(local, own)
    said = any(map(_STANDARD.search, texts)) or (_STANDARD_NOTE.search(block.notes) and not own)
    if said or isinstance(stated, dt.timezone):
        return Clock(standard, own)
    applied = _APPLIED_OFFSET.search(block.notes)
    if applied and not _shows(local, rows, int(applied[1])):
        return Clock(zones.fixed(int(applied[1])), True)
    if own and not loose_name and not typical:
        return Clock(local, own)
    on_standard, why = _likelier(evidence, loose_name, typical)
    doubt = ""
    if why and not _shows(local, rows, offset):  # in winter the two are the same
        doubt = _doubt(f"{block.grid.name} {why}", on_standard, offset, own)
    return Clock(standard if on_standard else local, own, doubt)


def _statement(
    texts: list[str], given: dt.tzinfo | None, first: float
) -> tuple[dt.tzinfo | None, str]:
    """The zone that a file states, and the name that it uses if that may have two meanings."""
    stated = stated_zone(texts)
    if stated and str(stated) not in _EUROPEAN:
        return stated, ""
    for text in texts:
        for word in re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])", text):
            if word in _WINTER_NAMES:
                # China's CST is not Chicago's.
                is_given = given and not stated and word in zones.names_of(given, first)
                zone = given if is_given else zones.zone_named(_WINTER_NAMES[word])
                return zone, "" if _SUMMER_NAME.search(text) else word
    return stated, next((found[0] for found in map(_REGION.search, texts) if found), "")


def _shows(zone: dt.tzinfo, rows: Rows, offset: float) -> bool:
    """Whether a zone is so far ahead of UTC at every row."""
    return bool((zones.wall_of(rows.wall - offset, zone) == rows.wall).all())


def _likelier(evidence: Evidence, loose_name: str, typical: bool) -> tuple[bool, str]:
    """Whether standard time is likelier than the clock on the wall, and what raises the doubt."""
    if typical:
        return True, "fits any year, so it has no clock changes"
    if evidence != "none":
        return evidence == "ignores", "has 24 hours on a day when the clocks change"
    strict = loose_name in _WINTER_NAMES and _WINTER_NAMES[loose_name] not in _EUROPEAN
    return strict, loose_name and f"names its clock {loose_name}"


def _doubt(why: str, on_standard: bool, offset: float, stated: bool) -> str:
    reading = "on standard time in summer too" if on_standard else "with summer time"
    return (
        f"{why}, and is read {reading}. For this series, set {standard_key(offset, stated)} if it "
        "stays on standard time, or summer_time = true if it follows the clock."
    )


def standard_key(offset: float, stated: bool) -> str:
    """The key that puts a series on standard time. A stated clock outweighs `timezone`."""
    return "summer_time = false" if stated else f'timezone = "{zones.offset_text(offset)}"'


def _evidence(rows: Rows, zone: dt.tzinfo) -> Evidence:
    """What the rows on the days of 23 and 25 hours show of summer time."""
    days = np.unique(rows.days)
    starts, stops = zones.day_bounds(days, zone)
    changes = np.flatnonzero(stops - starts != DAY)
    seen = {_seen_on(rows, days[n], stops[n] - starts[n], zone) for n in changes} - {""}
    if "change" in seen:
        return "keeps"
    if len(seen) > 1 or "value in the skipped hour" in seen:
        return "ignores"
    return "unclear" if seen else "none"


def _seen_on(rows: Rows, day: float, length: float, zone: dt.tzinfo) -> str:
    """What a day of `length` seconds shows; nothing unless the file covers all of it."""
    wall, values = rows.wall[rows.days == day], rows.values[rows.days == day]
    shown, counts = np.unique(wall, return_counts=True)
    covered = len(wall) / np.median(counts) * usual_step(wall)  # stacked series count once
    if length > DAY:
        return {length: "change", DAY: "no repeated hour"}.get(covered, "")
    quarters = day + np.arange(0, DAY, 900)
    skip = quarters[np.isnan(zones.to_utc(quarters, zone)).argmax()]
    if covered == length and len(shown) > 1:
        hole = shown[np.diff(shown).argmax()] if np.ptp(np.diff(shown)) else -np.inf
        return "change" if rows.counted or abs(hole - skip) <= 7200 else ""
    if covered != DAY:
        return ""
    if values[(wall >= skip) & (wall < skip + DAY - length)].any():
        return "value in the skipped hour"
    # A zero between other values only holds the place. PV is zero all night, and shows nothing.
    return "change" if values[np.abs(wall - skip) <= 7200].any() else "zero in the skipped hour"
