"""Whether an encoding still keeps to a restriction that an edit has lifted."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.expr import EqualityExpression, RangedExpression, RelationalExpression

from setpoint.formulations.components import active_row
from setpoint.formulations.edits import Edits
from setpoint.formulations.linear import implied_bounds, search_box
from setpoint.formulations.program import Program
from setpoint.formulations.walk import Point

MOST_ROWS = 100
"""Of each constraint, that are tried."""
TIGHT = 1e-7


def doubts(edits: Edits, samples: Sequence[Point]) -> str:
    """A sentence that names such restrictions, judged by some decoded points. It may be empty."""
    kept = []
    for name, members in edits.changed.items():
        whole, old = edits.model.find_component(name), next(iter(members.values()))
        if whole is not None and whole.ctype is pyo.Var:
            if any(was.isdiscrete() and whole[k].is_continuous() for k, was in members.items()):
                kept.append(f"the whole values of {name}")
        elif isinstance(old, RelationalExpression) and _is_kept(edits, name, samples):
            kept.append(name)
    if not kept:
        return ""
    return (
        f"The model's encoding still keeps to {', '.join(kept)} as first written, "
        "so the search may miss schedules that the edit allows."
    )


def _is_kept(edits: Edits, name: str, samples: Sequence[Point]) -> bool:
    """Whether the old rows always hold, and one of them binds where the model no longer does."""
    binds = False
    for index, old in itertools.islice(edits.changed[name].items(), MOST_ROWS):
        is_equality = isinstance(old, EqualityExpression)
        row = edits.balance(name, index) if is_equality else active_row(edits.model, name, index)
        for point in samples:
            if not (slack := _slack(old, point)) >= -TIGHT:
                return False
            loosened = row is None or (is_equality and not row.equality)
            binds |= slack <= TIGHT and (loosened or _slack(row.expr, point) > TIGHT)
    return binds


def _slack(relation: Any, point: Point) -> float:
    sides = point.array(relation.args)
    if isinstance(relation, EqualityExpression):
        return -abs(sides[1] - sides[0])
    return min(
        sides[1] - sides[0], sides[-1] - sides[1 if isinstance(relation, RangedExpression) else 0]
    )


def at_edge(program: Program, x: NDArray) -> str:
    """A sentence if a variable has come to the end of a range that the model did not give it."""
    if np.isfinite(program.upper - program.lower).all():
        return ""
    box = np.array(search_box(program.linear, program.initial))
    invented = np.isinf(implied_bounds(program.linear))
    for i in np.flatnonzero((invented & (np.abs(box - x) <= 1e-6 * (box[1] - box[0]))).any(axis=0)):
        return (
            f"{program.vars[i].name} has no bound, and is at {x[i]:g}, the end of the range that "
            "was searched. Give it bounds if better values lie beyond."
        )
    return ""
