"""Base classes for validated inputs, and their errors in the user's words."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from setpoint.data.errors import InputError, suggest


class Section(BaseModel):
    """A table of keys. Unknown keys, NaN, infinity and `true` for a number are errors."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in values.items():
            if key not in fields:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), fields)}")
            if isinstance(value, bool) and "bool" not in str(fields[key].annotation):
                raise ValueError(f"{key} cannot be {str(value).lower()}.")
        return values


class Case(Section):
    """The keys that every case file has."""

    model: str
    description: str = ""


S = TypeVar("S", bound=Section)


def validate(schema: type[S], values: Mapping[str, Any], where: str, folder: Path = Path()) -> S:
    """Check `values`. Errors start with `where`; file names are relative to `folder`."""
    try:
        return schema.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        raise InputError("\n".join(_describe(e, where) for e in error.errors()[:10])) from None


def locate(file: str | Path, info: ValidationInfo) -> Path:
    """Inside a validator: the path of a file that the case names."""
    return (info.context or {}).get("folder", Path()) / file


def _describe(error: Mapping[str, Any], where: str) -> str:
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
    place = f"{where}, {key.lstrip('.')}" if key else where
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}"
    if error["type"] == "missing":
        return f"{place}: this key is required."
    return f"{place}: {error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}."
