"""A microgrid case as a problem: its schedule table, its saving and its picture."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from setpoint.formulations.blocks.on_off import on_off_values
from setpoint.formulations.blocks.storage import (
    storage_preference,
    storage_values,
    supply_preference,
)
from setpoint.formulations.components import active_row, extent, objective_of
from setpoint.formulations.connection import Connection, ranges
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness.arithmetic import AT_REST
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.program import Program
from setpoint.formulations.pyomo_problem import numeric_columns
from setpoint.formulations.walk import Point
from setpoint.models.memory import require_memory
from setpoint.models.microgrid.baseline import baseline
from setpoint.models.microgrid.encoding import encode
from setpoint.models.microgrid.inputs import Inputs
from setpoint.models.microgrid.model import build_model
from setpoint.models.roles import Roles
from setpoint.models.shortfall import shortfalls
from setpoint.models.timed_problem import Rates, TimedProblem

REQUIRED = ["generator_kw", "charge_kw", "discharge_kw", "stored_kwh"]
OPTIONAL = ["pv_kw", "mode"]


class MicrogridProblem(TimedProblem):
    roles = Roles({"balance": "electricity_per_kwh"}, ("load_kw", "pv_kw"), ("end_charge",))

    def __init__(self, inputs: Inputs, name: str) -> None:
        require_memory(name, inputs.horizon.steps, 9 + 2 * len(inputs.generator.fuel_curve))
        super().__init__(build_model(inputs), name, inputs.horizon)
        self._least: dict[tuple[str, int], Any] = {}
        """By name and step, the least of a connected power that `inverter_only` counts on."""

    def encode(self, encoding: Encoding) -> None:
        encode(self.model, encoding)

    def rule(self, program: Program) -> Point | None:
        return baseline(self, program)[1]

    def _make_room(self, name: str, link: Connection) -> None:
        """With the generator off, the new power may serve the load in the battery's place."""
        m = self.model
        for t, (least, _) in enumerate(ranges(self, link.power)):
            if (row := active_row(m, "inverter_only", t)) is None:
                continue
            if math.isinf(pyo.value(least)):
                row.deactivate()  # it only tightens the relaxation
            else:
                net_load, supply = row.expr.args
                row.set_value(supply + link.power[t] - least * m.generator.on[t] >= net_load)
            self._least[name, t] = least
        if self.as_built is not None and hasattr(m, "inverter_only"):
            self.as_built.accept(m.inverter_only)

    def cautions(self, program: Program) -> Iterator[str]:
        m, edits = self.model, program.edits
        for t in edits.changed.get("balance", ()):
            row = active_row(m, "inverter_only", t)
            if row is None or t in edits.changed.get("inverter_only", ()):
                continue
            powers = {name: link.power[t] for name, link in self.connected.items()}
            by_hand = generate_standard_repn(
                edits.added_supply("balance", t) - sum(powers.values())
            )
            helps = extent(by_hand.to_expression())[1] > 1e-9
            drops = any(
                extent(p)[0] < pyo.value(self._least[k, t])
                for k, p in powers.items()
                if (k, t) in self._least
            )
            if helps or drops:
                yield (
                    f"{row.name} was written for the balance as it was, and makes the battery "
                    "serve the load whenever the generator is off, so it may cut off schedules. "
                    "Deactivate inverter_only, or add the power with problem.connect."
                )
                return

    def preference(self) -> Iterator[tuple[Any, float]]:
        yield from storage_preference(self.model.battery)
        yield from supply_preference(self.model.pv, self.horizon.step_hours)

    def marginal_prices(self, point: Point, rates: Rates) -> pd.DataFrame:
        """The load stands in `inverter_only` too."""
        off = 1 - point.array(self.model.generator.on.values())
        prices = super().marginal_prices(point, rates)
        return prices.add(off * self.per_energy(rates, "inverter_only"), axis=0)

    def schedule(self, point: Point) -> pd.DataFrame:
        m, battery = self.model, self.model.battery
        on = point.array(m.generator.on.values()) > 0.5
        charge = point.array(battery.charge.values())
        fuel_rate = np.array([sum(point(m.fuel_rate[k, t]) for k in m.pieces) for t in m.steps])
        columns = {
            "generator_kw": point.array(m.power.values()),
            "charge_kw": charge,
            "discharge_kw": point.array(battery.discharge.values()),
            "stored_kwh": point.array(battery.stored.values()),
            "pv_kw": point.array(m.pv.values()),
            "load_kw": point.array(m.load_kw.values()),
            "fuel_litres": fuel_rate * self.horizon.step_hours,
        }
        columns = {name: values.round(10) + 0.0 for name, values in columns.items()}
        if not point.array(m.pv_kw.values()).any():
            del columns["pv_kw"]
        return self.table({**columns, "mode": np.where(on, 2 + (charge > AT_REST), 1)})

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        m = self.model
        headers = {str(header).strip().lower() for header in table.columns}
        names = REQUIRED + [name for name in OPTIONAL if name in headers]
        columns = numeric_columns(table, names, len(m.steps))
        power, charge, discharge, stored = (columns[name] for name in REQUIRED)
        on = np.array(power) > AT_REST
        if "mode" in columns and any(p.value == 0 for p in m.p_min.values()):
            on |= np.array(columns["mode"]) > 1  # idling shows in no other column

        values = storage_values(m.battery, charge, discharge, stored)
        values.update(on_off_values(m.generator, on))
        for t in m.steps:
            rest = m.load_kw[t].value + charge[t] - discharge[t] - power[t]
            values[m.power[t]] = power[t]
            values[m.pv[t]] = (
                columns["pv_kw"][t] if "pv_kw" in columns else np.clip(rest, 0, m.pv_kw[t].value)
            )
            chosen = self._piece_for(power[t]) if on[t] else None
            for k in m.pieces:
                values[m.on_piece[k, t]] = int(k == chosen)
                values[m.piece_power[k, t]] = power[t] * (k == chosen)
        return values

    def _piece_for(self, power: float) -> str:
        """The nearest piece of the fuel curve and, where two meet, the cheaper one."""
        m = self.model

        def rank(k: str) -> tuple[float, float]:
            distance = max(m.p_min[k].value - power, power - m.p_max[k].value, AT_REST)
            rate = Point({id(m.on_piece[k, 0]): 1, id(m.piece_power[k, 0]): power})
            return distance, rate(m.fuel_rate[k, 0])

        return min(m.pieces, key=rank)

    def report(self, point: Point) -> dict[str, Any]:
        m, hours = self.model, self.horizon.step_hours
        figures = {
            "fuel_litres": hours * float(point.array(m.fuel_rate.values()).sum()),
            "running_hours": hours * round(point.array(m.generator.on.values()).sum()),
            "starts": round(point.array(m.generator.start.values()).sum()),
            **shortfalls(self, point),
        }
        if (objective := objective_of(m)) is None:
            return {**figures, "baseline": "none: the model has no objective"}
        rule, followed = baseline(self, point.program)
        if followed is None:
            return {**figures, "baseline": rule}
        cost = followed(objective.expr)
        saving = cost - point(objective.expr)
        figures |= {"baseline": rule, "baseline_cost": cost, "saving": saving}
        return figures | ({"saving_percent": 100 * saving / cost} if cost > 0 else {})

    def chart(self, point: Point) -> Chart:
        table, battery = self.schedule(point), self.model.battery
        flows = {"generator": table["generator_kw"], "PV": table.get("pv_kw")}
        flows |= {"discharge": table["discharge_kw"], "charge": -table["charge_kw"]}
        stack: dict[str, Any] = {k: v.to_numpy() for k, v in flows.items() if v is not None}
        kinds = {"discharge": "battery", "charge": "battery"}
        capacity = point(battery.capacity_kwh)
        stored = [capacity * point(battery.soc_initial), *table["stored_kwh"]]
        band = {"floor": battery.soc_min, "ceiling": battery.soc_max}
        return self.time_chart(
            Panel("Power [kW]", stack, {"load": table["load_kw"].to_numpy()}, kinds=kinds),
            Panel(
                "Battery [kWh]",
                lines={"battery": stored},
                limits={name: capacity * point(soc) for name, soc in band.items()},
            ),
        )
