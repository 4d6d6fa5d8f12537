"""A district's devices together with their blocks in the model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from setpoint.data.horizon import DAY_MINUTES
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.components import extent
from setpoint.formulations.edits import Edits

if TYPE_CHECKING:
    from setpoint.models.district.base.device import Device

HEAT, COLD, ELECTRICITY = NETWORKS = ("heat", "cold", "electricity")
"""In the order in which a step is simulated: each draws on, or feeds, only later ones."""


class Flow(NamedTuple):
    """A device's power in each step, into a network (`sign` 1) or out of it (-1)."""

    device: Device
    sign: int
    power: Any

    def most(self, t: int) -> Any:
        """The most that it can add to the network, as an expression that follows edits."""
        return self.sign * self._limit(t, "upper" if self.sign > 0 else "lower")

    def least(self, t: int) -> Any:
        """The least that it can add to the network."""
        return self.sign * self._limit(t, "lower" if self.sign > 0 else "upper")

    def _limit(self, t: int, side: str) -> Any:
        power = self.power[t]
        if not power.is_variable_type():
            return power
        limit = getattr(power, side)
        return {"lower": -np.inf, "upper": np.inf}[side] if limit is None else limit


class Site:
    """What a device may know of the rest of the district."""

    def __init__(self, model: Any, case: Any, edits: Edits | None = None) -> None:
        self.model, self.case = model, case
        self.edits = Edits(model, None) if edits is None else edits
        self.horizon = case.horizon
        self.steps = model.steps
        self.hours = case.horizon.step_hours
        self.devices: list[Device] = case.devices

    def block(self, device: Device) -> Any:
        """A device's part of the model, such as `model.battery["store"]`."""
        kind = self.model.component(device.block_name or device.key)
        return kind[device.name] if kind.is_indexed() else kind

    def flows(self, network: str) -> Iterator[Flow]:
        """Everything that feeds a network or draws on it."""
        for device in self.devices:
            for sign, names in ((1, device.supplies), (-1, device.draws)):
                if network in names:
                    yield Flow(device, sign, self.block(device).component(names[network]))

    def spare(self, network: str, without: Device | None = None) -> list[float]:
        """The most that a network can have left over in each step, leaving its stores aside."""
        total = np.zeros(len(self.steps))
        if (balance := f"{network}_balance") in self.edits.changed:
            total += [extent(self.edits.added_supply(balance, t))[1] for t in self.steps]
        for flow in self.flows(network):
            if flow.device is not without and not flow.device.is_store:
                total += flow.device.capacity(flow, self)
        return total.tolist()

    def earlier(self, device: Device) -> list[Any]:
        """The devices of the same kind that the case lists before this one."""
        same = [other for other in self.devices if other.key == device.key]
        return same[: [other.name for other in same].index(device.name)]

    @cached_property
    def days(self) -> list[list[int]]:
        """The steps of each day. A day runs from the horizon's start to the same time of day."""
        wall = self.horizon.day * DAY_MINUTES + self.horizon.clock
        day = np.maximum.accumulate((wall - wall[0] + 1e-6) // DAY_MINUTES)
        return [np.flatnonzero(day == d).tolist() for d in np.unique(day)]

    def series(self, values: ArrayLike, doc: str) -> pyo.Param:
        """An editable number for each step."""
        return editable(
            np.broadcast_to(np.asarray(values, float), len(self.steps)), doc, self.steps
        )
