"""A household's schedule table, its reading back, its figures and its chart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name

from setpoint.data.errors import InputError, suggest
from setpoint.data.grid import plain
from setpoint.formulations.blocks.storage import shortfall_values, storage_preference
from setpoint.formulations.connection import Connection
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness.arithmetic import AT_REST
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.pyomo_problem import numeric_columns
from setpoint.formulations.walk import Point
from setpoint.models.household.encoding import Filter
from setpoint.models.household.inputs import Inputs
from setpoint.models.household.jobs import Job, plan_jobs
from setpoint.models.household.model import SOURCES, build_model
from setpoint.models.memory import require_memory
from setpoint.models.roles import Roles
from setpoint.models.shortfall import shortfalls
from setpoint.models.timed_problem import Rates, TimedProblem

STATES = ("off", *SOURCES)


class HouseholdProblem(TimedProblem):
    """The appliances, PV and battery of one home."""

    roles = Roles(uncertain=("pv_kw",), targets=("end_charge",), set_points=("grid_charge",))

    def __init__(self, inputs: Inputs, name: str) -> None:
        require_memory(name, inputs.horizon.steps, 7 + 4 * len(inputs.appliance))
        self.jobs = plan_jobs(inputs)
        super().__init__(build_model(inputs, self.jobs), name, inputs.horizon)

    def encode(self, encoding: Encoding) -> None:
        Filter(self.model, self.jobs, encoding).encode()

    def marginal_prices(self, point: Point, rates: Rates) -> pd.DataFrame:
        """Its sources share no balance, so each has its own price for a kWh at an appliance."""
        m = self.model

        def worth(name: str) -> Any:
            return -self.per_energy(rates, name)

        tariff = [pyo.value(m.weight["cost"] * m.price[t] + m.weight["grid"]) for t in m.steps]
        pv = worth("pv_limit") + worth("pv_on_bus") + worth("pv_off_bus")
        prices = {
            "grid": tariff + worth("grid_limit"),
            "pv": pv / m.pv_inverter_efficiency.value + worth("pv_inverter_limit"),
            "battery": worth("battery_inverter_limit") - worth("discharge"),
        }
        return pd.DataFrame({f"{source}_per_kwh": price + 0.0 for source, price in prices.items()})

    def networks(self) -> dict[str, str]:
        return {"electricity": "grid_power"}

    def _join(self, name: str, link: Connection) -> None:
        """The power stands beside the grid, to which nothing can be sold."""
        m = self.model
        for t, power in enumerate(link.power):
            m.grid_power[t].set_value(m.grid_power[t].expr - power)
        if not self.connected:
            m.add_component(
                unique_component_name(m, "no_export"),
                pyo.Constraint(
                    m.steps,
                    rule=lambda m, t: m.grid_power[t] >= 0,
                    doc="No power flows back into the grid [kW].",
                ),
            )

    def added_powers(self, point: Point) -> dict[str, dict[str, Any]]:
        """Each takes the place of power from the grid, or adds to it."""
        links = self.connected.items()
        return {"electricity": {name: point.array(link.power) for name, link in links}}

    def preference(self) -> Iterator[tuple[Any, float]]:
        return storage_preference(self.model.battery)

    def schedule(self, point: Point) -> pd.DataFrame:
        m = self.model
        return self.table(
            {
                **{f"source.{a}": self._states(a, point) for a in m.appliances},
                "pv_charge_kw": point.array(m.pv_charge.values()),
                "grid_charge_kw": point.array(m.grid_charge.values()),
                "stored_kwh": point.array(m.battery.stored.values()),
            }
        )

    def _states(self, appliance: str, point: Point) -> list[str]:
        on = np.array([point.array(self.model.switch[appliance, s, :]) for s in SOURCES])
        return [SOURCES[step.argmax()] if step.max() > 0.5 else "off" for step in on.T]

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        """Starts follow from the source columns. Without stored_kwh, the battery is simulated."""
        m, value = self.model, pyo.value
        headers = {plain(str(header)): header for header in table.columns}
        names = ["pv_charge_kw", "grid_charge_kw"]
        names += ["stored_kwh"] if plain("stored_kwh") in headers else []
        states = {a: _read_states(table, headers, f"source.{a}") for a in m.appliances}
        columns = numeric_columns(table, names, len(m.steps))

        values = ComponentMap()
        load_kw = {a: self._read_runs(a, states[a], values) for a in m.appliances}
        b = m.battery
        stored = value(b.soc_initial * b.capacity_kwh)
        kept = value((1 - b.self_discharge_per_hour) ** b.step_hours)
        for t in m.steps:
            for a in m.appliances:
                for s in SOURCES:
                    values[m.switch[a, s, t]] = float(states[a][t] == s)
                    if a in m.varying:
                        values[m.profile_draw[a, s, t]] = load_kw[a][t] * (states[a][t] == s)
            if m.component("bus") is not None:
                for s in SOURCES:
                    values[m.bus[s, t]] = float(any(states[a][t] == s for a in m.appliances))

            on_battery = [load_kw[a][t] for a in m.appliances if states[a][t] == "battery"]
            from_pv, from_grid = columns["pv_charge_kw"][t], columns["grid_charge_kw"][t]
            charge = from_pv + value(m.charger_efficiency) * from_grid
            discharge = sum(on_battery) / value(m.battery_inverter_efficiency)
            gain = value(b.charge_efficiency * charge - discharge / b.discharge_efficiency)
            stored = kept * stored + value(b.step_hours) * gain
            stored = columns["stored_kwh"][t] if "stored_kwh" in columns else stored
            overfull = stored > value(b.soc_max * b.capacity_kwh) and charge <= AT_REST

            values[m.pv_charge[t]], values[m.grid_charge[t]] = from_pv, from_grid
            values[b.charge[t]], values[b.discharge[t]] = charge, discharge
            values[b.stored[t]] = stored
            values[b.charging[t]] = float(not (on_battery or overfull))
            values[m.charger_on[t]] = float(from_grid > AT_REST)
        values.update(shortfall_values(b, stored))
        point = Point({id(var): number for var, number in values.items()})
        values.update((count, point(m.closed_steps[key])) for key, count in m.steps_on.items())
        values[m.shift] = point(m.shift_of_starts)
        return values

    def _read_runs(self, appliance: str, states: list[str], values: ComponentMap) -> list[float]:
        """Deal an appliance's busy steps out to its jobs in turn. Returns its power in each step.

        A start outside a job's window leaves the job with none, which the audit then reports.
        """
        m = self.model
        jobs = [job for job in self.jobs if job.appliance == appliance]
        busy = [t for t, state in enumerate(states) if state != "off"]
        first_kw = jobs[0].profile_kw if jobs else [0.0]
        usual = m.power_kw[appliance] if appliance in m.steady else max(first_kw)
        load_kw = [pyo.value(usual)] * len(states)
        for job in jobs:
            block = m.job[job.name]
            start = busy[0] if busy else -job.duration
            values.update((block.start[s], float(s == start)) for s in job.starts)
            values.update(
                (block.started[s], float(start in block.starts and s >= start)) for s in job.starts
            )
            for t in busy[: job.duration] if appliance in m.varying else []:
                load_kw[t] = pyo.value(block.profile_kw[min(t - start, job.duration - 1)])
            busy = busy[job.duration :]
        return load_kw

    def report(self, point: Point) -> dict[str, Any]:
        """The three objectives before weighting, whether or not they were minimised."""
        m = self.model
        return {
            "energy_cost": point(m.energy_cost),
            "wear_cost": point(m.wear),
            "grid_kwh": point(m.measure["grid"]),
            "inconvenience": point(m.measure["inconvenience"]),
            **shortfalls(self, point),
        }

    def tables(self, point: Point) -> dict[str, pd.DataFrame]:
        m = self.model
        order = sorted(self.jobs, key=lambda job: m.appliances.ord(job.appliance))
        power = {f"{s}_kw": point.array(m.supplied[s, :]) for s in SOURCES}
        return {
            "runs": pd.DataFrame([self._run_row(job, point) for job in order]),
            "supply": self.table(power),
        }

    def _run_row(self, job: Job, point: Point) -> dict[str, Any]:
        start = round(point(self.model.job[job.name].start_step))
        return {
            "run": job.name,
            "start": self.horizon.label(start),
            "end": self.horizon.label(start + job.duration),
            "shift_minutes": job.shift_minutes.get(start, 0.0),
        }

    def chart(self, point: Point) -> Chart:
        m, b = self.model, self.model.battery
        lanes = {
            a: [state.replace("off", "") for state in self._states(a, point)] for a in m.appliances
        }
        kinds = {"charging from pv": "pv", "charging from grid": "grid"}
        power: dict[str, Any] = {s: point.array(m.supplied[s, :]) for s in SOURCES}
        power["grid"] = power["grid"] - sum(self.added_powers(point)["electricity"].values())
        power["charging from pv"] = -point.array(m.pv_charge.values())
        power["charging from grid"] = -point.array(m.grid_charge.values())
        stored = point.array([b.soc_initial * b.capacity_kwh, *b.stored.values()])
        band = {"floor": b.soc_min * b.capacity_kwh, "ceiling": b.soc_max * b.capacity_kwh}
        panels = [
            Panel("Appliance", lanes=lanes),
            Panel("Power [kW]", power, {"pv output": point.array(m.pv_kw.values())}, kinds=kinds),
            Panel("Price [per kWh]", lines={"price": point.array(m.price.values())}),
        ]
        if point(b.capacity_kwh) > 0:
            limits = {name: point(level) for name, level in band.items()}
            panels.insert(2, Panel("Stored [kWh]", lines={"battery": stored}, limits=limits))
        return self.time_chart(*panels)


def _read_states(table: pd.DataFrame, headers: dict[str, Any], name: str) -> list[str]:
    if plain(name) not in headers:
        found = ", ".join(map(str, table.columns))
        raise InputError(f"The schedule has no column {name!r}. It has: {found}.")
    states = [str(cell).strip().lower() for cell in table[headers[plain(name)]]]
    for row, state in enumerate(states, start=1):
        if state not in STATES:
            shown = "a blank" if state in ("", "nan", "none") else repr(state)
            raise InputError(
                f"The schedule, row {row}, {name}: {shown} is not a source. "
                f"{suggest(state, STATES)}"
            )
    return states
