"""A problem as heuristics see it: a box of genes, scored many at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.fitness.arithmetic import clip
from setpoint.formulations.fitness.kernel import Kernel
from setpoint.formulations.translate import add, multiply

__all__ = ["DERIVED", "Fitness", "Gene", "Kind", "clip"]

Kind = Literal["continuous", "integer", "categorical"]
DERIVED = "derived"
"""The group of the genes that no encoding declared."""


class Gene(NamedTuple):
    """The range of one gene.

    An integer or categorical gene is read to the nearest whole number, and its range reaches half a
    unit beyond its first and last value so that all are equally likely.
    """

    lower: float
    upper: float
    kind: Kind = "continuous"
    group: str = ""


@dataclass(frozen=True)
class Fitness:
    """Cost and remaining constraints (`row_lower <= rows <= row_upper`) in terms of `symbols`."""

    genes: list[Gene]
    symbols: ca.SX
    cost: ca.SX
    rows: ca.SX
    row_lower: NDArray
    row_upper: NDArray
    decode: Callable[[NDArray], NDArray]
    """From genes to a point of the problem."""
    encode: Callable[[NDArray], NDArray]
    """From a point to genes that give it or come close; NaN for a gene it does not settle."""
    whole: ca.SX | None = None
    """The values of the model's integer variables."""
    is_derived: bool = False
    """Whether a decoder derived from the algebra, and not the model's own, meets some rows."""
    remark: str = ""
    """What a user should know of schedules that the genes may be unable to express."""

    @cached_property
    def lower(self) -> NDArray:
        return np.array([gene.lower for gene in self.genes], dtype=float)

    @cached_property
    def upper(self) -> NDArray:
        return np.array([gene.upper for gene in self.genes], dtype=float)

    @cached_property
    def kinds(self) -> NDArray:
        return np.array([gene.kind for gene in self.genes], dtype=str)

    @cached_property
    def function(self) -> ca.Function:
        """From genes to the cost, the sum of violations and the sum of their squares."""
        total = squares = ca.SX(0)
        limits = zip(self.row_lower.tolist(), self.row_upper.tolist(), strict=True)
        for row, (low, high) in zip(ca.densify(self.rows).nonzeros(), limits, strict=True):
            # Written as a distance, because fmax(0, row - high) would turn a NaN into 0.
            excess = ca.fabs(row - (low if low == high else clip(row, low, high)))
            total, squares = add(total, excess), add(squares, multiply(excess, excess))
        return ca.Function("fitness", [self.symbols], [ca.vertcat(self.cost, total, squares)])

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.function)
