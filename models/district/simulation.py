"""A district's simulation: its devices' controls, and what each network asks of them."""

from typing import Any

from setpoint.formulations.fitness.arithmetic import Value, reaches, total
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.habits import Habits
from setpoint.formulations.fitness.simulation import Simulation
from setpoint.models.district.site import Flow, Site


class SiteSimulation(Simulation):
    def __init__(
        self, site: Site, encoding: Encoding | None = None, habits: Habits | None = None
    ) -> None:
        super().__init__(encoding, habits)
        self.site = site
        self.controls: dict[str, list[Any]] = {}
        """For each network, the controls of the devices that balance it."""
        self._others: dict[str, list[Flow]] = {}

    def demand(self, network: str, t: int) -> Value:
        """What a network's controls must supply together, once its other flows are known."""
        if network not in self._others:
            controlled = {id(control.device) for control in self.controls[network]}
            flows = self.site.flows(network)
            self._others[network] = [flow for flow in flows if id(flow.device) not in controlled]
        demands = [-flow.sign * self.value(flow.power[t]) for flow in self._others[network]]
        return total(*demands, -self.added_supply(f"{network}_balance", t))


def has_come(step: float, time: Value) -> Value:
    """1 from `time` on. The scale makes the thesis's sigmoid (a = 20) about one step wide."""
    return reaches((step - time) / 8, 0.0)
