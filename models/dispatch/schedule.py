"""The schedule table of a dispatch, and the values of the variables that a table stands for."""

from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.collections import ComponentMap

from setpoint.formulations.blocks.encoders import set_state, set_storage
from setpoint.formulations.fitness.arithmetic import AT_REST
from setpoint.formulations.walk import Point
from setpoint.models.columns import known_values, read_columns
from setpoint.models.dispatch.commitment import is_on
from setpoint.models.dispatch.consequences import set_consequences
from setpoint.models.dispatch.options import blocks


def powers(m: Any, point: Point) -> dict[str, Any]:
    """What each unit, renewable and store gives [MW]."""
    columns = {unit: point.array(m.power[unit, t] for t in m.steps) for unit in m.units}
    for unit, b in blocks(m, "commitment").items():
        stopped = (point.array(b.on.values()) < 0.5) & (abs(columns[unit]) <= AT_REST)
        columns[unit][stopped] = 0.0  # a solver may leave 1e-9 MW
    for name, b in blocks(m, "renewable").items():
        columns[name] = point.array(b.used.values())
    for name, b in blocks(m, "storage").items():
        columns[name] = point.array(b.discharge[t] - b.charge[t] for t in m.steps)
    return columns


def states(m: Any, point: Point) -> dict[str, Any]:
    """The energy in each store, and the state of each unit that can run at no output."""
    columns = {
        f"{name}_mwh": point.array(b.stored.values()) for name, b in blocks(m, "storage").items()
    }
    for unit, b in blocks(m, "commitment").items():
        if m.p_min[unit].value <= AT_REST:
            columns[f"{unit}_on"] = point.array(b.on.values()).round().astype(int)
    return columns


def read(m: Any, table: pd.DataFrame) -> ComponentMap:
    stores, committed = blocks(m, "storage"), blocks(m, "commitment")
    variables = {unit: [m.power[unit, t] for t in m.steps] for unit in m.units}
    variables |= {name: list(b.used.values()) for name, b in blocks(m, "renewable").items()}
    variables |= {name: list(b.discharge.values()) for name, b in stores.items()}  # net, for now
    optional = {f"{name}_mwh": list(b.stored.values()) for name, b in stores.items()}
    optional |= {f"{unit}_on": list(b.on.values()) for unit, b in committed.items()}
    sim = read_columns(table, variables, optional, ignore=["demand", "loss"])

    for t in m.steps:
        for unit, b in committed.items():
            on = sim.known.setdefault(id(b.on[t]), float(sim.value(m.power[unit, t]) > AT_REST))
            set_state(b, sim, t, on)
        for b in stores.values():
            net = -sim.known.pop(id(b.discharge[t]))
            sim.known |= {id(b.charge[t]): max(net, 0.0), id(b.discharge[t]): max(-net, 0.0)}
            set_storage(b, sim, t, net)
        set_consequences(m, sim, t)
    for (unit, k, t), above in (m.component("above") or {}).items():
        middle = (m.zone_low[unit, k].value + m.zone_high[unit, k].value) / 2
        sim.known[id(above)] = float(sim.value(m.power[unit, t]) > middle)
    for (unit, t), held in (m.component("spinning") or {}).items():
        spare = sim.value(m.p_max[unit] * is_on(m, unit, t) - m.power[unit, t])
        sim.known[id(held)] = np.clip(spare, 0, held.ub)
    return known_values(m, sim)
