"""A hydrothermal case as a problem: its encoding, its schedule table and its picture."""

from typing import Any

import pandas as pd
from pyomo.common.collections import ComponentMap

from setpoint.formulations.blocks.balance import set_balanced
from setpoint.formulations.components import active_row
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness.arithmetic import clip, greater, lesser
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.simulation import Simulation
from setpoint.formulations.walk import Point
from setpoint.models.columns import Columns, known_values, read_columns
from setpoint.models.hydrothermal.inputs import Inputs
from setpoint.models.hydrothermal.model import build_model
from setpoint.models.roles import Roles
from setpoint.models.timed_problem import TimedProblem


class HydrothermalProblem(TimedProblem):
    roles = Roles({"balance": "electricity_per_mwh"}, ("demand", "inflow"), ("end_volume",))

    def __init__(self, inputs: Inputs, name: str) -> None:
        super().__init__(build_model(inputs), name, inputs.horizon)

    def encode(self, encoding: Encoding) -> None:
        """A gene per discharge and per thermal output. The thermal units meet the balance."""
        m = self.model
        for b in m.plant.values():  # upstream first
            _release(m, b, encoding)
        for t in m.steps:
            set_balanced(
                encoding, encoding.edits.balance("balance", t), [m.power[u, t] for u in m.units]
            )

    def _columns(self) -> tuple[Columns, Columns]:
        """The decisions, and what follows from them."""
        m = self.model
        decided = {unit: list(m.power[unit, :]) for unit in m.units}
        decided |= {f"{name}_discharge": list(b.discharge[:]) for name, b in m.plant.items()}
        following = {name: list(b.power[:]) for name, b in m.plant.items()}
        following |= {f"{name}_volume": list(b.volume[:]) for name, b in m.plant.items()}
        return decided, following

    def schedule(self, point: Point) -> pd.DataFrame:
        return self.table({k: point.array(v) for part in self._columns() for k, v in part.items()})

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        sim = read_columns(table, *self._columns(), ignore=["demand"])
        for b in self.model.plant.values():
            for t in self.model.steps:
                sim.follow(b, t)
        return known_values(self.model, sim)

    def chart(self, point: Point) -> Chart:
        m, table = self.model, self.schedule(point)
        outputs: dict[str, Any] = {name: table[name].to_numpy() for name in (*m.plant, *m.units)}
        volumes: dict[str, Any] = {
            name: point.array([b.v_initial, *b.volume[:]]) for name, b in m.plant.items()
        }
        return self.time_chart(
            Panel("Output [MW]", stack=outputs, lines={"demand": point.array(m.demand.values())}),
            Panel("Volume", lines=volumes),
        )


def _release(m: Any, b: Any, encoding: Encoding) -> None:
    """Clip each discharge so that the volume can keep its limits and reach its final value."""
    sim, hours = Simulation(encoding), m.step_hours.value
    arriving = [sim.value(b.arriving[t]) for t in m.steps]
    low, high = sim.bounds(b.volume[m.steps.last()])
    if active_row(b, "end_volume", m.steps.last()) is not None:
        low = high = b.v_final.value
    bands = {}
    for t in reversed(m.steps):
        bottom, top = sim.bounds(b.volume[t])
        low, high = bands[t] = greater(low, bottom), lesser(high, top)
        least, most = encoding.range(b.discharge[t])
        low, high = low + hours * (least - arriving[t]), high + hours * (most - arriving[t])

    for t, discharge in b.discharge.items():
        full = sim.value(b.volume[t - 1] if t else b.v_initial) + hours * arriving[t]
        wanted = encoding.gene(*encoding.range(discharge), start=discharge)
        kept = clip(wanted, (full - bands[t][1]) / hours, (full - bands[t][0]) / hours)
        sim.set(discharge, clip(kept, *encoding.window(discharge)))
        sim.follow(b, t)
