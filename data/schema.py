"""Base classes for validated inputs, and their errors in the user's words."""

from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic.fields import FieldInfo

from setpoint.data import limits
from setpoint.data.errors import InputError, suggest
from setpoint.data.grid import plain


class Section(BaseModel):
    """A table of keys. Unknown keys, NaN, infinity and `true` for a number are errors.

    Letter case and stray spaces do not matter in keys or in a choice among words.
    """

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        fields = fields_of(cls)
        keys = {plain(key): key for key in fields}
        checked = {}
        for written, value in values.items():
            key = written if written in fields else keys.get(plain(written))
            if key is None:
                raise ValueError(f"unknown key {written!r:.60}. {suggest(str(written), fields)}")
            if key in checked:
                raise ValueError(f"{key} is given twice.")
            checked[key] = _check_value(key, value, fields[key].annotation)
        return checked


class Case(Section):
    """The keys that every case file has."""

    model: str
    description: str = ""


def fields_of(schema: type[BaseModel]) -> dict[str, FieldInfo]:
    """A section's fields, by the key that users write."""
    return {field.alias or name: field for name, field in schema.model_fields.items()}


def kinds_of(annotation: Any) -> set[Any]:
    """The alternatives that an annotation allows, without their constraints."""
    if get_origin(annotation) is Annotated:
        return kinds_of(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return {kind for option in get_args(annotation) for kind in kinds_of(option)}
    return {annotation}


def _check_value(key: str, value: Any, annotation: Any) -> Any:
    kinds = kinds_of(annotation)
    if np.ndarray in kinds:  # series and matrices name the faulty entry themselves
        return value
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        limits.check_limit(len(value), limits.DEVICES, f"entries in {key}")
    if _holds_bool(value) and "bool" not in str(annotation) and Any not in kinds:
        raise ValueError(f"{key} cannot be true or false.")
    if isinstance(value, str):
        words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
        return next((word for word in words if plain(word) == plain(value)), value)
    return value


def _holds_bool(value: Any) -> bool:
    return any(map(_holds_bool, value)) if isinstance(value, list) else isinstance(value, bool)


S = TypeVar("S", bound=Section)


def validate(schema: type[S], values: Mapping[str, Any], where: str, folder: Path = Path()) -> S:
    """Check `values`. Errors start with `where`; file names are relative to `folder`."""
    try:
        return schema.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        lines = dict.fromkeys(_describe(e, where, values) for e in error.errors()[:10])
        raise InputError("\n".join(lines)) from None


def locate(file: str | Path, info: ValidationInfo) -> Path:
    """Inside a validator: the path of a file that the case names, with either kind of slash."""
    folder = (info.context or {}).get("folder", Path())
    return folder / str(file).strip().replace("\\", "/")


def key_path(location: tuple[int | str, ...], values: Any) -> str:
    """A key as `--set` takes it: `battery.store.soc_min`, or `load[2]` without a name."""
    path = ""
    for part in location:
        if isinstance(part, int):
            values = values[part] if isinstance(values, list) and part < len(values) else None
            name = values.get("name") if isinstance(values, Mapping) else None
            path += f".{name}" if name else f"[{part + 1}]"
        elif "[" not in part and part not in _UNION_TAGS:
            values = values.get(part) if isinstance(values, Mapping) else None
            path += f".{part}"
    return path.removeprefix(".")


_UNION_TAGS = ("float", "int", "str", "bool", "constrained-float", "constrained-int")
_TABLE = "must be a table of keys, written [name]"
_WORDING = {
    "model_type": _TABLE,
    "dict_type": _TABLE,
    "list_type": "must be a list (each table in one is written [[name]])",
    "float_parsing": "must be a number, with a decimal point and no unit",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "string_type": "must be text",
}


def _value_at(location: tuple[int | str, ...], values: Any) -> Any:
    for part in location:
        listed = dict(enumerate(values)) if isinstance(values, list) else values
        values = listed.get(part) if isinstance(listed, Mapping) else None
    return values


def _describe(error: Mapping[str, Any], where: str, values: Any) -> str:
    key = key_path(error["loc"], values)
    place = ", ".join(filter(None, (where, key)))
    place += ": " if place else ""
    if error["type"] == "value_error":
        return f"{place}{error['ctx']['error']}"
    if error["type"] == "missing":
        return f"{place}a value is required."
    if error["type"] == "too_short":
        if isinstance(file := _value_at(error["loc"], values), str | Path):
            return f"{place}{Path(file).name} has a header but no rows."
        return f"{place}has {len(error['input'])} entries, but needs {error['ctx']['min_length']}."
    if error["type"] == "string_too_short":
        return f"{place}must not be empty."
    rule = _WORDING.get(error["type"]) or error["msg"].replace("Input should", "must")
    return f"{place}{rule}, not {error['input']!r:.60}."
