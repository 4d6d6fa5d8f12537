"""Keeping a battery or a tank within its band, and within reach of the level it must end at."""

from functools import cached_property
from typing import Any

from setpoint.models.district.base.device import Control
from setpoint.models.district.simulation import Value, clip, lesser


class Store(Control):
    """Its level becomes `kept * level + drift`, plus `gain` per kW in, less `loss` per kW out."""

    kept: float
    drift: float = 0.0
    gain: float
    loss: float
    final: float

    def before(self, t: int) -> Value:
        """The level at the start of a step."""
        raise NotImplementedError

    def band(self, t: int, resting: Value) -> tuple[Value, Value]:
        """The levels allowed at the end of a step, where doing nothing would leave `resting`."""
        raise NotImplementedError

    def lowest(self, t: int) -> float:
        """The lowest level that any schedule may have at the end of a step."""
        raise NotImplementedError

    @cached_property
    def floors(self) -> list[float]:
        """The level below which later peaks, or the final level, would be out of reach."""
        site: Any = self.sim.site
        stores = sum(
            flow.device.is_store and flow.sign > 0 for flow in site.flows(self.device.network)
        )
        spare = site.spare(self.device.network)
        floors = [max(self.final, self.lowest(len(spare) - 1))]
        for t in reversed(range(1, len(spare))):
            power = min(
                spare[t] / (stores if spare[t] < 0 else 1), -self.sim.limits(self.var[t])[0]
            )
            rise = power * (self.gain if power > 0 else self.loss)
            floors.append(max((floors[-1] - rise - self.drift) / self.kept, self.lowest(t - 1)))
        return floors[::-1]

    def power_for(self, fall: Value) -> Value:
        """The power out that lowers the level by `fall`."""
        if self.gain == self.loss:
            return fall / self.loss
        return lesser(fall / self.loss, fall / self.gain)

    def span(self, t: int) -> tuple[Value, Value]:
        resting = self.kept * self.before(t) + self.drift
        bottom, top = self.band(t, resting)
        bottom = clip(bottom, self.floors[t], top)
        limits = self.sim.limits(self.var[t])
        low, high = (clip(self.power_for(resting - level), *limits) for level in (top, bottom))
        return low, high
