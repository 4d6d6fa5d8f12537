"""The heat-and-power model, in plain Pyomo. Steps do not depend on one another."""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.parameters import add_columns, editable
from setpoint.models.chp.inputs import Inputs
from setpoint.models.chp.regions import power_along


def build_model(case: Inputs) -> Any:
    m = pyo.ConcreteModel("chp")
    m.steps = pyo.Set(initialize=range(case.horizon.steps))
    m.step_hours = editable(case.horizon.step_hours, "Length of a step [h].")
    m.power_demand = editable(case.power_demand, "Demand for power [MW].", m.steps)
    m.heat_demand = editable(case.heat_demand, "Demand for heat [MW].", m.steps)
    m.thermal = thermal = _units(case.power_units)
    m.chp = chp = _units(case.chp_units)
    m.boiler = boiler = _units(case.heat_units)
    m.power_units = pyo.Set(initialize=[*thermal.units, *chp.units])
    m.heat_units = pyo.Set(initialize=[*chp.units, *boiler.units])
    sides = {unit: case.sides(unit) for unit in chp.units}

    def power_limits(m: Any, unit: str, t: int) -> tuple[Any, Any]:
        if unit in thermal.units:
            return thermal.p_min[unit], thermal.p_max[unit]
        return min(p for _, p in sides[unit][0]), max(p for _, p in sides[unit][1])

    def heat_limits(m: Any, unit: str, t: int) -> tuple[Any, Any]:
        if unit in boiler.units:
            return boiler.h_min[unit], boiler.h_max[unit]
        return sides[unit][0][0][0], sides[unit][0][-1][0]

    m.power = pyo.Var(m.power_units, m.steps, bounds=power_limits, doc="Power [MW].")
    m.heat = pyo.Var(m.heat_units, m.steps, bounds=heat_limits, doc="Heat [MW].")

    @m.Constraint(m.steps, doc="Power meets its demand [MW].")
    def power_balance(m: Any, t: int) -> Any:
        return sum(m.power[unit, t] for unit in m.power_units) == m.power_demand[t]

    @m.Constraint(m.steps, doc="Heat meets its demand [MW].")
    def heat_balance(m: Any, t: int) -> Any:
        return sum(m.heat[unit, t] for unit in m.heat_units) == m.heat_demand[t]

    @m.Constraint(chp.units, m.steps, doc="Power is not below the region, at this heat [MW].")
    def least_power(m: Any, unit: str, t: int) -> Any:
        return m.power[unit, t] - power_along(sides[unit][0], m.heat[unit, t]) >= 0

    @m.Constraint(chp.units, m.steps, doc="Power is not above the region, at this heat [MW].")
    def most_power(m: Any, unit: str, t: int) -> Any:
        return m.power[unit, t] - power_along(sides[unit][1], m.heat[unit, t]) <= 0

    @m.Expression(thermal.units, m.steps, doc="Cost per hour of a power unit, with valve points.")
    def thermal_cost(m: Any, i: str, t: int) -> Any:
        c, p = thermal, m.power[i, t]
        ripple = abs(c.valve_amp[i] * pyo.sin(c.valve_freq[i] * (c.p_min[i] - p)))
        return c.cost_const[i] + c.cost_lin[i] * p + c.cost_quad[i] * p**2 + ripple

    @m.Expression(chp.units, m.steps, doc="Cost per hour of a cogeneration unit.")
    def chp_cost(m: Any, i: str, t: int) -> Any:
        c, p, h = chp, m.power[i, t], m.heat[i, t]
        squares = c.cost_pp[i] * p**2 + c.cost_hh[i] * h**2 + c.cost_ph[i] * p * h
        return c.cost_const[i] + c.cost_p[i] * p + c.cost_h[i] * h + squares

    @m.Expression(boiler.units, m.steps, doc="Cost per hour of a boiler.")
    def boiler_cost(m: Any, i: str, t: int) -> Any:
        c, h = boiler, m.heat[i, t]
        return c.cost_const[i] + c.cost_lin[i] * h + c.cost_quad[i] * h**2

    parts = {"thermal": m.thermal_cost, "chp": m.chp_cost, "boiler": m.boiler_cost}
    costs = {name: m.step_hours * sum(part.values()) for name, part in parts.items()}
    m.terms = pyo.Expression(list(costs), rule=costs, doc="The parts of the cost.")
    m.cost = pyo.Objective(expr=sum(m.terms.values()), doc="Total cost.")
    return m


def _units(rows: list[Any]) -> Any:
    """A block with the names of some units, and their table's columns as parameters."""
    b = pyo.Block(concrete=True)
    b.units = pyo.Set(initialize=[row.name for row in rows])
    add_columns(b, b.units, rows)
    return b
