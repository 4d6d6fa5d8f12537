"""Where to put a curve's knots, and the lines that stay below it between them."""

from functools import lru_cache

import numpy as np

from setpoint.formulations.piecewise.curves import Curve, above_hull, kinks, lowest, nonconvexity
from setpoint.formulations.piecewise.intervals import Array

Segment = tuple[float, float, tuple[float, ...]]  # its ends, and where tangents were asked for
Lines = list[tuple[float, float]]  # the value at the segment's start, and the slope


@lru_cache(maxsize=4096)
def first_knots(curve: Curve, low: float, high: float, pieces: int) -> tuple[float, ...]:
    """Knots at kinks and inflections, then where the envelope is furthest off, up to `pieces`.

    A convex curve needs none: tangents alone bound it.
    """
    height = nonconvexity(curve, low, high)
    if not height:
        return ()
    turns = kinks(curve, low, high)[:64]
    x = np.union1d(np.linspace(low, high, 1025), turns)
    x = x[np.append(True, np.diff(x) > 1e-10 * (high - low))]
    y = curve(x)
    cuts = {0, len(x) - 1, *np.abs(x[:, None] - turns).argmin(axis=0).tolist()}

    bend = np.diff(np.diff(y) / np.diff(x))
    convex = bend > 1e-9 * np.abs(bend).max()
    for flip in (np.flatnonzero(convex[:-1] != convex[1:]) + 1).tolist()[:64]:
        if min(abs(flip - cut) for cut in cuts) > 24:  # a sliver is not worth a binary
            cuts.add(flip)

    def worst(a: int, b: int) -> tuple[float, int, int, int]:
        errors = above_hull(x[a : b + 1], y[a : b + 1])
        return errors.max(), a, a + int(errors.argmax()), b

    ends = sorted(cuts)
    parts = [worst(a, b) for a, b in zip(ends, ends[1:], strict=False)]
    for _ in range(max(pieces - len(parts), len(turns) + 1 if len(turns) else 0)):
        error, a, cut, b = part = max(parts)
        if error < 1e-4 * height:
            break
        parts.remove(part)
        parts += [worst(a, cut), worst(cut, b)]
        cuts.add(cut)
    return tuple(x[sorted(cuts)[1:-1]].tolist())


def lines_below(curve: Curve, segments: list[Segment], tangents: int) -> list[Lines]:
    """For each segment, its chord or some tangents, each lowered until it is proven valid."""
    low, high = np.array([segment[:2] for segment in segments]).T
    x = np.linspace(low, high, 17, axis=1)
    y = curve(x)
    chords = (y[:, -1] - y[:, 0]) / np.maximum(high - low, 1e-300)
    sags = (y[:, :1] + chords[:, None] * (x - x[:, :1]) - y).max(axis=1)
    owners, places = [], []
    for k, (a, b, touches) in enumerate(segments):
        bowed = sags[k] > 1e-10 * np.abs(y[k]).max()
        inside = np.linspace(a + 1e-7 * (b - a), b - 1e-7 * (b - a), tangents if bowed else 0)
        places += [*inside, *touches]
        owners += [k] * (len(inside) + len(touches))
    count = len(segments)
    owner = np.array([*range(count), *owners])
    at = np.array([*low, *places])
    slopes = np.concatenate([chords, curve.slope(at[count:])])
    steepest = 1e4 * np.ptp(y, axis=1) / np.maximum(high - low, 1e-300)
    slopes = np.clip(np.nan_to_num(slopes), -steepest[owner], steepest[owner])
    starts = lowest(curve, low[owner], high[owner], slopes) + slopes * low[owner]

    lines: list[Lines] = [[] for _ in segments]
    for k, place, start, slope in zip(owner, at, starts, slopes, strict=True):
        offset = place - low[k]
        reached = max((value + rate * offset for value, rate in lines[k]), default=-np.inf)
        if start + slope * offset > reached + 1e-10 * abs(start):
            lines[k].append((float(start), float(slope)))
    return lines


def tangent_shortfall(curve: Curve, low: float, high: float, at: float) -> float:
    """About how far the tangent at a point must be lowered to stay below the curve."""
    x: Array = np.append(np.linspace(low, high, 33), at)
    y, slope = curve(x), curve.slope(at)
    return float((y[-1] + slope * (x - at) - y).max()) if np.isfinite(slope) else np.inf
