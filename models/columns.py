"""Reading a schedule whose columns are a model's variables, with the rest worked out from them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from setpoint.formulations.fitness.simulation import Simulation
from setpoint.formulations.pyomo_problem import numeric_columns

Columns = Mapping[str, list[Any]]
"""By column name, a variable for each step."""


def read_columns(
    table: pd.DataFrame, required: Columns, optional: Columns, ignore: Iterable[str] = ()
) -> Simulation:
    """A simulation that knows the table's values, even those of variables that are fixed."""
    present = {str(header).strip().lower() for header in table.columns}
    columns = {**required, **{k: v for k, v in optional.items() if k.lower() in present}}
    steps = len(next(iter(required.values())))
    sim = Simulation()
    for name, values in numeric_columns(table, list(columns), steps, list(ignore)).items():
        sim.known.update(zip(map(id, columns[name]), values, strict=True))
    return sim


def known_values(model: Any, sim: Simulation) -> ComponentMap:
    variables = model.component_data_objects(pyo.Var)
    return ComponentMap((var, sim.known[id(var)]) for var in variables if id(var) in sim.known)
