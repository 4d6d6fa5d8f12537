"""An energy district (Riccietti, chapter 1): devices on three networks, at least cost.

Each device's own equations are in its file under `devices`.
"""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from setpoint.formulations import clock
from setpoint.models.district.inputs import Common
from setpoint.models.district.site import NETWORKS, Site


def build_model(case: Common) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("district")
    m.steps = pyo.RangeSet(0, case.horizon.steps - 1, doc="Time steps.")

    # Devices: one block per kind, indexed by name
    m.grid = pyo.Block(doc=case.grid.__doc__)
    for key, kind in case.kinds.items():
        if names := [device.name for device in getattr(case, key)]:
            m.add_component(kind.block_name or key, pyo.Block(names, doc=kind.__doc__))
    site = Site(m, case)
    for device in site.devices:
        clock.look()
        device.build(site.block(device), site)
    for device in site.devices:
        device.connect(site.block(device), site)

    # Networks
    for network in NETWORKS:
        if flows := list(site.flows(network)):
            m.add_component(
                f"{network}_balance",
                pyo.Constraint(
                    m.steps,
                    rule={
                        t: sum(flow.sign * flow.power[t] for flow in flows) == 0 for t in m.steps
                    },
                    doc=f"The supply of {network} equals the demand [kW].",
                ),
            )

    # Cost (eq. 1.2.1a)
    costs: dict[tuple[str, int], Any] = defaultdict(float)
    for device in reversed(site.devices):
        for t in m.steps:
            for term, cost in device.costs(site.block(device), t, site.hours).items():
                costs[term, t] += cost
    labels = list(dict.fromkeys(term for term, _ in costs))
    m.step_cost = pyo.Expression(
        labels, m.steps, rule=dict(costs), doc="Cost in a step [currency]."
    )

    @m.Expression(labels, doc="Cost over the horizon; income is negative [currency].")
    def terms(m: Any, term: str) -> Any:
        return sum(m.step_cost[term, t] for t in m.steps)

    m.cost = pyo.Objective(expr=sum(m.terms.values()), doc="Cost of energy [currency].")
    return m
