"""The PV-battery household of Wang, Li, Yang and Xia (2019). Equation numbers are the paper's."""

import bisect
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression

from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.blocks.storage import add_storage, end_costs
from setpoint.formulations.blocks.tasks import add_task
from setpoint.models.household.inputs import Battery, Inputs
from setpoint.models.household.jobs import Job

SOURCES = ("pv", "battery", "grid")


def build_model(case: Inputs, jobs: list[Job]) -> pyo.ConcreteModel:
    """When each appliance runs, which source supplies it, and when the battery charges."""
    m = pyo.ConcreteModel(name="household")
    m.steps = pyo.RangeSet(0, case.horizon.steps - 1, doc="Time steps.")
    m.sources = pyo.Set(initialize=SOURCES, doc="What can supply an appliance.")
    m.appliances = pyo.Set(initialize=[a.name for a in case.appliance], doc="Appliances.")
    m.jobs = pyo.Set(initialize=[job.name for job in jobs], doc="Runs of the appliances.")
    m.job = pyo.Block(m.jobs, doc="One uninterrupted run (eq. 9).")
    for job in jobs:
        _add_job(m, job)
    _add_appliances(m, jobs)
    _add_supply(m, case)
    _add_battery(m, case)
    _add_objective(m, case, jobs)
    return m


def _add_job(m: Any, job: Job) -> None:
    """A timed task in terms of "has started": rows are short, and a branch halves the window."""
    b = m.job[job.name]
    add_task(b, m.steps, profile_kw=job.profile_kw, starts=job.starts)
    b.started = pyo.Var(b.starts, within=pyo.Binary, doc="The run has started by this step [0/1].")

    def started_by(job: Job, t: int) -> Any:
        passed = bisect.bisect_right(job.starts, t)
        return m.job[job.name].started[job.starts[passed - 1]] if passed else 0

    @b.Constraint(b.starts, doc="A run that has started stays so [0/1].")
    def accumulate(b: Any, t: int) -> Any:
        return b.started[t] == started_by(job, t - 1) + b.start[t]

    b.once.set_value(b.started[job.starts[-1]] == 1)
    for t in job.steps:
        b.running[t] = started_by(job, t) - started_by(job, t - job.duration)

    for leader in job.follows:
        rows = {t: b.started[t] <= started_by(leader, t - leader.duration) for t in job.starts}
        doc = "The run starts only after the one before it has finished [0/1] (eq. 28)."
        b.add_component(job.order_rule(leader), pyo.Constraint(b.starts, rule=rows, doc=doc))


def _add_appliances(m: Any, jobs: list[Job]) -> None:
    runs = {a: [m.job[job.name] for job in jobs if job.appliance == a] for a in m.appliances}
    levels = {a: {p for j in jobs if j.appliance == a for p in j.profile_kw} for a in m.appliances}

    m.may_run = pyo.Set(
        dimen=2,
        initialize=list(
            dict.fromkeys((job.appliance, t) for job in jobs for t in sorted(job.steps))
        ),
        doc="The steps in which each appliance may be running.",
    )
    m.switch = pyo.Var(
        m.appliances,
        m.sources,
        m.steps,
        within=pyo.Binary,
        doc="The source supplies the appliance [0/1].",
    )

    @m.Constraint(
        m.appliances,
        m.steps,
        doc="An appliance has one source while it runs, and else none [0/1] (eq. 8, 10).",
    )
    def one_source(m: Any, a: str, t: int) -> Any:
        return sum(m.switch[a, s, t] for s in m.sources) == sum(job.running[t] for job in runs[a])

    # Many steps are interchangeable. These totals restrict nothing, but a solver that branches on
    # them need not try each step in turn.
    m.counted = pyo.Set(initialize=SOURCES[1:], doc="Sources whose steps are counted.")
    m.steps_on = pyo.Var(
        m.jobs, m.counted, within=pyo.NonNegativeIntegers, doc="Steps on a source [count]."
    )
    by_name = {job.name: job for job in jobs}

    @m.Expression(m.jobs, m.counted, doc="Closed switches within reach of a run [count].")
    def closed_steps(m: Any, j: str, s: str) -> Any:
        return sum(m.switch[by_name[j].appliance, s, t] for t in sorted(by_name[j].steps))

    @m.Constraint(m.jobs, m.counted, doc="The total counts the closed switches [count].")
    def count_steps(m: Any, j: str, s: str) -> Any:
        return m.steps_on[j, s] == m.closed_steps[j, s]

    # A steady appliance draws its power times a switch. One with a profile needs a variable for
    # that product, which the three constraints below make exact.
    steady = {a: max(levels[a]) for a in m.appliances if len(levels[a]) == 1}
    m.steady = pyo.Set(initialize=list(steady), doc="Appliances of constant power.")
    m.varying = pyo.Set(initialize=m.appliances - m.steady, doc="Appliances with a power profile.")
    m.power_kw = editable(steady, "Power of a steady appliance [kW].", m.steady)
    for job in (job for a in m.steady for job in runs[a]):
        del job.power, job.profile_kw  # leaves power_kw as the one number to edit
    m.profile_draw = pyo.Var(
        m.varying,
        m.sources,
        m.steps,
        within=pyo.NonNegativeReals,
        doc="Power from a source to an appliance with a profile [kW].",
    )

    def powers(a: str, t: int) -> tuple[Any, ...]:
        possible = [j.profile_kw[k] for j in runs[a] for k in j.phases if t - k in j.starts]
        return tuple(possible) or (0,)

    @m.Constraint(m.varying, m.steps, doc="The appliance gets its profile's power [kW] (eq. 11).")
    def profile(m: Any, a: str, t: int) -> Any:
        return sum(m.profile_draw[a, s, t] for s in m.sources) == sum(j.power[t] for j in runs[a])

    @m.Constraint(m.varying, m.sources, m.steps, doc="No power passes an open switch [kW].")
    def most_draw(m: Any, a: str, s: str, t: int) -> Any:
        return m.profile_draw[a, s, t] <= NPV_MaxExpression(powers(a, t)) * m.switch[a, s, t]

    @m.Constraint(m.varying, m.sources, m.steps, doc="A closed switch carries the load [kW].")
    def least_draw(m: Any, a: str, s: str, t: int) -> Any:
        return m.profile_draw[a, s, t] >= NPV_MinExpression(powers(a, t)) * m.switch[a, s, t]

    @m.Expression(m.sources, m.steps, doc="Power from a source to the appliances [kW] (eq. 11).")
    def supplied(m: Any, s: str, t: int) -> Any:
        steady = sum(m.power_kw[a] * m.switch[a, s, t] for a in m.steady)
        return steady + sum(m.profile_draw[a, s, t] for a in m.varying)


def _add_supply(m: Any, case: Inputs) -> None:
    unit = case.converters
    m.pv_kw = editable(case.pv, "PV output [kW].", m.steps)
    m.pv_controller_efficiency = editable(unit.pv_controller_efficiency, "PV to DC [fraction].")
    m.pv_inverter_efficiency = editable(unit.pv_inverter_efficiency, "PV's DC to AC [fraction].")
    m.pv_inverter_kw = editable(unit.pv_inverter_kw, "Most AC power from PV [kW].")
    m.grid_limit_kw = editable(case.grid_limit_kw, "Most power from the grid [kW].")

    m.pv_charge = pyo.Var(m.steps, within=pyo.NonNegativeReals, doc="PV into the battery [kW].")
    m.grid_charge = pyo.Var(m.steps, within=pyo.NonNegativeReals, doc="Grid to the charger [kW].")

    @m.Expression(m.steps, doc="Power from the grid [kW].")
    def grid_power(m: Any, t: int) -> Any:
        return m.supplied["grid", t] + m.grid_charge[t]

    @m.Constraint(
        m.steps, doc="Appliances and battery take no more than the PV gives [kW] (eq. 12)."
    )
    def pv_limit(m: Any, t: int) -> Any:
        used = m.pv_charge[t] + m.supplied["pv", t] / m.pv_inverter_efficiency
        return used <= m.pv_controller_efficiency * m.pv_kw[t]

    @m.Constraint(m.steps, doc="The PV inverter stays within pv_inverter_kw [kW] (eq. 13).")
    def pv_inverter_limit(m: Any, t: int) -> Any:
        return m.supplied["pv", t] <= m.pv_inverter_kw

    @m.Constraint(m.steps, doc="Power from the grid stays within grid_limit_kw [kW] (eq. 14).")
    def grid_limit(m: Any, t: int) -> Any:
        return m.grid_power[t] <= m.grid_limit_kw

    if case.wiring == "shared":
        m.bus = pyo.Var(m.sources, m.steps, within=pyo.Binary, doc="The source in use [0/1].")

        @m.Constraint(m.steps, doc="All running appliances share one source [0/1].")
        def one_bus(m: Any, t: int) -> Any:
            return sum(m.bus[s, t] for s in m.sources) <= 1

        @m.Constraint(m.sources, m.may_run, doc="The appliance is on the source in use [0/1].")
        def on_bus(m: Any, s: str, a: str, t: int) -> Any:
            return m.switch[a, s, t] <= m.bus[s, t]

        # These two exclude no schedule. They make the relaxation much tighter.
        @m.Constraint(m.steps, doc="PV supplies appliances only as the source in use [kW].")
        def pv_on_bus(m: Any, t: int) -> Any:
            used = m.supplied["pv", t] / m.pv_inverter_efficiency
            return used <= m.pv_controller_efficiency * m.pv_kw[t] * m.bus["pv", t]

        @m.Constraint(m.steps, doc="No PV is used while the battery is the source in use [kW].")
        def pv_off_bus(m: Any, t: int) -> Any:
            used = m.pv_charge[t] + m.supplied["pv", t] / m.pv_inverter_efficiency
            return used <= m.pv_controller_efficiency * m.pv_kw[t] * (1 - m.bus["battery", t])


def _add_battery(m: Any, case: Inputs) -> None:
    unit, battery = case.converters, case.battery or Battery(capacity_kwh=0, soc_initial=0)
    m.battery = pyo.Block(doc="The battery bank (eq. 2, 4, 5).")
    add_storage(
        m.battery,
        m.steps,
        step_hours=case.horizon.step_hours,
        charge_limit_kw=battery.power_kw,
        discharge_limit_kw=battery.power_kw,
        self_discharge_per_hour=battery.self_discharge_per_hour,
        may_sink=True,
        **battery.storage_keys(),
    )
    b = m.battery
    m.wear_cost = editable(battery.wear_cost, "Cost of energy out of the battery [per kWh].")
    m.battery_inverter_efficiency = editable(
        unit.battery_inverter_efficiency, "DC to AC [fraction]."
    )
    m.battery_inverter_kw = editable(unit.battery_inverter_kw, "Most AC power from battery [kW].")
    m.charger_efficiency = editable(unit.charger_efficiency, "Grid to battery [fraction].")
    m.charger_kw = editable(unit.charger_kw, "Most grid power into the charger [kW].")
    m.charger_is_fixed = unit.charger == "fixed"

    m.charger_on = pyo.Var(m.steps, within=pyo.Binary, doc="The grid charges the battery [0/1].")

    @m.Constraint(m.steps, doc="The battery takes what PV and charger give it [kW] (eq. 2).")
    def charge(m: Any, t: int) -> Any:
        return b.charge[t] == m.pv_charge[t] + m.charger_efficiency * m.grid_charge[t]

    @m.Constraint(m.steps, doc="The battery gives what its appliances draw [kW] (eq. 11).")
    def discharge(m: Any, t: int) -> Any:
        return m.battery_inverter_efficiency * b.discharge[t] == m.supplied["battery", t]

    @m.Constraint(m.steps, doc="The inverter stays within battery_inverter_kw [kW] (eq. 13).")
    def battery_inverter_limit(m: Any, t: int) -> Any:
        return m.supplied["battery", t] <= m.battery_inverter_kw

    @m.Constraint(m.steps, doc="The charger draws charger_kw, or less if variable [kW] (eq. 15).")
    def charger(m: Any, t: int) -> Any:
        if m.charger_is_fixed:
            return m.grid_charge[t] == m.charger_kw * m.charger_on[t]
        most = NPV_MinExpression((m.charger_kw, b.charge[t].upper / m.charger_efficiency))
        return m.grid_charge[t] <= most * m.charger_on[t]

    @m.Constraint(
        m.steps, doc="The grid charges only a battery that supplies nothing [0/1] (eq. 3)."
    )
    def grid_charges_alone(m: Any, t: int) -> Any:
        return m.charger_on[t] <= b.charging[t]

    @m.Constraint(
        m.steps, doc="PV charges only while the other switches are open [kW] (eq. 3, 15)."
    )
    def pv_charges_alone(m: Any, t: int) -> Any:
        switch = b.charging[t] - m.charger_on[t]
        return m.pv_charge[t] <= m.pv_controller_efficiency * m.pv_kw[t] * switch

    # One row per appliance is much tighter than one for their total power.
    @m.Constraint(m.may_run, doc="A charging battery supplies no appliance [0/1] (eq. 3, 16).")
    def discharges_alone(m: Any, a: str, t: int) -> Any:
        return m.switch[a, "battery", t] + b.charging[t] <= 1


def _follow_weight(m: Any, weight: float, objective: str) -> bool:
    """Pyomo calls this as a weight is set. Its LP writer takes even 0 * sqrt(x) as nonlinear."""
    if m.component("weighed") is not None:
        m.weighed[objective] = m.measure[objective] if weight else 0
    return True


def _add_objective(m: Any, case: Inputs, jobs: list[Job]) -> None:
    hours, weights = case.horizon.step_hours, case.weights.model_dump()
    importance = {a.name: a.importance for a in case.appliance}
    m.objectives = pyo.Set(initialize=list(weights), doc="What is minimised.")
    m.weight = pyo.Param(
        m.objectives,
        initialize=weights,
        mutable=True,
        within=pyo.Reals,
        validate=_follow_weight,
        doc="Weight of each objective.",
    )
    m.price = editable(case.price, "Grid price [per kWh].", m.steps)
    m.importance = editable(importance, "Weight of an appliance's shift.", m.appliances)

    exponent = 2 if case.inconvenience == "squared" else 1
    dislike = {
        job: {s: abs(late / case.shift_unit_minutes) ** exponent for s, late in shifts.items()}
        for job in jobs
        if (shifts := job.shift_minutes)
    }
    m.shift_of_starts = pyo.Expression(
        expr=sum(
            m.importance[job.appliance] * amount * m.job[job.name].start[s]
            for job, amounts in dislike.items()
            for s, amount in amounts.items()
        ),
        doc="Summed absolute or squared shifts from the preferred starts (eq. 20).",
    )
    # A variable with its true range, over which the root can be relaxed tightly.
    most = sum(m.importance[job.appliance] * max(dislike[job].values()) for job in dislike)
    m.shift = pyo.Var(bounds=(0, most), doc="The sum under the root of eq. 20 [shift units].")
    m.sum_shifts = pyo.Constraint(
        expr=m.shift == m.shift_of_starts, doc="The sum follows from the starts [shift units]."
    )

    m.energy_cost = pyo.Expression(
        expr=hours * sum(m.price[t] * m.grid_power[t] for t in m.steps),
        doc="Cost of energy from the grid (eq. 7).",
    )
    m.wear = pyo.Expression(
        expr=m.wear_cost * hours * sum(m.battery.discharge.values()), doc="Battery wear (eq. 6)."
    )
    m.measure = pyo.Expression(
        m.objectives,
        initialize={
            "cost": m.energy_cost + m.wear + sum(end_costs(m.battery).values()),
            "grid": hours * sum(m.grid_power.values()),
            "inconvenience": pyo.sqrt(m.shift) if dislike else 0,
        },
        doc="Cost (eq. 17), energy from the grid in kWh (eq. 18) and inconvenience (eq. 20).",
    )
    m.weighed = pyo.Expression(
        m.objectives,
        rule=lambda m, k: m.measure[k] if weights[k] else 0,
        doc="Each measure, or 0 while it has no weight.",
    )
    m.terms = pyo.Expression(
        m.objectives, rule=lambda m, k: m.weight[k] * m.weighed[k], doc="The weighted objectives."
    )
    m.total = pyo.Objective(expr=sum(m.terms.values()), doc="Their sum (eq. 21).")
