"""Several fuels, after Chiang (2005): a cost curve for each range of a unit's output.

Each range has its own share of the output, which is 0 unless the range is in use. That keeps every
curve a function of one variable, and the choice among them as tight as it can be.
"""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.parameters import add_columns, editable
from setpoint.models.dispatch.commitment import is_on
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.options import uses
from setpoint.models.dispatch.tables import COST_COEFFICIENTS, FuelRange


def add_fuels(m: Any, case: Inputs) -> None:
    m.fuels = pyo.Block(list(dict.fromkeys(row.name for row in case.fuels)))
    for unit, b in m.fuels.items():
        _add_ranges(m, b, unit, [row for row in case.fuels if row.name == unit])


def _add_ranges(m: Any, b: Any, unit: str, rows: list[FuelRange]) -> None:
    b.ranges = pyo.RangeSet(len(rows))
    labels = {k: row.fuel or f"range {k}" for k, row in enumerate(rows, start=1)}
    b.fuel = pyo.Param(b.ranges, initialize=labels, within=pyo.Any, doc="What the unit burns.")
    b.p_min = editable([row.p_from for row in rows], "Start of the range [MW].", b.ranges)
    b.p_max = editable([row.p_to for row in rows], "End of the range [MW].", b.ranges)
    add_columns(b, b.ranges, rows, COST_COEFFICIENTS)

    b.in_use = pyo.Var(b.ranges, m.steps, within=pyo.Binary, doc="The range is in use [0/1].")
    b.share = pyo.Var(
        b.ranges,
        m.steps,
        bounds=lambda b, k, t: (0, b.p_max[k]),
        doc="The output if the range is in use, else 0 [MW].",
    )

    @b.Constraint(m.steps, doc="A running unit uses one fuel range [0/1].")
    def one_range(b: Any, t: int) -> Any:
        return sum(b.in_use[k, t] for k in b.ranges) == is_on(m, unit, t)

    @b.Constraint(m.steps, doc="Output lies in a fuel range [MW].")
    def output(b: Any, t: int) -> Any:
        return m.power[unit, t] == sum(b.share[k, t] for k in b.ranges)

    @b.Constraint(b.ranges, m.steps, doc="Output is not below its fuel range [MW].")
    def range_start(b: Any, k: int, t: int) -> Any:
        return b.share[k, t] >= b.p_min[k] * b.in_use[k, t]

    @b.Constraint(b.ranges, m.steps, doc="Output is not above its fuel range [MW].")
    def range_end(b: Any, k: int, t: int) -> Any:
        return b.share[k, t] <= b.p_max[k] * b.in_use[k, t]


def cost_curves(m: Any, unit: str, t: int) -> list[tuple[Any, Any, Any, Any]]:
    """For each curve of a unit: the block and index of its coefficients, its output and state."""
    if not (uses(m, "fuels") and unit in m.fuels):
        return [(m, unit, m.power[unit, t], is_on(m, unit, t))]
    b = m.fuels[unit]
    return [(b, k, b.share[k, t], b.in_use[k, t]) for k in b.ranges]
