"""A dispatch case as a problem: its schedule table and its picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.collections import ComponentMap

from setpoint.formulations.blocks.storage import storage_preference, supply_preference
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.walk import Point
from setpoint.models.dispatch import schedule
from setpoint.models.dispatch.commitment import is_on, may_stop
from setpoint.models.dispatch.encoding import encode
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.model import build_model
from setpoint.models.dispatch.options import blocks, uses
from setpoint.models.memory import require_memory
from setpoint.models.roles import Roles
from setpoint.models.timed_problem import TimedProblem

MOST_LANES = 30


class DispatchProblem(TimedProblem):
    roles = Roles(
        {"balance": "electricity_per_mwh"},
        ("demand", "power_mw", "reserve_mw"),
        ("end_charge", "reserve"),
    )

    def __init__(self, inputs: Inputs, name: str) -> None:
        require_memory(name, inputs.horizon.steps, 2 * len(inputs.units))
        super().__init__(build_model(inputs), name, inputs.horizon)

    def encode(self, encoding: Encoding) -> None:
        encode(self.model, encoding)

    def preference(self) -> Iterator[tuple[Any, float]]:
        for b in blocks(self.model, "storage").values():
            yield from storage_preference(b)
        for b in blocks(self.model, "renewable").values():
            yield from supply_preference(b.used, self.horizon.step_hours)

    def schedule(self, point: Point) -> pd.DataFrame:
        return self.table(schedule.powers(self.model, point) | schedule.states(self.model, point))

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        return schedule.read(self.model, table)

    def report(self, point: Point) -> dict[str, Any]:
        m, hours = self.model, self.horizon.step_hours
        lost = point.array(m.loss.values()).sum() * hours
        figures = {"losses_mwh": float(lost)} if lost else {}
        if uses(m, "emissions"):
            if hasattr(m, "least_emission"):
                figures["cost"] = point(m.cost)
            figures["emission"] = point(m.emission)
        if uses(m, "commitment"):
            figures["starts"] = round(point.array(m.commitment[:].start[:]).sum())
        if uses(m, "renewable"):
            unused = (b.power_mw[t] - b.used[t] for b in m.renewable.values() for t in m.steps)
            figures["curtailed_mwh"] = float(point.array(unused).sum() * hours)
        return figures

    def tables(self, point: Point) -> dict[str, pd.DataFrame]:
        m, sheets = self.model, {}
        if uses(m, "fuels"):
            sheets["Fuels"] = self.table(self._fuels(point))
        if uses(m, "emissions"):
            rates = {
                unit: point.array(m.emission_rate[unit, t] for t in m.steps) for unit in m.units
            }
            sheets["Emission per hour"] = self.table(rates)
        return sheets

    def _fuels(self, point: Point) -> dict[str, list[str]]:
        """What each unit with several fuels burns in each step: nothing while it is stopped."""
        return {
            unit: [
                next((b.fuel[k] for k in b.ranges if point(b.in_use[k, t]) > 0.5), "")
                for t in self.model.steps
            ]
            for unit, b in blocks(self.model, "fuels").items()
        }

    def chart(self, point: Point) -> Chart:
        m = self.model
        outputs = schedule.powers(m, point)
        if len(m.steps) == 1:
            others = [np.nan] * (len(outputs) - len(m.units))
            limits: dict[str, Any] = {
                key: np.append(point.array(m.component(key).values()), others)
                for key in ("p_max", "p_min")
            }
            panel = Panel("Output [MW]", {"output": np.concatenate(list(outputs.values()))}, limits)
            return Chart(self.name, "Unit", [panel], tick_labels=list(outputs))

        def per_hour(label: str, *parts: Any) -> Panel:
            totals = [sum(point(part[u, t]) for u in m.units for part in parts) for t in m.steps]
            return Panel(f"{label.capitalize()} per hour", lines={label: totals})

        kinds = dict.fromkeys(blocks(m, "storage"), "battery")
        panels = [
            Panel("Output [MW]", outputs, {"demand": point.array(m.demand.values())}, kinds=kinds),
            per_hour("cost", m.fuel_cost, m.valve_cost),
        ]
        if uses(m, "emissions"):
            panels.append(per_hour("emission", m.emission_rate))
        if stores := blocks(m, "storage"):
            levels: dict[str, Any] = {
                name: point.array([b.initial_stored, *b.stored.values()])
                for name, b in stores.items()
            }
            panels.append(Panel("Stored [MWh]", lines=levels))
        if may_stop(m) and len(m.units) <= MOST_LANES:
            lanes = {
                unit: [unit * (point(is_on(m, unit, t)) > 0.5) for t in m.steps] for unit in m.units
            }
            panels.append(Panel("Running", lanes=lanes))
        return self.time_chart(*panels)
