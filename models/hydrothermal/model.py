"""The hydrothermal model, in plain Pyomo. No water is spilt, and none is under way at the start."""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.parameters import add_columns, editable
from setpoint.models.hydrothermal.inputs import Inputs, Plant

NOT_PARAMETERS = ("name", "inflow", "downstream", "delay_hours")


def build_model(case: Inputs) -> Any:
    m = pyo.ConcreteModel("hydrothermal")
    m.steps = pyo.Set(initialize=range(case.horizon.steps))
    m.units = pyo.Set(initialize=[unit.name for unit in case.units])
    m.step_hours = editable(case.horizon.step_hours, "Length of a step [h].")
    m.demand = editable(case.demand, "Demand [MW].", m.steps)
    add_columns(m, m.units, case.units)

    m.power = pyo.Var(
        m.units,
        m.steps,
        bounds=lambda m, unit, t: (m.p_min[unit], m.p_max[unit]),
        doc="Output of a thermal unit [MW].",
    )
    m.plant = pyo.Block([plant.name for plant in case.cascade()])
    for plant in case.cascade():
        feeders = {p.name: case.delay_steps(p) for p in case.plant if p.downstream == plant.name}
        _add_plant(m, m.plant[plant.name], plant, feeders)

    @m.Constraint(m.steps, doc="Thermal and hydro power meet demand [MW].")
    def balance(m: Any, t: int) -> Any:
        thermal = sum(m.power[unit, t] for unit in m.units)
        return thermal + sum(b.power[t] for b in m.plant.values()) == m.demand[t]

    @m.Expression(m.units, m.steps, doc="Cost per hour of a thermal unit, with valve points.")
    def thermal_cost(m: Any, i: str, t: int) -> Any:
        p = m.power[i, t]
        ripple = abs(m.valve_amp[i] * pyo.sin(m.valve_freq[i] * (m.p_min[i] - p)))
        return m.cost_const[i] + m.cost_lin[i] * p + m.cost_quad[i] * p**2 + ripple

    m.cost = pyo.Objective(expr=m.step_hours * sum(m.thermal_cost.values()), doc="Total cost.")
    return m


def _add_plant(m: Any, b: Any, plant: Plant, feeders: dict[str, int]) -> None:
    """`feeders` are the plants just upstream, with the steps that their water takes."""
    b.inflow = editable(plant.inflow, "Natural inflow [volume per h].", m.steps)
    for key, field in Plant.model_fields.items():
        if key not in NOT_PARAMETERS:
            b.add_component(key, editable(getattr(plant, key), f"{field.description}."))

    b.discharge = pyo.Var(m.steps, bounds=(b.q_min, b.q_max), doc="Discharge [volume per h].")
    b.volume = pyo.Var(m.steps, bounds=(b.v_min, b.v_max), doc="Volume after the step [volume].")
    b.power = pyo.Var(m.steps, bounds=(b.p_min, b.p_max), doc="Output of a hydro plant [MW].")

    @b.Expression(m.steps, doc="Water from nature and from upstream [volume per h].")
    def arriving(b: Any, t: int) -> Any:
        sent = (m.plant[p].discharge[t - delay] for p, delay in feeders.items() if t >= delay)
        return b.inflow[t] + sum(sent)

    @b.Constraint(m.steps, doc="The volume follows arrivals and discharge [volume].")
    def water(b: Any, t: int) -> Any:
        before = b.volume[t - 1] if t else b.v_initial
        return b.volume[t] == before + m.step_hours * (b.arriving[t] - b.discharge[t])

    @b.Constraint([m.steps.last()], doc="The reservoir ends at its final volume [volume].")
    def end_volume(b: Any, t: int) -> Any:
        return b.volume[t] == b.v_final

    @b.Constraint(m.steps, doc="Power follows discharge and the volume after the step [MW].")
    def generation(b: Any, t: int) -> Any:
        v, q = b.volume[t], b.discharge[t]
        squares = b.c_vv * v**2 + b.c_qq * q**2 + b.c_vq * v * q
        return b.power[t] == squares + b.c_v * v + b.c_q * q + b.c_const
