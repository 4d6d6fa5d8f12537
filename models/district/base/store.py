"""A battery or a tank on its network."""

from functools import cached_property

from setpoint.formulations.blocks.encoders import Store
from setpoint.formulations.fitness.arithmetic import Value
from setpoint.models.district.base.device import Control


class StoreControl(Control):
    """Keeps a store within its band, and within reach of later peaks and of its final level."""

    def new_store(self, spare_kw: list[float]) -> Store:
        raise NotImplementedError

    @cached_property
    def store(self) -> Store:
        """The stores of a network share equally in what it lacks."""
        site, network = self.sim.site, self.device.network
        stores = sum(flow.device.is_store and flow.sign > 0 for flow in site.flows(network))
        return self.new_store([kw / (stores if kw < 0 else 1) for kw in site.spare(network)])

    def span(self, t: int) -> tuple[Value, Value]:
        least, most = self.store.limits(t)
        return -most, -least
