"""Set points of PV and batteries, kept within the limits that they share with other devices."""

import math
from typing import Any

from setpoint.formulations.components import active_row
from setpoint.formulations.fitness.arithmetic import Value, clip, greater, lesser, total
from setpoint.models.district.base.device import Control


class Recorded(Control):
    """A control whose choice in the present step the later ones can see."""

    chosen: Value = 0.0

    def choose(self, t: int, wish: Value, need: Value, room: Value, span: tuple) -> Value:
        self.chosen = super().choose(t, wish, need, room, span)
        return self.chosen


class Sharing(Recorded):
    """Heeds its inverter, and `grid_charging` and `export`, as far as the balance lets it."""

    def choose(self, t: int, wish: Value, need: Value, room: Value, span: tuple) -> Value:
        site = self.sim.site
        if self._is_barred("no_grid_charging", t):
            wish = greater(wish, lesser(self._unmet(t), 0.0))
        if self._is_barred("no_export", t):
            wish = lesser(wish, greater(self._unmet(t), 0.0))
        for inverter in site.case.inverter:
            if self.device.name in inverter.devices:
                wish = clip(wish, *self._left_by(inverter, t))
        return super().choose(t, wish, need, room, span)

    def _is_barred(self, rule: str, t: int) -> bool:
        return active_row(self.sim.site.model.grid, rule, (self.device.name, t)) is not None

    def _neighbours(self) -> tuple[list[Any], list[Any]]:
        """The controls that choose before it, and after it."""
        controls = self.sim.controls[self.device.network]
        place = controls.index(self)
        return controls[:place], controls[place + 1 :]

    def _unmet(self, t: int) -> Value:
        """What the site would import, if this device and the later ones did nothing."""
        given = (getattr(control, "chosen", 0.0) for control in self._neighbours()[0])
        return self.sim.demand(self.device.network, t) - total(*given)

    def _left_by(self, inverter: Any, t: int) -> tuple[Value, Value]:
        """The least and most power for which the later devices can keep within the rating."""
        site, (earlier, later) = self.sim.site, self._neighbours()
        others = [d for d in site.devices[:-1] if d.name in inverter.devices and not d.setting]
        used = total(
            *(self.sim.value(site.block(device).power_kw[t]) for device in others),
            *(c.chosen for c in earlier if c.device.name in inverter.devices),
        )
        spans = [c.span(t) for c in later[:-1] if c.device.name in inverter.devices]
        b = site.block(inverter)
        taken, given = (
            math.inf if active_row(b, rule, t) is None else b.rated_kw.value
            for rule in ("input_limit", "output_limit")
        )
        least = total(-taken, -used, *(-high for _, high in spans))
        return least, total(given, -used, *(-low for low, _ in spans))
