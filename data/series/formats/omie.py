"""OMIE's `marginalpdbc` files: the Iberian day-ahead prices, under no headings."""

from dataclasses import replace

from setpoint.data.grid import Grid

_HEADINGS = ["year", "month", "day", "period (CET/CEST)", "Portugal [EUR/MWh]", "Spain [EUR/MWh]"]


def omie_table(grid: Grid) -> Grid | None:
    """The file with its title replaced by headings."""
    if grid.rows[0] not in (["MARGINALPDBC"], ["MARGINALPDBCPT"]):
        return None
    return replace(grid, rows=[_HEADINGS, *grid.rows[1:]])
