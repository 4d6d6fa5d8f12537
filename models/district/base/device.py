"""What every kind of device provides: its keys, its algebra, and how a set point drives it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from setpoint.data.schema import Section
from setpoint.formulations.fitness.arithmetic import Value, clip, lesser
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, Flow, Site

Columns = dict[str, Any]
DEFINED: dict[str, type["NamedDevice"]] = {}
"""Every kind of device that has been defined, here or by a user, by its key."""


class Device(Section):
    """A kind of device. Each subclass with a `key` is a case table."""

    if TYPE_CHECKING:
        name: str

    key: ClassVar[str]
    """The table's name in a case, and the block's name in the model."""
    block_name: ClassVar[str | None] = None
    """The block's name, where Pyomo reserves the key."""
    supplies: ClassVar[dict[str, str]] = {}
    """For each network that it feeds, the name of the power in its block."""
    draws: ClassVar[dict[str, str]] = {}
    """For each network that it draws on, the name of the power in its block."""
    setting: ClassVar[str | None] = None
    """The variable that a set point drives, and from which all its others follow.

    A kind without one is algebra alone, and heuristics decide its variables from its rows.
    """
    network: ClassVar[str] = ELECTRICITY
    """The network that it helps to balance."""
    is_store: ClassVar[bool] = False
    is_backup: ClassVar[bool] = False
    """True if it only covers what others leave, so that it needs no set points beside them."""
    is_standby: ClassVar[bool] = False
    """True if the unoptimised rule runs it only when nothing else can balance the network."""

    def check(self, case: Any) -> None:
        """Raise ValueError if the device does not fit the rest of the case."""

    def build(self, b: Any, site: Site) -> None:
        """Fill the device's block with parameters, variables and constraints."""
        raise NotImplementedError

    def connect(self, b: Any, site: Site) -> None:
        """Add the constraints that refer to other devices' blocks, which now all exist."""

    def costs(self, b: Any, t: int, hours: float) -> dict[str, Any]:
        """What the device costs in one step, by term of the objective."""
        return {}

    def preference(self, b: Any, hours: float) -> Iterable[tuple[Any, float]]:
        """Weights on its variables, which decide between schedules of equal cost."""
        return ()

    def columns(self, b: Any) -> Columns:
        """The schedule's columns: by default each variable whose name ends in a unit."""
        variables = b.component_objects(pyo.Var, descend_into=False)
        return {
            var.local_name: var
            for var in variables
            if var.dim() == 1 and var.local_name.endswith(("_kw", "_kwh", "_c"))
        }

    def column_name(self, quantity: str) -> str:
        raise NotImplementedError

    def required(self) -> list[str]:
        """The quantities that a schedule must give. Any other is worked out if it is missing."""
        return [self.setting] if self.setting else []

    def details(self, b: Any) -> Columns:
        """Further columns for the device's sheet in the results workbook."""
        return {}

    def level(self, b: Any) -> tuple[str, list[Any], dict[str, Any]]:
        """For a store's chart: an axis label, its level at each edge of a step, and its limits."""
        raise NotImplementedError

    def full_scale(self, b: Any) -> float | None:
        """The setting at a set point of 1 (eq. 1.1.1), or None if it has no rating."""
        rated = b.component("rated_kw")
        return None if rated is None or self.setting is None else pyo.value(rated) or 1.0

    def capacity(self, flow: Flow, site: Site) -> Sequence[float]:
        """The most that one of its flows can add to its network in each step."""
        return [pyo.value(flow.most(t)) for t in site.steps]

    def control(self, b: Any, sim: SiteSimulation) -> "Control | None":
        """How set points drive it step by step. One that is planned in advance returns None."""
        return Control(self, b, sim) if self.setting else None

    def habit(self, b: Any) -> Iterable[tuple[Any, float]]:
        """With no `setting`: values that the unoptimised rule would like, where they are not 0."""
        return ()

    def read(self, b: Any, sim: SiteSimulation) -> None:
        """Set the variables that `settle` cannot, given the setting in all steps."""

    def settle(self, b: Any, sim: SiteSimulation, t: int) -> None:
        """Set a step's remaining variables from the setting."""
        if self.setting:
            sim.follow(b, t)


class NamedDevice(Device):
    """A device of which a case may list any number."""

    name: str = Field(min_length=1, description="Name, used in the schedule's columns.")

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if "key" in vars(cls):
            DEFINED[cls.key] = cls

    def column_name(self, quantity: str) -> str:
        return f"{self.name}.{quantity}"


class Control:
    """Turns a device's set points into power on its network, counted positive when it supplies."""

    has_gap = False
    """True if it cannot run between zero and some minimum."""

    def __init__(self, device: Any, b: Any, sim: SiteSimulation) -> None:
        self.device, self.b, self.sim = device, b, sim
        self.var = b.component(device.setting or "")
        self.sign = 1 if device.network in device.supplies else -1
        self.rated = pyo.value(getattr(b, "rated_kw", 0.0))
        self.setpoints: list[Value] = [0.0] * len(sim.site.steps)

    def add_genes(self, low: float = 0.0, group: str = "") -> None:
        """Give it one set point per step."""
        assert self.sim.encoding is not None
        scale = self.device.full_scale(self.b)
        self.setpoints = [
            self.sim.encoding.gene(low, 1.0, start=scale and self.var[t] / scale, group=group)
            for t in self.sim.site.steps
        ]

    def span(self, t: int) -> tuple[Value, Value]:
        """The least and the most that it can supply."""
        low, high = self.sim.window(self.var[t])
        return (low, lesser(high, self.most[t])) if self.sign > 0 else (-high, -low)

    @cached_property
    def most(self) -> Sequence[float]:
        site = self.sim.site
        flow = next(flow for flow in site.flows(self.device.network) if flow.device is self.device)
        return self.device.capacity(flow, site)

    def asked(self, t: int) -> Value:
        """What its set point asks for."""
        return self.sign * self.rated * self.setpoints[t]

    def by_rule(self, t: int, unmet: float) -> float:
        """What it does unoptimised, when `unmet` is still to be supplied: follow the load."""
        return 0.0 if self.device.is_standby else unmet

    def resting(self, t: int) -> float:
        """What the unoptimised devices before it count on it to supply."""
        return 0.0

    def choose(self, t: int, wish: Value, need: Value, room: Value, span: tuple) -> Value:
        """The power nearest to `wish` that lets the network balance and that it can give."""
        return clip(clip(wish, need, room), *span)

    def least(self, t: int, span: tuple) -> Value:
        """How far it can be turned down after `choose`."""
        return span[0]

    def put(self, t: int, power: Value) -> None:
        """Set the device's setting so that it supplies `power`."""
        self.sim.set(self.var[t], self.sign * power)
