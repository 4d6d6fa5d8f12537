"""A store of energy: a battery, or a tank of heat or cold.

Powers are measured at the terminals, and `stored[t]` is the energy at the end of step t.

A store that starts outside its band keeps its true charge. Below the band it may rest or charge,
but not discharge; above the band it may rest or discharge, but not charge. A store that starts
inside the band stays inside, unless it `may_sink`: then leakage alone may take it below.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from setpoint.formulations.blocks.parameters import editable, least_of, positive_part
from setpoint.formulations.fitness.arithmetic import AT_REST, Value, greater, is_flowing, reaches

NO_LIMIT_KW = 1e9


def add_storage(
    b: pyo.Block,
    steps: pyo.Set,
    *,
    step_hours: float,
    capacity_kwh: float,
    soc_initial: float,
    soc_min: float = 0.0,
    soc_max: float = 1.0,
    soc_final: float | None = None,
    charge_limit_kw: float | None = None,
    discharge_limit_kw: float | None = None,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    self_discharge_per_hour: float = 0.0,
    may_sink: bool = False,
    final_value: float | None = None,
    shortfall_cost: float | None = None,
    used_kwh: Any = None,
) -> None:
    """Give `b` the variables `charge`, `discharge`, `stored` and `charging`, and their physics.

    Each number but `step_hours` becomes a mutable parameter of the same name. Without a power
    limit, the store can fill or empty in one step. `used_kwh[t]` is energy that leaves it other
    than by its terminals. Add `end_costs(b)` to the objective if you give `final_value` or
    `shortfall_cost`.
    """

    def param(value: float, doc: str) -> pyo.Param:
        return pyo.Param(initialize=value, mutable=True, within=pyo.NonNegativeReals, doc=doc)

    def limit(value: float | None, doc: str) -> pyo.Param:
        return param(NO_LIMIT_KW if value is None else value, doc)

    b.step_hours = pyo.Param(initialize=step_hours, doc="Length of a step [h].")
    b.may_sink = pyo.Param(initialize=int(may_sink), doc="It may leak below its band [0/1].")
    b.capacity_kwh = param(capacity_kwh, "Capacity [kWh].")
    b.soc_initial = param(soc_initial, "Charge before the first step [fraction].")
    b.soc_min = param(soc_min, "Bottom of the charge band [fraction].")
    b.soc_max = param(soc_max, "Top of the charge band [fraction].")
    b.soc_final = param(soc_final or 0.0, "Least charge after the last step [fraction].")
    b.charge_limit_kw = limit(charge_limit_kw, "Most power into the terminals [kW].")
    b.discharge_limit_kw = limit(discharge_limit_kw, "Most power out of the terminals [kW].")
    b.charge_efficiency = param(charge_efficiency, "Share of the charge that is stored [fraction].")
    b.discharge_efficiency = param(discharge_efficiency, "Share of a draw delivered [fraction].")
    b.self_discharge_per_hour = param(self_discharge_per_hour, "Share lost per hour [fraction].")

    b.initial_stored = pyo.Expression(
        expr=b.soc_initial * b.capacity_kwh, doc="Energy stored before the first step [kWh]."
    )

    initial = b.soc_initial * b.capacity_kwh
    bottom, top = b.soc_min * b.capacity_kwh, b.soc_max * b.capacity_kwh
    starts_below = pyo.ceil(positive_part(b.soc_min - b.soc_initial))  # 1 or 0
    excess = positive_part(initial - top)
    kept = (1 - b.self_discharge_per_hour) ** step_hours
    most_charge = least_of(b.charge_limit_kw, b.capacity_kwh / (b.charge_efficiency * step_hours))
    most_discharge = least_of(
        b.discharge_limit_kw, b.capacity_kwh * b.discharge_efficiency / step_hours
    )

    b.charge = pyo.Var(steps, bounds=(0, most_charge), doc="Power into the store [kW].")
    b.discharge = pyo.Var(steps, bounds=(0, most_discharge), doc="Power out of the store [kW].")
    b.stored = pyo.Var(
        steps, bounds=(0, b.capacity_kwh), doc="Energy stored at the end of the step [kWh]."
    )
    b.charging = pyo.Var(
        steps, within=pyo.Binary, doc="The store may charge (1) or may discharge (0) [0/1]."
    )

    @b.Constraint(steps, doc="Stored energy follows charge, discharge and leakage [kWh].")
    def balance(b: pyo.Block, t: int) -> pyo.Expression:
        before = b.stored[t - 1] if t else initial
        gain = b.charge_efficiency * b.charge[t] - b.discharge[t] / b.discharge_efficiency
        used = 0 if used_kwh is None else used_kwh[t]
        return b.stored[t] == kept * before + step_hours * gain - used

    @b.Constraint(steps, doc="The store does not charge while it discharges [kW].")
    def charge_only(b: pyo.Block, t: int) -> pyo.Expression:
        return b.charge[t] <= most_charge * b.charging[t]

    @b.Constraint(steps, doc="The store does not discharge while it charges [kW].")
    def discharge_only(b: pyo.Block, t: int) -> pyo.Expression:
        return b.discharge[t] <= most_discharge * (1 - b.charging[t])

    @b.Constraint(steps, doc="Stored energy stays at or above the floor, soc_min [kWh].")
    def floor(b: pyo.Block, t: int) -> pyo.Expression:
        if may_sink:
            deficit = bottom - least_of(initial, bottom) * kept ** (t + 1)
        else:
            deficit = starts_below * (bottom - initial * kept ** (t + 1))
        return b.stored[t] + deficit * b.charging[t] >= bottom

    @b.Constraint(steps, doc="Stored energy stays at or below the ceiling, soc_max [kWh].")
    def ceiling(b: pyo.Block, t: int) -> pyo.Expression:
        return b.stored[t] - excess * (1 - b.charging[t]) <= top

    end = [len(steps) - 1]
    if final_value is not None:
        b.final_value = editable(final_value, "Worth of energy left at the end [currency/kWh].")
    if shortfall_cost is not None:
        b.shortfall_cost = param(shortfall_cost, "Cost of energy missing [currency/kWh].")
        b.shortfall = pyo.Var(
            end, bounds=(0, b.soc_final * b.capacity_kwh), doc="Energy missing at the end [kWh]."
        )

    @b.Constraint(end, doc="The store ends with at least soc_final [kWh].")
    def end_charge(b: pyo.Block, t: int) -> pyo.Expression:
        missing = 0 if shortfall_cost is None else b.shortfall[t]
        return b.stored[t] + missing >= b.soc_final * b.capacity_kwh


def end_costs(b: pyo.Block) -> dict[str, Any]:
    """What the energy left at the end costs, by term of the objective."""
    last, costs = len(b.stored) - 1, {}
    if hasattr(b, "final_value"):
        costs["final_value"] = -b.final_value * b.stored[last]
    if hasattr(b, "shortfall"):
        costs["shortfall"] = b.shortfall_cost * b.shortfall[last]
    return costs


def restate_in_mw(b: pyo.Block) -> None:
    """Rename and relabel a storage block whose numbers were given in MW and MWh."""
    for part in list(b.component_objects()):
        part.doc = part.doc and part.doc.replace("[kW", "[MW")
        if "_kw" in (name := part.local_name):
            b.del_component(part)
            b.add_component(name.replace("_kw", "_mw"), part)


def capacity_of(b: pyo.Block) -> float:
    """A storage block's capacity, in its own unit of energy."""
    return (b.capacity_kwh if hasattr(b, "capacity_kwh") else b.capacity_mwh).value


def can_be_below(b: pyo.Block) -> bool:
    """Whether the store can be below its band, from the start or by leakage."""
    sinks = b.may_sink.value and b.self_discharge_per_hour.value and b.soc_min.value
    return bool(sinks) or b.soc_initial.value < b.soc_min.value


def is_charging(b: pyo.Block, charge: Value, discharge: Value, stored: Value) -> Value:
    """The value of `charging`. At rest it is 1 only for a store that can be below its band."""
    if not can_be_below(b):
        return is_flowing(charge - discharge)
    charging = 1 - is_flowing(discharge - charge)
    if b.soc_initial.value > b.soc_max.value:
        charging *= reaches(b.soc_max.value * capacity_of(b) + AT_REST, stored)
    return charging


def storage_values(
    b: pyo.Block, charge: Sequence[float], discharge: Sequence[float], stored: Sequence[float]
) -> ComponentMap:
    """The values of the block's variables that go with the three columns of a schedule."""
    values = ComponentMap()
    for t in b.stored:
        values[b.charge[t]], values[b.discharge[t]] = charge[t], discharge[t]
        values[b.stored[t]] = stored[t]
        values[b.charging[t]] = is_charging(b, charge[t], discharge[t], stored[t])
    values.update(shortfall_values(b, stored[-1]))
    return values


def shortfall_values(b: pyo.Block, last_stored: Value) -> list[tuple[Any, Value]]:
    """The variable `shortfall`, if the block has it, and its value."""
    missing = greater(b.soc_final.value * capacity_of(b) - last_stored, 0.0)
    return [(var, missing) for var in getattr(b, "shortfall", {}).values()]


def storage_preference(b: pyo.Block) -> Iterator[tuple[Any, float]]:
    """Between schedules of equal cost: draw as little as may be, and keep the store full.

    A kWh drawn counts 1. One left at the end counts a half, and one held throughout a tenth, so
    neither is ever worth a cycle.
    """
    last = len(b.stored) - 1
    for t, stored in b.stored.items():
        yield b.discharge[t], pyo.value(b.step_hours)
        yield stored, -0.1 / (last + 1) - 0.5 * (t == last)


def supply_preference(power: pyo.Var, step_hours: float) -> Iterator[tuple[Any, float]]:
    """Use a free source before curtailing it, but not to cover the losses of an idle cycle."""
    return ((kw, -0.25 * step_hours) for kw in power.values())
