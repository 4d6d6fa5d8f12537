"""Enclosures of curves, against dense sampling."""

import numpy as np
import pytest

from setpoint.formulations.piecewise.curves import (
    SQUARE,
    Curve,
    X,
    combine,
    kinks,
    lowest,
    value_range,
)
from setpoint.formulations.piecewise.segments import first_knots, lines_below

VALVE = Curve("abs", (Curve("sin", (combine([(X, -0.05)], 5.0),)),))
ROOT = Curve("power", (X,), (0.5,))


def random_curve(rng, depth=3):
    inner = combine(
        [(X if depth == 1 else random_curve(rng, depth - 1), rng.normal())], rng.normal()
    )
    kind = rng.choice(["abs", "sin", "cos", "tanh", "atan", "exp", "log", "power", "product"])
    if kind == "product":
        return Curve("product", (inner, X))
    if kind == "power":
        exponent = rng.choice([2.0, 3.0, 0.5, 1.5, -1.0, -2.0])
        if exponent < 0:
            inner = combine([(Curve("power", (inner,), (2.0,)), -1.0)], -0.3)
        return Curve("power", (inner,), (exponent,))
    if kind == "log":
        inner = combine([(Curve("abs", (inner,)), 1.0)], 0.1)
    return Curve(str(kind), (inner,))


@pytest.mark.parametrize("seed", range(60))
def test_lower_bounds_hold_and_are_tight(seed):
    rng = np.random.default_rng(seed)
    curve, slope = random_curve(rng), rng.normal()
    low, high = np.sort(rng.uniform(-2, 2, 2))
    x = np.linspace(low, high, 50_001)
    sampled = curve(x) - slope * x
    bound, scale = lowest(curve, low, high, slope)[0], 1 + np.abs(sampled).max()
    assert sampled.min() - 2e-2 * scale <= bound <= sampled.min() + 1e-12 * scale
    for start, rate in lines_below(curve, [(low, high, ((low + high) / 2,))], 5)[0]:
        assert np.all(start + rate * (x - low) <= curve(x) + 1e-11 * scale)


def test_a_dip_between_all_samples_is_found():
    spike = Curve(
        "exp", (combine([(Curve("power", (combine([(X, 1)], -0.3141),), (2.0,)), -1e12)]),)
    )
    assert lowest(combine([(spike, -1)]), 0.0, 1.0)[0] == pytest.approx(-1, abs=1e-6)


def test_the_chord_of_a_convex_curve_is_never_used():
    lines = lines_below(SQUARE, [(0.0, 2.0, ())], 5)[0]
    assert max(start + slope for start, slope in lines) == pytest.approx(1, abs=1e-8)
    assert first_knots(SQUARE, 0.0, 2.0, 8) == ()


def test_a_root_gets_its_chord_despite_its_infinite_slope():
    [(start, slope)] = lines_below(ROOT, [(0.0, 4.0, ())], 5)[0]
    assert (start, slope) == pytest.approx((0, 0.5), abs=1e-6)
    assert value_range(ROOT, 0.0, 4.0) == pytest.approx((0, 2), abs=1e-6)


def test_knots_lie_at_valve_points_and_inflections():
    valve_points = 100 + np.pi / 0.05 * np.array([1, 2, 3])
    assert kinks(VALVE, 100.0, 300.0) == pytest.approx(valve_points)
    knots = np.array(first_knots(VALVE, 100.0, 300.0, 2))
    assert np.abs(knots[:, None] - valve_points).min(axis=0).max() < 1e-9
    assert first_knots(Curve("sin", (X,)), 0.0, 6.0, 2) == pytest.approx([np.pi], abs=0.01)
