"""A dispatch case as a problem: its schedule table and its picture."""

from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.collections import ComponentMap

from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.pyomo_problem import numeric_columns
from setpoint.formulations.walk import Point
from setpoint.models.dispatch.encoding import encode
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.model import build_model
from setpoint.models.timed_problem import TimedProblem


class DispatchProblem(TimedProblem):
    def __init__(self, inputs: Inputs, name: str) -> None:
        super().__init__(build_model(inputs), name, inputs.horizon)

    def encode(self, encoding: Encoding) -> None:
        encode(self.model, encoding)

    def schedule(self, point: Point) -> pd.DataFrame:
        m = self.model
        return self.table(
            {unit: point.array(m.power[unit, t] for t in m.steps) for unit in m.units}
        )

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        m = self.model
        power = numeric_columns(table, list(m.units), len(m.steps), ignore=["demand", "loss"])
        values = ComponentMap((var, power[unit][t]) for (unit, t), var in m.power.items())
        for (unit, k, t), above in (m.component("above") or {}).items():
            middle = (m.zone_low[unit, k].value + m.zone_high[unit, k].value) / 2
            values[above] = float(power[unit][t] > middle)
        for (unit, t), held in (m.component("spinning") or {}).items():
            values[held] = np.clip(m.p_max[unit].value - power[unit][t], 0, held.ub)
        return values

    def report(self, point: Point) -> dict[str, Any]:
        lost = point.array(self.model.loss.values()).sum() * self.horizon.step_hours
        return {"losses_mwh": float(lost)} if lost else {}

    def chart(self, point: Point) -> Chart:
        m = self.model
        outputs: dict[str, Any] = {str(u): c.to_numpy() for u, c in self.schedule(point).items()}
        if len(m.steps) == 1:
            limits: dict[str, Any] = {
                key: point.array(m.component(key).values()) for key in ("p_max", "p_min")
            }
            panel = Panel("Output [MW]", {"output": np.concatenate(list(outputs.values()))}, limits)
            return Chart(self.name, "Unit", [panel], tick_labels=list(outputs))
        cost = [
            sum(point(m.fuel_cost[u, t] + m.valve_cost[u, t]) for u in m.units) for t in m.steps
        ]
        return self.time_chart(
            Panel("Output [MW]", stack=outputs, lines={"demand": point.array(m.demand.values())}),
            Panel("Cost per hour", lines={"cost": cost}),
        )
