"""Finding a case, reading its keys, and overriding them."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setpoint.data.errors import InputError, suggest

BUNDLED = Path(__file__).parent / "cases"


@dataclass(frozen=True)
class CaseFile:
    """A case's keys as written, before any model has checked them."""

    name: str
    path: Path
    values: dict[str, Any]


def bundled_cases() -> dict[str, Path]:
    """The cases that ship with the package, by name."""
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def read_case(case: str | Path, overrides: Mapping[str, Any] | None = None) -> CaseFile:
    """Read a bundled case or a case file. `overrides` maps dotted keys to new values."""
    path = bundled_cases().get(str(case), Path(case))
    if not path.suffix:
        raise InputError(f"No bundled case is named '{case}'. {suggest(str(case), bundled_cases())}")
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    for key, value in (overrides or {}).items():
        _override(values, key, value)
    return CaseFile(path.stem, path, values)


def _override(values: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for part in parents:
        values = values.setdefault(part, {})
    values[last] = value
