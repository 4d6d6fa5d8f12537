"""Functions of one variable, with lower bounds that hold between the points sampled."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from setpoint.formulations.piecewise import intervals
from setpoint.formulations.piecewise.intervals import Array, Interval


class Curve(NamedTuple):
    """An expression tree in one argument. Equal trees compare equal, so their work is shared.

    The numbers of a "sum" are its constant and one weight per part; that of a "power" is its
    exponent.
    """

    kind: str
    parts: tuple[Curve, ...] = ()
    numbers: tuple[float, ...] = ()

    def __call__(self, x: Any) -> Array:
        with np.errstate(all="ignore"):
            return _value(self, np.asarray(x, dtype=float))

    @property
    def size(self) -> int:
        return 1 + sum(part.size for part in self.parts)

    def enclose(self, low: Any, high: Any) -> tuple[Interval, Interval]:
        """Intervals that hold every value and every slope between `low` and `high`."""
        with np.errstate(all="ignore"):
            return _enclose(self, (np.asarray(low, dtype=float), np.asarray(high, dtype=float)))

    def slope(self, x: Any) -> Array:
        """The derivative; at a kink, the mean of the two."""
        low, high = self.enclose(x, x)[1]
        with np.errstate(invalid="ignore"):
            return (low + high) / 2


X = Curve("x")
SQUARE = Curve("power", (X,), (2.0,))


def combine(parts: Iterable[tuple[Curve, float]], constant: float = 0.0) -> Curve:
    """The weighted sum of curves, plus a constant."""
    listed = [(curve, float(weight)) for curve, weight in parts]
    if constant == 0 and len(listed) == 1 and listed[0][1] == 1:
        return listed[0][0]
    curves, weights = zip(*listed, strict=True)
    return Curve("sum", curves, (float(constant), *weights))


def _log(u: Array) -> Array:
    return np.log(np.maximum(u, 0.0))


def _sign(u: Interval) -> Interval:
    return np.where(u[0] > 0, 1.0, -1.0), np.where(u[1] < 0, -1.0, 1.0)


def _rising(f: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    return lambda u: (f(u[0]), f(u[1]))


def _bell(f: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    return lambda u: intervals.hull(*map(f, intervals.magnitude(u)))


# For each function: its value, the range of its values, and the range of its derivative.
_FUNCTIONS: dict[str, tuple[Callable, Callable, Callable]] = {
    "abs": (np.abs, intervals.magnitude, _sign),
    "sin": (np.sin, intervals.sine, intervals.cosine),
    "cos": (np.cos, intervals.cosine, lambda u: intervals.sine((-u[1], -u[0]))),
    "exp": (np.exp, _rising(np.exp), _rising(np.exp)),
    "log": (_log, _rising(_log), lambda u: intervals.power(u, -1.0)),
    "tanh": (np.tanh, _rising(np.tanh), _bell(lambda u: np.cosh(u) ** -2.0)),
    "atan": (np.arctan, _rising(np.arctan), _bell(lambda u: 1 / (1 + u * u))),
}


def _value(curve: Curve, x: Array) -> Array:
    if curve.kind == "x":
        return x
    parts = [_value(part, x) for part in curve.parts]
    if curve.kind == "sum":
        constant, *weights = curve.numbers
        return np.asarray(constant + sum(w * p for w, p in zip(weights, parts, strict=True)))
    if curve.kind == "product":
        return parts[0] * parts[1]
    if curve.kind == "power":
        exponent = curve.numbers[0]
        return (np.maximum(parts[0], 0.0) if exponent % 1 else parts[0]) ** exponent
    return _FUNCTIONS[curve.kind][0](parts[0])


def _weighted(parts: Iterable[Interval], weights: Iterable[float], constant: float) -> Interval:
    low: Any = constant
    high: Any = constant
    for (a, b), weight in zip(parts, weights, strict=True):
        if weight < 0:
            a, b = b, a
        low, high = low + weight * a, high + weight * b
    return low, high


def _enclose(curve: Curve, x: Interval) -> tuple[Interval, Interval]:
    if curve.kind == "x":
        return x, (np.ones_like(x[0]), np.ones_like(x[0]))
    values, slopes = zip(*(_enclose(part, x) for part in curve.parts), strict=True)
    if curve.kind == "sum":
        constant, *weights = curve.numbers
        return _weighted(values, weights, constant), _weighted(slopes, weights, 0.0)
    if curve.kind == "product":
        halves = intervals.times(values[0], slopes[1]), intervals.times(values[1], slopes[0])
        return intervals.times(*values), _weighted(halves, (1.0, 1.0), 0.0)
    if curve.kind == "power":
        exponent = curve.numbers[0]
        value = intervals.power(values[0], exponent)
        outer = _weighted([intervals.power(values[0], exponent - 1)], [exponent], 0.0)
        if 0 < exponent < 1:  # flat where it is continued below zero
            outer = np.where(values[0][0] < 0, 0.0, outer[0]), outer[1]
        if exponent < 0:  # it jumps at a pole, whatever its slope on either side
            pole = (values[0][0] <= 0) & (values[0][1] >= 0)
            outer = np.where(pole, -np.inf, outer[0]), np.where(pole, np.inf, outer[1])
    else:
        _, value_range, slope_range = _FUNCTIONS[curve.kind]
        value, outer = value_range(values[0]), slope_range(values[0])
    return value, intervals.times(outer, slopes[0])


def cell_floors(curve: Curve, edges: Array, slope: Any) -> tuple[Array, Array]:
    """`curve(x) - slope * x` at the edges, and a lower bound on it between each two of them.

    From either end of a cell the function can fall no faster than its steepest slope there.
    """
    a, b = edges[..., :-1], edges[..., 1:]
    values = curve(edges) - slope * edges
    left, right = values[..., :-1], values[..., 1:]
    (least, _), (low, high) = curve.enclose(a, b)
    fall, rise = np.minimum(low - slope, 0.0), np.maximum(high - slope, 0.0)
    with np.errstate(all="ignore"):
        meet = np.clip((left - right + rise * (b - a)) / (rise - fall), 0.0, b - a)
        floor = np.where(fall == 0, left, np.where(rise == 0, right, left + fall * meet))
    floor = np.fmax(floor, least - np.maximum(slope * a, slope * b))
    return values, np.minimum(np.where(np.isnan(floor), -np.inf, floor), np.minimum(left, right))


@np.errstate(invalid="ignore")  # NaN where the curve is undefined, as x log x is at 0
def lowest(curve: Curve, low: Any, high: Any, slope: Any = 0.0) -> Array:
    """For each entry, a lower bound on `curve(x) - slope * x` over [low, high].

    Branch and bound brings it within about 1e-10 of the minimum, relative to the values.
    """
    low, high, slope = np.broadcast_arrays(*np.atleast_1d(low, high, slope))
    owner = np.arange(len(low))
    seen, bound = np.full(len(low), np.inf), np.full(len(low), np.inf)
    tolerance = None
    for levels_left in range(13, -1, -1):
        edges = np.linspace(low, high, 9, axis=1)
        values, floors = cell_floors(curve, edges, slope[owner, None])
        if tolerance is None:
            tolerance = 1e-10 * np.nan_to_num(np.abs(values), posinf=0.0).max(axis=1) + 1e-13
        np.minimum.at(seen, owner, values.min(axis=1))
        split = floors < (seen - tolerance)[owner, None]
        if not levels_left or split.sum() > 20_000 + 50 * len(bound):
            split[:] = False
        np.minimum.at(bound, owner, np.where(split, np.inf, floors).min(axis=1))
        rows, cells = np.nonzero(split)
        if not len(rows):
            break
        owner, low, high = owner[rows], edges[rows, cells], edges[rows, cells + 1]
    return bound


@lru_cache(maxsize=4096)
def value_range(curve: Curve, low: float, high: float) -> tuple[float, float]:
    """Bounds on the curve over [low, high]; infinite where none can be shown."""
    if np.isfinite([low, high]).all():
        least, most = lowest(curve, low, high)[0], -lowest(combine([(curve, -1)]), low, high)[0]
    else:
        least, most = curve.enclose(low, high)[0]
    return float(np.fmax(least, -np.inf)), float(np.fmin(most, np.inf))


@lru_cache(maxsize=4096)
def kinks(curve: Curve, low: float, high: float) -> Array:
    """Where an absolute value turns, strictly inside the range. No bound relies on the list."""
    found = [kinks(part, low, high) for part in curve.parts]
    if curve.kind == "abs":
        inner, x = curve.parts[0], np.linspace(low, high, 2049)
        positive = inner(x) > 0
        cells = np.flatnonzero(positive[:-1] != positive[1:])
        a, b = x[cells], x[cells + 1]
        for _ in range(48):
            middle = (a + b) / 2
            same = (inner(middle) > 0) == positive[cells]
            a, b = np.where(same, middle, a), np.where(same, b, middle)
        found.append(a)
    points = np.unique(np.concatenate([np.empty(0), *found]))
    margin = 1e-9 * (high - low)
    return points[(points > low + margin) & (points < high - margin)]


def above_hull(x: Array, y: Array) -> Array:
    """How far each sample lies above the samples' convex envelope."""
    keep = np.arange(len(x))
    while True:
        slopes = np.diff(y[keep]) / np.diff(x[keep])
        bulges = np.flatnonzero(slopes[:-1] > slopes[1:]) + 1
        if not len(bulges):
            return y - np.interp(x, x[keep], y[keep])
        keep = np.delete(keep, bulges)


@lru_cache(maxsize=4096)
def nonconvexity(curve: Curve, low: float, high: float) -> float:
    """An estimate of the curve's greatest height above its convex envelope."""
    if high - low < 1e-9:
        return 0.0
    x = np.linspace(low, high, 257)
    y = curve(x)
    height = float(above_hull(x, y).max())
    return height if height > 1e-10 * np.abs(y).max() else 0.0
