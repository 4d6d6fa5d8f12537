"""The series that a backtest does not know in advance: their parameters, and their measurements."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from numpy.typing import NDArray

from setpoint.data.errors import InputError, suggest, warn
from setpoint.models.timed_problem import TimedProblem

STAND_INS = (7.0, 37.0)
"""Two values for a missing row. A parameter that differs between them is missing too."""


class Uncertain:
    """`values` has a column for each parameter, and a row for each step from `-past` on."""

    def __init__(self, problem: TimedProblem, more: Iterable[Any], past: int) -> None:
        self._problem, horizon = problem, problem.horizon
        known = _by_name(problem)
        chosen = [p for p in known.values() if p.local_name in problem.roles.uncertain]
        chosen += [_named(one, known) for one in more]
        self.parameters = {name: p for name, p in known.items() if any(p is c for c in chosen)}
        self._cells = [[p[t] for p in self.parameters.values()] for t in range(horizon.steps)]
        self.measured = self._read(problem.model)
        history = self._history(past)
        recorded = np.flatnonzero(~np.isnan(history).all(axis=1))
        self.past = past - int(recorded[0]) if len(recorded) else 0
        self.values = np.vstack([history[past - self.past :], self.measured])

        steps = np.arange(-self.past, horizon.steps)
        self.times: pd.Index = pd.Index(steps, name="step")
        self.minutes = (horizon.start_minute + steps * horizon.step_minutes) % 1440
        """The time of day in each row."""
        if horizon.start is not None:
            offsets = pd.to_timedelta(np.round(steps * horizon.step_minutes * 60), unit="s")
            self.times = times = (horizon.start + offsets).rename("time")
            self.minutes = np.asarray(60 * times.hour + times.minute + times.second / 60)

    def cells(self) -> Iterator[Any]:
        return (cell for row in self._cells for cell in row)

    def assume(self, first: int, values: NDArray) -> None:
        """Write rows into the model, from a step on."""
        for row, numbers in zip(self._cells[first:], values.tolist(), strict=False):
            for cell, number in zip(row, numbers, strict=True):
                cell._value = number  # a forecast need not lie in the parameter's domain

    @contextmanager
    def restored(self) -> Iterator[None]:
        """After the block, the model holds its own values again."""
        saved = [(cell, cell._value) for cell in self.cells()]
        try:
            yield
        finally:
            for cell, value in saved:
                cell._value = value

    def without_past(self) -> list[str]:
        """The series that vary, and of which less than a day is known at the start."""
        day = self._problem.horizon.steps_for(1440)
        rows = (~np.isnan(self.values[: self.past])).sum(axis=0)
        varies = np.ptp(self.measured, axis=0) > 0
        return [name for name, v in zip(self.parameters, varies & (rows < day), strict=True) if v]

    def _read(self, model: Any) -> NDArray:
        """The parameters' values in this model or in one like it; NaN for one that it lacks."""
        values = np.full((len(self._cells), len(self.parameters)), np.nan)
        for k, own in enumerate(self.parameters.values()):
            if (parameter := model.find_component(own)) is not None:
                values[:, k] = [pyo.value(parameter[t]) for t in range(len(values))]
        return values

    def _history(self, steps: int) -> NDArray:
        """Some parameters are worked out from the weather, so the model is built on the past."""
        problem, length = self._problem, len(self._cells)
        history = np.full((steps, len(self.parameters)), np.nan)
        if not (steps and self.parameters and problem.inputs is not None):
            return history
        past = np.array(problem.inputs.past(steps))
        known: dict[bytes, NDArray] = {}  # many stretches are alike in having no rows
        for end in range(steps, 0, -length):
            rows = past[:, np.arange(end - length, end).clip(0)]
            if (key := rows.tobytes()) not in known:
                known[key] = self._derived(rows)
            history[max(end - length, 0) : end] = known[key][-end:]
        if not np.isnan(history).all():
            self._check_edits(history)
        return history

    def _derived(self, rows: NDArray) -> NDArray:
        """The parameters that follow from other values of the case's series."""
        problem, found = self._problem, []
        for stand_in in STAND_INS[: 1 + np.isnan(rows).any()]:
            case = problem.inputs.with_series(np.nan_to_num(rows, nan=stand_in))
            found.append(self._read(problem.model_for(case)))
        return np.where(found[0] == found[-1], found[0], np.nan)

    def _check_edits(self, history: NDArray) -> None:
        given = self._read(self._problem.model_for(self._problem.inputs))
        edited = (given != self.measured).any(axis=0) & ~np.isnan(history).all(axis=0)
        for name in np.array(list(self.parameters))[edited]:
            warn(
                f"{name} was edited in the model, but its rows before the start are the case's, "
                "and forecasts learn from those. To change both, change the case."
            )


def _by_name(problem: TimedProblem) -> dict[str, Any]:
    """The mutable parameters with a value for each step, named like a schedule's columns."""
    found, steps = {}, list(range(problem.horizon.steps))
    for parameter in problem.model.component_objects(pyo.Param):
        if parameter.mutable and parameter.is_indexed() and list(parameter.index_set()) == steps:
            device = parameter.parent_block().index()
            name = parameter.name if device is None else f"{device}.{parameter.local_name}"
            found[parameter.name if name in found else name] = parameter
    return found


def _named(given: Any, known: dict[str, Any]) -> Any:
    for name, parameter in known.items():
        if given is parameter or (isinstance(given, str) and given in (name, parameter.name)):
            return parameter
    name = str(getattr(given, "name", given))
    raise InputError(
        f"uncertain: {name!r:.60} is not a mutable parameter of the model with a value for each "
        f"step. {suggest(name, known)}"
    )
