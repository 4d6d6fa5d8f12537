"""Edits that modelers make to the bundled cases. The added devices' data are synthetic."""

import math

import pyomo.environ as pyo

import setpoint


def add_cost(m, name, cost):
    m.terms.index_set().add(name)
    m.terms[name] = cost
    next(m.component_data_objects(pyo.Objective, active=True)).expr = sum(m.terms.values())


def add_store(problem, power, energy, network="electricity"):
    """A lossy store that ends as it began, half full."""
    m, hours = problem.model, problem.horizon.step_hours
    m.fill, m.draw = (pyo.Var(m.steps, bounds=(0, power)) for _ in range(2))
    m.level = pyo.Var(m.steps, bounds=(0, energy), doc="Energy in the new store [kWh].")

    @m.Constraint(m.steps)
    def keeps(m, t):
        before = m.level[t - 1] if t else energy / 2
        return m.level[t] == before + hours * (0.95 * m.fill[t] - m.draw[t] / 0.95)

    m.ends = pyo.Constraint(expr=m.level[m.steps.last()] == energy / 2)
    problem.connect("new store", lambda t: m.draw[t] - m.fill[t], network)
    return problem


def add_engine(problem, least, most, running, per_unit):
    m, hours = problem.model, problem.horizon.step_hours
    m.engine, m.runs = pyo.Var(m.steps, bounds=(0, None)), pyo.Var(m.steps, within=pyo.Binary)
    m.at_least = pyo.Constraint(m.steps, rule=lambda m, t: m.engine[t] >= least * m.runs[t])
    m.at_most = pyo.Constraint(m.steps, rule=lambda m, t: m.engine[t] <= most * m.runs[t])
    add_cost(
        m, "engine", hours * sum(running * m.runs[t] + per_unit * m.engine[t] for t in m.steps)
    )
    problem.connect("engine", m.engine)
    return problem


def add_wind(problem, most):
    m = problem.model
    m.wind_farm = pyo.Var(m.steps, bounds=lambda m, t: (0, most * (0.6 + 0.4 * math.sin(t / 5))))
    problem.connect("wind farm", m.wind_farm)
    return problem


def dispatch_with_wind_and_store():
    return add_store(add_wind(setpoint.load("ded5"), 120), 40, 160)


def dispatch_with_peaker():
    return add_engine(setpoint.load("ded5"), 20, 80, 30, 1.2)


def microgrid_with_wind():
    return add_wind(setpoint.load("microgrid"), 4)


def microgrid_with_engine():
    return add_engine(setpoint.load("microgrid"), 1, 5, 0.4, 0.2)


def microgrid_with_pump():
    """A pump that must run for six hours, at any time."""
    problem = setpoint.load("microgrid")
    m = problem.model
    m.pumping = pyo.Var(m.steps, within=pyo.Binary)
    m.pumped = pyo.Constraint(expr=problem.horizon.step_hours * sum(m.pumping.values()) == 6)
    problem.connect("pump", lambda t: -2 * m.pumping[t])
    return problem


def household_with_store():
    return add_store(setpoint.load("household-cost", step_minutes=30), 1.5, 4)


def district_with_heat_store():
    return add_store(setpoint.load("district-hot4", step_minutes=60), 60, 300, "heat")


def home_with_heater():
    """A room that a heater keeps between 19 and 23 degrees."""
    problem = setpoint.load("home")
    m, hours = problem.model, problem.horizon.step_hours
    m.heater, m.room = pyo.Var(m.steps, bounds=(0, 4)), pyo.Var(m.steps, bounds=(19, 23))

    @m.Constraint(m.steps)
    def warms(m, t):
        before = m.room[t - 1] if t else 20
        return m.room[t] == before + hours / 3 * (m.heater[t] - 0.12 * (before - 5))

    problem.connect("heating", lambda t: -m.heater[t])
    return problem


MODELS = (
    *(dispatch_with_wind_and_store, dispatch_with_peaker),
    *(microgrid_with_wind, microgrid_with_engine, microgrid_with_pump),
    *(household_with_store, district_with_heat_store, home_with_heater),
)
