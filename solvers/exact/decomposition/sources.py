"""A node whose value is a quadratic function of one or two inputs, such as a hydro plant's."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from setpoint.formulations.piecewise.intervals import Array

SAMPLES = 32
"""Along each of two inputs, on the lattice."""
_STEEPNESS = np.geomspace(1 / 64, 64, 200)


@dataclass(frozen=True)
class Source:
    """low <= node + weights . z <= high, for some columns z.

    Column k is constants_k + linear_k . y + y' forms_k y. The inputs y lie between the two rows of
    `box`, and a single input has a second that is 0.
    """

    columns: list[int]
    constants: Array
    linear: Array
    forms: Array
    weights: Array
    low: float
    high: float
    box: Array

    def samples(self) -> tuple[Array, Array]:
        """On a grid of inputs, the node's values and those of the columns."""
        counts = (SAMPLES, SAMPLES) if np.ptp(self.box[:, 1]) else (SAMPLES**2, 1)
        axes = (np.linspace(a, b, count) for a, b, count in zip(*self.box, counts, strict=True))
        y = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        z = self.constants + y @ self.linear.T + np.einsum("si,kij,sj->sk", y, self.forms, y)
        return (self.high if np.isfinite(self.high) else self.low) - z @ self.weights, z

    def reach(self) -> tuple[float, float]:
        """The least and the greatest value of the node, rounded outwards."""
        least, negated_most = self._least(np.array([self.weights, -self.weights]))
        sizes = np.nan_to_num(np.abs([least, negated_most, self.low, self.high]), posinf=0.0)
        margin = 1e-9 * (sizes.max() + abs(self.weights) @ abs(self.constants))
        return float(self.low + negated_most - margin), float(self.high - least + margin)

    def lines(self, reduced: Array, width: float) -> tuple[Array, Array]:
        """Slopes and intercepts of lines in the node's value that lie below the columns' cost.

        Each comes from one multiplier for the row. `width`, of the node's range, sets their scale.
        """
        cost = reduced[self.columns]
        scale = -self._least(np.array([cost, -cost])).sum() / max(width, 1e-9)
        rising = scale * _STEEPNESS if scale > 0 else np.empty(0)
        slopes = np.concatenate([-rising, rising])
        limits = np.append(np.where(slopes > 0, self.high, self.low), 0.0)
        slopes = np.append(slopes, 0.0)
        return slopes, self._least(cost + slopes[:, None] * self.weights) - slopes * limits

    def _least(self, costs: Array) -> Array:
        """For each row of costs, the least of cost . z over the box.

        A quadratic is least at a corner, or where it is stationary along an edge or inside.
        """
        g, h = costs @ self.linear, np.tensordot(costs, self.forms, 1)
        (a, b), (_, c) = h.transpose(1, 2, 0)
        ones = np.ones(len(costs))
        with np.errstate(all="ignore"):
            points = [(u * ones, v * ones) for u, v in itertools.product(*self.box.T)]
            points += [(u * ones, -(g[:, 1] / 2 + b * u) / c) for u in self.box[:, 0]]
            points += [(-(g[:, 0] / 2 + b * v) / a, v * ones) for v in self.box[:, 1]]
            u = (b * g[:, 1] - c * g[:, 0]) / (2 * (a * c - b * b))
            points.append((u, -(g[:, 1] / 2 + b * u) / c))
        y = np.clip(np.nan_to_num(np.array(points).transpose(0, 2, 1)), *self.box)
        values = np.einsum("psi,si->ps", y, g) + np.einsum("psi,sij,psj->ps", y, h, y)
        return values.min(axis=0) + costs @ self.constants
