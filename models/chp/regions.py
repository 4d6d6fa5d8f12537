"""An operating region as the power between two broken lines of heat. It need not be convex."""

from itertools import pairwise
from typing import Any

import numpy as np

from setpoint.data.errors import InputError

Side = list[tuple[float, float]]
"""Corners as (heat, power), with heat rising."""


def sides(corners: list[tuple[float, float]], place: str) -> tuple[Side, Side]:
    """The low-power and the high-power side of a polygon, whose corners go round either way."""
    edges = [(a, b) for a, b in pairwise([*corners, *corners[:1]]) if a[0] != b[0]]
    if not edges:
        raise InputError(f"{place}: a region needs at least two corners that differ in heat.")
    one, other = (
        sorted({corner for a, b in edges if (a[0] < b[0]) == rising for corner in (a, b)})
        for rising in (True, False)
    )
    directions = [a[0] < b[0] for a, b in edges]
    turns = sum(a != b for a, b in pairwise([*directions, directions[0]]))
    heats = [heat for heat, _ in corners]
    width = np.interp(heats, *np.transpose(other)) - np.interp(heats, *np.transpose(one))
    has_step = any(len(dict(side)) < len(side) for side in (one, other))
    if turns > 2 or has_step or (width.min() < -1e-9 and width.max() > 1e-9):
        raise InputError(
            f"{place}: at each heat the region must allow one range of power, whose ends do not "
            "jump. Check that the vertices go round it in order."
        )
    return (one, other) if width.sum() >= 0 else (other, one)


def power_along(side: Side, heat: Any) -> Any:
    """The power on a side at some heat: a straight line, bent at each corner by `abs`."""
    slopes = [(p1 - p0) / (h1 - h0) for (h0, p0), (h1, p1) in pairwise(side)]
    power = side[0][1] + slopes[0] * (heat - side[0][0])
    for (corner, _), (before, after) in zip(side[1:-1], pairwise(slopes), strict=True):
        power += (after - before) / 2 * (heat - corner + abs(heat - corner))
    return power
