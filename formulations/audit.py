"""The verdict on a schedule: what it costs, and what it breaks."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """One broken constraint, bound or integrality requirement."""

    name: str
    amount: float
    description: str = ""
    unit: str = ""
    when: str = ""

    def __str__(self) -> str:
        when = f" at {self.when}" if self.when else ""
        size = f"is off by {self.amount:.6g} {self.unit}".strip()
        if math.isinf(self.amount):
            size = "is undefined"
        return f"{self.name}{when} {size}. {self.description}".strip()


@dataclass(frozen=True)
class Audit:
    """A point evaluated on the original model. `violations` lists those above the tolerance."""

    objective: float
    terms: dict[str, float]
    max_violation: float
    violations: list[Violation]

    @property
    def feasible(self) -> bool:
        return not self.violations
