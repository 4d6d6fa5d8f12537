"""Forecasts of the uncertain series, from the rows before the present."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from setpoint.data.errors import InputError, suggest
from setpoint.data.horizon import Horizon
from setpoint.studies.backtest.series import Uncertain

METHODS = ("perfect", "yesterday", "profile")
Method = str | Callable[[pd.DataFrame, pd.Index], Any]


def read_method(method: Any) -> Method:
    if callable(method) or method in METHODS:
        return method
    raise InputError(
        f"forecast is {method!r:.40}, but must be one of {', '.join(METHODS)} or a function of the "
        f"past. {suggest(str(method), METHODS)}"
    )


class Forecaster:
    """`memory` is the number of steps before the present that a forecast learns from."""

    def __init__(self, series: Uncertain, horizon: Horizon, method: Method, memory: int) -> None:
        self.series, self._horizon, self._method, self._memory = series, horizon, method, memory
        self._slots = (series.minutes / horizon.step_minutes + 1e-6).astype(int)

    def __call__(self, now: int, end: int) -> NDArray:
        """The rows from step `now` up to `end`. The first is measured."""
        return self._by(self._method, now, end)

    def long_range(self, now: int) -> NDArray:
        """The rows from `now` to the end of the horizon, which is further than most can see."""
        method = "perfect" if self._method == "perfect" else "profile"
        return self._by(method, now, self._horizon.steps)

    def _by(self, method: Method, now: int, end: int) -> NDArray:
        series = self.series
        row = now + series.past
        past, ahead = slice(max(row - self._memory, 0), row), slice(row, end + series.past)
        if method == "perfect":
            return series.values[ahead]
        if callable(method):
            table = pd.DataFrame(series.values[past], series.times[past], list(series.parameters))
            values = self._checked(method(table.copy(), series.times[ahead]), now, ahead)
        else:
            day = self._day(method, series.values[past], self._slots[past])
            values = np.where(np.isnan(day), series.values[row], day)[self._slots[ahead]]
        values[0] = series.values[row]
        return values

    def _day(self, method: str, values: NDArray, slots: NDArray) -> NDArray:
        """For each time of day, the mean or the latest value. NaN if it has none."""
        day = np.full((self._slots.max() + 1, values.shape[1]), np.nan)
        for k, column in enumerate(values.T):
            known = ~np.isnan(column)
            if method == "yesterday":
                seen, latest = np.unique(slots[known][::-1], return_index=True)
                day[seen, k] = column[known][::-1][latest]
            else:
                counts = np.bincount(slots[known], minlength=len(day))
                totals = np.bincount(slots[known], column[known], len(day))
                np.divide(totals, counts, out=day[:, k], where=counts > 0)
        return day

    def _checked(self, answer: Any, now: int, ahead: slice) -> NDArray:
        """What a user's function returned, as rows."""
        names, times = list(self.series.parameters), self.series.times[ahead]
        place = f"The forecast at {self._horizon.label(now)}"
        if isinstance(answer, np.ndarray) and answer.shape[1:] == (len(names),):
            answer = dict(zip(names, answer.T, strict=True))
        if not isinstance(answer, Mapping | pd.DataFrame | pd.Series):
            raise InputError(
                f"{place} must be a DataFrame or a dict with the columns {', '.join(names)}, "
                f"not {answer!r:.40}."
            )
        values = np.empty((len(times), len(names)))
        for k, name in enumerate(names):
            if name not in answer:
                raise InputError(f"{place} has no column {name!r}. It needs: {', '.join(names)}.")
            column = answer[name]
            if isinstance(column, pd.Series) and times[1:].isin(column.index).all():
                column = column[~column.index.duplicated()].reindex(times)
            numbers = pd.to_numeric(pd.Series(np.ravel(column)), errors="coerce").to_numpy(float)
            if np.ndim(column) and len(numbers) < len(times):
                raise InputError(
                    f"{place} has {len(numbers)} values of {name}, but {len(times)} were asked for."
                )
            values[:, k] = numbers[: len(times)]
            for t in np.flatnonzero(~np.isfinite(values[1:, k]))[:1]:
                when = self._horizon.label(now + 1 + t)
                raise InputError(f"{place} has no number for {name} at {when}.")
        return values
