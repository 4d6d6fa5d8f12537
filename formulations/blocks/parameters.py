"""The numbers in a model that a user may edit between solves."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression


def editable(value: Any, doc: str, *sets: Any) -> pyo.Param:
    """A mutable parameter, from a number, a mapping by index, or a list in the order of its set.

    None stands for no limit.
    """
    if isinstance(value, np.ndarray | list):
        value = dict(zip(*sets, np.asarray(value).tolist(), strict=True))
    value = math.inf if value is None else value
    return pyo.Param(*sets, initialize=value, mutable=True, within=pyo.Reals, doc=doc)


def add_columns(b: pyo.Block, index: Any, rows: Sequence[Any], keys: Iterable[str] = ()) -> None:
    """Give `b` an editable parameter for each of a table's `keys`, or for all but its name."""
    if not rows:
        return
    fields = type(rows[0]).model_fields
    for key in keys or [key for key in fields if key != "name"]:
        doc = f"{fields[key].description}."
        b.add_component(key, editable([getattr(row, key) for row in rows], doc, index))


# Python's min() and max() would decide once. These follow later edits to the parameters.
def positive_part(x: Any) -> Any:
    return NPV_MaxExpression((x, 0))


def least_of(a: Any, b: Any) -> Any:
    return NPV_MinExpression((a, b))


def greatest_of(a: Any, b: Any) -> Any:
    return NPV_MaxExpression((a, b))
