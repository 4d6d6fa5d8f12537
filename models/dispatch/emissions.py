"""Emissions, after Basu (2008). Their unit of mass is that of the coefficients."""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.parameters import add_columns, editable
from setpoint.models.dispatch.commitment import is_on, while_on
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.tables import EMISSION_COEFFICIENTS


def add_emissions(m: Any, case: Inputs) -> None:
    add_columns(m, m.units, case.units, EMISSION_COEFFICIENTS)

    @m.Expression(m.units, m.steps, doc="Emission of a unit per hour.")
    def emission_rate(m: Any, unit: str, t: int) -> Any:
        p, on = m.power[unit, t], is_on(m, unit, t)
        quadratic = m.emis_const[unit] * on + m.emis_lin[unit] * p + m.emis_quad[unit] * p**2
        growth = while_on(lambda p: pyo.exp(m.emis_exp_rate[unit] * p), p, on)
        return quadratic + m.emis_exp_amp[unit] * growth

    m.emission = pyo.Expression(
        expr=m.step_hours * sum(m.emission_rate.values()), doc="Emission over the horizon."
    )
    if case.emission_price is not None:
        m.emission_price = editable(case.emission_price, "Cost of a unit of emission.")
    if case.emission_cap is not None:
        m.emission_cap = editable(case.emission_cap, "Most emission over the horizon.")
        m.emission_limit = pyo.Constraint(
            expr=m.emission <= m.emission_cap, doc="Emission stays within its cap."
        )
