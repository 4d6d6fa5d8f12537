"""Cases that run over time: their series fields, and the horizon that these agree on."""

import datetime as dt
from collections.abc import Callable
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
from setpoint.data.horizon import Horizon, clock_text, minutes_of
from setpoint.data.schema import Case, key_path
from setpoint.data.series import zones
from setpoint.data.series.source import Source, load_source, moment_of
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
    horizon: Horizon | None = None


_progress: ContextVar[_Progress] = ContextVar("progress")


def _series(unit: str | None, given: Any, info: ValidationInfo) -> np.ndarray:
    progress = _progress.get(None)
    if progress is None:  # a section validated on its own, outside any case
        source = load_source(given, UNITS.get(unit or ""), None, 3600, info)
        return source.on(find_horizon({"series": source}, 60, None, None, None, 1))
    file = given.get("file") if isinstance(given, dict) else given
    identity = repr((unit, info.field_name, given)) if isinstance(file, str | Path) else ""
    if not identity or identity not in progress.files:
        name, step = progress.keys["timezone"], progress.keys["step_minutes"] * 60
        zone = zones.zone_named(name) if name else None
        progress.files[identity] = load_source(given, UNITS.get(unit or ""), zone, step, info)
    source = progress.files[identity]
    if progress.horizon is not None:
        return source.on(progress.horizon)
    progress.sources.append(source)
    raise PydanticCustomError("pending", "", {"number": len(progress.sources) - 1})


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

    @property
    def horizon(self) -> Horizon:
        """The steps that the series are laid on."""
        return self._horizon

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
        case._horizon = progress.horizon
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
