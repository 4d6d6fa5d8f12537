"""What a solver is: a name, the features it takes, its options, and a function of a `Run`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from setpoint.formulations import Section, suggest, validate
from setpoint.formulations.problem import Feature, Snapshot
from setpoint.solvers.run import Run

LARGE_MODEL = 20_000
"""Operations from which one step of a solver written in Python can outlast the time limit."""


class Options(Section):
    """A solver's settings. Defaults are the paper's; a `preset` field chooses others."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {"paper": {}}

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or "preset" not in values.keys() & cls.model_fields:
            return values
        preset = str(values["preset"])
        if preset not in cls.presets:
            raise ValueError(f"no preset is named {preset!r}. {suggest(preset, cls.presets)}")
        return {**cls.presets[preset], **values}

    def given(self, key: str) -> bool:
        """Whether the user set an option, other than by choosing a preset."""
        preset = self.presets.get(getattr(self, "preset", ""), {})
        return key in self.model_fields_set and preset.get(key) != getattr(self, key)


@dataclass(frozen=True)
class Outcome:
    """How a solver ended. Its points and bounds have gone to the `Run`."""

    stopped_by: str
    proved: Literal["infeasible", "unbounded"] | None = None
    message: str = ""


@dataclass(frozen=True)
class Solver:
    name: str
    summary: str
    solve: Callable[[Run, Any], Outcome]
    takes: frozenset[Feature]
    options: type[Options] = Options
    objection: Callable[[Any], str | None] | None = None
    """Any further reason why a snapshot with the right features does not suit."""
    apart_from: float = math.inf
    """From this many operations in an algebraic model, it runs in a process that can be ended."""

    def refusal(self, snapshot: Snapshot) -> str | None:
        """Why this solver cannot take the problem, or None if it can."""
        if beyond := sorted(feature.value for feature in snapshot.features - self.takes):
            return f"it has {' and '.join(beyond)}"
        return self.objection(snapshot) if self.objection else None

    def read_options(self, values: Mapping[str, Any] | None = None) -> Any:
        return validate(self.options, values or {}, f"Options of {self.name}")
