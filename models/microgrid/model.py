"""The diesel and battery system of Fung, Ho and Nayar (1993). Equation numbers are the paper's."""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.on_off import add_on_off, whole_steps
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.blocks.storage import add_storage, end_costs
from setpoint.models.microgrid.inputs import Inputs


def build_model(case: Inputs) -> pyo.ConcreteModel:
    """The least-cost schedule of one generator and one battery that serve an isolated load."""
    generator, battery, curve = case.generator, case.battery, case.generator.fuel_curve
    hours = case.step_minutes / 60
    m = pyo.ConcreteModel(name="microgrid")

    m.steps = pyo.RangeSet(0, len(case.load) - 1, doc="Time steps.")
    m.pieces = pyo.Set(
        initialize=[f"piece{k + 1}" for k in range(len(curve))], doc="Pieces of the fuel curve."
    )

    m.load_kw = editable(case.load, "Load [kW].", m.steps)
    m.pv_kw = editable(case.pv_kw, "PV power on offer [kW].", m.steps)
    m.fuel_price = editable(generator.fuel_price, "Price of fuel [$/l].")
    m.maintenance = editable(generator.maintenance, "Cost of a running hour [$/h].")
    m.start_cost = editable(generator.start_cost, "Cost of a start [$].")
    m.p_min = editable(
        [piece.p_min for piece in curve], "Least output on the piece [kW].", m.pieces
    )
    m.p_max = editable([piece.p_max for piece in curve], "Most output on the piece [kW].", m.pieces)
    m.a = editable([piece.a for piece in curve], "Quadratic fuel coefficient [l/h/kW^2].", m.pieces)
    m.b = editable([piece.b for piece in curve], "Linear fuel coefficient [l/h/kW].", m.pieces)
    m.c = editable([piece.c for piece in curve], "Constant fuel coefficient [l/h].", m.pieces)

    m.battery = pyo.Block(doc="The battery behind its inverter (eq. 4 to 6).")
    add_storage(
        m.battery,
        m.steps,
        step_hours=hours,
        charge_limit_kw=battery.power_kw,
        discharge_limit_kw=battery.power_kw,
        self_discharge_per_hour=battery.self_discharge_per_hour,
        may_sink=True,
        **battery.storage_keys(),
    )
    m.generator = pyo.Block(doc="Whether the generator runs.")
    add_on_off(
        m.generator,
        m.steps,
        min_up_steps=whole_steps(generator.min_up_minutes, case.step_minutes),
        min_down_steps=whole_steps(generator.min_down_minutes, case.step_minutes),
        max_starts=generator.max_starts,
        initially_on=generator.initially_on,
    )
    charge, discharge, on = m.battery.charge, m.battery.discharge, m.generator.on

    m.power = pyo.Var(m.steps, within=pyo.NonNegativeReals, doc="Generator output [kW].")
    m.pv = pyo.Var(m.steps, bounds=lambda m, t: (0, m.pv_kw[t]), doc="PV power used [kW].")
    m.on_piece = pyo.Var(
        m.pieces, m.steps, within=pyo.Binary, doc="The generator runs on this piece [0/1]."
    )
    m.piece_power = pyo.Var(
        m.pieces,
        m.steps,
        within=pyo.NonNegativeReals,
        doc="Output on this piece, zero unless it is in use [kW].",
    )

    @m.Constraint(m.steps, doc="Supply meets the load [kW] (eq. 1 to 3).")
    def balance(m: Any, t: int) -> Any:
        return m.power[t] + m.pv[t] + discharge[t] - charge[t] == m.load_kw[t]

    @m.Constraint(m.steps, doc="A running generator is on one piece of its fuel curve [0/1].")
    def one_piece(m: Any, t: int) -> Any:
        return sum(m.on_piece[k, t] for k in m.pieces) == on[t]

    @m.Constraint(m.steps, doc="The output is that of the piece in use [kW].")
    def output(m: Any, t: int) -> Any:
        return m.power[t] == sum(m.piece_power[k, t] for k in m.pieces)

    @m.Constraint(m.pieces, m.steps, doc="A running generator gives at least p_min [kW] (eq. 8).")
    def least_output(m: Any, k: str, t: int) -> Any:
        return m.piece_power[k, t] >= m.p_min[k] * m.on_piece[k, t]

    @m.Constraint(m.pieces, m.steps, doc="The generator gives at most p_max [kW] (eq. 8).")
    def most_output(m: Any, k: str, t: int) -> Any:
        return m.piece_power[k, t] <= m.p_max[k] * m.on_piece[k, t]

    # The balance implies this once `on` is 0 or 1. Without it a relaxation runs the generator for
    # a fraction of each step, and never pays the battery's losses.
    @m.Constraint(m.steps, doc="With the generator off, the battery serves the load [kW] (eq. 1).")
    def inverter_only(m: Any, t: int) -> Any:
        return discharge[t] >= (m.load_kw[t] - m.pv_kw[t]) * (1 - on[t])

    @m.Expression(m.pieces, m.steps, doc="Fuel burnt on a piece [l/h] (eq. 7).")
    def fuel_rate(m: Any, k: str, t: int) -> Any:
        power = m.piece_power[k, t]
        return m.a[k] * power**2 + m.b[k] * power + m.c[k] * m.on_piece[k, t]

    terms = {
        "fuel": m.fuel_price * hours * sum(m.fuel_rate.values()),
        "maintenance": m.maintenance * hours * sum(on.values()),
        "starts": m.start_cost * sum(m.generator.start.values()),
        **end_costs(m.battery),
    }
    m.terms = pyo.Expression(list(terms), initialize=terms, doc="Costs [$] (eq. 9 to 11).")
    m.cost = pyo.Objective(expr=sum(m.terms.values()), doc="Total running cost [$] (eq. 11).")
    return m
