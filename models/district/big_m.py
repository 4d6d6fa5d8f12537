"""The grid's big-Ms, after power has been added to the electricity balance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from setpoint.data.errors import InputError
from setpoint.formulations.components import active_row
from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.program import Program
from setpoint.models.district.site import Site

SIDES = (
    ("import_only", "most_import_kw", "import_kw", "draw"),
    ("export_only", "most_export_kw", "export_kw", "supply"),
)


def widen(site: Site, name: str, ranges: list[tuple[Any, Any]]) -> None:
    """Let the grid also carry a power within the `ranges`. On an error nothing is changed."""
    grid, changes = site.model.grid, []
    for t, (least, most) in enumerate(ranges):
        for (_, big_m, flow, verb), more in zip(SIDES, (-least, most), strict=True):
            limit = grid.component(flow)[t].upper
            if not math.isinf(pyo.value(more)):
                changes.append((grid.component(big_m)[t], grid.component(big_m)[t].expr + more))
            elif limit is not None:
                changes.append((grid.component(big_m)[t], grid.component(big_m)[t].expr + limit))
            else:
                raise InputError(
                    f"Cannot connect {name}: nothing limits what it can {verb} at "
                    f"{site.horizon.label(t)}, and the grid needs that for its big-M. "
                    f"Bound its variables, or give the grid an {flow[:-3]}_limit_kw."
                )
    for expression, value in changes:
        expression.set_value(value)


def too_small(site: Site, program: Program) -> Iterator[str]:
    """A sentence for each big-M that is less than the balance could ask of the grid."""
    grid, number = site.model.grid, {id(row): j for j, row in enumerate(program.constraints)}
    rows = {t: site.edits.balance("electricity_balance", t) for t in site.steps}
    free = [grid.import_kw, grid.export_kw, grid.importing]
    steps = [t for t, row in rows.items() if row is not None and not any(v[t].fixed for v in free)]
    if not steps:
        return
    balances = [number[id(rows[t])] for t in steps]
    flows = [[program.position[id(flow[t])] for t in steps] for flow in free[:2]]
    guards = [number[id(row)] for s in SIDES for t in steps if (row := active_row(grid, s[0], t))]
    needs = _needs(program, balances, flows, guards)
    for (name, big_m, flow, _), needed in zip(SIDES, needs, strict=True):
        allowed = program.point(program.initial).array(grid.component(big_m)[t] for t in steps)
        for k in np.flatnonzero(needed > allowed.clip(0) * (1 + 1e-9) + 1e-6).tolist():
            row = active_row(grid, name, steps[k])
            if row is not None and steps[k] not in site.edits.changed.get(f"grid.{name}", ()):
                amount = "any power" if np.isinf(needed[k]) else f"{needed[k]:.4g} kW"
                yield (
                    f"{row.name} holds grid.{flow} to {max(allowed[k], 0):.4g} kW at "
                    f"{site.horizon.label(steps[k])}, but the balance could now call for {amount}, "
                    f"so it may cut off schedules. Raise grid.{big_m}, or use problem.connect."
                )
                break


def _needs(program: Program, balances: list[int], flows: list, guards: list[int]) -> list[NDArray]:
    """The most import and the most export that each balance could ask for, the other being zero."""
    linear = program.linear
    low, high = linear.row_lower.copy(), linear.row_upper.copy()
    low[guards], high[guards] = -np.inf, np.inf
    bounds = np.array(implied_bounds(replace(linear, row_lower=low, row_upper=high), rounds=3))
    most = [bounds[1, flow] for flow in flows]
    bounds[:, flows[0] + flows[1]] = 0.0
    matrix, count = linear.matrix[balances].tocoo(), len(balances)
    slope = linear.matrix[balances, flows[0]]
    slope = np.where(slope == 0, np.nan, slope)  # the row is nonlinear, or the grid is not in it
    ends = np.sort(matrix.data / slope[matrix.row] * bounds[:, matrix.col], axis=0)
    least, greatest = (np.bincount(matrix.row, end, count) for end in ends)
    limits = np.sort([low[balances] / slope, high[balances] / slope], axis=0)
    with np.errstate(invalid="ignore"):
        return [np.minimum(limits[0] - least, most[0]), np.minimum(greatest - limits[1], most[1])]
