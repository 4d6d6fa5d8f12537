"""The dispatch model. Equation numbers are those of Elaiw, Xia and Shehata (2012).

What the paper lacks is in the files beside this one. Without those options `is_on` is 1, `leap` and
`other_supply` are 0, and a unit has one cost curve.
"""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from setpoint.formulations.blocks.parameters import add_columns, editable
from setpoint.models.dispatch.commitment import add_commitment, add_outages, is_on, leap, while_on
from setpoint.models.dispatch.emissions import add_emissions
from setpoint.models.dispatch.fuels import add_fuels, cost_curves
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.resources import add_renewables, add_storages, other_supply
from setpoint.models.dispatch.tables import COST_COEFFICIENTS


def build_model(case: Inputs) -> Any:
    m = pyo.ConcreteModel("dispatch")
    m.dispatch_options = case.options()
    m.units = pyo.Set(initialize=[unit.name for unit in case.units])
    m.steps = pyo.Set(initialize=range(case.horizon.steps))
    m.later_steps = pyo.Set(initialize=range(1, case.horizon.steps))

    m.step_hours = editable(case.horizon.step_hours, "Length of a step [h].")
    m.demand = editable(case.demand, "Demand [MW].", m.steps)
    add_columns(m, m.units, case.units, ["p_min", "p_max"])
    one_fuel = [unit for unit in case.units if all(row.name != unit.name for row in case.fuels)]
    add_columns(m, [unit.name for unit in one_fuel], one_fuel, COST_COEFFICIENTS)
    m.ramp_up = editable(case.ramps("ramp_up"), "Fastest rise [MW per h].", m.units)
    m.ramp_down = editable(case.ramps("ramp_down"), "Fastest fall [MW per h].", m.units)

    m.power = pyo.Var(
        m.units,
        m.steps,
        bounds=lambda m, unit, t: (m.p_min[unit], m.p_max[unit]),
        doc="Output of a unit [MW] (eq. 2.3).",
    )
    if case.outage:
        add_outages(m, case)
    if case.commitment:
        add_commitment(m, case)
    if case.fuels:
        add_fuels(m, case)
    if case.renewable:
        add_renewables(m, case)
    if case.storage:
        add_storages(m, case)
    _add_losses(m, case)

    @m.Constraint(m.steps, doc="Output meets demand and losses [MW] (eq. 2.2).")
    def balance(m: Any, t: int) -> Any:
        output = sum(m.power[unit, t] for unit in m.units)
        return output + other_supply(m, t) - m.loss[t] == m.demand[t]

    @m.Constraint(
        m.units, m.later_steps, doc="Output moves no faster than it can ramp [MW] (eq. 2.4)."
    )
    def ramp(m: Any, unit: str, t: int) -> Any:
        change = m.power[unit, t] - m.power[unit, t - 1] - leap(m, unit, t)
        return (-m.ramp_down[unit] * m.step_hours, change, m.ramp_up[unit] * m.step_hours)

    if known := case.initial_outputs():
        _add_initial_outputs(m, known)
    if case.zones:
        _add_prohibited_zones(m, case)
    if case.reserve is not None:
        _add_spinning_reserve(m, case)

    @m.Expression(m.units, m.steps, doc="Fuel cost per hour, without valve points (eq. 2.5).")
    def fuel_cost(m: Any, unit: str, t: int) -> Any:
        return sum(
            c.cost_const[i] * on + c.cost_lin[i] * p + c.cost_quad[i] * p**2
            for c, i, p, on in cost_curves(m, unit, t)
        )

    @m.Expression(
        m.units, m.steps, doc="Cost per hour of throttling between valve points (eq. 2.5)."
    )
    def valve_cost(m: Any, unit: str, t: int) -> Any:
        def ripple(c: Any, i: Any, p: Any) -> Any:
            return abs(c.valve_amp[i] * pyo.sin(c.valve_freq[i] * (c.p_min[i] - p)))

        return sum(
            while_on(partial(ripple, c, i), p, on) for c, i, p, on in cost_curves(m, unit, t)
        )

    costs = {
        "fuel": m.step_hours * sum(m.fuel_cost.values()),
        "valve_point": m.step_hours * sum(m.valve_cost.values()),
    }
    if case.commitment:
        costs["starts"] = sum(m.commitment[:].start_cost[:])
    if "emissions" in case.options():
        add_emissions(m, case)
    if case.emission_price is not None:
        costs["emission_cost"] = m.emission_price * m.emission

    if case.objective == "emission":
        m.cost = pyo.Expression(expr=sum(costs.values()), doc="Total cost (eq. 2.1).")
        m.terms = pyo.Expression(
            ["emission"], rule={"emission": m.emission}, doc="What is minimised."
        )
        m.least_emission = pyo.Objective(expr=sum(m.terms.values()), doc="Total emission.")
    else:
        m.terms = pyo.Expression(list(costs), rule=costs, doc="The parts of the cost.")
        m.cost = pyo.Objective(expr=sum(m.terms.values()), doc="Total cost (eq. 2.1).")
    return m


def _add_losses(m: Any, case: Inputs) -> None:
    names = list(m.units)
    if case.loss_b is not None:
        entries = {(names[i], names[j]): float(b) for (i, j), b in np.ndenumerate(case.loss_b)}
        m.loss_b = editable(entries, "Quadratic loss [per MW].", m.units, m.units)
    linear = 0.0 if case.loss_b0 is None else case.loss_b0
    m.loss_b0 = editable(linear, "Linear loss, as a share of output.", m.units)
    m.loss_b00 = editable(case.loss_b00, "Constant loss [MW].")

    @m.Expression(m.steps, doc="Network losses by B coefficients [MW] (eq. 2.6).")
    def loss(m: Any, t: int) -> Any:
        def share(i: str) -> Any:
            partners = m.units if case.loss_b is not None else []
            return m.loss_b0[i] + sum(m.loss_b[i, j] * m.power[j, t] for j in partners)

        return m.loss_b00 + sum(share(i) * m.power[i, t] for i in m.units)


def _add_initial_outputs(m: Any, known: dict[str, float]) -> None:
    m.known_units = pyo.Set(initialize=list(known))
    m.p_initial = editable(known, "Output before the first step [MW].", m.known_units)

    @m.Constraint(m.known_units, [0], doc="The first output is within a ramp of the last one [MW].")
    def first_ramp(m: Any, unit: str, t: int) -> Any:
        change = m.power[unit, t] - m.p_initial[unit] - leap(m, unit, t)
        return (-m.ramp_down[unit] * m.step_hours, change, m.ramp_up[unit] * m.step_hours)


def _add_prohibited_zones(m: Any, case: Inputs) -> None:
    m.zones = pyo.Set(initialize=[(z.name, k) for k, z in enumerate(case.zones, start=1)], dimen=2)
    m.zone_low = editable([zone.low for zone in case.zones], "Lower edge [MW].", m.zones)
    m.zone_high = editable([zone.high for zone in case.zones], "Upper edge [MW].", m.zones)
    m.above = pyo.Var(m.zones, m.steps, domain=pyo.Binary, doc="1 if a unit runs above a zone.")

    @m.Constraint(m.zones, m.steps, doc="Output stays out of a prohibited zone, below it [MW].")
    def below_zone(m: Any, unit: str, k: int, t: int) -> Any:
        low = m.zone_low[unit, k]
        return m.power[unit, t] <= low + (m.p_max[unit] - low) * m.above[unit, k, t]

    @m.Constraint(m.zones, m.steps, doc="Output stays out of a prohibited zone, above it [MW].")
    def above_zone(m: Any, unit: str, k: int, t: int) -> Any:
        rise = (m.zone_high[unit, k] - m.p_min[unit]) * m.above[unit, k, t]
        return m.power[unit, t] >= m.p_min[unit] * is_on(m, unit, t) + rise


def _add_spinning_reserve(m: Any, case: Inputs) -> None:
    m.reserve_mw = editable(case.reserve_mw(), "Reserve required [MW].", m.steps)
    m.spinning = pyo.Var(
        m.units,
        m.steps,
        bounds=lambda m, unit, t: (0, m.ramp_up[unit]),
        doc="Reserve held by a unit, at most an hour's ramp [MW].",
    )

    @m.Constraint(m.units, m.steps, doc="Output and reserve fit within capacity [MW].")
    def headroom(m: Any, unit: str, t: int) -> Any:
        return m.power[unit, t] + m.spinning[unit, t] <= m.p_max[unit] * is_on(m, unit, t)

    @m.Constraint(m.steps, doc="The units hold the spinning reserve required [MW].")
    def reserve(m: Any, t: int) -> Any:
        return sum(m.spinning[unit, t] for unit in m.units) >= m.reserve_mw[t]
