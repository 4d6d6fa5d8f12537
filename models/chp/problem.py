"""A heat-and-power case as a problem: its encoding, its schedule table and its picture."""

from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.collections import ComponentMap

from setpoint.formulations.blocks.balance import set_balanced
from setpoint.formulations.components import active_row
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness.arithmetic import Value, greater, lesser
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.walk import Point
from setpoint.models.chp.inputs import Inputs
from setpoint.models.chp.model import build_model
from setpoint.models.columns import Columns, known_values, read_columns
from setpoint.models.roles import Roles
from setpoint.models.timed_problem import TimedProblem


class ChpProblem(TimedProblem):
    roles = Roles(
        {"power_balance": "electricity_per_mwh", "heat_balance": "heat_per_mwh"},
        ("power_demand", "heat_demand"),
    )

    def __init__(self, inputs: Inputs, name: str) -> None:
        super().__init__(build_model(inputs), name, inputs.horizon)

    def encode(self, encoding: Encoding) -> None:
        """A gene per output. Heat is balanced first, then power within what that heat allows."""
        m = self.model
        for t in m.steps:
            heats = [m.heat[unit, t] for unit in m.heat_units]
            set_balanced(encoding, encoding.edits.balance("heat_balance", t), heats)
            powers = [m.power[unit, t] for unit in m.power_units]
            windows = [self._window(encoding, power) for power in powers]
            set_balanced(encoding, encoding.edits.balance("power_balance", t), powers, windows)

    def _window(self, encoding: Encoding, power: Any) -> tuple[Value, Value]:
        low, high = encoding.window(power, keep=False)
        if (row := active_row(self.model, "least_power", power.index())) is not None:
            low = greater(low, -encoding.trial(row.body, [(power, 0.0)]))
        if (row := active_row(self.model, "most_power", power.index())) is not None:
            high = lesser(high, -encoding.trial(row.body, [(power, 0.0)]))
        return low, high

    def _columns(self) -> Columns:
        return {
            f"{unit}_{var.name}": list(var[unit, :])
            for var in (self.model.power, self.model.heat)
            for unit, t in var
            if t == 0
        }

    def schedule(self, point: Point) -> pd.DataFrame:
        return self.table({name: point.array(column) for name, column in self._columns().items()})

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        return known_values(self.model, read_columns(table, self._columns(), {}))

    def chart(self, point: Point) -> Chart:
        m = self.model
        outputs = {"Power [MW]": m.power, "Heat [MW]": m.heat}
        if len(m.steps) > 1:
            panels = [
                Panel(label, {unit: point.array(var[unit, :]) for unit, t in var if t == 0})
                for label, var in outputs.items()
            ]
            return self.time_chart(*panels)
        units = [*m.thermal.units, *m.chp.units, *m.boiler.units]
        panels = [
            Panel(
                label,
                {var.name: np.array([point(var[u, 0]) if (u, 0) in var else 0 for u in units])},
            )
            for label, var in outputs.items()
        ]
        return Chart(self.name, "Unit", panels, tick_labels=units)
