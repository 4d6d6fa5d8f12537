"""Files that are not tables with a row per time. Each module here rewrites one kind as such."""

from setpoint.data.grid import Grid
from setpoint.data.series.formats.epw import epw_table
from setpoint.data.series.formats.nem12 import nem12_table
from setpoint.data.series.formats.omie import omie_table


def as_table(grid: Grid) -> Grid:
    """The table that a grid in one of these formats stands for. Any other grid is unchanged."""
    return epw_table(grid) or nem12_table(grid) or omie_table(grid) or grid
