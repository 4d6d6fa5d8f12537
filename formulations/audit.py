"""The verdict on a schedule: what it costs, and what it breaks."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """One broken constraint, bound or integrality requirement. Print it for a sentence.

    Attributes:
        name: The constraint's or the variable's name in the model.
        amount: How far it is off. This is infinite if the constraint is undefined.
        description: What it means, from its `doc`.
        unit: The unit of `amount`, from the same `doc`.
        when: The time of its step, if it has one.
    """

    name: str
    amount: float
    description: str = ""
    unit: str = ""
    when: str = ""

    def __str__(self) -> str:
        when = f" at {self.when}" if self.when else ""
        unit = "" if self.unit == "0/1" else self.unit
        size = f"is off by {self.amount:.6g} {unit}".strip()
        if math.isinf(self.amount):
            size = "is undefined"
        return f"{self.name}{when} {size}. {self.description}".strip()


@dataclass(frozen=True)
class Audit:
    """A schedule evaluated on the original model, as `check` returns it.

    Attributes:
        objective: The schedule's objective, whether or not it is feasible.
        terms: The parts of the objective, by name.
        max_violation: The largest violation of any constraint, bound or integrality requirement.
        violations: The violations that are above the tolerance.
    """

    objective: float
    terms: dict[str, float]
    max_violation: float
    violations: list[Violation]

    @property
    def feasible(self) -> bool:
        """Whether nothing is violated by more than the tolerance."""
        return not self.violations
