"""The keys of a series in a case."""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, field_validator, model_validator

from setpoint.data.errors import InputError
from setpoint.data.files import is_stream
from setpoint.data.schema import Section
from setpoint.data.series import zones
from setpoint.data.series.stamps import is_date, read_stamps


class Reading(Section):
    """The keys that settle what a file leaves open."""

    column: int | str | list[int | str] | None = None
    timezone: str | None = None
    summer_time: bool | None = None
    sheet: str | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    stamps: Literal["start", "end"] | None = None

    @field_validator("column", mode="before")
    @classmethod
    def _names_columns(cls, column: Any) -> Any:
        items = list(column) if isinstance(column, list | tuple | pd.Index) else [column]
        if column is not None and not (items and all(np.isscalar(item) for item in items)):
            raise ValueError(
                f"must be a heading, a position or a list of them, not {column!r:.40}."
            )
        return items[0] if len(items) == 1 else items


def is_table(value: Any) -> bool:
    """Whether a value is an open file or a pandas object."""
    return isinstance(value, pd.Series | pd.DataFrame) or is_stream(value)


def moment_of(value: Any) -> pd.Timestamp:
    """A date, or a date and time, from a case."""
    text = value.isoformat() if isinstance(value, dt.date) else str(value).strip()
    if not is_date(text) or not re.match(r"\d{4}|\d+\.", text):
        raise InputError(f'{value!r:.40} is not a date. Write "2025-03-30" or "2025-03-30 06:00".')
    stamps = read_stamps([text], None, lambda _: "as written", True)
    moment = zones.index_of(stamps.wall)[0]
    if isinstance(value, dt.datetime) and value.tzinfo:
        return pd.Timestamp(value)
    if np.isnan(stamps.offset[0]):
        return moment
    return moment.tz_localize(dt.timezone(dt.timedelta(seconds=stamps.offset[0])))


class SeriesKeys(Reading):
    """The table form of a series."""

    file: Any = None
    values: Any = None
    unit: str | None = None
    meter: bool | None = None
    step_minutes: float | None = Field(None, ge=0.001, le=1e6)
    start: Annotated[pd.Timestamp, BeforeValidator(moment_of)] | None = None
    repeat: bool = False
    fill: Literal["linear", "previous", "zero"] | None = None
    scale: float = 1.0
    add: float = 0.0
    minimum: float | None = None

    @property
    def origin(self) -> Any:
        """The file or the values, whichever is given."""
        return self.values if self.file is None else self.file

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise ValueError("give either file or values.")
        if not (self.file is None or isinstance(self.file, str | Path) or is_table(self.file)):
            raise ValueError(f"file must be the name of a file, not {self.file!r:.40}.")
        return self
