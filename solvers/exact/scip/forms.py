"""Expressions on their way to SCIP: weighted parts whose ranges are known.

The weights stay outside the parts, so that no unit is ever raised to a power, and each coefficient
can be looked at before SCIP rounds it to zero.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo.contrib.fbbt import interval

from setpoint.formulations.scaling import power_of_two

HUGE = 1e15
"""SCIP's own threshold, beyond which its arithmetic proves nothing."""
OVERFLOW = 1e19
"""Just short of what SCIP takes for infinite."""
ORDINARY = 2.0**10


class Part(NamedTuple):
    """A SCIP expression, its range, and roughly its number of leaves."""

    value: Any
    low: float = -math.inf
    high: float = math.inf
    size: int = 1
    is_variable: bool = False
    overflows: bool = False
    """Whether it can pass OVERFLOW while the variables in it do not."""
    exponent: Any = None
    """Its logarithm, if it is an exponential."""


class Form(NamedTuple):
    """A constant plus weighted parts."""

    constant: float = 0.0
    terms: tuple[tuple[float, Part], ...] = ()

    @staticmethod
    def of(part: Part, weight: float = 1.0) -> "Form":
        return Form(0.0, ((weight, part),))

    @staticmethod
    def sum(forms: Iterable["Form"]) -> "Form":
        forms = list(forms)
        return Form(sum(f.constant for f in forms), tuple(t for f in forms for t in f.terms))

    def times(self, factor: float) -> "Form":
        if not factor:
            return Form()
        return Form(factor * self.constant, tuple((factor * w, part) for w, part in self.terms))

    def plus(self, other: "Form | float", factor: float = 1.0) -> "Form":
        return Form.sum([self, (other if isinstance(other, Form) else Form(other)).times(factor)])

    @property
    def size(self) -> int:
        return sum(part.size for _, part in self.terms)

    @property
    def is_linear(self) -> bool:
        return all(part.is_variable for _, part in self.terms)

    def range(self) -> tuple[float, float]:
        ends = [interval.mul(w, w, part.low, part.high) for w, part in self.terms]
        return self.constant + sum(e[0] for e in ends), self.constant + sum(e[1] for e in ends)

    def normalised(self) -> tuple[float, "Form"]:
        """A positive factor, and the rest, whose weights are of ordinary size."""
        weight = max(abs(w) for w, _ in self.terms)
        if len(self.terms) == 1 and not self.constant:
            return weight, self.times(1 / weight)
        if weight > ORDINARY or (weight < 1 / ORDINARY and max(map(abs, self.range())) < 1e-3):
            factor = float(power_of_two(weight))
            return factor, self.times(1 / factor)
        return 1.0, self
