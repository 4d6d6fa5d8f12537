"""Australian interval meter data, after AEMO's Meter Data File Format Specification."""

import re
from dataclasses import replace

from setpoint.data.errors import InputError
from setpoint.data.grid import Grid, grid_of
from setpoint.data.horizon import DAY_MINUTES, clock_text

_HEADINGS = ["duration", "NMI", "NMI suffix", "energy", "unit"]
_QUALITY = re.compile(r"[AEFNSV]\d*")


def nem12_table(grid: Grid) -> Grid | None:
    """Every channel of a NEM12 file, stacked. Its times are market time, with no summer time.

    A 200 record opens a channel, a 300 record holds a day of it, and a 400 record gives the
    quality of some of that day's intervals. Quality N means that there is no reading.
    """
    if grid.rows[0][:2] == ["100", "NEM13"]:
        raise InputError(
            f"{grid.name} is a NEM13 file, which holds no intervals. Ask for the NEM12 file."
        )
    kinds = [row[0] for row in grid.rows[:3]]
    opens = grid.rows[0][:2] == ["100", "NEM12"] or kinds[:2] == ["200", "300"]
    if not opens or not any(row[0] == "300" and _is_day(row) for row in grid.rows):
        return None
    days: dict[tuple[str, ...], tuple[int, list[str], list[str]]] = {}
    channel: list[str] = []
    values: list[str] = []
    faults: dict[int, str] = {}
    for line, row in zip(grid.lines, grid.rows, strict=True):
        place = f"{grid.name}, row {line}"
        if row[0] == "200":
            channel = _channel(row, place)
        elif row[0] == "300":
            if not channel or not _is_day(row):
                raise InputError(f"{place}: a 300 record needs a date, and a 200 record above it.")
            values, fault = _day(row, int(channel[8]))
            faults |= {line: fault} if fault else {}
            days[channel[1], channel[4], row[1]] = line, channel, values  # a revision replaces it
        elif row[0] == "400" and re.match(r"\d{1,4},\d{1,4},N", ",".join(row[1:4])):
            empty = slice(max(int(row[1]) - 1, 0), int(row[2]))
            values[empty] = [""] * len(values[empty])
    western = "".join(grid.rows[0][3:4]).startswith("WPNT")  # sent by Western Power, in Perth
    rows = [(0, [f"start (UTC+{8 if western else 10})", *_HEADINGS])]
    for (nmi, suffix, date), (line, channel, values) in days.items():
        unit, minutes = channel[7:9]
        for n, value in enumerate(values):
            start = f"{date} {clock_text(n * int(minutes))}"
            rows.append((line, [start, f"{minutes} min", nmi, suffix, value, unit]))
    return replace(grid_of(grid.name, rows, ","), faults=faults)


def _is_day(row: list[str]) -> bool:
    return len(row) > 1 and bool(re.fullmatch(r"\d{8}", row[1]))


def _channel(row: list[str], place: str) -> list[str]:
    if len(row) < 9 or not re.fullmatch(r"[1-9]\d?", row[8]) or 60 % int(row[8]):
        raise InputError(f"{place}: the ninth field of a 200 record must be 5, 15 or 30 minutes.")
    return row


def _day(row: list[str], minutes: int) -> tuple[list[str], str]:
    """The values of a 300 record, and what is wrong with it."""
    count, cells = DAY_MINUTES // minutes, row[2:]
    given = next((n for n, cell in enumerate(cells) if _QUALITY.fullmatch(cell)), len(cells))
    if given != count:
        return [
            ""
        ] * count, f"{given} values, but a day has {count} intervals of {minutes} minutes."
    quality = "".join(cells[count : count + 1])
    return [""] * count if quality.startswith("N") else cells[:count], ""
