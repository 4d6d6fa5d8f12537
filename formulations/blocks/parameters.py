"""The numbers in a model that a user may edit between solves."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo


def editable(value: Any, doc: str, *sets: Any) -> pyo.Param:
    """A mutable parameter, from a number, a mapping by index, or a list in the order of its set.

    None stands for no limit.
    """
    if isinstance(value, np.ndarray | list):
        value = dict(zip(*sets, np.asarray(value).tolist(), strict=True))
    value = math.inf if value is None else value
    return pyo.Param(*sets, initialize=value, mutable=True, within=pyo.Reals, doc=doc)
