"""What a case's series held before its horizon began."""

from dataclasses import replace

import numpy as np

from setpoint.data.horizon import Horizon
from setpoint.data.series.source import Source


def detached(source: Source) -> Source:
    """Without the file or table that it was read from, so that it can be copied and pickled."""
    return replace(source, keys=source.keys.model_copy(update={"file": None, "values": None}))


def values_before(source: Source, horizon: Horizon, steps: int) -> np.ndarray:
    """One value for each of the steps before the horizon, and NaN where there is none.

    Only dated rows and constants have a past. Gaps are not filled.
    """
    keys, stairs, step = source.keys, source.stairs, horizon.step_minutes * 60
    if source.timing == "constant":
        values = np.full(steps, stairs.values[0])
    elif source.timing == "dated":
        starts = source.starts(horizon)[0] + step * np.arange(-steps, 0)
        if source.fits_any_year:
            stairs, starts = source.on_calendar(starts, step)
        inside = (starts > stairs.edges[0] - step / 10) & (starts + step * 0.9 < stairs.edges[-1])
        values = np.where(inside, stairs.means(starts, step), np.nan)
    else:
        values = np.full(steps, np.nan)
    values = values * keys.scale + keys.add
    return values if keys.minimum is None else np.maximum(values, keys.minimum)
