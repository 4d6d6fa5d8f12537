"""EnergyPlus weather files, after the EPW data dictionary in EnergyPlus's Auxiliary Programs."""

from setpoint.data.errors import InputError
from setpoint.data.grid import Grid, grid_of
from setpoint.data.numerals import read_number

# By position from 1: the heading, and the value from which a field counts as missing.
_FIELDS = {
    7: ("Dry bulb temperature [°C]", 99.9),
    8: ("Dew point [°C]", 99.9),
    9: ("Relative humidity [%]", 999),
    10: ("Atmospheric station pressure [Pa]", 999_999),
    11: ("Extraterrestrial horizontal radiation [Wh/m2]", 9999),
    12: ("Extraterrestrial normal radiation [Wh/m2]", 9999),
    13: ("Horizontal infrared radiation [Wh/m2]", 9999),
    14: ("Global horizontal radiation (GHI) [Wh/m2]", 9999),
    15: ("Direct normal radiation (DNI) [Wh/m2]", 9999),
    16: ("Diffuse horizontal radiation (DHI) [Wh/m2]", 9999),
    21: ("Wind direction [degrees]", 999),
    22: ("Wind speed [m/s]", 999),
}


def epw_table(grid: Grid) -> Grid | None:
    """The weather in an EPW file, with each field in its own position."""
    location = grid.rows[0]
    periods = next((n for n, row in enumerate(grid.rows[:12]) if row[0] == "DATA PERIODS"), 0)
    if location[0] != "LOCATION" or not periods:
        return None
    if len(location) < 9 or read_number(location[8], ".") is None:
        raise InputError(f"{grid.name}, row 1: the ninth field of LOCATION must be the time zone.")
    # PVGIS, known by this comment, names the local zone but lists the hours of UTC.
    pvgis = any("Irradiance Time Offset" in row[-1] for row in grid.rows[:periods])
    per_hour = "".join(grid.rows[periods][2:3])
    columns = range(2, max(_FIELDS) + 1)
    rows = [
        (0, ["EnergyPlus weather"]),
        (0, [f"time zone: {0 if pvgis else location[8]}"]),
        (0, ["start", *(_FIELDS[n][0] if n in _FIELDS else "" for n in columns)]),
    ]
    for line, row in zip(grid.lines[periods + 1 :], grid.rows[periods + 1 :], strict=True):
        if len(row) > 1:
            rows.append((line, [_start(row, per_hour), *(_value(row, n) for n in columns)]))
    return grid_of(grid.name, rows, ",")


def _start(row: list[str], per_hour: str) -> str:
    """Hour 1 runs from 00:00 to 01:00. Within it, the minute is that at which a row ends."""
    if len(row) < 5 or not all(cell.isdecimal() and len(cell) < 5 for cell in [*row[:5], per_hour]):
        return " ".join(row[:5])
    year, month, day, hour, minute = map(int, row[:5])
    minute = (minute or 60) - 60 // int(per_hour) if int(per_hour) > 1 else 0
    return f"{year if 1900 <= year < 2200 else 2001}-{month}-{day} {hour - 1}:{minute:02}"


def _value(row: list[str], position: int) -> str:
    if position not in _FIELDS or position > len(row):
        return ""
    cell = row[position - 1]
    return "" if (read_number(cell, ".") or 0) >= _FIELDS[position][1] else cell
