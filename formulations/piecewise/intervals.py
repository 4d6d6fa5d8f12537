"""Interval arithmetic on arrays. An interval is a pair (lows, highs)."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Interval = tuple[Array, Array]


def hull(a: Array, b: Array) -> Interval:
    return np.minimum(a, b), np.maximum(a, b)


def times(a: Interval, b: Interval) -> Interval:
    """The product, where zero times infinity counts as zero."""
    with np.errstate(invalid="ignore", over="ignore"):
        corners = np.array([a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]])
    corners[np.isnan(corners)] = 0.0
    return corners.min(axis=0), corners.max(axis=0)


def magnitude(a: Interval) -> Interval:
    return np.maximum(0.0, np.maximum(a[0], -a[1])), np.maximum(-a[0], a[1])


def power(a: Interval, exponent: float) -> Interval:
    """A fractional power is continued below zero by its value at zero."""
    if exponent % 1:
        return hull(np.maximum(a[0], 0.0) ** exponent, np.maximum(a[1], 0.0) ** exponent)
    if exponent % 2 == 0:
        low, high = magnitude(a)
        return hull(low**exponent, high**exponent)
    low, high = hull(a[0] ** exponent, a[1] ** exponent)
    pole = (exponent < 0) & (a[0] <= 0) & (a[1] >= 0)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def sine(a: Interval) -> Interval:
    def reaches(angle: float) -> NDArray[np.bool_]:
        return np.ceil((a[0] - angle) / (2 * np.pi)) <= np.floor((a[1] - angle) / (2 * np.pi))

    low, high = hull(np.sin(a[0]), np.sin(a[1]))
    return np.where(reaches(-np.pi / 2), -1.0, low), np.where(reaches(np.pi / 2), 1.0, high)


def cosine(a: Interval) -> Interval:
    return sine((a[0] + np.pi / 2, a[1] + np.pi / 2))
