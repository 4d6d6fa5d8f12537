"""A diesel generator, a PV array and a battery (Woon, Rehbock and Loxton 2012, problem C)."""

import casadi as ca

from setpoint.formulations.switched.system import Expression, SwitchedSystem
from setpoint.models.switched.inputs import Inputs


def fuel_factor(percent: Expression) -> Expression:
    """g1: fuel per kWh at a percentage of full load."""
    fading = ca.exp(-0.1 * percent)
    return 2 * ((0.2 * percent + 0.5) ** 0.4 - 0.5**0.4) * fading + 0.15 * (1 - fading)


def short_run_penalty(hours: Expression) -> Expression:
    """g2: zero for no run, high for a run of minutes, small for an hour or more."""
    return ((hours + 0.01) ** 0.25 - 0.01**0.25) * ca.exp(-5 * hours)


def hybrid_power(case: Inputs) -> SwitchedSystem:
    """State the system."""
    battery, weights, levels = case.battery, case.weights, case.generator_kw
    k1, k2, k3 = battery.charge_constant_kwh, battery.discharge_factor, case.inverter_efficiency

    system = SwitchedSystem(
        modes=[f"{kw:g} kW" for kw in levels],
        horizon=case.horizon.hours,
        switches=case.switches,
        time_unit="h",
    )
    generator = system.control("generator_kw", levels)
    hold = case.interpolation == "hold"
    load = system.input("load_kw", *case.samples(case.load), hold=hold)
    pv = system.input("pv_kw", *case.samples(case.pv), hold=hold)
    charge = system.state(
        "charge_kwh",
        initial=battery.initial_kwh,  # eq. 2
        bounds=(battery.min_kwh, battery.max_kwh),  # eq. 3
        final=battery.final_kwh,  # eq. 4
    )

    # Equation 1
    generator_covers_load = k1 * k3 * (pv + generator - load) / (k1 + charge)
    pv_covers_the_rest = k1 * (k3 * pv + generator - load) / (k1 + charge)
    battery_covers_the_rest = k2 * (pv - (load - generator) / k3)
    system.rate["charge_kwh"] = ca.if_else(
        generator >= load,
        generator_covers_load,
        ca.if_else(generator + k3 * pv >= load, pv_covers_the_rest, battery_covers_the_rest),
    )

    # Equation 14
    fuel = system.by_mode([kw * fuel_factor(100 * kw / max(levels)) for kw in levels])
    system.running_cost["fuel"] = weights.fuel * fuel
    system.running_cost["battery"] = weights.battery * (charge - battery.target_kwh) ** 2
    system.duration_cost["switching"] = weights.switching * short_run_penalty(system.duration)
    return system
