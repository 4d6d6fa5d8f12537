"""Part-load curves: what a machine takes in to give an output.

There are three forms, all scaled so that the rated output takes `rated_kw / efficiency`:

- a constant efficiency;
- a parabola `a + b x + c x**2` in the load fraction x, where a is the share taken at no load;
- a table of efficiencies, with the intake linear between its points.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from setpoint.formulations.blocks.encoders import NOISE
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.fitness.arithmetic import clip, reaches
from setpoint.models.district.simulation import SiteSimulation

Table = Sequence[Sequence[float]]


def check_table(table: Table, key: str, columns: str) -> None:
    """Raise unless the table is pairs of numbers whose first entries rise."""
    if not table or any(len(row) != 2 for row in table):
        raise ValueError(f"{key} must be a list of [{columns}] pairs, not {table!r:.60}.")
    for before, row in pairwise(table):
        if row[0] <= before[0]:
            raise ValueError(f"{key} must list its points in rising order: {row} follows {before}.")


def check_curve(
    key: str,
    efficiency: float | Table,
    part_load: Sequence[float] | None,
    lowest: float,
    best: float,
) -> None:
    """Raise unless the efficiency is above 0 and at most `best` from the load `lowest` to 1."""
    if not isinstance(efficiency, int | float):
        check_table(efficiency, key, f"load fraction, {key}")
        if part_load is not None:
            raise ValueError(f"give part_load or a table for {key}, not both.")
        for load, _ in efficiency:
            if not 0 < load <= 1:
                raise ValueError(
                    f"{key}: the load {load:g} must be a fraction, above 0 and up to 1."
                )
    for value in (
        [efficiency] if isinstance(efficiency, int | float) else [e for _, e in efficiency]
    ):
        if not 0 < value <= best:
            raise ValueError(f"{key} must be above 0 and at most {best:g}, not {value:g}.")
    if part_load is not None:
        if len(part_load) != 3 or abs(sum(part_load) - 1) > 0.01:
            raise ValueError(f"part_load must be three numbers that sum to 1, not {part_load}.")
        loads = np.linspace(max(lowest, 0.01), 1, 100)
        intake = np.polyval(part_load[::-1], loads) / rated_efficiency(efficiency)
        if (bad := loads[intake * best < loads * (1 - NOISE)]).size:
            raise ValueError(f"part_load takes {key} above {best:g} at {bad[0]:.0%} load.")


def rated_efficiency(efficiency: float | Table) -> float:
    return efficiency if isinstance(efficiency, int | float) else efficiency[-1][1]


def add_curve(
    b: Any,
    output: Any,
    efficiency: float | Table,
    part_load: Sequence[float] | None,
    lowest: float,
) -> None:
    """Give `b` the expression `intake_kw`. `lowest` is the least load fraction while running."""
    steps, on = output.index_set(), b.component("on")
    b.efficiency = editable(
        rated_efficiency(efficiency), "Output per intake at rated load [kW/kW]."
    )

    if not isinstance(efficiency, int | float):
        shape = _add_segments(b, output, efficiency, lowest)
    elif part_load is None:
        shape = output
    else:
        shares = dict(zip("abc", (share / sum(part_load) for share in part_load), strict=True))
        b.part_load = pyo.Param(
            list(shares), initialize=shares, mutable=True, doc="Part-load curve a + b x + c x^2."
        )
        shape = {t: b.part_load["b"] * output[t] for t in steps}
        for t in steps:
            shape[t] += b.part_load["c"] / b.rated_kw * output[t] ** 2
            shape[t] += 0 if on is None else b.part_load["a"] * b.rated_kw * on[t]

    @b.Expression(steps, doc="Intake on the part-load curve [kW].")
    def intake_kw(b: Any, t: int) -> Any:
        return shape[t] / b.efficiency


def _add_segments(b: Any, output: Any, table: Table, lowest: float) -> dict[int, Any]:
    """The incremental form, whose relaxation is the convex hull of the table's points."""
    listed, efficiency = np.array(table).T
    loads = np.unique([min(lowest, 0.999), *listed[listed > lowest + NOISE], 1.0])
    intake = loads * efficiency[-1] / np.interp(loads, listed, efficiency)
    slopes = np.diff(intake) / np.diff(loads)
    idle = float(intake[0] - slopes[0] * loads[0])
    widths = np.diff([0, *loads[1:]]).tolist()
    steps, on = output.index_set(), b.component("on")

    b.segments = pyo.RangeSet(0, len(widths) - 1, doc="Stretches between the table's loads.")
    b.width = pyo.Param(b.segments, initialize=dict(enumerate(widths)), doc="Length [fraction].")
    b.segment_kw = pyo.Var(
        b.segments, steps, bounds=lambda b, k, t: (0, b.width[k] * b.rated_kw),
        doc="Output within one stretch of the efficiency table [kW].",
    )  # fmt: skip
    b.reached = pyo.Var(
        list(b.segments)[1:], steps, within=pyo.Binary, doc="Output reaches this stretch [0/1]."
    )

    @b.Constraint(steps, doc="Output is the sum of its stretches [kW].")
    def segment_sum(b: Any, t: int) -> Any:
        return sum(b.segment_kw[k, t] for k in b.segments) == output[t]

    @b.Constraint(b.segments, steps, doc="A stretch is used only once it is reached [kW].")
    def segment_open(b: Any, k: int, t: int) -> Any:
        if not k and on is None:
            return pyo.Constraint.Skip
        return b.segment_kw[k, t] <= b.width[k] * b.rated_kw * (b.reached[k, t] if k else on[t])

    @b.Constraint(b.reached.index_set(), doc="A stretch is reached when the last is full [kW].")
    def segment_order(b: Any, k: int, t: int) -> Any:
        return b.segment_kw[k - 1, t] >= b.width[k - 1] * b.rated_kw * b.reached[k, t]

    return {
        t: sum(slope * b.segment_kw[k, t] for k, slope in enumerate(slopes.tolist()))
        + (0 if on is None else idle * b.rated_kw * on[t])
        for t in steps
    }


def fill_segments(b: Any, sim: SiteSimulation, output: Any, t: int) -> None:
    """Spread an output over the table's stretches, if the block has any."""
    begins = 0.0
    for k in b.component("segments") or ():
        width = b.width[k] * pyo.value(b.rated_kw)
        sim.set(b.segment_kw[k, t], clip(output - begins, 0.0, width))
        if k:
            sim.set(b.reached[k, t], reaches(output, begins))
        begins += width
