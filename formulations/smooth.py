"""An exact reformulation of abs, min and max that gradient solvers can differentiate.

Each `abs(e)` becomes a new variable `t`. Where a smaller `t` can only help (a weight that is
never negative, in the cost or under an upper limit), `t >= e` and `t >= -e` suffice. Anywhere else,
`t >= 0` and `t**2 == e**2` hold it to its value.
"""

import itertools
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.scaling import Scaling, unit_for
from setpoint.formulations.translate import Translator, column, jacobian_pattern

Range = tuple[float, float]
ANY: Range = (-np.inf, np.inf)
ARITHMETIC: dict[int, Callable[..., float]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_NEG: operator.neg,
}


@dataclass(frozen=True)
class SmoothProgram:
    """A program's variables and rows come first; those that stand for kinks follow."""

    x: ca.SX
    cost: ca.SX
    rows: ca.SX
    lower: NDArray
    upper: NDArray
    row_lower: NDArray
    row_upper: NDArray
    lift: Callable[[NDArray], NDArray]
    """Extends a point of the original program by the values of its kinks."""
    scaling: Scaling | None = None
    """The units in which a library should see it."""

    @cached_property
    def pattern(self) -> NDArray:
        """The row numbers and the variable numbers of the Jacobian's nonzeros."""
        return jacobian_pattern(self.rows, self.x)

    def scaled(self) -> "SmoothProgram":
        """The same program in the units of its scaling."""
        s = self.scaling
        if s is None or s.changes_nothing:
            return self
        z = ca.SX.sym("z", self.x.numel())
        cost, rows = ca.Function("own", [self.x], [self.cost, self.rows])(z * s.columns)
        rows = rows / s.rows if len(s.rows) else self.rows
        scaled = replace(self, x=z, cost=cost / s.cost, rows=rows, scaling=None)
        return replace(scaled.with_limits_of(self, s), lift=lambda x: self.lift(x) / s.columns)

    def with_limits_of(self, other: "SmoothProgram", s: Scaling) -> "SmoothProgram":
        """This scaled program, within the limits of one in the user's units."""
        return replace(
            self,
            lower=other.lower / s.columns,
            upper=other.upper / s.columns,
            row_lower=other.row_lower / s.rows,
            row_upper=other.row_upper / s.rows,
        )

    @property
    def nlp(self) -> dict[str, ca.SX]:
        """The form that `casadi.nlpsol` takes."""
        return {"x": self.x, "f": self.cost, "g": self.rows}


class KinkRemover(Translator):
    """Translates expressions with a new symbol in the place of each absolute value."""

    def __init__(self, lookup: Callable[[Any], Any]) -> None:
        super().__init__(lookup)
        self.sizes: list[ca.SX] = []
        self.arguments: list[ca.SX] = []

    def absolute(self, value: Any) -> ca.SX:
        self.arguments.append(value)
        self.sizes.append(ca.SX.sym(f"t{len(self.sizes)}"))
        return self.sizes[-1]

    def maximum(self, first: Any, second: Any) -> ca.SX:
        return (first + second + self.absolute(first - second)) / 2

    def completed(self, p: SmoothProgram) -> SmoothProgram:
        """A program of translated expressions, with the variables and rows of their kinks added."""
        t, e = column(self.sizes), column(self.arguments)
        pressed = _pressed_down(p, e, t)
        easy, hard = np.flatnonzero(pressed).tolist(), np.flatnonzero(~pressed).tolist()
        added = ca.vertcat((t - e)[easy, 0], (t + e)[easy, 0], (t**2 - e**2)[hard, 0])

        values, _ = ca.substitute_inplace([t], [ca.fabs(e)], [], False)
        extend = ca.Function("lift", [p.x], [ca.vertcat(p.x, *values)])
        s = p.scaling
        assert s is not None
        kinks = extend(s.sizes.clip(p.lower, p.upper)).full().ravel()[len(p.lower) :]
        units = unit_for(np.nan_to_num(kinks, posinf=0.0), np.inf)
        row_units = np.concatenate([s.rows, units[easy], units[easy], units[hard] ** 2])
        return SmoothProgram(
            x=ca.vertcat(p.x, t),
            cost=p.cost,
            rows=ca.vertcat(p.rows, added),
            lower=np.append(p.lower, np.where(pressed, -np.inf, 0.0)),
            upper=np.append(p.upper, np.full(len(pressed), np.inf)),
            row_lower=np.append(p.row_lower, np.zeros(added.numel())),
            row_upper=np.concatenate(
                [p.row_upper, np.full(2 * len(easy), np.inf), np.zeros(len(hard))]
            ),
            lift=lambda x: extend(x).full().ravel(),
            scaling=Scaling(
                np.append(s.columns, units), row_units, s.cost, np.append(s.sizes, kinks)
            ),
        )


def _pressed_down(program: SmoothProgram, e: ca.SX, t: ca.SX) -> NDArray:
    """For each `t`, whether lowering it never raises the cost nor breaks a row."""
    may_fall = np.concatenate([[True], np.isinf(program.row_lower), np.zeros(e.numel(), bool)])
    may_rise = np.concatenate([[False], np.isinf(program.row_upper), np.zeros(e.numel(), bool)])
    weights = ca.jacobian(ca.vertcat(program.cost, program.rows, e), t)
    symbols = (symbol.element_hash() for symbol in program.x.nonzeros())
    bounds = dict(zip(symbols, zip(program.lower, program.upper, strict=True), strict=True))
    pressed = np.ones(t.numel(), dtype=bool)
    for row, k, weight in zip(*weights.sparsity().get_triplet(), weights.nonzeros(), strict=True):
        least, most = _range(weight, bounds)
        if not ((least >= 0 and may_fall[row]) or (most <= 0 and may_rise[row])):
            pressed[k] = False
    return pressed


def _range(value: ca.SX, bounds: dict[int, Range], depth: int = 4) -> Range:
    """The least and most of a few sums and products of variables, such as `3 * (1 - on)`."""
    if value.is_constant():
        return float(value), float(value)
    if value.is_symbolic():
        return bounds.get(value.element_hash(), ANY)
    if not depth or (operation := ARITHMETIC.get(value.op())) is None:
        return ANY
    parts = (_range(value.dep(k), bounds, depth - 1) for k in range(value.n_dep()))
    ends = [operation(*map(float, corner)) for corner in itertools.product(*parts)]
    return ANY if np.isnan(ends).any() else (min(ends), max(ends))
