"""The two forms in which SLP sees a problem: the model's algebra, or its encoding's set points."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.fitness import Fitness
from setpoint.formulations.program import Program
from setpoint.formulations.smooth import SmoothProgram
from setpoint.solvers.gradient.slp.options import SlpOptions
from setpoint.solvers.gradient.slp.sigmoid import OnOffSlopes, SigmoidSlopes

FEASIBLE = Program.tolerance / 10
"""The largest violation of a feasible iterate, which leaves the audit a margin."""
SHARPEN_BELOW = 0.1
"""Below this radius the sigmoid's width keeps in proportion to the radius."""


class Iterate(NamedTuple):
    """A point and its exact values. Where the model is undefined, cost and excess are infinite."""

    x: NDArray
    cost: float
    rows: NDArray
    excess: NDArray
    """By how much each row is outside its limits."""

    @property
    def violation(self) -> float:
        return float(self.excess.max(initial=0.0))


class Slopes(NamedTuple):
    gradient: NDArray
    jacobian: sparse.csc_array

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.gradient).all() and np.isfinite(self.jacobian.data).all())


class Form(ABC):
    """Minimise a cost over a box, with rows between limits."""

    is_smooth: ClassVar[bool]

    def __init__(self, x: ca.SX, source: SmoothProgram | Fitness) -> None:
        self.lower, self.upper = source.lower, source.upper
        self.row_lower, self.row_upper = source.row_lower, source.row_upper
        self.linear = np.zeros(x.numel(), dtype=bool)
        """The variables in which cost and rows are known to be linear."""
        self._outputs = ca.densify(ca.vertcat(source.cost, source.rows))
        self._values = ca.Function("values", [x], [self._outputs])

    def at(self, x: NDArray) -> Iterate:
        """The iterate at the point of the box that is nearest to `x`."""
        x = self._complete(np.clip(x, self.lower, self.upper))
        values = self._values(x).full().ravel()
        cost, rows = float(values[0]), values[1:]
        if not np.isfinite(values).all():
            return Iterate(x, math.inf, rows, np.full(len(rows), math.inf))
        return Iterate(x, cost, rows, np.abs(rows - rows.clip(self.row_lower, self.row_upper)))

    def _complete(self, x: NDArray) -> NDArray:
        return x

    @abstractmethod
    def slopes(self, x: NDArray, radius: float) -> Slopes:
        """The derivatives by which to plan a step of that size."""

    @abstractmethod
    def point(self, x: NDArray) -> NDArray:
        """The problem's own variables."""


class Algebra(Form):
    """The model's variables, with CasADi's sparse Jacobian."""

    is_smooth = True

    def __init__(self, program: Program, smooth: SmoothProgram) -> None:
        super().__init__(smooth.x, smooth)
        self._size, self._lift = len(program.vars), smooth.lift
        gradient = ca.densify(ca.gradient(smooth.cost, smooth.x))
        jacobian = ca.jacobian(smooth.rows, smooth.x)
        self._slopes = ca.Function("slopes", [smooth.x], [gradient, jacobian])
        self.linear = ~np.array(ca.which_depends(self._outputs, smooth.x, 2, False), dtype=bool)

    def _complete(self, x: NDArray) -> NDArray:
        """The variables that stand for kinks get their true values, so the cost is the model's."""
        return self._lift(self.point(x))

    def slopes(self, x: NDArray, radius: float) -> Slopes:
        gradient, jacobian = self._slopes(x)
        slopes = Slopes(gradient.full().ravel(), sparse.csc_array(jacobian.sparse()))
        held = self.lower == self.upper  # such as a root's argument at zero
        for values, idle in (
            (slopes.gradient, held),
            (slopes.jacobian.data, held.repeat(np.diff(slopes.jacobian.indptr))),
        ):
            values[idle & ~np.isfinite(values)] = 0.0
        return slopes

    def point(self, x: NDArray) -> NDArray:
        return x[: self._size]


class SetPoints(Form):
    """The genes of an encoding (section 1.2).

    A simulation's Jacobian is dense, and most of its rows hold whatever the genes. So a row counts,
    and is differentiated, only once some trial point has broken it.
    """

    is_smooth = False

    def __init__(self, fitness: Fitness, options: SlpOptions) -> None:
        super().__init__(fitness.symbols, fitness)
        self._decode, self._options = fitness.decode, options
        # A steepness of 0 asks for the exact slopes: every switch keeps its value.
        on_off = options.smooth == "on_off" and options.steepness > 0
        self._slopes = (OnOffSlopes if on_off else SigmoidSlopes)(fitness.symbols, self._outputs)
        self._watched = np.zeros(len(self.row_lower), dtype=bool)

    def at(self, x: NDArray) -> Iterate:
        iterate = super().at(x)
        if not math.isfinite(iterate.cost):
            return iterate
        self._watched |= iterate.excess > FEASIBLE / 10
        rows = np.where(
            self._watched, iterate.rows, iterate.rows.clip(self.row_lower, self.row_upper)
        )
        return iterate._replace(rows=rows, excess=iterate.excess * self._watched)

    def slopes(self, x: NDArray, radius: float) -> Slopes:
        watched, steepness = np.flatnonzero(self._watched), self._options.steepness
        if self._options.sharpen:
            steepness *= max(1.0, SHARPEN_BELOW / radius)
        slopes = self._slopes(x, np.append(0, watched + 1), steepness)
        rows, columns = slopes[1:].nonzero()
        entries = slopes[1:][rows, columns], (watched[rows], columns)
        return Slopes(slopes[0], sparse.csc_array(entries, shape=(len(self._watched), len(x))))

    def point(self, x: NDArray) -> NDArray:
        return self._decode(x)
