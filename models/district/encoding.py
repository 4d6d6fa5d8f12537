"""The thesis's set-point formulation (section 1.2): genes are set points of simulated devices.

Loads are placed first. Then, in each step, the heat, cold and electricity networks are balanced in
turn. On a network each device gets the power nearest its set point that it can give and that the
devices after it can still balance. The last one (a tank, a boiler, the grid) takes what is left, so
only its limits can be broken.

The same simulation without genes is the unoptimised rule.
"""

from collections.abc import Collection

import pyomo.environ as pyo

from setpoint.formulations import clock
from setpoint.formulations.fitness.arithmetic import Value, clip, total
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.habits import Habits
from setpoint.models.district.base.device import Control
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import NETWORKS, Site


def encode(site: Site, encoding: Encoding, built: Collection[str]) -> None:
    """Set all variables from genes. `built` names the components that no modeler has added."""
    sim = simulate(site, encoding)
    balancing = [controls[-1].device for controls in sim.controls.values() if controls]
    for device in filter(lambda device: device.setting, site.devices):
        for part in site.block(device).component_objects((pyo.Var, pyo.Constraint)):
            at_risk = any(device is last for last in balancing) and part.local_name not in _SAFE
            if part.name in built and not at_risk:
                encoding.satisfies(part)
    for network, controls in sim.controls.items():
        if controls:
            encoding.satisfies(*(site.edits.balance(f"{network}_balance", t) for t in site.steps))


_SAFE = {
    "importing",
    "import_only",
    "export_only",
    "self_consumed_kw",
    "self_produced",
    "self_used",
}
_SAFE |= {"on", "start", "stop", "switching", "min_up", "min_down", "start_limit", "daily_limit"}
"""What holds even for a device that balances its network."""


def simulate(
    site: Site, encoding: Encoding | None = None, habits: Habits | None = None
) -> SiteSimulation:
    """Run the district on an encoding's genes, or without one by the unoptimised rule."""
    sim = SiteSimulation(site, encoding, habits)
    sim.controls = {network: [] for network in NETWORKS}
    for device in site.devices:
        if control := device.control(site.block(device), sim):
            sim.controls[device.network].append(control)
    if encoding:
        for controls in sim.controls.values():
            for control in _free(controls):
                control.add_genes()
    for t in site.steps:
        clock.look()
        for network, controls in sim.controls.items():
            if controls:
                _balance(sim, controls, sim.demand(network, t), t)
    return sim


def _free(controls: list[Control]) -> list[Control]:
    """Those with set points. As in the thesis, a boiler beside another source is worked out."""
    sources = [c for c in controls if c.sign > 0 and not c.device.is_store]
    chosen = [c for c in controls[:-1] if not c.device.is_backup or c in sources[:-1]]
    alone = len(sources) == 1 and sources[0].device.is_backup and controls[-1].device.is_store
    return chosen + sources * alone


def _balance(sim: SiteSimulation, controls: list[Control], demand: Value, t: int) -> None:
    spans = [control.span(t) for control in controls]
    powers: list[Value] = []
    left = demand
    for k, control in enumerate(controls):
        need = total(left, *(-high for _, high in spans[k + 1 :]))
        room = total(left, *(-low for low, _ in spans[k + 1 :]))
        if sim.encoding:
            wish = control.asked(t)
        else:
            wish = control.by_rule(t, left - sum(c.resting(t) for c in controls[k + 1 :]))
        powers.append(control.choose(t, wish, need, room, spans[k]))
        left = left - powers[-1]

    # A machine held at its technical minimum may give too much: turn the others down.
    if any(control.has_gap for control in controls[1:]):
        for k in reversed(range(len(controls))):
            cut = clip(-left, 0.0, powers[k] - controls[k].least(t, spans[k]))
            powers[k], left = powers[k] - cut, left + cut

    powers[-1] = demand - total(*powers[:-1])
    for control, power in zip(controls, powers, strict=True):
        control.put(t, power)
    for control in sorted(controls, key=lambda control: not control.device.is_store):
        control.device.settle(control.b, sim, t)
