"""Time series from users' files: one reader for every publisher's layout."""

from setpoint.data.series.reader import read_series

__all__ = ["read_series"]
