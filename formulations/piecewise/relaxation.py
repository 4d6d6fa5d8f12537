"""A mixed-integer linear relaxation of a lifted model, which can be refined at any point."""

from __future__ import annotations

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from setpoint.formulations.linear import Builder, LinearProgram
from setpoint.formulations.piecewise.curves import Curve, combine
from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Lifted, Mask
from setpoint.formulations.piecewise.ranges import Switch, find_switches
from setpoint.formulations.piecewise.segments import (
    Lines,
    Segment,
    first_knots,
    lines_below,
    tangent_shortfall,
)
from setpoint.formulations.piecewise.squares import with_squares
from setpoint.formulations.piecewise.symmetry import find_alike, find_twins


@dataclass
class Side:
    """The requirement sign * column >= curve(argument), where the curve includes the sign."""

    column: int
    sign: float
    curve: Curve
    touches: list[float] = field(default_factory=list)
    shaped: bool = False


@dataclass
class Partition:
    """The knots of one argument, which all its curves share."""

    argument: int
    knots: list[float]
    switch: Switch | None
    sides: list[Side] = field(default_factory=list)

    def shape(self) -> tuple:
        return self.knots, [side.curve for side in self.sides]

    def segments(self, side: Side) -> list[Segment]:
        ends = zip(self.knots, self.knots[1:], strict=False)
        return [(a, b, tuple(x for x in side.touches if a < x < b)) for a, b in ends]

    def split(self, at: float) -> bool:
        margin = 1e-8 * (self.knots[-1] - self.knots[0])
        k = bisect.bisect(self.knots, at)
        fits = 0 < k < len(self.knots) and self.knots[k - 1] + margin < at < self.knots[k] - margin
        if fits:
            self.knots.insert(k, at)
        return fits


@dataclass
class Milp:
    """A relaxation as built. Binary `column` is 1 when `argument` is beyond `knot`."""

    linear: LinearProgram
    binaries: list[tuple[int, int, float]]
    ordered: list[list[int]]

    def integers_at(self, point: Array) -> dict[int, float]:
        """The integer columns' values at a point of the lifted model, as a start."""
        point = point.copy()
        for twins in self.ordered:
            point[twins] = np.sort(point[twins])
        own = np.flatnonzero(self.linear.integer[: len(point)])
        start = dict(zip(own.tolist(), point[own].round(), strict=True))
        return start | {column: float(point[x] > knot) for column, x, knot in self.binaries}


class Relaxation:
    """Every feasible point of the model, with its twins sorted, is feasible here at its cost."""

    def __init__(self, model: Lifted) -> None:
        self.model, down, up = with_squares(model)
        self._first_square = len(model.cost)
        switches = find_switches(model)
        found: dict[int, Partition] = {}
        for column, argument, curve in self.model.curves:
            if argument not in found:
                switch = switches.get(argument)
                ends = self.model.lower[argument], self.model.upper[argument]
                knots = [float(end) for end in (switch[1:] if switch else ends)]
                found[argument] = Partition(argument, knots, switch)
            for sign, needed in ((1.0, down[column]), (-1.0, up[column])):
                if needed:
                    found[argument].sides.append(Side(column, sign, combine([(curve, sign)])))
        self._twins = find_twins(model)
        alike = [] if self._twins else find_alike(self.model)
        self.is_symmetric = bool(alike)
        """Whether `build` gives a program that may fold."""
        for first, *others in self._twins or alike:  # what is learnt about one holds for the others
            for other in (j for j in others if found[j].shape() == found[first].shape()):
                found[other].knots = found[first].knots
                for side, same in zip(found[other].sides, found[first].sides, strict=True):
                    side.touches = same.touches
        self.partitions = list(found.values())
        self._pieces = int(np.clip(48 // max(len(found), 1), 2, 24))
        self._tangents = int(np.clip(400 // max(len(found), 1), 9 if alike else 5, 17))
        self._lines: dict[tuple[Curve, Segment], Lines] = {}
        for partition, side in self._sides():
            # Which side of an equation binds is not known yet; refinement will tell.
            if side.column < self._first_square and not (down[side.column] and up[side.column]):
                self._shape(partition, side)

    def _sides(self) -> Iterator[tuple[Partition, Side]]:
        return ((partition, side) for partition in self.partitions for side in partition.sides)

    def _shape(self, partition: Partition, side: Side) -> None:
        side.shaped = True
        for knot in first_knots(side.curve, partition.knots[0], partition.knots[-1], self._pieces):
            partition.split(knot)

    def errors(self, point: Array) -> Array:
        """For each side, by how much a solution of the relaxation falls short of the curve."""
        sides = [(partition.argument, side) for partition, side in self._sides()]
        errors = np.array([-side.sign * point[side.column] for _, side in sides])
        alike = defaultdict(list)
        for k, (_, side) in enumerate(sides):
            alike[side.curve].append(k)
        inside = np.clip(point[: len(self.model.cost)], self.model.lower, self.model.upper)
        for curve, members in alike.items():
            errors[members] += curve(inside[[sides[k][0] for k in members]])
        return errors

    def shape_where_binding(self, point: Array, duals: Array, negligible: float) -> None:
        """Give first knots to all copies of a curve, if a solution gains by undercutting them."""
        matrix = self.model.matrix
        prices = np.abs(self.model.cost - duals[: matrix.shape[0]] @ matrix)
        gains: dict[tuple, float] = defaultdict(float)
        copies = defaultdict(list)
        for (partition, side), error in zip(self._sides(), self.errors(point), strict=True):
            if not side.shaped and side.column < self._first_square:
                key = side.curve, partition.knots[0], partition.knots[-1]
                gains[key] += max(error, 0.0) * prices[side.column]
                copies[key].append((partition, side))
        for key, gain in gains.items():
            for partition, side in copies[key] if gain > negligible / len(gains) else ():
                self._shape(partition, side)

    def refine(self, point: Array, also: Array | None = None) -> bool:
        """Cut off a solution of the relaxation, and tighten the same curves at the point `also`.

        Returns whether anything changed.
        """
        changed = False
        for (partition, side), error in zip(self._sides(), self.errors(point), strict=True):
            if error > 1e-9 * (1 + abs(point[side.column])):
                changed |= self._cut(partition, side, point[partition.argument], error)
                if also is not None:
                    self._cut(partition, side, also[partition.argument], error, exactly=True)
        return changed

    def _cut(
        self, partition: Partition, side: Side, at: float, error: float, exactly: bool = False
    ) -> bool:
        knots = partition.knots
        margin = 1e-7 * (knots[-1] - knots[0])
        around = [s for s in partition.segments(side) if s[0] - margin <= at <= s[1] + margin]
        changed = False
        for low, high, touches in around:
            if not low + margin < at < high - margin:
                # On a knot, an error means that the segment bends both ways.
                bends = not exactly and self._shortfall(side, (low, high, touches), at) > error / 2
                changed |= bends and partition.split((low + high) / 2)
            elif tangent_shortfall(side.curve, low, high, at) > error / 4:
                changed |= partition.split(float(at))
            elif all(abs(at - touch) > margin for touch in touches):
                side.touches.append(float(at))
                changed = True
        return changed

    def _shortfall(self, side: Side, segment: Segment, at: float) -> float:
        at = min(max(at, segment[0]), segment[1])
        lines = self._lines.get((side.curve, segment), [])
        reached = max((v + slope * (at - segment[0]) for v, slope in lines), default=np.inf)
        return float(side.curve(at) - reached)

    def build(self) -> Milp:
        """The relaxation with the present knots."""
        return self._build(self.model, self.partitions, self._twins)

    def around(self, point: Array, free: Mask) -> Milp:
        """The relaxation, exact at a lifted point, with all but the `free` variables held there."""
        held = ~self.model.moved_by(free)
        lower, upper = (np.where(held, point, b) for b in (self.model.lower, self.model.upper))
        partitions = []
        for shared in self.partitions:
            if not held[shared.argument]:
                sides = [replace(side, touches=[*side.touches]) for side in shared.sides]
                own = replace(shared, knots=[*shared.knots], sides=sides)
                for side in sides:
                    if side.shaped or len(sides) == 1:
                        self._cut(own, side, point[own.argument], 1e-6, exactly=True)
                partitions.append(own)
        return self._build(replace(self.model, lower=lower, upper=upper), partitions, [])

    def _build(
        self, base: LinearProgram, partitions: list[Partition], ordered: list[list[int]]
    ) -> Milp:
        missing: dict[Curve, dict[Segment, None]] = defaultdict(dict)
        for partition in partitions:
            for side in partition.sides:
                for segment in partition.segments(side):
                    if (side.curve, segment) not in self._lines:
                        missing[side.curve][segment] = None
        for curve, segments in missing.items():
            found = lines_below(curve, list(segments), self._tangents)
            self._lines.update(zip(((curve, s) for s in segments), found, strict=True))
        builder = Builder(len(base.cost))
        one = builder.column(1.0, 1.0)
        binaries = [entry for part in partitions for entry in self._add(builder, part, one)]
        beyond = defaultdict(list)
        for column, argument, _ in binaries:
            beyond[argument].append(column)
        for a, b in (pair for twins in ordered for pair in itertools.pairwise(twins)):
            for less, more in zip([a, *beyond[a]], [b, *beyond[b]], strict=True):
                builder.row(0.0, [(more, 1.0), (less, -1.0)], np.inf)
        return Milp(builder.appended_to(base), binaries, ordered)

    def _add(
        self, builder: Builder, partition: Partition, one: int
    ) -> list[tuple[int, int, float]]:
        """The incremental formulation: a segment starts to fill when the one before is full."""
        knots, widths = partition.knots, np.diff(partition.knots).tolist()
        on = partition.switch.binary if partition.switch else one
        fills = [builder.column(0.0, 1.0) for _ in widths]
        beyond = [builder.column(0.0, 1.0, integer=True) for _ in widths[1:]]
        total = [(partition.argument, -1.0), (on, knots[0]), *zip(fills, widths, strict=True)]
        builder.row(0.0, total, 0.0)
        for fill, entered in zip(fills, [on, *beyond], strict=True):
            if entered != one:
                builder.row(0.0, [(entered, 1.0), (fill, -1.0)], np.inf)
        for fill, left in zip(fills, beyond, strict=False):
            builder.row(0.0, [(fill, 1.0), (left, -1.0)], np.inf)

        def minus(k: int, start: float, slope: float) -> list[tuple[int, float]]:
            """Minus a line's value when the argument is in segment k, and zero when it is not."""
            rise = slope * widths[k]
            entries = [(beyond[k - 1] if k else on, -start), (fills[k], -rise)]
            return entries + [(left, start + rise) for left in beyond[k : k + 1]]

        for side in partition.sides:
            when_off = float(side.curve(0.0)) if partition.switch else 0.0
            total = [(side.column, side.sign), (on, when_off)]
            for k, segment in enumerate(partition.segments(side)):
                lines = self._lines[side.curve, segment]
                if len(lines) == 1:
                    total += minus(k, *lines[0])
                else:
                    share = builder.column()
                    total.append((share, -1.0))
                    for line in lines:
                        builder.row(0.0, [(share, 1.0), *minus(k, *line)], np.inf)
            builder.row(when_off, total, np.inf)
        return [(u, partition.argument, knot) for u, knot in zip(beyond, knots[1:], strict=False)]
