"""Whether a row's time is its start or its end."""

import re
from dataclasses import dataclass

import numpy as np

from setpoint.data.series.block import Block
from setpoint.data.series.stamps import DAY, Stamps, is_date, usual_step

_END = re.compile(
    r"(^|_)(end|ending|ended|to|till|bis|ende|fin|fine|fim|tot|eind|until)(_|$)"
    r"|^end(time|date|zeit)|^eind(tijd|datum)"
)
_START = re.compile(r"start|from|von|begin|d[eé]but|inicio|(^|_)van(_|$)")
_END_NOTE = re.compile(
    r"(?i)(time ?stamps?|times|method)\b[^\n\d]{0,30}\bend of (the |each )?(period|interval|hour)"
    r"|\b(hour|period|interval)[ -]ending\b(?![:,]? ?\d)"
)


@dataclass(frozen=True)
class Ends:
    """Whether times are the ends of their rows, and a warning if that is in doubt."""

    at_end: bool = False
    doubt: str = ""
    by_pattern: bool = False  # and by nothing that the file says


def _words(block: Block, column: int) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", block.names[column]).lower()


def is_end(block: Block, column: int) -> bool:
    """Whether a column's heading says that it holds the ends of rows."""
    words = _words(block, column)
    return bool(_END.search(words)) and not re.search(r"start|from|von", words)


def find_ends(block: Block, column: int, stamps: Stamps, heading: str, meter: bool) -> Ends:
    """What the times in a column mean for the values under `heading`.

    A `meter` is read at an instant, so the pattern of its times says nothing.
    """
    if is_end(block, column) or stamps.until_24:
        return Ends(True)
    wall = np.unique(stamps.wall)
    if _START.search(_words(block, column)) or meter or usual_step(wall) >= DAY:
        return Ends()
    publisher, file = block.publisher, block.grid.name
    published = publisher.ends and re.search(publisher.ends, heading)
    if _END_NOTE.search(block.notes) or (published and publisher.certain):
        return Ends(True)
    if published:
        clock = f", on {block.publishers_clock}" if block.publishers_clock else ""
        return Ends(True, _inferred(f"{file} is laid out as {publisher.name} does it", clock))
    if publisher.may_end and re.search(publisher.may_end, heading):
        return as_starts(f"{publisher.name} gives {heading} as the mean before each time in {file}")
    if publisher.whole_hours:
        return Ends()
    if len(wall) < 3 or wall[0] % DAY != wall[1] - wall[0] or wall[0] % DAY > 3600:
        return Ends()
    late = f"{file} begins one row after midnight"
    if wall[-1] % DAY == 0:
        return Ends(True, _inferred(f"{late} and ends at midnight"), by_pattern=True)
    fills_hours = wall[0] % DAY < 3600 and wall[-1] % 3600 == 0
    if fills_hours and any(map(is_date, re.split(r"[,:] |\n", block.notes))):
        return Ends(True, _inferred(f"{late} of the days that it states"), by_pattern=True)
    return as_starts(late) if fills_hours or np.ptp(wall) > DAY else Ends()


def _inferred(why: str, clock: str = "") -> str:
    return (
        f"{why}, so each time is read as the end of its row{clock}. "
        'Set stamps = "end" for this series to confirm that, or stamps = "start".'
    )


def as_starts(against: str) -> Ends:
    """Times read as starts, in spite of something that speaks against it."""
    doubt = (
        f"{against}, but each time is read as the start of its row. "
        'Set stamps = "end" for this series if it is the end, or stamps = "start".'
    )
    return Ends(doubt=doubt)
