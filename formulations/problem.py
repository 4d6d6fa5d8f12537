"""What every kind of problem offers: an editable `Problem`, and the `Snapshot` a solve works on."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from setpoint.formulations.audit import Audit
from setpoint.formulations.display.chart import Chart
from setpoint.formulations.fitness import Fitness

COMPLETION_SECONDS = 60.0


class Feature(Enum):
    """What a problem may hold that not every solver takes."""

    INTEGER = "integer variables"
    NONLINEAR = "nonlinear terms"
    SWITCHED = "switched dynamics"


class Problem(ABC):
    """A model with its data, as `load` returns it. In Jupyter it displays as its equations.

    Attributes:
        name: The name that results and plots show.
        model: The Pyomo model, or the `SwitchedSystem`. Edit it freely, since every solve reads it
            afresh.
        readings: How each series from a file was read, by its key in the case.
    """

    name: str
    model: Any
    readings: Mapping[str, str] = {}
    """How each series from a file was read, by its key in the case."""

    @abstractmethod
    def freeze(self) -> "Snapshot":
        """The problem as it stands now, in the forms that solvers use."""

    def step_of(self, data: Any) -> int | None:
        """The time step of a variable or constraint, if it has one."""
        return None

    def step_label(self, step: int) -> str:
        """A step in the user's words, to follow "at"."""
        return f"step {step}"

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}>"


class Snapshot(ABC):
    """A problem during one solve. A point `x` is a vector of floats, and cost is minimised."""

    problem: Problem
    features: frozenset[Feature]
    sense: float = 1.0
    """The user's objective is `sense * cost`: -1 when maximising."""
    tolerance: float = 1e-6
    """The largest violation of a feasible point."""
    operations: int = 0
    """The size of its algebra."""

    @cached_property
    def cost_size(self) -> float:
        """What a cost near zero is small beside."""
        return 1.0

    @abstractmethod
    def measure(self, x: NDArray) -> tuple[float, float]:
        """Cost and largest violation, quickly. Where either is undefined, both are infinite."""

    @abstractmethod
    def audit(self, x: NDArray) -> Audit:
        """The verdict on a point, from the original model."""

    @abstractmethod
    def fitness(self, *, repair: bool = True) -> Fitness:
        """The problem as heuristics see it. Without `repair`, more is left to a penalty."""

    @abstractmethod
    def schedule(self, x: NDArray) -> pd.DataFrame:
        """The table that users read."""

    @abstractmethod
    def from_schedule(self, table: pd.DataFrame) -> NDArray:
        """The point that a table stands for. It is NaN where the table does not say."""

    def completed(self, x: NDArray, seconds: float = COMPLETION_SECONDS) -> NDArray:
        """A point that was read, with what it leaves out worked out from the constraints."""
        return x

    @abstractmethod
    def chart(self, x: NDArray) -> Chart:
        """The picture of a point."""

    def fingerprint(self) -> str:
        """Changes whenever the problem does, so that a saved run can be told from a stale one."""
        fitness = self.fitness()
        return hashlib.sha256(f"{fitness.function.serialize()}{fitness.genes}".encode()).hexdigest()

    @property
    def is_edited(self) -> bool:
        """Whether a bundled model's formulation has been changed."""
        return False

    def cautions(self) -> list[str]:
        """Sentences on what is doubtful in the problem as it stands."""
        return []

    def is_near(self, x: NDArray, violation: float) -> bool:
        """Whether an infeasible point misses so narrowly that it is worth repairing."""
        return False

    def start_from(self, x: NDArray) -> NDArray:
        """A point that was read from a schedule, in the form that solvers take."""
        return x

    def variables(self, x: NDArray) -> dict[str, float]:
        """A point by variable name, where the schedule alone would not restore it."""
        return {}

    def from_variables(self, values: Mapping[str, float]) -> NDArray | None:
        """The inverse of `variables`, or None if the names are not this problem's."""
        return None

    def report(self, x: NDArray) -> dict[str, Any]:
        """Further figures about a point, such as its saving against a simple rule."""
        return {}

    def tables(self, x: NDArray) -> dict[str, pd.DataFrame]:
        """Further tables about a point, by name: the sheets of a results workbook."""
        return {}
