"""Cases that run over time: their series fields, and the horizon that these agree on."""

import copy
import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from setpoint.data.errors import InputError
from setpoint.data.grid import plain
from setpoint.data.horizon import Horizon, clock_text, minutes_of
from setpoint.data.schema import Case, key_path
from setpoint.data.series import zones
from setpoint.data.series.keys import is_table, moment_of
from setpoint.data.series.load import load_source
from setpoint.data.series.past import detached, values_before
from setpoint.data.series.source import Source
from setpoint.data.series.span import find_horizon
from setpoint.data.series.stamps import is_clock
from setpoint.data.units import UNITS

_HORIZON_KEYS = ("step_minutes", "start", "hours", "timezone")


@dataclass
class _Progress:
    """A case is validated twice: to collect its series, then to lay them on the horizon."""

    keys: dict[str, Any]
    sources: list[Source] = field(default_factory=list)
    files: dict[str, Source] = field(default_factory=dict)
    laid: dict[int, str] = field(default_factory=dict)  # the account of a source, by its id
    origins: list[tuple[np.ndarray, Source]] = field(default_factory=list)
    horizon: Horizon | None = None


_progress: ContextVar[_Progress] = ContextVar("progress")


def _series(unit: str | None, given: Any, info: ValidationInfo) -> np.ndarray:
    progress = _progress.get(None)
    if progress is None:  # a section validated on its own, outside any case
        source = load_source(given, UNITS.get(unit or ""), {"step_minutes": 60}, info)
        return source.on(find_horizon({"series": source}, 60, None, None, None, 1))
    identity = _identity(given) and repr((unit, info.field_name, _identity(given)))
    if not identity or identity not in progress.files:
        progress.files[identity] = load_source(given, UNITS.get(unit or ""), progress.keys, info)
    source = progress.files[identity]
    if progress.horizon is not None:
        values = source.on(progress.horizon)
        progress.origins.append((values, detached(source)))
        if source.account:
            progress.laid[id(source)] = (
                f"{source.account}, {_total(values, unit, progress.horizon)}"
            )
        return values
    progress.sources.append(source)
    raise PydanticCustomError("pending", "", {"number": len(progress.sources) - 1})


def _identity(given: Any) -> str:
    """The same for the same file or pandas object, so that it is read once. Blank for a list."""
    keys = given if isinstance(given, Mapping) else {"file": given}
    origins = [value for key, value in keys.items() if plain(key) in ("file", "values")]
    if not any(isinstance(origin, str | Path) or is_table(origin) for origin in origins):
        return ""
    return repr({key: id(value) if is_table(value) else value for key, value in keys.items()})


def _total(values: np.ndarray, unit: str | None, horizon: Horizon) -> str:
    """What a series comes to over the horizon: its energy, or else its mean."""
    energy = {"kW": "kWh", "MW": "MWh", "W/m2": "Wh/m2"}.get(unit or "")
    figure = values.sum() * horizon.step_hours if energy else values.mean()
    digits = f"{figure:,.0f}" if abs(figure) >= 1000 else f"{figure:.4g}"
    return f"total {digits} {energy}" if energy else f"mean {digits} {unit or ''}".strip()


def _non_negative(values: np.ndarray) -> np.ndarray:
    if (values < 0).any():
        step, progress = int((values < 0).argmax()), _progress.get(None)
        when = f" ({progress.horizon.label(step)})" if progress and progress.horizon else ""
        raise InputError(f"step {step + 1}{when} is {values[step]:g}, but must be at least 0.")
    return values


Series = Annotated[np.ndarray, PlainValidator(partial(_series, None))]
PowerKw = Annotated[np.ndarray, PlainValidator(partial(_series, "kW"))]
PowerMw = Annotated[np.ndarray, PlainValidator(partial(_series, "MW"))]
PricePerKwh = Annotated[np.ndarray, PlainValidator(partial(_series, "per kWh"))]
Irradiance = Annotated[np.ndarray, PlainValidator(partial(_series, "W/m2"))]
Temperature = Annotated[np.ndarray, PlainValidator(partial(_series, "°C"))]
Speed = Annotated[np.ndarray, PlainValidator(partial(_series, "m/s"))]
NonNegative = AfterValidator(_non_negative)


class TimedCase(Case):
    """A case with series. Once validated, each is an array with one value per step of `horizon`."""

    default_steps: ClassVar[int | None] = None  # when every series is a number; None is one day

    step_minutes: float = Field(60, description="Length of a step [min]")
    start: Any = Field(None, description='First moment: "2025-03-30", with a time, or "06:00"')
    hours: float | None = Field(None, gt=0, description="Length of the horizon [h]")
    timezone: str | None = Field(None, description='Clock of the case, such as "Europe/Rome"')
    _horizon: Horizon = PrivateAttr()
    _readings: dict[str, str] = PrivateAttr(default_factory=dict)
    _origins: list[tuple[np.ndarray, Source]] = PrivateAttr(default_factory=list)

    @property
    def horizon(self) -> Horizon:
        """The steps that the series are laid on."""
        return self._horizon

    @property
    def readings(self) -> dict[str, str]:
        """How each series from a file or from pandas was read, by its key."""
        return self._readings

    def past(self, steps: int) -> list[np.ndarray]:
        """Each series in the steps before the horizon, with NaN where it has no rows."""
        return [values_before(source, self.horizon, steps) for _, source in self._origins]

    def with_series(self, series: Iterable[np.ndarray]) -> Self:
        """A copy with other values for each series, in the order of `past`. It is not checked."""
        pairs = zip(self._origins, series, strict=True)
        replaced: dict[int, Any] = {id(old): new for (old, _), new in pairs}
        return copy.deepcopy(self, replaced | {id(self._origins): []})

    @field_validator(*_HORIZON_KEYS)
    @classmethod
    def _note_key(cls, value: Any, info: ValidationInfo) -> Any:
        key = str(info.field_name)
        if key == "step_minutes" and not 1 / 60 <= value <= 44_640:
            raise InputError(f"must be from one second (1/60) to 31 days (44640), not {value:g}.")
        if key == "timezone" and value is not None:
            zones.zone_named(value)
        if key == "start" and value is not None:
            timeless = isinstance(value, dt.time) or is_clock(str(value))
            value = clock_text(minutes_of(value) % 1440) if timeless else moment_of(value)
        _progress.get().keys[key] = value
        return value

    @model_validator(mode="wrap")
    @classmethod
    def _lay_series(cls, values: Any, check: Callable[[Any], Self]) -> Self:
        if isinstance(values, cls):
            return values
        progress = _Progress({key: cls.model_fields[key].default for key in _HORIZON_KEYS})
        token = _progress.set(progress)
        try:
            sources = _collect(values, check, progress)
            start: pd.Timestamp | str | None = progress.keys["start"]
            step, hours, zone = (progress.keys[k] for k in ("step_minutes", "hours", "timezone"))
            progress.horizon = find_horizon(sources, step, start, hours, zone, cls.default_steps)
            case = check(values)
        finally:
            _progress.reset(token)
        case._horizon, case._origins = progress.horizon, progress.origins
        case._readings = {
            k: progress.laid[id(s)] for k, s in sources.items() if id(s) in progress.laid
        }
        return case


def _collect(values: Any, check: Callable[[Any], Any], progress: _Progress) -> dict[str, Source]:
    """Every series by its key. Any other fault found on the way is raised."""
    try:
        check(values)
    except ValidationError as failure:
        pending = [error for error in failure.errors() if error["type"] == "pending"]
        places = {error["loc"][:-1] for error in pending if "[" in str(error["loc"][-1])}
        faults: list[Any] = [
            {**error, "type": PydanticCustomError(error["type"], error["msg"], error.get("ctx"))}
            for error in failure.errors()
            if error["type"] != "pending"
            and not any(error["loc"][: len(place)] == place for place in places)  # in a union
        ]
        if faults:
            raise ValidationError.from_exception_data(failure.title, faults) from None
        return {key_path(e["loc"], values): progress.sources[e["ctx"]["number"]] for e in pending}
    return {}
